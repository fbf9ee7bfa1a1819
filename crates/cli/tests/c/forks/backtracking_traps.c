/* Searches that do not leave their state as they found it, or that can tell a copy from the original. */
// rolls back: forgetful stuck far_reader
// never forks: keeps_marks peeks_above remembers_address compares_address reads_counter
// guard fails: aliased
#include <stdio.h>

enum { SIDE = 5 };

static int used[SIDE];

/* One late move is not undone. */
static unsigned forgetful(int depth, unsigned path)
{
    unsigned sum = path;
    for (int i = 0; i < SIDE; i++) {
        if (used[i]) continue;
        used[i] = 1;
        sum += forgetful(depth + 1, path * 10 + i);
        used[i] = path == 1312 && i == 4;
    }
    return sum;
}

/* No move is. */
static unsigned keeps_marks(int *seen, int at)
{
    unsigned hash = at;
    seen[at] = 1;
    for (int next = 0; next < 12; next++)
        if ((at * 5 + next) % 3 == 0 && !seen[next]) hash = hash * 31 + keeps_marks(seen, next);
    return hash;
}

/* The second branch would wait for ever, had the first not left the gate open. */
static unsigned stuck(int *gate, int depth, int branch)
{
    unsigned turns = 0;
    if (depth == 0) {
        while (branch == 1 && !gate[0]) turns++;
        gate[0] = 1;
        return turns + branch;
    }
    for (int i = 0; i < 2; i++) {
        gate[depth]++;
        turns = turns * 3 + stuck(gate, depth - 1, i);
        gate[depth]--;
    }
    return turns;
}

/* It reads what an earlier branch left above the top of the stack. */
static unsigned peeks_above(int *stack, int depth)
{
    unsigned sum = stack[depth + 1];
    for (int i = 0; i < 3 && depth < 4; i++) {
        stack[depth] = sum + i;
        sum += peeks_above(stack, depth + 1);
    }
    return sum;
}

static int *last_move;

static void remembers_address(int *cells, int depth)
{
    for (int i = 0; i < 3 && depth < 3; i++) {
        cells[i]++;
        last_move = &cells[i];
        remembers_address(cells, depth + 1);
        cells[i]--;
        last_move = &cells[depth];
    }
}

static int compares_address(int *cells, int *const *goals, int depth)
{
    int hits = 0;
    for (int i = 0; i < 3 && depth < 3; i++) {
        cells[i]++;
        hits += (&cells[i] == goals[depth]) + compares_address(cells, goals, depth + 1);
        cells[i]--;
    }
    return hits;
}

static unsigned reads_counter(int *count, int depth)
{
    unsigned sum = depth == 3 ? (*count)++ : 0;
    for (int i = 0; i < 3 && depth < 3; i++) sum = sum * 3 + reads_counter(count, depth + 1);
    return sum;
}

/* The weights are the state under another name. */
static unsigned aliased(int *cells, const int *weights, int depth)
{
    unsigned sum = weights[0] + 2 * weights[1];
    for (int i = 0; i < 3 && depth < 3; i++) {
        cells[i]++;
        sum = sum * 3 + aliased(cells, weights, depth + 1);
        cells[i]--;
    }
    return sum;
}

/* The object goes on for pages beyond what is known of it. */
static unsigned far_reader(int *cells, int depth, unsigned at)
{
    unsigned sum = cells[cells[3] + at % 2 * cells[4]];
    for (int i = 0; i < 3 && depth < 3; i++) {
        cells[i]++;
        sum = sum * 3 + far_reader(cells, depth + 1, at + i);
        cells[i]--;
    }
    return sum;
}

int main(void)
{
    int seen[12] = { 0 }, gate[4] = { 0 }, stack[6] = { 0 }, cells[3] = { 0 }, count = 0;
    printf("%u\n", forgetful(0, 1));
    printf("%u %d\n", keeps_marks(seen, 0), used[4]);
    printf("%u\n", stuck(gate, 2, 0));
    printf("%u\n", peeks_above(stack, 0));
    remembers_address(cells, 0);
    int *goals[] = { cells, cells + 2, cells + 1 };
    printf("%d %d\n", (int)(last_move - cells), compares_address(cells, goals, 0));
    printf("%u\n", reads_counter(&count, 0));
    printf("%u\n", aliased(cells, cells, 0));
    int wide[4000] = { [3] = 1, [4] = 3000, [3001] = 77 };
    for (int round = 0; round < 4; round++) printf("%u\n", far_reader(wide, 0, round));
}
