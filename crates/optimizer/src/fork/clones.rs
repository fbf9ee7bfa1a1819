//! Which clones exist, and which of them each call enters.

use super::base_cases;
use super::batch::{Batched, apply};
use super::effects::order_effects;
use super::entry::Entry;
use super::loops::{self, Admission, LoopSites, add_driver, work_by_loop};
use super::routines::{Imports, Routines, add_address_param, retarget, with_address};
use super::speculation::{Family, Speculative};
use super::tallies::Tallies;
use super::verify::Instrumenter;
use super::{Appetite, Forker, Host, Planned, SiteCode, linked};
use forkast_analysis::{Footprint, Plan, Session, Tally, Verdict, tally_updates};
use forkast_ir::{Builder, FuncDecl, FuncId, Function, Inst, Signature, Value};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::Arc;

/// In instructions: a loop that is worth splitting, and one that may be if its trips are many.
const LONG_LOOP: f64 = 120_000.0;
const PROMISING_LOOP: f64 = 1000.0;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Version {
    /// Of a function that forks.
    Entry,
    /// Of a function whose calls keep their order, but which has parallel loops or leads to a fork.
    Relay,
    /// It takes the address of private tallies, if it has any.
    Serial,
    /// Calls the serial clone with tallies of its own.
    Counting,
    /// Of a function that forks on a bet.
    Gate,
    /// Takes samples for the bet of a gate.
    Observed,
}

#[derive(Default)]
pub struct Clones {
    ids: RefCell<FxHashMap<(FuncId, Version), FuncId>>,
    /// Declared, but still without a body.
    unfinished: RefCell<Vec<(FuncId, Version)>>,
    /// For each function that has been looked at, its site if that forks.
    sites: RefCell<FxHashMap<FuncId, Option<Arc<Planned>>>>,
    /// Those that fork only on a bet.
    speculative: RefCell<FxHashMap<FuncId, Arc<Speculative>>>,
    /// Those whose twins fork in their stead.
    twins: RefCell<FxHashMap<FuncId, FuncId>>,
    /// The same for its loops.
    loops: RefCell<FxHashMap<FuncId, Option<Arc<LoopSites>>>>,
    /// For each range: the fewest iterations worth splitting, and what its loop has to check.
    ranges: RefCell<FxHashMap<FuncId, (i64, Admission)>>,
    /// The address of each site that the runtime has been given.
    addresses: RefCell<FxHashMap<FuncId, usize>>,
    imports: Imports,
    tallies: Tallies,
}

impl Clones {
    pub fn with_tallies_after(words: usize) -> Clones {
        Clones { tallies: Tallies::after(words), ..Clones::default() }
    }
}

#[derive(Clone, Copy)]
pub struct Cloner<'a> {
    pub forker: &'a Forker,
    pub host: &'a dyn Host,
    pub session: Session<'a>,
    /// Present while the clones for a gate's trials are being made.
    pub family: Option<&'a Family<'a>>,
}

impl<'a> Cloner<'a> {
    pub fn replacement(self, id: FuncId) -> Option<FuncId> {
        self.look_for_loops(id);
        let replacement = match self.loops(id) {
            Some(_) => self.clone_of(id, Version::Relay),
            None => self.forking_version(id)?,
        };
        self.finish_all();
        Some(replacement)
    }

    /// The entry of a function that forks, with all that it leads to, and the address of its site.
    pub fn finished_entry(self, id: FuncId) -> (FuncId, usize) {
        let entry = self.open_version(id);
        self.finish_all();
        (entry, self.clones().addresses.borrow()[&id])
    }

    fn forking_version(self, id: FuncId) -> Option<FuncId> {
        let id = self.twin(id).unwrap_or(id);
        let gate = || self.speculative(id).map(|_| Version::Gate);
        Some(self.clone_of(id, self.site(id).map(|_| Version::Entry).or_else(gate)?))
    }

    /// If so, its loops stay as they are.
    pub fn recursion_forks(self, id: FuncId) -> bool {
        self.session.call_graph().is_recursive(id) && self.forks(id)
    }

    fn forks(self, id: FuncId) -> bool {
        self.site(id).is_some() || self.speculative(id).is_some() || self.twin(id).is_some()
    }

    fn twin(self, id: FuncId) -> Option<FuncId> {
        self.site(id);
        self.clones().twins.borrow().get(&id).copied()
    }

    pub fn speculative(self, id: FuncId) -> Option<Arc<Speculative>> {
        self.site(id);
        self.clones().speculative.borrow().get(&id).cloned()
    }

    fn finish_all(self) {
        let next = || self.clones().unfinished.borrow_mut().pop();
        while let Some((id, version)) = next() {
            self.finish(id, version);
        }
    }

    fn finish(self, id: FuncId, version: Version) {
        let clone = self.clone_of(id, version);
        if self.session.module()[clone].is_import() {
            let body = match version {
                Version::Entry => self.entry(id),
                Version::Relay => self.relay(id),
                Version::Serial => self.serial(id),
                Version::Counting => self.counting(id),
                Version::Gate => self.gate(id),
                Version::Observed => self.observed(id),
            };
            self.session.module().define(clone, body);
        }
    }

    /// With a profile, a function's loops are looked at only once it is hot itself.
    fn loops(self, id: FuncId) -> Option<Arc<LoopSites>> {
        if self.host.appetite() != Appetite::Measured && self.family.is_none() {
            self.look_for_loops(id);
        }
        self.clones().loops.borrow().get(&id).cloned().flatten()
    }

    /// Does nothing for a function that has clones already, or whose loops are too short so far.
    fn look_for_loops(self, id: FuncId) {
        let clones = self.clones();
        let has_clone = [Version::Entry, Version::Relay, Version::Gate]
            .iter()
            .any(|&version| clones.ids.borrow().contains_key(&(id, version)));
        if !self.forker.may_fork(id)
            || has_clone
            || clones.loops.borrow().contains_key(&id)
            || self.recursion_forks(id)
        {
            return;
        }
        let (least_per_entry, least_per_fork) = match self.host.appetite() {
            Appetite::Measured => (LONG_LOOP, 0.0),
            Appetite::Guessed => (PROMISING_LOOP, LONG_LOOP),
            Appetite::Everything => (0.0, 0.0),
        };
        let mut work = work_by_loop(self.host, id);
        work.retain(|_, work| work.per_entry >= least_per_entry);
        if work.is_empty() {
            if self.host.appetite() != Appetite::Measured {
                clones.loops.borrow_mut().insert(id, None);
            }
            return;
        }
        let mut found =
            loops::find(self.session, &self.forker.bodies, id, &|loc| work.contains_key(&loc));
        if let (Some(found), Appetite::Measured) = (&mut found, self.host.appetite()) {
            found.drop_light_walks(|loc| work[&loc].per_iteration);
        }
        for (found, site) in
            found.iter().flat_map(|found| found.sites.iter().map(move |site| (found, site)))
        {
            if let Ok(parallel) = &site.outcome {
                let fewest = ((least_per_fork / work[&site.loc].per_iteration) as i64).max(2);
                clones.ranges.borrow_mut().insert(
                    parallel.range,
                    (fewest, parallel.admission(self.session, &found.body)),
                );
                clones.sites.borrow_mut().insert(parallel.range, Some(parallel.split.clone()));
            }
        }
        clones
            .loops
            .borrow_mut()
            .insert(id, found.filter(|found| found.parallel().next().is_some()).map(Arc::new));
    }

    fn clones(self) -> &'a Clones {
        self.family.map_or(&self.forker.clones, |family| &family.clones)
    }

    pub fn routines(self) -> Routines<'a> {
        Routines { module: self.session.module(), imports: &self.forker.clones.imports }
    }

    fn site(self, id: FuncId) -> Option<Arc<Planned>> {
        if let Some(known) = self.clones().sites.borrow().get(&id) {
            return known.clone();
        }
        if let Some(family) = self.family {
            let planned = family.site(self.forker, self.host, id);
            return self.clones().sites.borrow_mut().entry(id).or_insert(planned).clone();
        }
        let has_long_iterations =
            || work_by_loop(self.host, id).values().any(|work| work.per_iteration >= LONG_LOOP);
        let is_promising = || match self.host.appetite() {
            Appetite::Measured if self.forker.continuations.contains(&id) => has_long_iterations(),
            Appetite::Measured => {
                self.session.call_graph().is_recursive(id) || self.host.has_long_calls(id)
            }
            Appetite::Guessed | Appetite::Everything => true,
        };
        let prefers_loops =
            || !self.session.call_graph().is_recursive(id) && self.loops(id).is_some();
        if !self.forker.may_fork(id) || prefers_loops() || !is_promising() {
            return None;
        }
        let mut planned = self.forker.plan(self.host, id);
        if let Some((twin, linked)) =
            planned.as_ref().and_then(|it| self.forker.plan_linked(self.host, id, it))
            && linked::is_worthwhile(self.session, id, &linked, self.host.appetite())
        {
            self.clones().twins.borrow_mut().insert(id, twin);
            self.clones().sites.borrow_mut().insert(twin, Some(Arc::new(linked)));
            planned = None;
        }
        if let (Some(ordinary), Some(_)) = (&planned, self.host.speculation())
            && let Some(speculative) = self.forker.speculate(self.host, id, ordinary)
        {
            self.clones().speculative.borrow_mut().insert(id, Arc::new(speculative));
            planned = None;
        }
        let forking = planned
            .filter(|planned| matches!(planned.site.verdict, Verdict::Parallel(..)))
            .map(Arc::new);
        self.clones().sites.borrow_mut().insert(id, forking.clone());
        forking
    }

    fn declare(self, id: FuncId, suffix: &str, signature: Signature) -> FuncId {
        let (module, original) = (self.session.module(), &self.session.module()[id]);
        let name = format!("{}.{suffix}", original.name);
        module.add_function(FuncDecl {
            loc: original.loc,
            end: original.end,
            ..FuncDecl::new(name, signature)
        })
    }

    pub fn add(self, id: FuncId, suffix: &str, body: Function) -> FuncId {
        let clone = self.declare(id, suffix, body.signature);
        self.session.module().define(clone, body);
        clone
    }

    pub fn clone_of(self, id: FuncId, version: Version) -> FuncId {
        if let Some(&known) = self.clones().ids.borrow().get(&(id, version)) {
            return known;
        }
        let signature = self.session.module()[id].signature;
        let clone = match version {
            Version::Entry => self.declare(id, "entry", signature),
            Version::Relay => self.declare(id, "relay", signature),
            Version::Counting => self.declare(id, "counting", signature),
            Version::Gate => self.declare(id, "gate", signature),
            Version::Observed => self.declare(id, "observed", signature),
            Version::Serial if !self.has_block(id) => self.declare(id, "serial", signature),
            Version::Serial => self.declare(id, "serial", with_address(signature)),
        };
        self.clones().ids.borrow_mut().insert((id, version), clone);
        self.clones().unfinished.borrow_mut().push((id, version));
        clone
    }

    fn tallies(self, id: FuncId) -> BTreeSet<Tally> {
        let summary = self.session.summary(id).unwrap_or_default();
        let tallies = summary.interface.tallies.iter().copied();
        tallies.filter(|tally| !self.family.is_some_and(|family| family.absorbs(tally))).collect()
    }

    /// Whether its clones need a block of words, for their tallies or their checks.
    fn has_block(self, id: FuncId) -> bool {
        self.family.is_some() || !self.tallies(id).is_empty()
    }

    /// Whether it, or something that it calls, forks.
    fn leads_to_fork(self, id: FuncId) -> bool {
        self.session
            .functions_below(id)
            .into_iter()
            .any(|below| self.loops(below).is_some() || self.forks(below))
    }

    /// What to call for `id` where forking is still welcome. Only a function with a summary runs
    /// in a task, so any other stays as it is.
    pub fn open_version(self, id: FuncId) -> FuncId {
        self.forking_version(id).unwrap_or_else(|| match self.session.summary(id) {
            Err(_) => id,
            Ok(_) if self.leads_to_fork(id) => self.clone_of(id, Version::Relay),
            Ok(_) => self.serial_version(id),
        })
    }

    /// What to call for `id`, with its own signature, where nothing is to fork.
    pub fn serial_version(self, id: FuncId) -> FuncId {
        let needs_clone = match self.session.summary(id) {
            Err(_) => self.site(id).is_some(),
            Ok(_) if self.has_block(id) => {
                return self.clone_of(id, Version::Counting);
            }
            Ok(summary) => {
                let effects = summary.interface.effects;
                effects.prints
                    || effects.stops
                    || self.host.verification().is_some()
                    || self.leads_to_fork(id)
            }
        };
        if needs_clone { self.clone_of(id, Version::Serial) } else { id }
    }

    /// Points each call of a function with a body at `target(callee)`.
    pub fn retarget_calls(
        self,
        function: &mut Function,
        target: impl Fn(FuncId) -> (FuncId, Option<Value>),
    ) {
        let module = self.session.module();
        let calls = function
            .reachable_insts()
            .filter_map(|(_, inst)| Some((inst, module.defined_callee(function, inst)?)));
        for (inst, callee) in calls.collect::<Vec<_>>() {
            let (callee, extra) = target(callee);
            retarget(function, inst, callee, extra);
        }
    }

    /// What every clone of `original` needs in order to run in a task. `copies` are its tallies.
    fn make_fit_for_tasks(
        self,
        id: FuncId,
        original: &Function,
        function: &mut Function,
        copies: Option<Value>,
    ) {
        let mut updates = tally_updates(original, self.session.traits());
        let tallies = self.tallies(id);
        updates.retain(|_, tally| tallies.contains(tally));
        if let Some(copies) = copies {
            self.clones().tallies.redirect(function, &updates, copies);
        }
        order_effects(function, self.routines());
        if let (Some(family), Some(block)) = (self.family, copies) {
            return family.instrument(id, original, function, block);
        }
        // Virtual regions say nothing of real addresses.
        let verification = self
            .host
            .verification()
            .filter(|_| !self.forker.bodies.virtualized.borrow().contains(&id));
        if let (Some(verification), Ok(summary)) = (verification, self.session.summary(id)) {
            let insts = original.reachable_insts().map(|(_, inst)| inst);
            let watched: FxHashSet<Inst> = insts
                .filter(|&inst| {
                    !updates.contains_key(&inst) && !loops::is_scratch_access(original, inst)
                })
                .collect();
            let footprint =
                verification.footprint(self.forker.analysis(), &Footprint::of_function(summary));
            let params = original.params().len();
            Instrumenter { routines: self.routines(), verification, id, footprint, params }
                .instrument(function, &watched);
        }
    }

    /// Finishes a clone that has tallies of its own, and whose callees may fork.
    fn open_clone(self, id: FuncId, original: &Function, mut function: Function) -> Function {
        self.retarget_calls(&mut function, |callee| (self.open_version(callee), None));
        let add_copies = || self.clones().tallies.add_copies(&mut function, &self.tallies(id));
        let copies = self.has_block(id).then(add_copies);
        self.make_fit_for_tasks(id, original, &mut function, copies);
        self.open_block(&mut function, copies);
        function
    }

    fn open_block(self, function: &mut Function, block: Option<Value>) {
        if let (Some(family), Some(block)) = (self.family, block) {
            family.open_block(function, block);
        }
    }

    fn relay(self, id: FuncId) -> Function {
        let Some(loops) = self.loops(id) else {
            let original = self.session.body(id);
            return self.open_clone(id, &original, Function::clone(&original));
        };
        let mut function = loops.body.clone();
        for parallel in loops.parallel() {
            self.finish(parallel.range, Version::Entry);
            let site = self.clones().addresses.borrow()[&parallel.range];
            add_driver(&mut function, &loops.body, parallel, site, self.routines());
        }
        self.open_clone(id, &loops.body, function)
    }

    fn serial(self, id: FuncId) -> Function {
        let original = self.forker.bodies.real(id).unwrap_or_else(|| self.session.body(id));
        let tallies = self.tallies(id);
        let mut function = Function::clone(&original);
        let copies = self.has_block(id).then(|| add_address_param(&mut function));
        // A function that does not recurse may be serial only because its guard fails.
        let keeps_forks = self.site(id).is_some() && !self.session.call_graph().is_recursive(id);
        // So may one whose bet is never worth making, and then its helpers are all that can fork.
        let is_stranded = |callee| {
            self.speculative(id).is_some()
                && !self.session.functions_below(callee).contains(&id)
                && self.leads_to_fork(callee)
        };
        self.retarget_calls(&mut function, |callee| match self.tallies(callee) {
            _ if keeps_forks || is_stranded(callee) => (self.open_version(callee), None),
            theirs if self.has_block(callee) && theirs.is_subset(&tallies) => {
                (self.clone_of(callee, Version::Serial), copies)
            }
            _ => (self.serial_version(callee), None),
        });
        self.make_fit_for_tasks(id, &original, &mut function, copies);
        function
    }

    fn counting(self, id: FuncId) -> Function {
        let declaration = &self.session.module()[id];
        let mut function = Function::new(declaration.signature);
        let (block, args) = (function.entry(), function.params().to_vec());
        let mut builder = Builder { function: &mut function, block, loc: declaration.loc };
        let callee = builder.function_address(id);
        let results = builder.call(declaration.signature, callee, &args);
        builder.ret(&results);
        let copies = self.clones().tallies.add_copies(&mut function, &self.tallies(id));
        self.retarget_calls(&mut function, |_| (self.clone_of(id, Version::Serial), Some(copies)));
        self.open_block(&mut function, Some(copies));
        function
    }

    fn entry(self, id: FuncId) -> Function {
        let planned = self.site(id).expect("only a function that forks has an entry");
        let Verdict::Parallel(plan, _) = &planned.site.verdict else {
            unreachable!("the site forks")
        };
        let Plan { measure, .. } = plan;
        let Batched { parallel, mut run, fold, mut steps, homes } =
            apply(Function::clone(&planned.body), plan, self.routines());
        if let Some(family) = self.family {
            family.place_wagers(id, &planned.body, plan, &mut steps);
        }
        let (declaration, serial) = (&self.session.module()[id], self.serial_version(id));
        let mut parallel = self.open_clone(id, &planned.body, parallel);
        if self.host.verification().is_none() {
            let callee = |inst| self.session.module().defined_callee(&planned.body, inst);
            let may_fork = |inst| callee(inst).is_some_and(|callee| self.leads_to_fork(callee));
            let blocks = base_cases::find(&planned.body, plan, may_fork);
            base_cases::delegate(&mut parallel, &blocks, serial, declaration.signature);
        }
        let parallel = self.add(id, "parallel", parallel);
        self.retarget_calls(&mut run, |callee| (self.open_version(callee), None));
        order_effects(&mut run, self.routines());
        let (run, fold) = (self.add(id, "run", run), self.add(id, "fold", fold));
        let (least_measure, admission) = self.clones().ranges.borrow_mut().remove(&id).unzip();
        let code = SiteCode {
            function: id,
            loc: planned.site.calls[0].loc,
            steps,
            run,
            fold,
            homes,
            has_measure: !measure.is_empty(),
            least_measure: least_measure.unwrap_or(i64::MIN),
            admission,
        };
        let site = self.host.register(self.forker.analysis(), code);
        self.clones().addresses.borrow_mut().insert(id, site);
        Entry {
            signature: declaration.signature,
            loc: declaration.loc,
            measure,
            site,
            serial,
            parallel,
        }
        .build(self.routines())
    }
}
