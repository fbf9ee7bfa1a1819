//! Reading one `#pragma omp` line.

use crate::dialect::{Kind, Token, group_end, text_at};
use crate::error::{Result, invalid};
use crate::input::Scanner;

/// The words that can follow another in the name of a combined construct.
const COMBINABLE: &[&str] = &[
    "parallel",
    "for",
    "simd",
    "sections",
    "master",
    "masked",
    "taskloop",
    "teams",
    "distribute",
    "loop",
];

pub struct Directive<'a> {
    /// As in `parallel`, `for`.
    pub names: Vec<&'a str>,
    /// What follows `critical` or `threadprivate` in parentheses.
    pub subject: Clause<'a>,
    pub clauses: Vec<Clause<'a>>,
}

#[derive(Default)]
pub struct Clause<'a> {
    pub name: &'a str,
    /// What stands before a colon, such as the operator of a reduction.
    pub modifier: String,
    /// The rest of what is in its parentheses, as C, cut at the commas.
    pub items: Vec<String>,
}

impl<'a> Directive<'a> {
    /// Gives nothing for a token that is not one of OpenMP's pragmas.
    pub fn read(pragma: &Token<'a>) -> Result<Option<Directive<'a>>> {
        if pragma.kind != Kind::Pragma {
            return Ok(None);
        }
        let scanned = Scanner::new(pragma.text);
        let tokens =
            Vec::from_iter(scanned.map(|it| Token::scanned(it.lexeme, it.text, pragma.loc)));
        if text_at(&tokens, 0) != "omp" {
            return Ok(None);
        }
        let mut words = Vec::new();
        let mut index = 1;
        while let Some(token) = tokens.get(index) {
            index += 1;
            if token.text == "," {
                continue;
            }
            let has_arguments = text_at(&tokens, index) == "(";
            let end = if has_arguments { group_end(&tokens, index) } else { index };
            if token.kind != Kind::Name || (has_arguments && tokens[end - 1].text != ")") {
                return invalid(
                    pragma.loc,
                    format!("this pragma is malformed at `{}`", token.text),
                );
            }
            let inside = if has_arguments { &tokens[index + 1..end - 1] } else { &[] };
            words.push(Clause::new(token.text, inside));
            index = end;
        }
        let mut words = words.into_iter().peekable();
        let Some(subject) = words.next() else {
            return invalid(pragma.loc, "this pragma names no directive");
        };
        let mut names = vec![subject.name];
        while let Some(word) = words.next_if(|word| COMBINABLE.contains(&word.name)) {
            names.push(word.name);
        }
        Ok(Some(Directive { names, subject, clauses: words.collect() }))
    }

    pub fn clause(&self, name: &str) -> Option<&Clause<'a>> {
        self.clauses.iter().find(|clause| clause.name == name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.clause(name).is_some()
    }

    /// One of the items of the clause with this name.
    pub fn item(&self, name: &str, position: usize) -> Option<&str> {
        self.clause(name)?.items.get(position).map(String::as_str)
    }
}

impl<'a> Clause<'a> {
    fn new(name: &'a str, inside: &[Token]) -> Clause<'a> {
        let mut clause = Clause { name, ..Clause::default() };
        let (mut words, mut index, mut conditionals) = (Vec::new(), 0, 0);
        while let Some(token) = inside.get(index) {
            let end = group_end(inside, index).max(index + 1);
            conditionals += usize::from(token.text == "?");
            match token.text {
                ":" if conditionals == 0 => {
                    clause.items.push(std::mem::take(&mut words).join(" "));
                    clause.modifier = std::mem::take(&mut clause.items).join(", ");
                }
                "," => clause.items.push(std::mem::take(&mut words).join(" ")),
                _ => words.extend(inside[index..end].iter().map(|token| token.text)),
            }
            index = end;
        }
        clause.items.extend((!words.is_empty()).then(|| words.join(" ")));
        clause
    }
}
