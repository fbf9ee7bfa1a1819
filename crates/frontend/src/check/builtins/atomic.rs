//! The `__atomic` and `__sync` builtins. Every one is sequentially consistent, whatever it asks for.

use super::Use;
use crate::check::Checker;
use crate::error::{Result, invalid, unsupported};
use crate::tree::{Arithmetic, Comparison, Expr, ExprKind, If, Stmt};
use crate::types::{Int, Type};
use forkast_ir::{AtomicOp, Loc, Op};

/// The object of an atomic builtin.
struct Object {
    address: Expr,
    /// Its own type.
    ty: Type,
    /// The unsigned integer of its size.
    bits: Type,
    loc: Loc,
}

impl Object {
    fn access(&self, op: AtomicOp, operands: impl IntoIterator<Item = Expr>) -> Expr {
        let ty = if op == AtomicOp::Store { Type::VOID } else { self.bits.clone() };
        let operands = std::iter::once(self.address.clone()).chain(operands).collect();
        Expr::primitive(Op::Atomic(op), operands, ty, self.loc)
    }
}

/// What `fetch_add`, `add_fetch`, `fetch_and_add` or `add_and_fetch` does, and whether it gives
/// the new value.
fn modification(name: &str) -> Option<(AtomicOp, Arithmetic, bool)> {
    let before = name.strip_prefix("fetch_and_").or(name.strip_prefix("fetch_"));
    let after = name.strip_suffix("_and_fetch").or(name.strip_suffix("_fetch"));
    let (op, arithmetic) = match before.or(after)? {
        "add" => (AtomicOp::Add, Arithmetic::Add),
        "sub" => (AtomicOp::Sub, Arithmetic::Subtract),
        "and" => (AtomicOp::And, Arithmetic::And),
        "nand" => (AtomicOp::Nand, Arithmetic::And),
        "or" => (AtomicOp::Or, Arithmetic::Or),
        "xor" => (AtomicOp::Xor, Arithmetic::Xor),
        _ => return None,
    };
    Some((op, arithmetic, before.is_none()))
}

impl Checker<'_> {
    pub(super) fn atomic_builtin(&mut self, call: Use) -> Result<Option<Expr>> {
        let Some(name) = call.name.strip_prefix("__atomic_").or(call.name.strip_prefix("__sync_"))
        else {
            return Ok(None);
        };
        let (loc, mut steps) = (call.loc, Vec::new());
        let arguments = self.values(call.arguments)?;
        if let ("always_lock_free" | "is_lock_free", [size, _]) = (name, &arguments[..]) {
            return Ok(Some(Expr::int(
                matches!(size.as_int(), Some(1 | 2 | 4 | 8)).into(),
                Type::BOOL,
                loc,
            )));
        }
        let arguments: Vec<Expr> =
            arguments.into_iter().map(|argument| self.hold(argument, &mut steps)).collect();
        let result = match (name, &arguments[..]) {
            ("thread_fence" | "signal_fence" | "synchronize", _) => {
                Expr::primitive(Op::Fence, Vec::new(), Type::VOID, loc)
            }
            (_, [address, rest @ ..]) => {
                let is_flag = matches!(name, "test_and_set" | "clear");
                let object = atomic_object(address, is_flag, loc)?;
                self.atomic_operation(name, &object, rest, &mut steps)?
            }
            _ => return invalid(loc, format!("`{}` needs arguments", call.name)),
        };
        Ok(Some(result.after(steps)))
    }

    fn atomic_operation(
        &mut self,
        name: &str,
        object: &Object,
        arguments: &[Expr],
        steps: &mut Vec<Expr>,
    ) -> Result<Expr> {
        let loc = object.loc;
        let number = |value| Expr::int(value, object.bits.clone(), loc);
        let result = match (name, arguments) {
            ("load_n", [_]) => object.access(AtomicOp::Load, []),
            ("store_n", [value, _]) => {
                return Ok(object.access(AtomicOp::Store, [self.bits_of(value, object)?]));
            }
            ("exchange_n", [value, _]) | ("lock_test_and_set", [value, ..]) => {
                object.access(AtomicOp::Exchange, [self.bits_of(value, object)?])
            }
            ("clear" | "lock_release", _) => return Ok(object.access(AtomicOp::Store, [number(0)])),
            ("test_and_set", [_]) => object.access(AtomicOp::Exchange, [number(1)]),
            ("load", [result, _]) => {
                return self.write_bits(result, object.access(AtomicOp::Load, []), object);
            }
            ("store", [value, _]) => {
                return Ok(object.access(AtomicOp::Store, [self.read_bits(value, object)?]));
            }
            ("exchange", [value, result, _]) => {
                let old = object.access(AtomicOp::Exchange, [self.read_bits(value, object)?]);
                return self.write_bits(result, old, object);
            }
            ("compare_exchange" | "compare_exchange_n", [expected, new, _, _, _]) => {
                let new = if name.ends_with("_n") {
                    self.bits_of(new, object)?
                } else {
                    self.read_bits(new, object)?
                };
                return self.compare_exchange(object, expected, new, steps);
            }
            ("val_compare_and_swap" | "bool_compare_and_swap", [expected, new, ..]) => {
                let (expected, new) = (self.bits_of(expected, object)?, self.bits_of(new, object)?);
                let old = object.access(AtomicOp::CompareExchange, [expected.clone(), new]);
                if name.starts_with("bool") {
                    return Ok(self.convert(
                        self.compare(Comparison::Equal, old, expected, loc),
                        &Type::BOOL,
                    ));
                }
                old
            }
            _ => match (modification(name), arguments) {
                (Some(how), [operand, ..]) => self.atomic_modification(how, object, operand)?,
                _ => return unsupported(loc, "this atomic builtin, with these arguments,"),
            },
        };
        self.convert_for_assignment(result, &object.ty)
    }

    fn atomic_modification(
        &mut self,
        how: (AtomicOp, Arithmetic, bool),
        object: &Object,
        operand: &Expr,
    ) -> Result<Expr> {
        let ((op, arithmetic, gives_new), loc) = (how, object.loc);
        let operand = self.bits_of(operand, object)?;
        let old = object.access(op, [operand.clone()]);
        if !gives_new {
            return Ok(old);
        }
        let new = self.compute(arithmetic, old, operand, loc)?;
        match op {
            AtomicOp::Nand => {
                self.compute(Arithmetic::Xor, new, Expr::int(-1, Type::INT, loc), loc)
            }
            _ => Ok(new),
        }
    }

    /// On failure, what was found goes to `expected`.
    fn compare_exchange(
        &mut self,
        object: &Object,
        expected: &Expr,
        new: Expr,
        steps: &mut Vec<Expr>,
    ) -> Result<Expr> {
        let loc = object.loc;
        let wanted = self.read_bits(expected, object)?;
        let wanted = self.hold(wanted, steps);
        let found =
            self.hold(object.access(AtomicOp::CompareExchange, [wanted.clone(), new]), steps);
        let condition = self.compare(Comparison::NotEqual, found.clone(), wanted.clone(), loc);
        let then = Stmt::Expr(self.write_bits(expected, found.clone(), object)?);
        let report = Stmt::If(Box::new(If { condition, then, otherwise: None }));
        let succeeded =
            self.convert(self.compare(Comparison::Equal, found, wanted, loc), &Type::BOOL);
        Ok(Expr::new(ExprKind::Statements(vec![report], Box::new(succeeded)), Type::BOOL, loc))
    }

    fn bits_of(&mut self, value: &Expr, object: &Object) -> Result<Expr> {
        if object.ty.as_int_or_address().is_none() {
            return invalid(
                object.loc,
                format!("this builtin takes an integer or a pointer, not `{}`", object.ty),
            );
        }
        let value = self.convert_for_assignment(value.clone(), &object.ty)?;
        Ok(self.convert(value, &object.bits))
    }

    fn bits_at(&mut self, address: &Expr, object: &Object) -> Result<Expr> {
        let address =
            self.convert_for_assignment(address.clone(), &object.bits.clone().pointer())?;
        self.dereference(address)
    }

    fn read_bits(&mut self, address: &Expr, object: &Object) -> Result<Expr> {
        self.bits_at(address, object).map(|place| self.load(place))
    }

    fn write_bits(&mut self, address: &Expr, value: Expr, object: &Object) -> Result<Expr> {
        let place = self.bits_at(address, object)?;
        Ok(self.assign(place, value, object.loc)?.wrapped(ExprKind::Convert, Type::VOID))
    }
}

fn atomic_object(address: &Expr, is_flag: bool, loc: Loc) -> Result<Object> {
    let ty = match address.ty.pointee() {
        Some(_) if is_flag => Type::BOOL,
        Some(pointee) => pointee.unqualified(),
        None => {
            return invalid(address.loc, format!("this must be a pointer, not `{}`", address.ty));
        }
    };
    match Int::of_bytes(ty.bytes(), false).filter(|int| int.bytes() <= 8) {
        Some(bits) => Ok(Object { address: address.clone(), ty, bits: bits.into(), loc }),
        None => unsupported(loc, format!("an atomic operation on `{ty}`")),
    }
}
