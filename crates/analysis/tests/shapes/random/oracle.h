/* Runs generated programs for real, and notices when two tasks of a site touch the same word. */
#include <setjmp.h>
#include <stdio.h>
#include <string.h>

enum { NODES = 32, WORDS = 4, RUNS = 400, FUEL = 600 };
typedef unsigned __int128 Words;

static long heap[NODES][WORDS], used, fuel, has_conflict;
static unsigned long state;
static Words read_now, written_now;
static jmp_buf end_of_run;

static void stop(void) { longjmp(end_of_run, 1); }

static int draw(void) {
    if (fuel-- == 0) stop();
    state = state * 6364136223846793005u + 1442695040888963407u;
    return state >> 33;
}

static void *allocate(void) {
    if (used == NODES) stop();
    return heap[used++];
}

static void *touch(void *address, Words *words) {
    unsigned long word = (long *)address - &heap[0][0];
    if (word >= NODES * WORDS) stop();
    *words |= (Words)1 << word;
    return address;
}

#define rand() draw()
#define NEW(type) ((type *)allocate())
#define R(node, field) (*(__typeof__(&(node)->field))touch(&(node)->field, &read_now))
#define W(node, field) (*(__typeof__(&(node)->field))touch(&(node)->field, &written_now))
#define TICK ((void)draw(), 1)
#define SITE Words read_before = 0, written_before = 0;
#define TASK(code) { \
        Words read_outside = read_now, written_outside = written_now; \
        read_now = written_now = 0; \
        code; \
        has_conflict |= written_now & (read_before | written_before) || read_now & written_before; \
        read_before |= read_now, written_before |= written_now; \
        read_now |= read_outside, written_now |= written_outside; \
    }

static void judge(void (*program)(void)) {
    has_conflict = 0;
    for (volatile int run = 0; run < RUNS && !has_conflict; run++) {
        memset(heap, 0, sizeof heap);
        used = 0, fuel = FUEL, state = run;
        if (!setjmp(end_of_run)) program();
    }
    puts(has_conflict ? "conflict" : "none");
}
