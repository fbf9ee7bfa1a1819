#include "common.h"

/* Enough work for a node to be worth inspecting. */
static unsigned stir(unsigned x)
{
    for (int round = 0; round < 12; round++)
        x = (x ^ (x >> 15)) * 0x2c9277b5u + 1;
    return x;
}

typedef struct Tree {
    struct Tree *left, *right, *parent;
    unsigned value, total;
    unsigned *data;
    int length;
} Tree;

static Tree *plant(int depth, Tree *parent)
{
    if (depth == 0)
        return NULL;
    Tree *tree = calloc(1, sizeof *tree);
    tree->parent = parent;
    tree->value = next_random();
    tree->length = 1 + next_random() % 5;
    tree->data = calloc(tree->length, sizeof *tree->data);
    tree->left = plant(depth - 1, tree);
    tree->right = plant(depth - 1, tree);
    return tree;
}

static unsigned tree_hash(const Tree *tree, unsigned hash)
{
    if (tree == NULL)
        return hash + 1;
    hash = (hash * 31 + tree->value) * 31 + tree->total;
    for (int i = 0; i < tree->length; i++)
        hash = hash * 31 + tree->data[i];
    return tree_hash(tree->right, tree_hash(tree->left, hash));
}

typedef struct Item {
    struct Item *next;
    unsigned value;
} Item;

typedef struct Row {
    unsigned value;
    Item *items;
    struct Row *next;
} Row;

static Item *new_items(int count)
{
    Item *first = NULL;
    while (count-- > 0) {
        Item *item = malloc(sizeof *item);
        *item = (Item){ first, next_random() };
        first = item;
    }
    return first;
}

static Row *new_rows(int count)
{
    Row *first = NULL;
    while (count-- > 0) {
        Row *row = malloc(sizeof *row);
        *row = (Row){ next_random(), new_items(count % 4 + 1), first };
        first = row;
    }
    return first;
}

static unsigned items_hash(const Item *item, unsigned hash)
{
    return item ? items_hash(item->next, hash * 31 + item->value) : hash + 1;
}

static unsigned rows_hash(const Row *row, unsigned hash)
{
    return row ? rows_hash(row->next, items_hash(row->items, hash * 31 + row->value)) : hash;
}
