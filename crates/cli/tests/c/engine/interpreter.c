/* The dispatch of a switch and of a computed goto, which gets copied into each case. */
#include <stdio.h>

enum { PUSH, ADD, SCALE, PRINT, DROP, LOOP, HALT };
static const unsigned char program[] = {PUSH, 3, ADD, PUSH, 5, SCALE, PUSH, 1, DROP, LOOP, 0, PRINT, HALT};

static double by_switch(int rounds) {
    double stack[4] = {1}, *top = stack;
    for (const unsigned char *next = program;;)
        switch (*next++) {
        case PUSH: *++top = *next++; break;
        case ADD: top--, top[0] += top[1]; break;
        case SCALE: top--, top[0] *= top[1] * 0.19; break;
        case PRINT: printf("%.17g\n", *top); break;
        case DROP: top--; break;
        case LOOP: next = --rounds ? program + *next : next + 1; break;
        default: return *top;
        }
}

static long by_goto(int rounds) {
    static void *const labels[] = {&&push, &&add, &&scale, &&print, &&drop, &&loop, &&halt};
    long stack[4] = {1}, *top = stack;
    const unsigned char *next = program;
#define NEXT goto *labels[*next++]
    NEXT;
push: *++top = *next++; NEXT;
add: top--, top[0] += top[1]; NEXT;
scale: top--, top[0] = top[0] * top[1] % 1009; NEXT;
print: printf("%ld\n", *top); NEXT;
drop: top--; NEXT;
loop: next = --rounds ? program + *next : next + 1; NEXT;
halt: return *top;
}

int main(void) { printf("%g %ld\n", by_switch(50000), by_goto(50000)); }
