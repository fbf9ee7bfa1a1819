// forks: tiled variable_tiles periodic clamped eliminate pixels cube narrow_bins extreme_bins
// forks: through_calls time_steps chosen_bound
// never forks: bins_seen_on_the_way
/* Loops as they are commonly written. */
#include "common.h"

enum { N = 24, CELLS = N * N };
#define MIN(a, b) ((a) < (b) ? (a) : (b))

static void tiled(int *a, int *b, int n)
{
    for (int top = 0; top < n; top += 5)
        for (int left = 0; left < n; left += 5)
            for (int i = top; i < MIN(top + 5, n); i++)
                for (int j = left; j < MIN(left + 5, n); j++)
                    b[i * n + j] += a[j * n + i];
}

static void variable_tiles(int *a, int *b, int n)
{
    int size = a[0] % 3 + 2;
    for (int top = 0; top < n; top += size)
        for (int i = top; i < top + size && i < n; i++)
            for (int j = 0; j < n; j++)
                b[i * n + j] -= a[i * n + j];
}

static void chosen_bound(int *a, int *b, int n)
{
    int most = a[0] % 9;
    for (int i = 0; i < MIN(n * n, most + 20); i++)
        b[i] -= a[i];
}

static void periodic(int *a, int *b, int n)
{
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++)
            b[i * n + j] = a[(i + 1) % n * n + j] + a[(i + n - 1) % n * n + (j + 1) % n];
}

static void clamped(int *a, int *b, int n)
{
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++)
            for (int k = i - 2; k <= i + 2; k++)
                b[i * n + j] += a[(k < 0 ? 0 : k >= n ? n - 1 : k) * n + j];
}

static void eliminate(int *a, int *b, int n)
{
    for (int k = 0; k < n; k += 7)
        for (int i = 0; i < n; i++)
            if (i != k) {
                int factor = a[i * n + k] % 5;
                for (int j = 0; j < n; j++)
                    a[i * n + j] = (a[i * n + j] + factor * a[k * n + j]) % 1009;
            }
}

static void pixels(int *a, int *b, int n)
{
    unsigned char *out = (unsigned char *)b;
    for (int y = 0; y < n; y++)
        for (int x = 0; x < n; x++)
            *out++ = x ^ y, *out++ = x, *out++ = y;
    *out = 77;
}

static void cube(int *a, int *b, int n)
{
    int at = 0;
    for (int i = 0; i < n / 3; i++) {
        for (int j = 0; j < n; j += 1)
            for (int k = 1; k <= 2; k++)
                b[at++] = i * j + k;
        at += 2;
    }
    for (int i = 0, j = 0; i < 3; i++, j = 0)
        do
            b[at++] = i + j;
        while (++j < n);
    a[0] = at;
}

static void narrow_bins(int *a, int *b, int n)
{
    unsigned char bins[4] = { 250 };
    for (int i = 0; i < n * n; i++)
        bins[a[i] % 4] = bins[a[i] % 4] + a[i];
    memcpy(b, bins, sizeof bins);
}

static int most[8];
static unsigned least[8] = { 9, 900, 900, 900, 900, 900, 900, 900 };

static void extreme_bins(int *a, int *b, int n)
{
    for (int i = 0; i < n * n; i++) {
        if (b[i] - 990 > most[a[i] % 8])
            most[a[i] % 8] = b[i] - 990;
        unsigned own = b[i];
        least[a[i] & 7] = MIN(least[a[i] & 7], own);
    }
    show("most", most, sizeof most);
    show("least", least, sizeof least);
}

static void bins_seen_on_the_way(int *a, int *b, int n)
{
    int tops[8] = { 0 };
    for (int i = 0; i < n * n; i++)
        if (b[i] > tops[a[i] % 8])
            tops[a[i] % 8] = b[i], b[i] = 0;
}

static double total;
static int longest;

static void add_row(const int *row, int n)
{
    double sum = 0;
    int odd = 0;
    for (int j = 0; j < n; j++)
        sum += 1.0 / (row[j] + 1), odd += row[j] & 1;
    total += sum;
    if (odd > longest)
        longest = odd;
}

static void through_calls(int *a, int *b, int n)
{
    for (int i = 0; i < n; i++)
        add_row(a + i * n, n);
    printf("%a %d\n", total, longest);
}

static void time_steps(int *a, int *b, int n)
{
    int(*from)[8][8] = (void *)a, (*to)[8][8] = (void *)b;
    for (int step = 0; step < 3; step++)
        for (int i = 1; i < n / 3 - 1; i++)
            for (int j = 1; j < n / 3 - 1; j++)
                for (int k = 1; k < n / 3 - 1; k++)
                    to[i][j][k] = to[i][j][k] / 2 + from[i + 1][j][k] - from[i][j - 1][k] + from[i][j][k + 1];
}

int main(void)
{
    void (*volatile loops[])(int *, int *, int) = {
        tiled, variable_tiles, periodic, clamped, eliminate, pixels, cube, narrow_bins,
        extreme_bins, bins_seen_on_the_way, through_calls, time_steps, chosen_bound,
    };
    static int a[CELLS], b[CELLS];
    for (int i = 0; i < sizeof loops / sizeof *loops; i++) {
        fill(a, CELLS), fill(b, CELLS);
        loops[i](a, b, N - i % 2);
        show("a", a, sizeof a), show("b", b, sizeof b);
    }
}
