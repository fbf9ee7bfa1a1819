/* Variadic calls and definitions, with arguments in registers and on the stack. */
#include <stdarg.h>
#include <stdio.h>

struct wide { long a, b, c; };

static double sum(const char *kinds, ...) {
    va_list list;
    double total = 0;
    va_start(list, kinds);
    for (; *kinds; kinds++) {
        total *= 3;
        if (*kinds == 'i') total += va_arg(list, int);
        if (*kinds == 'd') total += va_arg(list, double);
        if (*kinds == 'w') total += va_arg(list, struct wide).c;
    }
    va_end(list);
    return total;
}

static void after_many(int a, int b, int c, int d, int e, int f, int g, double x, struct wide w,
                       const char *format, ...) {
    va_list list;
    printf("%d %g %ld: ", a + b + c + d + e + f + g, x, w.b);
    for (int round = 0; round < 2; round++) {
        va_start(list, format);
        vprintf(format, list);
        va_end(list);
    }
}

static long double halve(long double x) { return x / 2; }

int main(void) {
    int (*volatile print)(const char *, ...) = printf;
    struct wide w = {1, 2, 3};
    for (int i = 0; i < 20; i++) {
        print("%g\n", sum("ididwididididididid", i, .5, 2, 1.5, w, 3, 2.5, 4, 3.5, 5, 4.5, 6, 5.5,
                          7, 6.5, 8, 7.5, 9, 8.5));
        print("%d %d %d %d %d %d %d %f %Lf\n", 1, 2, 3, 4, 5, 6, i, i / 4.0, halve(i));
        after_many(1, 2, 3, 4, 5, 6, i, 0.25, w, "%s %f %d\n", "text", 1e3, i);
    }
}
