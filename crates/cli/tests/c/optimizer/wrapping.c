// Counters near the ends of their types, and sums that wrap around.
#include <limits.h>
#include <stdio.h>

static unsigned table[512];

static unsigned past_zero(unsigned from, unsigned to) { unsigned s = 0; for (unsigned i = from; i != to; i++) s += table[i + 100]; return s; }
static unsigned narrow(unsigned char from, int n) { unsigned s = 0; unsigned char i = from; while (n-- > 0) s += table[i++]; return s; }
static unsigned to_the_top(int from) { unsigned s = 0; for (int i = from; i < INT_MAX; i++) s += table[i - from] ^ i; return s; }
static unsigned to_the_bottom(int from) { unsigned s = 0; for (int i = from; i > INT_MIN; i--) s += table[from - i] ^ i; return s; }
static unsigned entered_late(unsigned i, unsigned n) { unsigned s = 0; do s += table[i & 511]; while (++i < n); return s; }

// The counter steps over its bound, wraps, and is only stopped by the break.
static unsigned overshoot(unsigned from, unsigned bound, int limit) {
    unsigned s = 0;
    for (unsigned i = from; i < bound; i += 4) { s += i; if (--limit == 0) break; }
    return s;
}

static unsigned inclusive(unsigned from, unsigned bound, int limit) {
    unsigned s = 0;
    for (unsigned i = from; i <= bound; i++) { s ^= i * 3; if (--limit == 0) break; }
    return s;
}

// Signed overflow outside an index wraps, and the wrapped value is what gets extended.
static long hashed(int n) { int h = 7; long s = 0; for (int i = 0; i < n; i++) { h = h * 31 + i; s += h + (long)table[h & 255]; } return s; }
static long stepped(int n, int step) { int x = 0; long s = 0; for (int i = 0; i < n; i++) { x += step; s += x; } return s; }
static int factorial(int n) { return n < 2 ? 1 : n * factorial(n - 1); }

int main(void) {
    for (unsigned i = 0; i < 512; i++) table[i] = i * 2654435761u;
    unsigned long sums[10] = { 0 };
    for (int k = 0; k < 70; k++) {
        sums[0] += past_zero(-k, 90 - k);
        sums[1] += narrow(200 + k, 150);
        sums[2] += to_the_top(INT_MAX - 69 + k);
        sums[3] += to_the_bottom(INT_MIN + 69 - k);
        sums[4] += entered_late(k < 40 ? k : UINT_MAX - k % 2, 100);
        sums[5] += overshoot(k < 40 ? k : -200, k < 40 ? 400 : UINT_MAX - k % 5, 120);
        sums[6] += inclusive(k < 40 ? k : -50, k < 40 ? 200 : UINT_MAX - k % 2, 130);
        sums[7] += hashed(100 - k);
        sums[8] += stepped(100 - k, 1000000007);
        sums[9] += factorial(k % 30);
    }
    for (int i = 0; i < 10; i++) printf("%d: %lx\n", i, sums[i]);
}
