/* Variable-length arrays and alloca are freed by scope exits, returns and longjmp. Each loop here
   would need gigabytes otherwise. */
#include <alloca.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

static jmp_buf back;
static volatile int size = 1 << 20;

static int touch(volatile char *bytes, int n) {
    bytes[0] = 1;
    bytes[n - 1] = 2;
    return bytes[0] + bytes[n - 1];
}

static int by_return(void) { return touch(alloca(size), size); }

static void by_jump(void) {
    char bytes[size];
    longjmp(back, touch(bytes, size));
}

static void scribble(int n) {
    volatile char bytes[n];
    for (int i = 0; i < n; i++) bytes[i] = 'x';
}

/* The nodes outlive the loop, also when that has been replaced on the stack. */
static int list_on_the_stack(int n) {
    struct node { struct node *next; int value; } *head = 0;
    for (int i = 0; i < n; i++) {
        struct node *node = alloca(sizeof *node);
        *node = (struct node){head, i};
        head = node;
    }
    scribble(4096);
    int total = 0;
    for (; head; head = head->next) total += head->value;
    return total;
}

static int jumps(void) {
    static int total, round;
    for (round = 0; round < 3000; round++)
        if (setjmp(back)) total++;
        else by_jump();
    return total;
}

int main(void) {
    int total = 0;
    for (int i = 0; i < 3000; i++) {
        char bytes[size];
        total += touch(bytes, size) + by_return();
    }
    _Alignas(256) char aligned[3];
    _Alignas(64) char also[70];
    volatile uintptr_t first = (uintptr_t)aligned, second = (uintptr_t)also;
    printf("%d %d %d %d\n", total, jumps(), list_on_the_stack(100), (int)(first % 256 + second % 64));
}
