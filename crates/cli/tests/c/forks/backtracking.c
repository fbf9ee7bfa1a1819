/* Searches on shared state, in several styles. */
// forks: on_board on_globals in_context with_counter on_heap by_columns permute tour cycles
// never rolls back: on_board on_globals in_context with_counter on_heap by_columns permute tour
// never rolls back: cycles
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

enum { MOST = 12, SIDE = 6 };

static long solutions;

static bool is_safe(bool board[][MOST], int n, int row, int col)
{
    for (int up = 1; up <= row; up++) {
        const bool *line = board[row - up];
        if (line[col] || (col >= up && line[col - up]) || (col + up < n && line[col + up])) return false;
    }
    return true;
}

static void on_board(bool board[][MOST], int n, int row)
{
    if (row == n) solutions++;
    for (int col = 0; col < n && row < n; col++) {
        if (!is_safe(board, n, row, col)) continue;
        board[row][col] = true;
        on_board(board, n, row + 1);
        board[row][col] = false;
    }
}

static char column[MOST], rising[2 * MOST], falling[2 * MOST];
static size_t side;

static void set(size_t row, size_t col, char to) { column[col] = rising[row + col] = falling[row + side - col] = to; }

static long on_globals(size_t row)
{
    if (row == side) return 1;
    long count = 0;
    for (size_t col = 0; col < side; col++) {
        if (column[col] || rising[row + col] || falling[row + side - col]) continue;
        set(row, col, 1);
        count += on_globals(row + 1);
        set(row, col, 0);
    }
    return count;
}

typedef struct {
    bool board[MOST][MOST];
    int n;
    long found;
} Search;

static void in_context(Search *search, int row)
{
    if (row == search->n) {
        search->found++;
        return;
    }
    for (int col = 0; col < search->n; col++) {
        if (is_safe(search->board, search->n, row, col)) {
            search->board[row][col] = true;
            in_context(search, row + 1);
            search->board[row][col] = false;
        }
    }
}

static void with_counter(int all, int down, int left, int right, int *count)
{
    if (down == all) ++*count;
    for (int free = all & ~(down | left | right); free; free &= free - 1) {
        int bit = free & -free;
        with_counter(all, down | bit, (left | bit) << 1, (right | bit) >> 1, count);
    }
}

typedef struct { int n, *used; } Choices;

static unsigned on_heap(const Choices *choices, int depth, unsigned hash)
{
    unsigned sum = hash;
    for (int i = 0; i < choices->n; i++) {
        if (choices->used[i] || i == depth) continue;
        choices->used[i] = 1;
        sum += on_heap(choices, depth + 1, hash * 7 + i);
        choices->used[i] = 0;
    }
    return sum;
}

static int queens[MOST];

static bool fits(int row)
{
    for (int i = 0; i < row; i++)
        if (queens[i] == queens[row] || abs(queens[i] - queens[row]) == row - i) return false;
    return true;
}

static void by_columns(int row, int n)
{
    if (row == n) {
        for (int i = 0; i < n; i++) printf("%d%c", queens[i], i + 1 < n ? ' ' : '\n');
        return;
    }
    for (int col = 0; col < n; col++) {
        queens[row] = col;
        if (fits(row)) by_columns(row + 1, n);
    }
}

static void swap(char *a, char *b)
{
    char t = *a;
    *a = *b;
    *b = t;
}

static void permute(char *text, int from, int last)
{
    if (from == last) puts(text);
    for (int i = from; i <= last && from < last; i++) {
        swap(text + from, text + i);
        permute(text, from + 1, last);
        swap(text + from, text + i);
    }
}

static double tour(int x, int y, int steps, char seen[4][3])
{
    static const int dx[] = { 1, -1, 0, 0 }, dy[] = { 0, 0, 1, -1 };
    double weight = 1.0 / steps;
    seen[x][y] = 1;
    for (int way = 0; way < 4; way++) {
        int u = x + dx[way], v = y + dy[way];
        if (u >= 0 && u < 4 && v >= 0 && v < 3 && !seen[u][v]) weight += tour(u, v, steps + 1, seen);
    }
    seen[x][y] = 0;
    return weight;
}

typedef struct Arc { int to; struct Arc *next; } Arc;
static Arc *arcs[SIDE];
static bool visited[SIDE];

static int cycles(int at, int left)
{
    int count = 0;
    for (const Arc *arc = arcs[at]; arc; arc = arc->next) {
        count += arc->to == 0 && left == 0;
        if (arc->to == 0 || visited[arc->to]) continue;
        int to = arc->to;
        visited[to] = true;
        count += cycles(to, left - 1);
        visited[to] = false;
    }
    return count;
}

int main(void)
{
    bool board[MOST][MOST] = { { false } };
    on_board(board, SIDE, 0);
    side = SIDE;
    Search search = { .n = SIDE, .found = 100 };
    in_context(&search, 0);
    int count = 0;
    with_counter(127, 0, 0, 0, &count);
    printf("%ld %ld %ld %d\n", solutions, on_globals(0), search.found, count);

    Choices choices = { 5, calloc(5, sizeof(int)) };
    by_columns(0, SIDE);
    for (int i = 0; i < SIDE; i++) printf("%d ", queens[i]);
    char text[] = "abcd", seen[4][3] = { { 0 } };
    permute(text, 0, 3);
    for (int i = 0; i < SIDE * SIDE; i++) {
        Arc *arc = malloc(sizeof *arc);
        *arc = (Arc){ i % SIDE, arcs[i / SIDE] };
        if (i % 7 && i % 5) arcs[i / SIDE] = arc;
    }
    printf("%u\n", on_heap(&choices, 0, 1));
    printf("%.17g\n", tour(0, 0, 1, seen));
    printf("%d\n", cycles(0, SIDE - 1));
}
