/* Children in an array that grows, and a payload that each node owns. */
void *malloc(unsigned long), *calloc(unsigned long, unsigned long);
void free(void *);
int rand(void);
void *realloc(void *, unsigned long);

typedef struct Node { unsigned long count; struct Node **children; double *data; } Node;

static Node *build(int depth, double *inherited) {
    Node *node = calloc(1, sizeof *node);
    node->data = CASE == 1 && inherited ? inherited : malloc(80);
    while (depth > 0 && rand()) {
        node->children = realloc(node->children, (node->count + 1) * sizeof *node->children);
        node->children[node->count++] = build(depth - 1, node->data);
    }
    return node;
}

static void fill(Node *node) { // separate
    for (double *at = node->data; at < node->data + 10; at++) *at += 1;
    for (unsigned long i = 0; i < node->count; i++) fill(node->children[i]);
}

int main(void) { fill(build(5, 0)); }
