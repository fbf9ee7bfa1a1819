//! The words before a declarator: storage class, qualifiers and the base type.

use super::attributes::Attributes;
use super::{Binding, Checker};
use crate::dialect::Meaning;
use crate::error::{Error, Result, invalid};
use crate::types::{Flavor, Float, Int, Kind, Qualifiers, Rank, Type};
use forkast_ir::Loc;
use lang_c::ast::{
    DeclarationSpecifier, Extension, FunctionSpecifier, SpecifierQualifier, StorageClassSpecifier,
    TypeOf, TypeQualifier, TypeSpecifier,
};
use lang_c::span::Node;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Storage {
    #[default]
    Unspecified,
    Typedef,
    Extern,
    Static,
    Automatic,
}

pub struct Specifiers<'a> {
    pub ty: Type,
    pub storage: Storage,
    pub thread_local: bool,
    pub inline: bool,
    /// The type is that of the initializer.
    pub inferred: bool,
    /// The type was written with `signed`.
    pub explicitly_signed: bool,
    pub attributes: Attributes<'a>,
}

/// lang-c has two types for these, of which one allows fewer.
#[derive(Clone, Copy)]
pub enum Specifier<'n> {
    Storage(&'n Node<StorageClassSpecifier>),
    Type(&'n Node<TypeSpecifier>),
    Qualifier(&'n Node<TypeQualifier>),
    Function(&'n Node<FunctionSpecifier>),
    Extensions(&'n [Node<Extension>]),
}

impl<'n> From<&'n DeclarationSpecifier> for Specifier<'n> {
    fn from(specifier: &'n DeclarationSpecifier) -> Self {
        match specifier {
            DeclarationSpecifier::StorageClass(node) => Specifier::Storage(node),
            DeclarationSpecifier::TypeSpecifier(node) => Specifier::Type(node),
            DeclarationSpecifier::TypeQualifier(node) => Specifier::Qualifier(node),
            DeclarationSpecifier::Function(node) => Specifier::Function(node),
            DeclarationSpecifier::Extension(nodes) => Specifier::Extensions(nodes),
            // The dialect pass has made an attribute of every well-formed one.
            DeclarationSpecifier::Alignment(_) => Specifier::Extensions(&[]),
        }
    }
}

impl<'n> From<&'n SpecifierQualifier> for Specifier<'n> {
    fn from(specifier: &'n SpecifierQualifier) -> Self {
        match specifier {
            SpecifierQualifier::TypeSpecifier(node) => Specifier::Type(node),
            SpecifierQualifier::TypeQualifier(node) => Specifier::Qualifier(node),
            SpecifierQualifier::Extension(nodes) => Specifier::Extensions(nodes),
        }
    }
}

pub fn qualifier(node: &Node<TypeQualifier>) -> Qualifiers {
    Qualifiers {
        constant: node.node == TypeQualifier::Const,
        volatile: node.node == TypeQualifier::Volatile,
        atomic: node.node == TypeQualifier::Atomic,
    }
}

/// The words that together name a base type.
#[derive(Default)]
struct TypeWords {
    /// A type that stands by itself, but for `_Complex`.
    named: Option<Type>,
    /// `char`, `short` or `__int128`.
    rank: Option<Rank>,
    int: bool,
    longs: u8,
    signed: Option<bool>,
    complex: bool,
    contradictory: bool,
}

impl<'a> Checker<'a> {
    /// `stands_alone` says that no declarator follows, as in `struct node;`.
    pub(super) fn specifiers<'n, N>(
        &mut self,
        nodes: &'n [Node<N>],
        stands_alone: bool,
    ) -> Result<Specifiers<'a>>
    where
        &'n N: Into<Specifier<'n>>,
    {
        let mut result = Specifiers {
            ty: Type::INT,
            storage: Storage::Unspecified,
            thread_local: false,
            inline: false,
            inferred: false,
            explicitly_signed: false,
            attributes: Attributes::default(),
        };
        let (mut words, mut qualifiers) = (TypeWords::default(), Qualifiers::default());
        let mut specifiers = nodes.iter().map(|node| (&node.node).into()).peekable();
        while let Some(specifier) = specifiers.next() {
            match specifier {
                Specifier::Storage(node) => self.storage_class(node, &mut result)?,
                Specifier::Qualifier(node) => qualifiers = qualifiers | qualifier(node),
                Specifier::Function(node) if node.node == FunctionSpecifier::Inline => {
                    result.inline = true
                }
                Specifier::Function(_) => result.attributes.no_return = true,
                Specifier::Extensions(nodes) => {
                    self.read_attributes(nodes, &mut result.attributes)?
                }
                Specifier::Type(node) => {
                    // Attributes right after a closing brace describe the type, not the declarators.
                    let mut own = Attributes::default();
                    while let Some(Specifier::Extensions(nodes)) = specifiers.peek().copied()
                        && self.syntax.last(node).text == "}"
                        && nodes.iter().all(|node| self.syntax.text(node) != "alignas")
                    {
                        self.read_attributes(nodes, &mut own)?;
                        specifiers.next();
                    }
                    result.inferred |= self.syntax.meaning(node) == Some(Meaning::AutoType);
                    self.type_specifier(node, &own, stands_alone, &mut words)?;
                }
            }
        }
        let loc = nodes.first().map_or(Loc::default(), |node| self.syntax.loc(node));
        result.explicitly_signed = words.signed == Some(true);
        let ty = self
            .base_type(words)
            .ok_or_else(|| Error::new(loc, "these words do not name a type"))?;
        result.ty = ty.qualified(qualifiers);
        Ok(result)
    }

    fn storage_class(
        &self,
        node: &Node<StorageClassSpecifier>,
        all: &mut Specifiers,
    ) -> Result<()> {
        let storage = match node.node {
            StorageClassSpecifier::Typedef => Storage::Typedef,
            StorageClassSpecifier::Extern => Storage::Extern,
            StorageClassSpecifier::Static => Storage::Static,
            StorageClassSpecifier::Auto | StorageClassSpecifier::Register => Storage::Automatic,
            StorageClassSpecifier::ThreadLocal => {
                all.thread_local = true;
                return Ok(());
            }
        };
        if std::mem::replace(&mut all.storage, storage) != Storage::Unspecified {
            return invalid(self.syntax.loc(node), "a declaration can have only one storage class");
        }
        Ok(())
    }

    fn type_specifier(
        &mut self,
        node: &Node<TypeSpecifier>,
        attributes: &Attributes,
        stands_alone: bool,
        words: &mut TypeWords,
    ) -> Result<()> {
        let repeated = match &node.node {
            TypeSpecifier::Long if self.syntax.meaning(node) == Some(Meaning::Int128) => {
                words.rank.replace(Rank::Int128).is_some()
            }
            TypeSpecifier::Char => words.rank.replace(Rank::Char).is_some(),
            TypeSpecifier::Short => words.rank.replace(Rank::Short).is_some(),
            TypeSpecifier::Int => std::mem::replace(&mut words.int, true),
            TypeSpecifier::Signed => words.signed.replace(true).is_some(),
            TypeSpecifier::Unsigned => words.signed.replace(false).is_some(),
            TypeSpecifier::Complex => std::mem::replace(&mut words.complex, true),
            TypeSpecifier::Long => {
                words.longs = words.longs.saturating_add(1);
                false
            }
            _ => words.named.replace(self.named_type(node, attributes, stands_alone)?).is_some(),
        };
        words.contradictory |= repeated;
        Ok(())
    }

    fn named_type(
        &mut self,
        node: &Node<TypeSpecifier>,
        attributes: &Attributes,
        stands_alone: bool,
    ) -> Result<Type> {
        Ok(match &node.node {
            TypeSpecifier::Struct(record) => self.record(record, attributes, stands_alone)?,
            TypeSpecifier::Enum(enumeration) => self.enumeration(enumeration, attributes)?,
            TypeSpecifier::TypedefName(_) => self.typedef_name(node)?,
            TypeSpecifier::Atomic(name) => self
                .type_name(name)?
                .qualified(Qualifiers { atomic: true, ..Qualifiers::default() }),
            TypeSpecifier::TypeOf(operand) => match &operand.node {
                TypeOf::Type(name) => self.type_name(name)?,
                TypeOf::Expression(expression) => self.expression(expression)?.ty,
            },
            _ => match self.syntax.text(node) {
                "_Bool" => Type::BOOL,
                "float" | "_Float32" => Float::Single.into(),
                "double" | "_Float64" | "_Float32x" => Type::DOUBLE,
                "_Float64x" => Float::Extended.into(),
                "_Float128" => Float::Quad.into(),
                "_Float16" => Kind::Unsupported("_Float16", 2).into(),
                "_Decimal32" => Kind::Unsupported("_Decimal32", 4).into(),
                "_Decimal64" => Kind::Unsupported("_Decimal64", 8).into(),
                "_Decimal128" => Kind::Unsupported("_Decimal128", 16).into(),
                "void" => Type::VOID,
                other => return invalid(self.syntax.loc(node), format!("unknown type `{other}`")),
            },
        })
    }

    fn typedef_name(&self, node: &Node<TypeSpecifier>) -> Result<Type> {
        let (name, loc) = (self.syntax.text(node), self.syntax.loc(node));
        match self.names.get(name) {
            Some(Binding::Typedef(ty)) => {
                let mut ty = ty.clone();
                // An enumeration may have been defined since.
                if let Kind::Int(Int { flavor: Flavor::Enum(index), .. }) = ty.kind {
                    ty.kind = Kind::Int(self.enums[index as usize]);
                }
                Ok(ty)
            }
            Some(Binding::Failed(error)) => Err(Error { loc, ..error.clone() }),
            _ => invalid(loc, format!("`{name}` is not a type here")),
        }
    }

    fn base_type(&self, words: TypeWords) -> Option<Type> {
        let TypeWords { named, rank, int, longs, signed, complex, contradictory } = words;
        let has_integer_words = rank.is_some() || int || signed.is_some();
        let integer = |rank| Type::from(Int::new(rank, signed.unwrap_or(true)));
        let real = match (named, rank, longs) {
            _ if contradictory => return None,
            (Some(_), _, _) if has_integer_words => return None,
            (Some(named), _, 0) => named,
            (Some(named), _, 1) if named.as_float() == Some(Float::Double) => {
                Float::Extended.into()
            }
            (None, None, 0) if complex && !has_integer_words => Type::DOUBLE,
            (None, Some(Rank::Char), 0) if signed.is_none() => self.char_type(),
            (None, Some(rank), 0) => integer(rank),
            (None, None, 0) => integer(Rank::Int),
            (None, None, 1) => integer(Rank::Long),
            (None, None, 2) => integer(Rank::LongLong),
            _ => return None,
        };
        match real.kind {
            Kind::Unsupported(name, size) if complex => {
                Some(Kind::Unsupported(name, 2 * size).into())
            }
            _ if complex => real.is_real().then(|| real.complex()),
            _ => Some(real),
        }
    }

    pub(super) fn char_type(&self) -> Type {
        Int { flavor: Flavor::PlainChar, ..Int::new(Rank::Char, !self.language.unsigned_char) }
            .into()
    }
}
