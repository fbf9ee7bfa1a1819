// Regions that every thread runs: barriers, shares of the work, and mutual exclusion.
#include <omp.h>
#include <stdio.h>

enum { N = 100 };
int a[N], b[N], total, next, own;
#pragma omp threadprivate(own)

static void barriers(void) {
    #pragma omp parallel // proved
    for (int step = 0; step < 10; step++) {
        #pragma omp for // proved
        for (int i = 1; i < N; i++)
            b[i] = a[i - 1];
        #pragma omp for // proved
        for (int i = 0; i < N; i++)
            a[i] = b[i];
    }
    #pragma omp parallel // fault
    {
        #pragma omp for nowait // proved
        for (int i = 0; i < N; i++)
            b[i] = i;
        #pragma omp single
        total = b[1];
    }
    // The same thread gets the same iterations of both.
    #pragma omp parallel // unproved
    {
        #pragma omp for schedule(static) nowait // proved
        for (int i = 0; i < N; i++)
            b[i] = i;
        #pragma omp for schedule(static) // proved
        for (int i = 0; i < N; i++)
            a[i] = b[i];
    }
}

static void shares(void) {
    int x = 0, y = 0;
    #pragma omp parallel sections // proved
    {
        x = 1;
        #pragma omp section
        y = 1;
    }
    #pragma omp parallel sections // fault
    {
        #pragma omp section
        x = 1;
        #pragma omp section
        y = x;
    }
    #pragma omp parallel // fault
    {
        #pragma omp master
        x = 2;
        int unused = x;
    }
    #pragma omp parallel // proved
    {
        int mine = 0;
        #pragma omp single
        x = 3;
        mine = x;
        a[omp_get_thread_num()] = own += mine;
    }
    #pragma omp parallel // unproved
    {
        int is_chosen = 0;
        #pragma omp single
        is_chosen = 1;
        if (is_chosen)
            y++;
    }
}

static void count(void) {
    #pragma omp critical(counting)
    total++;
}

static void exclusion(void) {
    omp_lock_t lock;
    omp_init_lock(&lock);
    #pragma omp parallel // proved
    {
        count();
        #pragma omp atomic
        next += 2;
        omp_set_lock(&lock);
        a[0]++;
        omp_unset_lock(&lock);
    }
    #pragma omp parallel // fault
    {
        count();
        #pragma omp critical(other)
        total--;
    }
    #pragma omp parallel // fault
    {
        omp_lock_t mine;
        omp_init_lock(&mine);
        omp_set_lock(&mine);
        total++;
        omp_unset_lock(&mine);
    }
    // Only the update is atomic, and not the read of what is added.
    #pragma omp parallel // unproved
    {
        #pragma omp atomic
        total++;
        #pragma omp atomic
        next += total;
    }
}

// In sequence each iteration gets its own number back. In parallel it may get another's.
static void handed_over(void) {
    int latest = 0;
    #pragma omp parallel for // unproved
    for (int i = 0; i < N; i++) {
        int k;
        #pragma omp critical
        latest = i;
        #pragma omp critical
        k = latest;
        a[k] = i;
    }
}

// There is no race, but only the flag says so.
static void signalled(void) {
    int is_ready = 0, message = 0;
    #pragma omp parallel sections // unproved
    {
        {
            message = 1;
            #pragma omp atomic write seq_cst
            is_ready = 1;
        }
        #pragma omp section
        {
            for (int seen = 0; !seen;) {
                #pragma omp atomic read seq_cst
                seen = is_ready;
            }
            printf("%d\n", message);
        }
    }
}

static void cancelled(void) {
    #pragma omp parallel // unchecked
    {
        #pragma omp cancel parallel // unchecked
    }
}

int main(void) {
    barriers();
    shares();
    exclusion();
    handed_over();
    signalled();
    cancelled();
}
