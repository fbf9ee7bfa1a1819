use expect_test::{Expect, expect};
use forkast_ir::{
    BinaryOp, CastOp, Cfg, Dominators, Function, Loops, Op, Type, evaluate, text, verify,
};

fn only_function(source: &str) -> Function {
    let module = text::parse(source).unwrap();
    let (_, declaration) = module.functions().last().unwrap();
    Function::clone(declaration.body.get().unwrap())
}

#[test]
fn text_round_trips() {
    let source = "\
global @table size 16 align 8 readonly at 8 @f 0 = 01 ff
global @own size 4 align 4 threadlocal
global @stderr size 8 align 8 import
declare @printf(i64, ...) -> (i32)

func @f(sret, byval 24, i32) -> () {
  slot s0 size 16 align 16
b0(v0: i64, v1: i64, v2: i32):
  v3: i32 = call (i64, f64, ...) -> (i32) @printf, @table, -0.5:f64
  v4: i64 = threadlocal @own
  v5: i64 = alloca 16 32:i64
  v6: i32x4 = splat v3
  v7: i32 = extractlane 3 v6
  store.volatile s0, 0x7fc00000:f32
  switch v2, -1: b1(v7), 4: b2, default: b2
b1(v8: i32):
  v9: i32 = call v4, v8
  br v9, b1(1:i32) weight 9, b2 weight 1 misses 0.25
b2:
  ret
}
";
    assert_eq!(text::print_module(&text::parse(source).unwrap()), source);
    verify(&only_function(source)).unwrap();
}

#[test]
fn the_verifier_names_what_is_broken() {
    fn check(body: &str, expected: Expect) {
        let function =
            only_function(&format!("func @f(i32) -> (i32) {{\nb0(v0: i32):\n{body}\n}}"));
        expected.assert_eq(&verify(&function).unwrap_err().to_string());
    }
    check(
        "v1: i32 = add v0, 1:i64\nret v1",
        expect!["invalid IR in b0: Binary(Add) cannot take [I32, I64] and give [I32]"],
    );
    check(
        "br v0, b1, b2\nb1:\nv1: i32 = add v0, v0\njump b2\nb2:\nret v1",
        expect!["invalid IR in b2: the definition of v2 does not dominate its use"],
    );
    check(
        "jump b1\nb1(v1: i32):\nret v1",
        expect!["invalid IR in b0: the arguments do not match the parameters of b1"],
    );
    check(
        "jump b0(v0)",
        expect![
            "invalid IR in b0: the entry must have the signature's parameters and no predecessor"
        ],
    );
    check("ret", expect!["invalid IR in b0: malformed Return([])"]);
}

#[test]
fn loops_nest_and_side_entries_are_noticed() {
    let forest = |body: &str| {
        let cfg =
            Cfg::new(&only_function(&format!("func @f(i8) -> () {{\nb0(v0: i8):\n{body}\n}}")));
        Loops::new(&cfg, &Dominators::new(&cfg))
    };
    let nested = forest("jump b1\nb1:\njump b2\nb2:\nbr v0, b2, b3\nb3:\nbr v0, b1, b4\nb4:\nret");
    let shapes: Vec<_> =
        nested.iter().map(|(_, l)| (l.blocks.len(), l.parent.is_some(), l.is_innermost)).collect();
    assert_eq!(shapes, [(1, true, true), (3, false, false)]);
    assert!(!nested.irreducible);

    let tangled = forest("br v0, b1, b2\nb1:\njump b2\nb2:\njump b1");
    assert!(tangled.irreducible && tangled.is_empty());
}

#[test]
fn evaluation_follows_x86() {
    let int = |n: i32| (Type::I32, u64::from(n as u32));
    let binary =
        |op, a, b| evaluate(Op::Binary(op), Type::I32, &[int(a), int(b)]).map(|bits| bits as i32);
    assert_eq!(binary(BinaryOp::SDiv, -7, 2), Some(-3));
    assert_eq!(binary(BinaryOp::SDiv, i32::MIN, -1), None);
    assert_eq!(binary(BinaryOp::URem, 1, 0), None);
    assert_eq!(binary(BinaryOp::AddNsw, i32::MAX, 1), Some(i32::MIN));
    assert_eq!(binary(BinaryOp::Shl, 1, 33), Some(2));
    let too_big = [(Type::F64, 1e10f64.to_bits())];
    assert_eq!(evaluate(Op::Cast(CastOp::FToS), Type::I32, &too_big), Some(0x8000_0000));
}
