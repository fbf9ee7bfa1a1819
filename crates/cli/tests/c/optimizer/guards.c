// Values that are constant, and arrays that are apart, until the code has been specialized.
#include <stdio.h>
#include <string.h>

struct vector { int length; int *items; };
static int data[400];

static int twice(int x) { return 2 * x; }
static int square(int x) { return x * x % 1000; }
static int apply(int (*f)(int), int n) { int s = 0; for (int i = 0; i < n; i++) s += f(i); return s; }
static int residues(int modulus, int n) { int s = 0; for (int i = 0; i < n; i++) s += data[i] % modulus; return s; }
static int quotient(int x, int divisor) { return x / divisor; }
static void strided(int *to, int stride, int n) { for (int i = 0; i < n; i++) to[i * stride] += i; }
static int short_sum(int size) { int s = 0; for (int r = 0; r < 20; r++) for (int i = 0; i < size; i++) s += data[r + i] * i; return s; }
static void move(void *to, const void *from, size_t bytes) { memmove(to, from, bytes); }
static void accumulate(int *total, const int *v, int n) { for (int i = 0; i < n; i++) *total = (*total + v[i]) % 997; }
static void scale(int *v, const int *factor, int n) { for (int i = 0; i < n; i++) v[i] = v[i] * *factor & 255; }
static void decrement(struct vector *v) { for (int i = 0; i < v->length; i++) v->items[i]--; }
static void shift(int *to, const int *from, int n) { for (int i = 0; i < n; i++) to[i] = from[i] + 1; }

static void combine_rows(int *to, int **rows, int n) {
    for (int j = 0; j < n; j++) {
        int s = 0;
        for (int k = 0; k < 24; k++) s += rows[k][j];
        to[j] = s & 1023;
    }
}

int main(void) {
    unsigned long hash = 0;
    for (int round = 0; round < 300; round++) {
        int late = round < 270 ? 0 : round - 269, *rows[24];
        for (int i = 0; i < 400; i++) data[i] = (i * 37 + round) % 101;
        for (int k = 0; k < 24; k++) rows[k] = data + (late && k == 20 ? 300 - late : 5 * k);
        struct { int before[40]; struct vector v; } framed = { .v = { 41, late ? framed.before : data } };
        framed.v.length += late ? 0 : 9;
        hash += apply(late ? square : twice, 50) + residues(7 + late, 50) + quotient(round, 10 - 11 * late);
        strided(data + 200, 1 - late % 4, 50);
        hash += short_sum(3 + late % 5);
        move(data + 1, data, 24 + late);
        accumulate(late ? data + late : data + 399, data, 50);
        scale(data, late ? data + late : data + 398, 50);
        decrement(&framed.v);
        shift(late ? data + 85 + late : data + 200, data + 100, 50);
        combine_rows(data + 300, rows, 50);
        for (int i = 0; i < 400; i++) hash = hash * 1000003 + data[i];
        if (round % 10 == 9 || late) printf("%lx %d\n", hash, framed.v.length);
    }
}
