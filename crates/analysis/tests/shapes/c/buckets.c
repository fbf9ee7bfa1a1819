/* Arrays of lists: a global table of heads, and an array of headers in a context. */
void *malloc(unsigned long), *calloc(unsigned long, unsigned long);
void free(void *);
int rand(void);

typedef struct Item { struct Item *next; int key; } Item;
typedef struct { int length; Item *first; } Header;
typedef struct { Header *headers; unsigned count; } Matrix;
static Item *table[64];

static void push(Item **head, int key) {
    Item *item = malloc(sizeof *item);
    item->key = key;
    item->next = *head;
    *head = item;
}

static void sort(Item **head) {
    Item *sorted = 0;
    while (*head) {
        Item *item = *head, **link = &sorted;
        *head = item->next;
        while (*link && (*link)->key < item->key) link = &(*link)->next;
        item->next = *link;
        *link = item;
    }
    *head = sorted;
}

static void sort_all(Matrix *matrix) {
    for (unsigned i = 0; i < matrix->count; i++) // separate
        sort(&matrix->headers[i].first);
}

int main(void) {
    Matrix matrix = { calloc(100, sizeof(Header)), 100 };
    while (rand()) push(&table[rand() % 64], rand());
    while (rand()) push(&matrix.headers[rand() % 100].first, rand());
    if (CASE == 1) table[3] = table[4], matrix.headers[1] = matrix.headers[2];
    for (int i = 0; i < 64; i++) // separate
        sort(&table[i]);
    for (int i = 1; i < 64; i++) // conflict
        if (table[i] && table[i - 1]) table[i]->key += table[i - 1]->key;
    sort_all(&matrix);
}
