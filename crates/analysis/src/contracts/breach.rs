//! Example calls that are sure to touch what their function's contract leaves out.

use crate::analysis::Session;
use crate::arithmetic::{Atom, Derived, Poly};
use crate::bounds::witness::{Known, Object, Origin, Path, Strays, Witness};
use crate::summary::{Extent, Grid, Mode, Summary};
use forkast_ir::{FuncId, Function};
use std::ops::Range;

/// The first integer argument, and how much larger each further one is.
const EXAMPLES: &[(i128, i128)] =
    &[(8, 0), (0, 7), (1, 0), (64, 0), (1, 100), (100, -30), (1024, 0)];
/// A region with more rows is taken to cover anything.
const MOST_ROWS: i128 = 4096;

/// `promised` is the contract of `id`.
pub fn find_breach(session: Session, id: FuncId, promised: &Summary) -> Option<Witness> {
    let body = session.body(id);
    EXAMPLES.iter().find_map(|&(first, step)| {
        let call = Example::new(&body, promised, first, step);
        promised.preconditions.iter().all(|it| call.value(it) >= Some(0)).then_some(())?;
        let is_allowed = |object: &Object, mode: Mode, bytes: &Range<i128>| {
            let root = match object.origin {
                Origin::Parameter(position) => Atom::Param(position),
                Origin::Global(global) if mode == Mode::Write => Atom::Global(global),
                Origin::Global(global) => match &session.module()[global] {
                    it if it.read_only || it.data.is_none() => return true,
                    _ => Atom::Global(global),
                },
                Origin::Allocated | Origin::Arguments => return true,
            };
            [bytes.start, bytes.end - 1].iter().all(|&byte| call.may_be_promised(&root, mode, byte))
        };
        let mut path = Path::new(session, id, Strays::new(id, &is_allowed));
        let arguments = call.pass(&mut path);
        path.follow_function(&body, &arguments);
        path.watcher.witnesses.into_iter().next()
    })
}

/// Each pointer is to the start of an object of its own, unless the contract measures it from another.
struct Example<'a> {
    body: &'a Function,
    promised: &'a Summary,
    /// For each parameter: the one whose object it points into, if any, and its offset or value.
    arguments: Vec<(Option<u32>, i128)>,
}

impl<'a> Example<'a> {
    fn new(body: &'a Function, promised: &'a Summary, first: i128, step: i128) -> Example<'a> {
        let mut numbers = (0..).map(|count| (first + step * count).max(0));
        let argument = |(position, param)| {
            let is_pointer = body.variables.get(param).is_some_and(|it| it.element_size.is_some());
            match measured_from(promised, position) {
                Some((start, size)) => (Some(start), size * first),
                None if is_pointer => (Some(position), 0),
                None if body.ty(*param).is_int() => (None, numbers.next().unwrap_or(0)),
                None => (None, 0),
            }
        };
        Example { body, promised, arguments: (0..).zip(body.params()).map(argument).collect() }
    }

    /// An integer without a name may be part of a structure, and is left unknown.
    fn pass(&self, path: &mut Path<Strays>) -> Vec<Option<Known>> {
        let variable = |position: usize| self.body.variables.get(&self.body.params()[position]);
        let known = |(position, &(object, number)): (usize, &(Option<u32>, i128))| match object {
            Some(start) => {
                let object = Object::new(Origin::Parameter(start), None, variable(start as usize));
                let Known::Address { object, .. } = path.add_object(object) else { return None };
                Some(Known::Address { object, offset: number as i64 })
            }
            None => {
                let variable = variable(position)
                    .filter(|it| it.integer.is_some_and(|it| number < 1 << (it.bits - 1)))?;
                path.given.push((variable.name.clone(), number));
                Some(Known::Bits(number as u64))
            }
        };
        self.arguments.iter().enumerate().map(known).collect()
    }

    /// Gives nothing if it depends on memory.
    fn value(&self, poly: &Poly) -> Option<i128> {
        let argument = |atom: &Atom| match *atom {
            Atom::Param(position) => Some(self.arguments.get(position as usize)?.1.into()),
            _ => None,
        };
        poly.substitute(&argument).as_constant()
    }

    fn may_be_promised(&self, object: &Atom, mode: Mode, byte: i128) -> bool {
        let mut regions = self.promised.regions.iter().filter(|region| region.mode >= mode);
        regions.any(|region| match &region.extent {
            Extent::Grid(Atom::Param(root), grid) => {
                let (start, offset) = self.arguments[*root as usize];
                start.map(Atom::Param).as_ref() == Some(object)
                    && self.covers(grid, 0, byte - offset) != Some(false)
            }
            Extent::Grid(root @ Atom::Global(_), grid) => {
                root == object && self.covers(grid, 0, byte) != Some(false)
            }
            _ => false,
        })
    }

    fn covers(&self, grid: &Grid, dimension: usize, byte: i128) -> Option<bool> {
        let span =
            self.value(&grid.spans[dimension].start)?..self.value(&grid.spans[dimension].end)?;
        let Some(stride) = grid.strides.get(dimension) else { return Some(span.contains(&byte)) };
        let stride = self.value(stride).filter(|_| span.end - span.start <= MOST_ROWS)?;
        Some(
            span.into_iter()
                .any(|row| self.covers(grid, dimension + 1, byte - row * stride) != Some(false)),
        )
    }
}

/// The parameter that the contract subtracts from this one, and the size of their elements.
fn measured_from(promised: &Summary, end: u32) -> Option<(u32, i128)> {
    let grids = promised.regions.iter().filter_map(|region| region.extent.grid());
    let mut atoms =
        grids.flat_map(Grid::polys).chain(&promised.preconditions).flat_map(Poly::atoms);
    atoms.find_map(|atom| {
        let Derived::Floor(bytes, size) = atom.derived()? else { return None };
        match (Poly::from(Atom::Param(end)) - bytes).as_atom()? {
            &Atom::Param(start) => Some((start, *size)),
            _ => None,
        }
    })
}
