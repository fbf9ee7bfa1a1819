// forks: apply
/* The last error in program order is the one that stays, and every kind of output keeps its place. */
#include "common.h"
#include <errno.h>
#include <math.h>

static void apply(double *a, int n)
{
    if (n == 1) {
        *a = *a < 0 ? sqrt(*a) : exp(*a);
        if (isinf(*a)) {
            puts("overflow");
            fputs("large\n", stderr);
            perror("exp");
        } else if (isnan(*a)) {
            putchar('?');
            fwrite("not a number\n", 1, 13, stdout);
            fflush(stdout);
        } else {
            *a = printf("%.3f\n", *a);
        }
        return;
    }
    apply(a, n / 2);
    apply(a + n / 2, n - n / 2);
}

int main(void)
{
    double a[] = { 1, 2000, 3, -4, 5, 3000, 7, 8, -9, 10 };
    errno = 0;
    apply(a, 10);
    printf("%d %g\n", errno == EDOM, a[9]);
}
