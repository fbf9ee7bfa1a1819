/* The program's own handlers get the signals that they would get natively. */
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/time.h>

static sigjmp_buf back;
static volatile sig_atomic_t ticks;
static volatile int zero;
static int *volatile nowhere;

static void jump(int signal) { siglongjmp(back, signal); }
static void tick(int signal) { ticks += signal == SIGALRM; }

static void signed_division(void) { printf("%d\n", 7 / zero); }
static void remainder_of_long(void) { printf("%ld\n", 7L % zero); }
static void unsigned_division(void) { printf("%u\n", 7u / zero); }
static void null_store(void) { *nowhere = 1; }

static int signal_of(void (*action)(void)) {
    int signal = sigsetjmp(back, 1);
    if (!signal) action();
    return signal;
}

int main(void) {
    struct sigaction action = {.sa_handler = jump};
    sigaction(SIGFPE, &action, 0);
    sigaction(SIGSEGV, &action, 0);
    printf("%d ", signal_of(signed_division));
    printf("%d ", signal_of(remainder_of_long));
    printf("%d ", signal_of(unsigned_division));
    printf("%d\n", signal_of(null_store));

    action.sa_handler = tick;
    sigaction(SIGALRM, &action, 0);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 500}, {0, 500}}, 0);
    while (ticks < 10) {
        void *volatile block = malloc(2000);
        free(block);
    }
    puts("ticked");
    fflush(stdout);
    raise(SIGTERM);
}
