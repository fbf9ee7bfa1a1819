//! Text to IR. A value must be defined above its uses, as the printer arranges.

use super::print::PLAIN_OPS;
use crate::{
    AtomicOp, BinaryOp, Block, CastOp, Cond, Constant, Edge, FuncDecl, Function, Global,
    GlobalData, Loc, Module, Op, Param, Relocation, Signature, SignatureData, SlotData, Symbol,
    Terminator, Type, UnaryOp, Value,
};
use rustc_hash::FxHashMap;
use std::str::FromStr;

#[derive(Debug, thiserror::Error)]
#[error("line {line}: {problem}")]
pub struct ParseError {
    pub line: u32,
    pub problem: String,
}

type Result<T> = std::result::Result<T, ParseError>;
type Symbols<'t> = FxHashMap<&'t str, Symbol>;

/// Each instruction gets the number of its line as its location.
pub fn parse(text: &str) -> Result<Module> {
    let lines: Vec<Line> =
        text.lines().zip(1..).map(Line::new).filter(|line| !line.is_done()).collect();
    let mut module = Module::default();
    let mut symbols = Symbols::default();
    for mut line in lines.iter().cloned() {
        let keyword = line.word()?;
        if matches!(keyword, "global" | "declare" | "func") {
            let word = line.word()?;
            let name = word.trim_start_matches('@').to_owned();
            let symbol = match keyword {
                "global" => {
                    Symbol::Global(module.globals.push(Global { name, ..Global::default() }))
                }
                _ => Symbol::Function(module.add_function(FuncDecl::new(name, line.signature()?))),
            };
            symbols.insert(word, symbol);
        }
    }
    let mut lines = lines.into_iter();
    while let Some(mut line) = lines.next() {
        match (line.word()?, line.symbol(&symbols)?) {
            ("global", Symbol::Global(id)) => line.global(&mut module.globals[id], &symbols)?,
            ("declare", _) => {}
            ("func", Symbol::Function(id)) => {
                let mut function = Function::new(line.signature()?);
                function.calls_returns_twice = line.eat("returns_twice");
                let body = lines.by_ref().take_while(|line| line.peek() != "}");
                module.define(id, BodyParser::parse(function, &symbols, body)?);
            }
            _ => return line.fail("expected global, declare or func"),
        }
    }
    module.main = module.function_named("main");
    Ok(module)
}

#[derive(Clone)]
struct Line<'t> {
    number: u32,
    /// What is left, last word first. Commas only separate.
    words: Vec<&'t str>,
}

impl<'t> Line<'t> {
    fn new((text, number): (&'t str, u32)) -> Line<'t> {
        const MARKS: [char; 3] = ['(', ')', ':'];
        let code = text.split(';').next().unwrap_or_default();
        let pieces = code.split([' ', '\t', ',']).flat_map(|word| word.split_inclusive(MARKS));
        let words = pieces.flat_map(|piece| {
            let (word, mark) = piece.split_at(piece.trim_end_matches(MARKS).len());
            [word, mark]
        });
        Line { number, words: words.filter(|word| !word.is_empty()).rev().collect() }
    }

    fn fail<T>(&self, problem: impl Into<String>) -> Result<T> {
        Err(ParseError { line: self.number, problem: problem.into() })
    }

    fn is_done(&self) -> bool {
        self.words.is_empty()
    }

    fn peek(&self) -> &'t str {
        self.words.last().copied().unwrap_or_default()
    }

    fn word(&mut self) -> Result<&'t str> {
        self.words.pop().map_or_else(|| self.fail("the line ends early"), Ok)
    }

    fn eat(&mut self, word: &str) -> bool {
        self.words.pop_if(|next| *next == word).is_some()
    }

    fn take<T>(&mut self, what: &str, read: impl FnOnce(&'t str) -> Option<T>) -> Result<T> {
        let word = self.word()?;
        read(word).map_or_else(|| self.fail(format!("expected {what}, found `{word}`")), Ok)
    }

    fn expect(&mut self, word: &str) -> Result<()> {
        self.take(word, |next| (next == word).then_some(()))
    }

    fn number<T: FromStr>(&mut self) -> Result<T> {
        self.take("a number", |word| word.parse().ok())
    }

    fn labelled<T: FromStr>(&mut self, label: &str) -> Result<T> {
        self.expect(label)?;
        self.number()
    }

    fn optional<T: FromStr>(&mut self, label: &str) -> Result<Option<T>> {
        self.eat(label).then(|| self.number()).transpose()
    }

    fn ty(&mut self) -> Result<Type> {
        self.take("a type", Type::from_name)
    }

    fn symbol(&mut self, symbols: &Symbols) -> Result<Symbol> {
        self.take("a declared name", |word| symbols.get(word).copied())
    }

    /// Items up to the word `end`, which is empty for the end of the line.
    fn until<T>(
        &mut self,
        end: &str,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while self.peek() != end {
            items.push(item(self)?);
        }
        self.eat(end);
        Ok(items)
    }

    /// A list in parentheses, which may be left out.
    fn list<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        if self.eat("(") { self.until(")", item) } else { Ok(Vec::new()) }
    }

    fn definition(&mut self) -> Result<(&'t str, Type)> {
        let name = self.word()?;
        self.expect(":")?;
        Ok((name, self.ty()?))
    }

    fn signature(&mut self) -> Result<Signature> {
        let params = self.list(|line| {
            Ok(match line.optional("byval")? {
                Some(size) => Some(Param::ByValue(size)),
                None if line.eat("...") => None,
                None if line.eat("sret") => Some(Param::StructReturn),
                None => Some(Param::Value(line.ty()?)),
            })
        })?;
        self.expect("->")?;
        Ok(Signature::new(SignatureData {
            variadic: params.contains(&None),
            params: params.into_iter().flatten().collect(),
            is_seldom: self.eat("seldom"),
            x87_returns: self.eat("x87"),
            returns: self.list(Line::ty)?,
        }))
    }

    fn global(&mut self, global: &mut Global, symbols: &Symbols) -> Result<()> {
        global.size = self.labelled("size")?;
        global.align = self.labelled("align")?;
        global.read_only = self.eat("readonly");
        global.thread_local = self.eat("threadlocal");
        if !self.eat("import") {
            let mut relocations = Vec::new();
            while let Some(offset) = self.optional("at")? {
                relocations.push(Relocation {
                    offset,
                    target: self.symbol(symbols)?,
                    addend: self.number()?,
                });
            }
            self.eat("=");
            let bytes = self
                .until("", |line| line.take("a byte", |word| u8::from_str_radix(word, 16).ok()))?;
            global.data = Some(GlobalData { bytes, relocations });
        }
        Ok(())
    }
}

struct BodyParser<'t, 's> {
    function: Function,
    symbols: &'s Symbols<'t>,
    values: FxHashMap<&'t str, Value>,
    blocks: FxHashMap<&'t str, Block>,
    current: Block,
}

impl<'t, 's> BodyParser<'t, 's> {
    fn parse(
        function: Function,
        symbols: &'s Symbols<'t>,
        lines: impl Iterator<Item = Line<'t>>,
    ) -> Result<Function> {
        let current = function.entry();
        let mut parser = BodyParser {
            function,
            symbols,
            values: FxHashMap::default(),
            blocks: FxHashMap::default(),
            current,
        };
        for mut line in lines {
            if line.eat("slot") {
                let name = line.word()?;
                let slot = SlotData {
                    size: line.labelled("size")?,
                    align: line.labelled("align")?,
                    variable: None,
                };
                parser.values.insert(name, parser.function.add_slot(slot));
            } else if line.words[0] == ":" {
                parser.label(&mut line)?;
            } else if let Some(terminator) = parser.terminator(&mut line)? {
                let block = &mut parser.function[parser.current];
                block.terminator = terminator;
                block.loc.line = line.number;
            } else {
                parser.inst(&mut line)?;
            }
            if !line.is_done() {
                return line.fail(format!("unexpected `{}`", line.peek()));
            }
        }
        Ok(parser.function)
    }

    fn block(&mut self, line: &mut Line<'t>) -> Result<Block> {
        let is_first = self.blocks.is_empty();
        let fresh = || if is_first { self.function.entry() } else { self.function.add_block() };
        Ok(*self.blocks.entry(line.word()?).or_insert_with(fresh))
    }

    fn label(&mut self, line: &mut Line<'t>) -> Result<()> {
        self.current = self.block(line)?;
        self.function[self.current].params.clear();
        for (name, ty) in line.list(Line::definition)? {
            self.values.insert(name, self.function.add_param(self.current, ty));
        }
        line.expect(":")
    }

    fn value(&mut self, line: &mut Line<'t>) -> Result<Value> {
        let word = line.word()?;
        if let Some(&value) = self.values.get(word) {
            return Ok(value);
        }
        let (ty, constant) = match self.symbols.get(word) {
            Some(&Symbol::Global(id)) => (Type::PTR, Constant::Global(id)),
            Some(&Symbol::Function(id)) => (Type::PTR, Constant::Function(id)),
            None if line.eat(":") => {
                let ty = line.ty()?;
                let bits = match (word.strip_prefix("0x"), ty.lane()) {
                    (Some(digits), _) => u64::from_str_radix(digits, 16).ok(),
                    (None, Type::F32) => {
                        word.parse().ok().map(|number: f32| number.to_bits().into())
                    }
                    (None, Type::F64) => word.parse().ok().map(f64::to_bits),
                    (None, _) => word.parse().ok().map(|number: i128| number as u64),
                };
                let Some(bits) = bits else { return line.fail(format!("`{word}` is no {ty}")) };
                (ty, Constant::Bits(bits))
            }
            None => return line.fail(format!("`{word}` is not defined above")),
        };
        Ok(self.function.constant(ty, constant))
    }

    fn edge(&mut self, line: &mut Line<'t>) -> Result<Edge> {
        Ok(Edge {
            target: self.block(line)?,
            args: line.list(|line| self.value(line))?.into(),
            weight: line.optional("weight")?,
            onward: line.optional("onward")?,
        })
    }

    fn terminator(&mut self, line: &mut Line<'t>) -> Result<Option<Terminator>> {
        Ok(Some(if line.eat("jump") {
            Terminator::Jump(self.edge(line)?)
        } else if line.eat("br") {
            Terminator::Branch {
                condition: self.value(line)?,
                edges: [self.edge(line)?, self.edge(line)?],
                miss_rate: line.optional("misses")?,
            }
        } else if line.eat("switch") {
            let value = self.value(line)?;
            let mut cases = Vec::new();
            let edges = line.until("", |line| {
                if !line.eat("default") {
                    cases.push(self.function.ty(value).truncate(line.number::<i64>()? as u64));
                }
                line.expect(":")?;
                self.edge(line)
            })?;
            Terminator::Switch { value, cases, edges }
        } else if line.eat("ret") {
            Terminator::Return(line.until("", |line| self.value(line))?.into())
        } else if line.eat("unreachable") {
            Terminator::Unreachable
        } else {
            return Ok(None);
        }))
    }

    fn inst(&mut self, line: &mut Line<'t>) -> Result<()> {
        let definitions =
            if line.words.contains(&"=") { line.until("=", Line::definition)? } else { Vec::new() };
        let (names, types): (Vec<&str>, Vec<Type>) = definitions.into_iter().unzip();
        let op = self.op(line)?;
        let args = line.until("", |line| self.value(line))?;
        let op = op.unwrap_or_else(|| {
            let params: Vec<Type> = args.iter().skip(1).map(|&arg| self.function.ty(arg)).collect();
            Op::Call(Signature::simple(&params, &types))
        });
        let inst =
            self.function.make_inst(op, &args, &types, Loc { line: line.number, ..Loc::default() });
        self.function[self.current].insts.push(inst);
        self.values.extend(names.into_iter().zip(self.function[inst].results.clone()));
        Ok(())
    }

    /// Gives nothing for a call whose signature follows from its operands.
    fn op(&self, line: &mut Line<'t>) -> Result<Option<Op>> {
        Ok(Some(match line.word()? {
            "call" if line.peek() != "(" => return Ok(None),
            "call" => Op::Call(line.signature()?),
            "extractlane" => Op::ExtractLane(line.number()?),
            "insertlane" => Op::InsertLane(line.number()?),
            "alloca" => Op::Alloca { align: line.number()? },
            "shuffle" => Op::Shuffle(
                line.list(Line::number)?
                    .try_into()
                    .or_else(|_| line.fail("expected 16 indices"))?,
            ),
            "threadlocal" => match line.symbol(self.symbols)? {
                Symbol::Global(id) => Op::ThreadLocal(id),
                Symbol::Function(_) => return line.fail("expected a global"),
            },
            name => (UnaryOp::from_name(name).map(Op::Unary))
                .or(BinaryOp::from_name(name).map(Op::Binary))
                .or(Cond::from_name(name).map(Op::Compare))
                .or(CastOp::from_name(name).map(Op::Cast))
                .or(AtomicOp::from_name(name).map(Op::Atomic))
                .or(PLAIN_OPS.iter().find(|(_, plain)| *plain == name).map(|&(op, _)| op))
                .map_or_else(|| line.fail(format!("unknown operation `{name}`")), Ok)?,
        }))
    }
}
