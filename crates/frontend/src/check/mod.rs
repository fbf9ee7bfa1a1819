//! Type checking: from lang-c's syntax tree to the [typed tree](crate::tree).
//!
//! What gcc 12 only warns about, such as an implicit declaration or an integer assigned to a
//! pointer, is accepted in silence.

mod attributes;
mod builtins;
mod calls;
mod complex;
mod constant_calls;
mod contracts;
mod conversions;
mod declarations;
mod declarators;
mod expressions;
mod fold;
mod functions;
mod initializers;
mod jumps;
mod library;
mod literals;
mod operators;
mod places;
mod scope;
mod specifiers;
mod statements;
mod static_data;
mod symbols;
mod tags;

use crate::dialect::{ContractText, Pragmas};
use crate::error::{Error, Result, Severity};
use crate::flags::Language;
use crate::input::SourceMap;
use crate::syntax::Syntax;
use crate::tree::{Expr, ExprKind, HeldId, LocalId, Stmt, SymbolId, Unit};
use crate::types::{Int, Type};
use functions::FunctionState;
use lang_c::ast::{ExternalDeclaration, TranslationUnit};
use rustc_hash::FxHashMap;
use scope::Scoped;
use tags::Tag;

/// What an ordinary name stands for.
#[derive(Clone)]
enum Binding {
    Local(LocalId),
    /// An array of variable length, whose address the local holds.
    VariableArray(LocalId, Type),
    Symbol(SymbolId),
    Typedef(Type),
    Enumerator(i128, Type),
    /// Its declaration failed, and every use gives this error.
    Failed(Error),
}

struct Checker<'a> {
    syntax: &'a Syntax<'a>,
    map: &'a SourceMap,
    contracts: &'a [ContractText<'a>],
    language: Language,
    unit: Unit,
    errors: &'a mut Vec<Error>,
    names: Scoped<'a, Binding>,
    tags: Scoped<'a, Tag>,
    /// The symbols with linkage, even where no declaration of them is in scope.
    linked: FxHashMap<&'a str, SymbolId>,
    /// The library routines that builtins and operators turn into.
    routines: FxHashMap<String, SymbolId>,
    strings: FxHashMap<(Vec<u8>, u64), SymbolId>,
    /// The type of each enumeration, which is only a guess until its definition.
    enums: Vec<Int>,
    function: FunctionState<'a>,
    /// Where C demands a constant, more is folded: `const` variables, NaNs, calls to `sqrt`...
    needs_constant: bool,
    held_count: u32,
}

pub fn check(
    source: &TranslationUnit,
    syntax: &Syntax,
    pragmas: &Pragmas,
    map: &SourceMap,
    language: Language,
    errors: &mut Vec<Error>,
) -> Unit {
    let mut checker = Checker {
        syntax,
        map,
        contracts: &pragmas.contracts.texts,
        language,
        unit: Unit::default(),
        errors,
        names: Scoped::default(),
        tags: Scoped::default(),
        linked: FxHashMap::default(),
        routines: FxHashMap::default(),
        strings: FxHashMap::default(),
        enums: Vec::new(),
        function: FunctionState::default(),
        needs_constant: false,
        held_count: 0,
    };
    for declaration in &source.0 {
        checker.function = FunctionState::default();
        let result = match &declaration.node {
            ExternalDeclaration::Declaration(node) => checker.declaration(node, &mut Vec::new()),
            ExternalDeclaration::StaticAssert(node) => checker.static_assert(node),
            ExternalDeclaration::FunctionDefinition(node) => checker.function_definition(node),
        };
        checker.recover(result);
    }
    checker.finish_symbols(pragmas);
    checker.unit
}

impl Checker<'_> {
    fn report(&mut self, error: Error) {
        if error.severity != Severity::Repeated {
            self.errors.push(error);
        }
    }

    fn recover<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.report(error)).ok()
    }

    /// What takes the place of a statement with an error. Once a function has used something
    /// unsupported, its other errors may be mere consequences, so they too wait to be reached.
    fn failed_statement(&mut self, error: Error) -> Stmt {
        if error.severity == Severity::Unsupported {
            self.function.first_unsupported.get_or_insert(error.clone());
            return Stmt::Unsupported(error);
        }
        match &self.function.first_unsupported {
            Some(cause) => Stmt::Unsupported(cause.clone()),
            None => {
                self.report(error);
                Stmt::Block(Vec::new())
            }
        }
    }

    fn in_scope<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        self.names.enter();
        self.tags.enter();
        let result = check(self);
        self.tags.leave();
        self.names.leave();
        result
    }

    fn at_file_scope(&self) -> bool {
        self.names.depth() == 0
    }

    fn as_constant<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.needs_constant, true);
        let result = check(self);
        self.needs_constant = outer;
        result
    }

    fn new_held(&mut self) -> HeldId {
        self.held_count += 1;
        HeldId(self.held_count)
    }

    /// Computes a value in `steps`, and gives an expression for it that can be used many times.
    fn hold(&mut self, value: Expr, steps: &mut Vec<Expr>) -> Expr {
        if value.is_literal() || matches!(value.kind, ExprKind::Held(_)) {
            return value;
        }
        let (id, ty, loc) = (self.new_held(), value.ty.clone(), value.loc);
        steps.push(Expr::new(ExprKind::Hold(id, Box::new(value)), Type::VOID, loc));
        Expr::new(ExprKind::Held(id), ty, loc)
    }
}
