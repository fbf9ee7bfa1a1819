// GNU extensions, and syntax that the parser knows only through a rewrite.
#include <stdio.h>
#include <string.h>

#define MAX(a, b) ({ __auto_type x_ = (a); typeof(b) y_ = (b); x_ > y_ ? x_ : y_; })
#define FIND(text, c) ({ __label__ found; int i_ = 0; for (; text[i_]; i_++) if (text[i_] == c) goto found; \
    i_ = -1; found: i_; })

typedef int item;
typedef union { int *number; char *text; } pointer __attribute__((transparent_union));
enum [[deprecated]] colour { RED __attribute__((unused)) = 1, GREEN };

static int first(pointer p) { return *p.text; }
static int hides(int item, char *pointer) { item = item * 2; return item + *pointer; }
static void release(int *resource) { printf("release %d\n", *resource); }
static int target(void) { return 11; }
int other_name(void) __attribute__((alias("target")));
extern int absent(void) __attribute__((weak));
extern size_t measure(const char *) __asm__("strlen");

static int interpret(const char *program) {
    static void *const table[] = {&&increment, &&twice, &&stop};
    static const int offsets[] = {&&increment - &&increment, &&stop - &&increment};
    int value = 0;
    goto *table[*program++ - '0'];
increment: __attribute__((unused));
    value++;
    goto *(*program ? table[*program++ - '0'] : (void *)&&stop);
twice:
    value *= 2;
    goto *(&&increment + offsets[!*program]);
stop:
    return value;
}

static int classify(long c) {
    switch (c) {
    case 'a' ... 'z': int letter = 1; return letter;
    case 1000 ... 2000000: c++; __attribute__((fallthrough));
    case -5 ... -1: [[fallthrough]];
    case 0: return 2;
    default:
    }
    return 3;
}

static int cleans(int n) {
    int outer __attribute__((cleanup(release))) = 100;
    for (int i = 0;; i++) {
        [[gnu::cleanup(release)]] int inner = i;
        if (i == 0) continue;
        if (i == n) goto done;
        if (i == 2) return outer++;
    }
done:
    return -1;
}

static int calls;
static int count(void) { return ++calls; }

static int never_called(void) {
    typedef int vector __attribute__((vector_size(16)));
    vector v = {1, 2, 3, 4};
    int nested(int x) { return x + v[0]; }
    __asm__ volatile("nop");
    return nested(1);
}

int main(void) {
    int $dollar = 2, größe = 3;
    printf("%g %d %d\n", MAX($dollar, 2.5), MAX(MAX(1, größe), 2), FIND("abc", 'c') + FIND("abc", 'z'));
    printf("%d ", count() ?: 9); printf("%d %d\n", 0 ?: 9, calls);
    printf("%d %d%d%d%d\n", interpret("0010"), classify('q'), classify(5000), classify(-2), classify(7));
    cleans(1); printf("%d\n", cleans(5));
    printf("%d %d %d %d %zu\n", first("A"), hides(2, "A"), other_name(), absent ? absent() : -1, measure(__func__));
    printf("%d%d%d %zu\n", __builtin_types_compatible_p(item, const int), __builtin_types_compatible_p(int[], int[3]),
           __builtin_types_compatible_p(char, signed char), sizeof __builtin_choose_expr(GREEN > 1, 1.0, 'c'));
    typeof(typeof(typeof(void) *)) bytes = "text";
    __asm__ __volatile__("" ::: "memory");
    if (sizeof(int) == 2) __asm__("hlt");
    int digraphs<:2:> = <%1, 2%>;
    printf("%s %zu %s %d\n", (char *)(bytes + 1), sizeof(void), __FUNCTION__, 1[digraphs]);
    return 0;
}
