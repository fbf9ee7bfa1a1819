//! Rewriting OpenMP's pragmas and Cilk's keywords into calls of [`Marker`]s, for `forkast check`.
//!
//! It maps tokens to tokens, ahead of the dialect. So the names in a clause are looked up and
//! checked like any others, and errors in them point at the pragma.

mod cilk;
mod directive;
mod openmp;
mod section;
mod statements;

use crate::Parallelism;
use crate::dialect::{Kind, Token};
use crate::error::Result;
use crate::input::Scanner;
use forkast_ir::{Construct, Loc, Marker};
use std::collections::BTreeMap;

/// Keeps the text of the tokens that are added.
pub type Texts = boxcar::Vec<String>;

pub fn rewrite<'a>(
    tokens: Vec<Token<'a>>,
    parallelism: Parallelism,
    texts: &'a Texts,
) -> Result<Vec<Token<'a>>> {
    match parallelism {
        Parallelism::Ignored => Ok(tokens),
        Parallelism::Elided => Ok(cilk::elide(tokens)),
        Parallelism::Marked => mark(&tokens, texts),
    }
}

fn mark<'a>(tokens: &[Token<'a>], texts: &'a Texts) -> Result<Vec<Token<'a>>> {
    let mut editor = Editor { tokens, edits: BTreeMap::new(), thread_privates: Vec::new() };
    let mut depth = 0;
    for (index, token) in tokens.iter().enumerate() {
        depth += i32::from(token.opens()) - i32::from(token.closes());
        match token.kind {
            Kind::Pragma if !editor.is_dropped(index) => editor.pragma(index, depth > 0)?,
            Kind::Name if depth > 0 => editor.cilk_keyword(index)?,
            _ => {}
        }
    }
    Ok(editor.finish(texts))
}

/// What happens at one token of the input.
#[derive(Default)]
struct Edit {
    /// What ends just before it, outermost first.
    closings: Vec<(String, Loc)>,
    /// What begins with it, outermost first.
    openings: Vec<(String, Loc)>,
    is_dropped: bool,
}

struct Editor<'t, 'a> {
    tokens: &'t [Token<'a>],
    edits: BTreeMap<usize, Edit>,
    /// The globals that the file has declared `threadprivate` so far.
    thread_privates: Vec<String>,
}

impl<'a> Editor<'_, 'a> {
    fn insert(&mut self, index: usize, text: impl Into<String>, loc: Loc) {
        self.edits.entry(index).or_default().openings.push((text.into(), loc));
    }

    /// Makes one statement of the opening, the tokens from `start` up to `end`, and the closing.
    fn surround(&mut self, (start, end): (usize, usize), opening: &str, closing: &str, loc: Loc) {
        self.insert(start, format!("{{ {opening}"), loc);
        self.edits.entry(end).or_default().closings.push((format!("{closing} }}"), loc));
    }

    fn drop_token(&mut self, index: usize) {
        self.edits.entry(index).or_default().is_dropped = true;
    }

    fn is_dropped(&self, index: usize) -> bool {
        self.edits.get(&index).is_some_and(|edit| edit.is_dropped)
    }

    /// Starts each iteration of `count` nested loops, the first at `start`, with a marker and `then`.
    fn mark_iterations(
        &mut self,
        mut start: usize,
        count: usize,
        then: &str,
        loc: Loc,
    ) -> Result<()> {
        for _ in 0..count {
            let (counter, body) = statements::counted_loop(self.tokens, start, loc)?;
            let extent = (body, statements::end_of(self.tokens, body, loc)?);
            self.surround(extent, &(about_variable(Marker::Iteration, counter) + then), "", loc);
            start = body + self.tokens[body..].iter().take_while(|it| it.text == "{").count();
        }
        Ok(())
    }

    fn finish(mut self, texts: &'a Texts) -> Vec<Token<'a>> {
        let mut output = Vec::with_capacity(self.tokens.len());
        let append = |output: &mut Vec<Token<'a>>, (text, loc)| {
            let scanned = Scanner::new(&texts[texts.push(text)]);
            output.extend(scanned.map(|it| Token::scanned(it.lexeme, it.text, loc)));
        };
        if !self.edits.is_empty() {
            append(&mut output, (prototypes(), Loc::default()));
        }
        for (index, &token) in self.tokens.iter().enumerate() {
            let edit = self.edits.remove(&index).unwrap_or_default();
            let added = edit.closings.into_iter().rev().chain(edit.openings);
            added.for_each(|text| append(&mut output, text));
            output.extend((!edit.is_dropped).then_some(token));
        }
        output
    }
}

fn prototypes() -> String {
    use Marker::*;
    let prototype = |marker: &Marker| match marker {
        Begin => format!("void {marker}(long, long, long, long);"),
        Iteration | Depend | Private | FirstPrivate | Combined | Shared => {
            format!("void {marker}(long, long);")
        }
        Lock | Unlock | ThreadPrivate | Pin | Unchecked => format!("void {marker}(long);"),
        Chosen | ThreadNumber | Unknown => format!("int {marker}(void);"),
        ThreadCopy => format!("void *{marker}(void);"),
        _ => format!("void {marker}(void);"),
    };
    Marker::ALL.iter().map(prototype).collect()
}

/// The operands of a `Begin`, as C.
struct Opening<'o> {
    construct: Construct,
    condition: &'o str,
    amount: &'o str,
    is_static: bool,
}

impl Opening<'_> {
    fn of(construct: Construct) -> Self {
        Opening { construct, condition: "1", amount: "0", is_static: false }
    }

    fn text(&self) -> String {
        let Opening { construct, condition, amount, is_static } = *self;
        let (index, is_static) = (construct as usize, u8::from(is_static));
        format!("{}({index}, !!({condition}), ({amount}), {is_static});", Marker::Begin)
    }
}

fn call(marker: Marker) -> String {
    format!("{marker}();")
}

fn about_variable(marker: Marker, name: &str) -> String {
    format!("{marker}((long)&{name}, sizeof {name});")
}

/// `what` has no quotes or backslashes.
fn unchecked(what: &str) -> String {
    format!("{}((long)\"{what}\");", Marker::Unchecked)
}
