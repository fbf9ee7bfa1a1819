//! Reading the text of numbers, characters and strings.

use crate::input::unescape_byte;
use std::iter::Peekable;
use std::str::Chars;

pub struct Integer<'a> {
    /// Saturated, if the digits say more.
    pub value: u128,
    pub is_decimal: bool,
    pub suffix: &'a str,
}

/// Gives nothing for a floating constant or a malformed one.
pub fn integer(text: &str) -> Option<Integer<'_>> {
    let (radix, digits) = match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => (16, &text[2..]),
        [b'0', b'b' | b'B', ..] => (2, &text[2..]),
        [b'0', ..] => (8, text),
        _ => (10, text),
    };
    let (digits, suffix) =
        digits.split_at(digits.find(|c: char| !c.is_digit(radix)).unwrap_or(digits.len()));
    let is_suffix = suffix.chars().all(|c| "uUlLiIjJ".contains(c));
    let value = u128::from_str_radix(digits, radix).unwrap_or(u128::MAX);
    (is_suffix && !digits.is_empty()).then_some(Integer { value, is_decimal: radix == 10, suffix })
}

/// Splits a floating constant into its number and its suffix.
pub fn floating(text: &str) -> Option<(&str, &str)> {
    let is_hex = text.starts_with("0x") || text.starts_with("0X");
    let (start, radix, exponent) = if is_hex { (2, 16, ['p', 'P']) } else { (0, 10, ['e', 'E']) };
    let mut rest = text[start..].trim_start_matches(|c: char| c.is_digit(radix) || c == '.');
    if let Some(signed) = rest.strip_prefix(exponent) {
        let digits = signed.strip_prefix(['+', '-']).unwrap_or(signed);
        rest = digits.trim_start_matches(|c: char| c.is_ascii_digit());
        if rest.len() == digits.len() {
            return None;
        }
    } else if is_hex || !text.contains('.') {
        return None;
    }
    Some(text.split_at(text.len() - rest.len()))
}

/// The `L`, `u`, `U` or `u8` of a string or character constant.
pub fn prefix(text: &str) -> &str {
    text.split(['"', '\'', 'R']).next().unwrap_or("")
}

/// Appends the code units of a string or character constant, in the encoding whose units have
/// `width` bytes.
pub fn append_units(text: &str, width: u64, units: &mut Vec<u32>) -> Result<(), &'static str> {
    let quoted = &text[prefix(text).len()..];
    let is_raw = quoted.starts_with('R');
    let contents = match quoted.find('(').filter(|_| is_raw) {
        Some(open) => quoted.get(open + 1..quoted.len() - open).unwrap_or(""),
        None => &quoted[1..quoted.len() - 1],
    };
    let mut characters = contents.chars().peekable();
    while let Some(character) = characters.next() {
        let piece = match (character, unescape_byte(character)) {
            ('\\', _) if !is_raw => escape(&mut characters)?,
            (_, Some(byte)) => Piece::Unit(byte.into()),
            _ => Piece::Character(character),
        };
        match (piece, width) {
            (Piece::Unit(unit), _) => units.push(unit & (u32::MAX >> (32 - 8 * width))),
            (Piece::Character(c), 1) => {
                units.extend(c.encode_utf8(&mut [0; 4]).bytes().map(u32::from))
            }
            (Piece::Character(c), 2) => {
                units.extend(c.encode_utf16(&mut [0; 2]).iter().map(|&unit| u32::from(unit)));
            }
            (Piece::Character(c), _) => units.push(c.into()),
        }
    }
    Ok(())
}

enum Piece {
    Character(char),
    /// Taken as it is, whatever the encoding.
    Unit(u32),
}

fn escape(characters: &mut Peekable<Chars>) -> Result<Piece, &'static str> {
    if let Some(octal) = digits(characters, 8, 3) {
        return Ok(Piece::Unit(octal));
    }
    let letter = characters.next().unwrap_or('\\');
    Ok(Piece::Unit(match letter {
        'a' => 7,
        'b' => 8,
        't' => 9,
        'n' => 10,
        'v' => 11,
        'f' => 12,
        'r' => 13,
        'e' | 'E' => 27,
        'x' => digits(characters, 16, usize::MAX).ok_or("`\\x` needs hexadecimal digits")?,
        'u' | 'U' => {
            let code = digits(characters, 16, if letter == 'u' { 4 } else { 8 });
            let character =
                code.and_then(char::from_u32).ok_or("not a valid universal character")?;
            return Ok(Piece::Character(character));
        }
        _ => {
            return Ok(
                unescape_byte(letter).map_or(Piece::Character(letter), |b| Piece::Unit(b.into()))
            );
        }
    }))
}

fn digits(characters: &mut Peekable<Chars>, radix: u32, most: usize) -> Option<u32> {
    std::iter::from_fn(|| characters.next_if(|c| c.is_digit(radix))?.to_digit(radix))
        .take(most)
        .reduce(|value, digit| value.wrapping_mul(radix).wrapping_add(digit))
}
