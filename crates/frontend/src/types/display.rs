//! Types as C spells them, for messages.

use super::{Flavor, Float, Int, Kind, Length, Rank, Type};
use std::fmt;

/// Parameters nested deeper than this are shown as `...`.
const DEEPEST_PARAMETER_SHOWN: u16 = 6;

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(spell(self, String::new()).trim_end())
    }
}

/// Declarators read from the inside out, so `inner` is what has been spelled so far.
fn spell(ty: &Type, inner: String) -> String {
    let flags = ty.qualifiers;
    let words =
        [(flags.constant, "const "), (flags.volatile, "volatile "), (flags.atomic, "_Atomic ")];
    let qualifiers: String = words.iter().filter(|(set, _)| *set).map(|(_, word)| *word).collect();
    let base = match &ty.kind {
        Kind::Pointer(pointee) if matches!(pointee.kind, Kind::Array(..) | Kind::Function(_)) => {
            return spell(pointee, format!("(*{qualifiers}{inner})"));
        }
        Kind::Pointer(pointee) => return spell(pointee, format!("*{qualifiers}{inner}")),
        Kind::Array(element, Length::Fixed(n)) => return spell(element, format!("{inner}[{n}]")),
        Kind::Array(element, Length::Unknown) => return spell(element, format!("{inner}[]")),
        Kind::Array(element, Length::Variable(_)) => return spell(element, format!("{inner}[*]")),
        Kind::Function(function) => {
            let shown = |ty: &Type| match ty.depth {
                ..=DEEPEST_PARAMETER_SHOWN => ty.to_string(),
                _ => "...".to_owned(),
            };
            let mut list: Vec<String> = function.parameters.iter().flatten().map(shown).collect();
            if function.variadic {
                list.push("...".into());
            } else if list.is_empty() && function.parameters.is_some() {
                list.push("void".into());
            }
            return spell(&function.result, format!("{inner}({})", list.join(", ")));
        }
        Kind::Void => "void".into(),
        Kind::Int(int) => spell_int(*int),
        Kind::Float(Float::Single) => "float".into(),
        Kind::Float(Float::Double) => "double".into(),
        Kind::Float(Float::Extended) => "long double".into(),
        Kind::Float(Float::Quad) => "_Float128".into(),
        Kind::Complex(part) => format!("{part} _Complex"),
        Kind::Record(record) => {
            let keyword = if record.is_union { "union" } else { "struct" };
            format!("{keyword} {}", record.tag.as_deref().unwrap_or("{...}"))
        }
        Kind::Unsupported(name, _) => (*name).into(),
    };
    format!("{qualifiers}{base} {inner}")
}

fn spell_int(int: Int) -> String {
    let name = match int.rank {
        Rank::Bool => return "_Bool".into(),
        Rank::Char if int.flavor == Flavor::PlainChar => return "char".into(),
        Rank::Char if int.signed => "signed char",
        Rank::Char => "char",
        Rank::Short => "short",
        Rank::Int => "int",
        Rank::Long => "long",
        Rank::LongLong => "long long",
        Rank::Int128 => "__int128",
    };
    if int.signed { name.into() } else { format!("unsigned {name}") }
}
