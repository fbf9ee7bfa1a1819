//! Giving all attributes one form, `__attribute__((name(arguments)))`, and dropping those that do
//! not change what a correct program does.

use super::token::{Kind, Token, group_end, outermost, synthesize, text_at};

/// Marks the declaration that is left of a nested function's definition.
pub const NESTED_FUNCTION: &str = "nested_function";

/// Every attribute of gcc for x86-64 that changes meaning. The checker honours or refuses each.
const MEANINGFUL: &[&str] = &[
    "alias",
    "aligned",
    "cleanup",
    "constructor",
    "copy",
    "destructor",
    "gnu_inline",
    "ifunc",
    "interrupt",
    "mode",
    "ms_abi",
    "ms_struct",
    "naked",
    "noreturn",
    "packed",
    "returns_twice",
    "scalar_storage_order",
    "section",
    "transparent_union",
    "vector_size",
    "weak",
    "weakref",
];

pub fn simplify<'a>(tokens: &[Token<'a>]) -> Vec<Token<'a>> {
    let mut output = Vec::with_capacity(tokens.len());
    let mut index = 0;
    while let Some(token) = tokens.get(index) {
        index = match (token.text, text_at(tokens, index + 1)) {
            ("__attribute__", "(") if text_at(tokens, index + 2) == "(" => {
                keep_meaningful(inside(tokens, index + 2), &mut output);
                group_end(tokens, index + 1)
            }
            ("[", "[") => {
                keep_meaningful(inside(tokens, index + 1), &mut output);
                group_end(tokens, index)
            }
            // `sizeof` takes a type or an expression, as `_Alignas` does.
            ("_Alignas", "(") => {
                synthesize(&mut output, "__attribute__((alignas(sizeof(", token.loc);
                output.extend(simplify(inside(tokens, index + 1)));
                synthesize(&mut output, "))))", token.loc);
                group_end(tokens, index + 1)
            }
            _ => {
                output.push(*token);
                index + 1
            }
        };
    }
    output
}

fn inside<'t, 'a>(tokens: &'t [Token<'a>], open: usize) -> &'t [Token<'a>] {
    &tokens[open + 1..group_end(tokens, open) - 1]
}

fn keep_meaningful<'a>(list: &[Token<'a>], output: &mut Vec<Token<'a>>) {
    let commas = outermost(list).filter(|&index| list[index].text == ",");
    let mut start = 0;
    for end in commas.chain([list.len()]) {
        let attribute = match &list[start..end] {
            [scope, colon, _, rest @ ..] if colon.text == ":" && bare(scope.text) == "gnu" => rest,
            unscoped => unscoped,
        };
        if let [name, arguments @ ..] = attribute
            && MEANINGFUL.contains(&bare(name.text))
        {
            synthesize(output, "__attribute__((", name.loc);
            output.push(Token { kind: Kind::Name, text: bare(name.text), ..*name });
            output.extend(simplify(arguments));
            synthesize(output, "))", name.loc);
        }
        start = end + 1;
    }
}

/// `__packed__` is `packed`.
pub fn bare(name: &str) -> &str {
    name.strip_prefix("__").and_then(|name| name.strip_suffix("__")).unwrap_or(name)
}
