#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static uint32_t next_random(void)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 33);
}

static void fill(int *v, size_t count)
{
    for (size_t i = 0; i < count; i++)
        v[i] = (int)(next_random() % 1000);
}

static void show(const char *name, const void *memory, size_t bytes)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < bytes; i++)
        hash = hash * 1000003 + ((const unsigned char *)memory)[i];
    printf("%s %016llx\n", name, (unsigned long long)hash);
}
