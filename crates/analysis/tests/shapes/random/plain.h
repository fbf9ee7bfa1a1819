/* What the analysis is shown in place of oracle.h. */
void *calloc(unsigned long, unsigned long);
static volatile int noise;
#define rand() noise
#define NEW(type) ((type *)calloc(1, sizeof(type)))
#define R(node, field) (node)->field
#define W(node, field) (node)->field
#define TICK 1
#define SITE
#define TASK(code) { code; }
