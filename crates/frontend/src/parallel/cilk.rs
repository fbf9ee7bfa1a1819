//! What each of Cilk's keywords becomes.

use super::{Editor, Opening, call, statements, unchecked};
use crate::dialect::{Kind, Token, text_at};
use crate::error::Result;
use forkast_ir::{Construct, Marker};

/// Where the result of a spawned call goes. The parent works that out before it spawns.
const DESTINATION: &str = "__forkast_destination";

/// `spawn` for either spelling of `cilk_spawn`, and so on.
fn keyword<'a>(token: &Token<'a>) -> Option<&'a str> {
    let word = token.text.strip_prefix("cilk_").or(token.text.strip_prefix("_Cilk_"))?;
    (token.kind == Kind::Name && matches!(word, "spawn" | "sync" | "for" | "scope")).then_some(word)
}

/// The sequential program that is left without the keywords.
pub fn elide(tokens: Vec<Token>) -> Vec<Token> {
    let sequential = tokens.into_iter().filter_map(|token| match keyword(&token) {
        None => Some(token),
        Some("for") => Some(Token { text: "for", ..token }),
        Some(_) => None,
    });
    sequential.collect()
}

impl Editor<'_, '_> {
    pub(super) fn cilk_keyword(&mut self, index: usize) -> Result<()> {
        let loc = self.tokens[index].loc;
        let Some(word) = keyword(&self.tokens[index]) else { return Ok(()) };
        self.drop_token(index);
        match word {
            "spawn" => self.spawn(index),
            "sync" => self.insert(index, format!("{}()", Marker::Wait), loc),
            _ => {
                let construct = if word == "for" { Construct::CilkFor } else { Construct::Group };
                let extent = (index, statements::end_of(self.tokens, index, loc)?);
                self.surround(extent, &Opening::of(construct).text(), &call(Marker::End), loc);
                if word == "for" {
                    self.insert(index, "for", loc);
                    self.mark_iterations(index, 1, "", loc)?;
                }
            }
        }
        Ok(())
    }

    /// The construct is made to cover the whole call. Its arguments are taken out of it later.
    fn spawn(&mut self, index: usize) {
        let (tokens, loc) = (self.tokens, self.tokens[index].loc);
        let (start, end) =
            (statements::start_of(tokens, index), statements::after_semicolon(tokens, index));
        let (begin, finish) = (Opening::of(Construct::Spawn).text(), call(Marker::End));
        let is_call = text_at(tokens, index + 1) != "{"
            && text_at(tokens, end - 1) == ";"
            && text_at(tokens, end - 2) == ")";
        match &tokens[start..index] {
            [] if is_call => self.surround((index, end), &begin, &finish, loc),
            [target @ .., last] if is_call && last.text == "=" && !target.is_empty() => {
                let opening = format!("__auto_type {DESTINATION} = &(");
                let pin = format!("{}((long){DESTINATION});", Marker::Pin);
                let middle = format!("); {pin} {begin} *{DESTINATION}");
                let name = &target[target.len() - 1];
                if is_declaration(target) {
                    // It is assigned later, so it cannot be `const`.
                    let constants = (start..index).filter(|&at| tokens[at].text == "const");
                    constants.for_each(|at| self.drop_token(at));
                    self.insert(index - 1, ";", loc);
                    self.surround((index - 1, end), &(opening + name.text), &finish, loc);
                } else {
                    self.surround((start, end), &opening, &finish, loc);
                }
                self.insert(index - 1, middle, loc);
            }
            _ if text_at(tokens, index + 1) == "{" => self.insert(index, unchecked_spawn(), loc),
            _ => self.insert(index, format!("({{ {} }}),", unchecked_spawn()), loc),
        }
    }
}

fn unchecked_spawn() -> String {
    unchecked("a `cilk_spawn` that is not a call, or the assignment of one")
}

/// No expression starts with a name and then another or a `*`.
fn is_declaration(target: &[Token]) -> bool {
    matches!(target, [first, second, ..]
        if first.kind == Kind::Name && (second.kind == Kind::Name || second.text == "*"))
}
