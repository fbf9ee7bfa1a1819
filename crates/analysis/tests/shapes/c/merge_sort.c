/* Sorting a list by cutting it in two, and merging behind a dummy on the stack. */
void *malloc(unsigned long);
int rand(void);

typedef struct Item { int key; struct Item *next; } Item;

static Item *merge(Item *a, Item *b) {
    Item dummy, *last = &dummy;
    while (a && b) {
        Item **least = a->key <= b->key ? &a : &b;
        last = last->next = *least;
        *least = last->next;
    }
    last->next = a ? a : b;
    return dummy.next;
}

static Item *sort(Item *list) { // separate
    if (!list || !list->next) return list;
    Item *slow = list;
    for (Item *fast = list->next; fast && fast->next; fast = fast->next->next) slow = slow->next;
    Item *rest = slow->next;
    if (CASE == 1) rest = slow;
    else slow->next = 0;
    return merge(sort(list), sort(rest));
}

int main(void) {
    Item *list = 0;
    while (rand()) {
        Item *item = malloc(sizeof *item);
        *item = (Item){ rand(), list };
        list = item;
    }
    return sort(list)->key;
}
