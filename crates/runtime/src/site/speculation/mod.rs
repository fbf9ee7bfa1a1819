//! Forking on a bet, and undoing the work if the bet is lost.
//!
//! The outermost call of such a recursion goes to its [`Gate`], which saves what the call may write
//! and starts a *trial*. Inside it, checked clones fork as any others do, but each task has a
//! [`Window`] that its unproved accesses must stay in, or a [`Mirror`] of the state that it shares.
//!
//! # Failure
//!
//! A task fails by escaping to its own start: before a stray access, instead of an exit, at a fault,
//! or because another has failed. That marks the trial. Tasks that have not begun are then skipped,
//! running ones notice at their next poll, and each fork escapes in turn once its tasks have ended.
//! So when the escape reaches the gate, nothing is running. The gate puts the saved bytes back,
//! drops the output, and makes the call again in sequence. Only what the lost work had allocated stays.
//!
//! Until then, later tasks may compute on values that sequential order would not have shown them.
//! Their accesses are still proved, checked or private, and their loops poll.

mod checkpoint;
mod fit;
mod gate;
mod mirror;
mod private;
mod samples;
mod stakes;
mod window;

pub use fit::{Fit, FitUnknowns};
pub use gate::{Gate, GateCode, Stake};
pub use private::PrivateRoot;
pub use stakes::Wager;
pub(super) use stakes::{Stakes, Ticket};

use super::area::Mode;
use super::footprint::Footprint;
use crate::escape::{catch, escape};
use mirror::Mirror;
use private::Layout;
use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};
use window::Window;

/// How many times generated code passes a poll before it calls [`poll`].
const FUEL: u64 = 1 << 14;

pub(super) fn symbol(name: &str) -> Option<*const ()> {
    Some(match name {
        "__forkast_gate" => gate::enter as *const (),
        "__forkast_check" => check as *const (),
        "__forkast_check_call" => check_call as *const (),
        "__forkast_poll" => poll as *const (),
        "__forkast_private_address" => private_address as *const (),
        "__forkast_are_samples_wanted" => samples::are_wanted as *const (),
        "__forkast_begin_sample" => samples::begin as *const (),
        "__forkast_end_sample" => samples::end as *const (),
        _ => return None,
    })
}

/// How far from a private byte its mark is. A store to a stack sets the marks of its bytes.
pub const MARK_DISTANCE: usize = mirror::MARK_DISTANCE;

struct Trial {
    has_failed: AtomicBool,
    /// What nothing in the trial writes, so that any task may read it.
    unwritten: Window,
    /// Present if tasks get copies of shared state.
    layout: Option<Layout>,
    /// Code that runs before earlier tasks have begun may be spinning on what they would have changed.
    /// After this long, it is taken to be.
    patience: Duration,
    /// Every task but the first runs before earlier ones have begun.
    is_reversed: bool,
    /// For tests: the check that fails whatever it finds, counting from one.
    doomed_check: Option<AtomicU64>,
}

/// What the running code may do. A task gets its own from the activation that deferred it.
#[derive(Clone, Copy)]
struct Scope {
    /// These live on the stack of a frame that waits for this code.
    trial: &'static Trial,
    window: &'static Window,
    mirror: Option<&'static Mirror>,
    /// Since when it has been running ahead of earlier tasks.
    ahead_since: Option<Instant>,
}

thread_local! {
    static SCOPE: Cell<Option<Scope>> = const { Cell::new(None) };
}

impl Scope {
    /// Runs `work` in this scope, unless the trial has failed. An escape makes it fail.
    ///
    /// # Safety
    /// As for [`catch`], and what the scope refers to stays in place meanwhile.
    unsafe fn run(self, work: &mut dyn FnMut()) {
        let outer = SCOPE.replace(Some(self));
        // SAFETY: as the caller promises.
        if !self.trial.has_failed.load(Relaxed) && !unsafe { catch(work) } {
            self.trial.has_failed.store(true, Relaxed);
        }
        SCOPE.set(outer);
    }

    /// Counts a check, and escapes unless it has passed.
    fn require<T>(self, outcome: Option<T>) -> T {
        let is_doomed =
            self.trial.doomed_check.as_ref().is_some_and(|it| it.fetch_sub(1, Relaxed) == 1);
        match outcome {
            Some(found) if !is_doomed => found,
            _ => abandon(),
        }
    }

    fn stop_if_failed(self) {
        if self.trial.has_failed.load(Relaxed) {
            abandon();
        }
    }
}

fn abandon() -> ! {
    escape();
    unreachable!("a scope is entered only under a catch")
}

/// Gives a reference the lifetime that a [`Scope`] wants.
///
/// # Safety
/// No scope that holds it may be in use once it is gone.
unsafe fn pinned<T>(value: &T) -> &'static T {
    // SAFETY: as the caller promises.
    unsafe { &*std::ptr::from_ref(value) }
}

/// What generated code knows of one access: it may go ahead if `address - start < choices`.
#[repr(C)]
struct Permit {
    start: i64,
    choices: i64,
}

/// Returns if an access is allowed that its permit does not cover, and renews the permit. Outside
/// a trial, all are allowed, and go into the sample that is being taken.
///
/// # Safety
/// The permit is at word `permit` of the block.
unsafe extern "C" fn check(block: *mut u64, permit: usize, address: i64, size: i64, is_write: u64) {
    let (bytes, mode) =
        (address..address.saturating_add(size), [Mode::Read, Mode::Write][is_write as usize]);
    let allowed: Range<i64> = match SCOPE.get() {
        None => samples::record(bytes, mode),
        Some(scope) => match scope.require(scope.window.around(bytes, mode)) {
            _ if scope.trial.doomed_check.is_some() => return,
            allowed => allowed,
        },
    };
    let renewed = Permit { start: allowed.start, choices: allowed.end - allowed.start - size + 1 };
    // SAFETY: as the caller promises.
    unsafe { block.add(permit).cast::<Permit>().write(renewed) };
}

/// The same for a call with these operands, or for an access whose size varies.
///
/// # Safety
/// There are `count` operands, and no other thread writes the inputs that they lead to.
unsafe extern "C" fn check_call(footprint: &Footprint, operands: *const u64, count: usize) {
    // SAFETY: as the caller promises.
    unsafe { check_in(SCOPE.get(), footprint, std::slice::from_raw_parts(operands, count)) }
}

/// # Safety
/// No other thread writes the inputs that the operands lead to.
unsafe fn check_in(scope: Option<Scope>, footprint: &Footprint, operands: &[u64]) {
    // SAFETY: as the caller promises.
    let is_allowed = unsafe {
        footprint.with_regions(operands, |touches| {
            touches.iter().all(|touch| match scope {
                Some(scope) => scope.window.around(touch.area.hull(), touch.mode).is_some(),
                None => !samples::record(touch.area.hull(), touch.mode).is_empty(),
            })
        })
    };
    match scope {
        Some(scope) => scope.require((is_allowed == Some(true)).then_some(())),
        None if is_allowed.is_none() => samples::spoil(),
        None => {}
    }
}

/// Escapes if the work is of no more use. Otherwise sets the fuel until the next call.
extern "C" fn poll(fuel: &mut u64) {
    if let Some(scope) = SCOPE.get() {
        scope.stop_if_failed();
        if scope.ahead_since.is_some_and(|since| since.elapsed() > scope.trial.patience) {
            abandon();
        }
    }
    *fuel = FUEL;
}

/// Where the running task's copy of a root is, given where the program's own is.
extern "C" fn private_address(root: usize, address: usize) -> usize {
    let shift = |scope: Scope| Some(scope.trial.layout.as_ref()?.shift(scope.mirror?, root));
    address.wrapping_add(SCOPE.get().and_then(shift).unwrap_or(0))
}
