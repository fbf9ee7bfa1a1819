//! Rewriting the C that gcc accepts into the C that lang-c parses.
//!
//! Every pass maps tokens to tokens, and each token keeps its place in the source. Where lang-c has
//! no syntax for something, it is shown a stand-in of the same grammatical shape, and the token's
//! [`Meaning`] tells the checker what was there.

mod attributes;
mod contracts;
mod nesting;
mod pragmas;
mod prune;
mod rewrite;
mod token;
mod typedefs;

pub use attributes::{NESTED_FUNCTION, bare};
pub use contracts::{ContractText, Word};
pub use pragmas::{Pragmas, SymbolPragma};
pub use token::{Kind, Meaning, Token, group_end, text_at};

use crate::error::{Error, Result, invalid};
use crate::flags::Language;
use crate::input::{SourceMap, unescape_byte};
use forkast_ir::Loc;
use std::ops::Range;

/// What the compiler itself declares.
const PRELUDE: &str = "
    typedef __int128 __int128_t;
    typedef unsigned __int128 __uint128_t;
    typedef struct __va_list_tag {
        unsigned gp_offset, fp_offset;
        void *overflow_arg_area, *reg_save_area;
    } __builtin_va_list[1];";

pub struct Translated<'a> {
    pub tokens: Vec<Token<'a>>,
    pub pragmas: Pragmas<'a>,
    /// The tokens between the braces of each function's body.
    pub bodies: Vec<Range<usize>>,
    /// An upper bound on the depth of the syntax tree.
    pub depth: usize,
}

pub fn translate<'a>(
    lexed: Vec<Token<'a>>,
    language: Language,
    map: &SourceMap,
) -> Result<Translated<'a>> {
    let mut tokens = Vec::with_capacity(lexed.len());
    let mut pragmas = Pragmas::new(language.pack);
    token::synthesize(&mut tokens, PRELUDE, Loc::default());
    for mut token in lexed {
        token.respell(language);
        match token.kind {
            Kind::Pragma => pragmas.read(&token, tokens.len())?,
            Kind::Stray if matches!(token.text, "\"" | "'") => {
                return invalid(token.loc, format!("this {} is never closed", token.text));
            }
            Kind::Stray => {
                return invalid(token.loc, format!("stray `{}`", token.text.escape_debug()));
            }
            Kind::Name if token.text.chars().any(|c| unescape_byte(c).is_some()) => {
                return invalid(token.loc, "a name that is not in UTF-8; save the file as UTF-8");
            }
            Kind::Name if !token.text.is_ascii() && token.text.contains(is_typography) => {
                return Err(stray_typography(&token));
            }
            _ if token.text == "__extension__" => {}
            _ => tokens.push(Token { pack: pragmas.pack(), ..token }),
        }
    }
    nesting::check_brackets(&tokens)?;
    pragmas.contracts.find_functions(&tokens)?;
    let tokens = prune::unused_system_functions(attributes::simplify(&tokens), map);
    let (tokens, bodies) = rewrite::rewrite(&tokens);
    let depth = nesting::tree_depth(&tokens)?;
    Ok(Translated { tokens, pragmas, bodies, depth })
}

/// The spaces, quotes and dashes that come with code copied from a web page or a document.
fn is_typography(character: char) -> bool {
    character.is_whitespace()
        || matches!(character, '\u{2000}'..='\u{203e}' | '\u{2212}' | '\u{feff}')
}

fn stray_typography(token: &Token) -> Error {
    let code = token.text.chars().find(|&character| is_typography(character)).map_or(0, u32::from);
    Error::new(
        token.loc,
        format!("stray U+{code:04X}, a typographic space, quote or dash; retype it in ASCII"),
    )
}
