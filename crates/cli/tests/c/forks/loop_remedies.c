// forks: local_scratch heap_scratch global_bins local_bins by_rows permuted
// guard fails: by_rows permuted
/* Loops that fork with private copies, or after a look at a table. */
#include "common.h"

enum { N = 64, WIDTH = 8 };

static void local_scratch(int *a)
{
    int window[WIDTH];
    for (size_t i = 0; i < N; i++) {
        for (size_t j = 0; j < WIDTH; j++)
            window[j] = a[i] * j % 13;
        for (size_t j = 0; j < WIDTH; j++)
            a[i] += window[WIDTH - 1 - j] * j;
    }
    a[0] += window[3];
}

static void heap_scratch(int *a)
{
    int *window = malloc(WIDTH * sizeof *window);
    for (int i = 0; i < N; i++) {
        for (int j = 0; j < WIDTH; j++)
            window[j] = a[i] + j;
        a[i] = window[1] * window[WIDTH - 1] % 1009;
    }
    free(window);
}

static long bins[16];

static void global_bins(int *a)
{
    for (int *p = a; p != a + N; p++)
        bins[*p & 15] += *p;
    memcpy(a, bins, sizeof bins);
}

static void local_bins(int *a)
{
    unsigned counts[16] = { 250 };
    for (int i = 0; i < N; i++)
        counts[a[i] & 15]++;
    memcpy(a, counts, sizeof counts);
}

static void by_rows(int **rows, int count)
{
    for (int i = 0; i < count; i++)
        for (int j = 0; j < WIDTH; j++)
            rows[i][j] = (rows[i][j] * 3 + i) % 1009;
}

static void rows_apart_then_shared(int *a)
{
    void (*volatile call)(int **, int) = by_rows;
    int *rows[N / WIDTH];
    for (int i = 0; i < N / WIDTH; i++)
        rows[i] = a + i * 3 % (N / WIDTH) * WIDTH;
    call(rows, N / WIDTH);
    rows[6] = rows[1] + (rows[1] == a ? 1 : -1);
    call(rows, N / WIDTH);
}

static void permuted(int *a, const int *index, int count)
{
    for (int i = 0; i < count; i++) {
        int value = a[index[i]];
        for (int round = 0; round < WIDTH; round++)
            value = (value * 3 + i) % 1009;
        a[index[i]] = value;
    }
}

static void indices_distinct_then_repeated(int *a)
{
    void (*volatile call)(int *, const int *, int) = permuted;
    int index[N];
    for (int i = 0; i < N; i++)
        index[i] = i * 5 % N;
    call(a, index, N);
    index[N - 2] = index[1];
    call(a, index, N);
}

int main(void)
{
    void (*volatile loops[])(int *) = {
        local_scratch, heap_scratch, global_bins, local_bins, rows_apart_then_shared,
        indices_distinct_then_repeated,
    };
    int a[N];
    for (int i = 0; i < sizeof loops / sizeof *loops; i++) {
        fill(a, N);
        loops[i](a);
        show("result", a, sizeof a);
    }
}
