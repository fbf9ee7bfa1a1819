// Jumps into and out of everything, and the order in which gcc evaluates operands.
#include <setjmp.h>
#include <stdio.h>

static int position, cells[8];
static int say(int n) { printf("%d ", n); return n; }
static int advance(void) { return ++position; }
static int three(int a, int b, int c) { return a + b + c; }
int nowhere(void);

static void duff(char *to, const char *from, int count) {
    int rounds = (count + 3) / 4;
    switch (count % 4) {
        int skipped;
    case 0: do { *to++ = *from++;
    case 3: *to++ = *from++;
    case 2: *to++ = *from++;
    case 1: skipped = *to++ = *from++;
            } while (--rounds);
    }
}

static jmp_buf handler;
static void fail(int depth) { if (depth) fail(depth - 1); else longjmp(handler, position + 1); }

int main(void) {
    char copy[16] = "";
    duff(copy, "unrolled copy", 10);
    puts(copy);
    int i = 5;
    goto inside;
    for (i = 0; i < 7; i++) {
        if (0) { inside: say(-1); }
        say(i);
    }
    while (({ if (i > 9) goto after; 1; })) switch (i++) { case 8: continue; default: say(i); }
after:
    if (0) nowhere();
    i = 0 && nowhere();
    switch (2) { case 1: nowhere; break; case 2: say(2); }
    do { if (++i < 3) continue; break; } while (1);
    puts("");

    three(say(1), say(2), say(3));
    i = say(4) - say(5) * say(6);
    cells[say(1)] = say(2);
    cells[say(3)] = say(4) + 1;
    cells[say(5)] += say(6);
    cells[say(7)] = three(say(0), 0, 0);
    say(position + advance()); say(position - advance()); say(position < advance());
    position += advance();
    say(position);
    puts("");

    volatile int attempts = 0;
    position = 0;
    switch (setjmp(handler)) {
    case 0: case 1: case 2:
        attempts++;
        advance();
        fail(5);
    default:
        printf("%d %d\n", attempts, i);
    }
    int results[2] = {0, 0};
    if (!(results[attempts % 2] = setjmp(handler))) fail(0);
    printf("%d %d\n", results[0], results[1]);
}
