// Initializers, each for a static and for an automatic object.
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <wchar.h>

struct point { int x, y; };
struct named { char name[8]; struct point at[2]; int last; };
struct empty {};
struct holey { int a; struct empty nothing; int b; };
union either { int whole; char bytes[8]; struct point p; };
struct unnamed { int a; union { int b; struct { short c, d; }; }; int e; };

static void dump(const char *what, const void *object, size_t size) {
    printf("%s:", what);
    for (size_t i = 0; i < size; i++) printf(" %x", ((const unsigned char *)object)[i]);
    puts("");
}

#define BOTH(declaration, ...) \
    { static declaration = __VA_ARGS__; dump(#declaration, &v, sizeof v); } \
    { declaration = __VA_ARGS__; dump(#declaration, &v, sizeof v); }

static const int limit = 6;
static const struct point origin = {3, 4};
static int numbers[] = {1, 2, 3}, twice = limit * 2, picked = "abc"[1];
static double root = sqrt(2.0);
static struct point copied = (struct point){5, 6}, *literal = &(struct point){.y = 8};
static int *inside = &numbers[2] - 1, distance = &numbers[2] - numbers;
static const char *const words[] = {"one", "two" + 1, 0}, *second = words[1];
static long address = (long)&origin + 4;
static struct { int count; int items[]; } flexible = {2, {7, 8}};
static struct node { struct node *next; size_t (*measure)(const char *); } ring = {&ring, strlen};

static int counter;
static int next(void) { return ++counter; }

int main(void) {
    BOTH(int v[], {[4] = 1, 2, [1] = 3, 4, [4] = 5})
    BOTH(int v[2][3], {1, 2, 3, 4})
    BOTH(int v[][2], {[2][1] = 1, {2}, [0] = {3}, 4})
    BOTH(short v[9], {[1 ... 6] = 9, [3] = 0, 8})
    BOTH(struct point v[3], {[0 ... 2].y = 1, [1].x = 2})
    BOTH(struct named v, {"abc", 1, 2, 3, 4, 5})
    BOTH(struct named v, {.last = 1, .at[1].x = 2, 3, .name = {"longest!"}, .name[2] = 'X'})
    BOTH(struct named v[], {"a", {{1}}, 2, "b"})
    BOTH(struct named v, {.at = {{1, 2}, {3, 4}}, .at[0] = {9}})
    BOTH(struct holey v, {1, {}, 2})
    BOTH(struct holey v, {})
    BOTH(union either v, {.bytes = "1234567", .p.y = 1})
    BOTH(union either v, {.p.x = 1, .p.y = 2})
    BOTH(struct unnamed v, {.c = 1, 2, 3, .a = 4})
    BOTH(char v[], "a\0b" "\x41\101\e\u00e9")
    BOTH(char v[][3], {"ab", "cde"})
    BOTH(wchar_t v[], L"w\u20ac" "é")
    BOTH(unsigned short v[], u"\U0001F600")
    BOTH(char v[], R"x(a"\n)x")
    BOTH(int v, {{7}})
    BOTH(int v[2], {1, 2, 3})
    BOTH(char v[40], {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, [30] = 1})
    BOTH(struct point v, {y: 1, x: 2})

    printf("%d %d %a %d %d %d %d\n", twice, picked, root, copied.y, literal->y, *inside, distance);
    printf("%s %d %d %zu\n", second, *(int *)address, flexible.items[1], ring.next->measure(words[0]));
    struct point p = {next(), next()}, pair[] = {p, origin, {p.y}};
    int once[4] = {[0 ... 3] = next()};
    dump("pair", pair, sizeof pair); dump("once", once, sizeof once);
    p = (struct point){p.y, p.x};
    pair[0] = pair[1] = p;
    for (int i = 0; i < 2; i++) {
        int *fresh = (int[3]){i};
        fresh[2] += 5;
        printf("%d %d %d %zu\n", fresh[0], fresh[2], pair[i].x, sizeof (int[]){1, 2, 3});
    }
    printf("%d\n", ((union either)p).whole);
    return 0;
}
