//! Structures, unions and enumerations.

use super::attributes::Attributes;
use super::declarators::check_limits;
use super::specifiers::Specifiers;
use super::{Binding, Checker};
use crate::error::{Error, Result, Severity, invalid, unsupported};
use crate::types::{Field, Flavor, Int, Kind, Layout, Length, Rank, Record, Type};
use forkast_ir::Loc;
use lang_c::ast::{
    EnumType, Expression, StructDeclaration, StructDeclarator, StructField, StructKind, StructType,
};
use lang_c::span::Node;
use std::sync::Arc;

#[derive(Clone)]
pub enum Tag {
    Record(Arc<Record>),
    Enum { index: usize, is_defined: bool },
}

impl<'a> Checker<'a> {
    /// A definition, or a declaration that stands alone, hides the tags of outer scopes.
    fn find_tag(&self, name: Option<&str>, declares: bool) -> Option<Tag> {
        if declares { self.tags.get_here(name?) } else { self.tags.get(name?) }.cloned()
    }

    pub(super) fn record(
        &mut self,
        node: &Node<StructType>,
        attributes: &Attributes,
        stands_alone: bool,
    ) -> Result<Type> {
        let StructType { kind, identifier, declarations } = &node.node;
        let is_union = kind.node == StructKind::Union;
        let name = identifier.as_ref().map(|identifier| self.syntax.text(identifier));
        let loc = identifier.as_ref().map_or(self.syntax.loc(node), |name| self.syntax.loc(name));
        let record = match self.find_tag(name, stands_alone || declarations.is_some()) {
            Some(Tag::Record(record)) if record.is_union == is_union => record,
            Some(_) => return invalid(loc, "this tag was declared as another kind of type"),
            None => {
                let record = Arc::new(Record::new(is_union, name));
                self.unit.records.push(record.clone());
                if let Some(name) = name {
                    self.tags.insert(name, Tag::Record(record.clone()));
                }
                record
            }
        };
        let ty = Type::from(Kind::Record(record.clone()));
        let Some(declarations) = declarations else { return Ok(ty) };
        let fields = self.fields(declarations)?;
        if record.layout().is_some() {
            return invalid(loc, format!("`{ty}` is defined twice"));
        }
        attributes.unsupported.clone().map_or(Ok(()), Err)?;
        if attributes.transparent_union {
            record.make_transparent();
        }
        let pack = self.syntax.last(node).pack.map(u64::from);
        let layout = Layout::new(fields, is_union, attributes.packing, pack)
            .map_err(|name| Error::new(loc, format!("`{ty}` has two members named `{name}`")))?;
        record.set_layout(Some(layout));
        check_limits(ty, loc).inspect_err(|_| record.set_layout(None))
    }

    /// An invalid member is reported and left out, so that uses of the others cause no errors.
    fn fields(&mut self, declarations: &[Node<StructDeclaration>]) -> Result<Vec<Field<'a>>> {
        let mut fields = Vec::new();
        for declaration in declarations {
            let result = match &declaration.node {
                StructDeclaration::Field(field) => self.member_declaration(field, &mut fields),
                StructDeclaration::StaticAssert(assertion) => self.static_assert(assertion),
            };
            match result {
                Err(error) if error.severity == Severity::Unsupported => return Err(error),
                result => self.recover(result),
            };
        }
        Ok(fields)
    }

    fn member_declaration(
        &mut self,
        node: &Node<StructField>,
        fields: &mut Vec<Field<'a>>,
    ) -> Result<()> {
        if fields.last().is_some_and(|last| !last.ty.is_complete()) {
            return invalid(self.syntax.loc(node), "no member may follow a flexible array");
        }
        let specifiers = self.specifiers(&node.node.specifiers, false)?;
        if node.node.declarators.is_empty()
            && let Some(record) = specifiers.ty.as_record().filter(|_| specifiers.ty.is_complete())
        {
            let defined_here = node.node.specifiers.iter().any(|s| self.syntax.last(s).text == "}");
            if self.language.ms_extensions || defined_here && record.tag.is_none() {
                let packing = specifiers.attributes.packing;
                fields.push(Field { name: None, ty: specifiers.ty.clone(), width: None, packing });
            }
        }
        for declarator in &node.node.declarators {
            fields.push(self.field(&specifiers, declarator)?);
        }
        Ok(())
    }

    fn field(
        &mut self,
        specifiers: &Specifiers<'a>,
        node: &Node<StructDeclarator>,
    ) -> Result<Field<'a>> {
        let StructDeclarator { declarator, bit_width } = &node.node;
        let declared = self.declarator(specifiers, declarator.as_ref(), self.syntax.loc(node))?;
        let (mut ty, loc) = (declared.ty, declared.loc);
        if ty.has_variable_size() {
            return unsupported(loc, "an array of variable length in a structure");
        }
        if !ty.is_complete() && !matches!(ty.kind, Kind::Array(_, Length::Unknown)) {
            return invalid(loc, format!("a member cannot have the incomplete type `{ty}`"));
        }
        let width = bit_width.as_ref().map(|width| self.bit_width(width, &ty, loc)).transpose()?;
        if width == Some(0) && declared.name.is_some() {
            return invalid(loc, "a bit-field of width zero cannot have a name");
        }
        if let Kind::Int(int) = &mut ty.kind
            && width.is_some()
            && self.language.unsigned_bit_fields
        {
            int.signed &= specifiers.explicitly_signed;
        }
        Ok(Field { name: declared.name, ty, width, packing: declared.attributes.packing })
    }

    fn bit_width(&mut self, width: &Node<Expression>, ty: &Type, loc: Loc) -> Result<u32> {
        let Some(int) = ty.as_int() else {
            return invalid(loc, format!("a bit-field must be an integer, not `{ty}`"));
        };
        let widest = if ty.is_bool() { 1 } else { int.bits() };
        match u32::try_from(self.integer_constant(width)?) {
            Ok(width) if width <= widest => Ok(width),
            _ => {
                invalid(self.syntax.loc(width), format!("`{ty}` allows widths from 0 to {widest}"))
            }
        }
    }

    pub(super) fn enumeration(
        &mut self,
        node: &Node<EnumType>,
        attributes: &Attributes,
    ) -> Result<Type> {
        let EnumType { identifier, enumerators } = &node.node;
        let name = identifier.as_ref().map(|identifier| self.syntax.text(identifier));
        let loc = self.syntax.loc(node);
        let defines = !enumerators.is_empty();
        let index = match self.find_tag(name, defines) {
            Some(Tag::Enum { index, .. }) if !defines => return Ok(self.enums[index].into()),
            Some(Tag::Enum { is_defined: true, .. }) => {
                return invalid(loc, "this enum is defined twice");
            }
            Some(Tag::Enum { index, .. }) => index,
            Some(Tag::Record(_)) => {
                return invalid(loc, "this tag was declared as another kind of type");
            }
            None => {
                let flavor = Flavor::Enum(self.enums.len() as u32);
                self.enums.push(Int { flavor, ..Int::unsigned(Rank::Int) });
                self.enums.len() - 1
            }
        };
        if let Some(name) = name {
            self.tags.insert(name, Tag::Enum { index, is_defined: defines });
        }
        if defines {
            let values = self.enumerators(&node.node)?;
            let smallest = attributes.packing.packed || self.language.short_enums;
            let fitting = fitting_type(values.iter().map(|&(_, value)| value), smallest);
            let int = attributes.retype(fitting.into(), loc)?.as_int().unwrap_or(fitting);
            self.enums[index] = Int { flavor: self.enums[index].flavor, ..int };
            for (name, value) in
                values.into_iter().filter(|&(_, value)| i32::try_from(value).is_err())
            {
                self.names.insert(name, Binding::Enumerator(value, self.enums[index].into()));
            }
        }
        Ok(self.enums[index].into())
    }

    fn enumerators(&mut self, node: &EnumType) -> Result<Vec<(&'a str, i128)>> {
        let mut values = Vec::new();
        let mut next = 0;
        for enumerator in &node.enumerators {
            let value = match &enumerator.node.expression {
                Some(expression) => self.integer_constant(expression)?,
                None => next,
            };
            let ty = match i32::try_from(value) {
                Ok(_) => Type::INT,
                Err(_) => fitting_type([value].into_iter(), false).into(),
            };
            let name = self.syntax.text(enumerator);
            self.declare(name, Binding::Enumerator(value, ty), self.syntax.loc(enumerator))?;
            values.push((name, value));
            next = value.wrapping_add(1);
        }
        Ok(values)
    }
}

fn fitting_type(values: impl Iterator<Item = i128> + Clone, smallest: bool) -> Int {
    let signed = values.clone().any(|value| value < 0);
    let ranks = [Rank::Char, Rank::Short, Rank::Int].into_iter();
    let mut candidates = ranks.filter(|&rank| smallest || rank == Rank::Int);
    let rank =
        candidates.find(|&rank| values.clone().all(|value| Int::new(rank, signed).holds(value)));
    Int::new(rank.unwrap_or(Rank::Long), signed)
}
