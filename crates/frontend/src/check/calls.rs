//! Calls.

use super::conversions::can_convert;
use super::{Binding, Checker};
use crate::error::{Result, invalid};
use crate::tree::{Call, Definition, Expr, ExprKind, SymbolId};
use crate::types::{Float, FunctionType, Kind, Type};
use forkast_ir::Loc;
use lang_c::ast::{CallExpression, Expression};
use lang_c::span::Node;
use std::sync::Arc;

/// The type in which an argument without a parameter is passed.
pub fn promoted_argument_type(ty: &Type) -> Type {
    match ty.kind {
        Kind::Int(int) => int.promoted().into(),
        Kind::Float(Float::Single) => Type::DOUBLE,
        _ => ty.clone(),
    }
}

impl<'a> Checker<'a> {
    pub(super) fn call_expression(&mut self, node: &Node<CallExpression>) -> Result<Expr> {
        let CallExpression { callee, arguments } = &node.node;
        let loc = self.syntax.loc(callee);
        if let Expression::Identifier(name) = &callee.node {
            let name = self.syntax.text(name);
            if let Some(result) = self.builtin(name, arguments, loc)? {
                return Ok(result);
            }
            if self.names.get(name).is_none() && self.library_builtin(name, loc).is_none() {
                self.declare_implicitly(name, loc);
            }
        }
        let callee = self.value(callee)?;
        let arguments = self.values(arguments)?;
        self.call(callee, arguments, loc)
    }

    pub(super) fn values(&mut self, nodes: &[Node<Expression>]) -> Result<Vec<Expr>> {
        nodes.iter().map(|node| self.value(node)).collect()
    }

    /// Whether a name means the C library's function, as far as this file shows.
    pub(super) fn names_library_function(&self, name: &str) -> bool {
        match self.names.get(name) {
            Some(Binding::Symbol(id)) => self.is_import(*id),
            other => other.is_none(),
        }
    }

    fn is_import(&self, id: SymbolId) -> bool {
        let symbol = &self.unit.symbols[id];
        symbol.external
            && matches!(symbol.definition, Definition::None)
            && symbol.name != self.function.name
    }

    pub(super) fn call(&mut self, callee: Expr, arguments: Vec<Expr>, loc: Loc) -> Result<Expr> {
        let Some(declared) = callee.ty.pointee().and_then(Type::as_function).cloned() else {
            return invalid(loc, format!("`{}` is not a function", callee.ty));
        };
        let import = callee.addressed_symbol().filter(|&id| self.is_import(id));
        let function = import
            .and_then(|id| self.known_prototype(id, &declared, &arguments))
            .unwrap_or(declared);
        let parameters = function.parameters.as_deref().unwrap_or(&[]);
        let variadic = function.variadic || function.parameters.is_none();
        if arguments.len() < parameters.len() || arguments.len() > parameters.len() && !variadic {
            let (wanted, given) = (parameters.len(), arguments.len());
            let (least, plural) =
                (if variadic { "at least " } else { "" }, if wanted == 1 { "" } else { "s" });
            return invalid(
                loc,
                format!("this function takes {least}{wanted} argument{plural}, not {given}"),
            );
        }
        if !function.result.is_void() && !function.result.is_complete() {
            return invalid(
                loc,
                format!("the result has the incomplete type `{}`", function.result),
            );
        }
        let arguments =
            arguments.into_iter().enumerate().map(|(i, one)| self.argument(one, parameters.get(i)));
        let arguments = arguments.collect::<Result<Vec<_>>>()?;
        if let Some(id) = import
            && let Some(constant) = self.fold_library_call(id, &arguments, &function.result)
        {
            return Ok(constant);
        }
        let call = ExprKind::Call(Box::new(Call { callee, arguments, variadic }));
        Ok(Expr::new(call, function.result.clone(), loc))
    }

    /// gcc knows the parameters of the standard functions even where the program does not say them.
    fn known_prototype(
        &self,
        id: SymbolId,
        declared: &FunctionType,
        arguments: &[Expr],
    ) -> Option<Arc<FunctionType>> {
        if declared.parameters.is_some() {
            return None;
        }
        let known = self.library_prototype(&self.unit.symbols[id].name)?;
        let parameters = known.parameters.as_deref()?;
        let fits = (known.result.is_compatible(&declared.result)
            || known.result.is_pointer() && declared.result.is_pointer())
            && (arguments.len() == parameters.len()
                || known.variadic && arguments.len() > parameters.len())
            && arguments.iter().zip(parameters).all(|(argument, ty)| can_convert(&argument.ty, ty));
        fits.then(|| Arc::new(FunctionType { result: declared.result.clone(), ..known }))
    }

    fn argument(&mut self, value: Expr, parameter: Option<&Type>) -> Result<Expr> {
        let Some(parameter) = parameter else {
            if value.ty.is_void() {
                return invalid(value.loc, "an argument cannot have the type `void`");
            }
            let promoted = promoted_argument_type(&value.ty);
            return Ok(self.convert(value, &promoted));
        };
        let is_transparent = parameter.as_record().is_some_and(|record| record.is_transparent());
        let first_member =
            parameter.layout().and_then(|layout| Some(layout.members.first()?.ty.clone()));
        match first_member.filter(|_| is_transparent && value.ty.is_scalar()) {
            Some(member) => self.convert_for_assignment(value, &member),
            None => self.convert_for_assignment(value, parameter),
        }
    }

    /// A function of the library or the runtime that the program need not have declared.
    pub(super) fn routine(&mut self, name: &str, ty: Type, loc: Loc) -> SymbolId {
        if let Some(&known) = self.routines.get(name) {
            return known;
        }
        let id = self.external_symbol(name, ty, loc);
        self.unit.symbols[id].properties.no_return = super::library::never_returns(name);
        self.routines.insert(name.to_owned(), id);
        id
    }

    /// The arguments have the types that the routine takes.
    pub(super) fn call_routine(
        &mut self,
        name: &str,
        result: Type,
        arguments: Vec<Expr>,
        loc: Loc,
    ) -> Expr {
        let parameters = arguments.iter().map(|argument| argument.ty.clone()).collect();
        let routine =
            self.routine(name, Type::function(result.clone(), Some(parameters), false), loc);
        let callee = self.address_of(self.symbol(routine, loc));
        Expr::new(
            ExprKind::Call(Box::new(Call { callee, arguments, variadic: false })),
            result,
            loc,
        )
    }
}
