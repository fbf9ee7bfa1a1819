// never forks: reads_next running_sum prefix_maximum finds_first shrinking_bound scatters
// never forks: carried_buffer partial_follower divides_at_records
// never forks: reads_its_counts float_bins undone_maximum shrinking_queue skipped_declaration
/* Each of these gives another result if its iterations change places. */
#include "common.h"

enum { N = 64 };

static void reads_next(int *a)
{
    for (int i = 0; i < N - 1; i++)
        a[i] = a[i + 1] * 2 % 1009;
}

static void inner_overwrites(int *a)
{
    for (int i = 0; i < 8; i++) {
        int own = a[i];
        for (int j = 0; j < 8; j++)
            a[j] = (a[j] + own) % 1009;
    }
}

static void summation_outside(int *a)
{
    float c[4][4] = { 0 };
    for (int k = 0; k < 4; k++)
        for (int i = 0; i < 4; i++)
            for (int j = 0; j < 4; j++)
                c[i][j] += a[i * 4 + k] * 1e3f / (a[16 + k * 4 + j] + 1);
    memcpy(a, c, sizeof c);
}

static void running_sum(int *a)
{
    int sum = 0;
    for (int i = 0; i < N; i++)
        a[i] = sum += a[i];
}

static void prefix_maximum(int *a)
{
    int most = 0;
    for (int i = 0; i < N; i++)
        if (a[i] > most)
            most = a[i], a[i] = 0;
}

/* The last of equal values wins, and the count depends on the order. */
static void records(int *a)
{
    int most = 0, where = 0, count = 0;
    for (int i = 0; i < N; i++)
        if (a[i] % 5 >= most)
            most = a[i] % 5, where = i;
    for (int i = 0, best = 0; i < N; i++)
        if (a[i] > best)
            best = a[i], count++;
    a[0] = where, a[1] = count;
}

static void finds_first(int *a)
{
    for (int i = 0; i < N; i++) {
        if (a[i] % 20 == 0)
            break;
        a[i] = -1;
    }
}

static void shrinking_bound(int *a)
{
    a[5] = 40;
    for (int i = 0; i < a[5]; i++)
        a[i] = i + 3;
}

static void scatters(int *a)
{
    static int counts[8];
    for (int i = 0; i < N; i++)
        counts[a[i] % 8] = counts[a[i] % 8] / 2 + a[i];
    memcpy(a, counts, sizeof counts);
}

static void carried_buffer(int *a)
{
    int window[2] = { 0, 0 };
    for (int i = 0; i < N; i++) {
        window[a[i] % 2] = a[i];
        a[i] = window[0] + window[1];
    }
}

/* The narrow counter wraps around before it meets the bound; the other index goes below zero. */
static void mixed_widths(int *a)
{
    long rounds = 0;
    for (unsigned char i = 250; i != 10; i++)
        a[i % N] += i;
    for (unsigned i = -5u; i < 4000000000u + 294967295u; i++)
        rounds += i;
    for (signed char i = -3; i < 3u; i++)
        rounds++;
    for (long i = 1; i < 20; i++)
        a[i] += a[(unsigned)i + -1u];
    a[0] = rounds;
}

static void mixed_operations(int *a)
{
    unsigned x = 1, y = 2;
    for (int i = 0; i < N; i++) {
        x = a[i] % 2 ? x + a[i] : x * 3;
        y = a[i] - y;
    }
    a[0] = x, a[1] = y;
}

/* Only one of the two tests sets the place. */
static void partial_follower(int *a)
{
    int x[N] = { [3] = 50, [40] = 20 }, y[N] = { [50] = 90 }, most = 0, where = -1;
    for (int i = 0; i < N; i++) {
        int first = x[i], second = y[i];
        if (first > most)
            most = first, where = i;
        if (second > most)
            most = second;
    }
    a[0] = most, a[1] = where;
}

/* The divisor is zero wherever the value is not a record. */
static void divides_at_records(int *a)
{
    int x[N] = { 50, [40] = 20 }, divisors[N] = { 5 }, most = 0, quotient = -1;
    for (int i = 0; i < N; i++) {
        int value = x[i];
        if (value > most)
            most = value, quotient = 1000 / divisors[i];
    }
    a[0] = most, a[1] = quotient;
}

static void keeps_allocas(int *a)
{
    int *rows[N];
    for (int i = 0; i < N; i++) {
        int *row = __builtin_alloca(64);
        for (int j = 0; j < 16; j++)
            row[j] = a[i] + j;
        rows[i] = row;
    }
    for (int i = 1; i < N; i++)
        a[i] = (a[i - 1] + rows[i][5]) % 1009;
}

/* Now and then an iteration reads a cell of the buffer that an earlier one wrote. */
static void stale_scratch(int *a)
{
    int buffer[8] = { 0 };
    for (int i = 0; i < N; i++) {
        for (int j = 0; j < 1 + i % 8; j++)
            buffer[j] = a[i] + j;
        a[i] = buffer[0] + buffer[6];
    }
}

static void reads_its_counts(int *a)
{
    int counts[8] = { 0 };
    for (int i = 0; i < N; i++)
        a[i] = counts[a[i] & 7]++;
}

static void float_bins(int *a)
{
    float bins[4] = { 0 };
    for (int i = 0; i < N; i++)
        bins[a[i] & 3] += 1e3f / (a[i] + 1);
    memcpy(a, bins, sizeof bins);
}

/* The maximum is sometimes taken back, and its place is not. */
static void undone_maximum(int *a)
{
    int most = 0, where = -1;
    for (int i = 0; i < N; i++) {
        int value = a[i] % 100 + i / 40 * 100, before = most;
        if (value > most)
            most = value, where = i;
        if (i >= 40)
            most = before;
    }
    a[0] = most, a[1] = where;
}

static struct { int length, other; } queue;

static void shrinking_queue(int *a)
{
    queue.length = N;
    for (int i = 0; i < queue.length; i++) {
        a[i] = i;
        if (i % 3 == 0)
            queue.length--;
    }
}

static void skipped_declaration(int *a)
{
    int i = 0;
top:
    if (i < N)
        goto body;
    return;
    int pair[2];
body:
    a[i] = i ? pair[i & 1] : 0;
    pair[(i + 1) & 1] = i * 7;
    i++;
    goto top;
}

static int stir(int x)
{
    for (int round = 0; round < 3; round++)
        x = (x * 5 + round) % 1009;
    return x;
}

/* The entries are all different until the loop changes them. */
static void rewrites_indices(int *a)
{
    int index[N];
    for (int i = 0; i < N; i++)
        index[i] = i;
    for (int i = 0; i < N; i++) {
        if (index[i] >= 20)
            index[i] = 0;
        a[index[i]] = stir(i);
    }
}

static void keeps_scratch_address(int *a)
{
    int scratch[4], *places[N];
    for (int i = 0; i < N; i++) {
        for (int j = 0; j < 4; j++)
            scratch[j] = a[i] + j;
        a[i] = scratch[i & 3];
        places[i] = &scratch[i & 3];
    }
    a[0] = places[5] == &scratch[1];
}

static int shared;

static int peek(int x)
{
    for (int i = 0; i < 3; i++)
        x += shared % 7;
    return x;
}

static void global_accumulator(int *a)
{
    for (int i = 0; i < N; i++) {
        shared += a[i];
        a[i] = peek(a[i]);
    }
}

int main(void)
{
    void (*volatile loops[])(int *) = {
        reads_next, inner_overwrites, summation_outside, running_sum, prefix_maximum, records,
        finds_first, shrinking_bound, scatters, carried_buffer, mixed_widths, mixed_operations,
        global_accumulator, partial_follower, divides_at_records, keeps_allocas, stale_scratch,
        reads_its_counts, float_bins, undone_maximum, shrinking_queue, skipped_declaration,
        rewrites_indices, keeps_scratch_address,
    };
    int a[N];
    for (int i = 0; i < sizeof loops / sizeof *loops; i++) {
        fill(a, N);
        loops[i](a);
        show("trap", a, sizeof a);
    }
}
