// never forks: appends skips to_next laps recycles moves_the_end shortens
// guard fails: shares appends skips to_next laps shortens
// forks: shares stops_in_time
/* Each of these gives another result if its iterations change places. */
#include "linked.h"

static void shares(Row *row)
{
    for (; row; row = row->next)
        for (Item *item = row->items; item; item = item->next)
            item->value = stir(item->value + row->value);
}

static void appends(Row *row)
{
    for (; row; row = row->next) {
        row->value = stir(row->value);
        if (row->value % 3 == 0) {
            Row *child = malloc(sizeof *child);
            *child = (Row){ row->value + 1, NULL, row->next };
            row->next = child;
        }
    }
}

static void skips(Row *row)
{
    for (; row; row = row->next)
        if ((row->value = stir(row->value)) % 4 == 0)
            row->next = NULL;
}

static void to_next(Row *row)
{
    for (; row->next; row = row->next)
        row->next->value = stir(row->next->value + row->value);
}

static void laps(Row *row, int steps)
{
    for (int i = 0; i < steps; i++, row = row->next)
        row->value = stir(row->value + i);
}

static Item *spare;

static void recycles(Row *row)
{
    for (; row; row = row->next) {
        Item *item = row->items;
        if (item) {
            row->items = item->next;
            *item = (Item){ spare, stir(item->value) };
            spare = item;
        }
    }
}

static Row *end;

static void moves_the_end(Row *row)
{
    for (; row != end; row = row->next)
        if ((row->value = stir(row->value)) % 2 && row->next != end)
            end = row->next->next;
}

static void shortens(Row *row, Row **last, Row ***alias)
{
    for (; row != *last; row = row->next, alias++)
        if ((row->value = stir(row->value)) && *alias)
            **alias = row->next;
}

/* The list does not end, but the program does. */
static void stops_in_time(Row *row)
{
    for (; row; row = row->next) {
        printf("%u\n", row->value = stir(row->value));
        if (!row->items)
            exit(3);
    }
}

int main(void)
{
    Row *rows = new_rows(12), *fourth = rows->next->next->next, *fifth = fourth->next;
    shares(rows);
    fifth->items->next = rows->items;
    shares(rows);
    to_next(rows);
    fourth->next = rows;
    laps(rows, 11);
    fourth->next = fifth;
    appends(rows);
    moves_the_end(rows);
    printf("%u\n", rows_hash(rows, 0));
    Row *last = NULL, **aliases[64] = { [2] = &last };
    shortens(rows, &last, aliases);
    printf("%u\n", rows_hash(rows, 0));
    skips(rows);
    printf("%u\n", rows_hash(rows, 0));
    recycles(new_rows(5));
    printf("%u\n", items_hash(spare, 0));

    rows = new_rows(4);
    rows->next->next->items = NULL;
    rows->next->next->next->next = (Row *)0x7654321000;
    stops_in_time(rows);
}
