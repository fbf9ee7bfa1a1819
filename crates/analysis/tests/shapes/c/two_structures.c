/* A list of bodies, and a tree that refers to them. Only the list can be their owner. */
void *calloc(unsigned long, unsigned long);
int rand(void);

typedef struct Body { struct Body *next; unsigned place; double force; } Body;
typedef struct Cell { struct Cell *part[4]; Body *body; double mass; } Cell;

static void add(Cell *cell, Body *body, int shift);

static void sink(Cell *cell, Body *body, int shift) {
    int index = body->place >> shift & 3;
    if (!cell->part[index]) cell->part[index] = calloc(1, sizeof *cell);
    add(cell->part[index], body, shift + 2);
}

static void add(Cell *cell, Body *body, int shift) {
    Body *resident = cell->body;
    cell->body = cell->mass++ == 0 ? body : 0;
    if (resident) sink(cell, resident, shift);
    if (!cell->body) sink(cell, body, shift);
}

static void pull(Cell *cell, Body *body) {
    if (!cell) return;
    if (cell->body) body->force += CASE == 1 ? cell->body->force : cell->body->place;
    for (int i = 0; i < 4; i++) pull(cell->part[i], body);
}

int main(void) {
    Body *bodies = 0;
    Cell *root = calloc(1, sizeof *root);
    while (rand()) {
        Body *body = calloc(1, sizeof *body);
        *body = (Body){ bodies, rand() };
        add(root, bodies = body, 0);
    }
    for (Body *body = bodies; body; body = body->next) // separate
        pull(root, body);
}
