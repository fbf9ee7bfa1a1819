//! The constraints of a program, over one variable for each value.

use super::classes::{Address, Class, Classes, Targets, WILD, WORD};
use super::code::Code;
use super::reader;
use crate::summary::Mode;
use forkast_ir::{FuncId, Function, GlobalId, Inst, Module, Slot, Symbol, Type, Value};
use rustc_hash::FxHashMap;
use smallvec::smallvec;
use std::ops::Range;

/// A longer copy is taken as plain bytes.
const LONGEST_STRUCTURE: i64 = 256;

/// An index into the sets of targets.
pub type Variable = usize;

/// A rule holds for each target of the subject.
pub struct Constraint {
    pub subject: Variable,
    pub rule: Rule,
}

pub enum Rule {
    Flows {
        to: Variable,
        offset: i64,
    },
    Subscripted {
        to: Variable,
        stride: i64,
        length: Option<i64>,
    },
    Loaded {
        to: Variable,
        offset: i64,
    },
    Stored {
        from: Variable,
        offset: i64,
    },
    Touched {
        offset: i64,
        bytes: i64,
        mode: Mode,
    },
    Cleared {
        bytes: i64,
    },
    /// A string is read. It ends at its first zero byte, so that cannot carry off a pointer.
    Scanned,
    Joins(Class),
}

/// The library calls that make and end objects.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Allocator {
    Allocate,
    Reallocate,
    Free,
}

impl Allocator {
    pub fn called_by(module: &Module, function: &Function, inst: Inst) -> Option<Allocator> {
        let callee = Some(&module[function.callee(inst)?]).filter(|it| it.is_import())?;
        let data = &function[inst];
        let gives_pointer =
            matches!(data.results[..], [result] if function.ty(result) == Type::PTR);
        match (callee.name.as_str(), data.args.len() - 1) {
            ("free", _) => Some(Allocator::Free),
            _ if !gives_pointer => None,
            ("realloc", 2) => Some(Allocator::Reallocate),
            ("malloc" | "calloc" | "aligned_alloc" | "memalign", _) => Some(Allocator::Allocate),
            _ => None,
        }
    }
}

/// The offsets of the words that a copy of this size moves one by one. The rest are plain bytes.
pub fn copied_words(function: &Function, size: Value) -> impl Iterator<Item = i64> + use<> {
    let size = function.as_int(size).filter(|size| (0..=LONGEST_STRUCTURE).contains(size));
    (0..size.unwrap_or(0) / WORD).map(|word| word * WORD)
}

pub struct System {
    pub constraints: Vec<Constraint>,
    /// Those of each instruction whose accesses they all show.
    pub sources: FxHashMap<(FuncId, Inst), Range<usize>>,
    pub classes: Classes,
    pub first_variables: FxHashMap<FuncId, Variable>,
    pub targets: Vec<Targets>,
    pub globals: FxHashMap<GlobalId, Class>,
    pub slots: FxHashMap<(FuncId, Slot), Class>,
}

impl System {
    pub fn of(module: &Module, code: &Code) -> System {
        let mut system = System {
            constraints: Vec::new(),
            sources: FxHashMap::default(),
            classes: Classes::new(),
            first_variables: FxHashMap::default(),
            targets: Vec::new(),
            globals: FxHashMap::default(),
            slots: FxHashMap::default(),
        };
        system.add_globals(module);
        for (&id, body) in &code.bodies {
            system.first_variables.insert(id, system.targets.len());
            // Its results come after its values.
            let count = body.value_count() + body.signature.returns.len();
            system.targets.resize(system.targets.len() + count, Targets::new());
        }
        code.bodies.keys().for_each(|&id| reader::read(&mut system, module, code, id));
        system
    }

    fn add_globals(&mut self, module: &Module) {
        for (id, global) in module.globals.iter().filter(|(_, it)| !it.read_only) {
            let Some(data) = &global.data else { continue };
            let class = self.classes.add();
            self.globals.insert(id, class);
            let subject = self.variable(smallvec![Address::start_of(class)]);
            let relocated = data.relocations.iter().map(|it| (it.offset as i64, WORD));
            for (offset, bytes) in relocated.chain(nonzero_parts(&data.bytes)) {
                self.require(subject, Rule::Touched { offset, bytes, mode: Mode::Write });
            }
        }
        let contents = module.globals.values().filter_map(|global| global.data.as_ref());
        for relocation in contents.flat_map(|data| &data.relocations) {
            if let Symbol::Global(target) = relocation.target
                && let Some(&class) = self.globals.get(&target)
            {
                self.classes.merge(WILD, class);
            }
        }
    }

    pub fn variable(&mut self, targets: Targets) -> Variable {
        self.targets.push(targets);
        self.targets.len() - 1
    }

    pub fn require(&mut self, subject: Variable, rule: Rule) {
        self.constraints.push(Constraint { subject, rule });
    }
}

/// As offsets and lengths: word by word for a structure, and all at once for a table.
fn nonzero_parts(bytes: &[u8]) -> Vec<(i64, i64)> {
    if bytes.len() as i64 > LONGEST_STRUCTURE {
        let last = bytes.iter().rposition(|&byte| byte != 0);
        return last.map(|last| (0, last as i64 + 1)).into_iter().collect();
    }
    let words = (0..).step_by(WORD as usize).zip(bytes.chunks(WORD as usize));
    let nonzero = words.filter(|(_, word)| word.iter().any(|&byte| byte != 0));
    nonzero.map(|(offset, word)| (offset, word.len() as i64)).collect()
}
