//! Every pure operation, on every type, computes what the IR's evaluator says.

#![allow(unsafe_code)]

use forkast_engine::Options;
use forkast_ir::{BinaryOp, CastOp, Cond, Op, Type, UnaryOp, evaluate, text, verify};

/// A scalar is in the first lane.
type Register = [u8; 16];

fn samples(ty: Type) -> Vec<u64> {
    let floats = [0.0, -0.0, 1.0, -2.5, 0.3, 3e9, -3e9, 1e19, 2e19, f64::INFINITY, f64::NAN];
    let integers = [0, 1, 2, 7, 33, 200, -1, -2, -77, ty.signed_min(), ty.signed_max()];
    match ty.lane() {
        Type::F32 => floats.map(|number| (number as f32).to_bits().into()).into(),
        Type::F64 => floats.map(f64::to_bits).into(),
        _ => integers.map(|number| ty.truncate(number as u64)).into(),
    }
}

fn pack(ty: Type, lane: impl Fn(usize) -> u64) -> Register {
    let mut register = [0; 16];
    let lanes = register.chunks_mut(ty.lane().bytes() as usize).take(ty.lanes() as usize);
    for (index, bytes) in lanes.enumerate() {
        bytes.copy_from_slice(&lane(index).to_le_bytes()[..bytes.len()]);
    }
    register
}

fn unpack(ty: Type, register: &Register, lane: usize) -> u64 {
    let width = ty.lane().bytes() as usize;
    let index = if ty.is_vector() { lane } else { 0 };
    register[index * width..][..width]
        .iter()
        .rev()
        .fold(0, |bits, &byte| bits << 8 | u64::from(byte))
}

/// `body` computes `r` from `a` and `b`. `expected` gives one lane of it, where that is defined.
fn check(types: [Type; 3], body: &str, expected: impl Fn(u64, u64) -> Option<u64>) {
    let [a, b, r] = types;
    let source = format!(
        "func @f(i64, i64, i64) -> () {{\nb0(v0: i64, v1: i64, v2: i64):\n\
         v3: {a} = load v0\nv4: {b} = load v1\n{body}\nstore v2, v5\nret\n}}"
    );
    let module = text::parse(&source).unwrap();
    if module.functions().any(|(_, it)| verify(it.body.get().unwrap()).is_err()) {
        return;
    }
    let address = crate::link(&source, Options::default()).function("f").unwrap();
    type Function = extern "C" fn(&Register, &Register, &mut Register);
    // SAFETY: the function reads two registers' worth of memory and writes a third.
    let function = unsafe { std::mem::transmute::<*const (), Function>(address) };
    let (lefts, rights) = (samples(a), samples(b));
    for (i, j) in (0..lefts.len()).flat_map(|i| (0..rights.len()).map(move |j| (i, j))) {
        let left = pack(a, |lane| lefts[(i + lane) % lefts.len()]);
        let right = pack(b, |lane| rights[(j + lane * 3) % rights.len()]);
        let lane = |lane| expected(unpack(a, &left, lane), unpack(b, &right, lane));
        let Some(lanes) = (0..r.lanes() as usize).map(lane).collect::<Option<Vec<_>>>() else {
            continue;
        };
        let mut result = [0; 16];
        function(&left, &right, &mut result);
        assert_eq!(result, pack(r, |lane| lanes[lane]), "{body} on {left:?}: {a} and {right:?}");
    }
}

fn apply(op: Op, [a, b, r]: [Type; 3], operands: usize) -> impl Fn(u64, u64) -> Option<u64> {
    move |x, y| evaluate(op, r.lane(), &[(a.lane(), x), (b.lane(), y)][..operands])
}

#[test]
fn arithmetic() {
    for &ty in Type::ALL {
        for &op in UnaryOp::ALL {
            check([ty; 3], &format!("v5: {ty} = {op} v3"), apply(Op::Unary(op), [ty; 3], 1));
        }
        for &op in BinaryOp::ALL.iter().filter(|op| op.wrapping() == **op) {
            let types = [ty, if op.is_shift() { Type::I32 } else { ty }, ty];
            check(types, &format!("v5: {ty} = {op} v3, v4"), apply(Op::Binary(op), types, 2));
        }
    }
}

#[test]
fn comparisons_and_selects() {
    for (&ty, &cond) in Type::ALL.iter().flat_map(|ty| Cond::ALL.iter().map(move |it| (ty, it))) {
        let truth = ty.truth();
        let holds = |x, y| apply(Op::Compare(cond), [ty, ty, Type::I8], 2)(x, y).map(|it| it != 0);
        let yes = if ty.is_vector() { truth.truncate(u64::MAX) } else { 1 };
        let body = format!("v5: {truth} = {cond} v3, v4");
        check([ty, ty, truth], &body, |x, y| Some(if holds(x, y)? { yes } else { 0 }));
        let body = format!("v6: {truth} = {cond} v3, v4\nv5: {ty} = select v6, v4, v3");
        check([ty; 3], &body, |x, y| Some(if holds(x, y)? { y } else { x }));
    }
    for &ty in Type::ALL {
        let body = format!("v5: {ty} = select v4, v3, 0:{ty}");
        check([ty, Type::I16, ty], &body, |x, y| Some(if y != 0 { x } else { 0 }));
    }
}

#[test]
fn conversions() {
    let pairs = Type::ALL.iter().flat_map(|&from| Type::ALL.iter().map(move |&to| (from, to)));
    for (from, to) in pairs.filter(|(from, to)| from.lanes() == to.lanes()) {
        for &op in CastOp::ALL {
            let types = [from, from, to];
            check(types, &format!("v5: {to} = {op} v3"), apply(Op::Cast(op), types, 1));
        }
    }
}
