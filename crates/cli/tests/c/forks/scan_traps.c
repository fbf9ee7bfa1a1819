/* Scans that keep to their own parts for long enough to be speculated on, and then do not. */
// forks: smear peek endless divide refuse
// rolls back: smear peek endless divide refuse
#include <stdio.h>
#include <stdlib.h>

enum { COUNT = 512, ROUNDS = 4 };

static int cells[COUNT + 1];

/* In the last round, the zero that ends the first half's last run is gone. */
static int *prepare(int round)
{
    for (int i = 0; i < COUNT; i++) cells[i] = i % 8 == 7 ? 0 : 1 + rand() % 99;
    cells[COUNT / 2 - 1] = round == ROUNDS - 1 ? 5 : 0;
    return cells;
}

static void smear(int *a, int n)
{
    if (n == 8) {
        for (; *a; a++) a[1] = a[1] ? a[1] * 3 + a[0] | 1 : 0;
        return;
    }
    if (n == 64) printf("%d ", a[1]);
    smear(a, n / 2);
    smear(a + n / 2, n / 2);
}

static void peek(int *a, int n)
{
    if (n == 8) {
        int sum = 0;
        for (int *p = a; *p; p++) sum += *p;
        a[0] = sum;
        return;
    }
    peek(a, n / 2);
    peek(a + n / 2, n / 2);
}

/* Only the stray write keeps the second half from looping for ever. */
static void endless(int *a, int n)
{
    if (n == 8) {
        for (unsigned x = a[0]; x % 1000 == 999; x = x * 1u + 1000u * (x < 5000)) {}
        for (; *a; a++) *a = 1;
        return;
    }
    endless(a, n / 2);
    endless(a + n / 2, n / 2);
}

/* The same, for a division by zero. */
static void divide(int *a, int n)
{
    if (n == 8) {
        for (int share = 5000 / (a[0] - 999); *a; a++) *a = share | 1;
        return;
    }
    divide(a, n / 2);
    divide(a + n / 2, n / 2);
}

/* The same, for an exit. A later one really happens. */
static void refuse(int *a, int n)
{
    if (n == 8) {
        if (a[0] >= 999) {
            printf("refused %d\n", a[0]);
            exit(3);
        }
        for (; *a; a++) *a = 2;
        return;
    }
    if (n == 128) printf("%d\n", a[2]);
    refuse(a, n / 2);
    refuse(a + n / 2, n / 2);
}

static void show(void)
{
    unsigned hash = 0;
    for (int i = 0; i < COUNT; i++) hash = hash * 31 + cells[i];
    printf("%u\n", hash);
}

int main(void)
{
    void (*const kernels[])(int *, int) = { smear, peek, endless, divide, refuse };
    for (int kernel = 0; kernel < 5; kernel++) {
        for (int round = 0; round < ROUNDS; round++) {
            prepare(round)[COUNT / 2] = round == ROUNDS - 1 ? 999 : 7;
            kernels[kernel](cells, COUNT);
            show();
        }
    }
    prepare(0)[COUNT - 16] = 1234;
    refuse(cells, COUNT);
}
