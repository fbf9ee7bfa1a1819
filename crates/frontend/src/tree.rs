//! The checked program: a small typed language in which nothing is implicit.
//!
//! Names are resolved, every conversion and load is a node, constants are folded, pointer
//! arithmetic is in bytes, and complex arithmetic is spelled out. Lowering cannot fail on it, except
//! where it reaches something marked unsupported.

use crate::error::Error;
use crate::types::{BitField, Real, Record, Type};
use cranelift_entity::{PrimaryMap, entity_impl};
use forkast_ir::{Loc, Op};
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SymbolId(u32);
entity_impl!(SymbolId, "symbol");

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct LocalId(u32);
entity_impl!(LocalId, "local");

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct LabelId(u32);
entity_impl!(LabelId, "label");

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct GuardId(u32);
entity_impl!(GuardId, "guard");

/// Names a value that is computed once and used several times.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct HeldId(pub u32);

/// One checked file.
#[derive(Default)]
pub struct Unit {
    pub symbols: PrimaryMap<SymbolId, Symbol>,
    pub records: Vec<Arc<Record>>,
}

impl Drop for Unit {
    fn drop(&mut self) {
        self.records.iter().for_each(|record| record.set_layout(None));
    }
}

/// A function, or an object with static storage.
pub struct Symbol {
    /// Empty for a literal.
    pub name: String,
    /// Its name for the linker, where an `asm` label gives it another.
    pub label: Option<String>,
    pub ty: Type,
    pub loc: Loc,
    pub external: bool,
    pub definition: Definition,
    pub properties: Properties,
    /// With the symbols that its globals are.
    pub contract: Option<Box<(forkast_ir::Contract, Vec<SymbolId>)>>,
}

#[derive(Clone, Default)]
pub struct Properties {
    pub align: Option<u64>,
    pub read_only: bool,
    pub thread_local: bool,
    pub weak: bool,
    pub no_return: bool,
    pub returns_twice: bool,
    /// Its definition is an inline one, which yields to a definition in another file.
    pub inline_only: bool,
    /// It has only been called, never declared.
    pub implicit: bool,
    /// The priority with which it runs before `main`.
    pub constructor: Option<u32>,
    pub destructor: Option<u32>,
}

pub enum Definition {
    None,
    /// An object without an initializer. Other files may define it too.
    Tentative,
    Data(StaticData),
    Function(Box<Body>),
    /// Another name for the symbol of this name.
    Alias(String),
    Unsupported(Error),
}

impl Symbol {
    pub fn new(name: &str, ty: Type, loc: Loc) -> Symbol {
        let (definition, properties) = (Definition::None, Properties::default());
        Symbol {
            name: name.into(),
            label: None,
            ty,
            loc,
            external: false,
            definition,
            properties,
            contract: None,
        }
    }

    pub fn link_name(&self) -> &str {
        self.label.as_deref().unwrap_or(&self.name)
    }
}

#[derive(Clone, Default)]
pub struct StaticData {
    /// Larger than the type's when a flexible array member is initialized.
    pub size: u64,
    /// Past their end the object is zero.
    pub bytes: Vec<u8>,
    /// Sorted by offset.
    pub pointers: Vec<StaticPointer>,
}

#[derive(Clone, Copy)]
pub struct StaticPointer {
    pub offset: u64,
    pub target: SymbolId,
    pub addend: i64,
    pub loc: Loc,
}

#[derive(Default)]
pub struct Body {
    /// The locals that receive the arguments, with the types in which those are passed.
    pub parameters: Vec<LocalId>,
    pub variadic: bool,
    /// GNU's `extern inline`, which a later definition in the same file replaces.
    pub is_stand_in: bool,
    /// Some statement is [`Stmt::Unsupported`].
    pub has_unsupported: bool,
    pub statements: Vec<Stmt>,
    pub locals: PrimaryMap<LocalId, Local>,
    pub labels: PrimaryMap<LabelId, Label>,
    pub guards: PrimaryMap<GuardId, Guard>,
    /// The labels whose address is taken. That address is the label's index here, plus one.
    pub addressed_labels: Vec<LabelId>,
    pub end: Loc,
}

pub struct Local {
    /// Absent for a temporary.
    pub name: Option<String>,
    pub ty: Type,
    pub loc: Loc,
    pub align: Option<u64>,
    pub is_parameter: bool,
}

#[derive(Default)]
pub struct Label {
    /// A jump to a label that the source names may come from further down.
    pub is_named: bool,
    /// The innermost guard around it.
    pub guard: Option<GuardId>,
}

/// The scope of an array of variable length, of a variable with a cleanup, or of a statement
/// expression. A guard's parent comes before it.
pub struct Guard {
    pub parent: Option<GuardId>,
    /// Runs whenever control leaves the scope.
    pub exit: Option<Expr>,
    /// What the scope belongs to, if no jump may enter it.
    pub sealed_by: Option<&'static str>,
}

impl Body {
    /// The guards that a jump leaves, innermost first.
    pub fn guards_left(&self, mut from: Option<GuardId>, mut to: Option<GuardId>) -> Vec<GuardId> {
        let mut left = Vec::new();
        while let Some(guard) = from.filter(|_| from != to) {
            match to.filter(|to| to.0 > guard.0) {
                Some(deeper) => to = self.guards[deeper].parent,
                None => {
                    left.push(guard);
                    from = self.guards[guard].parent;
                }
            }
        }
        left
    }
}

#[derive(Clone)]
pub enum Stmt {
    Expr(Expr),
    Block(Vec<Stmt>),
    If(Box<If>),
    Loop(Box<Loop>),
    Switch(Box<Switch>),
    Label(LabelId, Loc),
    Goto {
        target: LabelId,
        from: Option<GuardId>,
        loc: Loc,
    },
    ComputedGoto(Expr),
    Return {
        value: Option<Expr>,
        from: Option<GuardId>,
        loc: Loc,
    },
    /// The end of a block that has guards.
    Leave {
        from: Option<GuardId>,
        to: Option<GuardId>,
    },
    Unreachable(Loc),
    Unsupported(Error),
}

#[derive(Clone)]
pub struct If {
    pub condition: Expr,
    pub then: Stmt,
    pub otherwise: Option<Stmt>,
}

#[derive(Clone)]
pub struct Loop {
    pub condition: Option<Expr>,
    /// False for `do`.
    pub tests_first: bool,
    pub body: Stmt,
    pub step: Option<Expr>,
    /// The targets of `continue` and `break`.
    pub next: LabelId,
    pub exit: LabelId,
    pub loc: Loc,
}

/// Only the jump. The labels are in the statements that follow.
#[derive(Clone)]
pub struct Switch {
    /// Of at most 64 bits, unless there are no cases.
    pub value: Expr,
    pub cases: Vec<(u64, LabelId)>,
    pub default: LabelId,
}

#[derive(Clone)]
pub struct Expr {
    pub kind: ExprKind,
    pub ty: Type,
    pub loc: Loc,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

/// A *condition* is an `int` that is 0 or 1.
#[derive(Clone)]
pub enum ExprKind {
    // Places.
    Local(LocalId),
    Symbol(SymbolId),
    Deref(Box<Expr>),
    /// A part of a place, or of a value that lives in memory.
    Member {
        base: Box<Expr>,
        offset: u64,
        align: u64,
        bits: Option<BitField>,
    },
    /// The local, after it has been given these contents.
    Initialized(LocalId, Box<Initializer>),

    // Values.
    /// An integer or an address.
    Int(i128),
    Float(Real),
    /// The real and the imaginary part.
    Complex(Box<[Expr; 2]>),
    Load(Box<Expr>),
    AddressOf(Box<Expr>),
    /// From one real or pointer type to another, or from anything to `void`.
    Convert(Box<Expr>),
    Negate(Box<Expr>),
    /// Both operands have the result's type, except that a shift's count is an `int`.
    Arithmetic(Arithmetic, Box<[Expr; 2]>),
    /// A pointer and a `long` number of bytes.
    PointerAdd(Box<[Expr; 2]>),
    /// A condition on two operands of one type.
    Compare(Comparison, Box<[Expr; 2]>),
    /// Conditions on conditions.
    Not(Box<Expr>),
    And(Box<[Expr; 2]>),
    Or(Box<[Expr; 2]>),
    /// The operand, which the programmer expects to be nonzero, or else zero.
    Expected(Box<Expr>, bool),
    /// A condition, and the results for true and false.
    Conditional(Box<[Expr; 3]>),
    /// The first ones for their effects, then the last.
    Sequence(Vec<Expr>, Box<Expr>),
    /// Statements, then the result.
    Statements(Vec<Stmt>, Box<Expr>),
    /// A place and its new value.
    Assign(Box<[Expr; 2]>),
    Update(Box<Update>),
    /// Computes a value for later `Held`s.
    Hold(HeldId, Box<Expr>),
    Held(HeldId),
    Call(Box<Call>),
    /// Takes the next argument from the `va_list` at this address.
    VaArg(Box<Expr>),
    /// One instruction of the IR, on scalars.
    Primitive(Op, Vec<Expr>),
}

/// Reads a place, and writes back what is computed from the old value.
#[derive(Clone)]
pub struct Update {
    pub place: Expr,
    pub old: HeldId,
    pub new: Expr,
    pub yields_old: bool,
}

#[derive(Clone)]
pub struct Call {
    /// A pointer to the function.
    pub callee: Expr,
    pub arguments: Vec<Expr>,
    /// The callee takes variable arguments, or has no prototype to say that it does not.
    pub variadic: bool,
}

/// What the parts do not cover is zero.
#[derive(Clone, Default)]
pub struct Initializer {
    /// In order of offset. A later part may overwrite a piece of an earlier one.
    pub parts: Vec<InitializerPart>,
    /// To evaluate before the parts.
    pub steps: Vec<Expr>,
}

#[derive(Clone)]
pub struct InitializerPart {
    pub offset: u64,
    pub bits: Option<BitField>,
    pub value: Expr,
}

impl Expr {
    pub fn new(kind: ExprKind, ty: Type, loc: Loc) -> Expr {
        Expr { kind, ty, loc }
    }

    /// An integer or address constant, wrapped to its type.
    pub fn int(value: i128, ty: Type, loc: Loc) -> Expr {
        let value = ty.as_int_or_address().map_or(value, |int| int.wrap(value));
        Expr::new(ExprKind::Int(value), ty, loc)
    }

    pub fn truth(value: bool, loc: Loc) -> Expr {
        Expr::int(value.into(), Type::INT, loc)
    }

    /// A `void` that does nothing.
    pub fn nothing(loc: Loc) -> Expr {
        Expr::truth(false, loc).wrapped(ExprKind::Convert, Type::VOID)
    }

    pub fn primitive(op: Op, operands: Vec<Expr>, ty: Type, loc: Loc) -> Expr {
        Expr::new(ExprKind::Primitive(op, operands), ty, loc)
    }

    /// A node with this as its one operand, at the same place in the source.
    pub fn wrapped(self, kind: fn(Box<Expr>) -> ExprKind, ty: Type) -> Expr {
        let loc = self.loc;
        Expr::new(kind(Box::new(self)), ty, loc)
    }

    /// This, after `steps` have run.
    pub fn after(self, steps: Vec<Expr>) -> Expr {
        if steps.is_empty() {
            return self;
        }
        let (ty, loc) = (self.ty.clone(), self.loc);
        Expr::new(ExprKind::Sequence(steps, Box::new(self)), ty, loc)
    }

    pub fn at(self, loc: Loc) -> Expr {
        Expr { loc, ..self }
    }

    pub fn as_int(&self) -> Option<i128> {
        if let ExprKind::Int(value) = self.kind { Some(value) } else { None }
    }

    pub fn is_literal(&self) -> bool {
        match &self.kind {
            ExprKind::Complex(parts) => parts.iter().all(Expr::is_literal),
            kind => matches!(kind, ExprKind::Int(_) | ExprKind::Float(_)),
        }
    }

    pub fn is_place(&self) -> bool {
        use ExprKind::*;
        matches!(self.kind, Local(_) | Symbol(_) | Deref(_) | Member { .. } | Initialized(..))
    }

    pub fn bit_field(&self) -> Option<BitField> {
        if let ExprKind::Member { bits, .. } = self.kind { bits } else { None }
    }

    pub fn is_condition(&self) -> bool {
        matches!(
            self.kind,
            ExprKind::Compare(..) | ExprKind::Not(_) | ExprKind::And(_) | ExprKind::Or(_)
        )
    }

    /// The function that a pointer names directly.
    pub fn addressed_symbol(&self) -> Option<SymbolId> {
        let ExprKind::AddressOf(place) = &self.kind else { return None };
        if let ExprKind::Symbol(symbol) = place.kind { Some(symbol) } else { None }
    }
}

impl Initializer {
    /// Where the last part ends.
    pub fn end(&self) -> u64 {
        let whole = self.parts.iter().filter(|part| part.bits.is_none());
        whole.map(|part| part.offset + part.value.ty.bytes()).max().unwrap_or(0)
    }
}
