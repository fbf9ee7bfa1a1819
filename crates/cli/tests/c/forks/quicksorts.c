// forks: sort_globals sort_sizes sort_pairs sort_context sort_three_ways sort_looping sort_inline
// forks: sort_holes sort_conditional sort_classic sort_checked sort_integers
#include "common.h"
#include <assert.h>

enum { N = 301 };

static void swap(int *x, int *y)
{
    int t = *x;
    *x = *y;
    *y = t;
}

static int cells[N];

static int partition_globals(int low, int high)
{
    int pivot = cells[high], i = low - 1;
    for (int j = low; j <= high - 1; j++)
        if (cells[j] < pivot)
            swap(&cells[++i], &cells[j]);
    swap(&cells[i + 1], &cells[high]);
    return i + 1;
}

static void sort_globals(int low, int high)
{
    if (low < high) {
        int split = partition_globals(low, high);
        sort_globals(low, split - 1);
        sort_globals(split + 1, high);
    }
}

static size_t partition_sizes(int *a, size_t begin, size_t end)
{
    swap(&a[begin + (end - begin) / 2], &a[end - 1]);
    size_t store = begin;
    for (size_t i = begin; i + 1 < end; i++)
        if (a[i] < a[end - 1])
            swap(&a[i], &a[store++]);
    swap(&a[store], &a[end - 1]);
    return store;
}

static void sort_sizes(int *a, size_t begin, size_t end)
{
    if (end - begin <= 1)
        return;
    size_t split = partition_sizes(a, begin, end);
    sort_sizes(a, begin, split);
    sort_sizes(a, split + 1, end);
}

static int *partition_pairs(int *first, int *last)
{
    int *store = first;
    for (int *p = first + 1; p != last; ++p)
        if (*p < *first)
            swap(++store, p);
    swap(first, store);
    return store;
}

static void sort_pairs(int *first, int *last)
{
    if (last - first < 2)
        return;
    int *split = partition_pairs(first, last);
    sort_pairs(first, split);
    sort_pairs(split + 1, last);
}

struct job {
    int *keys;
    int lo, hi;
};

static int partition(int *a, int lo, int hi)
{
    int store = lo;
    for (int i = lo; i < hi; i++)
        if (a[i] < a[hi])
            swap(&a[i], &a[store++]);
    swap(&a[store], &a[hi]);
    return store;
}

static void sort_context(const struct job *job)
{
    if (job->lo >= job->hi)
        return;
    int split = partition(job->keys, job->lo, job->hi);
    struct job left = { job->keys, job->lo, split - 1 }, right = *job;
    right.lo = split + 1;
    sort_context(&left);
    sort_context(&right);
}

static void three_ways(int *a, int lo, int hi, int *below, int *above)
{
    int pivot = a[lo], i = lo + 1;
    *below = lo;
    *above = hi;
    while (i <= *above) {
        if (a[i] < pivot)
            swap(&a[(*below)++], &a[i++]);
        else if (a[i] > pivot)
            swap(&a[i], &a[(*above)--]);
        else
            i++;
    }
}

static void sort_three_ways(int *a, int lo, int hi)
{
    if (hi <= lo)
        return;
    int below, above;
    three_ways(a, lo, hi, &below, &above);
    sort_three_ways(a, lo, below - 1);
    sort_three_ways(a, above + 1, hi);
}

static void sort_looping(int *a, int lo, int hi)
{
    while (lo < hi) {
        int split = partition(a, lo, hi);
        if (split - lo < hi - split) {
            sort_looping(a, lo, split - 1);
            lo = split + 1;
        } else {
            sort_looping(a, split + 1, hi);
            hi = split - 1;
        }
    }
}

static void sort_inline(int *a, size_t n)
{
    while (n > 1) {
        size_t last = 0;
        for (size_t i = 1; i < n; i++)
            if (a[i] < a[0])
                swap(&a[++last], &a[i]);
        swap(&a[0], &a[last]);
        sort_inline(a, last);
        a += last + 1;
        n -= last + 1;
    }
}

static void sort_holes(int s[], int l, int r)
{
    if (l < r) {
        int i = l, j = r, x = s[l];
        while (i < j) {
            while (i < j && s[j] >= x)
                j--;
            if (i < j)
                s[i++] = s[j];
            while (i < j && s[i] < x)
                i++;
            if (i < j)
                s[j--] = s[i];
        }
        s[i] = x;
        sort_holes(s, l, i - 1);
        sort_holes(s, i + 1, r);
    }
}

static void sort_conditional(int *a, size_t lo, size_t hi)
{
    size_t split = partition_sizes(a, lo, hi + 1);
    if (split > lo + 1)
        sort_conditional(a, lo, split - 1);
    if (split + 1 < hi)
        sort_conditional(a, split + 1, hi);
}

static void sort_classic(int v[], int left, int right)
{
    int i, last;
    if (left >= right)
        return;
    swap(v + left, v + (left + right) / 2);
    last = left;
    for (i = left + 1; i <= right; i++)
        if (v[i] < v[left])
            swap(v + ++last, v + i);
    swap(v + left, v + last);
    sort_classic(v, left, last - 1);
    sort_classic(v, last + 1, right);
}

static void sort_checked(int *a, int n)
{
    assert(a != NULL && n >= 0);
    if (n < 2)
        return;
    int split = partition(a, 0, n - 1);
    assert(split < n);
    sort_checked(a, split);
    sort_checked(a + split + 1, n - split - 1);
}

static void sort_integers(uintptr_t address, int n)
{
    if (n < 2)
        return;
    int split = partition((int *)address, 0, n - 1);
    sort_integers(address, split);
    sort_integers(address + (uintptr_t)(split + 1) * sizeof(int), n - split - 1);
}

#define TRY(call) (fill(a, N), call, show(#call, a, sizeof a))

int main(void)
{
    int a[N];
    fill(cells, N);
    sort_globals(0, N - 1);
    show("globals", cells, sizeof cells);
    TRY(sort_sizes(a, 0, N));
    TRY(sort_pairs(a, a + N));
    TRY(sort_context(&(struct job){ a, 0, N - 1 }));
    TRY(sort_three_ways(a, 0, N - 1));
    TRY(sort_looping(a, 0, N - 1));
    TRY(sort_inline(a, N));
    TRY(sort_holes(a, 0, N - 1));
    TRY(sort_conditional(a, 0, N - 1));
    TRY(sort_classic(a, 0, N - 1));
    TRY(sort_checked(a, N));
    TRY(sort_integers((uintptr_t)a, N));
}
