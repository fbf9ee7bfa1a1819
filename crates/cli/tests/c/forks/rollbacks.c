/* Repeats one sort and one search, each of which prints, counts and sets errno as it goes. */
// forks: sort place
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { COUNT = 14, LONG_COUNT = 600, SIDE = 5 };

static long calls;

static void sort(int *a, int lo, int hi)
{
    calls++;
    if (lo >= hi) return;
    int pivot = a[(lo + hi) / 2], i = lo - 1, j = hi + 1;
    for (;;) {
        while (a[++i] < pivot) {}
        while (a[--j] > pivot) {}
        if (i >= j) break;
        int t = a[i];
        a[i] = a[j];
        a[j] = t;
    }
    if (hi - lo == 3) printf("%g ", sqrt(pivot - 30.0));
    sort(a, lo, j);
    sort(a, j + 1, hi);
}

typedef struct { int queens[SIDE], found; } Search;

static void place(Search *search, int row, int taken)
{
    calls++;
    if (row == SIDE) {
        search->found++;
        printf("%d ", search->queens[2]);
        return;
    }
    for (int col = 0; col < SIDE; col++) {
        if (taken >> col & 1 || (row > 0 && abs(search->queens[row - 1] - col) < 2)) continue;
        search->queens[row] = col;
        place(search, row + 1, taken | 1 << col);
    }
}

int main(int argc, char **argv)
{
    static int a[LONG_COUNT];
    for (int i = 0; i < LONG_COUNT; i++) a[i] = 30 + rand() % 1000;
    sort(a, 0, LONG_COUNT - 1);
    Search search = { 0 };
    for (int round = argc > 1 ? atoi(argv[1]) : 3; round > 0; round--) {
        for (int i = 0; i < COUNT; i++) a[i] = (i * 37 + 11) % 61;
        errno = 0;
        sort(a, 0, COUNT - 1);
        place(&search, 0, 0);
        for (int i = 0; i <= COUNT; i++) printf("%d ", a[i]);
        for (int i = 0; i < SIDE; i++) printf("%d ", search.queens[i]);
        printf("%d %ld %d\n", search.found, calls, errno);
    }
}
