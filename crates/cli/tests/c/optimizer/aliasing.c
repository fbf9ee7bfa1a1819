// Loads and stores that look redundant, but that another name for the same bytes keeps alive.
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int exposed = 1, hidden = 2;
static int *kept;

static int punned(int *i, float *f) { *i = 1; *f = 2.0f; return *i; }
static int partly(int *i) { *i = 0x01020304; ((char *)i)[1] = 9; return *i; }
static int through_global(int *p) { exposed = 3; *p = 4; return exposed; }
static void bump_hidden(int depth) { if (depth) bump_hidden(depth - 1); else hidden++; }
static int across_call(void) { int before = hidden; bump_hidden(3); return hidden - before; }
static void poke(int depth) { if (depth) poke(depth - 1); else *kept = 7; }
static int escaped_local(void) { int x = 1; kept = &x; poke(2); return x; }

static int chosen(int which) {
    int a[2] = { 1, 2 }, b[2] = { 3, 4 };
    int *p = which ? a : b;
    p[which] = 9;
    return a[1] * 10 + b[0];
}

static int through_integer(int k) {
    int a[4] = { 1, 2, 3, 4 };
    *(int *)((size_t)a + k * sizeof(int)) = 50;
    return a[2];
}

// The same instruction allocates each node, and the previous one is still in use.
static int allocations(int n) {
    int *previous = NULL, sum = 0;
    for (int i = 0; i < n; i++) {
        int *node = malloc(sizeof *node);
        *node = i;
        if (previous) sum += *previous += 5;
        sum += *node;
        free(previous);
        previous = node;
    }
    free(previous);
    return sum;
}

static int overwritten_after_read(int *p, int *q) { *p = 1; int seen = *q; *p = 2; return seen; }
static int copied_over(int *p, int *q) { *p = 1; memcpy(q, q + 1, sizeof *q); return *p; }
static int walking(int *p, int n) { int sum = 0; while (n--) { sum += *p; *p = 1; p += n & 1; } return sum; }

static int root_sets_errno(double x, int *error) {
    *error = 0;
    double root = sqrt(x);
    return (*error == EDOM) + 2 * (root != root);
}

static int compare(const void *a, const void *b) { hidden++; return *(int *)a - *(int *)b; }
static int called_back(int *v) { hidden = 0; qsort(v, 2, sizeof *v, compare); return hidden; }

int main(void) {
    long sums[13] = { 0 };
    for (int round = 0; round < 40; round++) {
        int v[8] = { 5, 4, 3, 2, 1 }, same = round % 3 == 2;
        sums[0] += punned(v, (float *)(v + !same));
        sums[1] += partly(v);
        sums[2] += through_global(same ? &exposed : v);
        sums[3] += across_call();
        sums[4] += escaped_local();
        sums[5] += chosen(same);
        sums[6] += through_integer(round & 3);
        sums[7] += allocations(round);
        sums[8] += overwritten_after_read(v, v + !same);
        sums[9] += copied_over(v + 2, v + 3 - same);
        sums[10] += walking(v, 7);
        sums[11] += root_sets_errno(same ? -1.0 : round, &errno);
        sums[12] += called_back(v);
    }
    for (int i = 0; i < 13; i++) printf("%d: %ld\n", i, sums[i]);
}
