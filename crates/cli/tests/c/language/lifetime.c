// What runs before and after main, signal handlers, threads and atomics.
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

__attribute__((constructor)) static void last_in(void) { puts("constructor"); }
__attribute__((constructor(200))) static void first_in(void) { puts("early constructor"); }
__attribute__((destructor(200))) static void last_out(void) { puts("late destructor"); }
__attribute__((destructor)) static void first_out(void) { puts("destructor"); }
static void goodbye(void) { puts("atexit"); }

static volatile sig_atomic_t received;
static void handle(int number) { received = number; }

static _Thread_local int own = 40;
static atomic_long shared;
static _Atomic double measured;
static _Atomic struct pair { short a, b; } both;
static atomic_flag lock = ATOMIC_FLAG_INIT;
static int guarded, legacy;

static void *work(void *argument) {
    static __thread char name[4] = "t";
    for (int i = 0; i < 2000; i++) {
        own++, shared += 2, measured = 0.5;
        atomic_fetch_sub_explicit(&shared, 1, memory_order_relaxed);
        __sync_add_and_fetch(&legacy, 3);
    }
    while (atomic_flag_test_and_set(&lock)) {}
    guarded += own + name[0]++;
    atomic_flag_clear(&lock);
    return argument;
}

int main(void) {
    atexit(goodbye);
    signal(SIGUSR1, handle);
    raise(SIGUSR1);
    pthread_t threads[3];
    for (int i = 0; i < 3; i++) pthread_create(&threads[i], 0, work, 0);
    for (int i = 0; i < 3; i++) pthread_join(threads[i], 0);
    printf("%d %d %ld %g %d %d\n", received, own, shared, measured, guarded, legacy);

    long expected = 1;
    printf("%d ", atomic_compare_exchange_strong(&shared, &expected, 5));
    printf("%d ", atomic_compare_exchange_strong(&shared, &expected, 7));
    printf("%ld ", atomic_exchange(&shared, 8));
    printf("%ld ", shared--);
    printf("%d ", __sync_val_compare_and_swap(&legacy, 18000, 6));
    printf("%d\n", __atomic_nand_fetch(&legacy, 3, __ATOMIC_SEQ_CST));
    both = (struct pair){1, 2};
    struct pair seen = atomic_load(&both);
    int cells[3] = {0, 1, 2}, *_Atomic cursor = cells;
    cursor += 2;
    printf("%d %d %d\n", seen.b, *cursor, atomic_is_lock_free(&shared));
    return 0;
}
