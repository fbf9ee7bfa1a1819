//! The words of `#pragma forkast` lines, and the function that each stands before.
//!
//! The preprocessor expands no macros in a pragma that it does not know. For a file with a
//! contract it lists its definitions instead, and those without parameters are expanded here.

use super::token::{Kind, Token, outermost, text_at};
use crate::error::{Result, invalid};
use crate::input::Scanner;
use forkast_ir::Loc;
use rustc_hash::FxHashMap;

/// This also bounds how deeply the parser recurses.
const MOST_WORDS: usize = 400;
const DEEPEST_MACROS: usize = 32;

#[derive(Clone, Copy)]
pub struct Word<'a> {
    pub text: &'a str,
    pub loc: Loc,
}

pub struct ContractText<'a> {
    pub loc: Loc,
    /// Those after `forkast`, on each of the lines.
    pub words: Vec<Word<'a>>,
    /// The name of the function that it is about.
    pub function: Loc,
    /// How many tokens come before it.
    position: usize,
}

#[derive(Default)]
pub struct Contracts<'a> {
    pub texts: Vec<ContractText<'a>>,
    macros: FxHashMap<&'a str, &'a str>,
}

impl<'a> Contracts<'a> {
    /// Takes note of a pragma or a definition that follows `position` tokens.
    pub(super) fn read(&mut self, line: &Token<'a>, position: usize) -> Result<()> {
        let (keyword, rest) = line.text.split_once(' ').unwrap_or((line.text, ""));
        match keyword {
            "define" => self.macros.extend(rest.split_once(' ')),
            "undef" => _ = self.macros.remove(rest),
            "forkast" => {
                let mut words = Vec::new();
                for (text, offset) in split(rest) {
                    let column = line.loc.column + "pragma forkast ".len() as u32 + offset;
                    self.expand(Word { text, loc: Loc { column, ..line.loc } }, 0, &mut words)?;
                }
                match self.texts.last_mut().filter(|text| text.position == position) {
                    Some(earlier) => earlier.words.extend(words),
                    None => {
                        let (loc, function) = (line.loc, Loc::default());
                        self.texts.push(ContractText { loc, words, function, position });
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn expand(&self, word: Word<'a>, depth: usize, words: &mut Vec<Word<'a>>) -> Result<()> {
        if words.len() >= MOST_WORDS || depth > DEEPEST_MACROS {
            return invalid(word.loc, "this contract is too long, or its macros nest too deeply");
        }
        match self.macros.get(word.text).filter(|&&body| body != word.text) {
            Some(body) => split(body)
                .into_iter()
                .try_for_each(|(text, _)| self.expand(Word { text, ..word }, depth + 1, words))?,
            None => words.push(word),
        }
        Ok(())
    }

    /// The brackets of `tokens` are balanced.
    pub(super) fn find_functions(&mut self, tokens: &[Token]) -> Result<()> {
        for text in &mut self.texts {
            let after = &tokens[text.position..];
            let mut head =
                outermost(after).take_while(|&at| !matches!(after[at].text, ";" | "{" | "}" | "="));
            let name =
                head.find(|&at| after[at].kind == Kind::Name && text_at(after, at + 1) == "(");
            let is_at_file_scope = outermost(tokens).any(|at| at == text.position);
            match name.filter(|_| is_at_file_scope) {
                Some(name) => text.function = after[name].loc,
                None => {
                    return invalid(
                        text.loc,
                        "a contract must stand before a function's definition or prototype",
                    );
                }
            }
        }
        Ok(())
    }
}

/// Each word with its offset. C would take `0..n` for one number.
fn split(text: &str) -> Vec<(&str, u32)> {
    let (mut words, mut offset) = (Vec::new(), 0);
    for (index, part) in text.split("..").enumerate() {
        words.extend((index > 0).then(|| ("..", offset - 2)));
        words.extend(Scanner::new(part).map(|word| (word.text, offset + word.column - 1)));
        offset += part.chars().count() as u32 + 2;
    }
    words
}
