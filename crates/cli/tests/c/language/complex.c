// Complex numbers, and the type-generic macros.
#include <stdio.h>
#include <tgmath.h>

static double complex start = 1.5 - 2.0 * I, square = (1 + 2 * I) * (3 - I);
static float complex small = CMPLXF(0.1f, -0.0f);

#define SHOW(z) printf("%s: %zu %La %La\n", #z, sizeof(z), (long double)creal(z), (long double)cimag(z))

static float complex halve(float complex z) { return z / 2; }
static long double complex turn(int quarter, long double complex z) { return quarter ? z * I : z; }

int main(void) {
    double complex z = start, w = CMPLX(0.3, 1e-3), infinite = CMPLX(INFINITY, NAN);
    SHOW(square); SHOW(small); SHOW(z + w); SHOW(z - w); SHOW(z * w); SHOW(z / w); SHOW(2 / w);
    SHOW(1 - z); SHOW(z * 2.5); SHOW(-z); SHOW(~z); SHOW(conj(w)); SHOW(halve(z)); SHOW(turn(1, w));
    SHOW(small / halve(w)); SHOW(turn(0, z) / turn(1, w)); SHOW(cexp(z)); SHOW(csqrtl(z));
    printf("%d\n", isinf(creal(infinite * w)));
    z *= z; z += 1; __imag__ z = __real__ w; SHOW(z);
    double complex before = z++;
    SHOW(before); SHOW(z); SHOW(z == w ? z : 7);
    printf("%d %d %d %f\n", z != w, !z, start == 1.5 - 2.0i, (double)z);
    _Complex int gauss = 3 + 4i;
    gauss = gauss * gauss - 1;
    printf("%d %d\n", __real__ gauss, __imag__ gauss);
    _Complex int steep = gauss * 9 / (gauss + 5), flat = gauss * 9 / (7 - gauss * 0 + 2i);
    printf("%d %d %d %d\n", __real__ steep, __imag__ steep, __real__ flat, __imag__ flat);
    float f = 2;
    SHOW(sqrt(f)); SHOW(sqrt((int)f)); SHOW(pow(f, 0.5L)); SHOW(fabs(w)); SHOW(exp(small)); SHOW(ldexp(f, 3));
    return 0;
}
