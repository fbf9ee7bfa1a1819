/* The program ends before it comes to the node whose name is not from malloc. */
#include <stdio.h>
#include <stdlib.h>

typedef struct Node { struct Node *left, *right; int number; char *name; } Node;

static int count;
static _Alignas(16) char names[64];

static Node *build(int depth)
{
    if (depth == 0) return NULL;
    Node *node = calloc(1, sizeof *node);
    node->number = ++count;
    node->name = count == 25 ? names + 16 : malloc(8);
    node->left = build(depth - 1);
    node->right = build(depth - 1);
    return node;
}

static void drop_names(Node *node)
{
    if (node == NULL) return;
    if (node->number == 5) {
        puts("corrupt");
        exit(2);
    }
    free(node->name);
    node->name = NULL;
    drop_names(node->left);
    drop_names(node->right);
}

int main(void) { drop_names(build(5)); }
