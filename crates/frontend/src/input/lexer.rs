//! Reading the preprocessor's output: tokens, line markers and pragmas.

use super::preprocess::Preprocessed;
use super::scanner::{Lexeme, Scanner};
use super::{SourceMap, columns};
use crate::dialect::Token;
use crate::error::{Result, invalid};
use crate::limits;
use forkast_ir::{FileId, Loc};

/// Each `#pragma`, `#define` or `#undef` becomes one token, and every token gets its place in the original source.
pub fn lex<'a>(input: &'a Preprocessed, map: &mut SourceMap) -> Result<Vec<Token<'a>>> {
    let mut scanner = Scanner::new(&input.text);
    let mut tokens = Vec::new();
    let mut file = map.add_main(&input.name, &input.original);
    while let Some(scanned) = scanner.next() {
        let loc = Loc { file, line: scanned.line, column: scanned.column };
        if tokens.len() >= limits::TOKENS {
            return invalid(loc, format!("more tokens than the limit of {}", limits::TOKENS));
        }
        if (scanned.lexeme, scanned.text, scanned.column) != (Lexeme::Stray, "#", 1) {
            tokens.push(Token::scanned(scanned.lexeme, scanned.text, loc));
            continue;
        }
        let directive = scanner.rest_of_line();
        if let Some(pragma) = directive.strip_prefix("pragma") {
            tokens.push(Token::pragma(pragma.trim(), loc));
        } else if directive.starts_with("define ") || directive.starts_with("undef ") {
            tokens.push(Token::pragma(directive, loc));
        } else if let Some(marker) = LineMarker::parse(directive) {
            scanner.line = marker.line;
            file = marker.follow(loc, map);
        }
    }
    columns::restore(&mut tokens, map);
    Ok(tokens)
}

/// `# 12 "name" 1 3`
struct LineMarker<'a> {
    line: u32,
    name: String,
    flags: &'a str,
}

impl LineMarker<'_> {
    const ENTERS: char = '1';
    const SYSTEM: char = '3';

    fn parse(directive: &str) -> Option<LineMarker<'_>> {
        let (line, rest) = directive.split_once(" \"")?;
        let (name, flags) = rest.rsplit_once('"')?;
        let name = name.replace("\\\"", "\"").replace("\\n", "\n").replace("\\\\", "\\");
        Some(LineMarker { line: line.parse().ok()?, name, flags })
    }

    /// The file that the following lines belong to. The marker itself stands at `loc`.
    fn follow(&self, loc: Loc, map: &mut SourceMap) -> FileId {
        let included_at = self.flags.contains(Self::ENTERS).then_some(loc);
        map.add(&self.name, self.flags.contains(Self::SYSTEM), included_at)
    }
}
