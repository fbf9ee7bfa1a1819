/* OpenMP twin of sparse_lu.c: at each step, one thread walks the later columns and makes a task of
 * each batch of them. */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { ENTRIES_PER_COLUMN = 12, BATCH = 16 };
static const double DROP_TOLERANCE = 1e-9;

typedef struct Entry {
    struct Entry *prev, *next;
    int row;
    double value;
} Entry;

/* Its entries are in the order of their rows. */
typedef struct Column {
    struct Column *prev, *next;
    Entry *first;
    int index;
} Column;

static uint32_t next_random(void)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 33);
}

static void *xmalloc(size_t bytes)
{
    void *p = malloc(bytes);
    if (p == NULL) {
        fprintf(stderr, "out of memory\n");
        exit(1);
    }
    return p;
}

/* Inserts a new entry after prev, or at the front when prev is NULL. */
static Entry *insert_entry(Column *column, Entry *prev, int row, double value)
{
    Entry *entry = xmalloc(sizeof *entry);
    entry->row = row;
    entry->value = value;
    entry->prev = prev;
    entry->next = prev != NULL ? prev->next : column->first;
    if (entry->next != NULL)
        entry->next->prev = entry;
    if (prev != NULL)
        prev->next = entry;
    else
        column->first = entry;
    return entry;
}

static void delete_entry(Column *column, Entry *entry)
{
    if (entry->next != NULL)
        entry->next->prev = entry->prev;
    if (entry->prev != NULL)
        entry->prev->next = entry->next;
    else
        column->first = entry->next;
    free(entry);
}

/* Puts value in the given row, where zero means no entry, and returns what was there. */
static double exchange(Column *column, int row, double value)
{
    Entry *prev = NULL, *entry = column->first;
    while (entry != NULL && entry->row < row) {
        prev = entry;
        entry = entry->next;
    }
    if (entry == NULL || entry->row != row) {
        if (value != 0)
            insert_entry(column, prev, row, value);
        return 0;
    }
    double old = entry->value;
    if (value != 0)
        entry->value = value;
    else
        delete_entry(column, entry);
    return old;
}

/* Swaps two rows of one column, and returns what is then in the upper one. */
static double swap_rows(Column *column, int upper, int lower)
{
    double rising = exchange(column, lower, 0);
    double sinking = exchange(column, upper, rising);
    if (sinking != 0)
        exchange(column, lower, sinking);
    return rising;
}

/* Subtracts factor times the part of the pivot's column that is below the diagonal. */
static void subtract(Column *column, const Column *pivot, double factor)
{
    Entry *prev = NULL, *entry = column->first;
    for (const Entry *source = pivot->first; source != NULL; source = source->next) {
        if (source->row <= pivot->index)
            continue;
        while (entry != NULL && entry->row < source->row) {
            prev = entry;
            entry = entry->next;
        }
        double change = factor * source->value;
        if (entry != NULL && entry->row == source->row) {
            Entry *next = entry->next;
            entry->value -= change;
            if (fabs(entry->value) < DROP_TOLERANCE)
                delete_entry(column, entry);
            else
                prev = entry;
            entry = next;
        } else if (fabs(change) >= DROP_TOLERANCE) {
            prev = insert_entry(column, prev, source->row, -change);
        }
    }
}

static void eliminate(Column *pivot, int pivot_row)
{
    Column *rest = pivot->next;
    #pragma omp parallel
    #pragma omp single
    while (rest != NULL) {
        Column *begin = rest;
        for (int i = 0; i < BATCH && rest != NULL; i++)
            rest = rest->next;
        Column *end = rest;
        #pragma omp task
        for (Column *column = begin; column != end; column = column->next) {
            double factor = swap_rows(column, pivot->index, pivot_row);
            if (factor != 0)
                subtract(column, pivot, factor);
        }
    }
}

/* The row of the largest entry on or below the diagonal. */
static int choose_pivot_row(const Column *column)
{
    int row = column->index;
    double largest = 0;
    for (const Entry *entry = column->first; entry != NULL; entry = entry->next) {
        if (entry->row >= column->index && fabs(entry->value) > largest) {
            largest = fabs(entry->value);
            row = entry->row;
        }
    }
    return row;
}

/* Returns the logarithm of the determinant's magnitude. Each column of L keeps the order that the
 * rows had at its own step. */
static double factorize(Column *matrix)
{
    double log_determinant = 0;
    for (Column *pivot = matrix; pivot != NULL; pivot = pivot->next) {
        int pivot_row = choose_pivot_row(pivot);
        double diagonal = swap_rows(pivot, pivot->index, pivot_row);
        if (diagonal == 0) {
            fprintf(stderr, "the matrix is singular\n");
            exit(1);
        }
        for (Entry *entry = pivot->first; entry != NULL; entry = entry->next) {
            if (entry->row > pivot->index)
                entry->value /= diagonal;
        }
        eliminate(pivot, pivot_row);
        log_determinant += log(fabs(diagonal));
    }
    return log_determinant;
}

static Column *build_matrix(int n)
{
    Column *matrix = NULL;
    for (int index = n - 1; index >= 0; index--) {
        Column *column = xmalloc(sizeof *column);
        *column = (Column){ .next = matrix, .index = index };
        if (matrix != NULL)
            matrix->prev = column;
        matrix = column;
        for (int i = 0; i < ENTRIES_PER_COLUMN; i++) {
            int row = i == 0 ? index : (int)(next_random() % n);
            exchange(column, row, (1 + next_random() % 1000) / 1000.0);
        }
    }
    return matrix;
}

static void print_summary(const Column *matrix)
{
    long entries = 0;
    double sum = 0;
    for (const Column *column = matrix; column != NULL; column = column->next) {
        for (const Entry *entry = column->first; entry != NULL; entry = entry->next) {
            entries++;
            sum += entry->value * (entry->row + 1);
        }
    }
    printf("entries %ld weighted sum %.17g\n", entries, sum);
}

static void free_matrix(Column *matrix)
{
    while (matrix != NULL) {
        Column *next = matrix->next;
        while (matrix->first != NULL)
            delete_entry(matrix, matrix->first);
        free(matrix);
        matrix = next;
    }
}

int main(int argc, char **argv)
{
    int n = argc > 1 ? atoi(argv[1]) : 700;
    if (n < 1) {
        fprintf(stderr, "size must be at least 1\n");
        return 1;
    }
    Column *matrix = build_matrix(n);
    print_summary(matrix);

    double log_determinant = factorize(matrix);

    print_summary(matrix);
    printf("log determinant %.17g\n", log_determinant);
    free_matrix(matrix);
    return 0;
}
