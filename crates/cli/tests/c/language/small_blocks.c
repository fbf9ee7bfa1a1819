/* Blocks that cross the line between small and large, between threads, and into a child process. */
#include <malloc.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { COUNT = 5000 };

static unsigned char *blocks[COUNT];

static void *swap_blocks(void *total)
{
    for (int i = 0; i < COUNT; i++) {
        *(long *)total += blocks[i][i % 90];
        free(blocks[i]);
        blocks[i] = memset(malloc(90 + i % 200), i, 90);
    }
    return NULL;
}

int main(void)
{
    long total = 0;
    char *text = strdup("from the library");
    for (size_t size = 20; size < 20000; size = size * 3 / 2) total += strlen(text = realloc(text, size));
    unsigned char *grown = NULL;
    for (size_t size = 1; size < 9000; size += 7) {
        grown = realloc(grown, size);
        grown[size - 1] = size;
        total += grown[(size - 1) / 14 * 7] + (malloc_usable_size(grown) >= size);
    }
    for (size_t size = 4000; size > 7; size /= 2) total += (grown = realloc(grown, size))[7];
    printf("%ld %s %d\n", total, text, realloc(grown, 0) == NULL);
    free(text);

    for (int i = 0; i < COUNT; i++) free(memset(malloc(100), 1, 100)), blocks[i] = calloc(25, 4);
    for (int round = 0; round < 4; round++) {
        pthread_t thread;
        pthread_create(&thread, NULL, swap_blocks, &total);
        pthread_join(thread, NULL);
    }
    fflush(stdout);
    pid_t child = fork();
    if (child) waitpid(child, NULL, 0);
    swap_blocks(&total);
    printf("%ld %d\n", total, calloc((size_t)1 << 40, (size_t)1 << 40) == NULL);
}
