// forks: conditional_sum nested_sum compensated compaction float_bins through_context records
// forks: add_to_bins modular ternaries library_extremes last_of_equals by_index narrow_counters float_steps
// never forks: add_to_input frees_in_order
// guard fails: add_to_input
/* Reductions in many spellings, and loops of which a part has to keep its order. */
#include "common.h"
#include <math.h>

enum { N = 100 };
#define MAX(a, b) ((a) > (b) ? (a) : (b))

static double term(int x)
{
    double sum = 0;
    for (int k = 1; k < 4; k++)
        sum += 1e3 / (x + k * k);
    return sum;
}

static void conditional_sum(int *a)
{
    double up = 0, down = 0;
    for (int i = 0; i < N; i++)
        if (a[i] % 3 == 0)
            up += term(a[i]);
        else if (a[i] % 3 == 1)
            down -= term(i), up *= 0.99;
    printf("%a %a\n", up, down);
}

/* The later rows need more room for their terms than the first are given. */
static void nested_sum(int *a)
{
    double sum = 0;
    for (int i = 0; i < 40; i++) {
        for (int j = 0; j < i * 9; j++)
            if (j != i)
                sum += term(a[i] + j);
        sum /= 2;
    }
    printf("%a\n", sum);
}

static void compensated(int *a)
{
    float sum = 0, lost = 0;
    for (int *p = a; p < a + N; p++) {
        float next = term(*p) - lost, total = sum + next;
        lost = total - sum - next;
        sum = total;
    }
    printf("%a %a\n", sum, lost);
}

static void compaction(int *a)
{
    int kept[N] = { 0 };
    size_t count = 0;
    for (size_t i = 0; i < N; i++)
        if (term(a[i]) > 7)
            kept[count++] = a[i];
    memcpy(a, kept, sizeof kept);
}

static void add_to_bins(float *bins, const int *a)
{
    for (int i = 0; i < N; i++)
        bins[a[i] & 3] += term(a[i]);
}

static void float_bins(int *a)
{
    float bins[8] = { 0 };
    for (int i = 0; i < N; i++)
        bins[a[i] % 8] += term(a[i]);
    add_to_bins(bins, a);
    memcpy(a, bins, sizeof bins);
}

struct context {
    const int *values;
    int count;
    double total;
};

static void through_context(struct context *context)
{
    for (int i = 0; i < context->count; i++)
        context->total += term(context->values[i]);
}

static void with_context(int *a)
{
    struct context context = { a, N, 0.5 };
    through_context(&context);
    printf("%a\n", context.total);
}

static void records(int *a)
{
    double best = 0;
    int count = 0;
    for (int i = 0; i < N; i++) {
        double x = term(a[i]);
        if (x > best)
            best = x, printf("record %d at %d\n", ++count, i);
    }
}

static void modular(int *a)
{
    long sum = 0;
    for (int i = 0; i < N; i++)
        sum = (sum * 3 + (long)term(a[i])) % 1009;
    a[0] = sum;
}

/* Zeros of both signs, and NaNs if `a[0]` is odd. */
static void fill_floats(double *x, const int *a)
{
    for (int i = 0; i < N; i++)
        x[i] = a[i] % 19 == 0 && a[0] % 2 ? NAN : a[i] % 5 ? -a[i] : a[i] % 2 ? 0.0 : -0.0;
}

static void ternaries(int *a)
{
    double x[N], first = -1e9, second = -1e9, third = NAN, fourth = 0;
    fill_floats(x, a);
    for (int i = 0; i < N; i++) {
        first = MAX(first, x[i]);
        second = second >= x[i] ? second : x[i];
        if (a[i] % 2)
            third = third < x[i] ? third : x[i];
        fourth = MAX(fabs(x[i] + 3), fourth);
    }
    printf("%a %a %a %a\n", first, second, third, fourth);
}

static void library_extremes(int *a)
{
    double x[N], most = -1e9;
    float least = NAN;
    fill_floats(x, a);
    for (int i = 0; i < N; i++) {
        most = fmax(most, x[i] - 1);
        least = fminf(x[i], least);
    }
    printf("%a %a\n", most, least);
}

static void last_of_equals(int *a)
{
    double x[N], most = -INFINITY;
    int least = 3, low = -1, high = -1;
    fill_floats(x, a);
    for (int i = 0; i < N; i++) {
        double own = x[i];
        int rest = a[i] % 9;
        if (own >= most)
            most = own, high = i;
        if (rest <= least)
            least = rest, low = i;
    }
    printf("%a %d %d %d\n", most, high, least, low);
}

static void by_index(int *a)
{
    double x[N];
    size_t pivot = 1, k = 0;
    fill_floats(x, a);
    for (size_t i = 1; i < N; i++) {
        if (fabs(x[i]) > fabs(x[pivot]))
            pivot = i;
        if (a[i] % 7 < a[k] % 7)
            k = i;
    }
    printf("%zu %zu\n", pivot, k);
}

static void narrow_counters(int *a)
{
    unsigned char sum = 7, parity = 0;
    short count = 32760;
    for (short i = 0; i < N; i++) {
        sum += a[i], parity ^= a[i];
        if (a[i] % 2)
            count++;
    }
    printf("%d %d %d\n", sum, parity, count);
}

static void float_steps(int *a)
{
    double x = 0.1;
    for (int i = 0; i < N; i++, x += 0.7)
        a[i] = term(x);
}

static void add_to_input(int *bins, const int *a)
{
    for (int i = 0; i < N; i++)
        bins[a[i] & 63] = bins[a[i] & 63] / 2 + term(a[i]);
}

static void bins_are_the_input(int *a)
{
    add_to_input(a, a);
}

/* Which way frees the array depends on the sum so far. */
static void frees_in_order(int *a)
{
    double sum = 0;
    for (int i = 0; i < N; i++) {
        double own[a[i] % 5 + 1];
        own[0] = term(a[i]);
        double x = own[0];
        if (sum > 20 * x)
            continue;
        sum += x;
    }
    printf("%a\n", sum);
}

static void feeds_back(int *a)
{
    double sum = 0;
    for (int i = 0; i < N; i++)
        sum += term(a[i] + sum);
    printf("%a\n", sum);
}

int main(void)
{
    void (*volatile loops[])(int *) = {
        conditional_sum, nested_sum, compensated, compaction, float_bins, with_context, records,
        modular, ternaries, library_extremes, last_of_equals, by_index, narrow_counters,
        float_steps, bins_are_the_input, frees_in_order, feeds_back,
    };
    int a[N];
    for (int i = 0; i < 2 * sizeof loops / sizeof *loops; i++) {
        fill(a, N);
        a[0] = i;
        loops[i / 2](a);
        show("tails", a, sizeof a);
    }
}
