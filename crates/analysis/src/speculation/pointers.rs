//! Follows the pointers to shared state through a recursion and its helpers.
//!
//! A task can be given a copy of that state only if nothing but its loads and stores can tell the
//! copy's address from the original's. So such a pointer may be moved, passed on, and compared with
//! its own kind, but never stored or returned.

use crate::analysis::Session;
use crate::libc;
use crate::model::updates;
use crate::summary::Mode;
use forkast_ir::{BinaryOp, Constant, FuncId, Function, GlobalId, Inst, Op, Param, Type, Value};
use rustc_hash::{FxHashMap, FxHashSet};

/// How many ways a helper may be given pointers, over all helpers.
const MOST_CONTEXTS: usize = 64;

/// A pointer into one of the roots.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Pointer {
    pub root: usize,
    /// Absent if it varies.
    pub offset: Option<i64>,
}

impl Pointer {
    fn loosened(self) -> Pointer {
        Pointer { offset: None, ..self }
    }
}

/// Where the roots come from.
#[derive(Default)]
pub struct Origins {
    pub params: Vec<Option<Pointer>>,
    pub globals: FxHashMap<GlobalId, usize>,
    /// The places in roots that hold the address of another.
    pub cells: FxHashMap<Pointer, usize>,
}

/// One instruction's access to shared state.
#[derive(Clone, Copy, Debug)]
pub struct Use {
    pub function: FuncId,
    pub inst: Inst,
    pub pointer: Pointer,
    pub mode: Mode,
    /// Absent unless it is a load or a store.
    pub ty: Option<Type>,
    /// It is half of `*pointer += x`.
    pub is_addition: bool,
}

pub struct Tracer<'a> {
    session: Session<'a>,
    recursion: FuncId,
    origins: &'a Origins,
    seen: FxHashSet<(FuncId, Vec<Option<Pointer>>)>,
    uses: Vec<Use>,
}

type Pointers = FxHashMap<Value, Pointer>;

impl<'a> Tracer<'a> {
    /// Every access to the roots. Gives nothing if an address escapes, or if the recursion is not
    /// given the same roots at every level.
    pub fn uses(session: Session<'a>, recursion: FuncId, origins: &'a Origins) -> Option<Vec<Use>> {
        let (seen, uses) = Default::default();
        let mut tracer = Tracer { session, recursion, origins, seen, uses };
        tracer.trace(recursion, origins.params.clone())?;
        Some(tracer.uses)
    }

    fn trace(&mut self, id: FuncId, params: Vec<Option<Pointer>>) -> Option<()> {
        if !self.seen.insert((id, params.clone())) {
            return Some(());
        }
        (self.seen.len() <= MOST_CONTEXTS).then_some(())?;
        let function = self.session.body(id);
        let given = function.params().iter().zip(params);
        let mut pointers = given.filter_map(|(&param, pointer)| Some((param, pointer?))).collect();
        while self.propagate(&function, &mut pointers)? {}
        let additions = updates(&function);
        for (_, inst) in function.reachable_insts() {
            let is_addition = additions.get(&inst).is_some_and(|it| it.op == BinaryOp::Add);
            for (pointer, mode, ty) in self.accesses(&function, &pointers, inst)? {
                self.uses.push(Use { function: id, inst, pointer, mode, ty, is_addition });
            }
        }
        self.is_kept_apart(&function, &pointers).then_some(())
    }

    fn pointer(&self, function: &Function, pointers: &Pointers, value: Value) -> Option<Pointer> {
        match function.as_constant(value) {
            Some(Constant::Global(global)) => {
                Some(Pointer { root: *self.origins.globals.get(&global)?, offset: Some(0) })
            }
            _ => pointers.get(&value).copied(),
        }
    }

    /// One pass over the body. Tells whether it learned anything.
    fn propagate(&self, function: &Function, pointers: &mut Pointers) -> Option<bool> {
        let mut changed = false;
        let mut learn = |pointers: &mut Pointers, value, pointer: Pointer| {
            let known = *pointers.entry(value).or_insert_with(|| {
                changed = true;
                pointer
            });
            if known != pointer && known.offset.is_some() {
                pointers.insert(value, known.loosened());
                changed = true;
            }
            (known.root == pointer.root).then_some(())
        };
        for block in function.reachable_blocks() {
            for &inst in &function[block].insts {
                if let Some(pointer) = self.result(function, pointers, inst) {
                    learn(pointers, function[inst].results[0], pointer)?;
                }
            }
            for edge in function[block].terminator.edges() {
                for (&param, &arg) in function[edge.target].params.iter().zip(&edge.args) {
                    if let Some(pointer) = self.pointer(function, pointers, arg) {
                        learn(pointers, param, pointer)?;
                    }
                }
            }
        }
        Some(changed)
    }

    fn result(&self, function: &Function, pointers: &Pointers, inst: Inst) -> Option<Pointer> {
        let data = &function[inst];
        let operand = |position: usize| self.pointer(function, pointers, data.args[position]);
        match data.op {
            Op::Binary(BinaryOp::PtrAdd) => operand(0).map(|base| {
                let step = function.as_int(data.args[1]);
                Pointer {
                    offset: base.offset.zip(step).and_then(|(a, b)| a.checked_add(b)),
                    ..base
                }
            }),
            Op::Select => operand(1).or(operand(2)).map(Pointer::loosened),
            Op::LOAD if function.ty(data.results[0]) == Type::PTR => {
                Some(Pointer { root: *self.origins.cells.get(&operand(0)?)?, offset: Some(0) })
            }
            _ => None,
        }
    }

    /// Whether no such pointer is returned, or merged with any but null and its own kind.
    fn is_kept_apart(&self, function: &Function, pointers: &Pointers) -> bool {
        let is_ours = |value| self.pointer(function, pointers, value).is_some();
        function.reachable_blocks().into_iter().all(|block| {
            let terminator = &function[block].terminator;
            let is_tested = terminator.edges().len() == 2;
            let mut passed = (terminator.edges().iter())
                .flat_map(|edge| function[edge.target].params.iter().zip(&edge.args));
            (is_tested || !terminator.operands().iter().copied().any(is_ours))
                && passed.all(|(&param, &arg)| {
                    !is_ours(param) || is_ours(arg) || function.as_int(arg) == Some(0)
                })
        })
    }

    /// What the instruction does with such pointers. Gives nothing if it lets one escape.
    fn accesses(
        &mut self,
        function: &Function,
        pointers: &Pointers,
        inst: Inst,
    ) -> Option<Vec<(Pointer, Mode, Option<Type>)>> {
        let data = &function[inst];
        let args: Vec<_> =
            data.args.iter().map(|&it| self.pointer(function, pointers, it)).collect();
        let are_alike = |first: usize| match (args[first], args[first + 1]) {
            (Some(a), Some(b)) => a.root == b.root,
            _ => data.args[first..].iter().any(|&arg| function.as_int(arg) == Some(0)),
        };
        let bulk = |pointer: Option<Pointer>, mode| pointer.map(|it| (it.loosened(), mode, None));
        Some(match (data.op, &args[..]) {
            (Op::Call(_), _) => return self.call(function, inst, &args[1..]),
            _ if args.iter().all(Option::is_none) => Vec::new(),
            (Op::LOAD, &[Some(at)]) => vec![(at, Mode::Read, Some(function.ty(data.results[0])))],
            (Op::STORE, &[Some(at), None]) => {
                vec![(at, Mode::Write, Some(function.ty(data.args[1])))]
            }
            (Op::MemSet | Op::MemCopy, &[to, from, None]) => {
                bulk(to, Mode::Write).into_iter().chain(bulk(from, Mode::Read)).collect()
            }
            (Op::Binary(BinaryOp::PtrAdd), [_, None]) => Vec::new(),
            (Op::Compare(_), _) if are_alike(0) => Vec::new(),
            (Op::Select, _) if are_alike(1) => Vec::new(),
            (Op::Binary(op), [Some(_), Some(_)])
                if op.wrapping() == BinaryOp::Sub && are_alike(0) =>
            {
                Vec::new()
            }
            _ => return None,
        })
    }

    fn call(
        &mut self,
        function: &Function,
        inst: Inst,
        args: &[Option<Pointer>],
    ) -> Option<Vec<(Pointer, Mode, Option<Type>)>> {
        let (module, data) = (self.session.module(), &function[inst]);
        let Op::Call(signature) = data.op else { return None };
        let used = |mode| args.iter().flatten().map(|it| (it.loosened(), mode, None)).collect();
        let Some(callee) = module.defined_callee(function, inst) else {
            let Some(import) = function.callee(inst) else {
                let may_be_seen =
                    args.iter().any(Option::is_some) || !self.origins.globals.is_empty();
                return (!may_be_seen).then(Vec::new);
            };
            let (name, uses_result) =
                (&module[import].name, data.results.iter().any(|&it| is_used(function, it)));
            let gives_pointer =
                uses_result && signature.returns == [Type::PTR] && !libc::returns_length(name);
            let is_harmless = !gives_pointer && !libc::frees(name);
            let writes = libc::footprint(name).map_or(!libc::is_ordered(name), |it| it.writes);
            let mode = if writes { Mode::Write } else { Mode::Read };
            return (is_harmless || args.iter().all(Option::is_none)).then(|| used(mode));
        };
        let mut copied = Vec::new();
        let mut params = args.to_vec();
        for (param, kind) in params.iter_mut().zip(&signature.params) {
            if matches!(kind, Param::ByValue(_)) {
                copied.extend(param.take().map(|it| (it.loosened(), Mode::Read, None)));
            }
        }
        if callee == self.recursion {
            let is_same = |(passed, own): (&Option<Pointer>, &Option<Pointer>)| {
                passed == own || passed.map(Pointer::loosened) == *own
            };
            return params.iter().zip(&self.origins.params).all(is_same).then_some(copied);
        }
        if self.session.call_graph().is_recursive(callee) {
            params.iter_mut().for_each(|param| *param = param.map(Pointer::loosened));
        }
        self.trace(callee, params).map(|()| copied)
    }
}

fn is_used(function: &Function, value: Value) -> bool {
    function.reachable_blocks().into_iter().any(|block| {
        let mut operands = function[block].insts.iter().flat_map(|&inst| &function[inst].args);
        operands.any(|&it| it == value) || function[block].terminator.uses().any(|it| it == value)
    })
}
