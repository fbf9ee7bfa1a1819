//! Giving each call the work of its callees, where that was not measured.
//!
//! The counts tell exactly how much work a function did. What no finished call accounts for was
//! done by the calls that were cut short, or, if none of its calls is measured, by all alike.

use crate::profile::{Call, FunctionProfile, Profile};
use std::collections::BTreeMap;

/// A direct call from one component of the call graph into another.
struct Descent {
    caller: usize,
    node: usize,
    stretch: usize,
    index: usize,
    count: u64,
    cut_short: u64,
}

#[derive(Default)]
struct Component {
    members: Vec<usize>,
    descents: Vec<Descent>,
}

impl Descent {
    fn call<'p>(&self, profile: &'p mut Profile) -> &'p mut Call {
        let node = &mut profile.functions[self.caller].nodes[self.node];
        &mut node.stretches[self.stretch].calls[self.index]
    }
}

/// `numbers` has the component of each function. Callees have the lower numbers.
pub fn complete_call_work(profile: &mut Profile, numbers: &[u32]) {
    // Threads that race on the clock can make a measure anything.
    let all_work = profile.work();
    let stretches = profile.functions.iter_mut().flat_map(FunctionProfile::stretches_mut);
    stretches.flat_map(|it| &mut it.calls).for_each(|call| call.work = call.work.min(all_work));

    for Component { members, descents } in components(profile, numbers).into_values() {
        let members = || members.iter().map(|&member| &profile.functions[member]);
        let work = members().map(FunctionProfile::total_work).sum::<u64>().min(all_work);
        let calls: u64 = members().map(FunctionProfile::calls).sum();
        let measured: u64 = descents.iter().map(|descent| descent.call(profile).work).sum();
        let cut_short: u64 = descents.iter().map(|descent| descent.cut_short).sum();
        for descent in &descents {
            let (part, whole) = match (cut_short, measured) {
                (0, 0) => (descent.count, calls.max(descent.count)),
                _ => (descent.cut_short, cut_short),
            };
            let unexplained = u128::from(work.saturating_sub(measured));
            descent.call(profile).work +=
                (unexplained * u128::from(part) / u128::from(whole.max(1))) as u64;
        }
    }
}

fn components(profile: &Profile, numbers: &[u32]) -> BTreeMap<u32, Component> {
    let mut components = BTreeMap::<u32, Component>::new();
    for (caller, function) in profile.functions.iter().enumerate() {
        components.entry(numbers[caller]).or_default().members.push(caller);
        for (node, code) in function.nodes.iter().enumerate() {
            for (stretch, part) in code.stretches.iter().enumerate() {
                let stops: u64 = part.stops.iter().map(|&(_, count)| count).sum();
                for (index, call) in part.calls.iter().enumerate() {
                    let number = call.callee.map(|callee| numbers[callee as usize]);
                    let Some(number) = number.filter(|&it| it != numbers[caller]) else { continue };
                    let is_last = index + 1 == part.calls.len();
                    let cut_short = if is_last { stops } else { 0 };
                    let descent =
                        Descent { caller, node, stretch, index, count: part.count, cut_short };
                    components.entry(number).or_default().descents.push(descent);
                }
            }
        }
    }
    components
}
