/* Parent pointers, and insertion by a loop. */
void *malloc(unsigned long), *calloc(unsigned long, unsigned long);
void free(void *);
int rand(void);

typedef struct Node { struct Node *parent, *left, *right; int key, depth; } Node;
typedef struct { Node *root; long size; } Set;

static void insert(Set *set, int key) {
    Node *parent = 0, **link = &set->root;
    while (*link) {
        parent = *link;
        link = key < parent->key ? &parent->left : &parent->right;
    }
    Node *node = malloc(sizeof *node);
    *node = (Node){ .parent = parent, .key = key };
    *link = node;
    set->size++;
}

static void rotate(Set *set, Node *node) {
    Node *top = node->right;
    node->right = top->left;
    if (top->left) top->left->parent = node;
    top->parent = node->parent;
    if (!node->parent) set->root = top;
    else if (node == node->parent->left) node->parent->left = top;
    else node->parent->right = top;
    top->left = node;
    node->parent = top;
}

static void deepen(Node *node) { // separate
    if (!node) return;
    node->depth = node->parent ? node->parent->depth + 1 : 0;
    deepen(node->left);
    deepen(node->right);
}

static void report_upwards(Node *node) { // conflict
    if (!node) return;
    if (node->parent) node->parent->depth = node->parent->depth * 3 + node->key;
    report_upwards(node->left);
    report_upwards(node->right);
}

static void copy_sibling(Node *node) { // conflict
    if (!node) return;
    if (node->parent && node->parent->left) node->key += node->parent->left->key;
    copy_sibling(node->left);
    copy_sibling(node->right);
}

int main(void) {
    Set set = { 0 };
    while (rand()) {
        insert(&set, rand());
        Node *node = set.root;
        while (node->left && rand()) node = node->left;
        if (node->right) rotate(&set, node);
    }
    deepen(set.root);
    report_upwards(set.root);
    copy_sibling(set.root);
}
