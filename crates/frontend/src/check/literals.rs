//! The types and values of numbers, characters and strings.

use super::{Checker, complex};
use crate::dialect::{Kind, Token};
use crate::error::{Error, Result, invalid, unsupported};
use crate::literal::{self, Integer};
use crate::tree::{Expr, ExprKind, StaticData};
use crate::types::{Float, Int, Length, Rank, Type};
use forkast_ir::Loc;
use lang_c::ast::StringLiteral;
use lang_c::span::Node;

const IMAGINARY_SUFFIXES: [char; 4] = ['i', 'I', 'j', 'J'];

impl Checker<'_> {
    pub(super) fn constant(&mut self, token: &Token) -> Result<Expr> {
        let (text, loc) = (token.text, token.loc);
        if token.kind == Kind::Character {
            return self.character_constant(token);
        }
        let (value, suffix) = match (literal::integer(text), literal::floating(text)) {
            (Some(integer), _) => (integer_constant(&integer, loc), integer.suffix),
            (None, Some((number, suffix))) => {
                (self.floating_constant(number, suffix, loc)?, suffix)
            }
            (None, None) => (None, ""),
        };
        let value =
            value.ok_or_else(|| Error::new(loc, format!("`{text}` is not a valid number")))?;
        Ok(match suffix.contains(IMAGINARY_SUFFIXES) {
            true => complex::from_parts(self.zero(&value.ty, loc), value),
            false => value,
        })
    }

    fn floating_constant(&self, number: &str, suffix: &str, loc: Loc) -> Result<Option<Expr>> {
        let float = match suffix.to_ascii_lowercase().trim_matches(IMAGINARY_SUFFIXES) {
            "" if self.language.single_precision_constants => Float::Single,
            "" | "d" | "f64" | "f32x" => Float::Double,
            "f" | "f32" => Float::Single,
            "l" | "w" | "f64x" => Float::Extended,
            "q" | "f128" => Float::Quad,
            "f16" | "df" | "dd" | "dl" => {
                return unsupported(loc, format!("the suffix `{suffix}`"));
            }
            _ => return Ok(None),
        };
        Ok(float.parse(number).map(|value| Expr::new(ExprKind::Float(value), float.into(), loc)))
    }

    fn character_type(&self, prefix: &str) -> Type {
        match prefix {
            "L" if !self.language.short_wchar => Type::INT,
            "L" | "u" => Int::unsigned(Rank::Short).into(),
            "U" => Int::unsigned(Rank::Int).into(),
            _ => self.char_type(),
        }
    }

    fn character_constant(&mut self, token: &Token) -> Result<Expr> {
        let (ty, loc) = (self.character_type(literal::prefix(token.text)), token.loc);
        let units = code_units(std::slice::from_ref(token), &ty)?;
        match (&units[..], ty.bytes()) {
            ([], _) => invalid(loc, "a character constant cannot be empty"),
            (&[only], 1) => Ok(self.convert(Expr::int(only.into(), ty, loc), &Type::INT)),
            (several, 1) => Ok(Expr::int(
                several.iter().fold(0, |all, &unit| all << 8 | unit).into(),
                Type::INT,
                loc,
            )),
            (&[.., last], _) => Ok(Expr::int(last.into(), ty, loc)),
        }
    }

    /// The type of its characters, and their bytes without the terminator.
    fn string_contents(&self, node: &Node<StringLiteral>) -> Result<(Type, Vec<u8>)> {
        let pieces = &self.syntax.tokens_from(node.span)[..node.node.len()];
        let prefix = pieces
            .iter()
            .map(|piece| literal::prefix(piece.text))
            .find(|prefix| !prefix.is_empty());
        let ty = self.character_type(prefix.unwrap_or(""));
        let width = ty.bytes() as usize;
        let units = code_units(pieces, &ty)?.into_iter();
        Ok((ty, units.flat_map(|unit| unit.to_le_bytes().into_iter().take(width)).collect()))
    }

    pub(super) fn string_text(&self, node: &Node<StringLiteral>) -> Result<String> {
        Ok(String::from_utf8_lossy(&self.string_contents(node)?.1).into_owned())
    }

    pub(super) fn string_literal(&mut self, node: &Node<StringLiteral>) -> Result<Expr> {
        let (character, bytes) = self.string_contents(node)?;
        Ok(self.string_object(character, bytes, self.syntax.loc(node)))
    }

    pub(super) fn text_literal(&mut self, text: &str, loc: Loc) -> Expr {
        self.string_object(self.char_type(), text.into(), loc)
    }

    fn string_object(&mut self, character: Type, mut bytes: Vec<u8>, loc: Loc) -> Expr {
        let width = character.bytes();
        let size = bytes.len() as u64 + width;
        bytes.resize(size as usize, 0);
        let ty = character.array(Length::Fixed(size / width));
        let key = (bytes, width);
        let symbol = self.strings.get(&key).copied().unwrap_or_else(|| {
            let data = StaticData { size, bytes: key.0.clone(), pointers: Vec::new() };
            let symbol = self.literal_symbol(ty.clone(), data, true, loc);
            self.strings.insert(key, symbol);
            symbol
        });
        Expr::new(ExprKind::Symbol(symbol), ty, loc)
    }
}

fn code_units(pieces: &[Token], character: &Type) -> Result<Vec<u32>> {
    let mut units = Vec::new();
    for piece in pieces {
        literal::append_units(piece.text, character.bytes(), &mut units)
            .map_err(|problem| Error::new(piece.loc, problem))?;
    }
    Ok(units)
}

/// Like gcc, this keeps the low 64 bits of a longer number.
fn integer_constant(integer: &Integer, loc: Loc) -> Option<Expr> {
    let suffix = integer.suffix.to_ascii_lowercase().replace(IMAGINARY_SUFFIXES, "");
    let unsigned = suffix.contains('u');
    let least = match suffix.strip_prefix('u').or(suffix.strip_suffix('u')).unwrap_or(&suffix) {
        "" => Rank::Int,
        "l" => Rank::Long,
        "ll" => Rank::LongLong,
        _ => return None,
    };
    let value = i128::from(integer.value as u64);
    let ranks = [Rank::Int, Rank::Long, Rank::LongLong, Rank::Int128]
        .into_iter()
        .filter(|&rank| rank >= least);
    let allowed = |int: &Int| if int.signed { !unsigned } else { unsigned || !integer.is_decimal };
    let mut types = ranks.flat_map(|rank| [Int::signed(rank), Int::unsigned(rank)]).filter(allowed);
    Some(Expr::int(value, types.find(|int| int.holds(value))?.into(), loc))
}
