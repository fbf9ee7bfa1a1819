/* Children of fork compile for themselves, whatever the parent's compiler was doing. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static unsigned spin(unsigned x) {
    for (int i = 0; i < 70000; i++) x = x * 33 + i;
    return x;
}

static unsigned only_in_children(unsigned x) {
    for (int i = 0; i < 300000; i++) x ^= (x << 3) + i;
    return x;
}

int main(void) {
    for (int round = 0; round < 3; round++) {
        printf("%u\n", spin(round));
        fflush(stdout);
        if (fork() == 0) {
            printf("child %u\n", only_in_children(spin(round)));
            exit(round);
        }
        int status;
        wait(&status);
        printf("status %d\n", WEXITSTATUS(status));
    }
    return wait(0) != -1;
}
