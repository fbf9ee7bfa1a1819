//! The profile: a program's sources and flow graphs, with what one or more runs counted on them.
//!
//! These types are the file format, which `docs/profiles.md` describes. A field may be added if it
//! has a default; any other change needs a new [`VERSION`].

mod distribution;
mod file;
mod graph;
mod merge;
mod query;
mod validate;

pub use distribution::{Distribution, Percentiles};
pub use file::{ProfileError, VERSION};
pub use graph::{
    Access, Call, Definition, DefinitionKind, FunctionProfile, LoopProfile, Node, Stretch,
    Transition, VariableProfile,
};
pub use query::Hotness;

use crate::Purpose;
use cranelift_entity::EntityRef;
use forkast_ir::Loc;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    /// Every run recorded which definitions reached each use.
    pub exact: bool,
    pub runs: Vec<Run>,
    pub files: Vec<Source>,
    pub functions: Vec<FunctionProfile>,
    pub sites: Vec<Site>,
    pub speculations: Vec<Speculation>,
    pub miss_rates: Vec<(Position, f32)>,
}

/// A file's index, a line and a column. Line 0 is nowhere.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize,
)]
#[serde(from = "(u32, u32, u32)", into = "(u32, u32, u32)")]
pub struct Position {
    pub file: u32,
    pub line: u32,
    pub column: u32,
}

impl From<(u32, u32, u32)> for Position {
    fn from((file, line, column): (u32, u32, u32)) -> Position {
        Position { file, line, column }
    }
}

impl From<Position> for (u32, u32, u32) {
    fn from(position: Position) -> (u32, u32, u32) {
        (position.file, position.line, position.column)
    }
}

impl From<Loc> for Position {
    fn from(loc: Loc) -> Position {
        Position { file: loc.file.index() as u32, line: loc.line, column: loc.column }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Source {
    pub path: String,
    /// Absent for a system header.
    pub text: Option<String>,
}

/// One run of the instrumented program. The costs include compiling and counting.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Run {
    pub arguments: Vec<String>,
    /// The status that it exited with, unless a signal ended it.
    pub status: Option<i32>,
    pub signal: Option<i32>,
    pub wall_seconds: f64,
    pub cpu_seconds: f64,
    /// This and what follows are absent where the machine has no such counter.
    pub cycles: Option<u64>,
    pub instructions: Option<u64>,
    pub cache_misses: Option<u64>,
    pub branch_misses: Option<u64>,
}

/// Calls or loop iterations that forkast considered running in parallel.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Site {
    /// Where the function that holds it is defined.
    pub function: Position,
    pub at: Position,
    /// The calls that would be tasks. There are none when the site is a loop.
    pub calls: Vec<Position>,
    pub verdict: Verdict,
    /// What the tasks touch, in the program's own names.
    pub regions: Vec<String>,
    pub guard: Option<String>,
    /// Why it stays sequential.
    pub reason: Option<String>,
    /// The accesses that keep it sequential.
    pub conflict: Vec<Position>,
    /// How often it was entered from outside its own recursion.
    pub entries: u64,
    /// Its calls or iterations, at every depth.
    pub tasks: u64,
    pub work: u64,
    /// The work on the longest chain of tasks that must follow one another.
    pub span: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Proved,
    Guarded,
    Speculative,
    Sequential,
}

impl std::fmt::Display for Verdict {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Verdict::Proved => "proved",
            Verdict::Guarded => "guarded",
            Verdict::Speculative => "speculative",
            Verdict::Sequential => "sequential",
        })
    }
}

/// Something that tier 2 did because it was likely to pay.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Speculation {
    /// Where the function that holds it is defined.
    pub function: Position,
    pub at: Position,
    pub probability: f64,
    pub bet: Bet,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Bet {
    /// The code was specialized for one value of an integer.
    Number { variable: Option<String>, purpose: Purpose, number: i64 },
    /// A call through a pointer was specialized for one function, defined at `defined`.
    Callee { variable: Option<String>, name: String, defined: Position },
    /// The branch was copied for the path through the branch or jump at `from`, after which its
    /// condition nearly always `holds`, or nearly never.
    Branch { from: Position, holds: bool },
}

impl std::fmt::Display for Bet {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let named =
            |name: &Option<String>| name.as_ref().map_or(String::new(), |it| format!(" `{it}`"));
        match self {
            Bet::Number { variable, purpose, number } => {
                write!(f, "specialized for the {purpose}{} being {number}", named(variable))
            }
            Bet::Callee { variable, name, .. } => {
                write!(f, "specialized for the callee{} being `{name}`", named(variable))
            }
            Bet::Branch { from, .. } => {
                write!(
                    f,
                    "threaded the branch for the path from line {}, column {}",
                    from.line, from.column
                )
            }
        }
    }
}
