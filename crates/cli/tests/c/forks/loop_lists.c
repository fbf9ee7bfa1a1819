// forks: rewrites filters sums prints against_all first_few ring intrusive buckets releases
// forks: serves
/* Walks along lists whose elements own what they write. */
#include "linked.h"
#include <stddef.h>

static void rewrites(Row *row)
{
    while (row) {
        for (Item *item = row->items; item; item = item->next)
            row->value = item->value = stir(item->value + row->value);
        row = row->next;
    }
}

static void filter(Item **place)
{
    while (*place) {
        Item *item = *place;
        if (stir(item->value) % 3 == 0) {
            *place = item->next;
            free(item);
            continue;
        }
        if (item->value % 2) {
            Item *twin = malloc(sizeof *twin);
            *twin = *item;
            twin->value++;
            item->next = twin;
        }
        place = &item->next;
    }
}

static void filters(Row *rows)
{
    for (Row *row = rows; row != NULL; row = row->next)
        filter(&row->items);
}

static double sums(Row *rows)
{
    unsigned count = 0;
    double sum = 0;
    for (Row *row = rows; row; row = row->next) {
        row->value = stir(row->value);
        count += row->value % 2;
        sum += 1.0 / row->value;
    }
    return sum * 1e9 + count;
}

static void prints(const Row *rows)
{
    for (int i = 0; rows->next; rows = rows->next, i++)
        printf("%d %u\n", i, items_hash(rows->items, stir(i)));
}

static void against_all(Row *rows)
{
    for (Row *row = rows; row; row = row->next)
        for (Row *other = rows; other; other = other->next)
            if (other != row && row->items)
                row->items->value = stir(row->items->value + other->value);
}

static void first_few(Row *row, int count)
{
    for (int i = 0; i < count; i++, row = row->next)
        row->value = stir(row->value + i);
}

static void ring(Row *start)
{
    Row *row = start;
    do {
        row->value = stir(row->value);
        row = row->next;
    } while (row != start);
}

typedef struct Hook { struct Hook *next; } Hook;
typedef struct { unsigned values[6]; Hook hook; } Job;
#define JOB(at) ((Job *)((char *)(at) - offsetof(Job, hook)))

static void intrusive(Hook *head)
{
    for (Job *job = JOB(head->next); &job->hook != head; job = JOB(job->hook.next))
        for (int i = 1; i < 6; i++)
            job->values[i] = stir(job->values[i - 1] + i);
}

typedef struct Queue { struct Queue *next; Hook jobs; } Queue;

static void serves(Queue *queue)
{
    for (; queue; queue = queue->next)
        for (Hook *hook = queue->jobs.next; hook != &queue->jobs; hook = hook->next)
            JOB(hook)->values[5] = stir(JOB(hook)->values[5] + JOB(hook)->values[4]);
}

static struct { size_t size; Item **heads; } table;

static void buckets(void)
{
    for (size_t i = 0; i < table.size; i++)
        filter(&table.heads[i]);
}

static void releases(Row *row)
{
    while (row) {
        Row *next = row->next;
        for (Item *item = row->items, *later; item; item = later) {
            later = item->next;
            printf("%u\n", item->value % 10);
            free(item);
        }
        free(row);
        row = next;
    }
}

int main(void)
{
    Row *rows = new_rows(9);
    rewrites(rows);
    filters(rows);
    printf("%a\n", sums(rows));
    against_all(rows);
    first_few(rows, 7);
    Row *last = rows->next->next->next->next, *rest = last->next;
    last->next = rows;
    ring(rows);
    last->next = rest;
    prints(rows);
    printf("%u\n", rows_hash(rows, 0));
    releases(rows);

    static Job jobs[5];
    Hook head = { &head };
    for (Job *job = jobs; job < jobs + 5; job++) {
        *job = (Job){ { next_random() }, { head.next } };
        head.next = &job->hook;
    }
    intrusive(&head);
    static Queue queues[5];
    for (int i = 0; i < 5; i++) {
        queues[i] = (Queue){ i < 4 ? &queues[i + 1] : NULL, { &jobs[i].hook } };
        jobs[i].hook.next = &queues[i].jobs;
    }
    serves(queues);
    table.heads = malloc((table.size = 5) * sizeof *table.heads);
    for (int i = 0; i < 5; i++)
        table.heads[i] = new_items(2 * i);
    buckets();
    for (int i = 0; i < 5; i++)
        printf("%u %u\n", jobs[i].values[5], items_hash(table.heads[i], 0));
}
