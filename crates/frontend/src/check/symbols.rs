//! Functions and objects with linkage, whose declarations add up.

use super::declarators::Declared;
use super::specifiers::{Specifiers, Storage};
use super::{Binding, Checker, library};
use crate::dialect::{Pragmas, SymbolPragma};
use crate::error::{Error, Result, Severity, invalid};
use crate::tree::{Definition, Expr, ExprKind, StaticData, Symbol, SymbolId};
use crate::types::{Kind, Length, Type};
use forkast_ir::Loc;

impl<'a> Checker<'a> {
    pub(super) fn symbol(&self, id: SymbolId, loc: Loc) -> Expr {
        Expr::new(ExprKind::Symbol(id), self.unit.symbols[id].ty.clone(), loc)
    }

    pub(super) fn literal_symbol(
        &mut self,
        ty: Type,
        data: StaticData,
        read_only: bool,
        loc: Loc,
    ) -> SymbolId {
        let mut symbol = Symbol { definition: Definition::Data(data), ..Symbol::new("", ty, loc) };
        symbol.properties.read_only = read_only;
        self.unit.symbols.push(symbol)
    }

    pub(super) fn external_symbol(&mut self, name: &str, ty: Type, loc: Loc) -> SymbolId {
        let mut symbol = Symbol { external: true, ..Symbol::new(name, ty, loc) };
        symbol.properties.returns_twice = library::returns_twice(name);
        self.unit.symbols.push(symbol)
    }

    pub(super) fn declare_linked(
        &mut self,
        name: &'a str,
        specifiers: &Specifiers,
        declared: &Declared,
    ) -> Result<SymbolId> {
        let is_inline_only = specifiers.inline && specifiers.storage != Storage::Extern;
        let id = match self.linked.get(name) {
            Some(&id) => self.redeclare(id, specifiers, declared).map(|()| id)?,
            None => {
                let id = self.external_symbol(name, declared.ty.clone(), declared.loc);
                self.unit.symbols[id].properties.inline_only = is_inline_only;
                self.linked.insert(name, id);
                id
            }
        };
        let at_file_scope = self.at_file_scope();
        let symbol = &mut self.unit.symbols[id];
        symbol.external &= specifiers.storage != Storage::Static;
        symbol.properties.inline_only &= is_inline_only || !at_file_scope;
        self.describe_symbol(id, specifiers, declared);
        self.declare(name, Binding::Symbol(id), declared.loc)?;
        self.attach_contract(id, declared)?;
        Ok(id)
    }

    fn redeclare(
        &mut self,
        id: SymbolId,
        specifiers: &Specifiers,
        declared: &Declared,
    ) -> Result<()> {
        let symbol = &mut self.unit.symbols[id];
        let (new, was_implicit) = (&declared.ty, std::mem::take(&mut symbol.properties.implicit));
        if was_implicit && new.as_function().is_some() {
            symbol.ty = new.clone();
            return Ok(());
        }
        let (name, old) = (&symbol.name, &symbol.ty);
        let earlier = || self.map.describe(symbol.loc);
        if !old.is_compatible(new) {
            let message =
                format!("`{name}` has the type `{new}` here, but `{old}` at {}", earlier());
            return invalid(declared.loc, message);
        }
        if specifiers.storage == Storage::Static
            && symbol.external
            && !symbol.properties.inline_only
        {
            return invalid(
                declared.loc,
                format!("`{name}` is static here, but not at {}", earlier()),
            );
        }
        symbol.ty = new.composite(old);
        Ok(())
    }

    /// Adds what one declaration says about a symbol, other than its type.
    pub(super) fn describe_symbol(
        &mut self,
        id: SymbolId,
        specifiers: &Specifiers,
        declared: &Declared,
    ) {
        let (symbol, attributes) = (&mut self.unit.symbols[id], &declared.attributes);
        let properties = &mut symbol.properties;
        let qualifiers = declared.ty.innermost().qualifiers;
        properties.read_only = qualifiers.constant && !qualifiers.volatile;
        properties.align = properties.align.max(attributes.packing.align);
        properties.thread_local |= specifiers.thread_local;
        properties.weak |= attributes.weak || attributes.weak_reference;
        properties.no_return |= attributes.no_return;
        properties.returns_twice |= attributes.returns_twice;
        properties.constructor = attributes.constructor.or(properties.constructor);
        properties.destructor = attributes.destructor.or(properties.destructor);
        symbol.label = attributes.label.clone().or(symbol.label.take());
        match (&attributes.unsupported, attributes.alias.clone()) {
            (Some(error), _) => symbol.definition = Definition::Unsupported(error.clone()),
            (None, Some(target)) => symbol.definition = Definition::Alias(target),
            (None, None) => {}
        }
    }

    /// A call to a name that has no declaration in scope declares it.
    pub(super) fn declare_implicitly(&mut self, name: &'a str, loc: Loc) -> SymbolId {
        if let Some(&id) = self.linked.get(name) {
            return id;
        }
        let result = self.library_prototype(name).map_or(Type::INT, |known| known.result);
        let id = self.external_symbol(name, Type::function(result, None, false), loc);
        let properties = &mut self.unit.symbols[id].properties;
        (properties.implicit, properties.no_return) = (true, library::never_returns(name));
        self.linked.insert(name, id);
        id
    }

    pub(super) fn begin_definition(&mut self, id: SymbolId, loc: Loc) -> Result<()> {
        let symbol = &mut self.unit.symbols[id];
        if matches!(
            symbol.definition,
            Definition::Data(_) | Definition::Function(_) | Definition::Alias(_)
        ) {
            let earlier = self.map.describe(symbol.loc);
            return invalid(loc, format!("`{}` is already defined at {earlier}", symbol.name));
        }
        symbol.loc = loc;
        Ok(())
    }

    /// A definition that is not supported counts as an error only if the program uses it.
    pub(super) fn define(&mut self, id: SymbolId, definition: Result<Definition>) -> Result<()> {
        let slot = &mut self.unit.symbols[id].definition;
        match definition {
            _ if matches!(slot, Definition::Unsupported(_)) => {}
            Err(error) if error.severity == Severity::Unsupported => {
                *slot = Definition::Unsupported(error)
            }
            definition => *slot = definition?,
        }
        Ok(())
    }

    pub(super) fn finish_symbols(&mut self, pragmas: &Pragmas) {
        for (name, pragma) in &pragmas.symbols {
            let Some(&id) = self.linked.get(name) else { continue };
            let symbol = &mut self.unit.symbols[id];
            match *pragma {
                SymbolPragma::Rename(label) => symbol.label = Some(label.into()),
                SymbolPragma::Weak { alias_of } => {
                    symbol.properties.weak = true;
                    if let Some(target) = alias_of {
                        symbol.definition = Definition::Alias(target.into());
                    }
                }
            }
        }
        let tentative = self.unit.symbols.values_mut();
        for symbol in tentative.filter(|symbol| matches!(symbol.definition, Definition::Tentative))
        {
            if let Kind::Array(_, length @ Length::Unknown) = &mut symbol.ty.kind {
                *length = Length::Fixed(1);
            }
            if !symbol.ty.is_complete() {
                let message = format!("`{}` has the incomplete type `{}`", symbol.name, symbol.ty);
                self.errors.push(Error::new(symbol.loc, message));
            }
        }
    }
}
