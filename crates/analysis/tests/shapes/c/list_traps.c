/* A list of lists, and ways to spoil it. */
void *malloc(unsigned long), *calloc(unsigned long, unsigned long);
void free(void *);
int rand(void);

typedef struct Cell { struct Cell *next; int value; } Cell;
typedef struct Row { struct Row *next; Cell *cells; int visits; } Row;
static Cell *spare;

static Cell *take(void) {
    Cell *cell = CASE == 1 ? spare : 0; /* A global free list. */
    if (!cell) return malloc(sizeof *cell);
    spare = cell->next;
    return cell;
}

static void give(Cell *cell) {
    if (CASE == 1) cell->next = spare, spare = cell;
    else free(cell);
}

static void work(Row *row, Row *first, Cell *scratch) {
    Cell *cell = take(), *old = row->cells;
    cell->next = old ? old->next : 0;
    cell->value = row->visits++;
    row->cells = cell;
    if (old) give(old);
    for (; cell; cell = cell->next) cell->value++;
    if (CASE == 2 && row->next) row->next = row->next->next;
    if (CASE == 3 && row->next) row->visits += row->next->visits;
    if (CASE == 4) row->visits += first->visits;
    if (CASE == 5) scratch->value = scratch->value * 3 + row->visits;
}

int main(void) {
    Row *rows = calloc(1, sizeof *rows), *last = rows;
    while (rand()) {
        Row *row = calloc(1, sizeof *row);
        row->cells = calloc(1, sizeof(Cell));
        if (CASE == 6) row->cells->next = rows->cells; /* Lists that end in one another. */
        row->next = rows;
        rows = row;
    }
    if (CASE == 7) last->next = rows; /* A cycle. */
    if (CASE == 8) last->next = rows->next; /* A cycle that the head is not on. */
    Cell scratch = { 0 };
    Row *previous = rows;
    for (Row *row = rows; row && row->visits < 3; row = row->next) { // separate
        work(row, rows, &scratch);
        if (CASE == 9) row->visits += previous->visits, previous = row;
    }
}
