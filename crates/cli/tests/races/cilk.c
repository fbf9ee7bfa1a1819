// Cilk: spawned calls, the sync at a function's end, and loops.
#include <cilk/cilk.h>

int a[100], calls;

static int fib(int n) {
    if (n < 2)
        return n;
    const int x = cilk_spawn fib(n - 1); // proved
    int y = fib(n - 2);
    cilk_sync;
    return x + y;
}

static int hasty_fib(int n) {
    int x;
    if (n < 2)
        return n;
    x = cilk_spawn hasty_fib(n - 1); // fault
    return x + hasty_fib(n - 2);
}

static void fill(int *begin, int *end) {
    if (end - begin < 2) {
        if (begin < end)
            *begin = 0;
        return;
    }
    int *middle = begin + (end - begin) / 2;
    cilk_spawn fill(begin, middle); // proved
    fill(middle, end);
}

static void visit(int depth) {
    calls++;
    if (depth > 0) {
        cilk_spawn visit(depth - 1); // fault
        visit(depth - 1);
    }
}

// The parent works out the arguments, and where the result goes.
static void results(void) {
    for (int i = 0; i < 10; i++)
        if (i != 5)
            a[i] = cilk_spawn fib(a[i + 50]++); // proved
}

int main(void) {
    hasty_fib(4);
    visit(3);
    fill(a, a + 100);
    results();
    cilk_for (int i = 0; i < 100; i++) // proved
        a[i] += i;
    cilk_for (int i = 1; i < 100; i++) // fault
        a[i] += a[i - 1];
}
