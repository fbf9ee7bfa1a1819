//! Dropping the functions of system headers that a file never mentions.
//!
//! They are most of a typical file after preprocessing, and parsing is the slowest stage.

use super::token::{Kind, Token, group_end, outermost, text_at};
use crate::input::SourceMap;
use rustc_hash::FxHashMap;

pub fn unused_system_functions<'a>(tokens: Vec<Token<'a>>, map: &SourceMap) -> Vec<Token<'a>> {
    let declarations = external_declarations(&tokens);
    let mut unmentioned = FxHashMap::<&str, Vec<usize>>::default();
    let mut to_visit = Vec::new();
    for (index, declaration) in declarations.iter().enumerate() {
        match system_function(declaration, map) {
            Some(name) => unmentioned.entry(name).or_default().push(index),
            None => to_visit.push(index),
        }
    }
    let mut kept = vec![false; declarations.len()];
    while let Some(index) = to_visit.pop() {
        kept[index] = true;
        for token in declarations[index].iter().filter(|token| token.kind == Kind::Name) {
            let library_name = token.text.strip_prefix("__builtin_");
            for name in library_name.into_iter().chain([token.text]) {
                to_visit.extend(unmentioned.remove(name).into_iter().flatten());
            }
        }
    }
    let kept = declarations.iter().zip(kept).filter(|(_, kept)| *kept);
    kept.flat_map(|(declaration, _)| declaration.iter().copied()).collect()
}

/// Cuts after each `;` and function body. Nothing is lost where that is not a declaration's end.
fn external_declarations<'t, 'a>(tokens: &'t [Token<'a>]) -> Vec<&'t [Token<'a>]> {
    let mut declarations = Vec::new();
    let mut start = 0;
    for index in outermost(tokens) {
        let is_body = tokens[index].text == "{" && text_at(tokens, index.wrapping_sub(1)) == ")";
        if is_body || tokens[index].text == ";" {
            let end = group_end(tokens, index);
            declarations.push(&tokens[start..end]);
            start = end;
        }
    }
    declarations.push(&tokens[start..]);
    declarations
}

/// The name, if this is a system header's declaration of one function and nothing else.
fn system_function<'a>(declaration: &[Token<'a>], map: &SourceMap) -> Option<&'a str> {
    let first = declaration.first()?;
    if !map.is_system(first.loc)
        || !matches!(first.text, "extern" | "static" | "inline")
        || declaration.iter().any(|token| matches!(token.text, "constructor" | "destructor"))
    {
        return None;
    }
    let mut name = None;
    for index in outermost(declaration) {
        let token = &declaration[index];
        match token.text {
            "," | "=" => return None,
            "{" if name.is_none() => return None,
            _ if token.kind == Kind::Name && text_at(declaration, index + 1) == "(" => {
                name = Some(token.text);
            }
            _ => {}
        }
    }
    name
}
