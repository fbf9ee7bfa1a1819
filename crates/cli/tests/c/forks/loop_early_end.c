/* The program ends long before the count does, and the seed can only be stepped one at a time. */
#include <stdio.h>
#include <stdlib.h>

static unsigned stir(unsigned x)
{
    for (int round = 0; round < 20; round++)
        x = x * 5 + (x >> 7);
    return x;
}

int main(void)
{
    unsigned seed = 1;
    for (long i = 0; i < 1000000000000; i++) {
        seed = seed * 1103515245 + 12345;
        if (stir(seed) % 5003 == 7) {
            printf("%ld\n", i);
            exit(0);
        }
    }
}
