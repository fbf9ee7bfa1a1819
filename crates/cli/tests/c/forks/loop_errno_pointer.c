// never forks: main
/* Each thread has an `errno` of its own, and the pointer is to only one of them. */
#include <errno.h>
#include <math.h>
#include <stdio.h>

static double inputs[64], outputs[64];
static int errors[64];

int main(void)
{
    int *error = &errno;
    for (int i = 0; i < 64; i++)
        inputs[i] = i == 20 ? -1 : i == 50 ? 0 : 2;
    *error = 0;
    for (int i = 0; i < 64; i++) {
        outputs[i] = log(inputs[i]);
        errors[i] = *error;
    }
    printf("%d %d %d\n", errors[10], errors[40], errors[60]);
}
