/* C from before prototypes, and the slips that gcc 12 only warns about. */
char *malloc();
double pow();
static count;
total;
total = 5;
const step = 2;
typedef length;
typedef struct pair { int a, b };;
int tentative[];

scale(factor, c, x)
register c;
float x;
{
    auto result = factor * x;
    return result + c;
}

char *skip(text, n) char *text, n; { return text + n; }

int prototyped(char, float);
int prototyped(c, x) char c; float x; { return c + x; }

static search(low, high) {
    if (low == high) return low;
    else search(low + 1, high);
}

struct pair *make(a) {
    struct pair *made = (struct pair *)malloc(sizeof *made);
    made->a = a;
}

twice(n) { int result = n + n; }

main(argc, argv)
char **argv;
{
    extern later();
    length n = strlen("four");
    char *text = malloc(16);
    long address = text;
    register i;
    struct pair p;
    strcpy(address, "old style");
    for (i = 0; i < n; i++) count += step;
    p.b = tentative[0];
    printf("%d %d %s %d %d\n", count, total, skip(text, 260), scale(2, 'a', 1.5), p.b);
    printf("%g %g %d %d %d\n", sqrt(count), pow(2.0, 1.0 * n), later(3), prototyped(1, 2.5f), search(1, 9));
    printf("%d\n", twice(make(4)->a));
    note();
    exit(3);
}

later(x) { return -x; }
void note() { puts("declared by its call"); return 1; }
