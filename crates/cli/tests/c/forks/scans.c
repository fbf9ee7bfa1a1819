/* Recursions whose accesses only the data keeps in their own parts, in several styles. */
// forks: by_pointers by_indices inlined in_global looping in_context by_keys with_callback
// forks: merge_halves merge_ranges sort_halves
// never rolls back: by_pointers by_indices inlined in_global looping in_context by_keys
// never rolls back: with_callback merge_halves merge_ranges sort_halves
#include <stdio.h>
#include <stdlib.h>

enum { COUNT = 500 };

static int *split_range(int *first, int *last)
{
    int pivot = first[(last - first) / 2];
    for (int *up = first, *down = last;;) {
        while (*up < pivot) up++;
        while (*down > pivot) down--;
        if (up >= down) return down;
        int t = *up;
        *up++ = *down;
        *down-- = t;
    }
}

static void by_pointers(int *first, int *last)
{
    if (first >= last) return;
    int *split = split_range(first, last);
    by_pointers(first, split);
    by_pointers(split + 1, last);
}

static void swap(int *a, int *b)
{
    int t = *a;
    *a = *b;
    *b = t;
}

static size_t split_indices(int a[], size_t lo, size_t hi)
{
    int pivot = a[lo + (hi - lo) / 2];
    size_t i = lo - 1, j = hi + 1;
    while (1) {
        do i++; while (a[i] < pivot);
        do j--; while (a[j] > pivot);
        if (i >= j) return j;
        swap(&a[i], &a[j]);
    }
}

static void by_indices(int a[], size_t lo, size_t hi)
{
    if (lo < hi) {
        size_t p = split_indices(a, lo, hi);
        by_indices(a, lo, p);
        by_indices(a, p + 1, hi);
    }
}

static long comparisons;

static void inlined(int *a, int n)
{
    if (n < 2) return;
    int pivot = a[n / 2], i, j;
    for (i = 0, j = n - 1;; i++, j--) {
        while (a[i] < pivot) i++, comparisons++;
        while (a[j] > pivot) j--, comparisons++;
        if (i >= j) break;
        swap(a + i, a + j);
    }
    inlined(a, i);
    inlined(a + i, n - i);
}

static double cells[COUNT];

static void in_global(int left, int right)
{
    int i = left, j = right;
    double pivot = cells[(left + right) / 2];
    while (i <= j) {
        while (cells[i] < pivot) i++;
        while (cells[j] > pivot) j--;
        if (i <= j) {
            double t = cells[i];
            cells[i++] = cells[j];
            cells[j--] = t;
        }
    }
    if (left < j) in_global(left, j);
    if (i < right) in_global(i, right);
}

static void looping(int *first, int *last)
{
    while (first < last) {
        int *split = split_range(first, last);
        if (split - first < last - split) {
            looping(first, split);
            first = split + 1;
        } else {
            looping(split + 1, last);
            last = split;
        }
    }
}

typedef struct { long id; int key; } Record;
typedef struct { Record *records; int reported; } Table;

static void in_context(const Table *table, int lo, int hi)
{
    if (hi - lo > table->reported) printf("%d..%d\n", lo, hi);
    if (lo >= hi) return;
    int pivot = table->records[(lo + hi) / 2].key, i = lo - 1, j = hi + 1;
    for (;;) {
        while (table->records[++i].key < pivot) {}
        while (table->records[--j].key > pivot) {}
        if (i >= j) break;
        Record t = table->records[i];
        table->records[i] = table->records[j];
        table->records[j] = t;
    }
    in_context(table, lo, j);
    in_context(table, j + 1, hi);
}

static void by_keys(int *order, const int *keys, int lo, int hi)
{
    if (lo >= hi) return;
    int pivot = keys[order[(lo + hi) / 2]], i = lo - 1, j = hi + 1;
    for (;;) {
        do i++; while (keys[order[i]] < pivot);
        do j--; while (keys[order[j]] > pivot);
        if (i >= j) break;
        swap(order + i, order + j);
    }
    by_keys(order, keys, lo, j);
    by_keys(order, keys, j + 1, hi);
}

static int descending(const int *a, const int *b) { return (*a < *b) - (*a > *b); }

static void with_callback(int *a, int lo, int hi, int (*compare)(const int *, const int *))
{
    if (lo >= hi) return;
    int pivot = a[(lo + hi) / 2], i = lo - 1, j = hi + 1;
    for (;;) {
        do i++; while (compare(&a[i], &pivot) < 0);
        do j--; while (compare(&a[j], &pivot) > 0);
        if (i >= j) break;
        swap(a + i, a + j);
    }
    with_callback(a, lo, j, compare);
    with_callback(a, j + 1, hi, compare);
}

static int first_not_below(const int *a, int lo, int hi, int key)
{
    while (lo != hi) {
        int mid = (lo + hi) / 2;
        if (a[mid] < key) lo = mid + 1; else hi = mid;
    }
    return lo;
}

static void merge_halves(const int *from, int lo1, int hi1, int lo2, int hi2, int *to, int at)
{
    if (hi1 - lo1 < hi2 - lo2) {
        merge_halves(from, lo2, hi2, lo1, hi1, to, at);
    } else if (lo1 != hi1) {
        int mid1 = (lo1 + hi1) / 2, mid2 = first_not_below(from, lo2, hi2, from[mid1]);
        int place = at + (mid1 - lo1) + (mid2 - lo2);
        to[place] = from[mid1];
        merge_halves(from, lo1, mid1, lo2, mid2, to, at);
        merge_halves(from, mid1 + 1, hi1, mid2, hi2, to, place + 1);
    }
}

static void merge_short(int *a, int *a_end, int *b, int *b_end, int *to)
{
    while (a < a_end && b < b_end) *to++ = *a <= *b ? *a++ : *b++;
    while (a < a_end) *to++ = *a++;
    while (b < b_end) *to++ = *b++;
}

static void merge_ranges(int *a, int *a_end, int *b, int *b_end, int *to)
{
    if (a_end - a < b_end - b) {
        int *first = a, *end = a_end;
        a = b, a_end = b_end;
        b = first, b_end = end;
    }
    if (a_end - a < 6) {
        merge_short(a, a_end, b, b_end, to);
        return;
    }
    int *middle = a + (a_end - a) / 2, *split = b + first_not_below(b, 0, b_end - b, *middle);
    merge_ranges(a, middle, b, split, to);
    merge_ranges(middle, a_end, split, b_end, to + (middle - a) + (split - b));
}

static void sort_halves(int *a, int *spare, long n)
{
    if (n < 2) return;
    sort_halves(a, spare, n / 2);
    sort_halves(a + n / 2, spare + n / 2, n - n / 2);
    merge_ranges(a, a + n / 2, a + n / 2, a + n, spare);
    for (long i = 0; i < n; i++) a[i] = spare[i];
}

static int *fill(int *a)
{
    for (int i = 0; i < COUNT; i++) a[i] = rand() % 5000;
    return a;
}

static void show(const int *a)
{
    unsigned hash = 0;
    for (int i = 0; i < COUNT; i++) hash = hash * 31 + a[i];
    printf("%u\n", hash);
}

int main(void)
{
    int *a = malloc(COUNT * sizeof *a), b[COUNT];
    Table table = { malloc(COUNT * sizeof(Record)), 60 };
    by_pointers(fill(a), a + COUNT - 1), show(a);
    by_indices(fill(b), 0, COUNT - 1), show(b);
    inlined(fill(a), COUNT), show(a);
    looping(fill(a), a + COUNT - 1), show(a);
    with_callback(fill(a), 0, COUNT - 1, descending), show(a);
    for (int i = 0; i < COUNT; i++) {
        cells[i] = rand() % 999;
        table.records[i] = (Record){ i, rand() % 999 };
        b[i] = i;
    }
    by_keys(b, fill(a), 0, COUNT - 1), show(b);
    in_global(0, COUNT - 1);
    in_context(&table, 0, COUNT - 1);
    for (int i = 0; i < COUNT; i++) b[i] = cells[i] + table.records[i].id;
    show(b);
    inlined(fill(a), 300), inlined(a + 300, COUNT - 300);
    merge_halves(a, 0, 300, 300, COUNT, b, 0), show(b);
    sort_halves(fill(a), b, COUNT), show(a);
    printf("%ld\n", comparisons);
}
