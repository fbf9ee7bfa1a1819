// Division by constants, at the edges of each type.
#include <limits.h>
#include <stdio.h>

#define MIX(d) h = (h * 31 + x / (d)) * 31 + x % (d);
#define SMALL MIX(1) MIX(2) MIX(3) MIX(5) MIX(7) MIX(8) MIX(10) MIX(14) MIX(641) MIX(1000000007) \
    MIX(1 << 30) MIX(INT_MAX) MIX(-3) MIX(-8) h += x % 4 == 0;
#define LARGE SMALL MIX(1L << 32) MIX(1000000000000000003) MIX(1L << 62) MIX(LONG_MAX)

static unsigned long of_int(int x) { unsigned long h = 0; SMALL return h; }
static unsigned long of_unsigned(unsigned x) { unsigned long h = 0; SMALL MIX(1u << 31) return h; }
static unsigned long of_long(long x) { unsigned long h = 0; LARGE return h; }
static unsigned long of_unsigned_long(unsigned long x) { unsigned long h = 0; LARGE MIX(1ul << 63) return h; }
static unsigned long of_known_sign(int x) { unsigned long h = 0; if (x > -2) { MIX(2) if (x >= 0) { SMALL } } return h; }
static double scaled(double x, float y) { return x / 4 + x / 3 + y / 0.125f + x / 0x1p-1074 / 0x1p1023; }

int main(void) {
    unsigned long sums[5] = { 0 }, state = 1;
    double floats = 0;
    for (int i = 0; i < 3000; i++) {
        state = state * 6364136223846793005u + 1;
        unsigned long near_power = (1ul << i % 64) + i / 64 % 5 - 2;
        unsigned long x = i < 320 ? near_power : i < 640 ? -near_power : (long)state >> i % 60;
        sums[0] += of_int(x), sums[1] += of_unsigned(x), sums[2] += of_long(x);
        sums[3] += of_unsigned_long(x), sums[4] += of_known_sign(x);
        floats += scaled(i * 1e-300, i);
    }
    printf("%lx %lx %lx %lx %lx %a\n", sums[0], sums[1], sums[2], sums[3], sums[4], floats);
}
