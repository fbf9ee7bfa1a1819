/* An earlier call changes what a later one is given. */
#include <stdio.h>
#include <string.h>

struct row { long cells[8]; };

static void fill(struct row *row, int step)
{
    for (int i = 0; i < 8; i++)
        row->cells[i] = i * step;
}

static long total(struct row row)
{
    long sum = 0;
    for (int i = 0; i < 8; i++)
        sum += row.cells[i];
    return sum;
}

long fill_then_total(struct row *filled, struct row *copied)
{
    fill(filled, 3);
    return total(*copied);
}

static int **choice;

static void scale(int *a, int n, int offset)
{
    for (int i = 0; i < n; i++)
        a[i] = a[i] * 3 + offset;
}

static void choose(int *a, int n)
{
    for (int i = 0; i < n; i++)
        a[i] = 0;
    *choice = a;
}

static void redirected(void)
{
    int a[100] = { 0 }, b[100] = { 0 }, *chosen = a;
    choice = &chosen;
    choose(b, 100);
    scale(chosen, 100, 1);
    scale(b, 100, 2);
    printf("%d %d\n", a[5], b[5]);
}

static void mark(char *text, int n)
{
    for (int i = 0; i < n; i++)
        text[i] = i == 20 ? 'x' : 'y';
}

static long find(char *text, size_t limit)
{
    long sum = 0;
    for (int i = 0; i < 2; i++)
        sum += (char *)memchr(text + i, 'x', limit) - text;
    return sum;
}

long mark_then_find(char *marked, char *searched, size_t limit)
{
    mark(marked, 50);
    return find(searched, limit);
}

static int epoch;

static long weigh(int n)
{
    long sum = 0;
    for (int i = 0; i < n; i++)
        sum += epoch * i;
    return sum;
}

static void counts_between(void)
{
    long before = weigh(100);
    epoch++;
    long after = weigh(100);
    printf("%ld %ld\n", before, after);
}

int main(void)
{
    counts_between();
    static char text[100] = { [60] = 'x' };
    printf("%ld\n", mark_then_find(text, text, -1));
    static struct row first, second;
    printf("%ld\n", fill_then_total(&second, &first));
    printf("%ld\n", fill_then_total(&first, &first));
    redirected();
}
