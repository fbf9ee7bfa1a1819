// Vector code and selects must keep NaNs, signed zeros, the order of sums, and errno.
#include <errno.h>
#include <math.h>
#include <stdio.h>

enum { N = 37 };
static double a[N], b[N], out[N], matrix[N][N];

static void larger(int n) { for (int i = 0; i < n; i++) out[i] = a[i] > b[i] ? a[i] : b[i]; }
static void not_smaller(int n) { for (int i = 0; i < n; i++) out[i] = !(a[i] < b[i]) ? a[i] : b[i]; }
static void unequal(int n) { for (int i = 0; i < n; i++) out[i] = a[i] != b[i] ? 1.0 : -0.0; }
static void negated(int n) { for (int i = 0; i < n; i++) out[i] = -a[i] + 0.0 * fabs(b[i]); }
static void roots(int n) { for (int i = 0; i < n; i++) out[i] = sqrt(a[i]); }
static void safe_roots(int n) { for (int i = 0; i < n; i++) out[i] = sqrt(a[i] * a[i] + 1); }
static void greatest(int n) { double m = a[0]; for (int i = 0; i < n; i++) if (b[i] > m) m = b[i]; out[0] = m; }
static void dot(int n) { double s = -0.0; for (int i = 0; i < n; i++) s += matrix[1][i] / matrix[2][i]; out[0] = s; }

static void columns(int n) {
    for (int j = 0; j < n; j++) {
        double s = 0;
        for (int k = 0; k < n; k++) s += matrix[k][j] * matrix[0][k];
        out[j] = s;
    }
}

static void total_of_rows(int n) {
    double total = 0;
    for (int i = 0; i < n; i++) {
        double s = 0;
        for (int k = 0; k < n; k++) s += matrix[i][k];
        total += s;
    }
    out[0] = total;
}

int main(void) {
    static void (*const kernels[])(int) = { larger, not_smaller, unequal, negated, roots, safe_roots, greatest, dot, columns, total_of_rows };
    const double special[] = { 0.0, -0.0, NAN, INFINITY, -INFINITY, 1e-310, -1.5 };
    for (int i = 0; i < N; i++) {
        a[i] = special[i % 7], b[i] = special[i / 5 % 7];
        for (int k = 0; k < N; k++) matrix[i][k] = (k % 3 ? 1e15 : -1) / (1.0 + i * k + k);
    }
    for (int kernel = 0; kernel < 10; kernel++) {
        for (int round = 0; round < 20; round++) errno = 0, kernels[kernel](N - round % 4);
        printf("%d errno %d:", kernel, errno);
        for (int i = 0; i < N; i++) out[i] == out[i] ? printf(" %a", out[i]) : printf(" nan");
        puts("");
    }
}
