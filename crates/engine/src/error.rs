//! Why forkast could not run a program.

use forkast_frontend::Diagnostics;
use std::fmt::Display;

/// `Display` gives the whole message for the user, with source lines and carets where it has any.
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(#[from] Diagnostics);

impl Error {
    pub(crate) fn message(message: impl Display) -> Error {
        Error(Diagnostics::message(message))
    }
}
