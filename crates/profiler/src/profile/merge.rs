//! Adding up the profiles of one program.

use super::{
    Access, Distribution, FunctionProfile, Node, Position, Profile, ProfileError, Speculation,
    Stretch,
};
use rustc_hash::FxHashSet;

impl Profile {
    /// The result is exact if both are.
    pub fn merge(mut self, other: &Profile) -> Result<Profile, ProfileError> {
        if let Some(difference) = self.difference_from(other) {
            return Err(ProfileError::Mismatched(difference));
        }
        self.exact &= other.exact;
        self.runs.extend_from_slice(&other.runs);
        for (function, more) in self.functions.iter_mut().zip(&other.functions) {
            merge_function(function, more, self.exact);
        }
        for more in &other.sites {
            match self.sites.iter_mut().find(|it| (it.at, &it.calls) == (more.at, &more.calls)) {
                Some(site) => {
                    site.entries += more.entries;
                    site.tasks += more.tasks;
                    site.work += more.work;
                    site.span += more.span;
                }
                None => self.sites.push(more.clone()),
            }
        }
        self.renew(&other.speculations, &other.miss_rates);
        self.validate().map(|()| self)
    }

    /// What tier 1 saw is a sample, so it replaces what was known of the same places.
    fn renew(&mut self, speculations: &[Speculation], miss_rates: &[(Position, f32)]) {
        let renewed: FxHashSet<_> = speculations.iter().map(|it| it.at).collect();
        self.speculations.retain(|speculation| !renewed.contains(&speculation.at));
        self.speculations.extend_from_slice(speculations);
        let renewed: FxHashSet<_> = miss_rates.iter().map(|&(at, _)| at).collect();
        self.miss_rates.retain(|(at, _)| !renewed.contains(at));
        self.miss_rates.extend_from_slice(miss_rates);
    }

    /// Says how the two programs differ, if they do. Paths may differ, as the directory may.
    pub fn difference_from(&self, other: &Profile) -> Option<String> {
        let lacks = |profile: &Profile, text| profile.files.iter().all(|file| file.text != text);
        let new = other.files.iter().filter(|file| file.text.is_some());
        if let Some(file) = new.into_iter().find(|file| lacks(self, file.text.clone())) {
            let was_there = self.files.iter().any(|old| old.path == file.path);
            let what =
                if was_there { "has changed" } else { "is not the source that was profiled" };
            return Some(format!("{} {what}", file.path));
        }
        let mut pairs = self.functions.iter().zip(&other.functions);
        match pairs.find(|(old, new)| !have_same_code(old, new)) {
            Some((_, new)) => Some(format!("`{}` was built from other files or flags", new.name)),
            None if self.functions.len() == other.functions.len() => None,
            None => Some("the program was built from other files or flags".into()),
        }
    }
}

fn all_pairs<T>(left: &[T], right: &[T], agree: impl Fn(&T, &T) -> bool) -> bool {
    left.len() == right.len() && left.iter().zip(right).all(|(left, right)| agree(left, right))
}

fn have_same_code(left: &FunctionProfile, right: &FunctionProfile) -> bool {
    let same_stretch = |left: &Stretch, right: &Stretch| {
        left.calls.len() == right.calls.len()
            && all_pairs(&left.accesses, &right.accesses, |a, b| a.variable() == b.variable())
    };
    let same_node = |left: &Node, right: &Node| {
        left.successors == right.successors
            && all_pairs(&left.stretches, &right.stretches, same_stretch)
    };
    (&left.name, left.at, &left.variables) == (&right.name, right.at, &right.variables)
        && left.loops.len() == right.loops.len()
        && all_pairs(&left.nodes, &right.nodes, same_node)
}

fn merge_function(function: &mut FunctionProfile, more: &FunctionProfile, exact: bool) {
    function.call_sizes.merge(&more.call_sizes);
    function.depths.merge(&more.depths);
    for (around, more) in function.loops.iter_mut().zip(&more.loops) {
        around.trips.merge(&more.trips);
    }
    for (node, more) in function.nodes.iter_mut().zip(&more.nodes) {
        node.transitions.extend_from_slice(&more.transitions);
        node.transitions.sort_by_key(|transition| (transition.from, transition.to));
        node.transitions.dedup_by(|later, first| {
            let same = (later.from, later.to) == (first.from, first.to);
            first.count += if same { later.count } else { 0 };
            same
        });
    }
    for (stretch, more) in function.stretches_mut().zip(more.stretches()) {
        merge_stretch(stretch, more, exact);
    }
}

fn merge_stretch(stretch: &mut Stretch, more: &Stretch, exact: bool) {
    stretch.count += more.count;
    for &(from, count) in &more.stops {
        match stretch.stops.iter_mut().find(|(known, _)| *known == from) {
            Some((_, known)) => *known += count,
            None => stretch.stops.push((from, count)),
        }
    }
    for (call, more) in stretch.calls.iter_mut().zip(&more.calls) {
        call.work += more.work;
    }
    for accesses in stretch.accesses.iter_mut().zip(&more.accesses) {
        if let (Access::Read { reached_by, .. }, Access::Read { reached_by: more, .. }) = accesses {
            let all = reached_by.iter().chain(more).filter(|_| exact);
            let sums = Distribution::of(all.map(|&(definition, n)| (definition.into(), n))).0;
            *reached_by = sums.into_iter().map(|(definition, n)| (definition as u32, n)).collect();
        }
    }
}
