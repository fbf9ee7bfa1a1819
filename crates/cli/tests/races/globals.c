// Sizes and arrays that are kept in globals, and in a structure.
#include <stdlib.h>

static int width;
static double *old, *new;

struct image {
    int width, height;
    double *pixels;
};

static void set_up(int n) {
    width = n;
    old = calloc(n * n, sizeof *old);
    new = calloc(n * n, sizeof *new);
}

static void relax(void) {
    #pragma omp parallel for // proved
    for (int i = 1; i < width - 1; i++)
        for (int j = 1; j < width - 1; j++)
            new[i * width + j] = old[(i - 1) * width + j] + old[(i + 1) * width + j];
}

static void clear(const struct image *image) {
    #pragma omp parallel for // proved
    for (int y = 0; y < image->height; y++)
        for (int x = 0; x < image->width; x++)
            image->pixels[y * image->width + x] = 0;
}

int main(int argc, char **argv) {
    set_up(argc > 1 ? atoi(argv[1]) : 64);
    for (int step = 0; step < 100; step++) {
        relax();
        double *other = old;
        old = new;
        new = other;
    }
    struct image image = {width, width, old};
    clear(&image);
}
