//! Regions: boxes around the accesses, widened until the recursive calls stay inside them.

mod cluster;
mod search;

use super::layout;
use super::linear_program::polynomial_bounds;
use crate::arithmetic::{Atom, Poly};
use crate::check::{Group, Member};
use crate::model::{Access, Bytes};
use crate::summary::{Extent, Mode, Region};
use search::{Search, Strategy, Tactic};

/// Fills in the regions of every member.
pub fn propose_regions(group: &mut Group) {
    // The checker must have something left.
    let reserve = group.budget.left() / 2;
    let mut strategy = Strategy::new();
    let mut failures = Search::run(group, &strategy);
    let mut tried = Vec::new();
    while let Some(key) = failures.iter().find(|key| !tried.contains(*key)).cloned() {
        tried.push(key.clone());
        let mut tactics = alternatives(&group.members[key.0], &key.1).into_iter();
        let mut has_used_program = false;
        while failures.contains(&key) && group.budget.left() > reserve {
            let mut attempt = strategy.clone();
            match tactics.next() {
                Some(tactic) => _ = attempt.insert(key.clone(), tactic),
                None if !std::mem::replace(&mut has_used_program, true) => {
                    for (target, mode, span) in polynomial_bounds(group, &failures) {
                        let tactic = attempt.entry(target).or_default();
                        (tactic.strides, tactic.is_one_box) = (Some(Vec::new()), true);
                        tactic.hints.push((mode, span));
                    }
                }
                None => break,
            }
            let saved: Vec<_> = group.members.iter().map(|member| member.regions.clone()).collect();
            match Search::run(group, &attempt) {
                fewer if fewer.len() < failures.len() => (strategy, failures) = (attempt, fewer),
                _ => group
                    .members
                    .iter_mut()
                    .zip(saved)
                    .for_each(|(member, regions)| member.regions = regions),
            }
        }
    }
    (0..group.members.len()).for_each(|index| tidy(group, index));
}

/// Other ways to see an array: as one box, or with a stride that only the recursion shows, as in
/// the interleaved input of a Fourier transform.
fn alternatives(member: &Member, root: &Atom) -> Vec<Tactic> {
    let mut tactics = vec![Tactic { is_one_box: true, ..Tactic::default() }];
    let local = member.model.accesses.iter().filter(|access| access.root.as_ref() == Some(root));
    let offsets =
        local.flat_map(|access| access.bytes.clone()).chain(recursive_shifts(member, root));
    let offsets: Vec<Poly> = offsets.map(|bytes| bytes.offset).collect();
    let element = Poly::common_factor(&offsets).content().max(1);
    for number in &member.model.interface.numbers {
        let strides = Some(vec![Poly::from(number.clone()) * element]);
        tactics.push(Tactic { strides, is_one_box: true, hints: Vec::new() });
    }
    tactics
}

/// The offsets from `root` that recursive calls are given.
fn recursive_shifts<'m>(member: &'m Member, root: &'m Atom) -> impl Iterator<Item = Bytes> + 'm {
    let calls = member.model.calls.iter().filter(|call| call.callee.is_recursive);
    let shifts = calls
        .flat_map(|call| &call.arguments)
        .map(|argument| argument.divide(&root.clone().into()));
    shifts
        .filter(|(times, _)| *times == Poly::from(1))
        .map(|(_, offset)| Bytes::new(offset, 1.into()))
}

/// Flattens dense grids, and drops regions that others cover.
fn tidy(group: &mut Group, index: usize) {
    let mut regions = std::mem::take(&mut group.members[index].regions);
    for region in &mut regions {
        if let Extent::Grid(_, grid) = &mut region.extent {
            layout::flatten(grid);
        }
    }
    let member = &group.members[index];
    for at in (0..regions.len()).rev() {
        let region = regions.remove(at);
        if !regions.iter().any(|other| covers(group, member, other, &region)) {
            regions.insert(at, region);
        }
    }
    regions.sort_by_key(|region| (region.mode == Mode::Read, region.extent.clone()));
    group.members[index].regions = regions;
}

fn covers(group: &Group, member: &Member, outer: &Region, inner: &Region) -> bool {
    let context = crate::arithmetic::Context::new(&[], group.budget).with(member.preconditions());
    outer.mode >= inner.mode
        && match (&outer.extent, &inner.extent) {
            (Extent::Anywhere, extent) => {
                !matches!(extent.root(), Some(&Atom::Global(global)) if group.traits.is_hidden(global))
            }
            (a, b) if a.root() != b.root() => false,
            (Extent::Grid(_, a), Extent::Grid(_, b)) => {
                let context = context.with(&b.conditions);
                let mut spans = a.spans.iter().zip(&b.spans);
                a.strides == b.strides
                    && a.conditions.iter().all(|condition| context.proves(condition))
                    && spans.all(|(a, b)| {
                        context.proves(&(&b.start - &a.start)) && context.proves(&(&a.end - &b.end))
                    })
            }
            (extent, _) => matches!(extent, Extent::Object(_)),
        }
}

/// The accesses that do not come from recursive calls, and that anyone else can see.
pub fn local_accesses(group: &Group, member: &Member) -> Vec<Access> {
    let calls = member.model.calls.iter().filter(|call| !call.callee.is_recursive);
    let of_calls = calls.flat_map(|call| group.accesses_of(member, call));
    let mut accesses: Vec<Access> = member.model.accesses.iter().cloned().chain(of_calls).collect();
    accesses.retain(|access| group.is_visible(access));
    accesses.sort_by_key(|access| access.mode == Mode::Read);
    let mut distinct: Vec<Access> = Vec::new();
    for access in accesses {
        let repeats = |other: &Access| {
            other.point.block == access.point.block
                && other.root == access.root
                && other.bytes == access.bytes
        };
        if !distinct.iter().any(repeats) {
            distinct.push(access);
        }
    }
    distinct
}
