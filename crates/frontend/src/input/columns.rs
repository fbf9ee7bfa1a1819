//! Giving tokens their original columns.
//!
//! The preprocessor keeps line numbers, but squeezes spaces, drops comments and expands macros. So
//! each line of its output is matched against the same line of the source. A token that is not
//! there came from a macro, and gets the column of the macro's name.

use super::SourceMap;
use super::scanner::{Lexeme, Scanned, Scanner};
use crate::dialect::Token;
use rustc_hash::FxHashMap;

/// Past this many pairs of tokens, the middle of a line is not matched.
const LARGEST_TABLE: usize = 1 << 16;

pub fn restore(tokens: &mut [Token], map: &SourceMap) {
    let mut originals = FxHashMap::default();
    let same_line = |a: &Token, b: &Token| (a.loc.file, a.loc.line) == (b.loc.file, b.loc.line);
    for line in tokens.chunk_by_mut(same_line) {
        let loc = line[0].loc;
        let Some(text) = &map.file(loc.file).text else { continue };
        let original: &Vec<_> =
            originals.entry(loc.file).or_insert_with(|| Scanner::new(text).collect());
        let start = original.partition_point(|token| token.line < loc.line);
        let end = original.partition_point(|token| token.line <= loc.line);
        restore_line(line, &original[start..end]);
    }
}

fn restore_line(line: &mut [Token], original: &[Scanned]) {
    let Some(first) = original.first() else { return };
    let mut macro_column = first.column;
    let (mut next, mut next_original) = (0, 0);
    for (index, original_index) in common_tokens(line, original) {
        let skipped = &original[next_original..original_index];
        if let Some(name) = skipped.iter().find(|token| token.lexeme == Lexeme::Word) {
            macro_column = name.column;
        }
        line[next..index].iter_mut().for_each(|token| token.loc.column = macro_column);
        if let Some(token) = line.get_mut(index) {
            token.loc.column = original[original_index].column;
        }
        (next, next_original) = (index + 1, original_index + 1);
    }
}

/// The index pairs of a long common subsequence, then the two lengths.
fn common_tokens(line: &[Token], original: &[Scanned]) -> Vec<(usize, usize)> {
    let same = |(a, b): &(&Token, &Scanned)| a.text == b.text;
    let prefix = line.iter().zip(original).take_while(same).count();
    let (a, b) = (&line[prefix..], &original[prefix..]);
    let suffix = a.iter().rev().zip(b.iter().rev()).take_while(same).count();
    let (a, b) = (&a[..a.len() - suffix], &b[..b.len() - suffix]);
    let mut pairs: Vec<_> = (0..prefix).map(|index| (index, index)).collect();
    if (1..=LARGEST_TABLE).contains(&(a.len() * b.len())) {
        pairs.extend(longest_common(a, b).into_iter().map(|(i, j)| (prefix + i, prefix + j)));
    }
    pairs.extend((0..=suffix).map(|index| (prefix + a.len() + index, prefix + b.len() + index)));
    pairs
}

fn longest_common(a: &[Token], b: &[Scanned]) -> Vec<(usize, usize)> {
    let at = |i: usize, j: usize| i * (b.len() + 1) + j;
    let mut lengths = vec![0u16; at(a.len() + 1, 0)];
    for i in (0..a.len()).rev() {
        for j in (0..b.len()).rev() {
            lengths[at(i, j)] = if a[i].text == b[j].text {
                lengths[at(i + 1, j + 1)] + 1
            } else {
                lengths[at(i + 1, j)].max(lengths[at(i, j + 1)])
            };
        }
    }
    let (mut i, mut j, mut pairs) = (0, 0, Vec::new());
    while i < a.len() && j < b.len() {
        if a[i].text == b[j].text {
            pairs.push((i, j));
            (i, j) = (i + 1, j + 1);
        } else if lengths[at(i + 1, j)] >= lengths[at(i, j + 1)] {
            i += 1;
        } else {
            j += 1;
        }
    }
    pairs
}
