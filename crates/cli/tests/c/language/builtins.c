// gcc's built-in functions, and the macros of <math.h> that use them.
#include <float.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#define OVERFLOW(op, T, a, b) { T r; int o = __builtin_##op##_overflow(a, b, &r); printf("%d %lld, ", o, (long long)r); }

int main(void) {
    long samples[] = {1, 6, -1, 0x10000, LONG_MIN + 8, 0x0102030405060708};
    for (int i = 0; i < 6; i++) {
        long x = samples[i];
        printf("%d %d %d %d %d %d %d ", __builtin_clz(x), __builtin_ctzl(x), __builtin_popcountll(x),
               __builtin_parity(x), __builtin_ffs(x - 1), __builtin_clrsbl(x), __builtin_clzll(x));
        printf("%x %x %lx\n", __builtin_bswap16(x), __builtin_bswap32(x), __builtin_bswap64(x));
        OVERFLOW(add, int, x, INT_MAX) OVERFLOW(sub, unsigned, 5, (int)x) OVERFLOW(mul, long, x, x)
        OVERFLOW(mul, unsigned long, (unsigned long)x, ULONG_MAX) OVERFLOW(mul, char, (short)x, 30)
        OVERFLOW(smull, long, x, 2) OVERFLOW(umul, unsigned, x, x) OVERFLOW(uaddll, unsigned long long, x, 1)
        OVERFLOW(smul, int, x, x) OVERFLOW(ssubl, long, x, 9) OVERFLOW(umulll, unsigned long long, x, 3)
        printf("%d\n", __builtin_add_overflow_p(x, 1, (short)0));
    }
    __int128 lowest = (unsigned __int128)1 << 127, wide[] = {0, -1, 3, lowest, ~lowest, lowest / 2};
    for (int i = 0; i < 36; i++) {
        __int128 a = wide[i / 6], b = wide[i % 6];
        unsigned __int128 c = a, d = b;
        OVERFLOW(add, __int128, a, b) OVERFLOW(sub, __int128, a, b) OVERFLOW(mul, __int128, a, b)
        OVERFLOW(add, unsigned __int128, c, d) OVERFLOW(sub, unsigned __int128, c, 3) OVERFLOW(mul, unsigned __int128, c, d)
        puts("");
    }
    printf("%d %a %a %f\n", strcmp("a", "c"), log(2), sinf(1), sqrt(-1.0));
    double numbers[] = {0, -0.0, 1, -DBL_MIN / 2, INFINITY, -HUGE_VAL, NAN, -NAN};
    for (int i = 0; i < 8; i++) {
        double x = numbers[i];
        printf("%f %d %d %d %d %d %d %d%d%d\n", x, isnan(x), isinf(x), isfinite(x), isnormal(x), fpclassify(x),
               !!signbit((float)x) + !!signbit(x), isgreaterequal(x, 0), islessgreater(x, 1), isunordered(1, x));
    }
    enum { FOLDED = __builtin_popcount(0xff) + __builtin_strlen("abc") };
    char buffer[8];
    __builtin_memcpy(buffer, "copy", 5);
    __builtin_prefetch(buffer);
    if (__builtin_expect(FOLDED > 20 && buffer[0], 0)) __builtin_unreachable();
    __builtin_printf("%s %d %d%d %g %g %d\n", buffer, FOLDED, __builtin_constant_p(3 * 4), __builtin_constant_p(buffer[0]),
                     __builtin_sqrtf(numbers[2] * 2), __builtin_powi(numbers[2] * 3, samples[1]), __builtin_LINE());
    fflush(stdout);
    __builtin_trap();
}
