/* This nearly fills a native stack of 8 MB, with the smallest frames that a native build has. */
#include <stdio.h>

static long a, b, c, d;

static long descend(int n) {
    if (n == 0) return 0;
    a += n, b ^= a, c += b, d -= c;
    return (descend(n - 1) ^ n) + (d & 3);
}

int main(void) { printf("%ld\n", descend(240000)); }
