// never forks: mark
/* The handler would see what calls after the exit had written. */
#include "common.h"

static int cells[64];

static void report(void)
{
    show("cells", cells, sizeof cells);
}

static void mark(int lo, int hi)
{
    if (lo == hi) {
        if (lo == 20)
            exit(2);
        cells[lo] = 1;
        return;
    }
    mark(lo, (lo + hi) / 2);
    mark((lo + hi) / 2 + 1, hi);
}

int main(void)
{
    atexit(report);
    mark(0, 63);
}
