//! An error in one file, before it is given its source line.

use forkast_ir::Loc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Invalid,
    /// Valid C that cannot be run. It is reported only if the program can reach it.
    Unsupported,
    /// The consequence of an error that has been reported.
    Repeated,
}

#[derive(Clone, Debug)]
pub struct Error {
    pub loc: Loc,
    pub message: String,
    pub severity: Severity,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub fn new(loc: Loc, message: impl Into<String>) -> Error {
        Error { loc, message: message.into(), severity: Severity::Invalid }
    }

    pub fn unsupported(loc: Loc, what: impl std::fmt::Display) -> Error {
        Error { loc, message: format!("{what} is not supported"), severity: Severity::Unsupported }
    }

    pub fn repeated(loc: Loc) -> Error {
        Error { loc, message: String::new(), severity: Severity::Repeated }
    }
}

pub fn invalid<T>(loc: Loc, message: impl Into<String>) -> Result<T> {
    Err(Error::new(loc, message))
}

pub fn unsupported<T>(loc: Loc, what: impl std::fmt::Display) -> Result<T> {
    Err(Error::unsupported(loc, what))
}
