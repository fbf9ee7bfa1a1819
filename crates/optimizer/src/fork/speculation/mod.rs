//! The clones of a recursion that forks on a bet.
//!
//! Its gate takes the place of the function. A trial runs in a *family* of clones of its own, which
//! are made as any others are, and then get checks and polls. Those keep their state in a few words
//! ahead of the tallies in their block, so every serial clone of a family takes such a block.

mod checks;
mod gate;
mod polls;

use super::batch::Step;
use super::clones::Clones;
use super::routines::{Routines, keep, load_word, prepend, rewrite_insts, store_word};
use super::{Forker, Planned, Source, best_plan};
use checks::{Check, Checker, Permits};
use forkast_analysis::{Action, Analysis, Bet, Footprint, Plan, Session, Tally, Verdict};
use forkast_ir::{Builder, Constant, FuncId, Function, GlobalId, Op, Substitution, Type, Value};
use std::cell::RefCell;
use std::sync::Arc;

/// What speculative code asks of the engine.
pub trait Speculation {
    /// The address of the fit for calls of the function, which is the same every time.
    fn fit(&self, session: Session, id: FuncId) -> usize;
    /// The address of the footprint, as the runtime takes it.
    fn footprint(&self, analysis: &Analysis, footprint: &Footprint) -> usize;
    /// The address of the runtime's gate.
    fn gate(&self, session: Session, code: GateCode) -> usize;
    /// How far from a private byte its mark is.
    fn mark_distance(&self) -> i64;
}

/// What the runtime must know about a gate.
pub struct GateCode<'a> {
    pub function: FuncId,
    pub bet: &'a Bet,
    /// Makes the call in each way.
    pub run: FuncId,
    pub measure: &'a [(usize, i64)],
    /// The address of the site of the checked clone.
    pub site: usize,
    /// The functions whose fits the trial uses, its own first.
    pub fitted: Vec<FuncId>,
}

/// What speculation adds to a step.
#[derive(Default)]
pub struct Wager {
    /// Regions that have to be inside the window.
    pub check: Option<Footprint>,
    /// The callee, if its fit says what else it touches.
    pub fit: Option<FuncId>,
    pub copies_state: bool,
}

/// A bet, and the function's site if it is won.
pub struct Speculative {
    pub bet: Bet,
    pub planned: Arc<Planned>,
}

impl Forker {
    /// How the function could fork on a bet, given its ordinary plan.
    pub fn speculate(
        &self,
        source: &dyn Source,
        id: FuncId,
        ordinary: &Planned,
    ) -> Option<Speculative> {
        let bets = self.ask(source, |session| session.bets(id, &ordinary.site));
        bets.into_iter()
            .find_map(|bet| Some(Speculative { planned: self.plan_on(source, id, &bet)?, bet }))
    }

    fn plan_on(&self, source: &dyn Source, id: FuncId, bet: &Bet) -> Option<Arc<Planned>> {
        self.ask(source, |session| {
            let site_of = |body: &Function| match bet {
                Bet::Bounds if !session.can_be_checked(id, body) => None,
                _ => session.speculative_site(id, body, bet),
            };
            let body = session.body(id);
            let planned = match bet {
                Bet::Bounds => best_plan(session, id, body, &site_of)?,
                Bet::Backtracking(_) => Planned { site: site_of(&body)?, body },
            };
            matches!(planned.site.verdict, Verdict::Parallel(..)).then(|| Arc::new(planned))
        })
    }
}

/// The clones that run in the trials of one gate.
pub struct Family<'a> {
    pub clones: Clones,
    root: FuncId,
    speculative: &'a Speculative,
    host: &'a dyn Speculation,
    session: Session<'a>,
    routines: Routines<'a>,
    permits: Permits,
    fitted: RefCell<Vec<FuncId>>,
}

/// A block starts with the fuel for polls, the permits, and the address of each private global.
const FUEL: usize = 0;
const FIRST_PERMIT: usize = 1;
const FIRST_GLOBAL: usize = FIRST_PERMIT + Permits::WORDS;

impl Speculative {
    /// With their roots.
    fn private_globals(&self) -> Vec<(usize, GlobalId)> {
        match &self.bet {
            Bet::Backtracking(state) => state.globals().collect(),
            Bet::Bounds => Vec::new(),
        }
    }
}

impl Family<'_> {
    /// The site of one of its functions, if that forks.
    pub fn site(&self, forker: &Forker, source: &dyn Source, id: FuncId) -> Option<Arc<Planned>> {
        match &self.speculative.bet {
            _ if id == self.root => Some(self.speculative.planned.clone()),
            bet @ Bet::Bounds if self.session.call_graph().is_recursive(id) => {
                forker.plan_on(source, id, bet)
            }
            _ => None,
        }
    }

    /// Whether it is in private state, where it needs no copy of its own.
    pub fn absorbs(&self, tally: &Tally) -> bool {
        self.speculative.private_globals().iter().any(|&(_, global)| global == tally.global)
    }

    /// Makes the function fill in a block of its own before it does anything else.
    pub fn open_block(&self, function: &mut Function, block: Value) {
        prepend(function, |builder| {
            polls::refuel(builder, block, self.routines);
            Permits::revoke(builder, block);
            for (index, (root, global)) in
                self.speculative.private_globals().into_iter().enumerate()
            {
                let args = [builder.int(Type::I64, root as i64), global_address(builder, global)];
                let copy =
                    self.routines.call(builder, "__forkast_private_address", &args, &[Type::PTR])
                        [0];
                store_word(builder, block, FIRST_GLOBAL + index, copy);
            }
        });
    }

    /// Adds checks and polls to a clone of `original`, and turns it to the private state.
    pub fn instrument(
        &self,
        id: FuncId,
        original: &Function,
        function: &mut Function,
        block: Value,
    ) {
        let is_recursive = self.session.call_graph().is_recursive(id);
        polls::add(function, block, is_recursive, self.routines);
        let checks = match &self.speculative.bet {
            Bet::Bounds => Check::of_bounds(self.session, id, original),
            Bet::Backtracking(state) => {
                let own = state.near_counters.iter().filter(|(function, _)| *function == id);
                own.map(|&(_, inst)| (inst, Check::of_access(original, inst))).collect()
            }
        };
        let Family { host, session, routines, .. } = *self;
        Checker { host, session, routines, permits: &self.permits, id, block }
            .add(function, &checks);
        if let Bet::Backtracking(state) = &self.speculative.bet {
            self.mark_pushes(function, |inst| id == self.root && state.pushes.contains(&inst));
            self.use_private_globals(function, block);
        }
    }

    fn mark_pushes(&self, function: &mut Function, is_push: impl Fn(forkast_ir::Inst) -> bool) {
        rewrite_insts(function, |builder, inst| {
            keep(builder, inst);
            if let (true, &[address, value]) = (is_push(inst), &builder.function[inst].args[..]) {
                let marks = builder.offset(address, self.host.mark_distance());
                let size = builder.int(Type::I64, builder.function.ty(value).bytes().into());
                let set = builder.int(Type::I8, 1);
                builder.inst(Op::MemSet, &[marks, set, size], &[]);
            }
        });
    }

    fn use_private_globals(&self, function: &mut Function, block: Value) {
        let mut substitution = Substitution::default();
        prepend(function, |builder| {
            for (index, (_, global)) in self.speculative.private_globals().into_iter().enumerate() {
                let copy = load_word(builder, block, FIRST_GLOBAL + index, Type::PTR);
                substitution.insert(global_address(builder, global), copy);
            }
        });
        function.substitute(&substitution);
    }

    /// Says what the bet means for each step of a parallel clone.
    pub fn place_wagers(&self, id: FuncId, body: &Function, plan: &Plan, steps: &mut [Step]) {
        let Bet::Bounds = self.speculative.bet else {
            for step in steps.iter_mut().filter(|step| step.is_task) {
                step.wager.copies_state = step.inst.and_then(|inst| body.callee(inst)) == Some(id);
            }
            return;
        };
        let mut checks = self.session.unproved_accesses(id, body).expect("its plan can be checked");
        for step in steps {
            let (Some(inst), Some(footprint)) = (step.inst, &mut step.footprint) else { continue };
            // What runs ahead is checked where it stands.
            if !matches!(plan.actions[&inst], Action::Precede(_)) {
                step.wager.check = checks.remove(&inst);
            }
            let summary = footprint.summary.clone();
            if let Some(callee) = self.session.module().defined_callee(body, inst)
                && summary.has_unbounded_region()
            {
                footprint.retain(|region| !summary.leaves_to_fit(region, self.session.traits()));
                step.wager.fit = step.is_task.then(|| self.fit(callee));
            }
        }
    }

    /// Has the engine make a fit for the function, which the gate then keeps up to date.
    fn fit(&self, id: FuncId) -> FuncId {
        if !self.fitted.borrow().contains(&id) {
            self.host.fit(self.session, id);
            self.fitted.borrow_mut().push(id);
        }
        id
    }
}

fn global_address(builder: &mut Builder, global: GlobalId) -> Value {
    builder.function.constant(Type::PTR, Constant::Global(global))
}
