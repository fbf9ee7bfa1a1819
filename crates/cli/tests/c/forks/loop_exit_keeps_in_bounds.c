// never forks: main
/* Only the exit keeps the copy inside its block. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char source[100000];

int main(void)
{
    char *copy = malloc(5000);
    puts("start");
    memset(source, 'x', 40);
    for (int i = 0; i < sizeof source; i++) {
        if (!source[i]) {
            printf("end at %d\n", i);
            exit(0);
        }
        copy[i] = source[i];
    }
}
