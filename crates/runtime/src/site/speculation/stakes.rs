//! What a batch keeps besides its steps while it is part of a trial.

use super::fit::Fit;
use super::private::{Changes, Snapshot};
use super::window::Window;
use super::{SCOPE, Scope, check_in, pinned};
use crate::site::area::Touch;
use crate::site::footprint::{Failure, Footprint};
use std::time::Instant;

/// What speculation adds to a step.
#[derive(Default)]
pub struct Wager {
    /// Proved regions that have to be inside the activation's window.
    pub check: Option<Footprint>,
    /// For a call, what it is expected to touch beyond its footprint.
    pub fit: Option<&'static Fit>,
    /// It is a call that gets a copy of the shared state.
    pub copies_state: bool,
}

impl Wager {
    /// Appends what the fit expects to `touches`.
    ///
    /// # Safety
    /// The step's footprint has just been evaluated, so its inputs are final and readable.
    pub(in crate::site) unsafe fn claim(
        &self,
        operands: &[u64],
        touches: &mut Vec<Touch>,
    ) -> Result<(), Failure> {
        let Some(fit) = self.fit else { return Ok(()) };
        // SAFETY: as the caller promises.
        touches.extend(unsafe { fit.claim(operands) }.ok_or(Failure::Unmet)?);
        Ok(())
    }
}

/// What one step takes along, and what it brings back.
pub enum Ticket {
    /// It runs as the activation itself would.
    Plain,
    Confined(Window),
    Copied(Snapshot),
    Confirmed(Changes),
}

#[derive(Default)]
pub struct Stakes {
    /// That of the activation, while nothing is pending. Absent outside a trial.
    scope: Option<Scope>,
    /// Its window, less what would conflict with a pending step.
    ahead: Window,
    /// One for each entry of the batch.
    tickets: Vec<Ticket>,
}

impl Stakes {
    pub fn enter(&mut self) {
        self.scope = SCOPE.get();
    }

    /// Takes on a step. Without `touches`, it is alone in the batch and is joined at once.
    ///
    /// # Safety
    /// No other thread writes the inputs that the operands lead to. The batch stays in place.
    pub unsafe fn add(&mut self, wager: &Wager, operands: &[u64], touches: Option<&[Touch]>) {
        let Some(scope) = self.scope else { return };
        if let Some(footprint) = &wager.check {
            // SAFETY: as the caller promises.
            unsafe { check_in(Some(scope), footprint, operands) };
        }
        if self.tickets.is_empty() {
            self.ahead.clone_from(scope.window);
            let ahead_since = scope.ahead_since.or_else(|| Some(Instant::now()));
            // SAFETY: `settle` puts the activation's scope back.
            SCOPE.set(Some(Scope { window: unsafe { pinned(&self.ahead) }, ahead_since, ..scope }));
        }
        self.tickets.push(match (&scope.trial.layout, touches) {
            (Some(layout), _) if wager.copies_state => {
                // SAFETY: the mirror is that of the running task.
                Ticket::Copied(unsafe { layout.snapshot(scope.mirror) })
            }
            (None, Some(touches)) => {
                touches.iter().for_each(|touch| self.ahead.avoid(touch));
                Ticket::Confined(Window::of(touches, &scope.trial.unwritten).within(scope.window))
            }
            _ => Ticket::Plain,
        });
    }

    /// Where the tickets are, in a trial. Each task uses its own.
    pub fn tickets(&mut self) -> Option<*mut Ticket> {
        self.scope.map(|_| self.tickets.as_mut_ptr())
    }

    /// Runs the call of a step, which is task `index` of its fork.
    ///
    /// # Safety
    /// `call` runs generated code on the words that it is given, which start with the operands.
    pub unsafe fn run(
        &self,
        ticket: &mut Ticket,
        index: u64,
        words: *mut [u64],
        call: impl Fn(*mut u64),
    ) {
        let Some(mut scope) = self.scope else { return };
        if scope.trial.is_reversed && index > 0 {
            scope.ahead_since.get_or_insert_with(Instant::now);
        }
        // SAFETY: generated code owns nothing, and the window and the mirror outlive the call.
        unsafe {
            match (std::mem::replace(ticket, Ticket::Plain), &scope.trial.layout) {
                (Ticket::Confined(window), _) => {
                    Scope { window: pinned(&window), ..scope }.run(&mut || call(words.cast()))
                }
                (Ticket::Copied(mut snapshot), Some(layout)) => {
                    let changes = layout
                        .install(&mut snapshot, &mut *words, scope.mirror)
                        .and_then(|mirror| {
                            let window = layout.window(&mirror);
                            let own = Scope {
                                window: pinned(&window),
                                mirror: Some(pinned(&mirror)),
                                ..scope
                            };
                            own.run(&mut || call(words.cast()));
                            layout.changes(&mirror, snapshot)
                        });
                    scope.run(&mut || scope.require(changes.as_ref().map(drop)));
                    *ticket = changes.map_or(Ticket::Plain, Ticket::Confirmed);
                }
                _ => scope.run(&mut || call(words.cast())),
            }
        }
    }

    /// Once all the calls have ended, takes over what they did to their copies, or else escapes.
    pub fn settle(&mut self) {
        let Some(scope) = self.scope else { return };
        SCOPE.set(Some(scope));
        for ticket in self.tickets.drain(..) {
            if let (Ticket::Confirmed(changes), Some(layout), Some(mirror)) =
                (ticket, &scope.trial.layout, scope.mirror)
            {
                // SAFETY: the mirror is that of the running task.
                unsafe { layout.apply(&changes, mirror) };
            }
        }
        scope.stop_if_failed();
    }
}
