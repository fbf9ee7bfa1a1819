// forks: sum extremes extremes_by_value statistics build total weighted subsets hanoi area both
/* Every way for a result to come back, and for code to stand between the calls. */
#include "common.h"
#include <math.h>

enum { N = 200 };

static double sum(const int *a, int n)
{
    return n == 1 ? 1.0 / (a[0] + 1) : sum(a, n / 2) + 0.5 * sum(a + n / 2, n - n / 2);
}

static void extremes(const int *a, int lo, int hi, int *least, int *most)
{
    if (lo == hi) {
        *least = *most = a[lo];
        return;
    }
    int mid = (lo + hi) / 2, other_least, other_most;
    extremes(a, lo, mid, least, most);
    extremes(a, mid + 1, hi, &other_least, &other_most);
    if (other_least < *least)
        *least = other_least;
    if (other_most > *most)
        *most = other_most;
}

struct pair {
    int least;
    double most;
};

static struct pair extremes_by_value(const int *a, size_t n)
{
    if (n == 1)
        return (struct pair){ *a, *a };
    struct pair l = extremes_by_value(a, n >> 1), r = extremes_by_value(a + (n >> 1), n - (n >> 1));
    return (struct pair){ l.least < r.least ? l.least : r.least, fmax(l.most, r.most) };
}

struct totals {
    long count, sum, squares, first;
};

static struct totals statistics(const int *a, int n)
{
    if (n == 1)
        return (struct totals){ 1, a[0], a[0] * a[0], a[0] };
    struct totals l = statistics(a, n / 2), r = statistics(a + n / 2, n - n / 2);
    return (struct totals){ l.count + r.count, l.sum + r.sum, l.squares + r.squares, l.first };
}

struct node {
    struct node *left, *right;
    int key;
};

static struct node *build(const int *a, int n)
{
    if (n == 0)
        return NULL;
    struct node *node = malloc(sizeof *node);
    node->left = build(a, n / 2);
    node->key = a[n / 2];
    node->right = build(a + n / 2 + 1, n - n / 2 - 1);
    return node;
}

static long visits;

static unsigned total(const struct node *node)
{
    unsigned hash = node->key;
    visits++;
    if (node->left)
        hash = hash * 31 + total(node->left);
    visits += 2;
    if (node->right)
        hash = hash * 37 + total(node->right);
    return hash;
}

/* The additions round differently in any other order. */
static float weighted(int depth, float seed)
{
    if (depth == 0)
        return 1 / seed;
    float sum = 0, previous = 1;
    for (int i = 0; i < 70 / depth / depth / depth + 2; i++) {
        if (i % 5 == 3)
            continue;
        float term = weighted(depth - 1, seed * 1.01f + i);
        sum += term * previous;
        previous = term + 1;
    }
    return sum;
}

static int weights[12];
static unsigned found;

static void subsets(int i, int room)
{
    if (i == 12) {
        found += room == 0;
        return;
    }
    if (weights[i] <= room)
        subsets(i + 1, room - weights[i]);
    subsets(i + 1, room);
}

static void hanoi(int n, char from, char to, const char *via)
{
    if (n == 0)
        return;
    hanoi(n - 1, from, *via, "c");
    printf("%d: %c to %c by %s\n", n, from, to, via);
    hanoi(n - 1, *via, to, "a");
}

static double area(double (*f)(double), double a, double b, double middle, int depth)
{
    double m = (a + b) / 2;
    if (depth == 0)
        return middle * (b - a);
    return area(f, a, m, f((a + m) / 2), depth - 1) - area(f, m, b, f((m + b) / 2), depth - 1);
}

static void scale(int *a, int n, int factor)
{
    for (int i = 0; i < n; i++)
        a[i] = a[i] * factor % 1009;
}

/* Each array's calls keep their order, though the calls of the two are mixed. */
static void both(int *a, int *b, int n)
{
    scale(a, n, 3);
    scale(a, n / 2, 5);
    scale(b, n, 7);
    scale(b + 1, n - 1, 11);
}

int main(void)
{
    int a[N], least, most;
    fill(a, N);
    printf("%a\n", sum(a, N));
    extremes(a, 0, N - 1, &least, &most);
    struct pair pair = extremes_by_value(a, N);
    printf("%d %d %d %g\n", least, most, pair.least, pair.most);
    struct totals totals = statistics(a, N);
    printf("%ld %ld %ld %ld\n", totals.count, totals.sum, totals.squares, totals.first);
    printf("%u\n", total(build(a, N)));
    printf("%ld visits, %a\n", visits, weighted(3, 1));
    for (int i = 0; i < 12; i++)
        weights[i] = a[i] % 7;
    subsets(0, 15);
    printf("%u subsets\n", found);
    hanoi(5, 'a', 'b', "c");
    printf("%a\n", area(sin, 0, 3, 0, 6));
    void (*volatile call)(int *, int *, int) = both;
    call(a, a + N / 2, N / 2);
    show("both", a, sizeof a);
}
