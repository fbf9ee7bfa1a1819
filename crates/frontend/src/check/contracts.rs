//! Contracts: their syntax, and what their names mean. `docs/contracts.md` has the grammar.

use super::declarators::Declared;
use super::{Binding, Checker};
use crate::dialect::{ContractText, Word};
use crate::error::{Result, invalid};
use crate::lower::Convention;
use crate::tree::SymbolId;
use crate::types::{FunctionType, Type};
use forkast_ir::{Contract, Formula, Loc, Promise};

/// As many as the runtime's regions have strides.
const MOST_RANGES: usize = 3;

impl<'a> Checker<'a> {
    /// Gives the function the contract that stands before this declaration, if one does.
    pub(super) fn attach_contract(&mut self, id: SymbolId, declared: &Declared) -> Result<()> {
        let text = self.contracts.iter().find(|text| text.function == declared.loc);
        let (Some(text), Some(function)) = (text, declared.ty.as_function()) else { return Ok(()) };
        let (contract, globals, ranges) =
            (Contract { loc: text.loc, ..Contract::default() }, Vec::new(), Vec::new());
        let mut parser =
            Parser { checker: self, declared, function, text, next: 0, contract, globals, ranges };
        parser.clauses()?;
        let parsed = (parser.contract, parser.globals);
        match self.unit.symbols[id].contract.replace(Box::new(parsed)) {
            Some(earlier) if earlier.0.loc != text.loc => invalid(
                text.loc,
                format!("this function has a contract at {}", self.map.describe(earlier.0.loc)),
            ),
            _ => Ok(()),
        }
    }
}

/// Bytes from a root.
#[derive(Clone)]
struct Address {
    root: Formula,
    offset: Formula,
}

impl Address {
    fn of(root: Formula) -> Address {
        Address { root, offset: Formula::Number(0) }
    }

    fn moved(self, bytes: Formula) -> Address {
        Address { offset: self.offset.plus(bytes), ..self }
    }
}

#[derive(Clone)]
enum Operand {
    Number(Formula),
    /// With the type that it points to.
    Pointer(Address, Type),
    /// Memory of this type.
    Place(Address, Type),
}

struct Parser<'p, 'a> {
    checker: &'p Checker<'a>,
    declared: &'p Declared<'p>,
    function: &'p FunctionType,
    text: &'p ContractText<'a>,
    next: usize,
    contract: Contract,
    globals: Vec<SymbolId>,
    /// Those of the place that is being read.
    ranges: Vec<[Formula; 2]>,
}

impl<'a> Parser<'_, 'a> {
    fn peek(&self) -> Word<'a> {
        let end = self.text.words.last().map_or(self.text.loc, |word| word.loc);
        self.text.words.get(self.next).copied().unwrap_or(Word { text: "", loc: end })
    }

    fn accept(&mut self, text: &str) -> bool {
        let is_there = self.peek().text == text;
        self.next += usize::from(is_there);
        is_there
    }

    fn expected<T>(&self, what: &str) -> Result<T> {
        match self.peek() {
            Word { text: "", loc } => {
                invalid(loc, format!("the contract ends where {what} should follow"))
            }
            Word { text, loc } => {
                invalid(loc, format!("expected {what} in the contract, not `{text}`"))
            }
        }
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        if self.accept(text) { Ok(()) } else { self.expected(&format!("`{text}`")) }
    }

    fn clauses(&mut self) -> Result<()> {
        while self.next == 0 || self.next < self.text.words.len() {
            let Some(keyword) =
                ["reads", "writes", "requires"].into_iter().find(|it| self.accept(it))
            else {
                return self.expected("`reads`, `writes` or `requires`");
            };
            self.expect("(")?;
            let mut has_more = self.peek().text != ")";
            while has_more {
                match keyword {
                    "requires" => self.requirement()?,
                    _ => self.promise(keyword == "writes")?,
                }
                has_more = self.accept(",") || (keyword == "requires" && self.accept("&&"));
            }
            self.expect(")")?;
        }
        Ok(())
    }

    fn promise(&mut self, is_write: bool) -> Result<()> {
        let loc = self.peek().loc;
        let Operand::Place(Address { root, offset }, ty) = self.unary()? else {
            return invalid(
                loc,
                "this is no memory; name elements, as in `a[0..n - 1]` or `*p`, or a global",
            );
        };
        let (bytes, ranges) = (size_of(&ty, loc)? as u64, std::mem::take(&mut self.ranges));
        self.contract.promises.push(Promise { loc, is_write, root, offset, bytes, ranges });
        Ok(())
    }

    fn requirement(&mut self) -> Result<()> {
        let (loc, left) = (self.peek().loc, self.sum()?);
        let Some(relation) = ["<", "<=", "==", ">=", ">"].into_iter().find(|it| self.accept(it))
        else {
            return self.expected("`<`, `<=`, `==`, `>=` or `>`");
        };
        let right = self.sum()?;
        let excess = self.add(left, right, true, loc).and_then(|it| self.plain_number(it, loc))?;
        let (lack, one) = (Formula::Number(0).minus(excess.clone()), Formula::Number(1));
        self.contract.requirements.extend(match relation {
            "<" => vec![lack.minus(one)],
            "<=" => vec![lack],
            "==" => vec![lack, excess],
            ">=" => vec![excess],
            _ => vec![excess.minus(one)],
        });
        Ok(())
    }

    /// Gives a number.
    fn range_or_sum(&mut self) -> Result<Operand> {
        let (loc, first) = (self.peek().loc, self.sum()?);
        if !self.accept("..") {
            return Ok(first);
        }
        let last = self.sum()?;
        let ends = [self.plain_number(first, loc)?, self.plain_number(last, loc)?];
        if self.ranges.len() == MOST_RANGES {
            return invalid(loc, format!("one place can have at most {MOST_RANGES} ranges"));
        }
        self.ranges.push(ends);
        Ok(Operand::Number(Formula::Index(self.ranges.len() as u32 - 1)))
    }

    fn sum(&mut self) -> Result<Operand> {
        let mut left = self.product()?;
        while let Word { text: sign @ ("+" | "-"), loc } = self.peek() {
            self.next += 1;
            let right = self.product()?;
            left = self.add(left, right, sign == "-", loc)?;
        }
        Ok(left)
    }

    fn add(&mut self, left: Operand, right: Operand, subtracts: bool, loc: Loc) -> Result<Operand> {
        let sign = Formula::Number(if subtracts { -1 } else { 1 });
        Ok(match (self.value(left, loc)?, self.value(right, loc)?) {
            (Operand::Number(left), Operand::Number(right)) => {
                Operand::Number(left.plus(right.times(sign)))
            }
            (Operand::Pointer(address, ty), Operand::Number(count)) => {
                let bytes = count.times(sign).times(Formula::Number(size_of(&ty, loc)?));
                Operand::Pointer(address.moved(bytes), ty)
            }
            (Operand::Pointer(end, ty), Operand::Pointer(start, _)) if subtracts => {
                let ends = [end, start].map(|it| it.root.plus(it.offset));
                Operand::Number(without_range(
                    Formula::Distance(ends.into(), size_of(&ty, loc)?),
                    loc,
                )?)
            }
            _ => return invalid(loc, "a contract can only add a number to what comes first"),
        })
    }

    fn product(&mut self) -> Result<Operand> {
        let mut left = self.unary()?;
        while let Word { text: operator @ ("*" | "/"), loc } = self.peek() {
            self.next += 1;
            let right = self.unary()?;
            left = Operand::Number(
                match (self.number(left, loc)?, operator, self.number(right, loc)?) {
                    (left, "*", right) if has_range(&left) => {
                        left.times(without_range(right, loc)?)
                    }
                    (left, "*", right) => left.times(right),
                    (left, _, Formula::Number(divisor @ 1..)) => {
                        Formula::Quotient(without_range(left, loc)?.into(), divisor)
                    }
                    _ => return invalid(loc, "a contract can only divide by a positive constant"),
                },
            );
        }
        Ok(left)
    }

    fn unary(&mut self) -> Result<Operand> {
        let loc = self.peek().loc;
        if self.accept("-") {
            let operand = self.unary()?;
            self.add(Operand::Number(Formula::Number(0)), operand, true, loc)
        } else if self.accept("*") {
            let operand = self.unary()?;
            self.dereference(operand, loc)
        } else {
            self.postfix()
        }
    }

    fn postfix(&mut self) -> Result<Operand> {
        let mut operand = self.primary()?;
        while let Word { text: operator @ ("[" | "->" | "."), loc } = self.peek() {
            self.next += 1;
            if operator == "[" {
                let index = self.range_or_sum()?;
                self.expect("]")?;
                operand = self.add(operand, index, false, loc)?;
            }
            if operator != "." {
                operand = self.dereference(operand, loc)?;
            }
            if operator != "[" {
                operand = self.member(operand)?;
            }
        }
        Ok(operand)
    }

    fn member(&mut self, operand: Operand) -> Result<Operand> {
        if let Operand::Place(address, ty) = operand
            && let Some(member) = ty.layout().and_then(|layout| layout.find(self.peek().text))
            && member.bits.is_none()
        {
            self.next += 1;
            return Ok(Operand::Place(
                address.moved(Formula::Number(member.offset as i64)),
                member.ty,
            ));
        }
        self.expected("a member of this structure that is no bit-field")
    }

    fn primary(&mut self) -> Result<Operand> {
        let Word { text, loc } = self.peek();
        if self.accept("(") {
            let inner = self.range_or_sum()?;
            return self.expect(")").map(|()| inner);
        }
        let literal = crate::literal::integer(text).and_then(|it| i64::try_from(it.value).ok());
        let operand = match literal {
            Some(number) => Operand::Number(Formula::Number(number)),
            None if text.starts_with(|c: char| c.is_alphabetic() || c == '_') => {
                self.name(text, loc)?
            }
            None => return self.expected("a name or an integer"),
        };
        self.next += 1;
        Ok(operand)
    }

    fn name(&mut self, name: &str, loc: Loc) -> Result<Operand> {
        let (checker, parameters) = (self.checker, &self.declared.parameters);
        let position = parameters
            .locals
            .iter()
            .position(|&local| checker.function.body.locals[local].name.as_deref() == Some(name));
        if let (Some(position), Some(types)) = (position, &self.function.parameters) {
            let before = Convention::new(&self.function.result, &types[..position], false);
            return self.scalar(
                Formula::Param(before.signature.params.len() as u32),
                &types[position],
                loc,
            );
        }
        match checker.names.get(name) {
            Some(&Binding::Enumerator(value, _)) => {
                Ok(Operand::Number(Formula::Number(value as i64)))
            }
            Some(&Binding::Symbol(id))
                if let symbol = &checker.unit.symbols[id]
                    && symbol.ty.as_function().is_none()
                    && !symbol.properties.thread_local =>
            {
                self.globals.push(id);
                Ok(Operand::Place(
                    Address::of(Formula::Global(self.globals.len() - 1)),
                    symbol.ty.clone(),
                ))
            }
            _ => invalid(loc, format!("`{name}` is no parameter, shared global or constant here")),
        }
    }

    /// The analysis reads every integer as signed, so a huge unsigned one is ruled out.
    fn scalar(&mut self, formula: Formula, ty: &Type, loc: Loc) -> Result<Operand> {
        match (ty.pointee(), ty.as_int().filter(|int| int.bytes() <= 8)) {
            (Some(pointee), _) => Ok(Operand::Pointer(Address::of(formula), pointee.clone())),
            (_, Some(int)) => {
                self.contract.requirements.extend((!int.signed).then(|| formula.clone()));
                Ok(Operand::Number(formula))
            }
            _ => {
                invalid(loc, format!("a contract computes with integers and pointers, not `{ty}`"))
            }
        }
    }

    /// Gives a number or a pointer.
    fn value(&mut self, operand: Operand, loc: Loc) -> Result<Operand> {
        let Operand::Place(address, ty) = operand else { return Ok(operand) };
        if let Some(element) = ty.element() {
            return Ok(Operand::Pointer(address, element.clone()));
        }
        let width = forkast_ir::Type::int_of_bytes(ty.bytes()).unwrap_or(forkast_ir::Type::PTR);
        let cell = [address.root, without_range(address.offset, loc)?];
        self.scalar(Formula::Load(cell.into(), width), &ty, loc)
    }

    fn number(&mut self, operand: Operand, loc: Loc) -> Result<Formula> {
        match self.value(operand, loc)? {
            Operand::Number(formula) => Ok(formula),
            _ => invalid(loc, "an integer is needed here, not a pointer"),
        }
    }

    fn plain_number(&mut self, operand: Operand, loc: Loc) -> Result<Formula> {
        without_range(self.number(operand, loc)?, loc)
    }

    fn dereference(&mut self, operand: Operand, loc: Loc) -> Result<Operand> {
        match self.value(operand, loc)? {
            Operand::Pointer(address, ty) => Ok(Operand::Place(address, ty)),
            _ => invalid(loc, "a pointer or an array is needed here"),
        }
    }
}

/// A `void *` counts in bytes.
fn size_of(ty: &Type, loc: Loc) -> Result<i64> {
    match ty.size().or(ty.is_void().then_some(1)) {
        Some(size @ 1..) => Ok(size as i64),
        _ => invalid(loc, format!("a contract needs the size of `{ty}` to be a constant")),
    }
}

fn has_range(formula: &Formula) -> bool {
    match formula {
        Formula::Index(_) => true,
        Formula::Sum(sides) | Formula::Product(sides) | Formula::Distance(sides, _) => {
            sides.iter().any(has_range)
        }
        _ => false,
    }
}

fn without_range(formula: Formula, loc: Loc) -> Result<Formula> {
    if has_range(&formula) {
        return invalid(loc, "a range can only be added to an index, or multiplied by a stride");
    }
    Ok(formula)
}
