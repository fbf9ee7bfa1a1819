//! Summaries in the user's own names, as in `writes a[lo..hi]`. Ranges include both ends.

use crate::arithmetic::{Atom, Derived, Poly, gcd};
use crate::summary::{Extent, Grid, Mode, Region, Returns, Span, Summary};
use forkast_ir::{Constant, Function, Module, Param, Variable};

/// The names of one function's atoms.
#[derive(Clone, Copy)]
pub struct Names<'a> {
    pub module: &'a Module,
    pub function: &'a Function,
}

impl<'a> Names<'a> {
    /// A structure that arrives in several registers is named once.
    pub fn parameters(self) -> Vec<String> {
        let positions = (0..)
            .zip(&self.function.signature.params)
            .filter(|(_, param)| **param != Param::StructReturn);
        let mut names: Vec<String> =
            positions.map(|(position, _)| self.atom(&Atom::Param(position))).collect();
        names.dedup();
        names
    }

    /// What a call reads, writes, returns and does, a phrase each.
    pub fn behaviour(self, summary: &Summary) -> Vec<String> {
        let interface = &summary.interface;
        let mut lines: Vec<String> = match &summary.paths {
            Some(paths) => paths.describe(self),
            None => summary.regions.iter().map(|region| self.region(region)).collect(),
        };
        for tally in &interface.tallies {
            let address = Poly::from(Atom::Global(tally.global)) + i128::from(tally.offset);
            lines.push(format!("adds to {}", self.cell(&address)));
        }
        match &interface.returns {
            Returns::Fresh => lines.push("returns new memory".into()),
            Returns::Pointer { root, .. } => {
                lines.push(format!("returns &{}[result]", self.atom(root)))
            }
            Returns::Number | Returns::Anything => {}
        }
        lines.extend(
            summary.result_bounds.iter().map(|bound| format!("ensures {}", self.inequality(bound))),
        );
        let effects = [
            (interface.effects.prints, "prints"),
            (interface.effects.stops, "may exit"),
            (interface.effects.sets_errno, "may set errno"),
        ];
        lines.extend(effects.iter().filter(|(has, _)| *has).map(|(_, text)| text.to_string()));
        lines
    }

    /// What must be true for the summary to hold, a phrase each.
    pub fn requirements(self, summary: &Summary) -> Vec<String> {
        let interface = &summary.interface;
        let mut lines: Vec<String> =
            summary.preconditions.iter().map(|poly| self.precondition(poly, summary)).collect();
        for callback in &interface.callbacks {
            let allowed: Vec<&str> =
                callback.allowed.iter().map(|&id| self.module[id].name.as_str()).collect();
            lines.push(format!("{} is {}", self.atom(&callback.pointer), allowed.join(" or ")));
        }
        if !interface.inputs.is_empty()
            && summary.regions.iter().any(|region| region.mode == Mode::Write)
        {
            let inputs: Vec<String> =
                interface.inputs.iter().map(|input| self.atom(input)).collect();
            lines.push(format!("no write reaches {}", inputs.join(" or ")));
        }
        lines
    }

    fn precondition(self, poly: &Poly, summary: &Summary) -> String {
        let mut companions = summary.interface.companions.iter();
        match companions.find(|(companion, _)| {
            poly.atoms().any(|atom| atom == *companion) && poly.atoms().any(Atom::is_computed)
        }) {
            Some((companion, (anchor, _))) => {
                format!(
                    "{} is a whole number of elements from {}",
                    self.atom(companion),
                    self.atom(anchor)
                )
            }
            None => self.inequality(poly),
        }
    }

    /// `poly >= 0`, with the negative terms moved to the other side.
    pub fn inequality(self, poly: &Poly) -> String {
        let side = |sign: i128| {
            let terms = poly.terms().iter().filter(|term| term.1.signum() == sign);
            Poly::from_terms(
                terms.map(|(monomial, coefficient)| (monomial.clone(), coefficient.abs())),
            )
        };
        match (side(1), side(-1)) {
            (larger, smaller) if smaller.is_zero() => {
                format!("{} >= {}", self.poly(&larger), -poly.constant())
            }
            (larger, smaller) => {
                format!("{} <= {}", self.poly(&smaller), self.poly(&(larger + poly.constant())))
            }
        }
    }

    pub fn region(self, region: &Region) -> String {
        let verb = if region.mode == Mode::Write { "writes" } else { "reads" };
        match &region.extent {
            Extent::Anywhere => format!("{verb} through pointers that it loads"),
            Extent::Object(root) => format!("{verb} any part of {}", self.atom(root)),
            Extent::Grid(root, grid) => format!("{verb} {}", self.grid(root, grid)),
        }
    }

    fn grid(self, root: &Atom, grid: &Grid) -> String {
        let row = &grid.spans[grid.strides.len()];
        let declared = self.variable(root).and_then(|variable| variable.element_size);
        let is_scalar = matches!(*root, Atom::Global(global) if self.module[global].size <= 8);
        let is_record = is_scalar
            || declared.is_none()
            || self.variable(root).is_some_and(|variable| !variable.fields.is_empty());
        if is_record
            && grid.strides.is_empty()
            && row.start.as_constant().is_some()
            && (&row.end - &row.start).as_constant().is_some_and(|size| size <= 8)
        {
            return self.cell(&(Poly::from(root.clone()) + &row.start));
        }
        if let Some(members) = self.members(root, row).filter(|_| grid.strides.is_empty()) {
            return members;
        }
        let measured = || grid.strides.iter().chain([&row.start, &row.end]);
        let shared = Poly::common_factor(measured()).content().max(1);
        if let ([stride], Some(size)) = (&grid.strides[..], declared)
            && (*stride == Poly::from(i128::from(size)) || (size == 1 && shared > 1))
        {
            let fields = self.variable(root).map_or(&[][..], |variable| &variable.fields);
            let bytes = row
                .start
                .as_constant()
                .zip(row.end.as_constant())
                .map_or(0..0, |(start, end)| start..end);
            let members: Vec<&str> = fields
                .iter()
                .filter(|field| bytes.contains(&field.0.into()))
                .map(|field| &*field.1)
                .collect();
            if !members.is_empty() {
                return format!(
                    "{}[{}].{}",
                    self.atom(root),
                    self.range(&grid.spans[0]),
                    members.join(", .")
                );
            }
            let cell = gcd(shared, 8);
            let columns = Span { start: row.start.floor(cell), end: row.end.floor(cell) };
            return format!(
                "{}[{}][{}]",
                self.atom(root),
                self.range(&grid.spans[0]),
                self.range(&columns)
            );
        }
        let (size, name) = match declared.map(i128::from) {
            Some(size) if size > 0 && shared % size == 0 => (size, self.atom(root)),
            None if shared <= 8 => (shared, self.atom(root)),
            _ => (1, format!("((char *){})", self.atom(root))),
        };
        let elements = Span { start: row.start.floor(size), end: row.end.floor(size) };
        if grid.strides.is_empty() {
            return format!("{name}[{}]", self.range(&elements));
        }
        let letters = ["i", "j", "k", "l"];
        let mut terms: Vec<String> = grid
            .strides
            .iter()
            .zip(letters)
            .map(|(stride, letter)| format!("{letter}*{}", self.factor(&stride.floor(size))))
            .collect();
        let mut spans = grid.spans[..grid.strides.len()].to_vec();
        if &elements.end - &elements.start != Poly::from(1) {
            terms.push(letters[spans.len()].into());
            spans.push(elements);
        } else if !elements.start.is_zero() {
            terms.push(self.poly(&elements.start));
        }
        let ranges: Vec<String> = spans
            .iter()
            .zip(letters)
            .map(|(span, letter)| format!("{letter} in {}", self.range(span)))
            .collect();
        format!("{name}[{}] for {}", terms.join(" + "), ranges.join(", "))
    }

    /// The members of one structure that lie in the bytes.
    fn members(self, root: &Atom, bytes: &Span) -> Option<String> {
        let (variable, bytes) =
            (self.variable(root)?, bytes.start.as_constant()?..bytes.end.as_constant()?);
        let offsets = variable
            .fields
            .iter()
            .map(|field| i128::from(field.0))
            .filter(|offset| bytes.contains(offset));
        let members: Vec<String> =
            offsets.map(|offset| self.cell(&(Poly::from(root.clone()) + offset))).collect();
        let is_one = variable.element_size.is_some_and(|size| bytes.end <= size.into());
        (is_one && members.len() > 1).then(|| members.join(", "))
    }

    fn range(self, span: &Span) -> String {
        match &span.end - 1 {
            last if last == span.start => self.poly(&last),
            last => format!("{}..{}", self.poly(&span.start), self.poly(&last)),
        }
    }

    pub fn poly(self, poly: &Poly) -> String {
        let mut terms: Vec<(i128, Vec<String>)> = poly
            .terms()
            .iter()
            .map(|(monomial, coefficient)| {
                (*coefficient, monomial.iter().map(|atom| self.atom(atom)).collect())
            })
            .collect();
        terms.sort_by_key(|&(coefficient, _)| coefficient < 0);
        if poly.constant() != 0 || terms.is_empty() {
            terms.push((poly.constant(), Vec::new()));
        }
        let mut text = String::new();
        for (coefficient, mut factors) in terms {
            if coefficient.abs() != 1 || factors.is_empty() {
                factors.insert(0, coefficient.abs().to_string());
            }
            text += match (text.is_empty(), coefficient < 0) {
                (true, false) => "",
                (true, true) => "-",
                (false, false) => " + ",
                (false, true) => " - ",
            };
            text += &factors.join("*");
        }
        text
    }

    fn factor(self, poly: &Poly) -> String {
        let is_sum = poly.terms().len() + usize::from(poly.constant() != 0) > 1;
        if is_sum { format!("({})", self.poly(poly)) } else { self.poly(poly) }
    }

    fn variable(self, atom: &Atom) -> Option<&'a Variable> {
        let function = self.function;
        let of_value = |value| match function.as_constant(value) {
            Some(Constant::Slot(slot)) => function.slots[slot].variable.as_deref(),
            _ => function.variables.get(&value).map(|variable| &**variable),
        };
        match *atom {
            Atom::Param(position) => of_value(*function.params().get(position as usize)?),
            Atom::Global(global) => self.module[global].variable.as_deref(),
            _ => match atom.as_input() {
                Some((address, _)) => {
                    self.variable(address.as_atom().filter(|atom| matches!(atom, Atom::Global(_)))?)
                }
                None => of_value(atom.value()?),
            },
        }
    }

    pub fn atom(self, atom: &Atom) -> String {
        match (atom, atom.derived()) {
            (_, Some(Derived::Input(address, _))) => self.cell(address),
            (_, Some(Derived::Floor(of, size))) if self.is_distance(of, *size) => self.factor(of),
            (_, Some(Derived::Floor(of, divisor) | Derived::Quotient(of, divisor))) => {
                format!("({}/{divisor})", self.factor(of))
            }
            (_, Some(Derived::Wrapped { of, ty, signed })) => {
                format!("({}int{}_t){}", if *signed { "" } else { "u" }, ty.bits(), self.factor(of))
            }
            _ if let Some(variable) = self.variable(atom) => variable.name.clone(),
            (Atom::Param(position), _) => format!("argument{}", position + 1),
            (Atom::Global(global), _) => self.module[*global].name.clone(),
            (Atom::Function(function), _) => self.module[*function].name.clone(),
            (Atom::Result, _) => "result".into(),
            _ => "a temporary".into(),
        }
    }

    /// Whether C would write the division as a plain difference of pointers.
    fn is_distance(self, difference: &Poly, size: i128) -> bool {
        let element_size = |atom| self.variable(atom).and_then(|variable| variable.element_size);
        difference.terms().len() == 2
            && difference.atoms().all(|atom| element_size(atom).map(i128::from) == Some(size))
    }

    /// The variable or member at an address.
    fn cell(self, address: &Poly) -> String {
        let (base, offset) = (address.without_constant(), address.constant());
        let Some(root) = base.as_atom() else { return format!("*({})", self.poly(address)) };
        let (name, variable) = (self.atom(root), self.variable(root));
        let field = variable.and_then(|variable| {
            variable.fields.iter().find(|field| i128::from(field.0) == offset)
        });
        let element_size = variable
            .and_then(|variable| variable.element_size)
            .map(i128::from)
            .filter(|&size| size > 0);
        match (root, field, element_size) {
            (Atom::Global(_), Some((_, field)), None)
            | (Atom::Param(_), Some((_, field)), None) => format!("{name}.{field}"),
            (Atom::Global(global), ..) if offset == 0 && self.module[*global].size <= 8 => name,
            (_, Some((_, field)), _) => format!("{name}->{field}"),
            (_, None, Some(size)) if offset % size == 0 => format!("{name}[{}]", offset / size),
            _ if offset == 0 => format!("*{name}"),
            _ => format!("byte {offset} of {name}"),
        }
    }
}
