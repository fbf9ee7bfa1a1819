// Tasks: what they copy, what waits for them, and what outlives its function.
int a[64], found;

static int fib(int n) {
    int x, y;
    if (n < 2)
        return n;
    #pragma omp task shared(x) // proved
    x = fib(n - 1);
    #pragma omp task shared(y) // fault
    y = fib(n - 2);
    int early = y;
    #pragma omp taskwait
    return x + early;
}

static void copied_counter(void) {
    for (int i = 0; i < 64; i++) {
        #pragma omp task // proved
        a[i] = i;
    }
    #pragma omp taskwait
    for (int i = 0; i < 64; i++) {
        #pragma omp task shared(i) // fault
        a[0] = i;
    }
    #pragma omp taskwait
}

static void grandchild(void) {
    #pragma omp taskgroup
    {
        #pragma omp task // proved
        {
            #pragma omp task // fault
            a[0] = 1;
        }
        #pragma omp taskwait
        a[0] = 2;
    }
    a[0] = 3;
}

static void dependent(void) {
    int x = 0, y = 0;
    #pragma omp task shared(x) depend(out : x) // proved
    x = 1;
    #pragma omp task shared(x, y) depend(in : x) // fault
    y = x;
    #pragma omp task shared(x, y) depend(in : x) // proved
    y = x + 1;
    #pragma omp taskwait
}

static void search(int depth) {
    if (depth == 0) {
        #pragma omp atomic
        found++;
        return;
    }
    for (int move = 0; move < depth; move++) {
        #pragma omp task // proved
        search(depth - 1);
    }
    #pragma omp taskwait
}

static void start_filling(int *p) {
    #pragma omp task // fault
    *p = 1;
}

static void abandon_variable(void) {
    int local = 0;
    #pragma omp task shared(local) // unproved
    local++;
}

static void split(void) {
    #pragma omp taskloop // proved
    for (int i = 0; i < 32; i++)
        a[2 * i] = a[2 * i + 1];
    #pragma omp taskloop // fault
    for (int i = 0; i < 32; i++)
        a[i] = a[2 * i];
}

static void start_later(void) { // unchecked
    #pragma omp task // proved
    found = 0;
}

#define IN_A_TEAM(call) _Pragma("omp parallel") _Pragma("omp single") call

int main(void) {
    IN_A_TEAM(fib(5));
    IN_A_TEAM(copied_counter());
    IN_A_TEAM(grandchild());
    IN_A_TEAM(dependent());
    IN_A_TEAM(search(4));
    IN_A_TEAM(split());
    abandon_variable();
    #pragma omp parallel
    #pragma omp single
    {
        start_filling(&a[1]);
        a[1] = 2;
    }
    void (*volatile start)(void) = start_later;
    IN_A_TEAM(start());
}
