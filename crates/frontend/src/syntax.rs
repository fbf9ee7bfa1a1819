//! Parsing with lang-c, and finding the token behind each node of its tree.
//!
//! The parser sees a plain rendering of the tokens: every number is `0`, every string is empty, and
//! unusual names are spelled in hexadecimal. The checker reads the real text from the tokens.

use crate::dialect::{Kind, Meaning, Token};
use crate::error::Error;
use crate::limits;
use forkast_ir::Loc;
use lang_c::ast::TranslationUnit;
use lang_c::driver::{Config, SyntaxError, parse_preprocessed};
use lang_c::span::{Node, Span};
use std::ops::Range;

pub struct Syntax<'a> {
    tokens: Vec<Token<'a>>,
    /// Where each token starts in the text that the parser sees.
    offsets: Vec<u32>,
}

/// lang-c reserves these whatever the flags say.
const RESERVED_BY_PARSER: &[&str] =
    &["asm", "typeof", "inline", "restrict", "_Imaginary", "__null"];

impl<'a> Syntax<'a> {
    /// After an error in one of the function `bodies`, that body is left out and the rest parsed.
    pub fn parse(
        tokens: Vec<Token<'a>>,
        bodies: &[Range<usize>],
        errors: &mut Vec<Error>,
    ) -> Option<(Syntax<'a>, TranslationUnit)> {
        let (mut text, offsets) = render(&tokens);
        let syntax = Syntax { tokens, offsets };
        while errors.len() < limits::ERRORS {
            let error = match parse_preprocessed(&Config::with_gcc(), text) {
                Ok(parsed) => return Some((syntax, parsed.unit)),
                Err(error) => error,
            };
            let index = syntax.index_at(error.offset);
            errors.push(syntax.explain(index, &error));
            let body = bodies.iter().find(|body| (body.start..=body.end).contains(&index))?;
            let blanked = syntax.offsets[body.start] as usize..syntax.offsets[body.end] as usize;
            text = error.source;
            if text[blanked.clone()].trim().is_empty() {
                break;
            }
            text.replace_range(blanked.clone(), &" ".repeat(blanked.len()));
        }
        None
    }

    /// The first token that starts at or after `offset`, or else the last of all.
    fn index_at(&self, offset: usize) -> usize {
        self.offsets.partition_point(|&start| (start as usize) < offset).min(self.tokens.len() - 1)
    }

    /// The tokens from the start of `span` on.
    pub fn tokens_from(&self, span: Span) -> &[Token<'a>] {
        &self.tokens[self.index_at(span.start)..]
    }

    pub fn first<T>(&self, node: &Node<T>) -> &Token<'a> {
        &self.tokens[self.index_at(node.span.start)]
    }

    pub fn last<T>(&self, node: &Node<T>) -> &Token<'a> {
        let after = self.offsets.partition_point(|&start| (start as usize) < node.span.end);
        &self.tokens[after.saturating_sub(1)]
    }

    pub fn loc<T>(&self, node: &Node<T>) -> Loc {
        self.first(node).loc
    }

    pub fn text<T>(&self, node: &Node<T>) -> &'a str {
        self.first(node).text
    }

    pub fn meaning<T>(&self, node: &Node<T>) -> Option<Meaning> {
        self.first(node).meaning
    }

    fn explain(&self, index: usize, error: &SyntaxError) -> Error {
        let at_end = error.offset >= error.source.trim_end().len();
        let (before, rest) = self.tokens.split_at(index + usize::from(at_end));
        let previous = before.last().unwrap_or(&self.tokens[index]);
        let found = rest.first();
        let starts_line = found.is_none_or(|found| found.loc.line != previous.loc.line)
            && previous.loc.is_known()
            && !matches!(previous.text, ";" | "{");
        // The parser stops either at such a name or after it.
        let mut around = (1..=2).filter_map(|back| self.tokens.get(index.checked_sub(back)?..));
        if let Some(name) = around.find_map(unknown_type_name) {
            return Error::new(name.loc, format!("unknown type name `{}`", name.text));
        }
        let expects = |text: &str| error.expected.contains(text);
        let wanted = if expects("~") {
            "an expression".to_owned()
        } else if let Some(found) = found.filter(|found| found.text == "=" && expects("+")) {
            return Error::new(found.loc, "what stands before this `=` cannot be assigned to");
        } else if expects(";") && starts_line {
            return Error::new(previous.loc, "expected `;` after this");
        } else {
            let punctuation =
                [";", ")", "]", "}", ":", "(", "while"].into_iter().find(|p| expects(p));
            punctuation.map_or("a name".to_owned(), |text| format!("`{text}`"))
        };
        match found {
            Some(found) => {
                Error::new(found.loc, format!("expected {wanted} before `{}`", found.text))
            }
            None => Error::new(previous.loc, format!("expected {wanted} at the end of the file")),
        }
    }
}

/// In `size x`, or in `size *x` where no expression can stand, `size` was meant as a type. The name
/// is the second of the tokens.
fn unknown_type_name<'t, 'a>(tokens: &'t [Token<'a>]) -> Option<&'t Token<'a>> {
    let [before, name, after, ..] = tokens else { return None };
    let starts_declaration =
        before.kind == Kind::Modifier || matches!(before.text, ";" | "{" | "}" | "(" | ",");
    let declarator_follows =
        (after.kind == Kind::Name || after.text == "*") && after.loc.line == name.loc.line;
    (starts_declaration && name.kind == Kind::Name && declarator_follows).then_some(name)
}

fn render(tokens: &[Token]) -> (String, Vec<u32>) {
    let mut text = String::with_capacity(tokens.len() * 4);
    let mut offsets = Vec::with_capacity(tokens.len());
    for token in tokens {
        offsets.push(text.len() as u32);
        match token.kind {
            Kind::Number | Kind::Character => text.push('0'),
            Kind::String => text.push_str("\"\""),
            Kind::Name if !is_plain(token.text) => {
                text.push_str("__name_");
                text.extend(token.text.bytes().map(|byte| format!("{byte:02x}")));
            }
            _ => text.push_str(token.text),
        }
        // The double parentheses of an attribute must touch.
        if !matches!(token.text, "(" | ")") {
            text.push(' ');
        }
    }
    (text, offsets)
}

fn is_plain(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        && !RESERVED_BY_PARSER.contains(&name)
}
