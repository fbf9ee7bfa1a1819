/* Real trees and lists, whose shape is no excuse: the conflict is in the code around the tasks. */
// forks: tallied
#include <stdio.h>
#include <stdlib.h>

typedef struct Node {
    struct Node *left, *right, *parent;
    unsigned value, result;
} Node;

typedef struct Cell {
    struct Cell *next;
    unsigned value;
} Cell;

static unsigned visits, last;
static Cell *marked;

static unsigned stir(unsigned x)
{
    for (int round = 0; round < 9; round++)
        x = (x ^ (x >> 15)) * 0x2c9277b5u + 1;
    return x;
}

static Node *build(Node *parent, int depth, unsigned value)
{
    if (depth == 0)
        return NULL;
    Node *node = calloc(1, sizeof *node);
    node->parent = parent;
    node->value = value;
    node->left = build(node, depth - 1, 2 * value);
    node->right = build(node, depth - 1, 2 * value + 1);
    return node;
}

static unsigned hash(const Node *node, unsigned sum)
{
    return node ? hash(node->right, hash(node->left, sum * 31 + node->value + node->result)) : sum;
}

static void stir_spine(Node *node)
{
    for (; node; node = node->right)
        node->value = stir(node->value);
}

static void tallied(Node *node)
{
    if (!node)
        return;
    visits++;
    node->value = stir(node->value);
    tallied(node->left);
    tallied(node->right);
}

/* A heavy call that is no part of the recursion goes into the subtrees, before or after them. */
static void helper_first(Node *node)
{
    if (!node)
        return;
    node->value++;
    stir_spine(node);
    helper_first(node->left);
    helper_first(node->right);
}

static void helper_last(Node *node)
{
    if (!node)
        return;
    node->value++;
    helper_last(node->left);
    helper_last(node->right);
    stir_spine(node);
}

/* The store of the first result waits for the join, but the second call reads it. */
static unsigned stored_result(Node *node)
{
    if (!node)
        return 1;
    node->value = stir(node->value + (node->parent ? node->parent->result : 0));
    unsigned own = node->value;
    node->result = stored_result(node->left);
    return own + stored_result(node->right);
}

static void through_a_global(Node *node)
{
    if (!node)
        return;
    last = node->value = stir(node->value + last);
    through_a_global(node->left);
    through_a_global(node->right);
}

/* An iteration hands its cell to the next one in a global. */
static void hand_on(Cell *list)
{
    for (Cell *cell = list; cell; cell = cell->next) {
        cell->value = stir(cell->value + (marked ? marked->value : 0));
        marked = cell;
    }
}

/* Each iteration takes the next cell out of the walk. */
static void skip(Cell *list)
{
    for (Cell *cell = list; cell; cell = cell->next) {
        cell->value = stir(cell->value);
        if (cell->next && cell->value % 2)
            cell->next = cell->next->next;
    }
}

int main(void)
{
    Node *root = build(NULL, 6, 1);
    tallied(root);
    helper_first(root);
    helper_last(root);
    printf("%u\n", stored_result(root));
    through_a_global(root);
    printf("%u %u\n", visits, hash(root, 0));

    Cell *list = NULL;
    for (unsigned i = 0; i < 50; i++) {
        Cell *cell = malloc(sizeof *cell);
        *cell = (Cell){ list, i };
        list = cell;
    }
    hand_on(list);
    skip(list);
    for (; list; list = list->next)
        printf("%u\n", list->value);
    return 0;
}
