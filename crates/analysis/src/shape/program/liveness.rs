//! Which roots are still needed at each merge, and which steps at all. A root that is dropped early
//! lets its node be hidden, and that is what keeps the graphs few.

use super::{Effects, Live, Operand, Routine, Step};
use crate::shape::graph::Root;
use forkast_ir::FuncId;
use std::collections::BTreeMap;

type AllEffects = BTreeMap<FuncId, Effects>;

pub fn prune(routine: &mut Routine, effects: &AllEffects) {
    let steps = &mut routine.steps;
    let mut starts = BTreeMap::new();
    while sweep(steps, &mut starts, effects, false) {}
    sweep(steps, &mut starts, effects, true);
    routine.at_entry = starts.remove(&0).unwrap_or_default();
}

/// Goes through the steps backwards, and says whether any block needs more than `starts` had.
fn sweep(
    steps: &mut [Step],
    starts: &mut BTreeMap<usize, Live>,
    effects: &AllEffects,
    is_final: bool,
) -> bool {
    let (mut live, mut changed) = (Live::default(), false);
    for position in (0..steps.len()).rev() {
        let step = &mut steps[position];
        if !is_needed(step, &live, effects) {
            if is_final {
                *step = Step::Skip;
            }
        } else if matches!(step, Step::Merge(_)) && is_before_skip(steps, position) {
            steps[position] = Step::Skip;
        } else {
            undo(&mut steps[position], &mut live, starts, effects, is_final);
        }
        if starts_block(steps, position) && starts.get(&position) != Some(&live) {
            starts.insert(position, live.clone());
            changed = true;
        }
    }
    changed
}

fn starts_block(steps: &[Step], position: usize) -> bool {
    position == 0 || matches!(steps[position - 1], Step::Branch { .. })
}

/// Whether this is the merge before a call that has been dropped.
fn is_before_skip(steps: &[Step], position: usize) -> bool {
    !starts_block(steps, position) && matches!(steps[position + 1], Step::Skip)
}

fn is_needed(step: &Step, live: &Live, effects: &AllEffects) -> bool {
    match step {
        Step::Call(call) => {
            let Effects { writes, probes, .. } = effects[&call.callee];
            probes || !writes.is_empty() || call.results.iter().any(|it| live.roots.contains(it))
        }
        Step::Reallocate { .. } => true,
        Step::Dereference(root) => live.roots.contains(root),
        _ => defined_by(step).is_none_or(|root| live.roots.contains(&root)),
    }
}

fn defined_by(step: &Step) -> Option<Root> {
    match *step {
        Step::Allocate { to, .. }
        | Step::Reallocate { to, .. }
        | Step::Offset { to, .. }
        | Step::Choose { to, .. }
        | Step::Subscript { to, .. }
        | Step::Load { to, .. } => Some(to),
        _ => None,
    }
}

/// Turns what is live after a step into what is live before it.
fn undo(
    step: &mut Step,
    live: &mut Live,
    starts: &BTreeMap<usize, Live>,
    effects: &AllEffects,
    is_final: bool,
) {
    match step {
        Step::Merge(own) => own.clone_from(live),
        Step::Exit => live.roots = [Root::Passed(0), Root::Passed(1)].into(),
        Step::Probe { .. } => live.leads_to_probe = true,
        Step::Call(call) => {
            call.gives_pointer = call.results.iter().any(|it| live.roots.contains(it));
            live.roots.retain(|root| !call.results.contains(root));
            call.after.clone_from(live);
            live.leads_to_probe |= effects[&call.callee].probes;
        }
        Step::Branch { test, jumps } => {
            *live = Live::default();
            read(live, test.iter().flatten().copied());
            for jump in jumps {
                let Some(there) = starts.get(&jump.target) else { continue };
                let is_assigned = |root: &Root| jump.moves.iter().any(|(to, _)| to == root);
                live.roots.extend(there.roots.iter().filter(|root| !is_assigned(root)));
                live.leads_to_probe |= there.leads_to_probe;
                let is_needed = |(to, _): &(Root, Operand)| there.roots.contains(to);
                read(live, jump.moves.iter().copied().filter(is_needed).map(|(_, from)| from));
                if is_final {
                    jump.moves.retain(is_needed);
                }
            }
            return;
        }
        _ => _ = defined_by(step).map(|root| live.roots.remove(&root)),
    }
    read(live, step.operands());
}

fn read(live: &mut Live, operands: impl IntoIterator<Item = Operand>) {
    live.roots.extend(operands.into_iter().filter_map(|operand| match operand {
        Operand::Root(root) => Some(root),
        _ => None,
    }));
}
