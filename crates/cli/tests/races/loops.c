// Parallel loops, and what their clauses make private.
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>

enum { N = 100 };
double grid[N][N], line[N + 1];
int indices[] = {0, 4, 8, 4};

static void through_a_table(void) {
    #pragma omp parallel for // fault
    for (int i = 0; i < 4; i++)
        line[indices[i]] = i;
}

static void neighbours(void) {
    #pragma omp parallel for // proved
    for (int i = 0; i < N; i++)
        line[i] = line[i] * 2;
    #pragma omp parallel for // fault
    for (int i = 0; i < N; i++)
        line[i] = line[i + 1];
    #pragma omp parallel for // proved
    for (int i = N - 1; i > 0; i -= 2)
        line[i] = line[i - 1];
    #pragma omp parallel for // proved
    for (double *p = line; p < line + N; p++)
        *p = 0;
    #pragma omp simd // unproved
    for (int i = 0; i < N; i++)
        line[i + 1] = line[i];
}

static void scalars(void) {
    int j, last = 0, count = 0;
    double sum = 0, t;
    #pragma omp parallel for private(j, t) reduction(+ : sum) lastprivate(last) // proved
    for (int i = 0; i < N; i++)
        for (j = 0; j < N; j++) {
            t = grid[i][j];
            sum += t;
            last = i;
        }
    #pragma omp parallel for // fault
    for (int i = 0; i < N; i++)
        for (j = 0; j < N; j++)
            grid[i][j] = sum;
    // In sequence `count` equals `i`, but each thread starts from 0.
    #pragma omp parallel for firstprivate(count) // unproved
    for (int i = 0; i < N; i++)
        line[count++] = last;
}

static void collapsed(void) {
    #pragma omp parallel for collapse(2) // proved
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++)
            grid[i][j] = i + j;
    #pragma omp parallel for collapse(2) // fault
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++)
            line[i] += grid[i][j];
}

// Neither can race: a chunk is one thread's, and so is all of a team of one.
static void not_parallel_enough(void) {
    #pragma omp parallel for schedule(static, 4) // unproved
    for (int i = 0; i < N; i++)
        line[i / 4] += 1;
    #pragma omp parallel for num_threads(1) // unproved
    for (int i = 0; i < N; i++)
        line[0] += 1;
}

static void scratch(void) {
    double outer[4], partial[64];
    #pragma omp parallel for // proved
    for (int i = 0; i < N; i++) {
        double inner[4];
        for (int k = 0; k < 4; k++)
            inner[k] = grid[i][k];
        partial[omp_get_thread_num()] += inner[i % 4];
    }
    #pragma omp parallel for // fault
    for (int i = 0; i < N; i++) {
        for (int k = 0; k < 4; k++)
            outer[k] = grid[i][k];
        line[i] = outer[i % 4];
    }
}

static void histogram(int *bins, const unsigned char *bytes) {
    #pragma omp parallel for reduction(+ : bins[:256]) // proved
    for (int i = 0; i < N; i++)
        bins[bytes[i]]++;
}

static void scanned_size(void) {
    int n;
    scanf("%d", &n);
    double *a = malloc(sizeof *a * n * n);
    srand(1);
    #pragma omp parallel for // proved
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++)
            a[i * n + j] = 0;
}

static void copy_apart(double *to, const double *from, int n) {
    #pragma omp parallel for // proved
    for (int i = 0; i < n; i++)
        to[i] = from[i];
}

static void copy_shifted(double *to, const double *from, int n) {
    #pragma omp parallel for // fault
    for (int i = 0; i < n; i++)
        to[i] = from[i];
}

static void rows(double *a, int n, int ld) {
    #pragma omp parallel for // proved
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++)
            a[i * ld + j] = 0;
}

static void long_rows(double *a, int n, int ld) {
    #pragma omp parallel for // fault
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++)
            a[i * ld + j] = 0;
}

int main(int argc, char **argv) {
    int n = argc > 1 ? atoi(argv[1]) : 50;
    double *a = malloc(sizeof *a * n * n), *b = malloc(sizeof *b * 2 * n);
    through_a_table();
    neighbours();
    scalars();
    collapsed();
    not_parallel_enough();
    scratch();
    copy_apart(a, b, n);
    copy_apart(b, b + n, n);
    copy_shifted(a, b, n);
    copy_shifted(b, b + 1, n);
    rows(a, n, n);
    long_rows(a, n, n - 1);
    histogram(calloc(256, sizeof(int)), calloc(N, 1));
    scanned_size();
}
