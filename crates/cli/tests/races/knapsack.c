// Branch and bound, with a task for each choice. The tasks prune by a bound that they share.
#include <stdio.h>

enum { ITEMS = 8, CAPACITY = 40 };

// The best value for its weight comes first.
static const struct item {
    int value, weight;
} items[ITEMS] = {{30, 5}, {44, 8}, {50, 10}, {27, 6}, {48, 12}, {21, 7}, {18, 9}, {4, 4}};

static int best;

static void pack(const struct item *item, int left, int room, int value) {
    if (room < 0)
        return;
    if (value > best)
        best = value;
    if (left == 0 || value + room * item->value / item->weight <= best)
        return;
    #pragma omp task // fault
    pack(item + 1, left - 1, room - item->weight, value + item->value);
    pack(item + 1, left - 1, room, value);
    #pragma omp taskwait
}

int main(void) {
    #pragma omp parallel
    #pragma omp single
    pack(items, ITEMS, CAPACITY, 0);
    printf("%d\n", best);
}
