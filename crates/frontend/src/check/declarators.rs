//! Declarators: the pointers, arrays and parameter lists around a name.

use super::attributes::Attributes;
use super::specifiers::{Specifiers, qualifier};
use super::tags::Tag;
use super::{Binding, Checker};
use crate::error::{Result, invalid, unsupported};
use crate::limits;
use crate::tree::{Expr, LocalId};
use crate::types::{Length, Type};
use forkast_ir::Loc;
use lang_c::ast::{
    ArrayDeclarator, ArraySize, Declarator, DeclaratorKind, DerivedDeclarator, Ellipsis,
    FunctionDeclarator, ParameterDeclaration, PointerQualifier, TypeName,
};
use lang_c::span::Node;

pub struct Declared<'a> {
    pub name: Option<&'a str>,
    pub loc: Loc,
    pub ty: Type,
    pub attributes: Attributes<'a>,
    /// Those of the function that is declared, if one is.
    pub parameters: Parameters<'a>,
}

/// What a function's body needs from its parameter list.
#[derive(Default)]
pub struct Parameters<'a> {
    pub locals: Vec<LocalId>,
    /// The names in an old-style list.
    pub untyped: Vec<(&'a str, Loc)>,
    pub names: Vec<(&'a str, Binding)>,
    pub tags: Vec<(&'a str, Tag)>,
    /// Computes the lengths in the parameters' types.
    pub steps: Vec<Expr>,
}

pub fn check_limits(ty: Type, loc: Loc) -> Result<Type> {
    if ty.depth() > limits::TYPE_DEPTH {
        return invalid(loc, format!("types nest deeper than the limit of {}", limits::TYPE_DEPTH));
    }
    if ty.bytes() > limits::OBJECT_BYTES {
        return too_large(loc);
    }
    Ok(ty)
}

pub fn too_large<T>(loc: Loc) -> Result<T> {
    invalid(loc, format!("this is larger than the limit of {} TiB", limits::OBJECT_BYTES >> 40))
}

impl<'a> Checker<'a> {
    /// Also gives what must run to compute the variable lengths in the types that `check` reads.
    pub(super) fn with_lengths<T>(
        &mut self,
        check: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Vec<Expr>)> {
        let outer = std::mem::take(&mut self.function.length_steps);
        let result = check(self);
        let steps = std::mem::replace(&mut self.function.length_steps, outer);
        Ok((result?, steps))
    }

    pub(super) fn type_name(&mut self, node: &Node<TypeName>) -> Result<Type> {
        let specifiers = self.specifiers(&node.node.specifiers, false)?;
        let declarator = node.node.declarator.as_ref();
        let Declared { ty, attributes, .. } =
            self.declarator(&specifiers, declarator, self.syntax.loc(node))?;
        Ok(attributes.packing.align.into_iter().fold(ty, Type::aligned))
    }

    /// `loc` stands for the name if there is none.
    pub(super) fn declarator(
        &mut self,
        specifiers: &Specifiers<'a>,
        outermost: Option<&Node<Declarator>>,
        loc: Loc,
    ) -> Result<Declared<'a>> {
        let mut attributes = specifiers.attributes.clone();
        for level in levels(outermost) {
            self.read_attributes(&level.node.extensions, &mut attributes)?;
        }
        let name = self.declarator_name(outermost);
        let loc = name.map_or(loc, |(_, loc)| loc);
        let ty = attributes.retype(specifiers.ty.clone(), loc)?;
        let (name, parameters) = (name.map(|(name, _)| name), Parameters::default());
        let mut declared = Declared { name, loc, ty, attributes, parameters };
        for level in levels(outermost) {
            // Pointers apply from left to right, and then suffixes from right to left.
            let derived = &level.node.derived;
            let is_pointer = |node: &&Node<_>| matches!(node.node, DerivedDeclarator::Pointer(_));
            let (pointers, suffixes) =
                derived.split_at(derived.iter().take_while(is_pointer).count());
            for derivation in pointers.iter().chain(suffixes.iter().rev()) {
                let ty = self.derive(derivation, &mut declared)?;
                declared.ty = check_limits(ty, loc)?;
            }
        }
        Ok(declared)
    }

    pub(super) fn declarator_name(
        &self,
        outermost: Option<&Node<Declarator>>,
    ) -> Option<(&'a str, Loc)> {
        match &levels(outermost).last()?.node.kind.node {
            DeclaratorKind::Identifier(name) => {
                Some((self.syntax.text(name), self.syntax.loc(name)))
            }
            _ => None,
        }
    }

    fn derive(
        &mut self,
        node: &Node<DerivedDeclarator>,
        declared: &mut Declared<'a>,
    ) -> Result<Type> {
        let (inner, loc) = (declared.ty.clone(), declared.loc);
        declared.parameters = Parameters::default();
        match &node.node {
            DerivedDeclarator::Pointer(qualifiers) => {
                let mut pointer = inner.pointer();
                for node in qualifiers {
                    match &node.node {
                        PointerQualifier::TypeQualifier(word) => {
                            pointer = pointer.qualified(qualifier(word))
                        }
                        PointerQualifier::Extension(extensions) => {
                            self.read_attributes(extensions, &mut declared.attributes)?;
                        }
                    }
                }
                Ok(pointer)
            }
            DerivedDeclarator::Array(array) => self.array_declarator(array, inner, loc),
            DerivedDeclarator::Block(_) => unsupported(loc, "a block pointer"),
            _ if inner.element().is_some() || inner.as_function().is_some() => {
                invalid(loc, format!("a function cannot return `{inner}`"))
            }
            DerivedDeclarator::KRFunction(names) => {
                let located =
                    names.iter().map(|name| (self.syntax.text(name), self.syntax.loc(name)));
                declared.parameters.untyped = located.collect();
                Ok(Type::function(inner.unqualified(), None, false))
            }
            DerivedDeclarator::Function(function) => {
                declared.parameters = self.parameter_list(&function.node)?;
                let locals = &self.function.body.locals;
                let types =
                    declared.parameters.locals.iter().map(|&local| locals[local].ty.unqualified());
                let variadic = function.node.ellipsis == Ellipsis::Some;
                Ok(Type::function(inner.unqualified(), Some(types.collect()), variadic))
            }
        }
    }

    fn array_declarator(
        &mut self,
        node: &Node<ArrayDeclarator>,
        element: Type,
        loc: Loc,
    ) -> Result<Type> {
        if !element.is_complete() {
            return invalid(
                loc,
                format!("an array cannot have elements of the incomplete type `{element}`"),
            );
        }
        let length = match &node.node.size {
            ArraySize::Unknown => return Ok(element.array(Length::Unknown)),
            ArraySize::VariableUnknown => {
                return Ok(element.array(Length::Variable(self.temporary(Type::SIZE, loc))));
            }
            ArraySize::VariableExpression(length) | ArraySize::StaticExpression(length) => length,
        };
        let length = match self.at_file_scope() {
            true => self.as_constant(|this| this.value(length))?,
            false => self.value(length)?,
        };
        if !length.ty.is_integer() {
            return invalid(
                length.loc,
                format!("an array's length must be an integer, not `{}`", length.ty),
            );
        }
        match length.as_int() {
            Some(..0) => invalid(length.loc, "an array's length cannot be negative"),
            Some(count)
                if count.saturating_mul(element.bytes().max(1).into())
                    > limits::OBJECT_BYTES.into() =>
            {
                too_large(length.loc)
            }
            Some(count) => Ok(element.array(Length::Fixed(count as u64))),
            None if self.at_file_scope() => {
                invalid(length.loc, "outside a function, an array's length must be a constant")
            }
            None => {
                let local = self.temporary(Type::SIZE, length.loc);
                let length = self.convert(length, &Type::SIZE);
                let step = self.set_local(local, length);
                self.function.length_steps.push(step);
                Ok(element.array(Length::Variable(local)))
            }
        }
    }

    fn parameter_list(&mut self, node: &FunctionDeclarator) -> Result<Parameters<'a>> {
        self.names.enter();
        self.tags.enter();
        let result = self.with_lengths(|this| {
            let locals =
                node.parameters.iter().map(|one| this.parameter(one, node.parameters.len()));
            locals.filter_map(Result::transpose).collect::<Result<Vec<_>>>()
        });
        let (names, tags) = (self.names.leave(), self.tags.leave());
        let (locals, steps) = result?;
        Ok(Parameters { locals, untyped: Vec::new(), names, tags, steps })
    }

    /// Gives nothing for the `void` of `(void)`.
    fn parameter(
        &mut self,
        node: &Node<ParameterDeclaration>,
        count: usize,
    ) -> Result<Option<LocalId>> {
        let mut specifiers = self.specifiers(&node.node.specifiers, false)?;
        self.read_attributes(&node.node.extensions, &mut specifiers.attributes)?;
        let declared =
            self.declarator(&specifiers, node.node.declarator.as_ref(), self.syntax.loc(node))?;
        if declared.ty.is_void() && declared.name.is_none() && count == 1 {
            return Ok(None);
        }
        self.declare_parameter(declared.name, declared.ty, declared.loc).map(Some)
    }

    pub(super) fn declare_parameter(
        &mut self,
        name: Option<&'a str>,
        ty: Type,
        loc: Loc,
    ) -> Result<LocalId> {
        if ty.is_void() {
            return invalid(loc, "a parameter cannot have the type `void`");
        }
        let local = self.temporary(ty.decayed().qualified(ty.qualifiers), loc);
        self.function.body.locals[local].is_parameter = true;
        if let Some(name) = name {
            self.function.body.locals[local].name = Some(name.into());
            self.declare(name, Binding::Local(local), loc)?;
        }
        Ok(local)
    }
}

/// A declarator, and those that it holds in parentheses.
fn levels(outermost: Option<&Node<Declarator>>) -> impl Iterator<Item = &Node<Declarator>> {
    std::iter::successors(outermost, |level| match &level.node.kind.node {
        DeclaratorKind::Declarator(inner) => Some(inner),
        _ => None,
    })
}
