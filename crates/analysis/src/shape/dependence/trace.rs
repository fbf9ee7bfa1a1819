//! Runs the flow of a question over one graph: the spots that each state may point to.

use super::flow::{Flow, Hop, Seed, State, Transfer};
use super::spots::{Heap, Spot, Whereabouts, Word};
use crate::shape::graph::Pointer;
use crate::shape::points_to::{PointsTo, Variable, WILD};

pub struct Trace<'a> {
    points_to: &'a PointsTo,
    flow: &'a Flow,
    heap: &'a Heap<'a>,
    spots: Vec<Vec<Spot>>,
}

impl<'a> Trace<'a> {
    pub fn run(
        points_to: &'a PointsTo,
        flow: &'a Flow,
        heap: &'a Heap<'a>,
        source: impl Fn(usize) -> Pointer,
    ) -> Trace<'a> {
        let mut trace = Trace { points_to, flow, heap, spots: vec![Vec::new(); flow.hops.len()] };
        let mut pending = Vec::new();
        for &(state, variable, seed) in &flow.seeds {
            let spots = trace.seeded(variable, seed, &source);
            pending.extend(spots.into_iter().map(|spot| (state, spot)));
        }
        while trace.spread(pending) {
            pending = trace.reloaded();
        }
        trace
    }

    /// The spots of a state, each with every offset that the variable may have in its class.
    pub fn addresses(&self, state: State, variable: Variable) -> impl Iterator<Item = (Spot, i64)> {
        let with_offsets = move |&spot| self.offsets(variable, spot).map(move |it| (spot, it));
        self.spots[state].iter().flat_map(with_offsets)
    }

    fn offsets(&self, variable: Variable, spot: Spot) -> impl Iterator<Item = i64> {
        let targets = self.points_to.targets(variable).iter();
        targets.filter(move |target| target.class == spot.class).map(|target| target.offset)
    }

    fn seeded(
        &self,
        variable: Variable,
        seed: Seed,
        source: impl Fn(usize) -> Pointer,
    ) -> Vec<Spot> {
        let at = match seed {
            Seed::New(side) => Whereabouts::New(side),
            Seed::Source(index) => match source(index) {
                Pointer::Into(node, _) => return Vec::from_iter(self.heap.node(node)),
                Pointer::Null | Pointer::NearNull => return Vec::new(),
                Pointer::Unknown => Whereabouts::Anywhere,
            },
        };
        let targets = self.points_to.targets(variable).iter();
        targets.map(|target| Spot { class: target.class, at }).collect()
    }

    /// Says whether anything was new.
    fn spread(&mut self, mut pending: Vec<(State, Spot)>) -> bool {
        let mut has_grown = false;
        while let Some((state, spot)) = pending.pop() {
            if spot.class != WILD && !self.spots[state].contains(&spot) {
                has_grown = true;
                self.spots[state].push(spot);
                for &(next, hop) in &self.flow.hops[state] {
                    pending.extend(self.hop(spot, hop).into_iter().map(|spot| (next, spot)));
                }
            }
        }
        has_grown
    }

    fn hop(&self, spot: Spot, hop: Hop) -> Vec<Spot> {
        match hop {
            Hop::Copy => vec![spot],
            Hop::Load { address, offset } => (self.offsets(address, spot))
                .flat_map(|base| self.heap.words(spot, base + offset))
                .flat_map(|word| self.heap.contents(word))
                .collect(),
            Hop::Subscript { base, index } => (self.offsets(base, spot))
                .flat_map(|base| self.heap.subscripted(spot, base, index))
                .collect(),
        }
    }

    /// What loads may get back from the stores of their own side.
    fn reloaded(&self) -> Vec<(State, Spot)> {
        let stores = Vec::from_iter(self.flow.stores.iter().map(|it| (it, self.words(it))));
        let mut reloaded = Vec::new();
        for load in &self.flow.loads {
            let read = self.words(load);
            for (store, written) in stores.iter().filter(|(store, _)| store.side == load.side) {
                if read.iter().any(|read| written.iter().any(|written| read.may_be(written))) {
                    reloaded.extend(self.spots[store.value].iter().map(|&it| (load.value, it)));
                }
            }
        }
        reloaded
    }

    fn words(&self, transfer: &Transfer) -> Vec<Word> {
        let addresses = self.addresses(transfer.state, transfer.address);
        addresses.flat_map(|(spot, base)| self.heap.words(spot, base + transfer.offset)).collect()
    }
}
