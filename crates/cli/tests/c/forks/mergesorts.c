// forks: sort_globals sort_sizes sort_pairs sort_context sort_swapping sort_copies sort_returning
// forks: sort_slice sort_counting sort_generic sort_unsigned
#include "common.h"

enum { N = 301 };

static int cells[N], spare[N];

static void merge_globals(int low, int mid, int high)
{
    int l1, l2, i;
    for (l1 = low, l2 = mid + 1, i = low; l1 <= mid && l2 <= high; i++) {
        if (cells[l1] <= cells[l2])
            spare[i] = cells[l1++];
        else
            spare[i] = cells[l2++];
    }
    while (l1 <= mid)
        spare[i++] = cells[l1++];
    while (l2 <= high)
        spare[i++] = cells[l2++];
    for (i = low; i <= high; i++)
        cells[i] = spare[i];
}

static void sort_globals(int low, int high)
{
    if (low < high) {
        int mid = (low + high) / 2;
        sort_globals(low, mid);
        sort_globals(mid + 1, high);
        merge_globals(low, mid, high);
    }
}

static void sort_sizes(int *a, int *tmp, size_t begin, size_t end)
{
    if (end - begin < 2)
        return;
    size_t mid = (begin + end) >> 1;
    sort_sizes(a, tmp, begin, mid);
    sort_sizes(a, tmp, mid, end);
    size_t i = begin, j = mid, k = begin;
    while (i < mid && j < end)
        tmp[k++] = a[j] < a[i] ? a[j++] : a[i++];
    memcpy(tmp + k, a + i, (mid - i) * sizeof *a);
    memcpy(tmp + k + (mid - i), a + j, (end - j) * sizeof *a);
    memcpy(a + begin, tmp + begin, (end - begin) * sizeof *a);
}

static void merge_pairs(int *first, int *middle, int *last, int *out)
{
    int *left = first, *right = middle, *to = out;
    while (left != middle && right != last)
        *to++ = *right < *left ? *right++ : *left++;
    while (left != middle)
        *to++ = *left++;
    while (right != last)
        *to++ = *right++;
    while (first != last)
        *first++ = *out++;
}

static void sort_pairs(int *first, int *last, int *buffer)
{
    if (last - first <= 1)
        return;
    int *middle = first + (last - first) / 2;
    sort_pairs(first, middle, buffer);
    sort_pairs(middle, last, buffer + (middle - first));
    merge_pairs(first, middle, last, buffer);
}

struct sorter {
    int *keys, *aux;
    int cutoff;
};

static void sort_context(const struct sorter *s, int lo, int hi)
{
    if (hi - lo < s->cutoff) {
        for (int i = lo + 1; i <= hi; i++) {
            int key = s->keys[i], j = i - 1;
            for (; j >= lo && s->keys[j] > key; j--)
                s->keys[j + 1] = s->keys[j];
            s->keys[j + 1] = key;
        }
        return;
    }
    int mid = lo + (hi - lo) / 2;
    sort_context(s, lo, mid);
    sort_context(s, mid + 1, hi);
    for (int k = lo; k <= hi; k++)
        s->aux[k] = s->keys[k];
    for (int k = lo, i = lo, j = mid + 1; k <= hi; k++) {
        if (i > mid)
            s->keys[k] = s->aux[j++];
        else if (j > hi)
            s->keys[k] = s->aux[i++];
        else if (s->aux[j] < s->aux[i])
            s->keys[k] = s->aux[j++];
        else
            s->keys[k] = s->aux[i++];
    }
}

/* The two arrays change places at every level. */
static void sort_swapping(int from[], int begin, int end, int to[])
{
    if (end - begin <= 1)
        return;
    int middle = (end + begin) / 2;
    sort_swapping(to, begin, middle, from);
    sort_swapping(to, middle, end, from);
    for (int k = begin, i = begin, j = middle; k < end; k++) {
        if (i < middle && (j >= end || from[i] <= from[j]))
            to[k] = from[i++];
        else
            to[k] = from[j++];
    }
}

static void merge_into(int *out, const int *a, int a_count, const int *b, int b_count)
{
    int i = 0, j = 0;
    while (i < a_count && j < b_count)
        *out++ = a[i] <= b[j] ? a[i++] : b[j++];
    while (i < a_count)
        *out++ = a[i++];
    while (j < b_count)
        *out++ = b[j++];
}

static void sort_copies(int *a, int n)
{
    if (n < 2)
        return;
    int mid = n / 2, left[mid], right[n - mid];
    for (int i = 0; i < mid; i++)
        left[i] = a[i];
    sort_copies(left, mid);
    for (int i = mid; i < n; i++)
        right[i - mid] = a[i];
    sort_copies(right, n - mid);
    merge_into(a, left, mid, right, n - mid);
}

static int *sort_returning(const int *a, int n)
{
    int *sorted = malloc(n * sizeof *sorted);
    if (n == 1) {
        sorted[0] = a[0];
        return sorted;
    }
    int *left = sort_returning(a, n / 2);
    int *right = sort_returning(a + n / 2, n - n / 2);
    merge_into(sorted, left, n / 2, right, n - n / 2);
    free(left);
    free(right);
    return sorted;
}

typedef struct {
    int *data, *scratch;
    long length;
} Slice;

static void sort_slice(Slice s)
{
    if (s.length < 2)
        return;
    long half = s.length / 2;
    sort_slice((Slice){ s.data, s.scratch, half });
    sort_slice((Slice){ s.data + half, s.scratch + half, s.length - half });
    memcpy(s.scratch, s.data, s.length * sizeof(int));
    merge_into(s.data, s.scratch, half, s.scratch + half, s.length - half);
}

static long comparisons;

static long sort_counting(int *a, int n)
{
    if (n < 2)
        return 0;
    int m = n / 2;
    long inversions = sort_counting(a, m);
    inversions += sort_counting(a + m, n - m);
    int x[n];
    for (int i = 0, j = m, k = 0; k < n; k++) {
        comparisons++;
        if (j == n || (i != m && a[i] <= a[j])) {
            x[k] = a[i++];
        } else {
            inversions += m - i;
            x[k] = a[j++];
        }
    }
    for (int i = 0; i < n; i++)
        a[i] = x[i];
    return inversions;
}

static int descending(const void *a, const void *b)
{
    return *(const int *)b - *(const int *)a;
}

static void sort_generic(void *base, size_t count, size_t size, int (*compare)(const void *, const void *))
{
    if (count < 2)
        return;
    char *bytes = base, *merged = malloc(count * size);
    size_t half = count / 2, i = 0, j = half, k = 0;
    sort_generic(bytes, half, size, compare);
    sort_generic(bytes + half * size, count - half, size, compare);
    while (i < half && j < count) {
        size_t from = compare(bytes + i * size, bytes + j * size) <= 0 ? i++ : j++;
        memcpy(merged + k++ * size, bytes + from * size, size);
    }
    while (i < half)
        memcpy(merged + k++ * size, bytes + i++ * size, size);
    memcpy(bytes, merged, k * size);
    free(merged);
}

static int *shared_keys;

static void sort_unsigned(unsigned lo, unsigned hi)
{
    if (lo >= hi)
        return;
    unsigned mid = (lo + hi) / 2;
    sort_unsigned(lo, mid);
    sort_unsigned(mid + 1, hi);
    int *copy = malloc((hi - lo + 1) * sizeof *copy);
    merge_into(copy, shared_keys + lo, mid - lo + 1, shared_keys + mid + 1, hi - mid);
    for (unsigned i = lo; i <= hi; i++)
        shared_keys[i] = copy[i - lo];
    free(copy);
}

#define TRY(call) (fill(a, N), memcpy(b, a, sizeof a), call, show(#call, a, sizeof a))

int main(void)
{
    int a[N], b[N];
    struct sorter sorter = { a, b, 4 };
    fill(cells, N);
    sort_globals(0, N - 1);
    show("globals", cells, sizeof cells);
    TRY(sort_sizes(a, b, 0, N));
    TRY(sort_pairs(a, a + N, b));
    TRY(sort_context(&sorter, 0, N - 1));
    TRY(sort_swapping(b, 0, N, a));
    TRY(sort_copies(a, N));
    TRY(memcpy(a, sort_returning(b, N), sizeof a));
    TRY(sort_slice((Slice){ a, b, N }));
    TRY(printf("%ld inversions\n", sort_counting(a, N)));
    printf("%ld comparisons\n", comparisons);
    TRY(sort_generic(a, N, sizeof *a, descending));
    shared_keys = a;
    TRY(sort_unsigned(0, N - 1));
}
