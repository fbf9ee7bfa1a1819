//! Appending instructions to a block.

use crate::{
    BinaryOp, Block, CastOp, Cond, Constant, Edge, FuncId, Function, Inst, Loc, Op, Signature,
    Terminator, Type, UnaryOp, Value, Values,
};

/// Appends to `block`, ahead of whatever terminator it has. Nothing is folded.
pub struct Builder<'f> {
    pub function: &'f mut Function,
    pub block: Block,
    pub loc: Loc,
}

impl<'f> Builder<'f> {
    pub fn new(function: &'f mut Function, block: Block) -> Builder<'f> {
        let loc = function[block].loc;
        Builder { function, block, loc }
    }

    pub fn inst(&mut self, op: Op, args: &[Value], result_types: &[Type]) -> Inst {
        let inst = self.function.make_inst(op, args, result_types, self.loc);
        self.function[self.block].insts.push(inst);
        inst
    }

    /// Appends an instruction with one result.
    pub fn value(&mut self, op: Op, args: &[Value], ty: Type) -> Value {
        let inst = self.inst(op, args, &[ty]);
        self.function[inst].results[0]
    }

    pub fn int(&mut self, ty: Type, number: i64) -> Value {
        self.function.int(ty, number)
    }

    pub fn function_address(&mut self, function: FuncId) -> Value {
        self.function.constant(Type::PTR, Constant::Function(function))
    }

    pub fn unary(&mut self, op: UnaryOp, operand: Value) -> Value {
        self.value(Op::Unary(op), &[operand], self.function.ty(operand))
    }

    pub fn binary(&mut self, op: BinaryOp, left: Value, right: Value) -> Value {
        self.value(Op::Binary(op), &[left, right], self.function.ty(left))
    }

    pub fn binary_imm(&mut self, op: BinaryOp, left: Value, right: i64) -> Value {
        let ty = if op.is_shift() { Type::I32 } else { self.function.ty(left) };
        let right = self.int(ty, right);
        self.binary(op, left, right)
    }

    pub fn compare(&mut self, cond: Cond, left: Value, right: Value) -> Value {
        self.value(Op::Compare(cond), &[left, right], self.function.ty(left).truth())
    }

    pub fn compare_imm(&mut self, cond: Cond, left: Value, right: i64) -> Value {
        let right = self.int(self.function.ty(left), right);
        self.compare(cond, left, right)
    }

    pub fn cast(&mut self, op: CastOp, operand: Value, ty: Type) -> Value {
        self.value(Op::Cast(op), &[operand], ty)
    }

    /// Extends or truncates an integer as needed.
    pub fn resize(&mut self, operand: Value, ty: Type, signed: bool) -> Value {
        match self.function.ty(operand).bytes().cmp(&ty.bytes()) {
            std::cmp::Ordering::Equal => operand,
            std::cmp::Ordering::Greater => self.cast(CastOp::Truncate, operand, ty),
            std::cmp::Ordering::Less if signed => self.cast(CastOp::SExt, operand, ty),
            std::cmp::Ordering::Less => self.cast(CastOp::ZExt, operand, ty),
        }
    }

    pub fn select(&mut self, condition: Value, then: Value, otherwise: Value) -> Value {
        self.value(Op::Select, &[condition, then, otherwise], self.function.ty(then))
    }

    pub fn offset(&mut self, address: Value, bytes: i64) -> Value {
        if bytes == 0 { address } else { self.binary_imm(BinaryOp::PtrAdd, address, bytes) }
    }

    pub fn load(&mut self, ty: Type, address: Value) -> Value {
        self.value(Op::LOAD, &[address], ty)
    }

    pub fn store(&mut self, address: Value, value: Value) {
        self.inst(Op::STORE, &[address, value], &[]);
    }

    pub fn call(&mut self, signature: Signature, callee: Value, args: &[Value]) -> Values {
        let operands: Values = std::iter::once(callee).chain(args.iter().copied()).collect();
        let inst = self.inst(Op::Call(signature), &operands, &signature.returns);
        self.function[inst].results.clone()
    }

    pub fn terminate(&mut self, terminator: Terminator) {
        let block = &mut self.function[self.block];
        block.terminator = terminator;
        block.loc = self.loc;
    }

    pub fn jump(&mut self, target: Block, args: &[Value]) {
        self.terminate(Terminator::Jump(Edge::new(target, args)));
    }

    pub fn branch(&mut self, condition: Value, then: Block, otherwise: Block) {
        self.terminate(Terminator::branch(condition, Edge::to(then), Edge::to(otherwise)));
    }

    pub fn ret(&mut self, values: &[Value]) {
        self.terminate(Terminator::Return(Values::from_slice(values)));
    }
}
