//! Checking that brackets match, and that nothing nests beyond the limits.

use super::token::{Kind, Token, text_at};
use crate::error::{Result, invalid};
use crate::limits;

/// A pair of brackets costs the parser as much stack as this many operators.
const BRACKET_WEIGHT: usize = 4;

pub fn check_brackets(tokens: &[Token]) -> Result<()> {
    let mut open: Vec<&Token> = Vec::new();
    for token in tokens {
        if token.opens() {
            open.push(token);
            if open.len() > limits::BRACKET_DEPTH {
                let limit = limits::BRACKET_DEPTH;
                return invalid(
                    token.loc,
                    format!("brackets nest deeper than the limit of {limit}"),
                );
            }
        } else if token.closes() {
            match open.pop().map(|opener| (opener, opener.text, token.text)) {
                Some((_, "(", ")") | (_, "[", "]") | (_, "{", "}")) => {}
                Some((opener, "(" | "[", _)) => return never_closed(opener),
                _ => return invalid(token.loc, format!("this `{}` closes nothing", token.text)),
            }
        }
    }
    open.pop().map_or(Ok(()), never_closed)
}

fn never_closed(opener: &Token) -> Result<()> {
    invalid(opener.loc, format!("this `{}` is never closed", opener.text))
}

/// The nesting within one pair of brackets.
#[derive(Default)]
struct Level {
    /// Statement heads in the current statement, such as those of a chain of `else if`s.
    heads: usize,
    /// Operators in the current expression.
    operators: usize,
    /// The deepest pair of brackets in the current statement.
    inner: usize,
    deepest: usize,
    /// How many times the parser copies a token here.
    copies: usize,
}

/// An upper bound on the depth of the syntax tree of balanced tokens.
pub fn tree_depth(tokens: &[Token]) -> Result<usize> {
    let mut level = Level::default();
    let mut outer = Vec::new();
    let mut copies_left = limits::COPIED_TOKENS + limits::COPIES_PER_TOKEN * tokens.len();
    for (index, token) in tokens.iter().enumerate() {
        if token.opens() {
            level.operators += usize::from(token.text != "{");
            let copies = level.copies + usize::from(token.text != "{");
            outer.push(std::mem::replace(&mut level, Level { copies, ..Level::default() }));
        } else if token.closes() {
            let closed = std::mem::replace(&mut level, outer.pop().unwrap_or_default());
            level.inner = level.inner.max(closed.deepest + BRACKET_WEIGHT);
        } else if matches!(token.text, "if" | "while" | "do" | "for" | "switch" | ":") {
            level.heads += 1;
        } else if token.kind == Kind::Punctuator || token.text == "sizeof" {
            level.operators += 1;
        }
        level.deepest = level.deepest.max(level.heads + level.operators + level.inner);
        if level.deepest > limits::CHAIN_LENGTH {
            let limit = limits::CHAIN_LENGTH;
            let message = format!("operators and statements nest deeper than the limit of {limit}");
            return invalid(token.loc, message);
        }
        let Some(left) = copies_left.checked_sub(level.copies) else {
            let limit = limits::COPIED_TOKENS;
            let message =
                format!("tokens times the parentheses around them exceed the limit of {limit}");
            return invalid(token.loc, message);
        };
        copies_left = left;
        level.finish(token, &tokens[index + 1..]);
    }
    Ok(level.deepest)
}

impl Level {
    /// Forgets the expression or statement that `token` ends, if any.
    fn finish(&mut self, token: &Token, following: &[Token]) {
        let starts_statement = |next: &Token| next.kind != Kind::Punctuator;
        match (token.text, text_at(following, 0)) {
            (";" | "}", "else") => self.operators = 0,
            (",", _) if self.heads == 0 => (self.operators, self.inner) = (0, 0),
            (",", _) => self.operators = 0,
            (";", _) => (self.heads, self.operators, self.inner) = (0, 0, 0),
            ("}", _) if following.first().is_some_and(starts_statement) => {
                (self.heads, self.operators, self.inner) = (0, 0, 0);
            }
            _ => {}
        }
    }
}
