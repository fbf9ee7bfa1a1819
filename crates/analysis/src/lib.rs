//! Internal to forkast: what code may touch, and what is independent.
//!
//! A function is translated into arithmetic (`model`). Untrusted proposers suggest loop
//! invariants, preconditions, result bounds and regions (`propose`), and one checker accepts them
//! by induction (`check`). The outcome is a [`Summary`]. From the summaries of its callees, a
//! function gets a fork [`Plan`]. Nothing here changes IR or does I/O.

mod analysis;
mod arithmetic;
pub mod bounds;
mod call_graph;
mod check;
mod contracts;
mod describe;
mod finding;
mod infer;
pub mod libc;
mod model;
pub mod paths;
mod plan;
mod privacy;
mod propose;
pub mod races;
mod shape;
mod speculation;
mod summary;
mod traits;

pub use analysis::{Analysis, Program, Session};
pub use arithmetic::{Atom, Budget, Context, Derived, Fact, Poly};
pub use call_graph::CallGraph;
pub use contracts::contract_findings;
pub use describe::Names;
pub use finding::{Finding, Rule, Status};
pub use model::tally_updates;
pub use plan::{Action, Footprint, Guard, Place, Plan, Reason, Site, SiteCall, Verdict, Zone};
pub use privacy::Usage;
pub use shape::{LinkRole, Shape, ShapeLink, ShapeNode, ShapeSite};
pub use speculation::{Bet, PrivateRoot, SharedState, Unknowns};
pub use summary::{
    Callback, Effects, Extent, Grid, Interface, Mode, Obstacle, ObstacleKind, Region, Returns,
    Span, Summary, Tally,
};
pub use traits::ProgramTraits;
