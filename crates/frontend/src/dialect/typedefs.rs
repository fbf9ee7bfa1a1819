//! Finding the names that a file declares with `typedef`, in any scope, without parsing it.

use super::token::{Kind, Token, group_end, text_at};
use rustc_hash::FxHashSet;

pub fn typedef_names<'a>(tokens: &[Token<'a>]) -> FxHashSet<&'a str> {
    let mut names = FxHashSet::default();
    let mut index = 0;
    let mut in_typedef = false;
    while let Some(token) = tokens.get(index) {
        let previous = index.checked_sub(1).map(|previous| &tokens[previous]);
        let previous_text = previous.map_or("", |previous| previous.text);
        // A parenthesis holds parameters or an operand, unless it groups a declarator.
        let groups_declarator = text_at(tokens, index + 1) == "*"
            || previous.is_some_and(|previous| {
                matches!(previous.kind, Kind::TypeKeyword | Kind::Modifier)
                    || matches!(previous.text, "*" | "," | "(")
            })
            || text_at(tokens, index + 3) == "(";
        match token.text {
            "typedef" => in_typedef = true,
            ";" => in_typedef = false,
            _ if !in_typedef => {}
            "(" if groups_declarator && !matches!(previous_text, "__typeof" | "__attribute__") => {}
            "(" | "[" | "{" => index = group_end(tokens, index) - 1,
            _ if token.kind == Kind::Name
                && !matches!(previous_text, "struct" | "union" | "enum") =>
            {
                names.insert(token.text);
            }
            _ => {}
        }
        index += 1;
    }
    names
}
