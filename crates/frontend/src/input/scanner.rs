//! Cutting C text into preprocessing tokens, before or after the preprocessor.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lexeme {
    Word,
    Number,
    Character,
    String,
    Punctuator,
    /// A character that no token starts with, or a quote that is never closed.
    Stray,
}

#[derive(Clone, Copy, Debug)]
pub struct Scanned<'a> {
    pub lexeme: Lexeme,
    pub text: &'a str,
    pub line: u32,
    pub column: u32,
}

/// Yields the tokens of a text, skipping space and comments. Columns count characters.
pub struct Scanner<'a> {
    rest: &'a str,
    pub line: u32,
    column: u32,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str) -> Scanner<'a> {
        Scanner { rest: text, line: 1, column: 1 }
    }

    /// Takes what is left of the current line, and moves to the next.
    pub fn rest_of_line(&mut self) -> &'a str {
        let length = self.rest.find('\n').map_or(self.rest.len(), |end| end + 1);
        self.advance(length).trim()
    }

    fn advance(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(bytes);
        self.rest = rest;
        for byte in taken.bytes() {
            match byte {
                b'\n' => (self.line, self.column) = (self.line.saturating_add(1), 1),
                0x80..=0xbf => {}
                _ => self.column += 1,
            }
        }
        taken
    }

    fn skip_space(&mut self) {
        loop {
            let rest = self.rest;
            let length = match rest.as_bytes() {
                [b' ' | b'\t'..=b'\r' | 0, ..] => 1,
                [b'/', b'/', ..] => rest.find('\n').unwrap_or(rest.len()),
                [b'/', b'*', ..] => rest[2..].find("*/").map_or(rest.len(), |end| end + 4),
                _ => return,
            };
            self.advance(length);
        }
    }
}

impl<'a> Iterator for Scanner<'a> {
    type Item = Scanned<'a>;

    fn next(&mut self) -> Option<Scanned<'a>> {
        self.skip_space();
        let (line, column) = (self.line, self.column);
        let (lexeme, length) = match self.rest.as_bytes() {
            [] => return None,
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => (Lexeme::Number, number(self.rest)),
            [b'"' | b'\'', ..] => quoted(self.rest, 0).unwrap_or((Lexeme::Stray, 1)),
            bytes if continues_word(bytes) => word_or_prefixed_literal(self.rest),
            bytes => punctuator(bytes).map_or((Lexeme::Stray, 1), |n| (Lexeme::Punctuator, n)),
        };
        Some(Scanned { lexeme, text: self.advance(length), line, column })
    }
}

fn continues_word(bytes: &[u8]) -> bool {
    matches!(
        bytes,
        [b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'_' | b'$' | 0x80.., ..]
            | [b'\\', b'u' | b'U', ..]
    )
}

fn word_or_prefixed_literal(text: &str) -> (Lexeme, usize) {
    let bytes = text.as_bytes();
    let length = (1..bytes.len()).find(|&i| !continues_word(&bytes[i..])).unwrap_or(bytes.len());
    let literal = match (bytes.get(length), &text[..length]) {
        (Some(b'"' | b'\''), "L" | "u" | "U" | "u8") => quoted(text, length),
        (Some(b'"'), "R" | "LR" | "uR" | "UR" | "u8R") => raw_string(text, length),
        _ => None,
    };
    literal.unwrap_or((Lexeme::Word, length))
}

fn number(text: &str) -> usize {
    let continues = |pair: &[u8]| match pair {
        [b'e' | b'E' | b'p' | b'P', b'+' | b'-'] | [_, b'.' | b'_'] => true,
        _ => pair[1].is_ascii_alphanumeric(),
    };
    1 + text.as_bytes().windows(2).take_while(|pair| continues(pair)).count()
}

fn quoted(text: &str, start: usize) -> Option<(Lexeme, usize)> {
    let bytes = text.as_bytes();
    let quote = bytes[start];
    let mut end = start + 1;
    while *bytes.get(end).filter(|&&byte| byte != b'\n')? != quote {
        end += if bytes[end] == b'\\' { 2 } else { 1 };
    }
    Some((if quote == b'"' { Lexeme::String } else { Lexeme::Character }, end + 1))
}

fn raw_string(text: &str, start: usize) -> Option<(Lexeme, usize)> {
    let (delimiter, _) = text[start + 1..].split_once('(')?;
    let closer = format!("){delimiter}\"");
    Some((Lexeme::String, start + text[start..].find(&closer)? + closer.len()))
}

fn punctuator(bytes: &[u8]) -> Option<usize> {
    match bytes {
        [b'.', b'.', b'.', ..] | [b'<', b'<', b'=', ..] | [b'>', b'>', b'=', ..] => Some(3),
        [a @ (b'+' | b'-' | b'<' | b'>' | b'&' | b'|'), b, ..] if a == b => Some(2),
        [a, b'=', ..] if b"+-*/%&|^<>=!".contains(a) => Some(2),
        [b'-' | b':' | b'%', b'>', ..] | [b'<', b':' | b'%', ..] => Some(2),
        [a, ..] if b"[](){}.&*+-~!/%<>^|?:;=,".contains(a) => Some(1),
        _ => None,
    }
}
