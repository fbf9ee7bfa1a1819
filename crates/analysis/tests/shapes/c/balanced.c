/* Rotations and deletion that return the new root of a subtree, under a global root. */
void *malloc(unsigned long), *calloc(unsigned long, unsigned long);
void free(void *);
int rand(void);

typedef struct Node { struct Node *left, *right; int key, height; } Node;
static Node *root;

static int height(Node *node) { return node ? node->height : 0; }

static Node *rotate_right(Node *node) {
    Node *top = node->left;
    node->left = top->right;
    top->right = node;
    return top;
}

static Node *rotate_left(Node *node) {
    Node *top = node->right;
    node->right = top->left;
    top->left = node;
    return top;
}

static Node *balance(Node *node) {
    int lean = height(node->left) - height(node->right);
    if (lean > 1) {
        if (height(node->left->left) < height(node->left->right)) node->left = rotate_left(node->left);
        return rotate_right(node);
    }
    if (lean < -1) {
        if (height(node->right->right) < height(node->right->left)) node->right = rotate_right(node->right);
        return rotate_left(node);
    }
    return node;
}

static Node *insert(Node *node, int key) {
    if (!node) {
        node = calloc(1, sizeof *node);
        node->key = key;
    } else if (key < node->key) node->left = insert(node->left, key);
    else node->right = insert(node->right, key);
    return balance(node);
}

static Node *erase(Node *node, int key) {
    if (!node) return 0;
    if (key < node->key) node->left = erase(node->left, key);
    else if (key > node->key) node->right = erase(node->right, key);
    else if (!node->left || !node->right) {
        Node *child = node->left ? node->left : node->right;
        free(node);
        return child;
    } else {
        Node *least = node->right;
        while (least->left) least = least->left;
        node->key = least->key;
        node->right = erase(node->right, least->key);
    }
    return balance(node);
}

static void mirror(Node *node) { // separate
    if (!node) return;
    Node *left = node->left;
    node->left = node->right;
    node->right = left;
    mirror(node->left);
    mirror(node->right);
}

static Node *prune(Node *node) { // separate
    if (!node) return 0;
    node->left = prune(node->left);
    node->right = prune(node->right);
    if (node->key % 2 || node->left || node->right) return node;
    free(node);
    return 0;
}

int main(void) {
    while (rand()) root = rand() % 3 ? insert(root, rand()) : erase(root, rand());
    mirror(root);
    root = prune(root);
}
