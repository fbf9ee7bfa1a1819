// Every operator and conversion between the real types, on constants and on variables.
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>

#define TYPE(x) _Generic((x), bool: "bool", char: "char", signed char: "schar", short: "short", \
    int: "int", unsigned: "uint", long: "long", unsigned long: "ulong", long long: "llong", \
    unsigned long long: "ullong", float: "float", double: "double", default: "other")
#define SHOW(x) printf("%s = %s %.20Lg\n", #x, TYPE(x), (long double)(x))
#define OPERATORS(a, b) \
    printf("%s %lld %lld %lld %lld %lld %lld %d%d%d%d\n", TYPE(a + b), (long long)(a - b), \
           (long long)(a / b), (long long)(a % b), (long long)(a ^ b), (long long)(~a & b), \
           (long long)(a >> 3), a < b, a >= b, a == b, !a)
#define PAIR(A, B) { A a = (A)-100; B b = (B)7; OPERATORS(a, b); OPERATORS((A)-100, (B)7); }
#define CONVERT(T, value) { T x = value; printf("%a %a %La %d %u %ld %lu %d\n", (float)x, \
    (double)x, (long double)x, (bool)x, (unsigned char)(long)x, (long)(x / 4), (unsigned long)x, x > 1); }

int main(void) {
    PAIR(signed char, unsigned char) PAIR(unsigned char, short) PAIR(unsigned short, int)
    PAIR(int, unsigned) PAIR(unsigned, long) PAIR(long long, unsigned long) PAIR(bool, char)
    CONVERT(unsigned char, 200) CONVERT(unsigned, 4000000001u) CONVERT(long, 9007199254740993)
    CONVERT(unsigned long, 18446744073709550000ul) CONVERT(float, 0.3f) CONVERT(double, 1.5e19)

    SHOW(2147483648); SHOW(0x80000000); SHOW(0xffffffffffffffff); SHOW(017ll); SHOW(0b101u);
    SHOW('a'); SHOW('\377'); SHOW('ab'); SHOW(1e-46f); SHOW(0x1.8p1); SHOW(.5e+1); SHOW(1.);
    SHOW(16777217.0f); SHOW(1.00000005960464477539062500001f); SHOW(sizeof(char) - 2);
    SHOW(1 ? 1 : 2.0f); SHOW(1 << 2ul); SHOW((char)1 + (char)1); SHOW(-1 < 1u); SHOW(-1l < 1u);
    SHOW(INT_MIN / 2); SHOW(-7 % 3); SHOW((unsigned)3e9); SHOW(-0.0); SHOW(0.1f + 0.2);

    int less = 3, more = 4;
    SHOW((unsigned)(less < more) / -1); SHOW(-8 / (unsigned)(less < more)); SHOW(!less + !!more);
    unsigned char byte = 250; byte += 10; SHOW(+byte); byte /= -1; SHOW(+byte); byte <<= 9; SHOW(+byte);
    bool flag = 0; flag--; SHOW(flag); flag++; SHOW(flag); flag = 0.25; SHOW(flag); flag ^= 2; SHOW(flag);
    less *= 2.5; SHOW(less); float third = 1; third /= 3.0; SHOW(third); third++; SHOW(third);

    static double folded = 0.0 / 0.0;
    double computed = 0.0 / 0.0;
    printf("%f %f %d %d %d\n", folded, computed, computed != computed, computed < 1, !computed);
    return 0;
}
