// forks: walk
/* The first call ends the program. What follows it would fault, divide by zero or never end. */
#include "common.h"

struct part {
    const struct part *halves[2];
    int weight;
};

static int walk(const struct part *part, int depth)
{
    if (depth == 0) {
        fprintf(stderr, "leaf %d\n", part->weight);
        if (part->weight == 3)
            exit(7);
        return part->weight;
    }
    int left = walk(part->halves[0], depth - 1);
    return left + walk(part->halves[1], depth - 1 + part->halves[1]->weight / 100);
}

int main(void)
{
    struct part leaves[] = { { .weight = 1 }, { .weight = 2 }, { .weight = 3 } };
    struct part sound = { { &leaves[0], &leaves[1] } }, broken = { { &leaves[2], NULL } };
    struct part first = { { &sound, &broken } }, second = { { NULL, NULL } }, root = { { &first, &second } };
    printf("start\n");
    printf("%d\n", walk(&root, 3));
}
