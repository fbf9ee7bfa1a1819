// forks: in_order from_parent gathers mirror prune grow payloads applies destroy
// forks: octants siblings dissolve labels up_to_nil pushes
/* Recursions that write the subtrees that they are given. */
#include "linked.h"

static long visits;

static void in_order(Tree *tree)
{
    if (tree->left)
        in_order(tree->left);
    tree->value = tree->value * 3 + 1;
    printf("%u\n", tree->value % 10);
    visits++;
    if (tree->right)
        in_order(tree->right);
}

static void from_parent(Tree *tree)
{
    if (!tree)
        return;
    tree->total = stir(tree->parent ? tree->parent->total + tree->value : 0);
    from_parent(tree->left);
    from_parent(tree->right);
}

static void gathers(Tree *tree)
{
    tree->total = tree->value;
    if (tree->left) {
        gathers(tree->left);
        tree->total += tree->left->total;
    }
    if (tree->right) {
        gathers(tree->right);
        tree->total = tree->total * 3 + tree->right->total;
    }
}

static void mirror(Tree *tree)
{
    if (!tree)
        return;
    Tree *left = tree->left;
    tree->left = tree->right;
    tree->right = left;
    mirror(tree->left);
    mirror(tree->right);
}

static Tree *prune(Tree *tree)
{
    if (!tree)
        return NULL;
    tree->left = prune(tree->left);
    tree->right = prune(tree->right);
    if (tree->left || tree->value % 3)
        return tree;
    Tree *heir = tree->right;
    free(tree->data);
    free(tree);
    return heir;
}

static void grow(Tree **place, unsigned seed)
{
    if (*place) {
        grow(&(*place)->left, stir(seed));
        grow(&(*place)->right, seed + 1);
    } else if (seed % 2) {
        *place = calloc(1, sizeof **place);
        (*place)->value = seed;
    }
}

static void reverse(unsigned *data, int length)
{
    if (length < 2)
        return;
    unsigned first = data[0];
    data[0] = data[length - 1];
    data[length - 1] = first;
    reverse(data + 1, length - 2);
}

static void payloads(Tree *tree)
{
    if (!tree)
        return;
    for (int i = 0; i < tree->length; i++)
        tree->data[i] += stir(tree->value + i);
    reverse(tree->data, tree->length);
    payloads(tree->left);
    payloads(tree->right);
}

static void pushes(Tree *tree)
{
    if (!tree)
        return;
    tree->data = realloc(tree->data, (tree->length + 1) * sizeof *tree->data);
    tree->data[tree->length++] = tree->value;
    pushes(tree->left);
    pushes(tree->right);
}

static void bump(Tree *tree) { tree->value += 7; }

static void applies(Tree *tree, void (*visit)(Tree *))
{
    if (!tree)
        return;
    applies(tree->left, visit);
    visit(tree);
    applies(tree->right, visit);
}

static void labels(const Tree *tree, unsigned *out)
{
    if (!tree)
        return;
    out[tree->total] = stir(tree->value);
    labels(tree->left, out);
    labels(tree->right, out);
}

static unsigned number(Tree *tree, unsigned next)
{
    if (!tree)
        return next;
    tree->total = next;
    return number(tree->right, number(tree->left, next + 1));
}

static void destroy(Tree *tree)
{
    if (!tree)
        return;
    destroy(tree->left);
    destroy(tree->right);
    free(tree->data);
    free(tree);
}

static Tree nil = { &nil, &nil };

static void up_to_nil(Tree *tree)
{
    if (tree == &nil)
        return;
    tree->value++;
    up_to_nil(tree->left);
    up_to_nil(tree->right);
}

typedef struct Cell {
    unsigned mass;
    size_t count;
    struct Cell **kids;
    struct Cell *child, *sibling;
} Cell;

static Cell *new_cell(int depth)
{
    Cell *cell = calloc(1, sizeof *cell);
    cell->mass = next_random();
    cell->count = depth ? 2 + cell->mass % 3 : 0;
    cell->kids = malloc(8 * sizeof *cell->kids);
    for (size_t i = 0; i < cell->count; i++) {
        cell->kids[i] = new_cell(depth - 1);
        cell->kids[i]->sibling = cell->child;
        cell->child = cell->kids[i];
    }
    return cell;
}

static void octants(Cell *cell)
{
    cell->mass = stir(cell->mass);
    for (size_t i = 0; i < cell->count; i++) {
        octants(cell->kids[i]);
        cell->mass = cell->mass * 3 + cell->kids[i]->mass;
    }
}

static unsigned siblings(Cell *cell)
{
    unsigned sum = cell->mass = stir(cell->mass);
    for (Cell *child = cell->child; child; child = child->sibling)
        sum = sum * 3 + siblings(child);
    return sum;
}

static void dissolve(Cell *cell)
{
    for (size_t i = 0; i < cell->count; i++)
        dissolve(cell->kids[i]);
    free(cell->kids);
    free(cell);
}

int main(void)
{
    Tree *tree = plant(4, NULL);
    in_order(tree);
    from_parent(tree);
    printf("%u %ld\n", tree_hash(tree, 0), visits);
    gathers(tree);
    mirror(tree);
    payloads(tree);
    pushes(tree);
    applies(tree, bump);
    tree = prune(tree);
    grow(&tree, 1);
    printf("%u\n", tree_hash(tree, 0));
    unsigned out[64] = { 0 };
    number(tree, 0);
    labels(tree, out);
    show("labels", out, sizeof out);
    destroy(tree);

    Tree leaves[2] = { nil, nil }, top = { &leaves[0], &leaves[1] };
    up_to_nil(&top);
    printf("%u %u\n", leaves[1].value, nil.value);

    Cell *cell = new_cell(3);
    octants(cell);
    printf("%u\n", siblings(cell));
    dissolve(cell);
}
