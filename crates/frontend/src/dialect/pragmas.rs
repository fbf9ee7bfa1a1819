//! The pragmas that change what a program means. gcc ignores the others, or they only tune its
//! warnings and optimizer; without `-fopenmp` that includes OpenMP's.

use super::Token;
use super::contracts::Contracts;
use crate::error::{Result, unsupported};
use crate::input::Scanner;

pub enum SymbolPragma<'a> {
    Weak { alias_of: Option<&'a str> },
    Rename(&'a str),
}

pub struct Pragmas<'a> {
    /// Each with the name of the symbol that it is about.
    pub symbols: Vec<(&'a str, SymbolPragma<'a>)>,
    pub contracts: Contracts<'a>,
    default_pack: Option<u8>,
    pack: Option<u8>,
    pushed_packs: Vec<(Option<&'a str>, Option<u8>)>,
}

impl<'a> Pragmas<'a> {
    pub(super) fn new(pack: Option<u8>) -> Pragmas<'a> {
        let (symbols, contracts, pushed_packs) = Default::default();
        Pragmas { symbols, contracts, default_pack: pack, pack, pushed_packs }
    }

    pub(super) fn pack(&self) -> Option<u8> {
        self.pack
    }

    /// `position` tokens come before it.
    pub(super) fn read(&mut self, pragma: &Token<'a>, position: usize) -> Result<()> {
        let words: Vec<&str> = Scanner::new(pragma.text).map(|token| token.text).collect();
        match words[..] {
            ["pack", "(", ref arguments @ .., ")"]
            | ["pack", "(", ref arguments @ .., ")", ";"] => {
                self.read_pack(arguments);
            }
            ["weak", name] => self.symbols.push((name, SymbolPragma::Weak { alias_of: None })),
            ["weak", name, "=", target] => {
                self.symbols.push((name, SymbolPragma::Weak { alias_of: Some(target) }));
            }
            ["redefine_extname", name, new] => self.symbols.push((name, SymbolPragma::Rename(new))),
            ["scalar_storage_order", "big", ..] => {
                return unsupported(pragma.loc, format!("`#pragma {}`", pragma.text));
            }
            _ => self.contracts.read(pragma, position)?,
        }
        Ok(())
    }

    fn read_pack(&mut self, arguments: &[&'a str]) {
        let is_name = |word: &&str| word.starts_with(|c: char| c.is_alphabetic() || c == '_');
        let label = arguments.iter().skip(1).copied().find(is_name);
        match arguments.first() {
            None => self.pack = self.default_pack,
            Some(&"push") => self.pushed_packs.push((label, self.pack)),
            Some(&"pop") => {
                let pushed = &mut self.pushed_packs;
                let labelled =
                    pushed.iter().rposition(|&(name, _)| label.is_some() && name == label);
                pushed.truncate(labelled.map_or(pushed.len(), |index| index + 1));
                self.pack = pushed.pop().map_or(self.pack, |(_, pack)| pack);
            }
            Some(_) => {}
        }
        match arguments.iter().find_map(|word| crate::literal::integer(word)) {
            Some(number) if number.value == 0 => self.pack = None,
            Some(number) if matches!(number.value, 1 | 2 | 4 | 8 | 16) => {
                self.pack = Some(number.value as u8);
            }
            _ => {}
        }
    }
}
