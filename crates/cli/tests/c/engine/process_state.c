/* Start-up and exit as in a native build, and nothing of the compiler shows in between. */
// args: one --two
#define _GNU_SOURCE
#include <errno.h>
#include <fenv.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static char huge[3UL << 29];
static _Thread_local int own = 5;

__attribute__((constructor)) static void before(int argc) { printf("before %d %d\n", argc, errno); }
__attribute__((destructor)) static void after(void) { puts("destructor"); }

static void at_exit(void) {
    char line[own + 20];
    snprintf(line, sizeof line, "atexit %d", own);
    puts(line);
}

static int first_call_reads_errno(void) { return errno; }
static double first_call_divides(volatile double a) { return a / 3; }

int main(int argc, char **argv, char **envp) {
    atexit(at_exit);
    own++;
    printf("%d %s %s %d %d\n", argc, argv[1], argv[2], !argv[3], envp == environ);
    printf("%s\n", program_invocation_short_name);

    errno = EDOM;
    feclearexcept(FE_ALL_EXCEPT);
    printf("%d %d\n", first_call_reads_errno() == EDOM, fetestexcept(FE_ALL_EXCEPT));
    fesetround(FE_UPWARD);
    printf("%a\n", first_call_divides(1));

    sigset_t blocked;
    struct stat status;
    sigprocmask(SIG_BLOCK, 0, &blocked);
    printf("%d %d %d\n", signal(SIGPIPE, SIG_IGN) == SIG_DFL, sigismember(&blocked, SIGINT), stat(".", &status));
    huge[sizeof huge - argc] = 7;
    printf("%d %d\n", huge[sizeof huge - 3], huge[argc]);
    return 260;
}
