//! Tokens, and the many spellings of keywords.

use crate::flags::Language;
use crate::input::Lexeme;
use forkast_ir::Loc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Name,
    /// A keyword that names a type or starts one, such as `int` or `struct`.
    TypeKeyword,
    /// A storage class, qualifier or function specifier.
    Modifier,
    OtherKeyword,
    Number,
    Character,
    String,
    Punctuator,
    Pragma,
    Stray,
}

/// What a token really is, when its text only stands in for something that the parser rejects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meaning {
    /// `long` for `__int128`.
    Int128,
    /// `int` for `__auto_type`.
    AutoType,
    /// `int` for `__label__`.
    LocalLabels,
    /// `int` in a declaration that only tells the parser that a parameter hides a typedef.
    HiddenTypedef,
    /// `sizeof` for `__alignof__`, which takes expressions too.
    AlignOf,
    /// `+` for `__real__`.
    RealPart,
    /// `+` for `__imag__`.
    ImaginaryPart,
    /// `+` for the `&&` before a label.
    LabelAddress,
    /// `return` for `goto *`.
    ComputedGoto,
    /// `0` where the source has nothing: in `a ?: b`, or between an initializer's braces.
    Omitted,
    /// `0` for an `asm` statement.
    Assembly,
    /// `0` for an `asm` statement without instructions that clobbers memory.
    Barrier,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub loc: Loc,
    pub meaning: Option<Meaning>,
    /// The `#pragma pack` in force here.
    pub pack: Option<u8>,
}

impl<'a> Token<'a> {
    pub fn scanned(lexeme: Lexeme, text: &'a str, loc: Loc) -> Token<'a> {
        let kind = match lexeme {
            Lexeme::Word => Kind::Name,
            Lexeme::Number => Kind::Number,
            Lexeme::Character => Kind::Character,
            Lexeme::String => Kind::String,
            Lexeme::Punctuator => Kind::Punctuator,
            Lexeme::Stray => Kind::Stray,
        };
        Token { kind, text, loc, meaning: None, pack: None }
    }

    pub fn pragma(text: &'a str, loc: Loc) -> Token<'a> {
        Token { kind: Kind::Pragma, text, loc, meaning: None, pack: None }
    }

    /// Gives a keyword or digraph its one spelling, and a keyword its kind.
    pub(super) fn respell(&mut self, language: Language) {
        match self.kind {
            Kind::Punctuator => self.text = without_digraph(self.text),
            Kind::Name if !is_ordinary_name(self.text, language) => {
                let (text, meaning) = usual_spelling(self.text);
                *self = Token { kind: kind_of_word(text), text, meaning, ..*self };
            }
            _ => {}
        }
    }

    pub fn opens(&self) -> bool {
        matches!(self.text, "(" | "[" | "{")
    }

    pub fn closes(&self) -> bool {
        matches!(self.text, ")" | "]" | "}")
    }
}

fn without_digraph(text: &str) -> &str {
    match text {
        "<:" => "[",
        ":>" => "]",
        "<%" => "{",
        "%>" => "}",
        other => other,
    }
}

fn is_ordinary_name(word: &str, language: Language) -> bool {
    match word {
        "asm" | "typeof" => language.strict,
        "inline" => language.strict && language.c89,
        "restrict" => language.c89,
        _ => false,
    }
}

fn usual_spelling(word: &str) -> (&str, Option<Meaning>) {
    let text = match word {
        "__int128" | "__int128__" => return ("long", Some(Meaning::Int128)),
        "__auto_type" => return ("int", Some(Meaning::AutoType)),
        "__label__" => return ("int", Some(Meaning::LocalLabels)),
        "_Alignof" | "__alignof" | "__alignof__" => return ("sizeof", Some(Meaning::AlignOf)),
        "__real" | "__real__" => return ("+", Some(Meaning::RealPart)),
        "__imag" | "__imag__" => return ("+", Some(Meaning::ImaginaryPart)),
        "asm" | "__asm" => "__asm__",
        "typeof" | "__typeof__" => "__typeof",
        "__attribute" => "__attribute__",
        "__complex" | "__complex__" => "_Complex",
        "__const" | "__const__" => "const",
        "__inline" | "__inline__" => "inline",
        "__restrict" | "__restrict__" => "restrict",
        "__signed" | "__signed__" => "signed",
        "__volatile" | "__volatile__" => "volatile",
        "__thread" => "_Thread_local",
        "__float80" => "_Float64x",
        "__float128" => "_Float128",
        "__FUNCTION__" | "__PRETTY_FUNCTION__" => "__func__",
        other => other,
    };
    (text, None)
}

pub(super) fn kind_of_word(word: &str) -> Kind {
    match word {
        "void" | "char" | "short" | "int" | "long" | "float" | "double" | "signed" | "unsigned"
        | "_Bool" | "_Complex" | "struct" | "union" | "enum" | "__typeof" | "_Float16"
        | "_Float32" | "_Float32x" | "_Float64" | "_Float64x" | "_Float128" | "_Decimal32"
        | "_Decimal64" | "_Decimal128" => Kind::TypeKeyword,
        "typedef" | "extern" | "static" | "auto" | "register" | "_Thread_local" | "const"
        | "volatile" | "restrict" | "_Atomic" | "inline" | "_Noreturn" => Kind::Modifier,
        "if" | "else" | "while" | "do" | "for" | "switch" | "case" | "default" | "break"
        | "continue" | "return" | "goto" | "sizeof" | "_Generic" | "_Static_assert"
        | "_Alignas" | "__asm__" | "__attribute__" | "__extension__" => Kind::OtherKeyword,
        "+" => Kind::Punctuator,
        _ => Kind::Name,
    }
}

/// Appends the tokens of `text`, all at one place.
pub(super) fn synthesize(output: &mut Vec<Token>, text: &'static str, loc: Loc) {
    for scanned in crate::input::Scanner::new(text) {
        let mut token = Token::scanned(scanned.lexeme, scanned.text, loc);
        token.respell(Language::default());
        output.push(token);
    }
}

/// The index after the bracket that closes the one at `open`, among balanced tokens. If there is
/// no bracket at `open`, the group is that one token.
pub fn group_end(tokens: &[Token], open: usize) -> usize {
    let mut depth = 0;
    for (index, token) in tokens.iter().enumerate().skip(open) {
        if token.closes() && depth == 0 {
            return index;
        }
        depth += i32::from(token.opens()) - i32::from(token.closes());
        if depth == 0 {
            return index + 1;
        }
    }
    tokens.len()
}

/// The indices of the tokens that no bracket within `tokens` encloses, opening brackets included.
pub(super) fn outermost(tokens: &[Token]) -> impl Iterator<Item = usize> {
    let after = |&index: &usize| Some(group_end(tokens, index).max(index + 1));
    std::iter::successors(Some(0), after).take_while(|&index| index < tokens.len())
}

pub fn text_at<'a>(tokens: &[Token<'a>], index: usize) -> &'a str {
    tokens.get(index).map_or("", |token| token.text)
}
