//! A whole linked program.

use crate::{
    Contract, FileId, Function, Inst, Loc, MemberArray, Op, Signature, SourceFile, Variable,
};
use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use std::ops::{Index, IndexMut};
use std::sync::{Arc, OnceLock};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FuncId(u32);
entity_impl!(FuncId, "fn");

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct GlobalId(u32);
entity_impl!(GlobalId, "global");

#[derive(Debug)]
pub struct FuncDecl {
    /// An import is looked up by this name. Among definitions it need not be unique.
    pub name: String,
    pub signature: Signature,
    /// Never set for an import. It is set after the declaration, so that a body can name itself.
    pub body: OnceLock<Arc<Function>>,
    /// The name in the definition; for an import, its first use.
    pub loc: Loc,
    /// The end of the definition.
    pub end: Loc,
    /// An import that may be missing, and then has the address zero.
    pub weak: bool,
    pub contract: Option<Box<Contract>>,
}

impl FuncDecl {
    pub fn new(name: impl Into<String>, signature: Signature) -> FuncDecl {
        FuncDecl {
            name: name.into(),
            signature,
            body: OnceLock::new(),
            loc: Loc::default(),
            end: Loc::default(),
            weak: false,
            contract: None,
        }
    }

    pub fn is_import(&self) -> bool {
        self.body.get().is_none()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Symbol {
    Global(GlobalId),
    Function(FuncId),
}

/// The eight bytes at `offset` start out as the address of `target`, plus `addend`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Relocation {
    pub offset: u64,
    pub target: Symbol,
    pub addend: i64,
}

/// A global's initial contents. Past the end of `bytes` they are zero.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GlobalData {
    pub bytes: Vec<u8>,
    pub relocations: Vec<Relocation>,
}

#[derive(Clone, Debug, Default)]
pub struct Global {
    /// An import is looked up by this name. Among definitions it need not be unique.
    pub name: String,
    pub size: u64,
    pub align: u32,
    /// Absent for an import.
    pub data: Option<GlobalData>,
    /// It never changes, and a store to it faults.
    pub read_only: bool,
    pub thread_local: bool,
    /// An import that may be missing, and then has the address zero.
    pub weak: bool,
    /// The definition; for an import, its first use.
    pub loc: Loc,
    /// Absent for a literal.
    pub variable: Option<Arc<Variable>>,
}

/// Functions can be added through a shared reference: clones and continuations join the program
/// while it runs.
#[derive(Debug, Default)]
pub struct Module {
    functions: boxcar::Vec<FuncDecl>,
    pub globals: PrimaryMap<GlobalId, Global>,
    pub files: PrimaryMap<FileId, SourceFile>,
    pub main: Option<FuncId>,
    /// To run before `main`, in this order.
    pub constructors: Vec<FuncId>,
    /// To run at exit, in this order.
    pub destructors: Vec<FuncId>,
    /// Sums and products of floats may be regrouped, as under `-fassociative-math`.
    pub reassociates_floats: bool,
    /// For the place of each `ptradd` that has no constant offset, the array member that all at
    /// this place index, if they do.
    pub member_subscripts: FxHashMap<Loc, Option<MemberArray>>,
}

impl Module {
    pub fn add_function(&self, declaration: FuncDecl) -> FuncId {
        FuncId::new(self.functions.push(declaration))
    }

    /// Gives a declared function its body.
    ///
    /// # Panics
    /// If it has one already, or the signatures differ.
    pub fn define(&self, id: FuncId, body: Function) {
        let declaration = &self[id];
        assert_eq!(declaration.signature, body.signature, "{}", declaration.name);
        let fresh = declaration.body.set(Arc::new(body)).is_ok();
        assert!(fresh, "{} is defined twice", declaration.name);
    }

    pub fn functions(&self) -> impl Iterator<Item = (FuncId, &FuncDecl)> {
        self.functions.iter().map(|(index, declaration)| (FuncId::new(index), declaration))
    }

    pub fn function_named(&self, name: &str) -> Option<FuncId> {
        self.functions().find(|(_, declaration)| declaration.name == name).map(|(id, _)| id)
    }

    /// The function that a direct call enters, if it has a body and the call fits its parameters
    /// and results. Only such a call may be inlined, or be described by the callee's summary.
    pub fn defined_callee(&self, function: &Function, inst: Inst) -> Option<FuncId> {
        let callee = function.callee(inst)?;
        let (Op::Call(call), declared) = (function[inst].op, self[callee].signature) else {
            return None;
        };
        let fits = !declared.variadic
            && call.params == declared.params
            && call.returns == declared.returns
            && call.x87_returns == declared.x87_returns;
        (fits && !self[callee].is_import()).then_some(callee)
    }
}

impl Index<FuncId> for Module {
    type Output = FuncDecl;

    fn index(&self, id: FuncId) -> &FuncDecl {
        &self.functions[id.index()]
    }
}

impl IndexMut<FuncId> for Module {
    fn index_mut(&mut self, id: FuncId) -> &mut FuncDecl {
        self.functions.get_mut(id.index()).expect("a function of this module")
    }
}

impl Index<GlobalId> for Module {
    type Output = Global;

    fn index(&self, id: GlobalId) -> &Global {
        &self.globals[id]
    }
}
