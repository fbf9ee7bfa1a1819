//! Which of the accesses on a path so far may still be going on.
//!
//! The path is the sequential order, and goes through a team's code once for each of two threads.
//! So what one task, iteration or thread has done is a run of consecutive accesses.

use crate::bounds::witness::Known;
use forkast_ir::{Construct, Loc};
use std::ops::Range;

/// A construct that the path is in.
pub struct Open {
    pub construct: Construct,
    pub loc: Loc,
    /// Tells it from all others on the path.
    pub id: usize,
    /// How many calls down it was begun.
    pub depth: usize,
    /// The first access since it began, and the first of its current iteration or thread.
    pub first: usize,
    pub latest: Option<usize>,
    /// Whether it is sure to make things run side by side.
    pub is_parallel: bool,
    /// Something that the path cannot judge may order what comes next, so nothing more counts.
    pub is_tainted: bool,
    /// For a loop, its counters in the current iteration.
    pub counters: Vec<(String, i128)>,
    /// The address in each `depend` clause so far, and whether it is written.
    pub dependences: Vec<(Option<Known>, bool)>,
    /// The tasks that those make it wait for.
    pub after: Vec<usize>,
}

/// Accesses that nothing has waited for.
struct Strand {
    accesses: Range<usize>,
    /// The construct that they come from.
    id: usize,
    loc: Loc,
    /// For a task, the task that made it.
    parent: Option<usize>,
    dependences: Vec<(Option<Known>, bool)>,
    after: Vec<usize>,
}

#[derive(Default)]
pub struct Strands {
    /// Outermost first.
    pub open: Vec<Open>,
    running: Vec<Strand>,
    begun: usize,
}

/// Whether tasks that are made directly within it are its children.
fn is_parent(open: &Open) -> bool {
    use Construct::*;
    matches!(open.construct, Task | Spawn | Team | Solo | Frame | TaskLoop | CilkFor)
}

impl Strands {
    pub fn begin(
        &mut self,
        construct: Construct,
        loc: Loc,
        depth: usize,
        now: usize,
        is_parallel: bool,
    ) {
        self.begun += 1;
        self.open.push(Open {
            construct,
            loc,
            id: self.begun,
            depth,
            first: now,
            latest: (!construct.is_loop()).then_some(now),
            is_parallel,
            is_tainted: false,
            counters: Vec::new(),
            dependences: Vec::new(),
            after: Vec::new(),
        });
    }

    pub fn end(&mut self, now: usize) {
        let Some(open) = self.open.pop() else { return };
        match open.construct {
            Construct::Task | Construct::Spawn if open.is_parallel => {
                let Open { id, loc, dependences, after, .. } = open;
                let parent = self.parent().map(|parent| parent.id);
                self.running.push(Strand {
                    accesses: open.first..now,
                    id,
                    loc,
                    parent,
                    dependences,
                    after,
                });
            }
            Construct::Task => self.running.retain(|strand| !open.after.contains(&strand.id)),
            _ if is_parent(&open) || open.construct == Construct::Group => self.wait_since(open.id),
            _ => {}
        }
    }

    /// Ends an iteration or a thread of the construct at this position, and starts the next.
    pub fn next_strand(&mut self, position: usize, now: usize) {
        let open = &mut self.open[position];
        let accesses = open.latest.replace(now).unwrap_or(now)..now;
        let (id, loc, (parent, dependences, after)) = (open.id, open.loc, Default::default());
        open.is_tainted = false;
        let strand =
            open.is_parallel.then_some(Strand { accesses, id, loc, parent, dependences, after });
        self.wait_since(id + 1);
        self.running.extend(strand);
    }

    /// Waits for all that comes from the construct with this number, or from a later one.
    pub fn wait_since(&mut self, id: usize) {
        self.running.retain(|strand| strand.id < id);
    }

    pub fn wait_for_children(&mut self) {
        let parent = self.parent().map(|parent| parent.id);
        self.running.retain(|strand| strand.parent != parent || strand.parent.is_none());
    }

    /// An address that is not known may be any.
    pub fn depend(&mut self, address: Option<Known>, is_written: bool) {
        let Some((task, outer)) = self.open.split_last_mut() else { return };
        let parent = outer.iter().rfind(|open| is_parent(open)).map(|parent| parent.id);
        let conflicts = |&(other, other_is_written): &(Option<Known>, bool)| {
            (is_written || other_is_written) && address.zip(other).is_none_or(|(a, b)| a == b)
        };
        for strand in &self.running {
            if strand.parent == parent && strand.dependences.iter().any(conflicts) {
                task.after.extend(strand.after.iter().chain([&strand.id]));
            }
        }
        task.after.sort();
        task.after.dedup();
        task.dependences.push((address, is_written));
    }

    fn parent(&mut self) -> Option<&mut Open> {
        self.open.iter_mut().rfind(|open| is_parent(open))
    }

    pub fn taint(&mut self) {
        self.parent().into_iter().for_each(|parent| parent.is_tainted = true);
    }

    /// Leaves the constructs of calls that the path has given up on.
    pub fn unwind(&mut self, depth: usize) {
        if let Some(position) = self.open.iter().position(|open| open.depth > depth) {
            self.wait_since(self.open[position].id);
            self.open.truncate(position);
        }
    }

    pub fn is_watched(&self) -> bool {
        let is_concurrent = !self.running.is_empty() || self.open.iter().any(|it| it.is_parallel);
        is_concurrent && self.open.iter().all(|open| !open.is_tainted)
    }

    /// The constructs that leave an earlier access unordered with what happens now.
    pub fn unordered(&self, access: usize) -> impl Iterator<Item = (usize, Loc)> + '_ {
        let is_awaited =
            |strand: &Strand| self.open.iter().any(|open| open.after.contains(&strand.id));
        let strands =
            self.running.iter().filter(move |it| it.accesses.contains(&access) && !is_awaited(it));
        strands.map(|strand| (strand.id, strand.loc))
    }
}
