/* Children in an array member, with other members around it. */
void *malloc(unsigned long), *calloc(unsigned long, unsigned long);
void free(void *);
int rand(void);

typedef struct Node { struct Node *child[8]; int count; double mass[3]; } Node;

static Node *build(int depth) {
    Node *node = calloc(1, sizeof *node);
    for (int i = 0; depth > 0 && i < 8; i++) node->child[node->count++] = build(depth - 1);
    if (CASE == 1) node->child[rand() % 8] = node->child[rand() % 8];
    if (CASE == 2) node->child[7] = node->child[0];
    return node;
}

static void add(Node *node, unsigned key) {
    for (; key; key /= 8) {
        if (!node->child[key % 8]) node->child[key % 8] = calloc(1, sizeof *node);
        node = node->child[key % 8];
    }
}

static void bump(Node *node) { // separate
    for (int axis = 0; axis < 3; axis++) node->mass[axis] += 1;
    for (int i = 0; i < node->count; i++)
        if (node->child[CASE == 3 ? i / 2 : i]) bump(node->child[CASE == 3 ? i / 2 : i]);
}

static void wrap(Node *node) { // conflict
    node->mass[0] += 1;
    for (int i = 0; i < 16; i++)
        if (node->child[i % 8]) wrap(node->child[i % 8]);
}

int main(void) {
    Node *root = build(4);
    while (rand()) add(root, rand());
    bump(root);
    wrap(root);
}
