//! The program, reduced to what it does to the links of one schema.
//!
//! Each function becomes a flat list of steps over roots. Everything else in it is dropped, and
//! every test but a comparison of two pointers may go either way.

mod liveness;
mod lower;

use super::bits::Bits;
use super::graph::Root;
use super::points_to::PointsTo;
use super::schema::{KindId, Schema};
use forkast_ir::{Block, FuncId, GlobalId, Module, Value};
use std::collections::{BTreeMap, BTreeSet};

/// A value from before the point that a question is about.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Source {
    Value(Value),
    Global(GlobalId),
}

/// The point whose graphs are wanted.
pub struct Probe {
    pub function: FuncId,
    pub block: Block,
    /// How many of the block's instructions have run.
    pub position: usize,
    /// They become the roots [`Root::Passed`].
    pub sources: Vec<Source>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operand {
    Null,
    Unknown,
    Root(Root),
}

/// Assignments that happen at once.
pub type Moves = Vec<(Root, Operand)>;

pub struct Jump {
    /// A position in the routine.
    pub target: usize,
    pub moves: Moves,
}

/// What is still needed at a point.
#[derive(Clone, Default, PartialEq)]
pub struct Live {
    pub roots: BTreeSet<Root>,
    pub leads_to_probe: bool,
}

impl Live {
    pub fn keeps(&self, root: Root) -> bool {
        matches!(root, Root::Global(_) | Root::Cutpoint(_)) || self.roots.contains(&root)
    }
}

pub struct Call {
    pub callee: FuncId,
    /// To the callee's parameters.
    pub arguments: Moves,
    pub results: Vec<Root>,
    pub after: Live,
    /// Whether one of the results is needed.
    pub gives_pointer: bool,
}

pub struct Access {
    pub address: Operand,
    pub offset: i64,
    /// The selectors that it may read, which include the arrays that it goes through.
    pub reads: Bits,
    pub writes: Bits,
}

pub enum Step {
    /// Graphs are folded and joined here: where paths meet, before a call, and before the exit.
    Merge(Live),
    Allocate {
        to: Root,
        kind: KindId,
        may_fail: bool,
    },
    Reallocate {
        to: Root,
        kind: KindId,
        old: Access,
    },
    Offset {
        to: Root,
        from: Operand,
        bytes: i64,
    },
    Choose {
        to: Root,
        arms: [Operand; 2],
    },
    /// `earlier` is the base and the result of a subscript that had the same index.
    Subscript {
        to: Root,
        base: Access,
        earlier: Option<[Operand; 2]>,
    },
    Load {
        to: Root,
        from: Access,
    },
    Store {
        to: Access,
        value: Operand,
    },
    /// Without a size, any part from the address on.
    Clear {
        start: Access,
        bytes: Option<i64>,
    },
    /// Some part of the object is accessed, so the program ends here if the pointer is null.
    Dereference(Root),
    Call(Call),
    Probe {
        index: usize,
        operands: Vec<Operand>,
    },
    /// With a test, the first jump is for equal pointers and the second for others.
    Branch {
        test: Option<[Operand; 2]>,
        jumps: Vec<Jump>,
    },
    Exit,
    /// What is left of a step that nothing depends on.
    Skip,
}

impl Step {
    pub fn access(&self) -> Option<&Access> {
        match self {
            Step::Reallocate { old: access, .. }
            | Step::Subscript { base: access, .. }
            | Step::Load { from: access, .. }
            | Step::Store { to: access, .. }
            | Step::Clear { start: access, .. } => Some(access),
            _ => None,
        }
    }

    pub fn operands(&self) -> Vec<Operand> {
        let own = match self {
            Step::Offset { from: operand, .. } | Step::Store { value: operand, .. } => {
                vec![*operand]
            }
            Step::Choose { arms, .. } => arms.to_vec(),
            Step::Subscript { earlier: Some(earlier), .. } => earlier.to_vec(),
            Step::Call(call) => call.arguments.iter().map(|&(_, argument)| argument).collect(),
            Step::Probe { operands, .. } => operands.clone(),
            Step::Branch { test, jumps } => {
                let moved = jumps.iter().flat_map(|jump| &jump.moves).map(|&(_, from)| from);
                test.iter().flatten().copied().chain(moved).collect()
            }
            _ => Vec::new(),
        };
        own.into_iter().chain(self.access().map(|access| access.address)).collect()
    }
}

/// What a function and its callees may do.
#[derive(Clone, Default, PartialEq)]
pub struct Effects {
    pub reads: Bits,
    pub writes: Bits,
    pub globals: BTreeSet<GlobalId>,
    pub probes: bool,
}

pub struct Routine {
    pub steps: Vec<Step>,
    pub at_entry: Live,
}

pub struct Reduced {
    pub main: FuncId,
    pub probes: usize,
    pub routines: BTreeMap<FuncId, Routine>,
    pub effects: BTreeMap<FuncId, Effects>,
    pub globals: Vec<(GlobalId, KindId)>,
    /// The selectors that are written by code whose time of running is unknown.
    pub unordered_writes: Bits,
    /// For each selector, how much it looks like one that the program traverses.
    pub traversals: Vec<usize>,
}

impl Reduced {
    /// The graphs at the probe show at least the links of the `visible` selectors.
    pub fn new(
        module: &Module,
        points_to: &PointsTo,
        schema: &Schema,
        probes: &[&Probe],
        visible: Bits,
    ) -> Reduced {
        let code = &points_to.code;
        let lower = |&id: &FuncId| (id, lower::lower(module, points_to, schema, probes, id));
        let mut routines: BTreeMap<FuncId, Routine> = code.bodies.keys().map(lower).collect();
        let traversals = count_traversals(&routines, schema);
        let rough = effects_of(&routines, visible);
        routines.values_mut().for_each(|routine| liveness::prune(routine, &rough));
        let effects = effects_of(&routines, visible);
        let kind = |(global, class)| Some((global, schema.kind_of(class)?));
        Reduced {
            main: code.main,
            probes: probes.len(),
            globals: points_to.globals().filter_map(kind).collect(),
            unordered_writes: code.foreign.iter().map(|id| effects[id].writes).collect(),
            routines,
            effects,
            traversals,
        }
    }
}

fn effects_of(routines: &BTreeMap<FuncId, Routine>, visible: Bits) -> BTreeMap<FuncId, Effects> {
    let mut all: BTreeMap<FuncId, Effects> =
        routines.iter().map(|(&id, routine)| (id, own_effects(routine, visible))).collect();
    let callee = |step: &Step| if let Step::Call(call) = step { Some(call.callee) } else { None };
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (&id, routine) in routines.iter().rev() {
            let mut effects = all[&id].clone();
            for below in routine.steps.iter().filter_map(callee).map(|callee| &all[&callee]) {
                effects.reads |= below.reads;
                effects.writes |= below.writes;
                effects.globals.extend(&below.globals);
                effects.probes |= below.probes;
            }
            changed |= all[&id] != effects;
            all.insert(id, effects);
        }
    }
    all
}

fn own_effects(routine: &Routine, visible: Bits) -> Effects {
    let accesses = || routine.steps.iter().filter_map(Step::access);
    let probes = routine.steps.iter().any(|step| matches!(step, Step::Probe { .. }));
    let globals = routine.steps.iter().flat_map(Step::operands).filter_map(|it| match it {
        Operand::Root(Root::Global(global)) => Some(global),
        _ => None,
    });
    Effects {
        reads: accesses().map(|access| access.reads).chain(probes.then_some(visible)).collect(),
        writes: accesses().map(|access| access.writes).collect(),
        globals: globals.collect(),
        probes,
    }
}

/// A load counts for more if its result goes round a loop or into a call.
fn count_traversals(routines: &BTreeMap<FuncId, Routine>, schema: &Schema) -> Vec<usize> {
    const CARRIED: usize = 8;
    let mut counts = vec![0; schema.selectors.len()];
    for Routine { steps, .. } in routines.values() {
        let mut carried = Vec::new();
        for (position, step) in steps.iter().enumerate() {
            match step {
                Step::Call(call) => carried.extend(&call.arguments),
                Step::Branch { jumps, .. } => carried.extend(
                    jumps.iter().filter(|jump| jump.target <= position).flat_map(|it| &it.moves),
                ),
                _ => {}
            }
        }
        for step in steps {
            if let Step::Load { to, from } = step {
                let is_carried = carried.iter().any(|&(_, moved)| moved == Operand::Root(*to));
                from.reads.iter().for_each(|id| counts[id] += if is_carried { CARRIED } else { 1 });
            }
        }
    }
    counts
}
