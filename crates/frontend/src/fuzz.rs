//! Seeded random programs, most of them wrong. Each must give errors or valid IR, never a panic.
//!
//! They skip the preprocessor, so thousands run in a second. `PROPTEST_CASES` sets how many, and
//! `PROPTEST_RNG_SEED` which.

use crate::driver::{check_preprocessed, link_all};
use crate::flags::Language;
use crate::input::{Preprocessed, Scanner, SourceMap};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};
use std::cell::Cell;

const DECLARATIONS: &str = "
    struct s { int m; char a[3]; unsigned b : 5; long w : 40; union { float f; struct s *n; }; } gs;
    union u { long double e; char a[2]; struct {} z; }; enum k { K = 2 }; typedef int t; int g, f(), v(int, ...);
    _Thread_local int tl; _Atomic short at; const int c[] = {1, 2}; extern struct opaque o; _Noreturn void die(void);
    int setjmp(void *); void release(void *);";

const FUNCTION: &str =
    "r(int i, char *p, double d, struct s s, long double e, __int128 w, double _Complex z, ...) {
    __builtin_va_list ap; int a[i][2]; _Bool b; union u u; _Float128 q; top:";

/// In a template, `@E` is an expression, `@T` a type, `@I` an initializer and `@S` a statement.
fn templates(kind: char, is_leaf: bool) -> Vec<&'static str> {
    let all = match kind {
        'E' => {
            "i`i`i`p`d`s`e`w`z`a`b`u`q`g`gs`f`tl`at`c`o`K`ap`0`1`-1`64`0xffffffffffffffff`1.5f`2i`1e9999L`'c'`\"ab\"`\
            L\"w\"`s.b`s.w`gs.n`&&top`die()`setjmp(p)`(@E)`(@E+@E)`(@E-@E)`(@E*@E)`(@E/@E)`(@E%@E)`(@E<<@E)`(@E>>@E)`\
            (@E&@E)`(@E<@E)`(@E==@E)`(@E&&@E)`(@E||@E)`(@E,@E)`(@E=@E)`(@E+=@E)`(@E/=@E)`(@E?@E:@E)`(@E?:@E)`(-@E)`\
            (~@E)`(!@E)`(*@E)`(&@E)`@E++`(--@E)`@E[@E]`@E.a`@E->m`@E(@E)`f(@E,@E)`v(@E,@E)`(@T)@E`(@T){@I}`sizeof(@T)`\
            sizeof @E`__alignof__(@E)`(__real__ @E)`(__imag__ @E)`({@S @E;})`_Generic(@E,@T:@E,default:@E)`\
            __builtin_va_arg(ap,@T)`__builtin_offsetof(@T,a[@E])`__builtin_alloca(@E)`__builtin_clzl(@E)`\
            __builtin_mul_overflow(@E,@E,&@E)`__builtin_signbit(@E)`__builtin_fpclassify(0,1,2,3,@E,@E)`\
            __builtin_isless(@E,@E)`__builtin_complex(@E,@E)`__builtin_conj(@E)`__builtin_expect(@E,@E)`\
            __builtin_sqrt(@E)`__builtin_strlen(@E)`__builtin_powi(@E,@E)`__builtin_tgmath(v,release,@E)`\
            __atomic_fetch_add(&@E,@E,0)`__atomic_load_n(&@E,0)`__atomic_exchange(&@E,&@E,&@E,0)`\
            __atomic_compare_exchange_n(&@E,&@E,@E,0,0,0)`__sync_bool_compare_and_swap(&@E,@E,@E)"
        }
        'T' => {
            "int`int`char`_Bool`void`float`long double`unsigned __int128`_Float128`float _Complex`_Complex char`\
            long double _Complex`struct s`union u`enum k`t`struct opaque`char*`_Float16`typeof(@E)`typeof(@T)*`\
            typeof(@T)[@E]`typeof(@T)[2]`typeof(@T)[]`typeof(@T)(*)(@T)`const typeof(@T)`_Atomic typeof(@T)`\
            volatile typeof(@T)`struct{typeof(@T) m;typeof(@T) a;}`union{typeof(@T) m;typeof(@T) a:@E;}`\
            struct __attribute__((packed)){char m;typeof(@T) a:3,n:@E;}`enum{X=@E,Y}`\
            struct{_Alignas(@E) char m;typeof(@T) a[];}`typeof(@T) __attribute__((aligned(32)))"
        }
        'I' => {
            "0`\"xyz\"`{}`@E`@E`{@I}`{@I,@I}`{@I,@I,@I}`{.m=@I}`{.a=@I,@I}`{.a[1]=@I,.f=@I}`{[@E]=@I}`{[0 ... 1]=@I,@I}"
        }
        _ => {
            ";`break;`continue;`return;`goto top;`goto l;`l:;`case 1:;`default:;`asm(\"\":::\"memory\");`@E;`@E;`@E;`@E;`\
            return @E;`goto *@E;`{@S @S}`{@S @S @S}`if(@E)@S`if(@E)@S else @S`while(@E)@S`do @S while(@E);`\
            for(@E;@E;@E)@S`switch(@E){@S case 0:@S case 3 ... 999:@S}`case @E:@S`{typeof(@T) x=@I;@S}`\
            {typeof(@T) x;@S x;}`{static typeof(@T) x=@I;f(&x);}`{extern typeof(@T) x;f(x);}`{__auto_type x=@E;x++;}`\
            {typedef typeof(@T) t;@S}`{typeof(@T) x __attribute__((cleanup(release)));@S}`{typeof(@T) h(typeof(@T));h(@E);}"
        }
    };
    all.split('`').filter(|template| !is_leaf || !template.contains('@')).collect()
}

/// Fills a template's holes as `choices` say, and with the simplest things once they run out.
fn expand(
    template: &str,
    depth: u32,
    choices: &mut impl Iterator<Item = Index>,
    text: &mut String,
) {
    let mut pieces = template.split('@');
    text.extend(pieces.next());
    for piece in pieces {
        let options = templates(piece.chars().next().unwrap(), depth == 0);
        let chosen = choices.next().map_or(options[0], |choice| *choice.get(&options));
        text.push(' ');
        expand(chosen, depth.saturating_sub(1), choices, text);
        text.push(' ');
        text.push_str(&piece[1..]);
    }
}

fn programs() -> impl Strategy<Value = String> {
    (
        select(&["int", "void", "struct s", "long double", "@T"][..]),
        2..5u32,
        prop::collection::vec(any::<Index>(), 0..40),
    )
        .prop_map(|(result, depth, choices)| {
            let mut text = DECLARATIONS.to_owned();
            expand(
                &format!("typeof({result}) {FUNCTION} @S }}"),
                depth,
                &mut choices.into_iter(),
                &mut text,
            );
            text
        })
}

/// Programs in which some tokens are dropped, or replaced by others or by odd ones.
fn damaged_programs() -> impl Strategy<Value = String> {
    let odd = "`#`\n# 1 \"x\" 1\n`\n#pragma pack(2)\n`\\`'`\"`R\"`R\"(`é`\u{10feff}`$`0x`1e`08`''`'\\x'`\"\\u12\"`...`[[`]]`?`:`&&`\
        ()`{}`[]`[[]]`asm`__label__`__attribute__`__attribute__(())`_Alignas`_Alignas()`_Atomic`_Static_assert`static`\
        typedef`register`struct`enum`goto`case`sizeof`__extension__`__builtin_types_compatible_p";
    let odd = select(odd.split('`').collect::<Vec<_>>());
    let edit = (any::<Index>(), prop_oneof![odd.prop_map(Ok), any::<Index>().prop_map(Err)]);
    (programs(), prop::collection::vec(edit, 1..4)).prop_map(|(program, edits)| {
        let mut tokens: Vec<&str> = Scanner::new(&program).map(|token| token.text).collect();
        for (place, replacement) in edits {
            let replacement = replacement.unwrap_or_else(|other| *other.get(&tokens));
            *place.get_mut(&mut tokens) = replacement;
        }
        tokens.join(" ")
    })
}

/// Gives the share of the programs that compiled.
fn compile_all(programs: impl Strategy<Value = String>) -> f64 {
    let mut config = Config { failure_persistence: None, ..Config::default() };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    config.cases = config.cases.max(1500);
    let (cases, compiled) = (config.cases, Cell::new(0));
    let outcome = TestRunner::new(config).run(&programs, |text| {
        let input = Preprocessed { original: text.clone(), text, name: "random.c".into() };
        let checked = check_preprocessed(&input, Language::default(), SourceMap::new("".into()));
        match link_all(vec![checked], true) {
            Ok(module) => {
                let mut bodies = module.functions().filter_map(|(_, function)| function.body.get());
                bodies.try_for_each(|body| forkast_ir::verify(body))?;
                compiled.set(compiled.get() + 1);
            }
            Err(errors) => prop_assert!(errors.to_string().starts_with("error: ")),
        }
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
    f64::from(compiled.get()) / f64::from(cases)
}

#[test]
fn random_programs_give_errors_or_valid_ir() {
    assert!(compile_all(programs()) > 0.2, "too few programs reach the lowering");
}

#[test]
fn damaged_programs_give_errors_or_valid_ir() {
    assert!(compile_all(damaged_programs()) < 0.5, "too few programs are damaged");
}
