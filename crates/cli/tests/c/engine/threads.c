/* The program's own threads compile and tier up the same code at once. */
#include <pthread.h>
#include <stdio.h>

static _Thread_local unsigned long state = 1;
static pthread_t threads[4];

static unsigned long next(void) { return state = state * 6364136223846793005UL + 1; }
static int depth(int n) { volatile char pad[8] = {1}; return n ? depth(n - 1) + pad[0] : 0; }

static void *work(void *argument) {
    long seed = (long)argument;
    unsigned long total = depth(1000);
    for (long i = 0; i < 100000 + seed; i++) total += next() >> 40;
    if (seed % 2) pthread_exit((void *)total);
    return (void *)total;
}

static void *collect(void *unused) {
    for (int i = 0; i < 4; i++) {
        void *total;
        pthread_join(threads[i], &total);
        printf("%lu %lu\n", (unsigned long)total, state);
    }
    return unused;
}

int main(void) {
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 64 << 10);
    for (long i = 0; i < 4; i++) pthread_create(&threads[i], i < 2 ? &small : 0, work, (void *)i);
    pthread_t last;
    pthread_create(&last, 0, collect, 0);
    pthread_exit(0);
}
