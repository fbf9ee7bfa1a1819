//! The rewrites that depend on where a token stands: in a block, a structure, an initializer...

use super::token::{Kind, Meaning, Token, group_end, outermost, synthesize, text_at};
use super::typedefs::typedef_names;
use forkast_ir::Loc;
use rustc_hash::FxHashSet;
use std::ops::Range;

/// What a pair of brackets encloses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Context {
    #[default]
    File,
    Block,
    Members,
    Enumerators,
    Initializer,
    /// The parentheses after `if`, `while`, `for` or `switch`.
    Control,
    /// The parentheses of a cast or a compound literal.
    TypeName,
    /// The arguments of `__builtin_types_compatible_p`.
    TypePair,
    StaticAssert,
    Other,
}

#[derive(Default)]
struct Frame<'a> {
    context: Context,
    /// Where the opening bracket is in the output.
    open: usize,
    /// To follow the closing bracket, such as the attributes between `struct` and its tag.
    deferred: Vec<Token<'a>>,
    /// The `?`s that still wait for their `:`.
    conditionals: usize,
    /// The current statement began as a label.
    in_label: bool,
    /// The current declaration has had an `=`.
    initializing: bool,
}

struct Rewriter<'t, 'a> {
    input: &'t [Token<'a>],
    /// The next token of the input.
    position: usize,
    output: Vec<Token<'a>>,
    frame: Frame<'a>,
    outer: Vec<Frame<'a>>,
    /// What the last closing bracket ended, and where in the output that began.
    closed: (Context, usize),
    tag_attributes: Vec<Token<'a>>,
    typedefs: FxHashSet<&'a str>,
    labels: FxHashSet<&'a str>,
    bodies: Vec<Range<usize>>,
}

/// Rewrites balanced tokens, and finds the function bodies in the result.
pub fn rewrite<'a>(input: &[Token<'a>]) -> (Vec<Token<'a>>, Vec<Range<usize>>) {
    let is_label = |three: &&[Token]| {
        three[2].text == ":" && matches!(three[0].text, ";" | "{" | "}" | ":" | ")" | "else")
    };
    let mut rewriter = Rewriter {
        input,
        position: 0,
        output: Vec::with_capacity(input.len()),
        frame: Frame::default(),
        outer: Vec::new(),
        closed: (Context::Other, 0),
        tag_attributes: Vec::new(),
        typedefs: typedef_names(input),
        labels: input.windows(3).filter(is_label).map(|three| three[1].text).collect(),
        bodies: Vec::new(),
    };
    while let Some(&token) = input.get(rewriter.position) {
        rewriter.supply_implicit_int(token);
        rewriter.position += 1;
        rewriter.token(token);
    }
    (rewriter.output, rewriter.bodies)
}

impl<'a> Rewriter<'_, 'a> {
    fn next(&self) -> &'a str {
        text_at(self.input, self.position)
    }

    /// The text of the output's last token for 1, the one before it for 2, and so on.
    fn back(&self, distance: usize) -> &'a str {
        text_at(&self.output, self.output.len().wrapping_sub(distance))
    }

    fn follows(&self, kind: Kind) -> bool {
        self.output.last().is_some_and(|token| token.kind == kind)
    }

    fn follows_closed(&self, context: Context) -> bool {
        self.output.last().is_some_and(Token::closes) && self.closed.0 == context
    }

    /// Whether the brackets that were closed last come after this token.
    fn closed_follows(&self, text: &str) -> bool {
        text_at(&self.output, self.closed.1.wrapping_sub(1)) == text
    }

    /// Whether a declaration, or a statement that is not part of another, starts here.
    fn at_item_start(&self) -> bool {
        matches!(self.back(1), "" | ";" | "{") || self.follows_closed(Context::Block)
    }

    fn is_type(&self, token: &Token) -> bool {
        token.kind == Kind::TypeKeyword
            || token.kind == Kind::Name && self.typedefs.contains(token.text)
    }

    fn emit(&mut self, text: &'static str, loc: Loc) {
        synthesize(&mut self.output, text, loc);
    }

    fn stand_in(&mut self, text: &'static str, meaning: Meaning, loc: Loc) {
        self.emit(text, loc);
        if let Some(token) = self.output.last_mut() {
            token.meaning = Some(meaning);
        }
    }

    fn token(&mut self, token: Token<'a>) {
        let context = self.frame.context;
        if context == Context::Block && self.at_item_start() {
            self.frame.in_label = token.text == "case" || self.next() == ":";
        }
        match token.text {
            "(" | "[" => self.open_parenthesis(token),
            "{" => self.open_brace(token),
            ")" | "]" | "}" => self.close(token),
            ";" => self.semicolon(token),
            ":" => self.colon(token),
            "," if context == Context::TypePair => self.emit("), sizeof(", token.loc),
            "struct" | "union" | "enum" => self.tag_keyword(token),
            "__asm__" if self.at_assembly_statement() => self.assembly(token.loc),
            "&&" if self.at_label_address() => self.stand_in("+", Meaning::LabelAddress, token.loc),
            "goto" if self.next() == "*" => {
                self.position += 1;
                self.stand_in("return", Meaning::ComputedGoto, token.loc);
            }
            _ => {
                self.frame.conditionals += usize::from(token.text == "?");
                self.frame.initializing |= token.text == "=";
                self.output.push(token);
            }
        }
    }

    /// `static x;` and `main() {...}` declare ints.
    fn supply_implicit_int(&mut self, token: Token) {
        let starts_specifiers = match token.kind {
            Kind::Modifier => {
                self.at_item_start()
                    || matches!(self.back(1), "(" | ",")
                    || token.text == "register"
                        && self.follows_closed(Context::Other)
                        && self.back(2) != ")"
            }
            _ => self.frame.context == Context::File && self.at_item_start(),
        };
        if !starts_specifiers {
            return;
        }
        let mut index = self.position;
        while let Some(token) = self.input.get(index) {
            index = match token.text {
                "_Atomic" if text_at(self.input, index + 1) == "(" => return,
                "__attribute__" => group_end(self.input, index + 1),
                _ if token.kind == Kind::Modifier => index + 1,
                _ => break,
            };
        }
        let Some(first) = self.input.get(index) else { return };
        let after_name = text_at(self.input, index + 1);
        let starts_declarator = match first.kind {
            _ if self.is_type(first) => token.text == "typedef" && after_name == ";",

            Kind::Name => matches!(after_name, "(" | "[" | "=" | "," | ";" | ")" | ":"),
            _ => matches!(first.text, "*" | "(" | ")" | ","),
        };
        if starts_declarator {
            self.emit("int", token.loc);
        }
    }

    fn enter(&mut self, context: Context, bracket: Token<'a>) {
        let frame = Frame { context, open: self.output.len(), ..Frame::default() };
        self.outer.push(std::mem::replace(&mut self.frame, frame));
        self.output.push(bracket);
    }

    fn open_parenthesis(&mut self, token: Token<'a>) {
        let starts_type = self.input.get(self.position).is_some_and(|first| {
            self.is_type(first) || first.kind == Kind::Modifier || first.text == "__attribute__"
        });
        let context = match self.back(1) {
            _ if token.text == "[" => Context::Other,
            "if" | "while" | "for" | "switch" => Context::Control,
            "__builtin_types_compatible_p" => Context::TypePair,
            "_Static_assert" => Context::StaticAssert,
            _ if starts_type && !self.follows(Kind::Name) => Context::TypeName,
            _ => Context::Other,
        };
        self.enter(context, token);
        if context == Context::TypePair {
            self.emit("sizeof(", token.loc);
        }
    }

    fn open_brace(&mut self, token: Token<'a>) {
        let keyword = self.back(if self.follows(Kind::Name) { 2 } else { 1 });
        let context = match (keyword, self.frame.context) {
            ("struct" | "union", _) => Context::Members,
            ("enum", _) => Context::Enumerators,
            ("(", _) => Context::Block,
            ("=", _) | (_, Context::Initializer) => Context::Initializer,
            (_, Context::File) if !self.frame.initializing => return self.open_body(token),
            _ if self.follows_closed(Context::TypeName) => Context::Initializer,
            (")", Context::Block) if self.follows_closed(Context::Other) => {
                self.position = group_end(self.input, self.position - 1);
                return self.emit("__attribute__((nested_function));", token.loc);
            }
            _ => Context::Block,
        };
        let mut deferred = std::mem::take(&mut self.tag_attributes);
        // The parser would take the type of a compound literal for the operand of `sizeof`.
        if self.follows_closed(Context::TypeName) && self.closed_follows("sizeof") {
            self.output.insert(self.closed.1, self.output[self.closed.1]);
            synthesize(&mut deferred, ")", token.loc);
        }
        self.enter(context, token);
        self.frame.deferred = deferred;
        if context == Context::Initializer && self.next() == "}" {
            self.stand_in("0", Meaning::Omitted, token.loc);
        }
    }

    /// The parser forgets a function's parameters before it reads the body, so those that hide a
    /// typedef are declared again.
    fn open_body(&mut self, token: Token<'a>) {
        let parameters = match self.back(1) {
            ")" => &self.output[self.closed.1 + 1..],
            _ => &[],
        };
        let hides_typedef = |&index: &usize| {
            let before = |distance| index.checked_sub(distance).map(|index| &parameters[index]);
            let is_tag_keyword = |token: &Token| matches!(token.text, "struct" | "union" | "enum");
            parameters[index].kind == Kind::Name
                && self.is_type(&parameters[index])
                && before(1).is_some_and(|previous| match previous.kind {
                    Kind::Name => true,
                    Kind::TypeKeyword => !is_tag_keyword(previous),
                    Kind::Modifier => before(2).is_some_and(|token| token.text == "*"),
                    _ => previous.text == "*",
                })
        };
        let hiders: Vec<Token> =
            outermost(parameters).filter(hides_typedef).map(|index| parameters[index]).collect();
        self.enter(Context::Block, token);
        for name in hiders {
            self.stand_in("int", Meaning::HiddenTypedef, name.loc);
            self.output.push(name);
            self.emit(";", name.loc);
        }
    }

    fn close(&mut self, token: Token<'a>) {
        match self.frame.context {
            Context::Members if !self.at_item_start() => self.emit(";", token.loc),
            Context::TypePair => self.emit(")", token.loc),
            Context::StaticAssert if !self.follows(Kind::String) => self.emit(", \"\"", token.loc),
            _ => {}
        }
        let frame = std::mem::replace(&mut self.frame, self.outer.pop().unwrap_or_default());
        if (frame.context, self.frame.context) == (Context::Block, Context::File) {
            self.bodies.push(frame.open + 1..self.output.len());
        }
        self.closed = (frame.context, frame.open);
        self.output.push(token);
        self.output.extend(frame.deferred);
    }

    fn semicolon(&mut self, token: Token<'a>) {
        self.frame.initializing = false;
        let is_spare =
            matches!(self.frame.context, Context::File | Context::Members) && self.at_item_start();
        if !is_spare {
            self.output.push(token);
        }
    }

    /// A label gets an empty statement of its own. So it may stand before a declaration or a `}`,
    /// and a long run of cases does not nest.
    fn colon(&mut self, token: Token<'a>) {
        if self.back(1) == "?" {
            self.stand_in("0", Meaning::Omitted, token.loc);
        }
        self.output.push(token);
        if self.frame.conditionals > 0 {
            self.frame.conditionals -= 1;
        } else if std::mem::take(&mut self.frame.in_label) {
            self.emit(";", token.loc);
        }
    }

    fn tag_keyword(&mut self, token: Token<'a>) {
        self.output.push(token);
        let start = self.position;
        while self.next() == "__attribute__" {
            self.position = group_end(self.input, self.position + 1);
        }
        if self.next() == "{" || text_at(self.input, self.position + 1) == "{" {
            self.tag_attributes = self.input[start..self.position].to_vec();
        }
    }

    fn at_label_address(&self) -> bool {
        let follows_operand = match self.output.last() {
            Some(token) if token.text == ")" => {
                self.closed.0 != Context::TypeName || self.closed_follows("sizeof")
            }
            Some(token) if token.kind == Kind::Punctuator => {
                matches!(token.text, "]" | "}" | "++" | "--")
            }
            _ => !self.follows(Kind::OtherKeyword),
        };
        !follows_operand && self.labels.contains(self.next())
    }

    /// Otherwise `asm` gives a declaration its name for the linker.
    fn at_assembly_statement(&self) -> bool {
        self.at_item_start()
            || self.follows_closed(Context::Control)
            || matches!(self.back(1), "else" | "do" | ":")
    }

    /// An `asm` statement without instructions or results does nothing but hold the optimizer
    /// back. One at file scope can only define symbols, which are reported if they are missed.
    fn assembly(&mut self, loc: Loc) {
        while matches!(self.next(), "volatile" | "inline" | "goto") {
            self.position += 1;
        }
        let operands = &self.input[self.position..group_end(self.input, self.position)];
        self.position += operands.len();
        if self.frame.context == Context::File {
            return;
        }
        let mut template = operands.iter().skip(1).take_while(|token| token.kind == Kind::String);
        let is_call = |pair: &[Token]| pair[0].kind == Kind::Name && pair[1].text == "(";
        let does_something = template.any(|token| !token.text.trim_matches(['"', ' ']).is_empty())
            || operands
                .iter()
                .any(|t| t.text.starts_with("\"=") || matches!(t.text, "=" | "++" | "--"))
            || operands.windows(2).any(is_call);
        if does_something {
            self.stand_in("0", Meaning::Assembly, loc);
        } else if operands.iter().any(|token| token.text == "\"memory\"") {
            self.stand_in("0", Meaning::Barrier, loc);
        }
    }
}
