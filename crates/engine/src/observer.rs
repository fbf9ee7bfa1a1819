//! How the engine, which never prints, tells its host what happens.

use crate::Error;
use std::fmt;

/// Every method may be called on any thread, and does nothing by default.
pub trait Observer: Send + Sync + 'static {
    /// A function's code at one of the stages named in [`crate::Options::dump`].
    fn dump(&self, _stage: &str, _function: &str, _text: &str) {}

    /// The program has faulted. The process dies by the same signal when this returns.
    fn fault(&self, _fault: &Fault) {}

    /// The program cannot go on. The process exits with [`crate::FAILURE_STATUS`] when this returns.
    fn failure(&self, _error: &Error) {}
}

/// Observes nothing.
impl Observer for () {}

/// What went wrong in the program, and where.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fault {
    pub signal: i32,
    /// Such as "stack overflow".
    pub description: &'static str,
    /// The innermost C function of the program. It may have called the library that faulted.
    pub function: String,
    pub file: String,
    pub line: u32,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Fault { description, function, file, line, .. } = self;
        write!(f, "{description} in {function} at {file}:{line}")
    }
}

/// How the process is ending.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Exit(i32),
    Signal(i32),
}
