//! Function definitions.

use super::declarators::{Declared, Parameters};
use super::jumps::Jumps;
use super::specifiers::Storage;
use super::{Binding, Checker};
use crate::error::{Error, Result, invalid};
use crate::tree::{Body, Definition, Expr, ExprKind, LocalId, Stmt};
use crate::types::{FunctionType, Type};
use lang_c::ast::{Declaration, FunctionDefinition, Statement};
use lang_c::span::Node;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// What is known about the function being checked. Outside of one, it holds only the parameters of
/// prototypes.
#[derive(Default)]
pub struct FunctionState<'a> {
    pub name: &'a str,
    /// Absent outside a body.
    pub ty: Option<Arc<FunctionType>>,
    pub body: Body,
    pub jumps: Jumps<'a>,
    /// Computes the variable lengths in the types read since [`Checker::with_lengths`].
    pub length_steps: Vec<Expr>,
    /// The `const` locals whose value is a literal.
    pub constants: FxHashMap<LocalId, Expr>,
    pub first_unsupported: Option<Error>,
}

impl<'a> Checker<'a> {
    pub(super) fn function_definition(&mut self, node: &Node<FunctionDefinition>) -> Result<()> {
        let specifiers = self.specifiers(&node.node.specifiers, false)?;
        let declared =
            self.declarator(&specifiers, Some(&node.node.declarator), self.syntax.loc(node))?;
        let (Some(name), Some(_), false) =
            (declared.name, declared.ty.as_function(), specifiers.storage == Storage::Typedef)
        else {
            return invalid(
                declared.loc,
                "only a function can have a body; is a `;` or `=` missing?",
            );
        };
        let id = self.declare_linked(name, &specifiers, &declared)?;
        let is_gnu_inline = declared.attributes.gnu_inline || self.language.gnu89_inline;
        let symbol = &mut self.unit.symbols[id];
        if is_gnu_inline {
            // GNU's `extern inline` is a stand-in for a definition elsewhere, even further down.
            symbol.properties.inline_only =
                specifiers.inline && specifiers.storage == Storage::Extern;
            if matches!(&symbol.definition, Definition::Function(body) if body.is_stand_in) {
                symbol.definition = Definition::None;
            }
        }
        let Some(ty) = symbol.ty.as_function().cloned() else {
            return Err(Error::repeated(declared.loc));
        };
        let is_stand_in = is_gnu_inline && symbol.properties.inline_only;
        if is_stand_in && ty.variadic {
            return Ok(());
        }
        self.begin_definition(id, declared.loc)?;
        (self.function.name, self.function.ty) = (name, Some(ty.clone()));
        let result = self.in_scope(|this| this.function_body(&node.node, declared, &ty));
        let has_unsupported = self.function.first_unsupported.is_some();
        let body = Body { is_stand_in, has_unsupported, ..std::mem::take(&mut self.function.body) };
        self.define(id, result.map(|()| Definition::Function(Box::new(body))))
    }

    fn function_body(
        &mut self,
        node: &FunctionDefinition,
        declared: Declared<'a>,
        ty: &FunctionType,
    ) -> Result<()> {
        if !ty.result.is_void() && !ty.result.is_complete() {
            return invalid(
                declared.loc,
                format!("the result has the incomplete type `{}`", ty.result),
            );
        }
        let Parameters { mut locals, untyped, names, tags, steps } = declared.parameters;
        names.into_iter().for_each(|(name, binding)| self.names.insert(name, binding));
        tags.into_iter().for_each(|(name, tag)| self.tags.insert(name, tag));
        let ((), late_steps) = self.with_lengths(|this| {
            node.declarations.iter().try_for_each(|one| this.old_style_parameters(one))
        })?;
        for &(name, loc) in &untyped {
            locals.push(match self.names.get_here(name) {
                Some(&Binding::Local(local)) => local,
                _ => self.declare_parameter(Some(name), Type::INT, loc)?,
            });
        }
        let mut statements = Vec::new();
        for (index, &local) in locals.iter().enumerate() {
            let prototyped = ty.parameters.as_ref().and_then(|types| types.get(index));
            self.receive_parameter(local, prototyped, &mut statements)?;
        }
        statements.extend(steps.into_iter().chain(late_steps).map(Stmt::Expr));
        let Statement::Compound(items) = &node.statement.node else {
            return Err(Error::repeated(declared.loc));
        };
        statements.extend(self.guarded(|this| this.block_items(items)));
        if self.function.name != "main" && !ty.result.is_void() {
            statements
                .last_mut()
                .into_iter()
                .for_each(|last| supply_forgotten_return(last, &ty.result));
        }
        let failures = self.finish_jumps();
        if !failures.is_empty() {
            statements = failures;
        }
        let body = &mut self.function.body;
        (body.statements, body.variadic) = (statements, ty.variadic);
        body.end = self.syntax.last(&node.statement).loc;
        Ok(())
    }

    fn old_style_parameters(&mut self, node: &Node<Declaration>) -> Result<()> {
        let specifiers = self.specifiers(&node.node.specifiers, false)?;
        for one in &node.node.declarators {
            let declared =
                self.declarator(&specifiers, Some(&one.node.declarator), self.syntax.loc(one))?;
            self.declare_parameter(declared.name, declared.ty, declared.loc)?;
        }
        Ok(())
    }

    /// Without a prototype, an argument arrives promoted and is converted back.
    fn receive_parameter(
        &mut self,
        local: LocalId,
        prototyped: Option<&Type>,
        statements: &mut Vec<Stmt>,
    ) -> Result<()> {
        let data = &self.function.body.locals[local];
        let (own, loc) = (data.ty.unqualified(), data.loc);
        if !own.is_complete() {
            return invalid(loc, format!("this parameter has the incomplete type `{own}`"));
        }
        let passed =
            prototyped.cloned().unwrap_or_else(|| super::calls::promoted_argument_type(&own));
        if !own.is_real() || !passed.is_real() || own.is_compatible(&passed) {
            self.function.body.parameters.push(local);
            return Ok(());
        }
        let incoming = self.temporary(passed, loc);
        self.function.body.parameters.push(incoming);
        let value = self.load(self.local(incoming, loc));
        let value = self.convert(value, &own);
        statements.push(Stmt::Expr(self.set_local(local, value)));
        Ok(())
    }
}

/// A function that forgets its `return` gives what its last statement left in the result register
/// when gcc does not optimize. The behaviour is undefined, but many programs have it unnoticed.
fn supply_forgotten_return(last: &mut Stmt, result: &Type) {
    match last {
        Stmt::Expr(effect) => {
            if let Some(value) =
                left_in_register(effect).filter(|value| value.ty.is_compatible(result))
            {
                *last = Stmt::Return { loc: effect.loc, value: Some(value), from: None };
            }
        }
        Stmt::Block(statements) => {
            statements
                .last_mut()
                .into_iter()
                .for_each(|last| supply_forgotten_return(last, result));
        }
        Stmt::If(branches) => {
            supply_forgotten_return(&mut branches.then, result);
            branches
                .otherwise
                .iter_mut()
                .for_each(|otherwise| supply_forgotten_return(otherwise, result));
        }
        _ => {}
    }
}

/// The same effect, with the value of a call, of `variable = value`, or of the pointer in
/// `pointer->member = value`.
fn left_in_register(effect: &Expr) -> Option<Expr> {
    let place = match &effect.kind {
        ExprKind::Call(_) => return Some(effect.clone()),
        ExprKind::Assign(operands) => &operands[0],
        _ => return None,
    };
    if let ExprKind::Member { base, .. } = &place.kind
        && let ExprKind::Deref(pointer) = &base.kind
        && matches!(&pointer.kind, ExprKind::Load(variable) if matches!(variable.kind, ExprKind::Local(_)))
    {
        return Some(Expr::clone(pointer).after(vec![effect.clone()]));
    }
    matches!(place.kind, ExprKind::Local(_)).then(|| effect.clone())
}
