// Arrays of variable length and alloca: their sizes, and that their memory is given back.
#include <alloca.h>
#include <stdio.h>
#include <stdlib.h>

static int trace(int rows, int columns, int matrix[rows][columns]);
static int trace(int rows, int columns, int matrix[rows][columns]) {
    int sum = 0;
    columns = 0;
    for (int i = 0; i < rows; i++) sum += matrix[i][i];
    return sum + sizeof *matrix;
}

int main(void) {
    int n = 3;
    typedef int row[n + 1];
    row grid[n++];
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 4; j++) grid[i][j] = 10 * i + j;
    row *last = grid + 2;
    printf("%zu %zu %td %d %d\n", sizeof grid, sizeof(row), last - grid, (*--last)[1], trace(3, 4, grid));
    double (*heap)[n][2] = malloc(2 * sizeof *heap);
    heap[1][3][1] = 2.5;
    printf("%g %zu %d\n", ((double *)heap)[15], sizeof(char[n][n]), ((int (*)[n / 2])grid)[3][1]);

    long total = 0;
    int round = 0;
    for (int i = 0; i < 3000; i++) {
        char block[1000000 + i];
        block[i] = i;
        total += block[i];
        if (i % 2) continue;
    }
again: {
        char retried[1000000 + round];
        retried[round] = 1;
        if (++round < 3000) goto again;
    }

    char *kept[3];
    for (int i = 0; i < 3; i++) {
        char scoped[n];
        scoped[0] = 'a' + i;
        kept[i] = alloca(8);
        *kept[i] = scoped[0];
    }
    printf("%ld %d %c%c%c\n", total, round, *kept[0], *kept[1], *kept[2]);
    return 0;
}
