// never forks: recycles prints_wide
// guard fails: stamps payloads to_parent lengthens counts_references frees_a_cousin
// forks: stamps shallow
/* Each of these gives another result if its calls change places. */
#include "linked.h"

static void stamps(Tree *tree, unsigned path, int depth)
{
    if (!tree || depth == 0)
        return;
    tree->value = stir(tree->value + path);
    stamps(tree->left, 2 * path, depth - 1);
    stamps(tree->right, 2 * path + 1, depth - 1);
}

static void payloads(Tree *tree)
{
    if (!tree)
        return;
    for (int i = 0; i < tree->length; i++)
        tree->data[i] = stir(tree->data[i] + tree->value);
    payloads(tree->left);
    payloads(tree->right);
}

static void to_parent(Tree *tree)
{
    if (!tree)
        return;
    if (tree->parent)
        tree->parent->total = stir(tree->parent->total + tree->value);
    to_parent(tree->left);
    to_parent(tree->right);
}

static void cousins(Tree *tree)
{
    if (!tree)
        return;
    tree->value = stir(tree->value + (tree->parent ? tree->parent->left->value : 0));
    cousins(tree->left);
    cousins(tree->right);
}

/* It is a tree when the recursion starts. */
static void grafts(Tree *tree, unsigned path)
{
    if (!tree)
        return;
    tree->value = stir(tree->value + path);
    if (tree->left && tree->left->left)
        tree->right->left = tree->left->left;
    grafts(tree->left, 2 * path);
    grafts(tree->right, 2 * path + 1);
}

/* The payloads are apart until they grow. */
static void lengthens(Tree *tree)
{
    if (!tree)
        return;
    tree->length++;
    for (int i = 0; i < tree->length; i++)
        tree->data[i] = stir(tree->data[i] + tree->value);
    lengthens(tree->left);
    lengthens(tree->right);
}

static Tree *spare;

static void recycles(Tree *tree)
{
    if (!tree)
        return;
    recycles(tree->left);
    recycles(tree->right);
    tree->parent = spare;
    spare = tree;
}

static void counts_references(Tree *tree)
{
    if (!tree || --tree->total > 0)
        return;
    counts_references(tree->left);
    counts_references(tree->right);
    printf("%u\n", tree->value);
    free(tree);
}

static unsigned frees_a_cousin(Tree *tree)
{
    if (!tree)
        return 0;
    unsigned sum = tree->data[0];
    if (tree->total)
        free(tree->data);
    return sum + 3 * frees_a_cousin(tree->left) + frees_a_cousin(tree->right);
}

/* The links below the last level lead anywhere. */
static void shallow(Tree *tree, int depth)
{
    tree->value = stir(tree->value);
    if (depth > 1) {
        shallow(tree->left, depth - 1);
        shallow(tree->right, depth - 1);
    }
}

/* A wide string goes on after its first zero byte. */
static void prints_wide(Tree *tree)
{
    if (!tree)
        return;
    if (tree->total)
        tree->data[1] = 'z';
    else
        printf("%ls\n", (wchar_t *)tree->data);
    prints_wide(tree->left);
    prints_wide(tree->right);
}

static void report(const Tree *tree) { printf("%u\n", tree_hash(tree, 0)); }

int main(void)
{
    Tree *tree = plant(4, NULL);
    stamps(tree, 1, 9);
    tree->right->left->left = tree->left->right;
    stamps(tree, 1, 9);
    report(tree);
    tree->right->left->left = tree;
    stamps(tree, 1, 7);
    tree->right->left->left = NULL;
    report(tree);

    tree = plant(3, NULL);
    tree->right->left->data = tree->left->data + tree->left->length - 1;
    tree->right->left->length = 1;
    payloads(tree);
    to_parent(tree);
    cousins(tree);
    report(tree);
    tree = plant(4, NULL);
    grafts(tree, 1);
    report(tree);

    static unsigned pool[8];
    tree = plant(2, NULL);
    tree->data = pool + 4, tree->left->data = pool, tree->right->data = pool + 1;
    tree->length = tree->left->length = tree->right->length = 1;
    lengthens(tree);
    report(tree);
    recycles(tree);
    printf("%u\n", spare->parent->value);

    tree = plant(1, NULL);
    tree->left = tree->right = plant(1, NULL);
    tree->total = 1, tree->left->total = 2;
    counts_references(tree);

    tree = plant(2, NULL);
    tree->right->data = tree->left->data;
    tree->right->total = 1;
    printf("%u\n", frees_a_cousin(tree));

    static unsigned wide[] = { 'a', 'b', 0 };
    tree = plant(2, NULL);
    tree->data = tree->left->data = tree->right->data = wide;
    tree->right->total = 1;
    prints_wide(tree);

    tree = plant(2, NULL);
    tree->left->left = (Tree *)0x7654321000;
    tree->left->right = (Tree *)-24;
    tree->right->left = (Tree *)((char *)plant(1, NULL) + 3);
    shallow(tree, 2);
    printf("%u %u\n", tree->left->value, tree->right->value);
}
