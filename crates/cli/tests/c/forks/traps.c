// never forks: one_too_far shared_scratch running_total peeks found_first through_list
// guard fails: wraps context_moves aliased_result pairs_askew
/* Each of these gives another result if its calls change places. */
#include "common.h"

enum { N = 64 };

static void one_too_far(int *a, int lo, int hi)
{
    if (hi - lo < 4) {
        for (int i = lo; i <= hi; i++)
            a[i] = a[i] * 3 % 1009 + i - lo;
        return;
    }
    one_too_far(a, lo, (lo + hi) / 2);
    one_too_far(a, (lo + hi) / 2, hi);
}

static int scratch[N];

static void shared_scratch(int *a, int n)
{
    if (n < 2)
        return;
    shared_scratch(a, n / 2);
    shared_scratch(a + n / 2, n - n / 2);
    for (int i = 0; i < n; i++) {
        a[i] = (a[i] + scratch[i]) % 1009;
        scratch[i] = a[i];
    }
}

static double total;

static void running_total(const int *a, int n)
{
    if (n == 1) {
        total += 1e9 / (a[0] + 3);
        return;
    }
    running_total(a, n / 2);
    running_total(a + n / 2, n - n / 2);
}

static int serial_number;

/* It counts, but it also looks at the count. */
static void peeks(int *a, int n)
{
    serial_number++;
    if (n == 1) {
        a[0] = serial_number;
        return;
    }
    peeks(a, n / 2);
    peeks(a + n / 2, n - n / 2);
}

static int found_first(int *a, int n)
{
    if (n == 1)
        return ++a[0] % 50 == 0;
    return found_first(a, n / 2) || found_first(a + n / 2, n - n / 2);
}

static void through_list(int **cells, int n)
{
    if (n == 1) {
        **cells = **cells * 2 % 1009 + (int)(cells[0] - cells[1]);
        return;
    }
    through_list(cells, n / 2);
    through_list(cells + n / 2, n - n / 2);
}

static void wraps(int *a, unsigned lo, unsigned hi, unsigned offset)
{
    if (hi - lo < 4) {
        for (unsigned i = lo; i < hi; i++)
            a[i] = (a[i] + a[i + offset]) % 1009;
        return;
    }
    wraps(a, lo, (lo + hi) / 2, offset);
    wraps(a, (lo + hi) / 2, hi, offset);
}

struct context {
    int shift;
    int cells[N];
};

/* The array can reach the context, and then moves the regions of later calls. */
static void context_moves(const struct context *context, int *a, int lo, int hi)
{
    if (hi - lo == 1) {
        a[lo + context->shift] = (a[lo + context->shift] + 1) % 2;
        return;
    }
    context_moves(context, a, lo, (lo + hi) / 2);
    context_moves(context, a, (lo + hi) / 2, hi);
}

static void aliased_result(const int *a, int n, int *first, int *second)
{
    if (n == 1) {
        *first = *second = *a;
        return;
    }
    aliased_result(a, n / 2, first, first);
    aliased_result(a + n / 2, n - n / 2, second, second);
}

/* The ends are not a whole number of elements apart, so the last element sticks out. */
static void bump(long *begin, long *end)
{
    for (long *p = begin; p < end; p++) {
        long value;
        memcpy(&value, p, sizeof value);
        value = ~value >> 3;
        memcpy(p, &value, sizeof value);
    }
}

static void pairs_askew(char *bytes, int split, int end)
{
    bump((long *)bytes, (long *)(bytes + split));
    bump((long *)(bytes + split), (long *)(bytes + end));
}

#define TRY(call) (fill(a, N), call, show(#call, a, sizeof a))

int main(void)
{
    _Alignas(8) int a[N], *cells[N + 1], result;
    TRY(one_too_far(a, 0, N - 1));
    TRY(shared_scratch(a, N));
    TRY(running_total(a, N));
    printf("%a\n", total);
    TRY(peeks(a, N));
    TRY(found_first(a, N));
    for (int i = 0; i <= N; i++)
        cells[i] = &a[i * i % 7];
    TRY(through_list(cells, N));
    TRY(wraps(a, 1, N, -1u));
    struct context context = { 0 };
    context_moves(&context, (int *)&context, 0, N - 1);
    show("context", &context, sizeof context);
    TRY(aliased_result(a, N, &result, &result));
    printf("%d\n", result);
    void (*volatile call)(char *, int, int) = pairs_askew;
    TRY(call((char *)a, 100, 200));
}
