// Correct without an argument. With a number, the access that is marked with it goes one too far.
#include <alloca.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int chosen, table[10], neighbour[10];
static _Thread_local char per_thread[4];

static int slip(int number) { return chosen == number; }

static void fill(int *a, int n)
{
    if (n > 2) {
        fill(a, n / 2);
        fill(a + n / 2, n - n / 2);
        return;
    }
    while (n > 0)
        a[--n] = 1; // overrun 1
}

struct holder {
    long *items;
};

static long through_memory(struct holder *volatile holder, int index)
{
    return holder->items[index]; // overrun 2
}

static void (*volatile mark)(char *, int);
static void mark_before_end(char *end, int back)
{
    end[-back] = 1; // overrun 3
}

static void mark_varying(char *start, int index)
{
    start[index] = 1; // overrun 4
}

int main(int argc, char **argv)
{
    chosen = argc > 1 ? atoi(argv[1]) : 0;
    puts("started");

    int *heap = malloc(40 * sizeof *heap);
    fill(heap, 40 + slip(1));

    long local[3] = {1, 2, 3};
    struct holder holder = {local};
    long sum = through_memory(&holder, 2 + slip(2));

    char *scratch = alloca(16);
    mark = mark_before_end;
    mark(scratch + 16, 16 + slip(3));
    for (int size = 50; size > 0; size -= 7) {
        char varying[size];
        mark = mark_varying;
        mark(varying, size - 1 + slip(4));
    }

    table[9 + 9 * slip(5)] = neighbour[0]; // overrun 5
    int *either = argc > 5 ? table : heap;
    for (int *p = either; p < either + 40 + slip(6); p++)
        sum += *p; // overrun 6
    per_thread[3 + slip(7)] = 1; // overrun 7

    heap = realloc(heap, 8);
    memset(heap, 0, 8 + slip(8)); // overrun 8
    char word[6], *zeros = calloc(3, 2);
    memcpy(word, zeros + slip(9), 6); // overrun 9
    strcpy(word, slip(10) ? "123456" : "12345"); // overrun 10
    strcat(word, slip(11) ? "6" : ""); // overrun 11
    sprintf(word, "%d", 99999 + slip(12)); // overrun 12
    char *copy = strdup(word);
    sum += copy[5 + slip(13)]; // overrun 13
    const char *literal = argc > 5 ? "other" : "text";
    sum += literal[4 + slip(14)]; // overrun 14
    printf("%ld %s\n", sum, word);
}
