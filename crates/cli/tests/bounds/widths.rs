//! `check --bit-widths`.

use super::check;
use expect_test::expect;

const STENCIL: &str = "#include <stdio.h>
static int grid[64][64], next[64][64], counts[256];
static const short taps[4] = {-3, 12, 12, -3};
static void relax(void) {
    for (int i = 1; i < 63; i++)
        for (int j = 1; j < 63; j++)
            next[i][j] = (grid[i - 1][j] + grid[i + 1][j] + grid[i][j - 1] + grid[i][j + 1]) / 4;
}
int main(void) {
    int alive[100];
    for (int cell = 0; cell < 4096; cell++) grid[cell / 64][cell % 64] = getchar() & 255;
    for (int step = 0; step < 1000; step++) relax(), grid[1][1] = next[1][1];
    for (int k = 0; k < 100; k++) alive[k] = getchar() > 7, counts[grid[1][k / 2]]++;
    int key = getchar(), digit = key % 10;
    long weight = 3 * taps[key & 3];
    return alive[digit + 9] + weight;
}";

#[test]
fn ranges_follow_loops_masks_and_other_arrays() {
    expect![[r#"
        declared at   function  variable     range    bits
        program.c:2             grid[4096]   0..255   8 of 32
        program.c:2             next[4096]   0..255   8 of 32
        program.c:2             counts[256]  any      32 of 32
        program.c:3             taps[4]      -3..12   5 of 16
        program.c:5   relax     i            1..63    6 of 32
        program.c:6   relax     j            1..63    6 of 32
        program.c:10  main      alive[100]   0..1     1 of 32
        program.c:11  main      cell         0..4096  13 of 32
        program.c:12  main      step         0..1000  10 of 32
        program.c:13  main      k            0..100   7 of 32
        program.c:14  main      key          any      32 of 32
        program.c:14  main      digit        -9..9    5 of 32
        program.c:15  main      weight       -9..36   7 of 64

        scalars: 86 of 288 bits needed, 70.1% saved
        arrays: 73848 of 273600 bits needed, 73.0% saved
    "#]]
    .assert_eq(&check(STENCIL, &["--bit-widths"]).stdout);
}

#[test]
fn json_has_the_same() {
    let source = "int main(void) { unsigned char a[2] = {1, 5}; return a[0]; }";
    expect![[r#"
        {"format":"forkast-bit-widths","version":1,"variables":[{"function":"main","name":"a","file":"program.c","line":1,"column":32,"elements":2,"least":1,"greatest":5,"declared_bits":8,"needed_bits":3}],"scalars":{"declared_bits":0,"needed_bits":0},"arrays":{"declared_bits":16,"needed_bits":6}}
    "#]].assert_eq(&check(source, &["--bit-widths", "--format", "json"]).stdout);
}

#[test]
fn writes_through_pointers_count() {
    let source = "#include <stdio.h>
#include <string.h>
static int by_table = 1, *table[] = {&by_table}, by_recursion[4], by_callback;
static void set(int *p, int value) { *p = value; }
static void spread(int *a, int n) { if (n) a[--n] = 1 << 30, spread(a, n); }
static void poke(void) { by_callback = 300; }
int main(void) {
    int by_helper = 1, by_scanf = 0, by_memset[4] = {0}, by_bytes[2] = {0}, either[2] = {0}, or[2] = {0};
    unsigned wraps = 0;
    void (*volatile hook)(void) = poke;
    set(&by_helper, 70000), scanf(\"%d\", &by_scanf), memset(by_memset, 1, 16), hook();
    *table[by_scanf] = -7, ((char *)by_bytes)[3] = 1, (by_scanf ? either : or)[1] = 9, spread(by_recursion, 4);
    wraps -= by_scanf & 1;
}";
    expect![[r#"
        declared at  function  variable         range         bits
        program.c:3            by_table         any           32 of 32
        program.c:3            by_recursion[4]  any           32 of 32
        program.c:3            by_callback      0..300        9 of 32
        program.c:4  set       value            70000..70000  17 of 32
        program.c:5  spread    n                any           32 of 32
        program.c:8  main      by_helper        1..70000      17 of 32
        program.c:8  main      by_scanf         any           32 of 32
        program.c:8  main      by_memset[4]     any           32 of 32
        program.c:8  main      by_bytes[2]      any           32 of 32
        program.c:8  main      either[2]        0..9          4 of 32
        program.c:8  main      or[2]            0..9          4 of 32
        program.c:9  main      wraps            any           32 of 32

        scalars: 171 of 224 bits needed, 23.7% saved
        arrays: 336 of 448 bits needed, 25.0% saved
    "#]]
    .assert_eq(&check(source, &["--bit-widths"]).stdout);
}
