/* What a frame must get back from a loop that was replaced on the stack. */
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>

static int weigh(const int *cells, int n) { return n ? cells[n - 1] + 2 * weigh(cells, n - 1) : 0; }

/* The array is declared outside the loop, and carries values from one iteration to the next. */
static int carried(void) {
    int history[40], total = 0;
    for (int i = 0; i < 40; i++) {
        history[i] = i * i;
        if (i > 2) total += weigh(history + i - 3, 3);
    }
    return total;
}

/* The array is declared inside, but a pointer to it is used on the way out. */
static int leaves_in_scope(int limit) {
    for (int i = 0; i < 100; i++) {
        int cells[8];
        for (int j = 0; j < 8; j++) cells[j] = i + j;
        int *volatile at = cells + i % 4;
        if (i == limit) return printf("%d ", i) + weigh(at, 4);
    }
    return -1;
}

static double many_exits(int n, int stop) {
    double x = 1;
    int i, j = -1, k = -1;
    for (i = 0; i < n; i++)
        for (j = 0; j <= i; j++) {
            for (k = 0; k < j; k++) {
                x = x * 1.001 + k;
                if (i * 100 + j * 10 + k == stop) goto out;
                if (x > 1e9) exit(3);
            }
            if (j == 7) break;
        }
    x = -x;
out:
    return x + i * 1e4 + j * 100 + k;
}

/* The second loop reads something that the first computed from a value that nothing else reads. */
static long one_after_another(long n) {
    long i = 0, derived, total = 0;
    do derived = (i * 7) + 3; while (++i < n);
    for (long j = 0; j < n; j++) total += derived * j;
    return total;
}

static jmp_buf back;
static void leave_at(int i, int limit) { if (i == limit) longjmp(back, 1); }

/* The jump comes back to the old frame, which must have what the loop has done so far. */
static int leaves_by_longjmp(int limit) {
    volatile int total = 0;
    if (setjmp(back)) return -total;
    for (int i = 0; i < 50; i++) {
        int square = i * i;
        total += square;
        leave_at(i, limit);
    }
    return total;
}

int main(void) {
    printf("%d %d\n", leaves_by_longjmp(30), leaves_by_longjmp(60));
    printf("%d\n", carried());
    for (int limit = 0; limit < 120; limit += 17) printf("%d\n", leaves_in_scope(limit));
    printf("%.17g %.17g\n", many_exits(30, 1543), many_exits(30, -1));
    printf("%ld\n", one_after_another(50));
    unsigned hash = 0;
    for (int row = 0; row < 300; row++)
        for (int column = 0; column < 1000; column++) hash = hash * 31 + (row ^ column);
    printf("%u\n", hash);
}
