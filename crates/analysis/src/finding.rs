//! What a check has found out about one piece of a program.

use forkast_ir::{FuncId, Loc};

/// The property that was checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    Race,
    Bounds,
    Contract,
}

/// From best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    /// It holds in every run that meets the preconditions.
    Proved,
    /// The code uses something that is not modelled, so nothing is claimed.
    Unchecked,
    /// Neither a proof nor a witness was found.
    Unproved,
    /// There is a witness that it does not hold.
    Fault,
}

#[derive(Clone, Debug)]
pub struct Finding {
    pub rule: Rule,
    pub status: Status,
    pub function: FuncId,
    pub loc: Loc,
    pub message: String,
    /// The places to show, each with its label.
    pub notes: Vec<(Loc, String)>,
    /// For a fault, values with which it happens.
    pub example: Vec<(String, i128)>,
    /// For what is unproved, the facts that a proof lacks.
    pub missing: Vec<String>,
    /// What a proof takes for granted.
    pub preconditions: Vec<String>,
}

impl Finding {
    pub fn new(
        rule: Rule,
        status: Status,
        function: FuncId,
        loc: Loc,
        message: impl Into<String>,
    ) -> Finding {
        let (notes, example, missing, preconditions) = Default::default();
        let message = message.into();
        Finding { rule, status, function, loc, message, notes, example, missing, preconditions }
    }
}
