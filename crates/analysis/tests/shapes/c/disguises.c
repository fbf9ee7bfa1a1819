/* A tree that becomes a DAG by means that have to be noticed, or else not be trusted. */
void *malloc(unsigned long), *calloc(unsigned long, unsigned long);
void free(void *);
int rand(void);
void *memcpy(void *, const void *, unsigned long), *realloc(void *, unsigned long);
void qsort(void *, unsigned long, unsigned long, int (*)(const void *, const void *));
void unknown(void *);
int sprintf(char *, const char *, ...);
long atol(const char *);

typedef struct Node { struct Node *left, *right, *other; int value; } Node;
static Node *root;

static Node *build(int depth) {
    if (depth == 0) return 0;
    Node *node = calloc(1, sizeof *node);
    node->left = build(depth - 1);
    node->right = build(depth - 1);
    node->other = rand() ? node->left : root;
    return node;
}

static void visit(Node *node) { // separate
    if (!node) return;
    node->value++;
    visit(node->left);
    visit(node->right);
}

static void share(Node *node) { node->right = node->left; }
static int compare(const void *a, const void *b) { return share(root), a < b; }
static void by_value(Node copy) { copy.left->right = copy.right; }
static void variadic(int count, ...) {
    __builtin_va_list list;
    __builtin_va_start(list, count);
    share(__builtin_va_arg(list, Node *));
}
static void both(Node *a, Node *b) { for (int i = 0; i < 2; i++) a->right = b->left; }

int main(int argc, char **argv) {
    if (!root) root = build(5);
    Node *node = root->left;
    if (CASE == 1) node->right = (Node *)((long)node->left ^ argc ^ 1);
    if (CASE == 2) memcpy(&node->right, &node->left, 8);
    if (CASE == 3) memcpy(&node->right, &node->left, argc * 8);
    if (CASE == 4) for (int i = 0; i < 8; i++) ((char *)node)[8 + i] = ((char *)node)[i];
    if (CASE == 5) *root->right = *node;
    if (CASE == 6) ((Node **)node)[argc] = node->left;
    if (CASE == 7) *(double *)&node->right = *(double *)&node->left;
    if (CASE == 8) ((int *)node)[2] = ((int *)node)[0], ((int *)node)[3] = ((int *)node)[1];
    if (CASE == 9) unknown(node);
    if (CASE == 10) qsort(argv, argc, 8, compare);
    if (CASE == 11) { void (*volatile call)(Node *) = share; call(node); }
    if (CASE == 12) by_value(*node);
    if (CASE == 13) variadic(1, node);
    if (CASE == 14) node->right = node->other;
    if (CASE == 15) node->other->right = node->right;
    if (CASE == 16) __atomic_store_n(&node->right, node->left, __ATOMIC_SEQ_CST);
    if (CASE == 17) { Node *left = node->left; root->left = realloc(node, 64); root->right = left; }
    if (CASE == 18) both(node, node);
    if (CASE == 19) node->left->left = root;
    if (CASE == 20) { union { Node *node; long bits; } it = { node->left }; it.bits += argc - 1; node->right = it.node; }
    if (CASE == 21) { static Node pool[4]; node->left = &pool[argc], node->right = &pool[1]; }
    if (CASE == 22) { Node *queue[9]; queue[argc] = node->left; node->right = queue[1]; }
    if (CASE == 23) { static Node *kept = (Node *)&root; kept->left->right = node; }
    if (CASE == 25) { char text[32]; sprintf(text, "%ld", (long)node); ((Node *)atol(text))->left = 0; }
    visit(root);
    if (CASE == 24) share(root); /* An embedder can run main again. */
}
