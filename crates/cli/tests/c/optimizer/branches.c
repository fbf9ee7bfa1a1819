// Unpredictable branches that become selects, and conditions that settle later ones.
#include <limits.h>
#include <stdio.h>

enum { N = 96 };
static int v[N], w[N], out[2 * N];
struct pair { short a; char b; float c; };

static int merge(void) {
    int i = 0, j = 0, k = 0;
    while (i < N && j < N) { if (v[i] <= w[j]) out[k++] = v[i++]; else out[k++] = w[j++]; }
    return i - j;
}

static int partition(int *a, int pivot) {
    int store = 0;
    for (int i = 0; i < N; i++) if (a[i] < pivot) { int t = a[i]; a[i] = a[store]; a[store++] = t; }
    return store;
}

// Each arm reads what it has just stored, through another name.
static int reread(int *p, int *q) {
    int s = 0;
    for (int i = 0; i < N; i++) { if (v[i] < w[i]) { *p = i; s += *q; } else { *q = -i; s -= *p; } }
    return s;
}

static int two_widths(void) {
    for (int i = 0; i < N; i++) { if (v[i] < w[i]) out[i] = -1; else ((char *)out)[4 * i] = 1; }
    return out[5];
}

static int ranges(int x, unsigned u) {
    int s = 0;
    if (x > 0) s += x + 1u > 1u;
    if (x < 0) s += (unsigned)x > 5 ? 2 : 4;
    if (u < 10) s += (int)u - 10 < 0 ? 8 : 16;
    if (u > 10) s += (int)u > 10 ? 32 : 64;
    if (x != 0) s += (x & 255) != 0 ? 128 : 256;
    if ((signed char)x >= 0) s += (unsigned char)x < 128 ? 512 : 1024;
    return s + (x < 0 && u > 3 || x % 3 == -2 ? 2048 : 0);
}

static struct pair flipped(struct pair p) { return (struct pair){ p.b, p.a, -p.c }; }
static unsigned rotated(unsigned x, int n) { return (x << n | x >> (32 - n)) ^ (x >> 7 | x << 24); }

int main(void) {
    unsigned long hash = 0, state = 1;
    const int edges[] = { 0, 1, -1, 9, 10, 11, 256, 128, -128, INT_MAX, INT_MIN };
    for (int round = 0; round < 121; round++) {
        for (int i = 0; i < N; i++) state = state * 6364136223846793005u + 1, v[i] = state >> 54, w[i] = state >> 30 & 1023;
        int cells[2] = { 0 };
        struct pair p = flipped(flipped((struct pair){ v[0], w[0], round }));
        hash += merge();
        hash += reread(cells, cells + round % 2) + ranges(edges[round % 11], edges[round / 11]);
        hash += two_widths() + p.a + p.b + (int)p.c + rotated(state >> 9, 1 + round % 31);
        hash += partition(v, 500);
        for (int i = 0; i < N; i++) hash = hash * 1000003 + v[i] + out[i];
    }
    printf("%lx\n", hash);
}
