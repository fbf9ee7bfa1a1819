// never forks: report
/* Another thread could not print while this one holds the lock. */
#include <stdio.h>

static void report(int count)
{
    for (int i = 0; i < count; i++)
        printf("%d\n", i * i);
}

int main(void)
{
    flockfile(stdout);
    report(300);
    funlockfile(stdout);
}
