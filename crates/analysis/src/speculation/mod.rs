//! Bets on what no proof gives, for recursions whose calls seem to conflict.
//!
//! | Bet | It is that | Settled by |
//! |---|---|---|
//! | [`Bet::Bounds`] | each call keeps to a region fitted to the profile | a check of each unproved access |
//! | [`Bet::Backtracking`] | each call leaves shared state as it found it | comparing its private copy |
//!
//! Which bet to make is a guess. Which accesses a bet must check is trusted.

mod backtracking;
mod bounds;
mod pointers;

pub use backtracking::{PrivateRoot, SharedState};
pub use bounds::Unknowns;

use crate::analysis::Session;
use crate::model::Access;
use crate::plan::{Reason, Site, Verdict};
use forkast_ir::{FuncId, Function};

#[derive(Clone, Debug)]
pub enum Bet {
    Bounds,
    Backtracking(SharedState),
}

impl Bet {
    /// Whether the bet, rather than the order of the calls, takes care of the access.
    pub(crate) fn answers_for(&self, access: &Access) -> bool {
        match self {
            Bet::Bounds => access.bytes.is_none(),
            Bet::Backtracking(state) => state.holds(&access.root),
        }
    }
}

impl Session<'_> {
    /// The bets that might let `id` fork where its ordinary site does not, the cheaper first.
    pub fn bets(self, id: FuncId, site: &Site) -> Vec<Bet> {
        let is_blocked = matches!(site.verdict, Verdict::Sequential(Reason::Conflict { .. }));
        let is_doubtful = site.doubt.is_some();
        // A rollback relies on seeing faults, and a handler could see work that is later undone.
        if !(is_blocked || is_doubtful)
            || !self.call_graph().is_recursive(id)
            || self.traits().handles_signals
            || !self.can_be_cancelled(id)
        {
            return Vec::new();
        }
        let backtracking = SharedState::of(self, id).map(Bet::Backtracking);
        let bounds = (is_blocked && self.summary(id).is_ok_and(|it| it.has_unbounded_region()))
            .then_some(Bet::Bounds);
        backtracking.into_iter().chain(bounds).collect()
    }

    /// The site of `id` if the bet is won, provided that it forks.
    pub fn speculative_site(self, id: FuncId, function: &Function, bet: &Bet) -> Option<Site> {
        let site = self.site_under(id, function, Some(bet))?;
        match (&site.verdict, bet) {
            (Verdict::Parallel(plan, _), Bet::Backtracking(state))
                if !state.is_left_to_tasks(id, function, plan) =>
            {
                None
            }
            _ => Some(site),
        }
    }

    /// Code that is called through a pointer never looks whether it should stop, so it has to be short.
    fn can_be_cancelled(self, id: FuncId) -> bool {
        self.summary(id).is_ok_and(|summary| {
            let mut callbacks = summary.interface.callbacks.iter();
            callbacks.all(|callback| !callback.allowed.iter().any(|&target| self.is_heavy(target)))
        })
    }
}
