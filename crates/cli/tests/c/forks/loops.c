// forks: upwards downwards by_pointer wide_steps sums extremes last_match in_order triangle
// forks: members global_indices printing loaded_bound gather local_buffer
/* `volatile` keeps each function out of main, so that its loop is counted under its own name. */
#include "common.h"
#include <math.h>

enum { N = 97 };

static void upwards(int *a, const int *b, size_t n)
{
    for (size_t i = 1; i + 1 < n; i++)
        a[i] = b[i - 1] + b[i + 1];
}

static void downwards(int *a, const int *b, size_t n)
{
    int i = n - 1;
    while (i >= 0) {
        a[i] -= b[n - 1 - i];
        --i;
    }
}

static void by_pointer(int *a, const int *b, size_t n)
{
    for (int *end = a + n; a != end; a++, b++)
        *a = *a * 3 + *b;
}

static void wide_steps(int *a, const int *b, size_t n)
{
    unsigned i;
    for (i = 2; i <= n - 3; i += 3)
        a[i] = a[i + 1] = b[i];
    a[0] = i;
}

static void sums(int *a, const int *b, size_t n)
{
    unsigned sum = 5, product = 3, any = 0, all = -1, parity = 0;
    short small = 0;
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < i % 4; j++)
            if (b[i] % 3 != j)
                sum -= b[i] * j;
        product *= b[i] | 1;
        any |= b[i];
        all &= b[i] | 0x111;
        parity ^= b[i];
        if (i == 50)
            small = b[i];
    }
    a[0] = sum, a[1] = product, a[2] = any, a[3] = all, a[4] = parity, a[5] = small;
}

/* There are ties, and the first must win. */
static void extremes(int *a, const int *b, size_t n)
{
    int least = 1000, where = -1, most = 0;
    double peak = -0.0;
    for (int i = 0; i < n; i++) {
        int x = b[i] % 7;
        if (x < least) {
            least = x;
            where = i;
        }
        most = most > b[i] ? most : b[i];
        double y = i == 40 ? NAN : -x * 0.0;
        if (y > peak)
            peak = y;
    }
    a[0] = least, a[1] = where, a[2] = most, a[3] = signbit(peak);
}

static void last_match(int *a, const int *b, size_t n)
{
    int found = -1, never = -2;
    for (int i = 0; i < n; i++) {
        if (b[i] % 30 == 0)
            found = i;
        if (b[i] < 0)
            never = i;
    }
    a[0] = found, a[1] = never;
}

static void in_order(int *a, const int *b, size_t n)
{
    float sum = 0.1f;
    unsigned hash = 1;
    for (int i = 0; i < n; i++) {
        sum += exp(b[i] / 60.0) * (i % 2 ? 1 : -1);
        hash = hash * 31 + (unsigned)sqrt(b[i]);
    }
    memcpy(a, &sum, sizeof sum);
    a[1] = hash;
}

static void triangle(int *a, const int *b, size_t n)
{
    int k = 2;
    for (int i = 0; i < 12; i++)
        for (int j = 0; j <= i; j++)
            a[k++] = b[i] - b[j];
    a[0] = k;
}

struct point {
    int x, y, pull;
};

static void members(int *a, const int *b, size_t n)
{
    struct point *points = (struct point *)a;
    for (int i = 0; i < n / 3; i++)
        for (int j = 0; j < n / 3; j++)
            points[i].pull += points[j].x - points[i].y;
}

static int row, column, grand_total;

static void global_indices(int *a, const int *b, size_t n)
{
    for (row = 0; row < 9; row++)
        for (column = 0; column < row; column++)
            grand_total += a[row * 10 + column] = b[row] + column;
    a[0] = row * 100 + column + grand_total;
}

static void printing(int *a, const int *b, size_t n)
{
    for (int i = 0; i < 9; i++) {
        printf("%d ", b[i]);
        if (b[i] < 0)
            abort();
    }
}

static size_t length = N;

static void loaded_bound(int *a, const int *b, size_t n)
{
    for (int i = 0; i < length; i++)
        a[i] += b[i];
    length--;
}

static void gather(int *to, const int *from, const int *index, size_t n)
{
    for (size_t i = 0; i < n; i++)
        to[i] = from[index[i]];
}

static void gathered(int *a, const int *b, size_t n)
{
    int *table = malloc(1100 * sizeof *table), index[N];
    for (int i = 0; i < 1100; i++)
        table[i] = i * i;
    for (int i = 0; i < n; i++)
        index[i] = b[i] & 1023;
    void (*volatile call)(int *, const int *, const int *, size_t) = gather;
    call(a, table, index, n);
    free(table);
}

static void local_buffer(int *a, const int *b, size_t n)
{
    for (int i = 0; i < n; i++) {
        char digits[16];
        int count = 1 + i % 3, parts[count];
        for (int k = 0; k < count; k++)
            parts[k] = b[i] + k;
        snprintf(digits, sizeof digits, "%d", parts[count - 1]);
        a[i] = digits[0] + strlen(digits);
    }
}

int main(void)
{
    void (*volatile loops[])(int *, const int *, size_t) = {
        upwards, downwards, by_pointer, wide_steps, sums, extremes, last_match, in_order, triangle,
        members, global_indices, printing, loaded_bound, gathered, local_buffer,
    };
    int a[N], b[N];
    for (int i = 0; i < sizeof loops / sizeof *loops; i++) {
        fill(a, N), fill(b, N);
        loops[i](a, b, N);
        show("apart", a, sizeof a);
        loops[i](a + 1, a, N - 1);
        show("overlapping", a, sizeof a);
    }
}
