//! Unary and binary operators: which operands they take, and how those are converted.

use super::conversions::common_type;
use super::{Checker, fold};
use crate::dialect::Meaning;
use crate::error::{Result, invalid};
use crate::tree::{Arithmetic, Comparison, Expr, ExprKind};
use crate::types::Type;
use forkast_ir::Loc;
use lang_c::ast::{
    BinaryOperator, BinaryOperatorExpression, UnaryOperator, UnaryOperatorExpression,
};
use lang_c::span::Node;

enum Operator {
    Index,
    And,
    Or,
    Assign,
    Compare(Comparison),
    Compute(Arithmetic),
    Update(Arithmetic),
}

fn classify(operator: &BinaryOperator) -> Operator {
    use BinaryOperator as B;
    use Operator::{Compare, Compute, Update};
    match operator {
        B::Index => Operator::Index,
        B::LogicalAnd => Operator::And,
        B::LogicalOr => Operator::Or,
        B::Assign => Operator::Assign,
        B::Equals => Compare(Comparison::Equal),
        B::NotEquals => Compare(Comparison::NotEqual),
        B::Less => Compare(Comparison::Less),
        B::LessOrEqual => Compare(Comparison::LessOrEqual),
        B::Greater => Compare(Comparison::Greater),
        B::GreaterOrEqual => Compare(Comparison::GreaterOrEqual),
        B::Plus => Compute(Arithmetic::Add),
        B::Minus => Compute(Arithmetic::Subtract),
        B::Multiply => Compute(Arithmetic::Multiply),
        B::Divide => Compute(Arithmetic::Divide),
        B::Modulo => Compute(Arithmetic::Remainder),
        B::BitwiseAnd => Compute(Arithmetic::And),
        B::BitwiseOr => Compute(Arithmetic::Or),
        B::BitwiseXor => Compute(Arithmetic::Xor),
        B::ShiftLeft => Compute(Arithmetic::ShiftLeft),
        B::ShiftRight => Compute(Arithmetic::ShiftRight),
        B::AssignPlus => Update(Arithmetic::Add),
        B::AssignMinus => Update(Arithmetic::Subtract),
        B::AssignMultiply => Update(Arithmetic::Multiply),
        B::AssignDivide => Update(Arithmetic::Divide),
        B::AssignModulo => Update(Arithmetic::Remainder),
        B::AssignBitwiseAnd => Update(Arithmetic::And),
        B::AssignBitwiseOr => Update(Arithmetic::Or),
        B::AssignBitwiseXor => Update(Arithmetic::Xor),
        B::AssignShiftLeft => Update(Arithmetic::ShiftLeft),
        B::AssignShiftRight => Update(Arithmetic::ShiftRight),
    }
}

fn mismatch<T>(left: &Expr, right: &Expr, loc: Loc) -> Result<T> {
    invalid(loc, format!("this operator cannot take `{}` and `{}`", left.ty, right.ty))
}

impl Checker<'_> {
    pub(super) fn unary_expression(
        &mut self,
        node: &Node<UnaryOperatorExpression>,
    ) -> Result<Expr> {
        let UnaryOperatorExpression { operator, operand } = &node.node;
        let (loc, meaning) = (self.syntax.loc(operator), self.syntax.meaning(operator));
        if meaning == Some(Meaning::LabelAddress) {
            return self.label_address(self.syntax.text(operand), loc);
        }
        let operand = self.expression(operand)?;
        self.unary(&operator.node, meaning, operand, loc)
    }

    fn unary(
        &mut self,
        operator: &UnaryOperator,
        meaning: Option<Meaning>,
        operand: Expr,
        loc: Loc,
    ) -> Result<Expr> {
        let value = match operator {
            UnaryOperator::Address => return self.checked_address_of(operand, loc),
            UnaryOperator::PreIncrement => return self.step(operand, Arithmetic::Add, false, loc),
            UnaryOperator::PostIncrement => return self.step(operand, Arithmetic::Add, true, loc),
            UnaryOperator::PreDecrement => {
                return self.step(operand, Arithmetic::Subtract, false, loc);
            }
            UnaryOperator::PostDecrement => {
                return self.step(operand, Arithmetic::Subtract, true, loc);
            }
            _ if meaning.is_some() => {
                return self.complex_part(operand, meaning == Some(Meaning::ImaginaryPart));
            }
            _ => self.rvalue(operand)?,
        };
        let result = match operator {
            UnaryOperator::Indirection => self.dereference(value)?,
            UnaryOperator::Negate => fold::not(self.checked_truth(value)?),
            UnaryOperator::Plus if value.ty.is_arithmetic() => self.promote(value),
            UnaryOperator::Minus if value.ty.is_real() => fold::negate(self.promote(value)),
            UnaryOperator::Minus if value.ty.is_complex() => self.negate_parts(value, true),
            UnaryOperator::Complement if value.ty.is_complex() => self.negate_parts(value, false),
            UnaryOperator::Complement if value.ty.is_integer() => {
                self.compute(Arithmetic::Xor, value, Expr::int(-1, Type::INT, loc), loc)?
            }
            _ => return invalid(loc, format!("this operator cannot take `{}`", value.ty)),
        };
        Ok(result.at(loc))
    }

    fn step(&mut self, place: Expr, op: Arithmetic, yields_old: bool, loc: Loc) -> Result<Expr> {
        self.update(place, yields_old, loc, |this, old| {
            this.compute(op, old, Expr::int(1, Type::INT, loc), loc)
        })
    }

    pub(super) fn binary_expression(
        &mut self,
        node: &Node<BinaryOperatorExpression>,
    ) -> Result<Expr> {
        let BinaryOperatorExpression { operator, lhs, rhs } = &node.node;
        let (left, right) = (self.expression(lhs)?, self.value(rhs)?);
        self.binary(classify(&operator.node), left, right, self.syntax.loc(operator))
    }

    fn binary(&mut self, operator: Operator, left: Expr, right: Expr, loc: Loc) -> Result<Expr> {
        let left = match operator {
            Operator::Assign | Operator::Update(_) => left,
            _ => self.rvalue(left)?,
        };
        match operator {
            Operator::Index => self.index(left, right, loc),
            Operator::And => {
                Ok(fold::and(self.checked_truth(left)?, self.checked_truth(right)?, loc))
            }
            Operator::Or => {
                Ok(fold::or(self.checked_truth(left)?, self.checked_truth(right)?, loc))
            }
            Operator::Compare(op) => self.relate(op, left, right, loc),
            Operator::Compute(op) => self.compute(op, left, right, loc),
            Operator::Assign => self.assign(left, right, loc),
            Operator::Update(op) => {
                // gcc computes the right side before it looks at the left.
                let mut steps = Vec::new();
                let right = self.hold(right, &mut steps);
                Ok(self
                    .update(left, false, loc, |this, old| this.compute(op, old, right, loc))?
                    .after(steps))
            }
        }
    }

    /// An arithmetic operator on values of any types.
    pub(super) fn compute(
        &mut self,
        op: Arithmetic,
        left: Expr,
        right: Expr,
        loc: Loc,
    ) -> Result<Expr> {
        use Arithmetic::{Add, Divide, Multiply, ShiftLeft, ShiftRight, Subtract};
        let (a, b) = (&left.ty, &right.ty);
        match (op, common_type(a, b)) {
            (Add | Subtract, None) if a.is_pointer() && b.is_integer() => {
                self.pointer_offset(left, right, op == Subtract, loc)
            }
            (Add, None) if a.is_integer() && b.is_pointer() => {
                self.pointer_offset(right, left, false, loc)
            }
            (Subtract, None) if a.is_pointer() && b.is_pointer() => {
                self.pointer_difference(left, right, loc)
            }
            (ShiftLeft | ShiftRight, Some(ty)) if ty.is_integer() => {
                let (value, count) = (self.promote(left), self.convert(right, &Type::INT));
                Ok(self.arithmetic(op, value, count, loc))
            }
            (Add | Subtract | Multiply | Divide, Some(ty)) if ty.is_complex() => {
                Ok(self.complex_arithmetic(op, [left, right], &ty, loc))
            }
            (_, Some(ty))
                if ty.is_integer() || matches!(op, Add | Subtract | Multiply | Divide) =>
            {
                let [left, right] = [left, right].map(|operand| self.convert(operand, &ty));
                Ok(self.arithmetic(op, left, right, loc))
            }
            _ => mismatch(&left, &right, loc),
        }
    }

    /// A comparison of values of any types.
    pub(super) fn relate(
        &mut self,
        op: Comparison,
        left: Expr,
        right: Expr,
        loc: Loc,
    ) -> Result<Expr> {
        let is_equality = matches!(op, Comparison::Equal | Comparison::NotEqual);
        let are_addresses =
            [&left, &right].iter().all(|side| side.ty.as_int_or_address().is_some());
        let ty = match common_type(&left.ty, &right.ty) {
            Some(ty) if is_equality || ty.is_real() => ty,
            None if are_addresses => if left.ty.is_pointer() { &left } else { &right }.ty.clone(),
            _ => return mismatch(&left, &right, loc),
        };
        let [left, right] = [left, right].map(|operand| self.convert(operand, &ty));
        Ok(match ty.is_complex() {
            true => self.complex_equality(op, left, right, loc),
            false => self.compare(op, left, right, loc),
        })
    }

    fn stride(&mut self, pointer: &Expr, loc: Loc) -> Result<Expr> {
        let size = self.size_of(pointer.ty.pointee().unwrap_or(&Type::VOID), loc)?;
        Ok(self.convert(size, &Type::LONG))
    }

    pub(super) fn pointer_offset(
        &mut self,
        pointer: Expr,
        count: Expr,
        backwards: bool,
        loc: Loc,
    ) -> Result<Expr> {
        let (stride, count) = (self.stride(&pointer, loc)?, self.convert(count, &Type::LONG));
        let bytes = self.scale(if backwards { fold::negate(count) } else { count }, stride);
        let ty = pointer.ty.clone();
        Ok(match (pointer.as_int(), bytes.as_int()) {
            (_, Some(0)) => pointer,
            (Some(address), Some(bytes)) => Expr::int(address + bytes, ty, loc),
            _ => Expr::new(ExprKind::PointerAdd(Box::new([pointer, bytes])), ty, loc),
        })
    }

    fn pointer_difference(&mut self, left: Expr, right: Expr, loc: Loc) -> Result<Expr> {
        let stride = self.stride(&left, loc)?;
        let bytes = match (self.constant_address(&left), self.constant_address(&right)) {
            (Some((a, a_offset)), Some((b, b_offset))) if a == b => {
                Expr::int(a_offset.wrapping_sub(b_offset).into(), Type::LONG, loc)
            }
            _ => {
                let [left, right] = [left, right].map(|pointer| self.convert(pointer, &Type::SIZE));
                let difference = self.arithmetic(Arithmetic::Subtract, left, right, loc);
                self.convert(difference, &Type::LONG)
            }
        };
        Ok(match stride.as_int().map(|size| size as u64) {
            Some(1) => bytes,
            Some(size) if size.is_power_of_two() => {
                let shift = Expr::int(size.trailing_zeros().into(), Type::INT, loc);
                self.arithmetic(Arithmetic::ShiftRight, bytes, shift, loc)
            }
            _ => self.arithmetic(Arithmetic::Divide, bytes, stride, loc),
        })
    }
}
