//! The size of a recursive problem, read off the tests that guard the recursion.

use crate::arithmetic::{Atom, Poly};
use crate::model::{Call, Condition, Model};
use forkast_ir::FuncId;

/// Linear forms over the interface that are large when much recursion lies ahead, such as
/// `n - 2` or `hi - lo - 1`. `is_recursive` picks out the calls that can lead back to `function`.
pub fn measures(
    function: FuncId,
    model: &Model,
    is_recursive: impl Fn(&Call) -> bool,
) -> Vec<Poly> {
    let calls: Vec<&Call> = model.calls.iter().filter(|call| is_recursive(call)).collect();
    let own: Vec<&Call> = calls.iter().copied().filter(|call| call.callee.id == function).collect();
    let mut measures = Vec::new();
    for condition in &model.conditions {
        let poly = &condition.poly;
        let change = |call: &&Call| {
            let argument = |atom: &Atom| match *atom {
                Atom::Param(position) => call.arguments.get(position as usize).cloned(),
                _ => None,
            };
            poly.substitute(&argument) - poly
        };
        let changes: Vec<Poly> = own.iter().map(change).collect();
        // `taken == all` says nothing of size, unless steps are constant or both ends move.
        let moves = |atom: &Atom| changes.iter().any(|change| change.atoms().any(|it| it == atom));
        let is_goal = condition.is_equality
            && !own.is_empty()
            && !changes.iter().any(|change| change.as_constant().is_some_and(|step| step != 0))
            && !poly.atoms().all(moves);
        let is_size = !is_goal
            && poly.degree() == 1
            && poly.atoms().all(|atom| model.interface.is_simple(atom))
            && (own.is_empty() || changes.iter().any(|change| !change.is_zero()));
        if let Some(measure) = orient(model, condition, &calls, &changes).filter(|_| is_size) {
            measures.extend((!measures.contains(&measure)).then_some(measure));
        }
    }
    measures
}

fn orient(model: &Model, condition: &Condition, calls: &[&Call], changes: &[Poly]) -> Option<Poly> {
    let dominators = &model.dominators;
    let leads_on = |target| calls.iter().any(|call| dominators.dominates(target, call.point.block));
    let poly = &condition.poly;
    match condition.targets?.map(leads_on) {
        [false, false] | [true, true] => None,
        _ if condition.is_equality => {
            let step = changes.iter().filter_map(Poly::as_constant).find(|&step| step != 0);
            // Failing a constant step, go by the habit of writing `lo` before `hi`.
            let is_upright = step.map_or(poly.terms().last()?.1 > 0, |step| step < 0);
            Some(if is_upright { poly.clone() } else { -poly })
        }
        [true, false] => Some(poly.clone()),
        [false, true] => Some(-poly - 1),
    }
}
