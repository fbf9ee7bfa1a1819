//! What a loop carries from one iteration to the next, and how two halves can be put together.

use super::chains::{Classifier, Operation};
use super::control::Control;
use super::counted::step_of;
use super::course::Course;
use super::extremes::{Extreme, Keyed, Trail};
use super::{Nest, work};
use forkast_ir::{Function, Module, Value};

#[derive(Clone, Debug)]
pub enum Combination {
    Reduce(Operation),
    Extreme(Extreme),
    /// It is replaced along with this extreme, as the index of a maximum is.
    Follows(Value),
    Keyed(Keyed),
    /// It is only ever assigned.
    Last(Trail),
}

/// Each parameter of the header is of one of three kinds.
pub struct Carried {
    pub control: Control,
    pub combined: Vec<(Value, Combination)>,
    /// Those that the loop's tail computes, in order.
    pub ordered: Vec<Value>,
    /// An iteration does enough to pay for some work on the side.
    pub is_substantial: bool,
}

impl Combination {
    /// Along which a part notes whether it has assigned the variable, if that matters.
    pub fn trail(&self) -> Option<&Trail> {
        match self {
            Combination::Last(trail) => Some(trail),
            Combination::Extreme(extreme) => extreme.trail.as_ref(),
            _ => None,
        }
    }
}

impl Carried {
    pub fn of(module: &Module, nest: &Nest, course: &Course) -> Carried {
        let classifier = Classifier::new(module, nest, course);
        let mut carried = Carried {
            control: Control::default(),
            combined: Vec::new(),
            ordered: Vec::new(),
            is_substantial: work::guesses(module, nest, course.id)
                .map(|(.., work)| work)
                .sum::<f64>()
                >= work::SUBSTANTIAL,
        };
        let mut leaders = Vec::new();
        for &param in &nest.function[course.header].params {
            if let Some(step) = step_of(nest, course.id, param) {
                carried.control.even.push((param, step));
            } else if let Some((combination, led)) = combination(&classifier, param) {
                carried.combined.push((param, combination));
                leaders.extend((!led.is_empty()).then_some((param, led)));
            } else {
                carried.ordered.push(param);
            }
        }
        for (leader, led) in leaders {
            if carried.match_followers(&classifier, leader, &led).is_none() {
                carried.keep_in_order(|param, _| param == leader);
            }
        }
        if carried.is_substantial {
            carried.control.add_uneven(nest, course.id, carried.ordered.clone());
            let Carried { control, ordered, .. } = &mut carried;
            ordered.retain(|&param| control.params().all(|other| other != param));
        }
        carried
    }

    /// What an extreme's tests assign must be variables that go wherever the extreme goes.
    fn match_followers(
        &mut self,
        classifier: &Classifier,
        leader: Value,
        led: &[(Value, Value)],
    ) -> Option<()> {
        let own = classifier.chain(leader)?;
        for assignment in led {
            let follows = |(param, combination): &&mut (Value, Combination)| {
                matches!(combination, Combination::Last(_) | Combination::Follows(_))
                    && classifier.chain(*param).is_some_and(|chain| {
                        chain.assignments.contains(assignment)
                            && classifier.follows(&chain, &own, led)
                    })
            };
            self.combined.iter_mut().find(follows)?.1 = Combination::Follows(leader);
        }
        Some(())
    }

    /// Leaves to the tail the combined parameters that `is_chosen` accepts.
    pub fn keep_in_order(&mut self, is_chosen: impl Fn(Value, &Combination) -> bool) {
        let chosen = self.combined.extract_if(.., |(param, it)| is_chosen(*param, it));
        self.ordered.extend(chosen.map(|(param, _)| param));
    }

    pub fn has_uneven_steps(&self) -> bool {
        !self.control.uneven.is_empty()
    }

    /// A phrase for each variable that is combined or kept in order.
    pub fn describe(&self, module: &Module, function: &Function) -> Vec<String> {
        let name = |param: &Value| {
            function.variables.get(param).map_or("a value", |variable| &variable.name)
        };
        let end = |is_maximum| if is_maximum { "maximum" } else { "minimum" };
        let combined = self.combined.iter().map(|(param, combination)| match combination {
            Combination::Reduce(op) => format!("reduces {} by {}", name(param), op.name(module)),
            Combination::Extreme(it) => {
                format!("finds the {} {}", end(it.order.is_maximum()), name(param))
            }
            Combination::Keyed(it) => {
                format!("finds the place {} of a {}", name(param), end(it.order.is_maximum()))
            }
            Combination::Follows(leader) => {
                format!("sets {} along with {}", name(param), name(leader))
            }
            Combination::Last(_) => format!("keeps the last {}", name(param)),
        });
        let ordered = self.ordered.iter().map(|param| format!("updates {} in order", name(param)));
        combined.chain(ordered).collect()
    }
}

/// With each assignment to another variable that depends on this one.
fn combination(
    classifier: &Classifier,
    param: Value,
) -> Option<(Combination, Vec<(Value, Value)>)> {
    let Some(chain) = classifier.chain(param) else {
        return Some((Combination::Keyed(classifier.keyed(param)?), Vec::new()));
    };
    let combination = match (chain.insts.is_empty(), chain.comparisons.is_empty()) {
        (true, true) => Combination::Last(Trail { params: chain.values, ..Trail::default() }),
        (false, true) => Combination::Reduce(classifier.reduction(param, &chain)?),
        (_, false) => {
            let (extreme, led) = classifier.extreme(&chain)?;
            return Some((Combination::Extreme(extreme), led));
        }
    };
    Some((combination, Vec::new()))
}
