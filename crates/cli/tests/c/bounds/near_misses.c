// Correct code that a checker of bounds could take for wrong.
#define _GNU_SOURCE
#include <malloc.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static int first[4] = {1, 2, 3, 4}, second[4] = {5, 6, 7, 8};
static jmp_buf escape;

struct wide {
    int cells[8];
};

struct __attribute__((packed)) flags {
    unsigned low : 3, high : 19;
};

struct message {
    int length;
    char text[];
};

static int last_before(const int *end) { return end[-1]; }
static int (*volatile last)(const int *) = last_before;

static int by_value(struct wide wide) { return last(wide.cells + 8); }

static int compare(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

static void leave(int depth)
{
    int small[3] = {depth};
    if (last(small + 1) == 0)
        longjmp(escape, 1);
    leave(depth - 1);
}

static int where_frames_were(void)
{
    int large[5000] = {0}, sum = 0;
    for (int i = 1; i <= 5000; i++)
        sum += last(large + i);
    return sum;
}

static int add(int count, ...)
{
    va_list list;
    int sum = 0;
    va_start(list, count);
    while (count--)
        sum += va_arg(list, int);
    va_end(list);
    return sum;
}

/* Its summary covers more than this call touches. */
static int find(const int *a, int limit, int key)
{
    int at = 0;
    while (at < limit && a[at] != key)
        at++;
    return at;
}

int main(void)
{
    int local[4] = {9, 8, 7, 6}, *block = calloc(4, sizeof *block);
    printf("%d %d %d %d\n", last(first + 4), last(second + 4), last(local + 4), last(block + 4));
    printf("%d %d\n", by_value((struct wide){{[7] = 3}}), add(9, 1, 2, 3, 4, 5, 6, 7, 8, 9));
    qsort(local, 4, sizeof *local, compare);
    memcpy(block + 4, local + 4, local[0] - 6);
    printf("%d\n", find(local, 1000, 9));

    if (setjmp(escape) == 0)
        leave(200);
    printf("%d\n", where_frames_were());
    for (int size = 1; size < 6000; size *= 3) {
        int varying[size];
        memset(varying, 0, sizeof varying);
        for (int i = 1; i <= size; i++)
            local[0] += last(varying + i);
    }

    size_t room = 2;
    char *line = malloc(room), input[] = "a line that outgrows the block that it was given\n", *formatted;
    ssize_t length = getline(&line, &room, fmemopen(input, sizeof input, "r"));
    void (*volatile release)(void *) = free;
    release(block);
    asprintf(&formatted, "%s", "twenty-two characters.");
    printf("%c %c %d\n", line[length - 2], formatted[21], gmtime(&(time_t){0})->tm_year);

    char *roomy = malloc(5);
    memset(roomy, 0, malloc_usable_size(roomy));
    struct message *message = malloc(sizeof *message + 3);
    message->text[2] = 'x';
    ((struct message *)(message->text - offsetof(struct message, text)))->length = 3;
    struct flags *flags = calloc(1, sizeof *flags);
    flags->high = 77777;
    printf("%d %d %d\n", message->length, flags->high, snprintf(roomy, 5, "%s", input));
}
