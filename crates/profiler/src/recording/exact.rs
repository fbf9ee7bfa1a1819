//! The abstract run: the transfer functions of reaching definitions, executed along the real path.
//!
//! Each activation keeps, for each variable, the set of definitions that reach the present point.
//! A use that more than one definition can reach counts the members of that set.

use super::patch::{Cell, Counter, Local, Memory, Patcher, Point};
use crate::dataflow::possible_definitions;
use crate::emit::Emit;
use crate::profile::{Access, FunctionProfile};
use crate::shape::Shape;
use forkast_ir::BinaryOp;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const BITS: u32 = u64::BITS;

/// For each access, the definitions that can reach it and, if they are several, their counters.
pub struct ExactProbes {
    accesses: Vec<(Vec<u32>, Option<Counter>)>,
}

impl ExactProbes {
    pub fn new(patcher: &mut Patcher, shape: &Shape) -> ExactProbes {
        let graph = shape.graph_with_landings();
        let possible = possible_definitions(&graph);
        let accesses = || graph.stretches().flat_map(|stretch| &stretch.accesses);

        let mut sets: Vec<Vec<Local>> = vec![Vec::new(); graph.variables.len()];
        for (access, _) in accesses().zip(&possible).filter(|(_, possible)| possible.len() > 1) {
            let variable = access.variable() as usize;
            let words = graph.variables[variable].definitions.len().div_ceil(BITS as usize);
            sets[variable].resize_with(words, || patcher.local());
        }
        sets.iter().for_each(|set| define(patcher, Point::Start(shape.block(0)), set, 0, true));

        let probe = |((access, possible), &inst): ((&Access, Vec<u32>), _)| {
            let (variable, point) = (access.variable() as usize, Point::Before(inst));
            if let Access::Write(_, definition) = *access {
                let kind = graph.variables[variable].definitions[definition as usize].kind;
                define(patcher, point, &sets[variable], definition, !kind.is_possible_only());
            }
            let counters =
                (possible.len() > 1).then(|| count(patcher, point, &sets[variable], &possible));
            (possible, counters)
        };
        ExactProbes {
            accesses: accesses().zip(possible).zip(&shape.access_insts).map(probe).collect(),
        }
    }

    pub fn read(&self, memory: &Memory, graph: &mut FunctionProfile) {
        let accesses = graph.stretches_mut().flat_map(|stretch| {
            let count = stretch.count;
            stretch.accesses.iter_mut().map(move |access| (access, count))
        });
        for ((access, count), (possible, counters)) in accesses.zip(&self.accesses) {
            if let Access::Read { reached_by, .. } = access {
                let times =
                    |it: u32| counters.map_or(count, |first| memory.count(first.plus(it as usize)));
                let all = possible.iter().map(|&definition| (definition, times(definition)));
                *reached_by = all.filter(|&(_, times)| times > 0).collect();
            }
        }
    }
}

fn define(patcher: &mut Patcher, point: Point, set: &[Local], definition: u32, kills: bool) {
    patcher.at(point, |probe| {
        for (index, &word) in (0..).zip(set) {
            let bit = if index == definition / BITS { 1 << (definition % BITS) } else { 0 };
            if kills {
                probe.set_number(word, bit);
            } else if bit != 0 {
                let bit = probe.number(bit);
                let union = probe.combine(BinaryOp::Or, bit, word);
                probe.set(word, union);
            }
        }
    });
}

/// Gives the first of one counter for each definition of the variable.
fn count(patcher: &mut Patcher, point: Point, set: &[Local], possible: &[u32]) -> Counter {
    let first = patcher.counters(set.len() * BITS as usize);
    patcher.at(point, |probe| {
        for group in possible.chunk_by(|left, right| left / BITS == right / BITS) {
            let word = (group[0] / BITS) as usize;
            let counters = first.plus(word * BITS as usize).address(probe);
            let members = probe.get(set[word]);
            probe.builder.call_helper(count_members as *const (), &[counters, members], 0);
        }
    });
    first
}

extern "C" fn count_members(counters: &[AtomicU64; BITS as usize], mut members: u64) {
    while members != 0 {
        let counter = &counters[members.trailing_zeros() as usize];
        counter.store(counter.load(Relaxed).wrapping_add(1), Relaxed);
        members &= members - 1;
    }
}
