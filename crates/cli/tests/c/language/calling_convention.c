// Aggregates and variable arguments, between functions of the program and to the C library.
#include <arpa/inet.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct { char c[3]; } odd;
typedef struct { float x, y, z; } floats;
typedef struct { double d; int i; } mixed;
typedef struct { long a, b; } longs;
typedef struct { long a[5]; char tail; } large;
typedef struct { long double x; } extended;
typedef struct __attribute__((packed)) { char c; int i; } packed;
typedef union { float f; int i; } either;
typedef struct {} empty;

static odd shift(odd v) { v.c[0] = v.c[2]; return v; }
static floats scale(floats v, float k) { return (floats){v.x * k, v.y * k, v.z * k}; }
static large bump(large v) { v.a[4]++; v.tail++; return v; }
static extended negate(extended v) { v.x = -v.x; return v; }
static packed repack(empty nothing, packed v, either e) { v.i += e.i; return v; }
static signed char narrow(unsigned char a, short b) { return a + b; }
static mixed crowded(int a, int b, int c, int d, int e, longs spilled, int f, mixed m, long double x, odd o) {
    return (mixed){m.d + x, a + b + c + d + e + f + spilled.a - spilled.b + m.i + o.c[1]};
}

static void walk(const char *kinds, va_list list) {
    for (; *kinds; kinds++) switch (*kinds) {
        case 'i': printf("%d ", va_arg(list, int)); break;
        case 'd': printf("%g ", va_arg(list, double)); break;
        case 'e': printf("%Lg ", va_arg(list, long double)); break;
        case 'w': printf("%ld ", (long)(va_arg(list, __int128) >> 64)); break;
        case 'o': printf("%d ", va_arg(list, odd).c[2]); break;
        case 'f': printf("%g ", va_arg(list, floats).z); break;
        case 'l': printf("%ld ", va_arg(list, longs).b); break;
        case 'L': printf("%d ", va_arg(list, large).tail); break;
        case 'm': { mixed m = va_arg(list, mixed); printf("%g/%d ", m.d, m.i); }
    }
    puts("");
}

static void twice(const char *kinds, ...) {
    va_list list, copy;
    va_start(list, kinds);
    va_copy(copy, list);
    walk(kinds, list);
    walk(kinds, copy);
    va_end(copy);
    va_end(list);
}

static void format(double first, large skipped, const char *text, ...) {
    va_list list;
    va_start(list, text);
    vprintf(text, list);
    va_end(list);
}

int main(void) {
    odd o = {{1, 2, 3}};
    floats f = {1, 2, 3};
    mixed m = {0.5, 7};
    longs l = {8, 9};
    large big = {{1, 2, 3, 4, 5}, 6};
    printf("%d %g %ld %ld\n", shift(o).c[0], scale(f, 1.5f).z, bump(bump(big)).a[4], big.a[4]);
    printf("%Lg %d %d\n", negate((extended){2.5}).x, repack((empty){}, (packed){1, 2}, (either){.i = 3}).i, narrow(200, 300));
    m = crowded(1, 2, 3, 4, 5, l, 6, m, 0.25L, o);
    twice("idmofeLlwlimdddddfdeiw", 1, 2.0f, m, o, f, 3.5L, big, l, (__int128)5 << 64, l, (char)6, m,
          1.0, 2.0, 3.0, 4.0, 5.0, f, 6.0, 7.5L, 8, (__int128)9 << 64);
    format(1, big, "%d %s %g %Lg %d %d %d %d %d\n", 1, "two", 3.0, 4.0L, 5, 6, 7, 8, 9);
    div_t quotient = div(17, 5);
    printf("%d %d %lld %s\n", quotient.quot, quotient.rem, lldiv(-17, 5).rem, inet_ntoa((struct in_addr){0x04030201}));
    large (*indirect)(large) = bump;
    printf("%d\n", (o.c[0] ? (**indirect)(big) : big).tail);
    return 0;
}
