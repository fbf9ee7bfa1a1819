//! Declarations of typedefs and variables.

use super::declarators::Declared;
use super::specifiers::{Specifiers, Storage};
use super::{Binding, Checker};
use crate::dialect::Meaning;
use crate::error::{Error, Result, Severity, invalid, unsupported};
use crate::tree::{Definition, Expr, ExprKind, Local, LocalId, Stmt, Symbol, SymbolId};
use crate::types::Type;
use forkast_ir::{Loc, Op};
use lang_c::ast::{Declaration, InitDeclarator, Initializer, StaticAssert};
use lang_c::span::Node;

type InitializerNode<'n> = Option<&'n Node<Initializer>>;

impl<'a> Checker<'a> {
    /// Gives a name its meaning in the innermost scope.
    pub(super) fn declare(&mut self, name: &'a str, binding: Binding, loc: Loc) -> Result<()> {
        match (self.names.get_here(name), &binding) {
            (None | Some(Binding::Failed(_)), _) => {}
            (Some(Binding::Symbol(old)), Binding::Symbol(new)) if old == new => {}
            (Some(Binding::Typedef(old)), Binding::Typedef(new)) if old.is_compatible(new) => {}
            _ => return invalid(loc, format!("`{name}` is already declared in this scope")),
        }
        self.names.insert(name, binding);
        Ok(())
    }

    pub(super) fn temporary(&mut self, ty: Type, loc: Loc) -> LocalId {
        self.function.body.locals.push(Local {
            name: None,
            ty,
            loc,
            align: None,
            is_parameter: false,
        })
    }

    pub(super) fn static_assert(&mut self, node: &Node<StaticAssert>) -> Result<()> {
        if self.integer_constant(&node.node.expression)? != 0 {
            return Ok(());
        }
        let message = self.string_text(&node.node.message)?;
        invalid(self.syntax.loc(node), format!("static assertion failed: \"{message}\""))
    }

    /// Appends to `statements` what has to run where the declaration stands.
    pub(super) fn declaration(
        &mut self,
        node: &Node<Declaration>,
        statements: &mut Vec<Stmt>,
    ) -> Result<()> {
        let declarators = &node.node.declarators;
        let names =
            declarators.iter().filter_map(|one| self.declarator_name(Some(&one.node.declarator)));
        let names: Vec<_> = names.collect();
        match self.syntax.meaning(node) {
            Some(Meaning::HiddenTypedef) => return Ok(()),
            Some(Meaning::LocalLabels) => {
                names.into_iter().for_each(|(name, _)| self.declare_local_label(name));
                return Ok(());
            }
            _ => {}
        }
        let result = self
            .with_lengths(|this| this.specifiers(&node.node.specifiers, declarators.is_empty()))
            .and_then(|(specifiers, steps)| {
                statements.extend(steps.into_iter().map(Stmt::Expr));
                declarators
                    .iter()
                    .try_for_each(|one| self.init_declarator(&specifiers, one, statements))
            });
        if let Err(error) = &result {
            for (name, loc) in names {
                if self.names.get_here(name).is_none() {
                    let is_deferred = error.severity == Severity::Unsupported;
                    let error = if is_deferred { error.clone() } else { Error::repeated(loc) };
                    self.names.insert(name, Binding::Failed(error));
                }
            }
        }
        result
    }

    fn init_declarator(
        &mut self,
        specifiers: &Specifiers<'a>,
        node: &Node<InitDeclarator>,
        statements: &mut Vec<Stmt>,
    ) -> Result<()> {
        let (declarator, loc) = (Some(&node.node.declarator), self.syntax.loc(node));
        let (mut declared, steps) =
            self.with_lengths(|this| this.declarator(specifiers, declarator, loc))?;
        statements.extend(steps.into_iter().map(Stmt::Expr));
        let (Some(name), loc) = (declared.name, declared.loc) else {
            return invalid(loc, "this declares no name");
        };
        let initializer = node.node.initializer.as_ref();
        let is_function = declared.ty.as_function().is_some();
        if initializer.is_some() && (is_function || specifiers.storage == Storage::Typedef) {
            return invalid(
                loc,
                format!("`{name}` is not a variable, so it cannot be initialized"),
            );
        }
        let has_linkage =
            is_function || self.at_file_scope() || specifiers.storage == Storage::Extern;
        let is_automatic = !has_linkage && specifiers.storage != Storage::Static;
        if specifiers.inferred {
            let Some(Initializer::Expression(value)) = initializer.map(|node| &node.node) else {
                return invalid(loc, "`__auto_type` needs an expression to take its type from");
            };
            let value = self.value(value)?;
            declared.ty = value.ty.clone().qualified(declared.ty.qualifiers);
            if is_automatic {
                let local = self.declare_local(name, &declared)?;
                statements.push(Stmt::Expr(self.set_local(local, value)));
                return self.register_cleanup(local, &declared);
            }
        }
        match specifiers.storage {
            Storage::Typedef => self.declare_typedef(name, declared),
            _ if declared.attributes.nested_function => {
                self.names
                    .insert(name, Binding::Failed(Error::unsupported(loc, "a nested function")));
                Ok(())
            }
            _ if is_automatic && specifiers.thread_local => {
                invalid(loc, "in a function, a thread-local variable must be static or extern")
            }
            _ if is_automatic => self.automatic_variable(name, &declared, initializer, statements),
            _ if declared.ty.has_variable_size() => invalid(
                loc,
                format!("`{name}` has static storage, so its length must be a constant"),
            ),
            _ => {
                let symbol = match has_linkage {
                    true => self.declare_linked(name, specifiers, &declared)?,
                    false => self.declare_static_local(name, specifiers, &declared)?,
                };
                let is_tentative = !is_function && specifiers.storage != Storage::Extern;
                self.static_variable(symbol, initializer, is_tentative, loc)
            }
        }
    }

    fn declare_typedef(&mut self, name: &'a str, declared: Declared) -> Result<()> {
        let Declared { ty, attributes, loc, .. } = declared;
        if let Some(record) = ty.as_record().filter(|_| attributes.transparent_union) {
            record.make_transparent();
        }
        let binding = match attributes.unsupported {
            Some(error) => Binding::Failed(error),
            None => Binding::Typedef(attributes.packing.align.into_iter().fold(ty, Type::aligned)),
        };
        self.declare(name, binding, loc)
    }

    fn declare_static_local(
        &mut self,
        name: &'a str,
        specifiers: &Specifiers,
        declared: &Declared,
    ) -> Result<SymbolId> {
        let symbol = self.unit.symbols.push(Symbol::new(name, declared.ty.clone(), declared.loc));
        self.describe_symbol(symbol, specifiers, declared);
        self.declare(name, Binding::Symbol(symbol), declared.loc)?;
        Ok(symbol)
    }

    fn static_variable(
        &mut self,
        id: SymbolId,
        initializer: InitializerNode,
        is_tentative: bool,
        loc: Loc,
    ) -> Result<()> {
        let Some(initializer) = initializer else {
            let symbol = &mut self.unit.symbols[id];
            if is_tentative && matches!(symbol.definition, Definition::None) {
                (symbol.definition, symbol.loc) = (Definition::Tentative, loc);
            }
            return Ok(());
        };
        self.begin_definition(id, loc)?;
        let ty = self.unit.symbols[id].ty.clone();
        let data = self.as_constant(|this| {
            let (ty, contents) = this.initializer(&ty, initializer)?;
            let data = this.static_data(&ty, &contents)?;
            this.unit.symbols[id].ty = ty;
            Ok(data)
        });
        self.define(id, data.map(Definition::Data))
    }

    fn declare_local(&mut self, name: &'a str, declared: &Declared) -> Result<LocalId> {
        let Declared { ty, loc, attributes, .. } = declared;
        attributes.unsupported.clone().map_or(Ok(()), Err)?;
        let (stored, align) = match ty.has_variable_size() {
            true => (ty.decayed(), None),
            false => (ty.clone(), attributes.packing.align),
        };
        let data =
            Local { name: Some(name.into()), ty: stored, loc: *loc, align, is_parameter: false };
        let local = self.function.body.locals.push(data);
        let binding = match ty.has_variable_size() {
            true => Binding::VariableArray(local, ty.clone()),
            false => Binding::Local(local),
        };
        self.declare(name, binding, *loc)?;
        Ok(local)
    }

    fn automatic_variable(
        &mut self,
        name: &'a str,
        declared: &Declared,
        initializer: InitializerNode,
        statements: &mut Vec<Stmt>,
    ) -> Result<()> {
        let (ty, loc) = (&declared.ty, declared.loc);
        if initializer.is_none() && !ty.is_complete() {
            return invalid(loc, format!("`{name}` has the incomplete type `{ty}`"));
        }
        let local = self.declare_local(name, declared)?;
        let effect = match initializer {
            Some(_) if ty.has_variable_size() => {
                return invalid(loc, "an array of variable length cannot be initialized");
            }
            Some(initializer) => {
                let (ty, contents) = self.initializer(ty, initializer)?;
                self.function.body.locals[local].ty = ty;
                self.initialize_local(local, contents)
            }
            None if ty.has_variable_size() => self.allocate_array(local, declared)?,
            None => {
                let address = self.address_of(self.local(local, loc));
                Expr::primitive(Op::Undefine, vec![address], Type::VOID, loc)
            }
        };
        statements.push(Stmt::Expr(effect));
        self.register_cleanup(local, declared)
    }

    fn allocate_array(&mut self, pointer: LocalId, declared: &Declared) -> Result<Expr> {
        let loc = declared.loc;
        let mark = self.temporary(Type::SIZE, loc);
        let save =
            self.set_local(mark, Expr::primitive(Op::StackSave, Vec::new(), Type::SIZE, loc));
        let saved = self.load(self.local(mark, loc));
        let restore = Expr::primitive(Op::StackRestore, vec![saved], Type::VOID, loc);
        self.enter_guard(Some(restore), Some("an array of variable length"));
        let align = declared.ty.align().max(declared.attributes.packing.align.unwrap_or(16)) as u32;
        let size = self.size_of(&declared.ty, loc)?;
        let address = Expr::primitive(Op::Alloca { align }, vec![size], declared.ty.decayed(), loc);
        Ok(self.set_local(pointer, address).after(vec![save]))
    }

    fn register_cleanup(&mut self, local: LocalId, declared: &Declared) -> Result<()> {
        let Some(function) = declared.attributes.cleanup.clone() else { return Ok(()) };
        if declared.ty.has_variable_size() {
            return unsupported(declared.loc, "a cleanup for an array of variable length");
        }
        let address = self.address_of(self.local(local, declared.loc));
        let call = self.call(function, vec![address], declared.loc)?;
        self.enter_guard(Some(call), None);
        Ok(())
    }

    pub(super) fn local(&self, local: LocalId, loc: Loc) -> Expr {
        Expr::new(ExprKind::Local(local), self.function.body.locals[local].ty.clone(), loc)
    }

    /// Stores a value of the local's type, at the place of its declaration.
    pub(super) fn set_local(&self, local: LocalId, value: Expr) -> Expr {
        let place = self.local(local, self.function.body.locals[local].loc);
        let (ty, loc) = (value.ty.clone(), place.loc);
        Expr::new(ExprKind::Assign(Box::new([place, value])), ty, loc)
    }
}
