//! Where each value of the whole program may point, at any time.
//!
//! This is an inclusion-based analysis over byte offsets. It knows no types: any 64-bit integer may
//! be a pointer, and one that takes part in arithmetic escapes. It gives the shape analysis its
//! classes and selectors, and the answer wherever a graph has lost track of a pointer.

mod classes;
mod code;
mod constraints;
mod reader;

pub use classes::{Address, Array, Class, Classes, EVERYTHING, FAR, WILD, WORD, encloses, overlap};
pub use code::Code;
pub use constraints::{Allocator, Constraint, Rule, Variable, copied_words};

use crate::analysis::Session;
use classes::Targets;
use constraints::System;
use cranelift_entity::EntityRef;
use forkast_ir::{FuncId, GlobalId, Inst, Slot, Value};

/// How many constraints may be applied in all.
const BUDGET: usize = 1_000_000;

pub struct PointsTo {
    pub code: Code,
    system: System,
}

impl PointsTo {
    pub fn solve(session: Session) -> Option<PointsTo> {
        let code = Code::gather(session)?;
        let mut system = System::of(session.module(), &code);
        let System { constraints, classes, targets, .. } = &mut system;
        (0..BUDGET / constraints.len().max(1)).find(|_| {
            constraints.iter().for_each(|constraint| apply(constraint, classes, targets));
            !std::mem::take(&mut classes.changed)
        })?;
        targets.iter_mut().for_each(|set| *set = classes.normal_set(set));
        Some(PointsTo { code, system })
    }

    pub fn classes(&self) -> &Classes {
        &self.system.classes
    }

    pub fn variable(&self, function: FuncId, value: Value) -> Variable {
        self.system.first_variables[&function] + value.index()
    }

    /// The value that a variable stands for, unless it is a word on its way through a copy.
    pub fn value(&self, function: FuncId, variable: Variable) -> Option<Value> {
        let index = variable.checked_sub(self.system.first_variables[&function])?;
        (index < self.code.bodies[&function].value_count()).then(|| Value::new(index))
    }

    /// None at all means that it is always zero, or narrower than a pointer.
    pub fn targets(&self, variable: Variable) -> &[Address] {
        &self.system.targets[variable]
    }

    /// Absent for an instruction that may access anything.
    pub fn constraints(&self, function: FuncId, inst: Inst) -> Option<&[Constraint]> {
        Some(&self.system.constraints[self.system.sources.get(&(function, inst))?.clone()])
    }

    pub fn globals(&self) -> impl Iterator<Item = (GlobalId, Class)> + '_ {
        self.system.globals.iter().map(|(&global, &class)| (global, self.classes().find(class)))
    }

    pub fn class_of_slot(&self, function: FuncId, slot: Slot) -> Option<Class> {
        self.system.slots.get(&(function, slot)).map(|&class| self.classes().find(class))
    }
}

fn apply(Constraint { subject, rule }: &Constraint, classes: &mut Classes, sets: &mut [Targets]) {
    for address in sets[*subject].clone() {
        let address = classes.normal(address);
        match *rule {
            Rule::Flows { to, offset } => classes.include(&mut sets[to], address.plus(offset)),
            Rule::Subscripted { to, stride, length } => {
                let element = classes.subscript(address, stride, length);
                classes.include(&mut sets[to], element);
            }
            Rule::Loaded { to, offset } => {
                for loaded in classes.load(address.plus(offset)) {
                    classes.include(&mut sets[to], loaded);
                }
            }
            Rule::Stored { from, offset } => classes.store(address.plus(offset), &sets[from]),
            Rule::Touched { offset, bytes, mode } => {
                classes.touch(address.plus(offset), bytes, mode)
            }
            Rule::Cleared { bytes } => classes.clear(address, bytes),
            Rule::Joins(class) => classes.merge(address.class, class),
            Rule::Scanned => {}
        }
    }
}
