//! What the markers of a parallel program are to a model.

use crate::arithmetic::Atom;
use crate::summary::{Returns, Summary};
use forkast_ir::{Marker, Signature};

/// They touch nothing. What is not modelled has no summary, and so neither has any caller.
pub fn summary(marker: Marker, signature: Signature) -> Option<Summary> {
    let mut summary = Summary::default();
    match marker {
        Marker::Unchecked => return None,
        Marker::ThreadCopy => summary.interface.returns = Returns::Fresh,
        Marker::Iteration | Marker::Member => {
            summary.interface.numbers.extend((0..signature.params.len() as u32).map(Atom::Param));
        }
        _ => {}
    }
    Some(summary)
}

/// Up to the first race, memory holds what the sequential program would have put there, but for
/// what threads write under a lock. That may arrive in any order.
pub fn lets_others_write(marker: Marker) -> bool {
    matches!(marker, Marker::Lock | Marker::Unlock | Marker::Flush)
}
