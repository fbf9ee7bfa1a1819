/* Scrambles many short windows of an array, then the whole array, then short windows again.
 * One recursion serves all three phases. Forks pay only in the second, so a decision taken once,
 * from the first phase's profile or from none, is wrong for part of the run. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum { LEAF = 4, WINDOW = 12, PASSES = 24 };

static uint32_t stir(uint32_t x)
{
    for (int round = 0; round < 12; round++)
        x = (x ^ (x >> 15)) * 0x2c9277b5u + 1;
    return x;
}

static uint64_t scramble(uint32_t *cells, long n)
{
    if (n <= LEAF) {
        uint64_t hash = 0;
        for (long i = 0; i < n; i++) {
            cells[i] = stir(cells[i]);
            hash = hash * 1000003 + cells[i];
        }
        return hash;
    }
    long half = n / 2;
    uint64_t left = scramble(cells, half);
    uint64_t right = scramble(cells + half, n - half);
    return left * 1000003 + right;
}

/* Each window starts where the hash so far says, so the windows must be done in order. */
static uint64_t wander(uint32_t *cells, long steps, uint64_t hash)
{
    for (long step = 0; step < steps; step++)
        hash = hash * 1000003 + scramble(cells + hash % WINDOW, WINDOW);
    return hash;
}

int main(int argc, char **argv)
{
    long n = argc > 1 ? atol(argv[1]) : 1600000;
    if (n < 2 * WINDOW) {
        fprintf(stderr, "size must be at least %d\n", 2 * WINDOW);
        return 1;
    }
    uint32_t *cells = malloc(n * sizeof *cells);
    if (cells == NULL) {
        fprintf(stderr, "out of memory\n");
        return 1;
    }
    for (long i = 0; i < n; i++)
        cells[i] = (uint32_t)i;

    uint64_t hash = wander(cells, n / 2, 0);
    printf("after the short windows %016" PRIx64 "\n", hash);

    for (int pass = 0; pass < PASSES; pass++)
        hash = hash * 1000003 + scramble(cells, n);
    printf("after the whole array   %016" PRIx64 "\n", hash);

    hash = wander(cells, n / 2, hash);
    printf("after more windows      %016" PRIx64 "\n", hash);
    free(cells);
    return 0;
}
