/* Scrambles an array by a recursion that splits off a sixteenth at a time.
 * Depth says little about size here: a cutoff at a fixed depth leaves most of the work in one task,
 * and no cutoff at all forks calls of a few elements. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum { LEAF = 4, PASSES = 24 };

static uint32_t stir(uint32_t x)
{
    for (int round = 0; round < 24; round++)
        x = (x ^ (x >> 15)) * 0x2c9277b5u + 1;
    return x;
}

static void scramble(uint32_t *cells, long n)
{
    if (n <= LEAF) {
        for (long i = 0; i < n; i++)
            cells[i] = stir(cells[i]);
        return;
    }
    long sliver = n / 16 + 1;
    scramble(cells, sliver);
    scramble(cells + sliver, n - sliver);
}

static uint64_t checksum(const uint32_t *v, size_t count)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < count; i++)
        hash = hash * 1000003 + v[i];
    return hash;
}

int main(int argc, char **argv)
{
    long n = argc > 1 ? atol(argv[1]) : 1200000;
    if (n < 1) {
        fprintf(stderr, "size must be at least 1\n");
        return 1;
    }
    uint32_t *cells = malloc(n * sizeof *cells);
    if (cells == NULL) {
        fprintf(stderr, "out of memory\n");
        return 1;
    }
    for (long i = 0; i < n; i++)
        cells[i] = (uint32_t)i;

    for (int pass = 0; pass < PASSES; pass++)
        scramble(cells, n);

    printf("checksum %016" PRIx64 "\n", checksum(cells, n));
    free(cells);
    return 0;
}
