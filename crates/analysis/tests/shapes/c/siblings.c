/* First child and next sibling. */
void *malloc(unsigned long), *calloc(unsigned long, unsigned long);
void free(void *);
int rand(void);

typedef struct Node { struct Node *first, *next, *parent; long value; } Node;

static Node *build(Node *parent, int depth) {
    Node *node = calloc(1, sizeof *node);
    node->parent = parent;
    while (depth > 0 && rand()) {
        Node *child = build(node, depth - 1);
        child->next = node->first;
        node->first = child;
    }
    return node;
}

static void grow(Node *node) { // separate
    node->value++;
    if (node->value % 7 == 0) {
        /* The trap is a child that adds to its parent's list. */
        Node *owner = CASE == 1 && node->parent ? node->parent : node;
        Node *child = calloc(1, sizeof *child);
        child->parent = owner;
        child->next = owner->first;
        owner->first = child;
    }
    for (Node *child = node->first; child; child = child->next) grow(child);
}

int main(void) { grow(build(0, 5)); }
