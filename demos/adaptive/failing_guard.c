/* Carries a running hash along an array, with a routine that blends one array into another.
 * The routine's halves are independent unless its arguments overlap, and here they always do, so
 * the guard fails at every level of every call. The right choice is to stop asking. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum { LEAF = 4, PASSES = 4000 };

static void blend(uint32_t *dst, const uint32_t *src, long n)
{
    if (n <= LEAF) {
        for (long i = 0; i < n; i++)
            dst[i] = (dst[i] ^ (dst[i] >> 15)) * 0x2c9277b5u + src[i];
        return;
    }
    long half = n / 2;
    blend(dst, src, half);
    blend(dst + half, src + half, n - half);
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
    long n = argc > 1 ? atol(argv[1]) : 150000;
    if (n < 1) {
        fprintf(stderr, "size must be at least 1\n");
        return 1;
    }
    uint32_t *cells = malloc((n + 1) * sizeof *cells);
    if (cells == NULL) {
        fprintf(stderr, "out of memory\n");
        return 1;
    }
    for (long i = 0; i <= n; i++)
        cells[i] = (uint32_t)i;

    for (int pass = 0; pass < PASSES; pass++)
        blend(cells + 1, cells, n);

    printf("checksum %016" PRIx64 "\n", checksum(cells, n + 1));
    free(cells);
    return 0;
}
