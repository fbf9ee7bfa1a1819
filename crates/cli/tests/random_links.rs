//! Seeded recursions and walks over linked structures, a share of which share nodes or payloads.
//!
//! `FORKAST_SEEDS=500 cargo test random_links` tries more of them. One seed in eight is used.

use crate::forks::{count_of, matching};
use crate::harness::Case;
use crate::random::{Random, seeds};
use rayon::prelude::*;

const FUNCTIONS: usize = 6;

/// Every node is in `all`, so that the hash sees those that a function has unlinked too.
const PRELUDE: &str = "
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
typedef struct Item { struct Item *next; unsigned v; } Item;
typedef struct Node {
    struct Node *a, *b, *up, *next, *kids[2];
    unsigned v, w, id, len, own[3], *data;
    Item *items;
    char *name;
} Node;
static Node *all[32], *pivot;
static unsigned count, state, table[8], out[32];
static unsigned pick(unsigned n) { return ((state = state * 1103515245 + 12345) >> 8) % n; }
static unsigned stir(unsigned x) { for (int i = 0; i < 9; i++) x = x * 5 + (x >> 7); return x; }
static Item *push(Item *next, unsigned v) { Item *e = malloc(sizeof *e); *e = (Item){ next, v }; return e; }
static Node *grow(int depth, Node *up) {
    if (!depth) return NULL;
    Node *n = all[count] = calloc(1, sizeof *n);
    n->id = count++, n->up = up, n->v = pick(999), n->len = 1 + pick(3), n->data = calloc(8, 4);
    n->items = push(push(push(NULL, pick(99)), pick(99)), pick(99));
    n->name = strdup(\"name\");
    if (n->id) all[n->id - 1]->next = n;
    n->kids[0] = n->a = grow(depth - 1, n);
    n->kids[1] = n->b = grow(depth - 1, n);
    return n;
}
static unsigned id(const Node *n) { return n ? n->id + 1 : 0; }
static void report(unsigned h) {
    for (unsigned i = 0; i < count; i++) {
        Node *n = all[i];
        h = stir(h + n->v) + stir(n->w + id(n->a)) * 3 + id(n->b) + n->own[2] + out[i] + n->name[1];
        for (int k = 0; k < 4; k++) h = h * 3 + n->data[k];
        for (Item *e = n->items; e; e = e->next) h = h * 3 + e->v;
    }
    printf(\"%u\\n\", h);
}
";

/// What may be done at a node `n` of a tree or a list without touching another.
const OWN_STATEMENTS: &[&str] = &[
    "n->w = n->w * 3 + n->v;",
    "for (unsigned k = 0; k < n->len; k++) n->data[k] = n->data[k] * 3 + n->v;",
    "for (int k = n->len - 1; k >= 0; k--) n->v += n->data[k]++;",
    "for (unsigned *p = n->data; p != n->data + n->len; p++) *p = *p * 7 + n->v;",
    "for (size_t k = n->len; k-- > 0;) n->data[k] ^= n->v + n->data[0];",
    "for (size_t k = 0; k + 1 < n->len; k++) n->data[k] += n->data[k + 1] + n->v;",
    "for (Item *e = n->items; e && e != pivot->items; e = e->next) e->v += n->v;",
    "memset(n->data, n->v, n->len * 4);",
    "for (int k = 1; k < 3; k++) n->own[k] += n->own[k - 1] + n->v;",
    "for (Item *e = n->items; e; e = e->next) e->v = e->v * 3 + n->v;",
    "n->items = push(n->items, n->v);",
    "for (Item **p = &n->items; *p;) if (((*p)->v += n->v) % 4) p = &(*p)->next; else *p = (*p)->next;",
    "for (Item *e = pivot->items; e; e = e->next) n->v += e->v;",
    "n->v += table[n->w % 8] + strlen(n->name);",
    "for (char *s = n->name; *s; s++) n->v = n->v * 31 + *s;",
    "out[n->id] += n->v;",
    "n->data[n->len - 1] += n->v;",
    "printf(\"%s %u\\n\", n->name, n->v % 10);",
    "{ Item *two[2] = { n->items, n->items }; if (two[0]) two[n->v % 2]->v ^= n->v; }",
];

/// What may reach other nodes.
const BOLD_STATEMENTS: &[&str] = &[
    "if (n->up) n->v += n->up->v;",
    "if (n->up) n->up->w = n->up->w * 3 + n->v;",
    "if (n->a) n->v += n->a->w;",
    "if (n->b) n->b->v ^= n->v;",
    "if (n->next) n->w += n->next->w;",
    "{ Node *a = n->a; n->a = n->b; n->b = a; }",
    "if (n->v % 3 == 0) n->b = n->a;",
    "if (n->a && n->b) n->b->a = n->a->b;",
    "if (n->a) memcpy(&n->items, &n->a->items, 8);",
    "if (n->b) for (int k = 0; k < 8; k++) ((char *)&n->data)[k] = ((char *)&n->b->data)[k];",
    "if (n->v % 2) n->items = pivot->items;",
    "if (n->up && n->up != pivot) n->up->v += n->v;",
    "n->len = 4;",
    "n->data[n->len] += n->v;",
    "if (n->v % 5 == 0) n->next = NULL;",
    "n->name[1] = 'a' + n->v % 7;",
    "{ Node copy = *n, *p = n->v % 2 ? &copy : n; if (p->b) p->b->w += copy.v; }",
];

/// `$S` stands for statements, and `$F` for the function.
const SHAPES: &[&str] = &[
    "if (!n || !d) return 0; $S s = $F(n->a, d - 1); s = s * 3 + $F(n->b, d - 1); $S",
    "if (!d) return 0; if (n->a) s += $F(n->a, d - 1); $S if (n->b) s ^= $F(n->b, d - 1);",
    "if (!n || !d) return 0; $S for (int i = 0; i < 2; i++) s = s * 3 + $F(n->kids[i], d - 1); $S",
    "for (; n; n = n->next) { $S s += n->v; }",
    "while (n->next) { Node *next = n->next; $S s = s * 3 + n->v; n = next; }",
    "for (unsigned i = 0; i < count; i++) { Node *n = all[i]; $S }",
];

/// Each makes two nodes `x` and `y` of the structure share something.
const FLAWS: &[&str] = &[
    "x->kids[1] = x->b = y;",
    "x->data = y->data + y->len - 1;",
    "x->data = y->data + y->len;",
    "x->items->next->next->next = y->items->next;",
    "x->name = y->name;",
    "x->id = y->id;",
    "pivot = x;",
];

fn statements(is_bold: bool, random: &mut Random) -> String {
    let mut text = String::from("n->v = stir(n->v + d); ");
    for _ in 0..1 + random.below(3) {
        let choices =
            if is_bold && random.below(2) == 0 { BOLD_STATEMENTS } else { OWN_STATEMENTS };
        text += random.pick(choices);
    }
    text
}

fn program(random: &mut Random) -> String {
    let (mut functions, mut calls) = (String::new(), String::new());
    for number in 0..FUNCTIONS {
        let (name, is_bold) = (format!("f{number}"), random.below(2) == 0);
        let mut body = random.pick(SHAPES).replace("$F", &name);
        while body.contains("$S") {
            body = body.replacen("$S", &statements(is_bold, random), 1);
        }
        functions += &format!(
            "static unsigned {name}(Node *n, int d) {{ unsigned s = 0; {body} return s; }}\n"
        );
        for flaw in ["", random.pick(FLAWS)] {
            let (x, y) = (1 + random.below(7), 8 + random.below(7));
            calls += &format!(
                "count = 0, pivot = grow(1, NULL), count = 0, grow(4, NULL), x = all[{x}], y = all[{y}]; {flaw}\n\
                 report({name}(all[0], 5));\n"
            );
        }
    }
    format!("{PRELUDE}{functions}int main(void) {{\nNode *x, *y;\n{calls}}}\n")
}

#[test]
fn random_links_match_their_native_builds() {
    let outcomes = seeds().into_par_iter().filter(|seed| seed % 8 == 0).map(|seed| {
        let case = Case::source(&program(&mut Random(seed)));
        let statistics = matching(&case, &["--schedule", "reverse"]);
        let names = || (0..FUNCTIONS).map(|number| format!("f{number}"));
        ["forks", "guard_failures"].map(|field| {
            let of = |name: String| {
                count_of(&statistics, "calls", &name, field)
                    + count_of(&statistics, "loop", &name, field)
            };
            names().map(of).sum::<u64>()
        })
    });
    let [forks, failures] = outcomes.reduce(|| [0; 2], |a, b| [a[0] + b[0], a[1] + b[1]]);
    assert!(forks > 0 && failures > 0, "{forks} forks, {failures} failures");
}
