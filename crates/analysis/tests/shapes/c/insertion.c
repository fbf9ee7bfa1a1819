/* A search tree, built by the recursive insertion of the paper's figure 12. */
void *malloc(unsigned long), *calloc(unsigned long, unsigned long);
void free(void *);
int rand(void);

typedef struct Tree { int key; struct Tree *left, *right; } Tree;

static Tree *leaf(int key) {
    Tree *tree = malloc(sizeof *tree);
    tree->key = key;
    tree->left = tree->right = 0;
    return tree;
}

static void insert(Tree *tree, int key) {
    if (key < tree->key) {
        if (tree->left) insert(tree->left, key);
        else tree->left = leaf(key);
    } else {
        if (tree->right) insert(tree->right, key);
        else tree->right = leaf(key);
    }
}

static void scale(Tree *tree) { // separate
    if (!tree) return;
    scale(tree->left);
    tree->key *= 2;
    scale(tree->right);
}

static void peek(Tree *tree) { // conflict
    if (!tree) return;
    peek(tree->left);
    tree->key += tree->left ? tree->left->key : 0;
    peek(tree->right);
}

static void twice(Tree *tree) { // conflict
    if (!tree) return;
    tree->key++;
    twice(tree->left);
    twice(tree->key % 2 ? tree->right : tree->left);
}

int main(void) {
    Tree *tree = leaf(0);
    while (rand()) insert(tree, rand());
    scale(tree);
    peek(tree);
    twice(tree);
}
