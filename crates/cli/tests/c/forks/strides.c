// forks: transpose fixed_width by_offsets columns interleaved morton reverse cubes scratch
#include "common.h"

enum { N = 16, CELLS = N * N };

static void transpose(int *to, const int *from, size_t rows, size_t cols, size_t to_ld, size_t from_ld)
{
    if (rows <= 2 && cols <= 2) {
        for (size_t i = 0; i < rows; i++)
            for (size_t j = 0; j < cols; j++)
                to[j * to_ld + i] = from[i * from_ld + j];
    } else if (rows >= cols) {
        transpose(to, from, rows / 2, cols, to_ld, from_ld);
        transpose(to + rows / 2, from + rows / 2 * from_ld, rows - rows / 2, cols, to_ld, from_ld);
    } else {
        transpose(to, from, rows, cols / 2, to_ld, from_ld);
        transpose(to + cols / 2 * to_ld, from + cols / 2, rows, cols - cols / 2, to_ld, from_ld);
    }
}

static int left[N][N], right[N][N], product[N][N];

static void fixed_width(int i0, int j0, int k0, int n)
{
    if (n <= 2) {
        for (int i = i0; i < i0 + n; i++)
            for (int j = j0; j < j0 + n; j++)
                for (int k = k0; k < k0 + n; k++)
                    product[i][j] += left[i][k] * right[k][j];
        return;
    }
    int h = n >> 1;
    for (int part = 0; part < 8; part++)
        fixed_width(i0 + (part & 4 ? h : 0), j0 + (part & 2 ? h : 0), k0 + (part & 1 ? h : 0), h);
}

static void by_offsets(int *m, int row, int col, int n, int ld)
{
    if (n == 1) {
        m[row * ld + col] += row ^ col;
        return;
    }
    by_offsets(m, row, col, n / 2, ld);
    by_offsets(m, row, col + n / 2, n / 2, ld);
    by_offsets(m, row + n / 2, col, n / 2, ld);
    by_offsets(m, row + n / 2, col + n / 2, n / 2, ld);
}

static void columns(int rows, int width, int m[rows][width], int first, int last)
{
    if (first == last) {
        for (int i = 1; i < rows; i++)
            m[i][first] += m[i - 1][first];
        return;
    }
    int mid = first + (last - first) / 2;
    columns(rows, width, m, first, mid);
    columns(rows, width, m, mid + 1, last);
}

static void interleaved(int *a, int n, int stride)
{
    if (n < 2)
        return;
    interleaved(a, n / 2, 2 * stride);
    interleaved(a + stride, n / 2, 2 * stride);
    for (int k = 0; k < n / 2; k++) {
        int even = a[2 * k * stride], odd = a[(2 * k + 1) * stride];
        a[2 * k * stride] = even + odd;
        a[(2 * k + 1) * stride] = even - odd;
    }
}

/* It covers n * n cells, which no single access shows. */
static void morton(int *a, int n, int salt)
{
    if (n == 1) {
        *a = *a * 3 + salt;
        return;
    }
    int h = n / 2;
    morton(a, h, salt);
    morton(a + h * h, h, salt + 1);
    morton(a + 2 * h * h, h, salt + 2);
    morton(a + 3 * h * h, h, salt + 3);
}

/* It touches two parts of one array. */
static void reverse(int *a, int n, int lo, int hi)
{
    if (hi - lo <= 3) {
        for (int i = lo; i < hi; i++) {
            int t = a[i];
            a[i] = a[n - 1 - i];
            a[n - 1 - i] = t;
        }
        return;
    }
    reverse(a, n, lo, (lo + hi) / 2);
    reverse(a, n, (lo + hi) / 2, hi);
}

static void cubes(int *a, int n, int row, int plane)
{
    if (n <= 2) {
        for (int z = 0; z < n; z++)
            for (int y = 0; y < n; y++)
                for (int x = 0; x < n; x++)
                    a[z * plane + y * row + x] += x + 2 * y + 4 * z;
        return;
    }
    int h = n / 2;
    cubes(a, h, row, plane);
    cubes(a + h, h, row, plane);
    cubes(a + h * row, h, row, plane);
    cubes(a + h * plane + h, h, row, plane);
}

/* A heap of 5 * n - 3 cells. */
static void scratch(int *a, int n)
{
    if (n == 1) {
        a[0] += a[1];
        return;
    }
    scratch(a + 3, n / 2);
    scratch(a + 5 * (n / 2), n - n / 2);
    a[0] = a[3] - a[1];
}

#define TRY(call) (fill(a, CELLS), fill(b, CELLS), call, show(#call, a, sizeof a))

int main(void)
{
    int a[CELLS], b[CELLS];
    TRY(transpose(a, b, 13, 11, 14, 12));
    for (int i = 0; i < CELLS; i++)
        left[i / N][i % N] = right[i % N][i / N] = b[i];
    fixed_width(0, 0, 0, N);
    for (int i = 0; i < CELLS; i++)
        a[i] = product[i / N][i % N];
    show("product", a, sizeof a);
    TRY(by_offsets(a, 0, 0, N, N));
    TRY(columns(8, 32, (int(*)[32])a, 0, 31));
    TRY(interleaved(a, CELLS, 1));
    TRY(morton(a, N, 0));
    TRY(reverse(a, CELLS, 0, CELLS / 2));
    TRY(cubes(a, 4, 6, 36));
    TRY(scratch(a, 40));
}
