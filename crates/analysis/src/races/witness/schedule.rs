//! The one schedule that an example is given: which thread does what, and what it holds meanwhile.

use super::strands::Strands;
use crate::bounds::witness::{Frame, Known, Memory};
use crate::races::body::Body;
use crate::races::nesting::{Scope, ScopeId};
use forkast_ir::{Block, Construct, Inst, Loc, Marker};

/// Beyond the first few, the shares of a team all go to its second thread.
const MOST_SHARES: usize = 4;

/// What a thread has done about locks.
#[derive(Clone, Default)]
pub struct Locking {
    pub held: Vec<Known>,
    /// Since its task, iteration or thread began. They include those that it holds.
    pub taken: Vec<Known>,
}

/// The part of a divided loop that a thread is in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Chunk {
    pub of: Loc,
    pub index: u64,
    pub is_static: bool,
}

/// Where in its team's work a thread is.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub barriers: usize,
    pub chunk: Option<Chunk>,
}

/// The outermost team. Those within it get one thread each, as they do by default.
struct Team {
    /// Its position among the open constructs.
    position: usize,
    /// Absent if it is not known.
    size: Option<u64>,
    is_size_given: bool,
    thread: u64,
    /// The one share that the first thread takes, and how many this thread has come to.
    favourite: usize,
    shares: usize,
    is_repeated: bool,
    at_start: Memory,
}

#[derive(Default)]
pub struct Schedule {
    pub strands: Strands,
    pub locking: Locking,
    pub progress: Progress,
    team: Option<Team>,
    /// What `omp_set_num_threads` was given, if it has been called.
    pub thread_count: Option<Option<u64>>,
    /// The first value of the counter in the current divided loop, and its step.
    stepping: Option<(i128, Option<i128>)>,
    /// How many accesses have been seen.
    pub now: usize,
}

impl Progress {
    /// Whether two threads of a team can be at these two points at once.
    pub fn can_coincide(self, other: Progress) -> bool {
        let are_divisible = self.chunk.zip(other.chunk).is_none_or(|(a, b)| match a.of == b.of {
            true => a.index != b.index,
            // Two static schedules may well give a thread the same iterations.
            false => !(a.is_static && b.is_static),
        });
        self.barriers == other.barriers && are_divisible
    }
}

impl Schedule {
    /// The number among the constructs of the team whose threads are being compared.
    pub fn team_id(&self) -> Option<usize> {
        self.team.as_ref().map(|team| self.strands.open[team.position].id)
    }

    /// Which of the compared threads this is.
    pub fn thread(&self) -> Option<u64> {
        self.team
            .as_ref()
            .filter(|team| self.strands.open[team.position].is_parallel)
            .map(|team| team.thread)
    }

    /// What a thread reads to set up a divided loop comes before what any writes back from it.
    pub fn is_watched(&self) -> bool {
        let is_divided = self.strands.open.last().is_some_and(|it| it.construct == Construct::For);
        self.strands.is_watched() && !(is_divided && self.progress.chunk.is_none())
    }

    pub fn unwind(&mut self, depth: usize) {
        self.strands.unwind(depth);
        self.team.take_if(|team| team.position >= self.strands.open.len());
    }

    /// The team, unless the path is in another within it.
    fn own_team(&mut self) -> Option<&mut Team> {
        let innermost = self.strands.open.iter().rposition(|open| open.construct.is_team());
        self.team.as_mut().filter(|team| Some(team.position) == innermost)
    }

    /// Gives a block to go back to.
    pub fn follow(
        &mut self,
        body: &Body,
        frame: &mut Frame,
        memory: &mut Memory,
        (marker, inst): (Marker, Inst),
        depth: usize,
    ) -> Option<Block> {
        let data = &body.function[inst];
        let operand = |at: usize| data.args.get(at + 1).and_then(|&value| frame.get(value));
        let scope = || body.scope_of_marker(inst);
        match marker {
            Marker::Begin => self.begin(body, scope()?, frame, memory, depth),
            Marker::End => return self.end(&body.nesting[scope()?], memory),
            Marker::Iteration => self.iteration(body, scope()?, frame, inst),
            Marker::Barrier => self.barrier(memory),
            Marker::Wait => self.strands.wait_for_children(),
            Marker::Depend => self.strands.depend(operand(0), operand(1) != Some(Known::Bits(0))),
            Marker::Lock | Marker::Unlock | Marker::Flush => self.lock(marker, operand(0), memory),
            Marker::Chosen => frame.values[data.results[0]] = self.choose(),
            Marker::Member => {
                let known = self.own_team().map(|team| (team.thread, team.size));
                frame.values[data.args[1]] = known.map(|(thread, _)| Known::Bits(thread));
                frame.values[data.args[2]] = known.and_then(|(_, size)| size.map(Known::Bits));
            }
            Marker::SetThreadCount => self.thread_count = Some(frame.bits(*data.args.get(1)?)),
            Marker::Unchecked => self.strands.taint(),
            _ => {}
        }
        None
    }

    fn begin(
        &mut self,
        body: &Body,
        id: ScopeId,
        frame: &mut Frame,
        memory: &Memory,
        depth: usize,
    ) {
        let scope = &body.nesting[id];
        renew_slots(body, id, frame);
        if self.own_team().is_some_and(|team| std::mem::take(&mut team.is_repeated)) {
            return;
        }
        let [is_enabled, amount, _] = scope.operands.map(|operand| frame.bits(operand));
        let is_enabled = is_enabled.is_some_and(|bits| bits != 0) && self.locking.held.is_empty();
        let has_threads =
            self.own_team().is_some_and(|team| team.size.is_some_and(|size| size > 1));
        let is_parallel = match scope.construct {
            Construct::Team | Construct::Solo if self.team.is_none() => {
                let given = if amount == Some(0) { self.thread_count } else { Some(amount) };
                let size = given.unwrap_or(Some(2)).filter(|&size| is_enabled && size as i32 > 0);
                self.team = Some(Team {
                    position: self.strands.open.len(),
                    size,
                    is_size_given: given.is_some(),
                    thread: 0,
                    favourite: 0,
                    shares: 0,
                    is_repeated: false,
                    at_start: memory.clone(),
                });
                (self.progress, self.locking.taken) = Default::default();
                scope.construct == Construct::Team && size.is_some_and(|size| size > 1)
            }
            Construct::Task => is_enabled && has_threads,
            Construct::TaskLoop => is_enabled && has_threads && matches!(amount, Some(0 | 1)),
            Construct::Spawn | Construct::CilkFor => is_enabled,
            _ => false,
        };
        self.stepping.take_if(|_| scope.construct == Construct::For);
        self.strands.begin(scope.construct, scope.loc, depth, self.now, is_parallel);
        let is_final = scope.construct == Construct::Task && amount != Some(0);
        if is_final
            || scope.construct == Construct::Ordered
            || (scope.construct.is_team() && !is_enabled)
        {
            self.strands.taint();
        }
    }

    /// A team is gone through by its first thread and then by its second, for each of its first
    /// few shares as the one that the first thread takes.
    fn end(&mut self, scope: &Scope, memory: &mut Memory) -> Option<Block> {
        let (now, last) = (self.now, self.strands.open.len().checked_sub(1)?);
        let (id, is_parallel) = (self.strands.open[last].id, self.strands.open[last].is_parallel);
        if scope.construct == Construct::For && self.own_team().is_some() {
            self.progress.chunk = None;
        }
        if let Some(team) = self.team.as_mut().filter(|team| team.position == last && is_parallel) {
            team.favourite += team.thread as usize;
            if team.favourite <= team.shares.min(MOST_SHARES) {
                (team.thread, team.shares, team.is_repeated) = (1 - team.thread, 0, true);
                *memory = team.at_start.clone();
                (self.progress, self.locking) = Default::default();
                self.strands.next_strand(last, now);
                if team.thread == 0 {
                    self.strands.wait_since(id);
                }
                return Some(scope.begin);
            }
        }
        self.team.take_if(|team| team.position == last);
        if scope.construct == Construct::Team {
            memory.forget_all();
        }
        self.strands.end(now);
        None
    }

    fn iteration(&mut self, body: &Body, id: ScopeId, frame: &mut Frame, marker: Inst) {
        let data = &body.function[marker];
        let mut scopes = body.nesting.outwards(Some(id)).map(|id| (id, &body.nesting[id]));
        let Some((id, scope)) =
            scopes.find(|(_, it)| it.loc == data.loc && it.construct != Construct::Simd)
        else {
            return;
        };
        let Some(position) =
            self.strands.open.iter().rposition(|open| open.construct == scope.construct)
        else {
            return;
        };
        let counters = scope
            .iterations
            .iter()
            .filter_map(|&block| body.function[body.nesting.marker(block)?.1].args.get(1));
        self.strands.open[position].counters =
            frame.variables_behind(&Vec::from_iter(counters.copied()));
        if scope.construct != Construct::For {
            renew_slots(body, id, frame);
            self.strands.next_strand(position, self.now);
        } else if let Some(is_size_given) = self.own_team().map(|team| team.is_size_given) {
            let is_static = frame.bits(scope.operands[2]) != Some(0);
            let index = self
                .chunk_index(body, scope, frame, marker)
                .filter(|_| !(is_static && is_size_given));
            self.progress.chunk =
                Some(Chunk { of: scope.loc, index: index.unwrap_or(0), is_static });
        }
        self.locking.taken.clone_from(&self.locking.held);
    }

    /// Iterations with different indices can go to different threads.
    fn chunk_index(
        &mut self,
        body: &Body,
        scope: &Scope,
        frame: &Frame,
        marker: Inst,
    ) -> Option<u64> {
        let counter = |marker: Inst| frame.number(*body.function[marker].args.get(1)?);
        let size = frame.bits(scope.operands[1])?.max(1);
        if scope.iterations.len() > 1 {
            // The iterations of collapsed loops are not counted, so only their counters tell them apart.
            let mut counters =
                scope.iterations.iter().map(|&block| counter(body.nesting.marker(block)?.1));
            let folded = counters
                .try_fold(0, |index: u64, it| Some(index.rotate_left(21) ^ it.unwrap_or(0) as u64));
            return folded.filter(|_| size == 1);
        }
        let value = counter(marker)?;
        let (first, step) = self.stepping.get_or_insert((value, None));
        *step = step.or(Some(value - *first).filter(|&distance| distance != 0));
        Some(((value - *first) / step.unwrap_or(1)) as u64 / size)
    }

    fn barrier(&mut self, memory: &mut Memory) {
        memory.forget_all();
        if !self.locking.held.is_empty() {
            self.strands.taint();
        }
        self.progress.barriers += usize::from(self.own_team().is_some());
        let team = self.strands.open.iter().rfind(|open| open.construct.is_team());
        self.strands.wait_since(team.map_or(0, |team| team.id + 1));
    }

    /// What is read under a lock depends on who had it before.
    fn lock(&mut self, marker: Marker, lock: Option<Known>, memory: &mut Memory) {
        memory.forget_all();
        let Locking { held, taken } = &mut self.locking;
        match (marker, lock) {
            (Marker::Flush, _) => {}
            (Marker::Lock, Some(lock)) => {
                held.push(lock);
                taken.extend((!taken.contains(&lock)).then_some(lock));
            }
            (_, Some(lock)) if let Some(at) = held.iter().position(|&it| it == lock) => {
                _ = held.remove(at)
            }
            _ => self.strands.taint(),
        }
    }

    fn choose(&mut self) -> Option<Known> {
        let team = self.own_team()?;
        team.shares += 1;
        let is_taken = team.size? == 1 || (team.shares == team.favourite) == (team.thread == 0);
        Some(Known::Bits(is_taken.into()))
    }
}

/// Each run of a construct has its own of the variables that only it names.
fn renew_slots(body: &Body, id: ScopeId, frame: &mut Frame) {
    body.slots_confined_to(id).for_each(|slot| frame.values[slot] = None);
}
