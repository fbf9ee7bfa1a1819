//! How a program is run.

use serde::Serialize;
use std::num::NonZeroUsize;
use std::sync::OnceLock;

/// When code is optimized, and whether it forks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Mode {
    /// Profiles the program, then optimizes and forks what is hot.
    #[default]
    Adaptive,
    /// Takes no profile: optimizes everything up front, and forks every provable site on demand.
    Static,
    /// As `Adaptive`, but never forks.
    Sequential,
}

/// The order in which forked tasks run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Schedule {
    /// On every thread, by work stealing.
    #[default]
    Parallel,
    /// Last to first on one thread, at every site with a plan, so that an unsound proof fails
    /// every time.
    Reverse,
}

/// Start from `Options::default()` and set what you need.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    pub mode: Mode,
    /// How many threads run the program's tasks. By default, the cores that the process may use.
    pub threads: Option<NonZeroUsize>,
    pub schedule: Schedule,
    /// Fork only what is proved or guarded, and never on a bet that may have to be undone.
    pub no_speculation: bool,
    /// Check each access of a task against the summary that covers it.
    pub verify: bool,
    /// Stop the program at an access outside its object.
    pub check_bounds: bool,
    /// A file that `forkast profile` wrote. What was hot in it starts in tier 2.
    pub profile: Option<std::path::PathBuf>,
    /// The stages whose output goes to the observer's `dump`.
    pub dump: Vec<String>,
    #[doc(hidden)]
    pub testing: Testing,
}

impl Options {
    /// What `threads` comes to on this machine.
    pub fn thread_count(&self) -> usize {
        // Asking reads several files, and the inliner comes here for each callee.
        static CORES: OnceLock<Option<NonZeroUsize>> = OnceLock::new();
        let cores = || *CORES.get_or_init(|| std::thread::available_parallelism().ok());
        self.threads.or_else(cores).map_or(1, NonZeroUsize::get)
    }
}

/// Switches for forkast's own tests. They are no part of the stable API.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default)]
pub struct Testing {
    /// Move each function to tier 2 when it has been entered this often, and wait for it.
    pub force_tier_up: Option<u64>,
    /// Replace each loop on the stack when its header has been passed this often, and wait for it.
    pub force_osr: Option<u64>,
    /// Fail a site's first speculation at its first check, the second at its second, and so on.
    pub force_rollbacks: bool,
    /// Run the IR verifier between passes, and treat a failure in tier 2 as fatal.
    pub verify_ir: bool,
}
