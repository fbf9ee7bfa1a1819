/* Rows with a pointer to the last cell of each, appended in order. */
void *malloc(unsigned long), *calloc(unsigned long, unsigned long);
void free(void *);
int rand(void);

typedef struct Cell { struct Cell *next; int value; } Cell;
typedef struct Row { Cell *head, *tail; struct Row *next; } Row;
static Row *first_row, *last_row;

static void append(Row *row, int value) {
    Cell *cell = calloc(1, sizeof *cell);
    cell->value = value;
    if (row->tail) row->tail->next = cell;
    else row->head = cell;
    row->tail = cell;
}

static void rotate(Row *row) {
    Cell *cell = row->head;
    if (!cell) return;
    row->head = cell->next;
    if (!row->head) row->tail = 0;
    append(row, cell->value + 1);
    free(cell);
}

int main(void) {
    while (rand()) {
        Row *row = calloc(1, sizeof *row);
        while (rand()) append(row, 1);
        if (CASE == 1 && last_row) row->tail = last_row->tail;
        if (CASE == 2 && last_row && last_row->tail) last_row->tail->next = row->head;
        if (last_row) last_row->next = row;
        else first_row = row;
        last_row = row;
    }
    for (Row *row = first_row; row; row = row->next) { // separate
        rotate(row);
        for (Cell *cell = row->head; cell; cell = cell->next) cell->value *= 3;
    }
}
