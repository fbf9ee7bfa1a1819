//! Expressions, one function for each form that is not an operator or a call.

use super::{Binding, Checker};
use crate::dialect::Meaning;
use crate::error::{Error, Result, invalid, unsupported};
use crate::tree::{Arithmetic, Expr, ExprKind, Initializer, InitializerPart};
use crate::types::{Kind, Length, Type};
use forkast_ir::{Loc, Op};
use lang_c::ast::{
    CastExpression, CompoundLiteral, ConditionalExpression, Expression, GenericAssociation,
    GenericSelection, MemberOperator, OffsetMember, OffsetOfExpression, SizeOfTy, SizeOfVal,
    VaArgExpression,
};
use lang_c::span::Node;

impl<'a> Checker<'a> {
    /// The result may be a place. [`Checker::value`] reads it.
    pub(super) fn expression(&mut self, node: &Node<Expression>) -> Result<Expr> {
        let expr = self.any_expression(node)?;
        match expr.ty.kind {
            Kind::Unsupported(what, _) => unsupported(expr.loc, what),
            _ => Ok(expr),
        }
    }

    fn any_expression(&mut self, node: &Node<Expression>) -> Result<Expr> {
        match &node.node {
            Expression::Identifier(name) => {
                self.identifier(self.syntax.text(name), self.syntax.loc(name))
            }
            Expression::Constant(constant) => match self.syntax.meaning(constant) {
                Some(Meaning::Assembly) => {
                    unsupported(self.syntax.loc(constant), "inline assembly")
                }
                Some(Meaning::Barrier) => Ok(Expr::primitive(
                    Op::Fence,
                    Vec::new(),
                    Type::VOID,
                    self.syntax.loc(constant),
                )),
                _ => self.constant(self.syntax.first(constant)),
            },
            Expression::StringLiteral(literal) => self.string_literal(literal),
            Expression::GenericSelection(selection) => self.generic_selection(selection),
            Expression::Member(member) => self.member_expression(member),
            Expression::Call(call) => self.call_expression(call),
            Expression::CompoundLiteral(literal) => self.compound_literal(literal),
            Expression::SizeOfTy(operator) => self.size_of_type(operator),
            Expression::SizeOfVal(operator) => self.size_of_expression(operator),
            Expression::AlignOf(operator) => Ok(Expr::int(
                self.type_name(&operator.node.0)?.align().into(),
                Type::SIZE,
                self.syntax.loc(operator),
            )),
            Expression::UnaryOperator(operator) => self.unary_expression(operator),
            Expression::Cast(cast) => self.cast_expression(cast),
            Expression::BinaryOperator(operator) => self.binary_expression(operator),
            Expression::Conditional(conditional) => self.conditional_expression(&conditional.node),
            Expression::Comma(operands) => self.comma_expression(operands, self.syntax.loc(node)),
            Expression::OffsetOf(offset) => self.offset_of(offset),
            Expression::VaArg(next) => self.va_arg(next),
            Expression::Statement(block) => self.statement_expression(block),
        }
    }

    pub(super) fn value(&mut self, node: &Node<Expression>) -> Result<Expr> {
        let expr = self.expression(node)?;
        self.rvalue(expr)
    }

    pub(super) fn condition(&mut self, node: &Node<Expression>) -> Result<Expr> {
        let value = self.value(node)?;
        self.checked_truth(value)
    }

    /// A promoted integer. `user` names what needs it.
    pub(super) fn integer_operand(&mut self, node: &Node<Expression>, user: &str) -> Result<Expr> {
        let value = self.value(node)?;
        if !value.ty.is_integer() {
            return invalid(value.loc, format!("{user} needs an integer, not `{}`", value.ty));
        }
        Ok(self.promote(value))
    }

    pub(super) fn integer_constant(&mut self, node: &Node<Expression>) -> Result<i128> {
        let value = self.as_constant(|this| this.value(node))?;
        let constant = value.as_int().filter(|_| value.ty.is_integer());
        constant
            .ok_or_else(|| Error::new(self.syntax.loc(node), "this must be an integer constant"))
    }

    fn identifier(&mut self, name: &'a str, loc: Loc) -> Result<Expr> {
        match self.names.get(name).cloned() {
            Some(Binding::Local(local)) => Ok(self.local(local, loc)),
            Some(Binding::VariableArray(pointer, ty)) => {
                Ok(self.load(self.local(pointer, loc)).wrapped(ExprKind::Deref, ty))
            }
            Some(Binding::Symbol(symbol)) => Ok(self.symbol(symbol, loc)),
            Some(Binding::Enumerator(value, ty)) => Ok(Expr::int(value, ty, loc)),
            Some(Binding::Typedef(_)) => invalid(loc, format!("`{name}` is a type, not a value")),
            Some(Binding::Failed(error)) => Err(Error { loc, ..error }),
            None if name == "__func__" => Ok(self.text_literal(self.function.name, loc)),
            None => {
                match self.linked.get(name).copied().or_else(|| self.library_builtin(name, loc)) {
                    Some(symbol) => Ok(self.symbol(symbol, loc)),
                    None => {
                        self.names.insert(name, Binding::Failed(Error::repeated(loc)));
                        invalid(loc, format!("`{name}` is not declared"))
                    }
                }
            }
        }
    }

    fn generic_selection(&mut self, node: &Node<GenericSelection>) -> Result<Expr> {
        let ty = self.expression(&node.node.expression)?.ty.decayed();
        let mut default = None;
        for association in &node.node.associations {
            match &association.node {
                GenericAssociation::Default(result) => default = Some(result),
                GenericAssociation::Type(typed) => {
                    if self.type_name(&typed.node.type_name)?.is_compatible(&ty) {
                        return self.expression(&typed.node.expression);
                    }
                }
            }
        }
        match default {
            Some(result) => self.expression(result),
            None => {
                invalid(self.syntax.loc(node), format!("this `_Generic` has no case for `{ty}`"))
            }
        }
    }

    fn member_expression(&mut self, node: &Node<lang_c::ast::MemberExpression>) -> Result<Expr> {
        let mut base = self.expression(&node.node.expression)?;
        let operator = self.syntax.loc(&node.node.operator);
        if node.node.operator.node == MemberOperator::Indirect {
            let pointer = self.rvalue(base)?;
            if pointer.ty.as_record().is_some() {
                return invalid(operator, format!("`{}` is not a pointer; use `.`", pointer.ty));
            }
            base = self.dereference(pointer)?;
        } else if base.ty.is_pointer() {
            return invalid(operator, format!("`{}` is a pointer; use `->`", base.ty));
        }
        self.member(
            base,
            self.syntax.text(&node.node.identifier),
            self.syntax.loc(&node.node.identifier),
        )
    }

    fn compound_literal(&mut self, node: &Node<CompoundLiteral>) -> Result<Expr> {
        let loc = self.syntax.loc(node);
        let (ty, steps) = self.with_lengths(|this| this.type_name(&node.node.type_name))?;
        let (ty, mut contents) = self.braced_initializer(&ty, &node.node.initializer_list, loc)?;
        contents.steps.splice(..0, steps);
        self.unnamed_object(ty, contents, loc)
    }

    fn unnamed_object(&mut self, ty: Type, contents: Initializer, loc: Loc) -> Result<Expr> {
        if self.needs_constant
            && (self.function.ty.is_none() || contents.steps.is_empty())
            && let Ok(data) = self.static_data(&ty, &contents)
        {
            let read_only = ty.innermost().qualifiers.constant;
            let symbol = self.literal_symbol(ty, data, read_only, loc);
            return Ok(self.symbol(symbol, loc));
        }
        let local = self.temporary(ty.clone(), loc);
        Ok(Expr::new(ExprKind::Initialized(local, Box::new(contents)), ty, loc))
    }

    /// GNU C gives `void` and functions the size 1.
    pub(super) fn size_of(&mut self, ty: &Type, loc: Loc) -> Result<Expr> {
        let constant = |size: u64| Expr::int(size.into(), Type::SIZE, loc);
        let (element, count) = match (&ty.kind, ty.size()) {
            (_, Some(size)) => return Ok(constant(size)),
            (Kind::Void | Kind::Function(_), _) => return Ok(constant(1)),
            (Kind::Array(element, Length::Fixed(count)), _) => (element, constant(*count)),
            (Kind::Array(element, Length::Variable(count)), _) => {
                (element, self.load(Expr::new(ExprKind::Local(*count), Type::SIZE, loc)))
            }
            _ => return invalid(loc, format!("the size of the incomplete type `{ty}` is unknown")),
        };
        // No object is so large that this overflows, which proofs about indices need to know.
        let element = self.size_of(element, loc)?;
        let [count, element] = [count, element].map(|factor| self.convert(factor, &Type::LONG));
        let size = self.scale(count, element);
        Ok(self.convert(size, &Type::SIZE))
    }

    pub(super) fn scale(&mut self, count: Expr, size: Expr) -> Expr {
        let loc = count.loc;
        if size.as_int() == Some(1) {
            count
        } else {
            self.arithmetic(Arithmetic::Multiply, count, size, loc)
        }
    }

    fn size_of_type(&mut self, node: &Node<SizeOfTy>) -> Result<Expr> {
        let (ty, steps) = self.with_lengths(|this| this.type_name(&node.node.0))?;
        let loc = self.syntax.loc(node);
        if self.syntax.meaning(node) == Some(Meaning::AlignOf) {
            return Ok(Expr::int(ty.align().into(), Type::SIZE, loc));
        }
        Ok(self.size_of(&ty, loc)?.after(if ty.has_variable_size() { steps } else { Vec::new() }))
    }

    fn size_of_expression(&mut self, node: &Node<SizeOfVal>) -> Result<Expr> {
        let operand = self.any_expression(&node.node.0)?;
        let loc = self.syntax.loc(node);
        if operand.bit_field().is_some() {
            return invalid(loc, "a bit-field has no size or alignment");
        }
        if self.syntax.meaning(node) == Some(Meaning::AlignOf) {
            let declared = match operand.kind {
                ExprKind::Local(local) => self.function.body.locals[local].align,
                ExprKind::Symbol(symbol) => self.unit.symbols[symbol].properties.align,
                ExprKind::Member { align, .. } => Some(align),
                _ => None,
            };
            return Ok(Expr::int(declared.unwrap_or(operand.ty.align()).into(), Type::SIZE, loc));
        }
        let size = self.size_of(&operand.ty, loc)?;
        Ok(if size.is_literal() { size } else { size.after(vec![self.address_of(operand)]) })
    }

    fn cast_expression(&mut self, node: &Node<CastExpression>) -> Result<Expr> {
        let loc = self.syntax.loc(node);
        let (ty, steps) = self.with_lengths(|this| this.type_name(&node.node.type_name))?;
        let (ty, value) = (ty.unqualified(), self.value(&node.node.expression)?);
        let fits_union = ty.as_record().is_some_and(|record| record.is_union)
            && ty
                .layout()
                .iter()
                .flat_map(|layout| &layout.members)
                .any(|m| m.ty.is_compatible_unqualified(&value.ty));
        let result = match ty.kind {
            Kind::Unsupported(what, _) => return unsupported(loc, what),
            _ if fits_union => {
                let parts = vec![InitializerPart { offset: 0, bits: None, value }];
                let object =
                    self.unnamed_object(ty, Initializer { parts, steps: Vec::new() }, loc)?;
                self.load(object)
            }
            _ if ty.is_void() || super::conversions::can_convert(&value.ty, &ty) => {
                self.convert(value, &ty)
            }
            _ => return invalid(loc, format!("`{}` cannot be cast to `{ty}`", value.ty)),
        };
        Ok(result.after(steps))
    }

    fn conditional_expression(&mut self, node: &ConditionalExpression) -> Result<Expr> {
        let mut steps = Vec::new();
        let mut first = self.value(&node.condition)?;
        let then = if self.syntax.meaning(&node.then_expression) == Some(Meaning::Omitted) {
            first = self.hold(first, &mut steps);
            first.clone()
        } else {
            self.value(&node.then_expression)?
        };
        let condition = self.checked_truth(first)?;
        let otherwise = self.value(&node.else_expression)?;
        let Some(ty) = super::conversions::common_type_of_arms(&then, &otherwise) else {
            let message =
                format!("the results `{}` and `{}` have no common type", then.ty, otherwise.ty);
            return invalid(otherwise.loc, message);
        };
        let [then, otherwise] = [then, otherwise].map(|arm| self.convert(arm, &ty));
        Ok(super::fold::conditional(condition, then, otherwise).after(steps))
    }

    fn comma_expression(&mut self, operands: &[Node<Expression>], loc: Loc) -> Result<Expr> {
        let mut values =
            operands.iter().map(|operand| self.value(operand)).collect::<Result<Vec<_>>>()?;
        Ok(values.pop().unwrap_or_else(|| Expr::nothing(loc)).after(values))
    }

    fn offset_of(&mut self, node: &Node<OffsetOfExpression>) -> Result<Expr> {
        let loc = self.syntax.loc(node);
        let null = Expr::int(0, self.type_name(&node.node.type_name)?.pointer(), loc);
        let designator = &node.node.designator.node;
        let mut place = self.dereference(null)?;
        place = self.member(place, self.syntax.text(&designator.base), loc)?;
        for step in &designator.members {
            place = match &step.node {
                OffsetMember::Member(name) => self.member(place, self.syntax.text(name), loc)?,
                OffsetMember::IndirectMember(name) => {
                    let first = self.rvalue(place).and_then(|pointer| self.dereference(pointer))?;
                    self.member(first, self.syntax.text(name), loc)?
                }
                OffsetMember::Index(index) => {
                    let (array, index) = (self.rvalue(place)?, self.value(index)?);
                    self.index(array, index, loc)?
                }
            };
        }
        let address = self.checked_address_of(place, loc)?;
        Ok(self.convert(address, &Type::SIZE))
    }

    fn va_arg(&mut self, node: &Node<VaArgExpression>) -> Result<Expr> {
        let loc = self.syntax.loc(node);
        let list = self.va_list_operand(&node.node.va_list)?;
        let (ty, steps) = self.with_lengths(|this| this.type_name(&node.node.type_name))?;
        if ty.size().is_none() || ty.element().is_some() {
            return invalid(loc, format!("`{ty}` cannot be the type of an argument"));
        }
        let ty = ty.unqualified();
        let passed =
            list.wrapped(ExprKind::VaArg, super::calls::promoted_argument_type(&ty)).at(loc);
        Ok(self.convert(passed, &ty).after(steps))
    }

    pub(super) fn va_list_operand(&mut self, node: &Node<Expression>) -> Result<Expr> {
        let list = self.value(node)?;
        let record = list.ty.pointee().and_then(Type::as_record);
        if record.is_none_or(|record| record.tag.as_deref() != Some("__va_list_tag")) {
            return invalid(list.loc, format!("this must be a `va_list`, not `{}`", list.ty));
        }
        Ok(list)
    }
}
