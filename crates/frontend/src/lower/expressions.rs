//! Expressions. Where C leaves the order of evaluation open, it is that of `gcc -O0`.

use super::memory::Place;
use super::{Lowerer, parts};
use crate::tree::{Arithmetic, Comparison, Expr, ExprKind, Initializer, Update};
use crate::types::{BitField, Type};
use forkast_ir::{BinaryOp, CastOp, Loc, MemberArray, Op, Type as Ir, Value, Values};
use smallvec::smallvec;

/// The member that a pointer is the decayed form of.
fn member_array(pointer: &Expr) -> Option<MemberArray> {
    let ExprKind::AddressOf(place) = &pointer.kind else { return None };
    let element_size = place.ty.element()?.size().filter(|&size| size > 0)?;
    let size = place.ty.size().filter(|&size| size > element_size);
    (matches!(place.kind, ExprKind::Member { .. }) && pointer.ty.pointee()?.bytes() == element_size)
        .then_some(MemberArray { element_size, size })
}

impl Lowerer<'_, '_> {
    pub(super) fn effect(&mut self, expr: &Expr) {
        match &expr.kind {
            _ if !self.live => {}
            _ if expr.is_place() => _ = self.place(expr),
            _ => _ = self.value(expr),
        }
    }

    /// The value of an expression that has one part.
    pub(super) fn scalar(&mut self, expr: &Expr) -> Value {
        self.value(expr)[0]
    }

    pub(super) fn value(&mut self, expr: &Expr) -> Values {
        let Expr { kind, ty, loc } = expr;
        match kind {
            ExprKind::Int(number) => self.constant(ty, *number as u128),
            ExprKind::Float(number) => {
                self.constant(ty, ty.as_float().map_or(0, |float| float.encode(*number)))
            }
            ExprKind::Complex(halves) => self.complex(halves, ty),
            ExprKind::Load(place) => {
                let place = self.place(place);
                self.locate(*loc);
                self.read(&place)
            }
            ExprKind::Convert(operand) | ExprKind::Negate(operand) | ExprKind::VaArg(operand) => {
                let value = self.value(operand);
                self.locate(*loc);
                match kind {
                    ExprKind::Convert(_) => self.convert(&value, &operand.ty, ty),
                    ExprKind::Negate(_) => self.negate(&value, ty),
                    _ => self.va_arg(value[0], ty),
                }
            }
            ExprKind::Arithmetic(op, operands) => self.arithmetic_expression(*op, operands, *loc),
            ExprKind::PointerAdd(operands) => self.pointer_add(operands, *loc),
            ExprKind::Compare(op, operands) => {
                let flag = self.comparison(*op, operands, *loc);
                smallvec![self.builder.cast(CastOp::ZExt, flag, Ir::I32)]
            }
            ExprKind::Not(condition) => {
                let value = self.scalar(condition);
                smallvec![self.builder.binary_imm(BinaryOp::Xor, value, 1)]
            }
            ExprKind::And(_) | ExprKind::Or(_) => {
                self.choose(expr, [&Expr::truth(true, *loc), &Expr::truth(false, *loc)], ty)
            }
            ExprKind::Conditional(operands) => {
                self.choose(&operands[0], [&operands[1], &operands[2]], ty)
            }
            ExprKind::Expected(value, _) => self.value(value),
            ExprKind::Sequence(steps, last) => {
                steps.iter().for_each(|step| self.effect(step));
                self.value(last)
            }
            ExprKind::Statements(statements, last) => {
                self.statements(statements);
                self.value(last)
            }
            ExprKind::Assign(operands) => self.assign(&operands[0], &operands[1]),
            ExprKind::Update(update) => self.update(update),
            ExprKind::Hold(id, value) => {
                let value = self.value(value);
                self.held.insert(*id, value);
                Values::new()
            }
            // In dead code, the value may never have been computed.
            ExprKind::Held(id) => self.held.get(id).cloned().unwrap_or_else(|| self.arbitrary(ty)),
            ExprKind::Call(call) => {
                let prepared = self.prepare_call(call);
                self.finish_call(call, prepared, ty, *loc)
            }
            ExprKind::Primitive(op, operands) => self.primitive(*op, operands, expr),
            ExprKind::AddressOf(place) => smallvec![self.place(place).address],
            ExprKind::Local(_)
            | ExprKind::Symbol(_)
            | ExprKind::Deref(_)
            | ExprKind::Member { .. }
            | ExprKind::Initialized(..) => {
                let place = self.place(expr);
                self.read(&place)
            }
        }
    }

    /// A value that lives in memory counts as a place too.
    fn place<'e>(&mut self, expr: &'e Expr) -> Place<'e> {
        let address = match &expr.kind {
            ExprKind::Local(local) => self.slot(*local),
            ExprKind::Symbol(symbol) => {
                self.locate(expr.loc);
                let symbol = self.linker.resolve(self.unit, *symbol, expr.loc);
                self.symbol_address(symbol)
            }
            ExprKind::Deref(pointer) => self.scalar(pointer),
            ExprKind::Member { base, offset, .. } => {
                let base = self.place(base).address;
                self.locate(expr.loc);
                self.builder.offset(base, *offset as i64)
            }
            ExprKind::Initialized(local, contents) => {
                let address = self.slot(*local);
                self.initialize(address, contents, expr);
                address
            }
            _ => self.scalar(expr),
        };
        Place { address, ty: &expr.ty, bits: expr.bit_field(), loc: expr.loc }
    }

    fn initialize(&mut self, address: Value, contents: &Initializer, object: &Expr) {
        contents.steps.iter().for_each(|step| self.effect(step));
        let covered = contents.parts.iter().try_fold(0, |end, part| {
            (part.offset == end && part.bits.is_none()).then(|| end + part.value.ty.bytes())
        });
        if covered != Some(object.ty.bytes()) {
            self.locate(object.loc);
            let operands = [address, self.bits(Ir::I8, 0), self.bits(Ir::I64, object.ty.bytes())];
            self.builder.inst(Op::MemSet, &operands, &[]);
        }
        for part in &contents.parts {
            let value = self.value(&part.value);
            self.locate(part.value.loc);
            let address = self.builder.offset(address, part.offset as i64);
            self.write(&Place { bits: part.bits, ..Place::plain(address, &part.value.ty) }, &value);
        }
    }

    fn complex(&mut self, halves: &[Expr; 2], ty: &Type) -> Values {
        let values = halves.each_ref().map(|half| self.value(half));
        let whole = self.scratch_for(ty);
        for (value, offset) in values.iter().zip([0, ty.real().bytes()]) {
            let address = self.builder.offset(whole, offset as i64);
            self.write(&Place::plain(address, ty.real()), value);
        }
        smallvec![whole]
    }

    /// gcc puts a plain variable second in an operator whose operands can be exchanged, so in
    /// `total + next()` it is read after the call.
    fn operands(&mut self, [left, right]: &[Expr; 2], exchangeable: bool, loc: Loc) -> [Values; 2] {
        let is_variable = |operand: &Expr| match &operand.kind {
            ExprKind::Load(place) => matches!(place.kind, ExprKind::Local(_) | ExprKind::Symbol(_)),
            _ => false,
        };
        let values = if exchangeable && is_variable(left) && !is_variable(right) {
            let right = self.value(right);
            [self.value(left), right]
        } else {
            [self.value(left), self.value(right)]
        };
        self.locate(loc);
        values
    }

    fn arithmetic_expression(&mut self, op: Arithmetic, operands: &[Expr; 2], loc: Loc) -> Values {
        use Arithmetic::{Add, And, Multiply, Or, Xor};
        let [left, right] =
            self.operands(operands, matches!(op, Add | Multiply | And | Or | Xor), loc);
        self.arithmetic(op, &left, &right, &operands[0].ty)
    }

    fn pointer_add(&mut self, operands: &[Expr; 2], loc: Loc) -> Values {
        let [pointer, bytes] = self.operands(operands, false, loc);
        if operands[1].as_int().is_none() {
            self.linker.note_subscript(self.builder.loc, member_array(&operands[0]));
        }
        smallvec![self.builder.binary(BinaryOp::PtrAdd, pointer[0], bytes[0])]
    }

    /// Gives an `I8` that is 0 or 1.
    pub(super) fn comparison(&mut self, op: Comparison, operands: &[Expr; 2], loc: Loc) -> Value {
        let [left, right] = self.operands(operands, true, loc);
        self.compare(op, &left, &right, &operands[0].ty)
    }

    /// What lives in memory is copied to one place, so that no variable's address flows onward.
    fn choose(&mut self, condition: &Expr, arms: [&Expr; 2], ty: &Type) -> Values {
        let copy = ty.lives_in_memory().then(|| self.scratch_for(ty));
        let blocks = [self.new_block(&[]), self.new_block(&[])];
        let join = self.new_block(if copy.is_some() { &[] } else { parts(ty) });
        self.branch(condition, blocks[0], blocks[1]);
        for (block, arm) in blocks.into_iter().zip(arms) {
            self.enter(block);
            if self.live {
                let mut value = self.value(arm);
                if let Some(address) = copy {
                    self.write(&Place::plain(address, ty), &std::mem::take(&mut value));
                }
                self.jump(join, &value);
            }
        }
        let results = self.enter(join);
        copy.map_or(results, |address| smallvec![address])
    }

    /// gcc computes the right side first, except that it makes a call there last of all.
    fn assign(&mut self, target: &Expr, source: &Expr) -> Values {
        let (place, value) = if let ExprKind::Call(call) = &source.kind {
            let prepared = self.prepare_call(call);
            (self.place(target), self.finish_call(call, prepared, &source.ty, source.loc))
        } else {
            let value = self.value(source);
            (self.place(target), value)
        };
        self.locate(target.loc);
        self.write(&place, &value);
        if target.ty.lives_in_memory() && !target.ty.qualifiers.atomic {
            return smallvec![place.address];
        }
        self.as_stored(value, &target.ty, place.bits)
    }

    fn as_stored(&mut self, value: Values, ty: &Type, bits: Option<BitField>) -> Values {
        match bits {
            Some(bits) => self.narrow_to_bit_field(value[0], ty, bits.width),
            None => value,
        }
    }

    fn update(&mut self, update: &Update) -> Values {
        let place = self.place(&update.place);
        self.locate(place.loc);
        let (old, new) = if place.ty.qualifiers.atomic {
            self.update_atomically(&place, |this, old| this.updated(update, old))
        } else {
            let old = self.read(&place);
            let old = self.snapshot(old, place.ty);
            let new = self.updated(update, &old);
            self.write(&place, &new);
            (old, new)
        };
        if update.yields_old { old } else { self.as_stored(new, place.ty, place.bits) }
    }

    fn updated(&mut self, update: &Update, old: &Values) -> Values {
        self.held.insert(update.old, old.clone());
        let new = self.value(&update.new);
        self.locate(update.place.loc);
        new
    }

    fn primitive(&mut self, op: Op, operands: &[Expr], expr: &Expr) -> Values {
        let operands: Values = operands.iter().map(|operand| self.scalar(operand)).collect();
        self.locate(expr.loc);
        let inst = self.builder.inst(op, &operands, parts(&expr.ty));
        self.builder.function[inst].results.clone()
    }
}
