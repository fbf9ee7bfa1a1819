//! Which named object an instruction of a raw body reads or writes.

use forkast_ir::{BinaryOp, Constant, Function, GlobalId, Inst, Op, Param, Slot, Value};
use smallvec::{SmallVec, smallvec};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Object {
    Slot(Slot),
    Global(GlobalId),
}

/// An address that is visibly inside one object.
#[derive(Clone, Copy, Debug)]
pub struct Pointer {
    pub object: Object,
    pub offset: u64,
    /// Something that is not a constant is added to `offset`.
    pub is_indexed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Read,
    Write,
    Undefine,
}

#[derive(Clone, Copy, Debug)]
pub struct Effect {
    pub action: Action,
    /// Which operand is the address.
    pub operand: usize,
    pub bytes: Option<u64>,
}

pub fn pointer(body: &Function, mut address: Value) -> Option<Pointer> {
    let (mut offset, mut is_indexed) = (0u64, false);
    let object = loop {
        match (body.as_constant(address), body.defining(address).map(|it| (it.op, &it.args))) {
            (Some(Constant::Slot(slot)), _) => break Object::Slot(slot),
            (Some(Constant::Global(global)), _) | (_, Some((Op::ThreadLocal(global), _))) => {
                break Object::Global(global);
            }
            (_, Some((Op::Binary(BinaryOp::PtrAdd), args))) => {
                let bytes = body.as_bits(args[1]);
                offset = offset.wrapping_add(bytes.unwrap_or(0));
                is_indexed |= bytes.is_none();
                address = args[0];
            }
            _ => return None,
        }
    };
    Some(Pointer { object, offset, is_indexed })
}

/// Whether the address is a fixed place in the function's own frame.
pub fn is_local(body: &Function, address: Value) -> bool {
    let pointer = pointer(body, address);
    matches!(pointer, Some(Pointer { object: Object::Slot(_), is_indexed: false, .. }))
}

/// What the instruction itself does to memory, reads first. What a callee does is not included.
pub fn effects(body: &Function, inst: Inst) -> SmallVec<[Effect; 2]> {
    let data = &body[inst];
    let size = |value: Value| Some(u64::from(body.ty(value).bytes()));
    let read = |operand, bytes| Effect { action: Action::Read, operand, bytes };
    let write = |operand, bytes| Effect { action: Action::Write, operand, bytes };
    let length = || body.as_bits(data.args[2]);
    match data.op {
        Op::Load { .. } => smallvec![read(0, size(data.results[0]))],
        Op::Store { .. } => smallvec![write(0, size(data.args[1]))],
        Op::MemCopy => smallvec![read(1, length()), write(0, length())],
        Op::MemSet => smallvec![write(0, length())],
        Op::Undefine => smallvec![Effect { action: Action::Undefine, operand: 0, bytes: None }],
        Op::VaStart => smallvec![write(0, Some(u64::MAX))],
        Op::Atomic(_) => {
            let old = data.results.first().map(|&old| read(0, size(old)));
            old.into_iter().chain(data.args.get(1).map(|&new| write(0, size(new)))).collect()
        }
        Op::Call(signature) => {
            let effect = |(operand, param): (usize, &Param)| match *param {
                Param::ByValue(bytes) => Some(read(operand, Some(bytes.into()))),
                Param::StructReturn => Some(write(operand, Some(u64::MAX))),
                Param::Value(_) => None,
            };
            (1..).zip(&signature.params).filter_map(effect).collect()
        }
        _ => SmallVec::new(),
    }
}

/// The values that are used as more than the address of an access or the target of a call.
pub fn escaping_values(body: &Function) -> Vec<Value> {
    let mut values = Vec::new();
    for block in body.reachable_blocks() {
        for &inst in &body[block].insts {
            let effects = effects(body, inst);
            let skipped = matches!(body[inst].op, Op::Binary(BinaryOp::PtrAdd) | Op::Call(_));
            let operands = body[inst].args.iter().enumerate().skip(usize::from(skipped));
            let escaping = operands.filter(|&(at, _)| effects.iter().all(|it| it.operand != at));
            values.extend(escaping.map(|(_, &value)| value));
        }
        values.extend(body[block].terminator.uses());
    }
    values
}
