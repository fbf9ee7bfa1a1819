//! Witnesses: example inputs with which an access that was not proved is sure to go wrong.
//!
//! A failed proof says little, because facts are dropped on the way. So a fault needs a path on
//! which every branch is decided by the example alone. The path is found by folding constants.
//! Memory holds only what the path is sure of, and no call to a library is made. A
//! branch on the unknown is passed over to where its ways meet, if they all get there, and a counted
//! loop is seen in its first and its last iteration. Loops are taken to end, and `malloc` to succeed.

mod frame;
mod memory;
mod path;
mod shape;
mod watcher;

use super::is_entry_point;
use crate::analysis::Session;
use crate::summary::Mode;
use forkast_ir::{FuncId, Function, Loc, Op, Variable};
pub use frame::{Frame, Known};
pub use memory::Memory;
pub use path::Path;
use std::ops::Range;
use std::sync::Arc;
pub use watcher::{Sighting, Strays, Watcher};

/// Sizes that are tried for every program that reads a number.
const USUAL_INPUTS: [i64; 3] = [64, 100, 1000];
/// How many more are taken from the constants that the program compares with.
const MOST_BOUNDARIES: usize = 6;
/// A program may need this many arguments before it does anything.
const MOST_ARGUMENTS: u64 = 3;

/// Where an object comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Allocated,
    Global(forkast_ir::GlobalId),
    /// The program's `argv`.
    Arguments,
    /// What an argument of the first function points to.
    Parameter(u32),
}

#[derive(Clone, Debug)]
pub struct Object {
    pub origin: Origin,
    pub size: Option<u64>,
    pub name: Option<String>,
    pub loc: Loc,
}

impl Object {
    pub fn new(origin: Origin, size: Option<u64>, variable: Option<&Arc<Variable>>) -> Object {
        let (name, loc) = variable.map(|it| (it.name.clone(), it.loc)).unzip();
        Object { origin, size, name, loc: loc.unwrap_or_default() }
    }
}

/// An access that is sure to happen.
#[derive(Clone, Debug)]
pub struct Witness {
    /// Where the path starts.
    pub function: FuncId,
    pub loc: Loc,
    pub mode: Mode,
    pub object: Object,
    /// From the start of the object.
    pub bytes: Range<i128>,
    /// The calls that lead to it, outermost first.
    pub calls: Vec<Loc>,
    pub example: Vec<(String, i128)>,
}

impl Witness {
    /// The access, and the outermost call.
    pub fn notes(&self) -> Vec<(Loc, String)> {
        let (verb, Range { start, end }) = (super::findings::noun(self.mode), &self.bytes);
        let access = match end - start {
            1 => format!("this {verb}s byte {start}"),
            _ => format!("this {verb}s bytes {start} to {}", end - 1),
        };
        let call = self.calls.first().map(|&call| (call, "through this call".into()));
        [(self.loc, access)].into_iter().chain(call).collect()
    }
}

/// Accesses outside their objects on the paths from `id`, whose body is `function`.
pub fn find_overruns(session: Session, id: FuncId, function: &Function) -> Vec<Witness> {
    let is_inside = |object: &Object, _: Mode, bytes: &Range<i128>| {
        // An example with too few arguments is no use of the program.
        object.origin == Origin::Arguments
            || object.size.is_none_or(|size| bytes.start >= 0 && bytes.end <= size.into())
    };
    let mut path = Path::new(session, id, Strays::new(id, &is_inside));
    follow_examples(&mut path, is_entry_point(session, id, function), function);
    path.watcher.witnesses
}

/// The program is tried without arguments, and then with the same number for everything that it
/// reads.
pub fn follow_examples(path: &mut Path<impl Watcher>, has_arguments: bool, function: &Function) {
    for count in 0..=if has_arguments { MOST_ARGUMENTS } else { 0 } {
        for input in inputs(function) {
            path.restart(input);
            let mut arguments = Vec::new();
            if has_arguments {
                let variable = function.variables.get(&function.params()[1]);
                let vector = Object::new(Origin::Arguments, Some(8 * (count + 2)), variable);
                arguments = vec![Some(Known::Bits(count + 1)), Some(path.add_object(vector))];
                path.given.push(("argc".into(), i128::from(count) + 1));
            }
            path.follow_function(function, &arguments);
            if !path.has_read_input() {
                break;
            }
        }
    }
}

pub fn inputs(function: &Function) -> Vec<i64> {
    let tests = function.reachable_insts().map(|(_, inst)| &function[inst]);
    let compared = tests.filter(|data| matches!(data.op, Op::Compare(_))).flat_map(|it| &it.args);
    let mut boundaries: Vec<i64> = compared.filter_map(|&arg| function.as_int(arg)).collect();
    boundaries.retain(|&boundary| boundary > 2 && !USUAL_INPUTS.contains(&boundary));
    boundaries.sort();
    boundaries.dedup();
    USUAL_INPUTS.into_iter().chain(boundaries.into_iter().take(MOST_BOUNDARIES)).collect()
}
