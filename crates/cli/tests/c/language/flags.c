// flags: -std=gnu89 -funsigned-char -fshort-enums -Wall -g -DGIVEN=7 -DGONE -UGONE
// Flags that change what a program means.
#include <stdio.h>

enum small { ONE = 1 };
extern inline int which(void) { return 1; }
int which(void) { return 2; }

int main(void) {
    char restrict = 200;
#ifndef GONE
    printf("%d %d %d %d %d\n", restrict, '\377', (int)sizeof(enum small), GIVEN, which());
#endif
    return 0;
}
