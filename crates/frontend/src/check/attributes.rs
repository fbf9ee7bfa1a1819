//! The attributes that change meaning. The dialect pass has dropped all others.

use super::Checker;
use crate::dialect::{NESTED_FUNCTION, bare};
use crate::error::{Error, Result, invalid, unsupported};
use crate::limits;
use crate::tree::Expr;
use crate::types::{Float, Int, Kind, Packing, Type};
use forkast_ir::Loc;
use lang_c::ast::{Attribute, Expression, Extension};
use lang_c::span::Node;

/// What `aligned` without an argument asks for.
const LARGEST_USEFUL_ALIGNMENT: u64 = 16;
const DEFAULT_PRIORITY: u32 = 65535;

/// The loader runs what is put in these.
const EXECUTED_SECTIONS: &[&str] = &[".init", ".fini", ".preinit_array", ".ctors", ".dtors"];

#[derive(Clone, Default)]
pub struct Attributes<'a> {
    pub packing: Packing,
    pub no_return: bool,
    pub returns_twice: bool,
    pub weak: bool,
    pub weak_reference: bool,
    pub gnu_inline: bool,
    pub transparent_union: bool,
    pub nested_function: bool,
    pub alias: Option<String>,
    pub label: Option<String>,
    pub constructor: Option<u32>,
    pub destructor: Option<u32>,
    /// A pointer to the function.
    pub cleanup: Option<Expr>,
    pub mode: Option<&'a str>,
    pub vector_size: Option<u32>,
    /// To report if what they describe is used.
    pub unsupported: Option<Error>,
}

impl<'a> Checker<'a> {
    pub(super) fn read_attributes<'n>(
        &mut self,
        extensions: impl IntoIterator<Item = &'n Node<Extension>>,
        attributes: &mut Attributes<'a>,
    ) -> Result<()> {
        for extension in extensions {
            match &extension.node {
                Extension::Attribute(attribute) => self.attribute(attribute, attributes)?,
                Extension::AsmLabel(label) => attributes.label = Some(self.string_text(label)?),
                Extension::AvailabilityAttribute(_) => {}
            }
        }
        Ok(())
    }

    fn attribute(&mut self, attribute: &Attribute, all: &mut Attributes<'a>) -> Result<()> {
        let (name, loc) = (self.syntax.text(&attribute.name), self.syntax.loc(&attribute.name));
        match (name, attribute.arguments.first()) {
            ("aligned" | "alignas", argument) => {
                all.packing.align = all.packing.align.max(self.alignment(name, argument)?);
            }
            ("packed", _) => all.packing.packed = true,
            ("noreturn", _) => all.no_return = true,
            ("returns_twice", _) => all.returns_twice = true,
            ("weak", _) => all.weak = true,
            ("gnu_inline", _) => all.gnu_inline = true,
            ("transparent_union", _) => all.transparent_union = true,
            (NESTED_FUNCTION, _) => all.nested_function = true,
            ("constructor", argument) => all.constructor = Some(self.priority(argument)?),
            ("destructor", argument) => all.destructor = Some(self.priority(argument)?),
            ("weakref", None) => all.weak_reference = true,
            ("alias" | "weakref", Some(argument)) => {
                all.weak_reference |= name == "weakref";
                all.alias = Some(self.string_argument(argument)?);
            }
            ("cleanup", Some(argument)) => all.cleanup = Some(self.value(argument)?),
            ("mode", Some(argument)) => all.mode = Some(bare(self.syntax.text(argument))),
            ("vector_size", Some(argument)) => {
                all.vector_size = Some(self.integer_constant(argument)? as u16 as u32);
            }
            ("section", Some(argument)) => {
                let section = self.string_argument(argument)?;
                if EXECUTED_SECTIONS.iter().any(|prefix| section.starts_with(prefix)) {
                    return invalid(loc, format!("the section `{section}` is not supported"));
                }
            }
            ("scalar_storage_order", Some(order))
                if self.string_argument(order)? == "little-endian" => {}
            _ => all.unsupported = Some(Error::unsupported(loc, format!("the attribute `{name}`"))),
        }
        Ok(())
    }

    fn string_argument(&mut self, argument: &Node<Expression>) -> Result<String> {
        match &argument.node {
            Expression::StringLiteral(literal) => self.string_text(literal),
            _ => invalid(self.syntax.loc(argument), "this attribute takes a string"),
        }
    }

    fn priority(&mut self, argument: Option<&Node<Expression>>) -> Result<u32> {
        argument
            .map_or(Ok(DEFAULT_PRIORITY), |priority| Ok(self.integer_constant(priority)? as u32))
    }

    /// The operand of `_Alignas` arrives inside a `sizeof`.
    fn alignment(
        &mut self,
        name: &str,
        argument: Option<&Node<Expression>>,
    ) -> Result<Option<u64>> {
        let Some(argument) = argument else { return Ok(Some(LARGEST_USEFUL_ALIGNMENT)) };
        let value = match (name, &argument.node) {
            ("alignas", Expression::SizeOfTy(operand)) => {
                self.type_name(&operand.node.0)?.align().into()
            }
            ("alignas", Expression::SizeOfVal(operand)) => {
                self.integer_constant(&operand.node.0)?
            }
            _ => self.integer_constant(argument)?,
        };
        match u64::try_from(value) {
            Ok(0) => Ok(None),
            Ok(align) if align.is_power_of_two() && align <= limits::ALIGNMENT => Ok(Some(align)),
            _ => invalid(
                self.syntax.loc(argument),
                format!("an alignment must be a power of two, at most {}", limits::ALIGNMENT),
            ),
        }
    }
}

impl Attributes<'_> {
    /// Applies `mode` and `vector_size`, which replace the type that was written.
    pub fn retype(&self, ty: Type, loc: Loc) -> Result<Type> {
        let kind = match (self.vector_size, self.mode) {
            (Some(size), _) => Kind::Unsupported("a vector type", size),
            (None, Some(mode)) => match with_mode(&ty, mode) {
                Some(retyped) => retyped.kind,
                None => return unsupported(loc, format!("the mode `{mode}` on `{ty}`")),
            },
            (None, None) => return Ok(ty),
        };
        Ok(Type::from(kind).qualified(ty.qualifiers))
    }
}

fn with_mode(ty: &Type, mode: &str) -> Option<Type> {
    let int = |bytes| Int::of_bytes(bytes, ty.as_int()?.signed).map(Type::from);
    let formats = [Float::Single, Float::Double, Float::Extended, Float::Quad];
    let float = |letter: u8| {
        let format = formats.into_iter().find(|f| f.mode() == letter.to_ascii_lowercase().into());
        format.map(Type::from).filter(|_| ty.real().as_float().is_some())
    };
    match mode.as_bytes() {
        b"QI" | b"byte" => int(1),
        b"HI" => int(2),
        b"SI" => int(4),
        b"DI" | b"word" | b"pointer" | b"unwind_word" if ty.is_pointer() => Some(ty.clone()),
        b"DI" | b"word" | b"pointer" | b"unwind_word" => int(8),
        b"TI" => int(16),
        [letter, b'F'] => float(*letter),
        [letter, b'C'] => float(*letter).map(Type::complex),
        [b'V', ..] => Some(Kind::Unsupported("a vector type", 16).into()),
        _ => None,
    }
}
