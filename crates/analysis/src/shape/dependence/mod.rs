//! The dependence test.
//!
//! A [`Question`] is one point of the program with two stretches of code that run from it: an
//! *earlier* task, and everything *later* that might run beside it. Their pointers are traced from
//! the values at that point through one graph, and the two are independent if no object is written
//! by one and touched by the other. The graphs hold whenever the point is reached, so this settles
//! every pair of tasks.
//!
//! Neither task can be led astray by the other's stores: the first load to see one would be a
//! conflict in the unchanged heap.
//!
//! | Module | Does |
//! |---|---|
//! | `tasks` | finds the point and the two stretches, for calls and for iterations |
//! | `stepping` | finds the subscripts that differ from one iteration to the next |
//! | `flow` | says how pointers move in them, with a copy of a callee for each call |
//! | `spots` | says where a link leads in a graph |
//! | `trace` | puts those two together |

mod flow;
mod spots;
mod stepping;
mod tasks;
mod trace;

pub use tasks::Tasks;

use super::bits::Bits;
use super::graph::{Graph, Pointer, Root};
use super::points_to::{Address, Class, EVERYTHING, FAR, PointsTo, WILD, encloses, overlap};
use super::program::Probe;
use super::schema::{Invariant, Schema};
use crate::summary::Mode;
use flow::{Access, Flow, Index, Purpose, Side};
use forkast_ir::GlobalId;
use rustc_hash::FxHashSet;
use spots::{Heap, Spot, Whereabouts};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use stepping::OwnElement;
use trace::Trace;

pub struct Question<'a> {
    points_to: &'a PointsTo,
    pub probe: Probe,
    flow: Flow,
    own_element: Option<OwnElement>,
}

/// Bytes of the objects at a spot.
#[derive(PartialEq, Eq, Hash)]
struct Touch {
    at: Whereabouts,
    bytes: Range<i64>,
    side: Side,
    purpose: Purpose,
}

type Touches = BTreeMap<Class, FxHashSet<Touch>>;

impl Question<'_> {
    /// Disregards the accesses to some globals, but not to one that may hand a pointer on.
    pub fn exempt(&mut self, globals: &[GlobalId]) {
        let holds_no_pointer = |class: Class| {
            let mut stored =
                self.flow.stores.iter().flat_map(|it| self.points_to.targets(it.address));
            class != WILD && stored.all(|target| target.class != class)
        };
        let globals = self.points_to.globals().filter(|(global, _)| globals.contains(global));
        let exempt =
            BTreeSet::from_iter(globals.map(|(_, class)| class).filter(|&it| holds_no_pointer(it)));
        self.flow.accesses.retain(|access| {
            let targets = self.points_to.targets(access.address);
            !targets.iter().all(|target| exempt.contains(&target.class))
        });
    }

    /// The classes in which the tasks may conflict, if nothing is known of shapes.
    pub fn contested_classes(&self) -> Vec<Class> {
        let touches = self.touches(&Heap::unknown(self.points_to.classes()), |_| Pointer::Unknown);
        touches.iter().filter(|(_, touches)| has_conflict(touches)).map(|(&it, _)| it).collect()
    }

    pub fn touched_classes(&self) -> Vec<Class> {
        let touches = self.touches(&Heap::unknown(self.points_to.classes()), |_| Pointer::Unknown);
        touches.into_keys().collect()
    }

    /// The selectors that the tasks follow.
    pub fn followed(&self, schema: &Schema) -> Bits {
        let targets = self.flow.accesses.iter().flat_map(|access| {
            self.points_to
                .targets(access.address)
                .iter()
                .map(|it| (it.plus(access.offset), access.purpose))
        });
        let along =
            targets.filter(|(_, purpose)| purpose.mode() == Mode::Read).filter_map(|(it, _)| {
                Some(schema.selectors_along(schema.kind_of(it.class)?, it.offset))
            });
        along.chain([schema.arrays()]).collect()
    }

    pub fn is_independent_in(&self, invariant: &Invariant, graph: &Graph) -> bool {
        let cases = match &self.own_element {
            Some(own_element) => own_element.cases(invariant, graph),
            None => vec![(graph.clone(), [Pointer::Unknown; 2])],
        };
        cases.iter().all(|(graph, own_element)| {
            let heap = Heap::of(self.points_to.classes(), invariant, graph, *own_element);
            let pointer = |source: usize| graph.pointer(Root::Passed(source as u8));
            !self.touches(&heap, pointer).values().any(has_conflict)
        })
    }

    fn touches(&self, heap: &Heap, pointer: impl Fn(usize) -> Pointer) -> Touches {
        let trace = Trace::run(self.points_to, &self.flow, heap, pointer);
        let mut touches = Touches::new();
        for access in &self.flow.accesses {
            let may_be_wild =
                self.points_to.targets(access.address).iter().any(|it| it.class == WILD);
            let wild = may_be_wild.then_some((Spot::anywhere(WILD), 0));
            for (spot, base) in trace.addresses(access.state, access.address).chain(wild) {
                let bytes = match access.purpose {
                    Purpose::Free => EVERYTHING,
                    _ => Address { class: spot.class, offset: base }
                        .plus(access.offset)
                        .span(access.bytes),
                };
                self.touch(heap, spot, bytes, access, &mut touches);
            }
        }
        touches
    }

    /// An access that reaches into an array is one of its elements.
    fn touch(
        &self,
        heap: &Heap,
        spot: Spot,
        bytes: Range<i64>,
        access: &Access,
        all: &mut Touches,
    ) {
        let layout = &self.points_to.classes()[spot.class];
        let (spot, bytes) = match layout.confines(&bytes) {
            true if !layout.is_blurred => (spot, bytes),
            true => (spot, EVERYTHING),
            false => (heap.with_neighbours(spot), EVERYTHING),
        };
        let Access { side, purpose, .. } = *access;
        let touch = Touch { at: spot.at, bytes: bytes.clone(), side, purpose };
        if spot.at == Whereabouts::New(Side::Later)
            || !all.entry(spot.class).or_default().insert(touch)
        {
            return;
        }
        for array in
            layout.arrays.iter().filter(|it| !layout.is_blurred && overlap(&it.bytes, &bytes))
        {
            let start = array.within(bytes.start);
            let part = start..start + (bytes.end - bytes.start).min(FAR);
            let is_inside = encloses(&array.bytes, &bytes) && part.end <= array.stride;
            let part = if is_inside { part } else { 0..array.stride };
            for element in heap.elements(spot, array, Index::Any) {
                self.touch(heap, element, part.clone(), access, all);
            }
        }
    }
}

fn has_conflict(touches: &FxHashSet<Touch>) -> bool {
    let mut writes = touches.iter().filter(|touch| touch.purpose.mode() == Mode::Write);
    writes.any(|write| {
        touches.iter().any(|other| {
            // The walk runs ahead of the tasks, so it must not see what its own task writes either.
            let is_unordered = write.side != other.side
                || (write.side == Side::Earlier
                    && (write.purpose, other.purpose) == (Purpose::Write, Purpose::Walk));
            is_unordered && write.at.may_meet(other.at) && overlap(&write.bytes, &other.bytes)
        })
    })
}
