//! Initializers: working out which part of an object each value belongs to.

use super::Checker;
use super::declarators::too_large;
use crate::dialect::Meaning;
use crate::error::{Error, Result, invalid, unsupported};
use crate::limits;
use crate::tree::{Expr, ExprKind, Initializer, InitializerPart, LocalId};
use crate::types::{BitField, Kind, Layout, Length, Type};
use forkast_ir::Loc;
use lang_c::ast::{self, Designator, Expression, InitializerListItem};
use lang_c::span::Node;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A local with more constant parts than this is copied from a read-only image.
const MOST_PARTS_STORED: usize = 16;

/// The object being initialized, or a part of it.
#[derive(Clone)]
struct Target {
    ty: Type,
    offset: u64,
    bits: Option<BitField>,
}

impl Target {
    fn first_bit(&self) -> u64 {
        self.offset * 8 + self.bits.map_or(0, |bits| bits.shift.into())
    }

    /// A flexible array reaches to the end of everything.
    fn keys(&self) -> std::ops::Range<Key> {
        let bits = self.bits.map(|bits| bits.width.into()).or(self.ty.size().map(|size| size * 8));
        (self.first_bit(), false)..(bits.map_or(u64::MAX, |bits| self.first_bit() + bits), false)
    }
}

/// A part's first bit, and whether it is a scalar. So a string comes before a character in it.
type Key = (u64, bool);

/// An aggregate that the list is inside of, and the element or member that comes next.
struct Position {
    within: Target,
    layout: Option<Arc<Layout>>,
    index: u64,
}

impl Position {
    fn new(within: Target) -> Position {
        let mut position = Position { layout: within.ty.layout(), within, index: 0 };
        position.skip_padding();
        position
    }

    fn is_union(&self) -> bool {
        self.within.ty.as_record().is_some_and(|record| record.is_union)
    }

    fn skip_padding(&mut self) {
        let members =
            self.layout.iter().flat_map(|layout| &layout.members).skip(self.index as usize);
        self.index += members.take_while(|member| member.is_padding()).count() as u64;
    }

    fn advance(&mut self) {
        self.index = if self.is_union() { u64::from(u32::MAX) } else { self.index + 1 };
        self.skip_padding();
    }

    /// Absent past the end. A scalar in braces is its own only element.
    fn target(&self) -> Option<Target> {
        let Target { ty, offset, .. } = &self.within;
        match (&ty.kind, &self.layout) {
            (_, Some(layout)) => {
                let member = layout.members.get(self.index as usize)?;
                Some(Target {
                    ty: member.ty.clone(),
                    offset: offset + member.offset,
                    bits: member.bits,
                })
            }
            (Kind::Array(_, Length::Fixed(length)), _) if self.index >= *length => None,
            (Kind::Array(element, _), _) => Some(Target {
                ty: Type::clone(element),
                offset: offset + self.index * element.bytes(),
                bits: None,
            }),
            _ => (self.index == 0).then(|| self.within.clone()),
        }
    }
}

#[derive(Default)]
struct Contents {
    parts: BTreeMap<Key, InitializerPart>,
    steps: Vec<Expr>,
    /// The member last chosen in each union, by the union's offset and the address of its layout.
    chosen: FxHashMap<(u64, *const Layout), u64>,
    repeated_values: u64,
}

impl Contents {
    /// A string that the target is only a character of stays.
    fn clear(&mut self, target: &Target) {
        let is_scalar = !is_aggregate(&target.ty);
        let keys = (target.first_bit(), is_scalar)..target.keys().end;
        if keys.start < keys.end {
            self.parts.extract_if(keys, |_, _| true).for_each(drop);
        }
    }

    fn set(&mut self, target: &Target, value: Expr) {
        self.clear(target);
        let part = InitializerPart { offset: target.offset, bits: target.bits, value };
        if part.value.ty.bytes() > 0 {
            self.parts.insert((target.first_bit(), !is_aggregate(&target.ty)), part);
        } else {
            self.steps.push(part.value);
        }
    }

    /// Naming a member drops a value that was given for its whole record, or for a union's other member.
    fn select(&mut self, position: &Position) -> Option<Target> {
        let (within, target) = (&position.within, position.target()?);
        if let Some(layout) = &position.layout {
            let whole = self.parts.get(&(within.first_bit(), false));
            let replaces_whole =
                whole.is_some_and(|part| part.value.ty.is_compatible_unqualified(&within.ty));
            let key = (within.offset, Arc::as_ptr(layout));
            let replaces_member = position.is_union()
                && self
                    .chosen
                    .insert(key, position.index)
                    .is_some_and(|earlier| earlier != position.index);
            if replaces_whole || replaces_member {
                self.clear(within);
            }
        }
        Some(target)
    }
}

fn is_aggregate(ty: &Type) -> bool {
    ty.element().is_some() || ty.as_record().is_some()
}

/// A range designator gives its value to `count` more elements, `stride` bytes apart, before the last.
struct Repeat {
    count: u64,
    stride: u64,
}

impl Checker<'_> {
    /// Also gives the type, completed if it was an array of unknown length.
    pub(super) fn initializer(
        &mut self,
        ty: &Type,
        node: &Node<ast::Initializer>,
    ) -> Result<(Type, Initializer)> {
        let loc = self.syntax.loc(node);
        match &node.node {
            ast::Initializer::List(items) => self.braced_initializer(ty, items, loc),
            ast::Initializer::Expression(value) => self.initialize_whole(ty, loc, |this, whole, contents| {
                let (is_string, value) = (is_string(value), this.expression(value)?);
                if whole.ty.element().is_some() && !fills_array(&whole.ty, &value, is_string) {
                    return invalid(value.loc, "an array's initializer must be a list in braces, or a string that suits it");
                }
                this.set_target(whole, value, contents)
            }),
        }
    }

    pub(super) fn braced_initializer(
        &mut self,
        ty: &Type,
        items: &[Node<InitializerListItem>],
        loc: Loc,
    ) -> Result<(Type, Initializer)> {
        self.initialize_whole(ty, loc, |this, whole, contents| {
            this.initializer_list(whole, items, contents)
        })
    }

    /// `fill` gives the number of elements that it reached.
    fn initialize_whole(
        &mut self,
        ty: &Type,
        loc: Loc,
        fill: impl FnOnce(&mut Self, &Target, &mut Contents) -> Result<u64>,
    ) -> Result<(Type, Initializer)> {
        let is_open_array =
            matches!(&ty.kind, Kind::Array(element, Length::Unknown) if element.size().is_some());
        if ty.size().is_none() && !is_open_array {
            return invalid(
                loc,
                format!("`{ty}` has no constant size, so it cannot be initialized"),
            );
        }
        let mut contents = Contents::default();
        let length = fill(self, &Target { ty: ty.clone(), offset: 0, bits: None }, &mut contents)?;
        let mut ty = ty.clone();
        if let Kind::Array(_, unknown @ Length::Unknown) = &mut ty.kind {
            *unknown = Length::Fixed(length);
        }
        let initializer =
            Initializer { parts: contents.parts.into_values().collect(), steps: contents.steps };
        if initializer.end() > ty.bytes() && !self.needs_constant {
            return invalid(loc, "only a static object can initialize its flexible array");
        }
        Ok((ty, initializer))
    }

    /// Values past the end are dropped, as gcc drops them with a warning.
    fn initializer_list(
        &mut self,
        whole: &Target,
        items: &[Node<InitializerListItem>],
        contents: &mut Contents,
    ) -> Result<u64> {
        contents.clear(whole);
        let mut path = vec![Position::new(whole.clone())];
        let mut length = 0;
        for (index, item) in items.iter().enumerate() {
            let InitializerListItem { designation, initializer } = &item.node;
            let loc = self.syntax.loc(item);
            if let Kind::Unsupported(what, _) = whole.ty.kind {
                return unsupported(loc, what);
            }
            if self.syntax.meaning(item) == Some(Meaning::Omitted) {
                break;
            }
            let repeats = self.designate(designation, &mut path, contents)?;
            while path.len() > 1 && path.last().is_some_and(|last| last.target().is_none()) {
                path.pop();
                path.last_mut().into_iter().for_each(Position::advance);
            }
            let Some(mut target) = path.last().and_then(|last| contents.select(last)) else {
                continue;
            };
            length = length.max(path[0].index + 1);
            match &initializer.node {
                ast::Initializer::List(items) => {
                    _ = self.initializer_list(&target, items, contents)?
                }
                ast::Initializer::Expression(node) => {
                    let (is_string, value) = (is_string(node), self.expression(node)?);
                    if index == 0
                        && designation.is_empty()
                        && is_string
                        && fills_array(&whole.ty, &value, true)
                    {
                        return self.set_target(whole, value, contents);
                    }
                    match descend(&mut path, &value, is_string, contents) {
                        Some(inner) => target = inner,
                        None => continue,
                    }
                    self.set_target(&target, value, contents)?;
                }
            }
            self.repeat(&target, &repeats, contents, loc)?;
            path.last_mut().into_iter().for_each(Position::advance);
        }
        Ok(length)
    }

    /// Gives the number of elements, if the value is an array.
    fn set_target(&mut self, target: &Target, value: Expr, contents: &mut Contents) -> Result<u64> {
        let (length, value) = match (&target.ty.kind, &value.ty.kind) {
            (Kind::Unsupported(what, _), _) => return unsupported(value.loc, what),
            (Kind::Array(element, room), Kind::Array(_, Length::Fixed(given))) => {
                let length = if let Length::Fixed(room) = room { *room.min(given) } else { *given };
                (
                    length,
                    value
                        .wrapped(ExprKind::Load, Type::clone(element).array(Length::Fixed(length))),
                )
            }
            _ => {
                let value = self.rvalue(value)?;
                (1, self.convert_for_assignment(value, &target.ty)?)
            }
        };
        contents.set(target, value);
        Ok(length)
    }

    /// Moves `path` to what the designators name.
    fn designate(
        &mut self,
        designators: &[Node<Designator>],
        path: &mut Vec<Position>,
        contents: &mut Contents,
    ) -> Result<Vec<Repeat>> {
        let mut repeats = Vec::new();
        for (step, designator) in designators.iter().enumerate() {
            if step == 0 {
                path.truncate(1);
            } else {
                path.extend(path.last().and_then(|last| contents.select(last)).map(Position::new));
            }
            match &designator.node {
                Designator::Member(name) => self.designate_member(name, path, contents)?,
                Designator::Index(index) => _ = self.designate_elements(index, index, path)?,
                Designator::Range(range) => {
                    repeats.push(self.designate_elements(&range.node.from, &range.node.to, path)?)
                }
            }
        }
        Ok(repeats)
    }

    fn designate_member(
        &self,
        node: &Node<ast::Identifier>,
        path: &mut Vec<Position>,
        contents: &mut Contents,
    ) -> Result<()> {
        let (name, loc) = (self.syntax.text(node), self.syntax.loc(node));
        while let Some(last) = path.last_mut() {
            let missing =
                || Error::new(loc, format!("`{}` has no member `{name}`", last.within.ty));
            let layout = last.layout.clone().ok_or_else(missing)?;
            let index = layout.index_of(name).ok_or_else(missing)?;
            last.index = index as u64;
            if layout.members[index].name.is_some() {
                break;
            }
            let unnamed = contents.select(last);
            path.extend(unnamed.map(Position::new));
        }
        Ok(())
    }

    fn designate_elements(
        &mut self,
        first: &Node<Expression>,
        last: &Node<Expression>,
        path: &mut [Position],
    ) -> Result<Repeat> {
        let loc = self.syntax.loc(last);
        let (first, last) = (self.integer_constant(first)?, self.integer_constant(last)?);
        let Some(position) = path.last_mut() else { return Err(Error::repeated(loc)) };
        let ty = &position.within.ty;
        let Kind::Array(element, length) = &ty.kind else {
            return invalid(loc, format!("`{ty}` is not an array"));
        };
        if first < 0
            || first > last
            || matches!(length, Length::Fixed(length) if last >= (*length).into())
        {
            return invalid(loc, format!("this index is outside `{ty}`"));
        }
        if last.saturating_mul(element.bytes().max(1).into()) > limits::OBJECT_BYTES.into() {
            return too_large(loc);
        }
        position.index = last as u64;
        Ok(Repeat { count: (last - first) as u64, stride: element.bytes() })
    }

    /// Copies what was just given to `last` to the other elements of the ranges.
    fn repeat(
        &mut self,
        last: &Target,
        repeats: &[Repeat],
        contents: &mut Contents,
        loc: Loc,
    ) -> Result<()> {
        if repeats.is_empty() {
            return Ok(());
        }
        let mut parts: Vec<_> = contents.parts.extract_if(last.keys(), |_, _| true).collect();
        for (_, part) in parts.iter_mut().filter(|_| !self.needs_constant).collect::<Vec<_>>() {
            part.value = self.hold(part.value.clone(), &mut contents.steps);
        }
        let copies =
            repeats.iter().fold(1u64, |copies, repeat| copies.saturating_mul(repeat.count + 1));
        let values = copies.saturating_mul(parts.len().max(1) as u64);
        contents.repeated_values = contents.repeated_values.saturating_add(values);
        if contents.repeated_values > limits::REPEATED_VALUES {
            return invalid(
                loc,
                format!("ranges give more values than the limit of {}", limits::REPEATED_VALUES),
            );
        }
        let distances = repeats.iter().fold(vec![0], |distances: Vec<u64>, repeat| {
            distances
                .iter()
                .flat_map(|base| (0..=repeat.count).map(move |i| base + i * repeat.stride))
                .collect()
        });
        for distance in distances {
            contents.clear(&Target { offset: last.offset - distance, ..last.clone() });
            for ((bit, is_scalar), part) in &parts {
                let copy = InitializerPart { offset: part.offset - distance, ..part.clone() };
                contents.parts.insert((bit - distance * 8, *is_scalar), copy);
            }
        }
        Ok(())
    }

    /// The effect that gives a local its first value.
    pub(super) fn initialize_local(&mut self, local: LocalId, mut contents: Initializer) -> Expr {
        let data = &self.function.body.locals[local];
        let (ty, loc) = (data.ty.clone(), data.loc);
        if let [only] = &contents.parts[..]
            && contents.steps.is_empty()
            && only.value.ty.is_compatible_unqualified(&ty)
        {
            let value = contents.parts.remove(0).value;
            if ty.qualifiers.constant && value.is_literal() {
                self.function.constants.insert(local, value.clone());
            }
            return self.set_local(local, value);
        }
        let is_constant = |part: &InitializerPart| {
            part.value.is_literal() || self.constant_address(&part.value).is_some()
        };
        if contents.parts.len() > MOST_PARTS_STORED
            && contents.parts.iter().all(is_constant)
            && let Ok(data) = self.static_data(&ty, &contents)
        {
            let image = self.literal_symbol(ty.unqualified(), data, true, loc);
            return self.set_local(
                local,
                self.symbol(image, loc).wrapped(ExprKind::Load, ty.unqualified()),
            );
        }
        Expr::new(ExprKind::Initialized(local, Box::new(contents)), ty, loc)
    }
}

fn is_string(node: &Node<Expression>) -> bool {
    matches!(node.node, Expression::StringLiteral(_))
}

/// A string fills an array of integers as wide as its characters. gcc lets a compound literal too.
fn fills_array(array: &Type, value: &Expr, is_string: bool) -> bool {
    match (array.element(), &value.ty.kind) {
        (Some(element), Kind::Array(given, Length::Fixed(_))) if is_string => {
            element.is_integer() && element.bytes() == given.bytes()
        }
        (Some(element), Kind::Array(given, Length::Fixed(_))) => {
            element.is_compatible_unqualified(given)
        }
        _ => false,
    }
}

/// Where braces are left out, enters aggregates until one of their parts can take the value. An
/// empty aggregate swallows it.
fn descend(
    path: &mut Vec<Position>,
    value: &Expr,
    is_string: bool,
    contents: &mut Contents,
) -> Option<Target> {
    loop {
        let target = contents.select(path.last()?)?;
        let takes_whole = match target.ty.kind {
            Kind::Array(..) => is_string && fills_array(&target.ty, value, true),
            Kind::Record(_) => target.ty.is_compatible_unqualified(&value.ty),
            _ => true,
        };
        if takes_whole {
            return Some(target);
        }
        path.push(Position::new(target));
    }
}
