//! Witnesses of races: examples in which two accesses are sure to happen, to the same bytes, and
//! with nothing to order them.
//!
//! They are found on the same paths as accesses out of bounds. What the path passes over may hold
//! anything that orders threads, so after such code nothing counts until its task ends.

mod schedule;
mod strands;

use super::body::Body;
use super::reach::Callers;
use crate::analysis::Session;
use crate::bounds::is_entry_point;
use crate::bounds::witness::{
    Frame, Known, Memory, Object, Origin, Path, Sighting, Watcher, follow_examples, inputs,
};
use crate::libc;
use crate::summary::Mode;
use forkast_ir::{Block, Construct, FuncId, Function, Inst, Loc, Marker, Op};
use rustc_hash::FxHashMap;
use schedule::{Locking, Progress, Schedule};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

/// How many leading iterations of a parallel loop are followed, in turn. The wider look finds
/// what only happens at a distance, or between chunks.
const WIDTHS: [usize; 2] = [3, 136];
/// Accesses are filed under each block of this many bytes that they touch, up to a limit.
const BLOCK_BYTES: i128 = 8;
const MOST_BLOCKS: usize = 64;
/// How many of the latest accesses to a block a new one is compared with.
const MOST_COMPARED: usize = 256;

/// One of the two accesses of a race.
#[derive(Clone)]
pub struct Side {
    pub loc: Loc,
    pub mode: Mode,
    pub variables: Vec<(String, i128)>,
    bytes: Range<i128>,
    is_atomic: bool,
    locking: Locking,
    progress: Progress,
}

pub struct Race {
    pub sides: [Side; 2],
    pub object: Option<String>,
    /// The part of the example that is not in variables.
    pub given: Vec<(String, i128)>,
}

struct Races<'a> {
    session: Session<'a>,
    bodies: &'a BTreeMap<FuncId, Body>,
    /// The functions that may order threads.
    ordering: &'a BTreeSet<FuncId>,
    /// Those that may set the number of threads.
    sizing: &'a BTreeSet<FuncId>,
    width: usize,
    schedule: Schedule,
    seen: Vec<Side>,
    /// Positions in `seen`, by object and block.
    filed: FxHashMap<(usize, i128), Vec<usize>>,
    /// By the construct that leaves them unordered.
    found: &'a mut BTreeMap<Loc, Race>,
}

/// Looks for a race in each of the `suspects`, from each of the `entries`.
pub fn find_races(
    session: Session,
    bodies: &BTreeMap<FuncId, Body>,
    entries: &[FuncId],
    suspects: &BTreeSet<Loc>,
) -> BTreeMap<Loc, Race> {
    let (module, mut found) = (session.module(), BTreeMap::new());
    // The wider look only tells more of a construct that is a loop, or has one.
    let loops: BTreeSet<Loc> = bodies
        .values()
        .flat_map(|Body { nesting, .. }| {
            let loops = nesting.scopes.keys().filter(|&id| nesting[id].construct.is_loop());
            loops.flat_map(|id| nesting.outwards(Some(id))).map(|id| nesting[id].loc)
        })
        .collect();
    let callers = Callers::new(module);
    let sizing = &callers.above_markers(module, |marker| marker == Marker::SetThreadCount);
    let ordering =
        &callers.above(module.functions().map(|(id, _)| id).filter(|&id| may_order(session, id)));
    for (width, &id) in
        WIDTHS.into_iter().flat_map(|width| entries.iter().map(move |id| (width, id)))
    {
        let is_done =
            |loc: &Loc| found.contains_key(loc) || (width > WIDTHS[0] && !loops.contains(loc));
        if suspects.iter().all(is_done) {
            break;
        }
        let (schedule, seen, filed) = Default::default();
        let races = Races {
            session,
            bodies,
            ordering,
            sizing,
            width,
            schedule,
            seen,
            filed,
            found: &mut found,
        };
        let (mut path, function) = (Path::new(session, id, races), &bodies[&id].function);
        match module.main {
            Some(_) => follow_examples(&mut path, is_entry_point(session, id, function), function),
            None => follow_library_calls(&mut path, function),
        }
    }
    found
}

/// A library's function may be given any number, and an array of its own for each pointer.
fn follow_library_calls(path: &mut Path<Races>, function: &Function) {
    for input in inputs(function) {
        path.restart(input);
        let arguments = function.params().iter().map(|param| {
            let variable =
                function.variables.get(param).filter(|_| function.ty(*param).is_int())?;
            if variable.element_size.is_some() {
                return Some(path.add_object(Object::new(Origin::Allocated, None, Some(variable))));
            }
            path.given.push((variable.name.clone(), input.into()));
            Some(Known::Bits(function.ty(*param).truncate(input as u64)))
        });
        let arguments: Vec<Option<Known>> = arguments.collect();
        path.follow_function(function, &arguments);
    }
}

/// Whether the function itself, and not one that it calls, may make one thread wait for another.
fn may_order(session: Session, id: FuncId) -> bool {
    use Marker::*;
    let (module, declaration) = (session.module(), &session.module()[id]);
    match (Marker::of_function(module, id), declaration.body.get()) {
        (Some(marker), _) => {
            matches!(marker, Barrier | Wait | Chosen | Lock | Unlock | Flush | Depend | Unchecked)
        }
        (None, Some(body)) => {
            body.reachable_insts().any(|(_, inst)| is_unmodelled_order(body, inst))
        }
        (None, None) => !libc::is_known(&declaration.name),
    }
}

fn is_unmodelled_order(function: &Function, inst: Inst) -> bool {
    match function[inst].op {
        Op::Call(_) => function.callee(inst).is_none(),
        Op::Load { volatile } | Op::Store { volatile } => volatile,
        op => matches!(op, Op::Atomic(_) | Op::Fence),
    }
}

/// The counters of the parallel loops around an access, and what else its address comes from. If
/// that is nothing, the arguments of its function or its thread tell where it is.
fn variables(schedule: &Schedule, sighting: &Sighting) -> Vec<(String, i128)> {
    let mut variables: Vec<(String, i128)> = Vec::new();
    let counters =
        schedule.strands.open.iter().rev().flat_map(|open| open.counters.iter().rev().cloned());
    for binding in counters.chain(sighting.variables()) {
        variables.extend(variables.iter().all(|known| known.0 != binding.0).then_some(binding));
    }
    if variables.is_empty() {
        variables.extend(schedule.thread().map(|thread| ("thread".into(), thread.into())));
        let frame = sighting.frame;
        variables.extend(
            frame
                .variables_behind(frame.function.params())
                .into_iter()
                .filter(|it| !sighting.given.contains(it)),
        );
    }
    variables
}

impl Side {
    /// One of the two must be able to stop at its access, while the other gets to its own.
    fn can_race(&self, other: &Side) -> bool {
        let can_wait =
            |a: &Side, b: &Side| a.locking.held.iter().all(|it| !b.locking.taken.contains(it));
        self.mode.max(other.mode) == Mode::Write
            && self.bytes.start < other.bytes.end
            && other.bytes.start < self.bytes.end
            && !(self.is_atomic && other.is_atomic)
            && (can_wait(self, other) || can_wait(other, self))
    }
}

impl Watcher for Races<'_> {
    const LONGEST_PATH: u32 = 120_000;
    const LONGEST_SEARCH: u32 = 200_000;

    fn see(&mut self, sighting: Sighting) {
        let (schedule, loc) = (&self.schedule, sighting.loc());
        let is_unmodelled = is_unmodelled_order(sighting.frame.function, sighting.inst);
        if !schedule.is_watched() || !loc.is_known() || is_unmodelled {
            return;
        }
        let side = Side {
            loc,
            mode: sighting.operand.mode,
            variables: variables(schedule, &sighting),
            bytes: sighting.bytes.clone(),
            is_atomic: schedule.strands.open.iter().any(|open| open.construct.is_atomic()),
            locking: schedule.locking.clone(),
            progress: schedule.progress,
        };
        let blocks =
            side.bytes.start.div_euclid(BLOCK_BYTES)..=(side.bytes.end - 1).div_euclid(BLOCK_BYTES);
        for block in blocks.take(MOST_BLOCKS) {
            let earlier = self.filed.entry((sighting.object.0, block)).or_default();
            for &position in earlier
                .iter()
                .rev()
                .take(MOST_COMPARED)
                .filter(|&&at| self.seen[at].can_race(&side))
            {
                let other = &self.seen[position];
                let is_possible = |&(id, _): &(usize, Loc)| {
                    Some(id) != schedule.team_id() || other.progress.can_coincide(side.progress)
                };
                for (id, loc) in schedule.strands.unordered(position).filter(is_possible) {
                    let chunks = other.progress.chunk.zip(side.progress.chunk);
                    let divided =
                        chunks.filter(|(a, b)| a.of == b.of && Some(id) == schedule.team_id());
                    self.found.entry(divided.map_or(loc, |(chunk, _)| chunk.of)).or_insert_with(
                        || Race {
                            sides: [other.clone(), side.clone()],
                            object: sighting.object.1.name.clone(),
                            given: sighting.given.to_vec(),
                        },
                    );
                }
            }
            earlier.push(self.seen.len());
        }
        self.seen.push(side);
        self.schedule.now = self.seen.len();
    }

    fn restart(&mut self) -> Memory {
        (self.schedule, self.seen, self.filed) = Default::default();
        let module = self.session.module();
        Memory::with_globals(module.main.is_some() && module.constructors.is_empty())
    }

    fn body(&self, id: FuncId) -> Option<Arc<Function>> {
        self.bodies.get(&id).map(|body| body.function.clone())
    }

    fn leading_iterations(&self, frame: &Frame, header: Block) -> usize {
        if self.is_parallel_loop(frame, header) { self.width } else { 2 }
    }

    fn follow(
        &mut self,
        frame: &mut Frame,
        memory: &mut Memory,
        inst: Inst,
        depth: usize,
    ) -> Option<Block> {
        let (module, function) = (self.session.module(), frame.function);
        if let Some(marker) = Marker::of(module, function, inst) {
            return self.schedule.follow(
                self.bodies.get(&frame.id)?,
                frame,
                memory,
                (marker, inst),
                depth,
            );
        }
        let is_foreign = |id: FuncId| module[id].is_import() && self.ordering.contains(&id);
        if is_unmodelled_order(function, inst) || function.callee(inst).is_some_and(is_foreign) {
            self.schedule.strands.taint();
        }
        None
    }

    fn pass_over(&mut self, frame: &Frame, insts: &[Inst], header: Option<Block>, depth: usize) {
        self.schedule.unwind(depth);
        let function = frame.function;
        let callees = || insts.iter().filter_map(|&inst| function.callee(inst));
        let may_order = insts.iter().any(|&inst| is_unmodelled_order(function, inst))
            || callees().any(|id| self.ordering.contains(&id));
        // The iterations that a parallel loop skips may be left to other threads.
        if may_order && !header.is_some_and(|header| self.is_parallel_loop(frame, header)) {
            self.schedule.strands.taint();
        }
        if callees().any(|id| self.sizing.contains(&id)) {
            self.schedule.thread_count = Some(None);
        }
    }
}

impl Races<'_> {
    fn is_parallel_loop(&self, frame: &Frame, header: Block) -> bool {
        self.bodies.get(&frame.id).is_some_and(|Body { nesting, .. }| {
            let mut scopes =
                nesting.around(header).filter(|&id| nesting[id].construct != Construct::Simd);
            scopes.any(|id| nesting.loops_of(id).any(|it| nesting.loops[it].header == header))
        })
    }
}
