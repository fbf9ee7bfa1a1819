// Nothing may be loaded, stored or divided that the program would have left alone.
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

static long zero_trips(const int *p, int n, int d) { long s = 0; for (int i = 0; i < n; i++) s += *p + 100 / d; return s; }
static long conditional(const int *p, const int *v, int n) { long s = 0; for (int i = 0; i < n; i++) if (v[i] > v[0]) s += *p; return s; }
static void count_into(int *cell, const int *v, int n) { for (int i = 0; i < n; i++) if (v[i] < v[n - 1]) ++*cell; }
static void clamp(int *v, const int *limit, int n) { for (int i = 0; i < n; i++) if (v[i] > limit[i]) v[i] = limit[i]; }
static int find(const int *v, int n, int wanted) { for (int i = 0; i < n; i++) if (v[i] == wanted) return i; return -1; }
static int sum(const int *v, int n) { int s = 0; for (int i = 0; i < n; i++) s += v[i]; return s; }
static void fill(char *p, int n) { for (int i = 0; i < n; i++) p[i] = i; }

// The pointer is only valid once the first store has replaced it.
static long replaced(long **slot, long **out, long *valid, int n) {
    long s = 0;
    for (int i = 0; i < n; i++) { out[i] = valid; s += **slot; }
    return s;
}

static void stop_if(int condition) { if (condition) { puts("stopped"); exit(0); } }
static long after_exit(const int *p, int n) { long s = 0; for (int i = 0; i < n; i++) { stop_if(!p); s += *p; } return s; }

int main(void) {
    char *pages = mmap(0, 3 * 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    int *frozen = (int *)pages, *end = (int *)(pages + 2 * 4096), random[64], flat[64] = { 0 };
    mprotect(pages, 4096, PROT_READ);
    mprotect(end, 4096, PROT_NONE);
    long total = 0, five = 5, *pointers[64];
    unsigned state = 1;
    for (int round = 0; round < 60; round++) {
        int is_late = round >= 30, cell = 0, n = 64 - round % 19;
        for (int i = 0; i < 64; i++) random[i] = (state = state * 1103515245 + 12345) >> 20;
        total += is_late ? zero_trips(NULL, 0, 0) : zero_trips(&cell, n, 3);
        total += is_late ? conditional(NULL, flat, n) : conditional(random, random, n);
        count_into(is_late ? frozen : &cell, is_late ? flat : random, n);
        clamp(is_late ? frozen : random, is_late ? flat : random + 1, n - 1);
        fill((char *)end - 4 * n, 4 * n);
        total += cell + sum(end - n, n) + find(end - n, 1 << 30, end[-1]);
        pointers[0] = is_late ? NULL : &five;
        total += replaced(pointers, pointers + !is_late, &five, n - 1);
        total += after_exit(&cell, n);
    }
    printf("%ld\n", total);
    return after_exit(NULL, 5);
}
