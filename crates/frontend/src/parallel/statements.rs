//! Finding the extent of a statement among tokens that have not been parsed yet.

use crate::dialect::{Kind, Token, group_end, text_at};
use crate::error::{Result, invalid};
use forkast_ir::Loc;

pub fn is_for(word: &str) -> bool {
    matches!(word, "for" | "cilk_for" | "_Cilk_for")
}

/// The index after the statement that starts at `index`. The construct at `loc` needs it.
pub fn end_of(tokens: &[Token], mut index: usize, loc: Loc) -> Result<usize> {
    // The `if`s and `do`s whose first statement is being read.
    let mut open = Vec::new();
    loop {
        let Some(token) = tokens.get(index).filter(|token| !token.closes()) else {
            return invalid(loc, "a statement must follow this");
        };
        open.extend(matches!(token.text, "if" | "do").then_some(token.text));
        index = match token.text {
            _ if token.kind == Kind::Pragma => index + 1,
            "do" | "cilk_scope" | "_Cilk_scope" => index + 1,
            word if is_for(word) || matches!(word, "if" | "while" | "switch") => {
                group_end(tokens, index + 1)
            }
            _ if text_at(tokens, index + 1) == ":" => index + 2,
            first => {
                let mut end = match first {
                    "{" => group_end(tokens, index),
                    _ => after_semicolon(tokens, index),
                };
                loop {
                    match open.pop() {
                        None => return Ok(end),
                        Some("do") => end = after_semicolon(tokens, end),
                        Some(_) if text_at(tokens, end) == "else" => break end + 1,
                        Some(_) => {}
                    }
                }
            }
        };
    }
}

/// It stops short at the end of the block, which leaves the error to the parser.
pub fn after_semicolon(tokens: &[Token], mut index: usize) -> usize {
    while let Some(token) = tokens.get(index).filter(|token| !token.closes()) {
        index = group_end(tokens, index);
        if token.text == ";" {
            break;
        }
    }
    index
}

/// The start of the expression statement or declaration that the token at `index` is directly in.
pub fn start_of(tokens: &[Token], mut index: usize) -> usize {
    let mut depth = 0;
    let mut group = index;
    while let Some(token) = index.checked_sub(1).map(|before| &tokens[before]) {
        match token.text {
            _ if depth == 0 && token.kind == Kind::Pragma => break,
            ";" | "{" | "}" | ":" | "else" | "do" | "(" | "[" if depth == 0 => break,
            word if depth == 0 && (is_for(word) || matches!(word, "if" | "while" | "switch")) => {
                return group;
            }
            _ if token.closes() && depth == 0 => (group, depth) = (index, 1),
            _ => depth += i32::from(token.closes()) - i32::from(token.opens()),
        }
        index -= 1;
    }
    index
}

/// The name of the counter of the `for` loop at `index`, and the start of its body.
pub fn counted_loop<'a>(tokens: &[Token<'a>], index: usize, loc: Loc) -> Result<(&'a str, usize)> {
    let pragmas = tokens[index..].iter().take_while(|token| token.kind == Kind::Pragma).count();
    let index = index + pragmas;
    if !is_for(text_at(tokens, index)) || text_at(tokens, index + 1) != "(" {
        return invalid(loc, "a `for` loop must follow this, for each level that it covers");
    }
    let first_clause = &tokens[index + 2..after_semicolon(tokens, index + 2)];
    match first_clause.windows(2).find(|pair| pair[1].text == "=") {
        Some([name, _]) if name.kind == Kind::Name => Ok((name.text, group_end(tokens, index + 1))),
        _ => invalid(tokens[index].loc, "a parallel loop must begin by setting its counter"),
    }
}
