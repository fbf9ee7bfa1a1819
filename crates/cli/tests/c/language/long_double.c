// The 80-bit long double, _Float128 and __int128.
#define _GNU_SOURCE
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

typedef unsigned __int128 u128;

static long double third = 1.0L / 3, table[] = {LDBL_MAX, LDBL_MIN, LDBL_TRUE_MIN, -0.0L, 0.1L, 1e4000L};
static __int128 big = -((__int128)1 << 100) + 5;

static void show(u128 x) { printf("%016llx%016llx\n", (unsigned long long)(x >> 64), (unsigned long long)x); }
static long double mix(int a, long double x, double y, long double z) { return a * x - y / z; }
static __int128 late(int a, int b, int c, int d, int e, __int128 x, int f, int g, __int128 y) {
    return x * y + a + b + c + d + e + f + g;
}

int main(void) {
    for (int i = 0; i < 6; i++) {
        long double x = table[i];
        printf("%La %La %La %a %d%d%d%d %d\n", x, x * third, -x + 1, (double)x, x < third, x >= third,
               x == x, !x, fpclassify(x));
    }
    long double sum = 0, nan = NAN;
    for (int i = 1; i <= 50; i++) sum += 1.0L / i;
    sum++;
    printf("%.21Lg %La %La %La\n", sum, sqrtl(sum), mix(3, sum, 2.5, third), strtold("1.1", 0));
    printf("%d%d%d%d %d %d\n", nan < 1, nan > 1, nan == nan, nan != nan, isnan(nan), !!signbit(-sum));
    unsigned long huge = 0xfffffffffffffff1;
    long double exact = huge;
    printf("%Lf %lu %d %f\n", exact, (unsigned long)exact, (int)-sum, (float)sum);

    u128 x = ((u128)0x0123456789abcdef << 64) | 0xfedcba9876543210;
    for (int count = 0; count < 128; count += 21) show(x << count), show(x >> count), show(big >> count);
    for (int count = 63; count <= 65; count++) show(x << count), show(big >> count);
    show(x * x); show(x + x); show(-x); show(~x); show(x / 1000003); show(x % huge);
    show(big / -77); show(big % 77); show(big - x); show(late(1, 2, 3, 4, 5, big, 6, 7, -3));
    printf("%d%d%d%d %a %La\n", big < 0, x > (u128)big, big < -5, x == x + 1, (double)big, (long double)x);
    show((u128)(sum * 1e30L)); show((__int128)(float)big); show(x++); show(--x);
    switch (big + 1) { case 6: puts("low half only"); break; default: puts("default"); }

    _Float128 quad = 1.0f128 / 3;
    quad = -(quad * sum + 7) / huge;
    char text[64];
    strfromf128(text, sizeof text, "%.33g", quad);
    printf("%s %d %d %La %ld\n", text, quad < 0, quad == quad, (long double)quad, (long)(quad * 1e20));
    return 0;
}
