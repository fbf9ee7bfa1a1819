//! Which blocks may run while a task does, and which lie between the same barriers.

use super::nesting::{Nesting, ScopeId, base_of};
use forkast_ir::{Block, Construct, Function, Loop, Marker, Terminator};
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;

/// The tasks that may still be running when a function returns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Leak {
    #[default]
    Nothing,
    /// A `taskwait` in the caller waits for them.
    Children,
    Descendants,
}

/// What may run after some tasks have been made, and before they are waited for.
#[derive(Default)]
pub struct Window {
    /// Each with the outermost of the loops around the tasks that has gone round since.
    pub blocks: BTreeSet<(Block, Option<Loop>)>,
    pub leak: Leak,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Step {
    block: Block,
    repeated: Option<Loop>,
    /// Whether control is still in the task that made them.
    is_parent: bool,
}

/// A walk from where tasks are made.
struct Walk<'a> {
    nesting: &'a Nesting,
    function: &'a Function,
    origin: Block,
    /// Absent if the tasks come from a call.
    task: Option<ScopeId>,
    /// The construct that the task or the call is directly in.
    outer: Option<ScopeId>,
}

impl Nesting {
    /// The window of a task construct. It is empty for one that is never deferred.
    pub fn window_of_task(&self, function: &Function, id: ScopeId) -> Window {
        if self.is_undeferred(function, id) {
            return Window::default();
        }
        let scope = &self[id];
        let (origin, task, outer) = (scope.begin, Some(id), scope.parent);
        Walk { nesting: self, function, origin, task, outer }.from(&scope.ends, true)
    }

    /// The window of the tasks that the call in a block leaves running.
    pub fn window_of_call(&self, function: &Function, origin: Block, leak: Leak) -> Window {
        let walk =
            Walk { nesting: self, function, origin, task: None, outer: self.innermost(origin) };
        walk.from(&[origin], leak == Leak::Children)
    }

    fn is_undeferred(&self, function: &Function, task: ScopeId) -> bool {
        function.as_int(self[task].operands[0]) == Some(0)
    }

    /// The construct whose children the tasks made in `from` are. There is none at a function's top.
    fn parent_task(&self, from: Option<ScopeId>) -> Option<ScopeId> {
        use Construct::*;
        self.nearest(from, |it| {
            matches!(it, Task | Spawn | Team | Solo | Frame | TaskLoop | CilkFor)
        })
    }

    fn is_barrier_of(&self, team: Option<ScopeId>, block: Block) -> bool {
        matches!(self.marker(block), Some((Marker::Barrier, _))) && self.team_of(block) == team
    }

    /// For each barrier of the team, and for its start, what may run from there until the next.
    pub fn phases(&self, function: &Function, team: ScopeId) -> Vec<FxHashSet<Block>> {
        let barriers = self.blocks_of(team).filter(|&block| self.is_barrier_of(Some(team), block));
        let starts = barriers.chain([self[team].begin]);
        starts.map(|start| self.until_barrier(function, team, start)).collect()
    }

    /// What a thread may run after `start`, before it meets a barrier or leaves the team.
    pub fn until_barrier(
        &self,
        function: &Function,
        team: ScopeId,
        start: Block,
    ) -> FxHashSet<Block> {
        let (mut pending, mut seen) = (vec![start], FxHashSet::default());
        while let Some(block) = pending.pop() {
            pending.extend(function[block].terminator.successors().filter(|&next| {
                !self.is_barrier_of(Some(team), next)
                    && !self[team].ends.contains(&next)
                    && seen.insert(next)
            }));
        }
        seen
    }
}

impl Walk<'_> {
    fn from(&self, lasts: &[Block], is_parent: bool) -> Window {
        let first = |&block: &Block| Step { block, repeated: None, is_parent };
        let mut pending: Vec<Step> = lasts.iter().map(first).collect();
        let (mut window, mut seen) = (Window::default(), FxHashSet::default());
        while let Some(step) = pending.pop() {
            let terminator = &self.function[step.block].terminator;
            if let Terminator::Return(_) = terminator {
                let leak = if step.is_parent { Leak::Children } else { Leak::Descendants };
                window.leak = window.leak.max(leak);
            }
            for block in terminator.successors() {
                let next = Step { block, repeated: self.repeated(step, block), ..step };
                if seen.insert(next) {
                    pending.extend(self.pass(next, &mut window));
                }
            }
        }
        window
    }

    fn repeated(&self, step: Step, next: Block) -> Option<Loop> {
        let loops = &self.nesting.loops;
        let goes_round = |&id: &Loop| {
            loops.contains(id, step.block)
                && loops.contains(id, self.origin)
                && step.repeated.is_none_or(|earlier| loops.contains(id, loops[earlier].header))
        };
        loops.with_header(next).filter(goes_round).or(step.repeated)
    }

    /// Gives the blocks after which the walk goes on: none if this one waits for the tasks.
    fn pass(&self, step: Step, window: &mut Window) -> Vec<Step> {
        let nesting = self.nesting;
        let parent = nesting.parent_task(self.outer);
        let is_sibling = |from| step.is_parent && nesting.parent_task(from) == parent;
        let team = nesting.nearest(self.outer, Construct::is_team);
        match (nesting.marker(step.block), nesting.innermost(step.block)) {
            _ if nesting.is_barrier_of(team, step.block) => Vec::new(),
            (Some((Marker::Wait, _)), from) if is_sibling(from) => Vec::new(),
            (Some((Marker::End, _)), Some(id))
                if nesting.outwards(self.outer).any(|it| it == id) =>
            {
                let is_parent = step.is_parent && Some(id) != parent;
                Vec::from_iter((!self.waits_at_end(id)).then_some(Step { is_parent, ..step }))
            }
            (Some((Marker::Begin, _)), Some(id))
                if is_sibling(nesting[id].parent) && self.is_depended_on_by(id) =>
            {
                let ends = nesting[id].ends.iter().map(|&block| Step { block, ..step });
                ends.filter(|_| !nesting.is_undeferred(self.function, id)).collect()
            }
            _ => {
                window.blocks.insert((step.block, step.repeated));
                vec![step]
            }
        }
    }

    fn waits_at_end(&self, id: ScopeId) -> bool {
        use Construct::*;
        match self.nesting[id].construct {
            Frame | CilkFor => self.task.is_some_and(|task| self.nesting[task].construct == Spawn),
            construct => matches!(construct, Team | Solo | Group | TaskLoop),
        }
    }

    /// Only places that are the same wherever they are named count.
    fn is_depended_on_by(&self, later: ScopeId) -> bool {
        let place = |address| {
            let (base, offset) = base_of(self.function, address);
            let is_fixed =
                self.function.as_constant(base).is_some() || self.function.params().contains(&base);
            Some((base, offset?)).filter(|_| is_fixed)
        };
        let mut earlier = self.task.iter().flat_map(|&task| &self.nesting[task].dependences);
        earlier.any(|&(first, first_writes)| {
            self.nesting[later].dependences.iter().any(|&(second, second_writes)| {
                (first_writes || second_writes)
                    && place(first).is_some_and(|it| Some(it) == place(second))
            })
        })
    }
}
