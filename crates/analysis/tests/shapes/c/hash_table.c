/* A table of chains behind a pointer, which the code loads again for each use. */
void *malloc(unsigned long), *calloc(unsigned long, unsigned long);
int rand(void);

typedef struct Link { struct Link *next; int key; } Link;
typedef struct { int size; Link **chains; } Table;

static void insert(Table *table, int key) {
    int index = key % table->size;
    Link *link = malloc(sizeof *link);
    link->key = key;
    link->next = table->chains[CASE == 1 ? key % 3 : index];
    table->chains[index] = link;
}

static void reverse_chains(Table *table) {
    for (int i = 0; i < table->size; i++) { // separate
        Link *reversed = 0;
        while (table->chains[i]) {
            Link *link = table->chains[i];
            table->chains[i] = link->next;
            link->next = reversed;
            reversed = link;
        }
        table->chains[CASE == 2 ? i / 2 : i] = reversed;
    }
}

int main(void) {
    Table *table = malloc(sizeof *table);
    *table = (Table){ 97, calloc(97, sizeof(Link *)) };
    while (rand()) insert(table, rand());
    reverse_chains(table);
}
