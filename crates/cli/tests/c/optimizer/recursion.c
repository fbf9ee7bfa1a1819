// Recursion that becomes a loop, is inlined into itself, or has its calls merged, and near misses.
#include <alloca.h>
#include <stdio.h>

struct triple { long a, b, c; };
static int calls, weights[32];

static long fib(int n) { return n < 2 ? n : fib(n - 1) + fib(n - 2); }
static long counted_fib(int n) { calls++; return n < 2 ? n : counted_fib(n - 1) + counted_fib(n - 2); }
static long weighted(int n) { return n < 2 ? weights[n] : weighted(n - 1) + weighted(n - 2); }
static long choose(int n, int k) { return k == 0 || k == n ? 1 : choose(n - 1, k - 1) + choose(n - 1, k); }
static int swapped(int a, int b, int n) { return n == 0 ? a * 10 + b : swapped(b, a, n - 1); }
static int alternating(int n) { return n == 0 ? 0 : n - alternating(n - 1); }
static int mixed(int n) { return n == 0 ? 1 : n % 3 == 0 ? mixed(n - 1) + 2 : n % 3 == 1 ? mixed(n - 1) * 3 : mixed(n - 1); }
static int doubled(int n) { if (n == 0) return 1; int r = doubled(n - 1); return r + r; }
static int ignoring(int n) { if (n == 0) return 5; ignoring(n - 1); return n; }
static double harmonic(int n) { return n == 0 ? 0 : 1.0 / n + harmonic(n - 1); }
static int read_after(int n) { if (n == 0) return calls = 3; return read_after(n - 1) + calls++; }
static int linked(int n, int *above) { int own = n + *above; return n == 0 ? *above : linked(n - 1, &own) + *above; }
static int stacked(int n, int *above) { int *own = alloca(sizeof *own); *own = n; return n == 0 ? *above : stacked(n - 1, own); }
static long changed(struct triple t) { t.a += t.b; return t.a * t.c; }
static long by_value(struct triple t, int n) { return n == 0 ? changed(t) + t.a : by_value((struct triple){ t.b, t.c, t.a }, n - 1); }

int main(void) {
    unsigned long sums[14] = { 0 };
    for (int round = 0; round < 40; round++) {
        int n = round % 13, one = 1;
        weights[round & 1] += round;
        long results[14] = {
            fib(n), counted_fib(n), weighted(n), choose(n + 2, n / 2), swapped(1, 2, n), alternating(n), mixed(n),
            doubled(n), ignoring(n), harmonic(n) * 1e17, linked(n, &one), stacked(n, &one), by_value((struct triple){ 2, 3, 5 }, n),
        };
        sums[13] += calls;
        sums[13] += read_after(n);
        for (int i = 0; i < 13; i++) sums[i] = sums[i] * 3 + results[i];
    }
    for (int i = 0; i < 14; i++) printf("%d: %lx\n", i, sums[i]);
}
