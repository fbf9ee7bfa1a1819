//! Fork sites: deciding whether a call is worth splitting, and running the calls that it defers.
//!
//! The entry of a forking function calls `enter`, then its parallel or its serial clone, then
//! `leave`. The parallel clone describes each deferred call to `defer`, each thing that it does
//! ahead of them to `precede`, and calls `join` when it needs them done. The guard is the
//! comparison of their [`Footprint`]s, evaluated on the actual arguments.

mod admission;
mod area;
mod batch;
pub mod extents;
mod footprint;
pub mod linked;
mod pair;
mod policy;
pub mod speculation;
mod verify;

pub use admission::{Admission, Private, Table};
pub use area::{Area, Mode, Zone};
pub use footprint::{Footprint, Formula, Memory, Region, Unknown};
pub use pair::PairGuard;
pub use policy::Policy;
pub use verify::{Stray, Verifier};

use batch::Batch;
use policy::Estimates;
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::time::Instant;

pub(crate) fn symbol(name: &str) -> Option<*const ()> {
    Some(match name {
        "__forkast_enter" => batch::enter as *const (),
        "__forkast_admits" => admits as *const (),
        "__forkast_gather" => linked::gather as *const (),
        "__forkast_homes" => batch::homes as *const (),
        "__forkast_defer" => batch::defer as *const (),
        "__forkast_precede" => batch::precede as *const (),
        "__forkast_join" => batch::join as *const (),
        "__forkast_leave" => batch::leave as *const (),
        "__forkast_task_stdout" => task_stdout as *const (),
        "__forkast_verify_enter" => verify::enter as *const (),
        "__forkast_verify_leave" => verify::leave as *const (),
        "__forkast_verify_access" => verify::access as *const (),
        "__forkast_verify_fresh" => verify::fresh as *const (),
        _ => return extents::symbol(name).or_else(|| speculation::symbol(name)),
    })
}

/// `task_stream(stdout)`, for a program that never names `stdout`.
extern "C" fn task_stdout() -> *mut libc::FILE {
    unsafe extern "C" {
        static stdout: *mut libc::FILE;
    }
    // SAFETY: tasks can neither assign `stdout` nor close it.
    unsafe { crate::task_stream(stdout) }
}

/// Whether a loop may run as a range with these operands.
///
/// # Safety
/// There are `count` operands, and no other thread writes what they point to.
unsafe extern "C" fn admits(site: &Site, operands: *mut u64, count: usize) -> u32 {
    if site.is_resting() {
        return 0;
    }
    let holds = site.code.admission.as_ref().is_none_or(|admission| {
        // SAFETY: as the caller promises.
        unsafe { admission.holds(site, std::slice::from_raw_parts_mut(operands, count)) }.is_some()
    });
    if !holds {
        site.record(policy::Outcome { was_hindered: true, ..Default::default() });
    }
    holds.into()
}

/// One instruction or edge of a parallel clone that involves the batch.
#[derive(Default)]
pub struct Step {
    /// Absent for arithmetic.
    pub footprint: Option<Footprint>,
    /// It is a call, to be run as a task.
    pub is_task: bool,
    /// How many words generated code passes.
    pub operands: usize,
    /// How many more it needs for results.
    pub results: usize,
    /// Operands that point to an argument passed by value, with its size.
    pub copies: Vec<(usize, usize)>,
    pub wager: speculation::Wager,
}

/// Makes the call of a step: `(step, words)`.
pub type RunStep = unsafe extern "C" fn(u64, *mut u64);
/// Finishes a step in program order: `(step, words, homes)`.
pub type FoldStep = unsafe extern "C" fn(u64, *mut u64, *mut u64);

/// What generated code needs in order to fork in one function.
pub struct SiteCode {
    pub steps: Vec<Step>,
    pub run: RunStep,
    pub fold: FoldStep,
    /// How many words the values computed at joins take.
    pub homes: usize,
    /// Without a measure of the problem's size, depth stands in for it.
    pub has_measure: bool,
    /// A problem with a smaller measure is never split.
    pub least_measure: i64,
    /// For a loop, what has to hold before any of its iterations leave it.
    pub admission: Option<Admission>,
}

#[repr(C)]
pub struct Site {
    /// Generated code reads it at the site's address. A call whose measure is below it goes straight to the serial clone.
    cutoff: Padded<AtomicI64>,
    code: SiteCode,
    policy: Policy,
    estimates: Estimates,
    /// Its calls are walked before they fork.
    inspects_calls: bool,
    ledger: linked::Ledger,
    counts: Padded<Counts>,
}

type Padded<T> = crossbeam_utils::CachePadded<T>;

#[derive(Default)]
struct Counts {
    forks: AtomicU64,
    guard_failures: AtomicU64,
    switch_offs: AtomicU64,
    speculations: AtomicU64,
    rollbacks: AtomicU64,
    /// How many activations in a row gained nothing.
    fruitless: AtomicU64,
}

impl Site {
    pub fn new(code: SiteCode, policy: Policy) -> Site {
        let cutoff = Padded::new(AtomicI64::new(code.least_measure));
        let inspects_calls = code.steps.iter().any(linked::is_inspected);
        let (estimates, ledger, counts) = Default::default();
        Site { cutoff, code, policy, estimates, inspects_calls, ledger, counts }
    }

    pub fn forks(&self) -> u64 {
        self.counts.forks.load(Relaxed)
    }

    pub fn guard_failures(&self) -> u64 {
        self.counts.guard_failures.load(Relaxed)
    }

    /// How many outermost calls were tried on a bet.
    pub fn speculations(&self) -> u64 {
        self.counts.speculations.load(Relaxed)
    }

    pub fn rollbacks(&self) -> u64 {
        self.counts.rollbacks.load(Relaxed)
    }

    /// How often the site stopped looking at calls because they were short or could not fork.
    pub fn switch_offs(&self) -> u64 {
        self.counts.switch_offs.load(Relaxed)
    }
}

/// Where in a recursion the running code is. A task inherits it from the code that deferred it.
#[derive(Clone, Copy)]
struct Lineage {
    /// How many parallel clones are active.
    depth: u32,
    /// When the outermost of them was entered.
    started: Option<Instant>,
    /// The innermost function whose accesses are being verified.
    verified: *const verify::Frame,
}

thread_local! {
    static LINEAGE: Cell<Lineage> = const {
        Cell::new(Lineage { depth: 0, started: None, verified: std::ptr::null() })
    };
    /// Batches that are not in use, so that a fork allocates nothing once they have grown.
    static SPARE_BATCHES: Cell<Option<Box<Batch>>> = const { Cell::new(None) };
}
