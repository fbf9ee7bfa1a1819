//! Small copies and fills of constant size, as plain loads and stores.

use crate::edit::replace_insts;
use forkast_ir::{Builder, Constant, Function, Inst, Op, Type, Value, Values};

/// The loads of a copy all come before its stores, so they must fit in the registers.
const MAX_BYTES: u64 = 128;

pub fn expand_small_blocks(function: &mut Function) {
    replace_insts(function, expand);
}

fn expand(builder: &mut Builder, inst: Inst) -> Option<Values> {
    let data = &builder.function[inst];
    let (op @ (Op::MemCopy | Op::MemSet), &[to, source, bytes]) = (data.op, &data.args[..]) else {
        return None;
    };
    let chunks = chunks(builder.function.as_bits(bytes).filter(|&bytes| bytes <= MAX_BYTES)?);
    let mut values: Vec<Value> = Vec::new();
    for &(offset, ty) in &chunks {
        values.push(if op == Op::MemCopy {
            let address = builder.offset(source, offset);
            builder.load(ty, address)
        } else {
            let pattern = builder.function.as_bits(source)? * 0x0101_0101_0101_0101;
            builder.function.constant(ty, Constant::Bits(pattern))
        });
    }
    for (&(offset, _), value) in chunks.iter().zip(values) {
        let address = builder.offset(to, offset);
        builder.store(address, value);
    }
    Some(Values::new())
}

fn chunks(bytes: u64) -> Vec<(i64, Type)> {
    let mut chunks = Vec::new();
    let mut offset = 0;
    for ty in [Type::I64x2, Type::I64, Type::I32, Type::I16, Type::I8] {
        while offset + u64::from(ty.bytes()) <= bytes {
            chunks.push((offset as i64, ty));
            offset += u64::from(ty.bytes());
        }
    }
    chunks
}
