// Sizes, alignments and bit-fields.
#include <stdalign.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct bits { char c; int a : 3; unsigned b : 30; long wide : 40; int : 0; _Bool flag : 1; unsigned : 5; short s : 9; };
struct __attribute__((packed)) tight { char c : 3; long wide : 64; int i; unsigned tail : 21; };
struct member_packed { char c; int i __attribute__((packed)); short s __attribute__((aligned(8))); };
struct aligned { char c; alignas(32) int i; alignas(long) char d; } __attribute__((aligned(64)));
#pragma pack(push, outer, 2)
struct two { char c; double d; int a : 20; int b : 20; };
#pragma pack(push, 1)
struct one { char c; long l; struct two inner; };
#pragma pack(pop, outer)
struct natural { char c; long l; };
struct empty {};
struct holds_empty { int a; struct empty nothing; int b; int none[0]; };
struct flexible { short count; long items[]; };
union overlay { struct { uint8_t low, high; }; uint16_t both; int : 30; };
typedef int loose __attribute__((aligned(1)));
typedef unsigned half __attribute__((mode(HI)));
enum __attribute__((packed)) tiny { TINY = 200 };
enum large { LARGE = 0x100000000, LARGER };
typedef enum later later;
enum later { BELOW = -1 };

#define TYPE(T) printf("%s: %zu %zu\n", #T, sizeof(T), __alignof__(T))

static void dump(const void *object, size_t size) {
    for (size_t i = 0; i < size; i++) printf("%02x", ((const unsigned char *)object)[i]);
    puts("");
}

static struct bits fixed = {1, -2, 0x2aaaaaaa, -5, 1, -200};
static struct tight fixed_tight = {-1, 0x8123456789abcdef, 7, 0x1f0f0f};

int main(void) {
    TYPE(struct bits); TYPE(struct tight); TYPE(struct member_packed); TYPE(struct aligned);
    TYPE(struct two); TYPE(struct one); TYPE(struct natural); TYPE(struct holds_empty);
    TYPE(struct flexible); TYPE(union overlay); TYPE(struct { char c; loose i; }); TYPE(half);
    TYPE(enum tiny); TYPE(enum large); TYPE(LARGER); TYPE(TINY); TYPE(max_align_t); TYPE(fixed_tight.i);
    printf("%zu %zu %zu\n", offsetof(struct one, inner.d), offsetof(struct flexible, items[2]),
           (size_t)&((struct aligned *)0)->d);
    later negative = BELOW;
    enum tiny positive = 0;
    printf("%d %d\n", negative < 0, positive - 1 < 0);

    dump(&fixed, sizeof fixed); dump(&fixed_tight, sizeof fixed_tight);
    struct bits b;
    memset(&b, 0xff, sizeof b);
    printf("%d ", b.a = 13); printf("%d ", b.a++); printf("%d ", b.s -= 300); printf("%d\n", b.flag = 2);
    b.b = 0; b.wide = 0x1234567890;
    printf("%d %d %ld %u\n", b.b - 1 < 0, (unsigned)b.b - 1 < 0, (long)b.wide, --b.b);
    dump(&b, sizeof b);
    struct { unsigned long page : 40; } entry = {0xf000000001};
    printf("%lx %lx %lx %lx %d\n", (long)(entry.page << 12), (long)-entry.page, (long)(entry.page + 0x1000000000),
           (long)(b.wide * b.wide), entry.page > -1);
    struct tight t = fixed_tight;
    t.wide ^= -1; t.tail += 0x12345;
    printf("%d %lx %x\n", t.c, (long)t.wide, t.tail);
    dump(&t, sizeof t - 1);

    struct aligned local;
    static alignas(256) char page[3];
    printf("%d %d\n", (int)((uintptr_t)&local % 64), (int)((uintptr_t)page % 256));
    struct flexible *list = malloc(sizeof *list + 3 * sizeof(long));
    list->items[2] = 9;
    union overlay u = {{1, 2}};
    printf("%ld %x\n", list->items[2], u.both);
    return 0;
}
