/* Hashes millions of short messages, each by divide and conquer.
 * The halves are independent, but a whole call takes less time than handing one to another core,
 * and each message depends on the last one's hash. The right choice is never to fork. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum { WORDS = 32, LEAF = 4 };

static uint64_t mix(uint64_t hash, uint64_t word)
{
    hash = (hash ^ word) * 0x9e3779b97f4a7c15u;
    return hash ^ (hash >> 29);
}

static uint64_t digest(const uint64_t *words, int count)
{
    if (count <= LEAF) {
        uint64_t hash = 1;
        for (int i = 0; i < count; i++)
            hash = mix(hash, words[i]);
        return hash;
    }
    int half = count / 2;
    uint64_t left = digest(words, half);
    uint64_t right = digest(words + half, count - half);
    return mix(left * 1000003, right);
}

int main(int argc, char **argv)
{
    long messages = argc > 1 ? atol(argv[1]) : 12000000;
    if (messages < 1) {
        fprintf(stderr, "size must be at least 1\n");
        return 1;
    }
    uint64_t words[WORDS] = { 0 };
    uint64_t hash = 0;

    for (long message = 0; message < messages; message++) {
        words[message % WORDS] += hash;
        hash = digest(words, WORDS - (int)(hash & 7));
    }

    printf("%ld messages\n", messages);
    printf("checksum %016" PRIx64 "\n", hash);
    return 0;
}
