//! The encodings that source files come in.
//!
//! Only UTF-16 and UTF-32 are converted. Every other file keeps its bytes, so that those in string
//! literals reach the program as they do with gcc.

use std::borrow::Cow;

/// The text of a file, for showing to the user. What is not Unicode is taken as Latin-1.
pub fn decode(bytes: &[u8]) -> String {
    let bytes = narrow(bytes);
    let bytes = bytes.strip_prefix(UTF8_BOM).unwrap_or(&bytes);
    let text: Cow<str> = match str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => bytes.iter().map(|&byte| char::from(byte)).collect(),
    };
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.into() }
}

/// Where in a private use area [`escape_bytes`] puts the bytes that are not UTF-8.
const ESCAPED_BYTES: u32 = 0x10_fe00;

/// Makes text of any bytes, in a way that [`unescape_byte`] can undo.
pub fn escape_bytes(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap_or_else(|error| {
        let escape = |&byte: &u8| char::from_u32(ESCAPED_BYTES + u32::from(byte));
        let chunks = error.as_bytes().utf8_chunks();
        chunks
            .flat_map(|c| c.valid().chars().chain(c.invalid().iter().filter_map(escape)))
            .collect()
    })
}

pub fn unescape_byte(character: char) -> Option<u8> {
    u8::try_from(u32::from(character).checked_sub(ESCAPED_BYTES)?).ok()
}

/// Whether the preprocessor can be left to read this file itself.
pub fn is_clean(original: &[u8]) -> bool {
    clean(original) == original.strip_prefix(UTF8_BOM).unwrap_or(original)
}

/// The bytes of a file in a form that the preprocessor reads as their author meant.
pub fn clean(original: &[u8]) -> Vec<u8> {
    const DOS_END_OF_FILE: &[u8] = b"\x1a";
    let bytes = narrow(original);
    let bytes = bytes.strip_prefix(UTF8_BOM).unwrap_or(&bytes);
    let bytes = bytes.strip_suffix(DOS_END_OF_FILE).unwrap_or(bytes);
    let mut bytes = defuse_shift_jis(bytes).unwrap_or_else(|| bytes.to_vec());
    if bytes.starts_with(b"#!") {
        let line = bytes.iter_mut().take_while(|byte| !b"\r\n".contains(byte));
        line.for_each(|byte| *byte = b' ');
    }
    bytes
}

const UTF8_BOM: &[u8] = b"\xef\xbb\xbf";

/// Converts UTF-16 and UTF-32 to UTF-8. Without a byte-order mark, they are known by the zeros in
/// their first character, which in C is ASCII.
fn narrow(bytes: &[u8]) -> Cow<'_, [u8]> {
    let text: String = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => return bytes.into(),
    };
    text.into_bytes().into()
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let units = bytes.as_chunks().0.iter().map(|&pair| unit(pair));
    char::decode_utf16(units).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let units = bytes.as_chunks().0.iter().map(|&quad| unit(quad));
    units.map(|unit| char::from_u32(unit).unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

/// In Shift-JIS the second byte of a character can be that of a backslash. At the end of a comment
/// it would swallow the next line, and at the end of a string the closing quote. Gives nothing
/// unless the file is Shift-JIS throughout, with two characters in a row that Latin-1 cannot explain.
fn defuse_shift_jis(bytes: &[u8]) -> Option<Vec<u8>> {
    if str::from_utf8(bytes).is_ok() {
        return None;
    }
    let mut defused = Vec::with_capacity(bytes.len());
    let (mut rest, mut after_wide, mut is_japanese) = (bytes, false, false);
    loop {
        match *rest {
            [] => return is_japanese.then_some(defused),
            [lead @ (0x81..=0x9f | 0xe0..=0xfc), trail @ (0x40..=0x7e | 0x80..=0xfc), ..] => {
                rest = &rest[2..];
                is_japanese |= after_wide && lead <= 0x9f;
                after_wide = true;
                let next = rest.iter().find(|byte| !b" \t".contains(byte));
                match (trail, next) {
                    (b'\\', Some(b'\r' | b'\n')) => defused.extend(b"  "),
                    (b'\\', _) if rest.starts_with(b"\"") => defused.extend([lead, trail, trail]),
                    _ => defused.extend([lead, trail]),
                }
            }
            [single @ (0..=0x7f | 0xa1..=0xdf), ..] => {
                rest = &rest[1..];
                after_wide = false;
                defused.push(single);
            }
            _ => return None,
        }
    }
}
