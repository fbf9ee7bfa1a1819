/* Dense, sparse and mixed switches, at the ends of each type's range. */
#include <limits.h>
#include <stdio.h>

static int mixed(long long x) {
    switch (x) {
    case LLONG_MIN: return 1;
    case -3: return 2;
    case -2: case -1: return 3;
    case 0: x = 40;
    case 1: return x + 4;
    case 3: return 5;
    case 1000: return 6;
    case 1LL << 32: return 7;
    case (1LL << 32) + 1: return 8;
    case LLONG_MAX - 5: return 9;
    case LLONG_MAX - 4: return 10;
    case LLONG_MAX - 2: return 11;
    case LLONG_MAX - 1: return 12;
    case LLONG_MAX: return 13;
    }
    return 0;
}

static int dense(unsigned x) {
    switch (x) {
    case UINT_MAX: return 1;
    case 0: return 2;
    case 1: return 3;
    case 2: return 5;
    case 4: return 8;
    case 5: return 13;
    default: return x % 7;
    }
}

static int wide_table(unsigned long x) {
    switch (x) { case 1: return 4; case 2: return 9; case 3: return 2; case 4: return 7; case 6: return 1; }
    return -1;
}

int main(void) {
    static const long long centres[] = {0, 1000, 1LL << 31, 1LL << 32, LLONG_MAX};
    for (int i = 0; i < 5; i++) {
        for (int step = -7; step <= 7; step++) {
            long long x = (unsigned long long)centres[i] + step;
            printf("%d,%d,%d ", mixed(x), dense(x), wide_table(x));
        }
        puts("");
    }
}
