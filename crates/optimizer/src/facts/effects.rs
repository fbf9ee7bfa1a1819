//! What memory a call may read and write, and which globals no pointer can reach.

use super::alias::{Object, Objects};
use crate::Program;
use cranelift_entity::EntitySet;
use forkast_analysis::libc;
use forkast_ir::{
    Cfg, Constant, FuncId, Function, GlobalId, Inst, Module, Op, Param, Symbol, Value,
};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

/// A call that leads to more functions than this counts as doing anything.
const MAX_CALLEES: usize = 32;

/// Memory that outlives a call.
#[derive(Clone, Debug, Default)]
pub struct Reach {
    /// Whatever a pointer that is of unknown origin can get to.
    pub pointers: bool,
    pub globals: BTreeSet<GlobalId>,
}

impl Reach {
    fn is_empty(&self) -> bool {
        !self.pointers && self.globals.is_empty()
    }

    fn include(&mut self, other: &Reach) {
        self.pointers |= other.pointers;
        self.globals.extend(&other.globals);
    }

    fn include_object(&mut self, object: Object) {
        match object {
            Object::Slot(_) | Object::Fresh(_) => {}
            Object::Global(id) => self.globals.extend([id]),
            Object::Argument | Object::Unknown => self.pointers = true,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Effects {
    /// It may touch anything, be seen from outside, or never return.
    pub is_opaque: bool,
    pub reads: Reach,
    pub writes: Reach,
    pub sets_errno: bool,
    pub allocates: bool,
}

impl Effects {
    fn opaque() -> Effects {
        Effects { is_opaque: true, ..Effects::default() }
    }

    /// Whether the results depend on the arguments alone, and nothing else happens.
    pub fn is_pure(&self) -> bool {
        self.reads.is_empty() && self.is_read_only()
    }

    pub fn is_read_only(&self) -> bool {
        !self.is_opaque && !self.allocates && !self.sets_errno && self.writes.is_empty()
    }

    fn include(&mut self, other: &Effects) {
        self.is_opaque |= other.is_opaque;
        self.sets_errno |= other.sets_errno;
        self.allocates |= other.allocates;
        self.reads.include(&other.reads);
        self.writes.include(&other.writes);
    }
}

/// What the optimizer has learnt about a module as a whole.
#[derive(Default)]
pub struct Summaries {
    effects: Mutex<FxHashMap<FuncId, Arc<Effects>>>,
    exposed_globals: OnceLock<EntitySet<GlobalId>>,
}

impl Summaries {
    fn known_effects(&self) -> MutexGuard<'_, FxHashMap<FuncId, Arc<Effects>>> {
        self.effects.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The addresses that an instruction reads and writes itself, each with its size if that is fixed.
pub fn accesses(function: &Function, inst: Inst) -> SmallVec<[Access; 2]> {
    let data = &function[inst];
    let access = |index: usize, bytes, writes| Access { address: data.args[index], bytes, writes };
    let size_of = |value: Value| Some(function.ty(value).bytes().into());
    match data.op {
        Op::Load { .. } => [access(0, size_of(data.results[0]), false)].into_iter().collect(),
        Op::Store { .. } => [access(0, size_of(data.args[1]), true)].into_iter().collect(),
        Op::MemCopy => {
            let bytes = function.as_bits(data.args[2]);
            [access(0, bytes, true), access(1, bytes, false)].into()
        }
        Op::MemSet => [access(0, function.as_bits(data.args[2]), true)].into_iter().collect(),
        Op::Undefine | Op::VaStart => [access(0, None, true)].into_iter().collect(),
        _ => SmallVec::new(),
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Access {
    pub address: Value,
    pub bytes: Option<u64>,
    pub writes: bool,
}

/// What an instruction does to memory besides its own [`accesses`], if it does more.
pub fn effects(program: &dyn Program, function: &Function, inst: Inst) -> Option<Arc<Effects>> {
    match program.module().defined_callee(function, inst) {
        Some(callee) => Some(function_effects(program, callee)),
        None => foreign_effects(program.module(), function, inst).map(Arc::new),
    }
}

fn foreign_effects(module: &Module, function: &Function, inst: Inst) -> Option<Effects> {
    let through_pointers = |pointers| Reach { pointers, ..Reach::default() };
    match function[inst].op {
        Op::Call(_) => Some(match library_footprint(module, function, inst) {
            Some(footprint) => Effects {
                is_opaque: false,
                reads: through_pointers(footprint.reads || footprint.writes),
                writes: through_pointers(footprint.writes),
                sets_errno: footprint.sets_errno,
                allocates: footprint.returns_fresh,
            },
            None => Effects::opaque(),
        }),
        Op::Atomic(_) | Op::Fence | Op::StackRestore => Some(Effects::opaque()),
        _ => None,
    }
}

pub fn library_footprint(
    module: &Module,
    function: &Function,
    inst: Inst,
) -> Option<libc::Footprint> {
    let Op::Call(signature) = function[inst].op else { return None };
    let passes_memory = signature.params.iter().any(|p| !matches!(p, Param::Value(_)));
    libc::footprint(crate::intrinsics::imported_callee(module, function, inst)?)
        .filter(|_| !passes_memory)
}

/// The union of what the function and everything that it leads to do themselves.
pub fn function_effects(program: &dyn Program, root: FuncId) -> Arc<Effects> {
    let summaries = program.summaries();
    if let Some(known) = summaries.known_effects().get(&root) {
        return Arc::clone(known);
    }
    let mut total = Effects::default();
    let mut seen = FxHashSet::from_iter([root]);
    let mut pending = vec![root];
    while let Some(id) = pending.pop().filter(|_| !total.is_opaque) {
        let known = summaries.known_effects().get(&id).cloned();
        if let Some(known) = known {
            total.include(&known);
        } else if let Some(body) = program.body(id).filter(|_| seen.len() <= MAX_CALLEES) {
            let callees = include_body(program.module(), &body, &mut total);
            pending.extend(callees.into_iter().filter(|&callee| seen.insert(callee)));
        } else {
            total.is_opaque = true;
        }
    }
    Arc::clone(summaries.known_effects().entry(root).or_insert(Arc::new(total)))
}

/// Adds what the body does itself, and gives the functions that it calls.
fn include_body(module: &Module, body: &Function, total: &mut Effects) -> Vec<FuncId> {
    let objects = Objects::new(module, body, &Cfg::new(body));
    // The call reads a structure that is passed by value, whatever the callee does with it.
    total.reads.pointers |= body.signature.params.iter().any(|p| matches!(p, Param::ByValue(_)));
    let mut callees = Vec::new();
    for (_, inst) in body.reachable_insts() {
        for access in accesses(body, inst) {
            let reach = if access.writes { &mut total.writes } else { &mut total.reads };
            reach.include_object(objects.of(body, access.address));
        }
        match (module.defined_callee(body, inst), body[inst].op) {
            (Some(callee), _) => callees.push(callee),
            (_, Op::Load { volatile: true } | Op::Store { volatile: true }) => {
                total.is_opaque = true
            }
            _ => total.include(&foreign_effects(module, body, inst).unwrap_or_default()),
        }
    }
    callees
}

/// Whether some pointer may lead to the global. None can if the whole program only ever names it
/// as the address of a load or a store.
pub fn is_exposed(program: &dyn Program, global: GlobalId) -> bool {
    let exposed = &program.summaries().exposed_globals;
    program.options().host_sees_globals
        || exposed.get_or_init(|| exposed_globals(program.module())).contains(global)
}

fn exposed_globals(module: &Module) -> EntitySet<GlobalId> {
    let mut exposed = EntitySet::new();
    let data = module.globals.values().filter_map(|global| global.data.as_ref());
    for relocation in data.flat_map(|data| &data.relocations) {
        if let Symbol::Global(id) = relocation.target {
            exposed.insert(id);
        }
    }
    for body in module.functions().filter_map(|(_, declaration)| declaration.body.get()) {
        for block in body.blocks.values() {
            let operands = block.insts.iter().flat_map(|&inst| {
                let is_access = matches!(body[inst].op, Op::LOAD | Op::STORE);
                body[inst].args[usize::from(is_access)..].iter().copied()
            });
            for value in operands.chain(block.terminator.uses()) {
                if let Some(Constant::Global(id)) = body.as_constant(value) {
                    exposed.insert(id);
                }
            }
        }
    }
    exposed
}
