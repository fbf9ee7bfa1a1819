//! The canonical form, from which tier 1, the profile, the proofs and tier 2 all start.

use crate::edit::compact;
use crate::intrinsics::replace_library_calls;
use crate::memory::promote_slots;
use crate::scalar::{Level, remove_dead_code, simplify_fully, thread_jumps};
use forkast_ir::{Function, Module};

/// A round exposes more work only where pointers to locals, or conditions, are nested.
const MAX_ROUNDS: usize = 8;

/// Brings a body from the front end into canonical form.
///
/// Variables whose addresses do not escape are SSA values, with no needless block parameters.
/// Constants are folded, equal pure expressions are one value, and branches test comparisons.
/// `.nsw`, `ptradd`, divisions, locations and the shapes of loops stay as they were written.
pub fn canonicalize(module: &Module, function: &mut Function) {
    if function.calls_returns_twice {
        // Promoting or reusing a value could keep it in a register across `setjmp`.
        remove_dead_code(function);
    } else {
        replace_library_calls(module, function);
        promote_slots(function);
        for _ in 0..MAX_ROUNDS {
            simplify_fully(Some(module), function, Level::Canonical);
            if !(promote_slots(function) | thread_jumps(function, Level::Canonical)) {
                break;
            }
        }
    }
    compact(function);
}
