// forks: first_match through_null endless_later garbage_index uncounted do_while middle_test
// forks: sentinel stores_before_break prints_before_return found_flag first_few fatal_later
// forks: counts_until two_bounds squares stuck_later
// never forks: makes_its_own_end
/* Loops that end early. What lies beyond the end would fault, never finish or do damage. */
#include "common.h"

enum { N = 200 };

static unsigned stir(unsigned x)
{
    for (int round = 0; round < 6; round++)
        x = (x ^ x >> 7) * 2654435761u + round;
    return x >> 8;
}

static long first_match(int *a)
{
    for (size_t i = 0; i < N; i++)
        if (a[i] == a[150])
            return i;
    return -1;
}

static long through_null(int *a)
{
    int *places[N] = { 0 };
    for (int i = 0; i <= 90; i++)
        places[i] = a + i;
    for (int i = 0; i < N; i++)
        if (stir(*places[i]) == stir(a[90]))
            return i;
    return -1;
}

/* From zero, the sequence never reaches one. */
static long endless_later(int *a)
{
    long total = 0;
    for (int i = 0; i < N; i++)
        a[i] = i <= 70 ? a[i] + 1 : 0;
    a[70] = 77031;
    for (int i = 0; i < N; i++) {
        int steps = 0;
        for (unsigned long x = a[i]; x != 1; steps++)
            x = x % 2 ? 3 * x + 1 : x / 2;
        if (steps > 300)
            break;
        total += steps;
    }
    return total;
}

/* The inner loop has a bound, but no step to get there. */
static long stuck_later(int *a)
{
    int step = a[0] / 1000, limit = a[1] + 1;
    for (int i = 0; i < N; i++) {
        unsigned x = stir(i);
        if (i > 40)
            for (int j = 0; j < limit; j += step)
                x = x * 3 + j;
        if (x == stir(40))
            return i;
    }
    return -1;
}

static long garbage_index(int *a)
{
    for (int i = 0; i < N; i++)
        a[i] = i <= 60 ? i : 8 + i % 40;
    for (int i = 0; i < N; i++) {
        long marks[8] = { 0 };
        marks[i <= 60 ? a[i] % 8 : a[i]] = stir(i);
        if (marks[4] == stir(60))
            return i;
    }
    return -1;
}

static long uncounted(int *a)
{
    unsigned nonce = a[0];
    while (stir(nonce) % 500 != 0)
        nonce++;
    return nonce;
}

static long do_while(int *a)
{
    int *p = a, *end = a + N;
    do
        *p = *p * 3 + 1;
    while (++p != end);
    return p - a;
}

static long middle_test(int *a)
{
    long sum = 0;
    for (int i = 0;; i++) {
        sum += a[i];
        if (i >= N - 2)
            break;
        a[i] = -a[i];
    }
    return sum;
}

static long sentinel(int *a)
{
    static int out[N];
    int i;
    a[120] = -1;
    for (i = 0; a[i] >= 0; i++)
        for (int j = 0; j < 5; j++)
            out[i] += stir(a[i] + j) % 100;
    memcpy(a, out, sizeof out);
    return i;
}

static long stores_before_break(int *a)
{
    static unsigned out[N];
    unsigned wanted = stir(a[130]);
    int i;
    for (i = 0; i < N; i++) {
        out[i] = stir(a[i]);
        if (out[i] == wanted)
            break;
    }
    memcpy(a, out, sizeof out);
    return i;
}

static long prints_before_return(int *a)
{
    for (int i = 0; i < N; i++) {
        unsigned x = stir(a[i]);
        if (x % 9 == 0)
            printf("%d ", i);
        if (x == stir(a[110]))
            return i;
    }
    return -1;
}

static long found_flag(int *a)
{
    int found = 0, i;
    for (i = 0; i < N && !found; i++)
        if (stir(a[i]) == stir(a[77]))
            found = 1;
    return i;
}

static long first_few(int *a)
{
    int chosen[20], count = 0, i;
    for (i = 0; i < N; i++)
        if (stir(a[i]) % 4 == 0) {
            printf("%d ", i);
            chosen[count++] = i;
            if (count == 20)
                break;
        }
    memcpy(a, chosen, sizeof chosen);
    return i;
}

static unsigned checked(int x)
{
    if (x < 0) {
        puts("negative");
        exit(1);
    }
    return stir(x);
}

static long fatal_later(int *a)
{
    a[101] = -1;
    for (int i = 0; i < N; i++)
        if (checked(a[i]) == stir(a[100]))
            return i;
    return -1;
}

static long counts_until(int *a)
{
    int odd = 0, most = 0, where = -1, last = -1;
    double sum = 0;
    for (int i = 0; i < N; i++) {
        int x = stir(a[i]);
        odd += x & 1;
        if (x > most)
            most = x, where = i;
        if (x == stir(a[140]))
            break;
        if (x % 7 == 0)
            last = i;
        sum += 1.0 / (x + 1);
    }
    printf("%d %d %d %a\n", odd, where, last, sum);
    return most;
}

static long two_bounds(int *a)
{
    int i, limit = a[0] % 50 + 100;
    for (i = 1; i < N && i < limit; i++)
        a[i]++;
    return i;
}

static long squares(int *a)
{
    int i, limit = 20000 + a[0];
    for (i = 0; i * i < limit; i++)
        a[i] = stir(a[i]);
    return i;
}

static long makes_its_own_end(int *a)
{
    int i;
    for (i = 0; a[i] >= 0; i++)
        a[i + 1] = i < 50 ? stir(i) : -1;
    return i;
}

int main(void)
{
    long (*volatile loops[])(int *) = {
        first_match, through_null, endless_later, garbage_index, uncounted, do_while, middle_test,
        sentinel, stores_before_break, prints_before_return, found_flag, first_few, fatal_later,
        counts_until, two_bounds, squares, stuck_later, makes_its_own_end,
    };
    int a[N];
    for (int i = 0; i < sizeof loops / sizeof *loops; i++) {
        fill(a, N);
        printf("%ld\n", loops[i](a));
        show("exits", a, sizeof a);
    }
}
