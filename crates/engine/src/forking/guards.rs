//! Compiles summaries into the footprints that the runtime evaluates.

use crate::engine::Engine;
use cranelift_entity::EntityRef;
use forkast_analysis::{Analysis, Atom, Derived, Extent, Footprint, Grid, Mode, Poly, Zone};
use forkast_ir::{GlobalId, Symbol};
use forkast_optimizer::fork::{Admission, Step};
use forkast_runtime::site::{self, Formula, Memory, Region, Unknown};

pub fn steps(engine: &Engine, analysis: &Analysis, steps: Vec<Step>) -> Vec<site::Step> {
    let mut footprints = steps.iter().filter_map(|step| step.footprint.as_ref());
    let may_follow_exit = footprints.any(|it| it.summary.interface.effects.stops);
    let compiled =
        |it| narrowed(Compiler { may_follow_exit, ..Compiler::new(engine, analysis, &it) }, it);
    let step = |step: Step| site::Step {
        footprint: step.footprint.map(compiled),
        is_task: step.is_task,
        operands: step.operands,
        results: step.results,
        copies: step.copies,
        wager: site::speculation::Wager {
            check: step.wager.check.map(|it| footprint(engine, analysis, &it)),
            fit: step.wager.fit.map(|id| crate::lock(&engine.forking.fits)[&id]),
            copies_state: step.wager.copies_state,
        },
    };
    steps.into_iter().map(step).collect()
}

pub fn footprint(engine: &Engine, analysis: &Analysis, footprint: &Footprint) -> site::Footprint {
    compile(Compiler::new(engine, analysis, footprint), footprint)
}

/// The same, with the position of each of the atoms among its unknowns.
pub fn footprint_with(
    engine: &Engine,
    analysis: &Analysis,
    footprint: &Footprint,
    atoms: &[Atom],
) -> (site::Footprint, Vec<usize>) {
    let mut compiler = Compiler::new(engine, analysis, footprint);
    let positions = atoms.iter().map(|atom| compiler.unknown(atom)).collect();
    (compile(compiler, footprint), positions)
}

pub fn admission(engine: &Engine, analysis: &Analysis, admission: Admission) -> site::Admission {
    let mut compiler = Compiler::new(engine, analysis, &admission.footprint);
    let tables = admission.tables.iter().map(|(zone, position, table)| site::Table {
        zone: runtime_zone(*zone),
        origin: *position,
        pitch: position + 1,
        address: compiler.unknown(&table.address),
        entry_bytes: table.entry.bytes(),
        is_signed: table.is_signed,
        array: table.array.as_ref().map(|(array, size)| (compiler.unknown(array), *size)),
    });
    let tables = tables.collect();
    // Without its block, such an array has a length of zero, and is refused.
    let privates = admission.privates.iter().map(|&(zone, address, is_block)| site::Private {
        zone: runtime_zone(zone),
        address,
        length: address + 1,
        is_block: is_block && compiler.sees_blocks,
    });
    site::Admission {
        privates: privates.collect(),
        tables,
        stages: admission.stages.iter().map(|it| footprint(engine, analysis, it)).collect(),
        iterations: admission.iterations.map(|it| super::paths::iterations(engine, analysis, &it)),
        footprint: narrowed(compiler, admission.footprint),
    }
}

/// Where there are paths, they take the place of the regions.
fn narrowed(compiler: Compiler, mut footprint: Footprint) -> site::Footprint {
    let paths = footprint.summary.paths.as_ref();
    let paths = paths.map(|paths| super::paths::compile(compiler.engine, compiler.analysis, paths));
    footprint.retain(|_| paths.is_none());
    site::Footprint { paths, ..compile(compiler, &footprint) }
}

fn compile(mut compiler: Compiler, footprint: &Footprint) -> site::Footprint {
    let engine = compiler.engine;
    let (summary, interface) = (&footprint.summary, &footprint.summary.interface);
    for input in &interface.inputs {
        compiler.unknown(input);
    }
    let mut regions = Vec::new();
    for (region, &zone) in summary.regions.iter().zip(&footprint.zones) {
        let mode = if region.mode == Mode::Write { site::Mode::Write } else { site::Mode::Read };
        let root =
            region.extent.root().filter(|_| compiler.may_follow_exit && region.mode == Mode::Write);
        regions.push(Region {
            object: root.map(|root| compiler.memory(&Extent::Object(root.clone()))),
            mode,
            zone: runtime_zone(zone),
            memory: compiler.memory(&region.extent),
        });
    }
    for tally in &interface.tallies {
        let grid = Grid { strides: Vec::new(), spans: vec![tally.bytes()], conditions: Vec::new() };
        let memory = compiler.grid(&Atom::Global(tally.global), &grid);
        regions.push(Region {
            object: None,
            mode: site::Mode::Add,
            zone: runtime_zone(Zone::Hidden(tally.global)),
            memory,
        });
    }
    let callbacks = interface.callbacks.iter().map(|callback| {
        let allowed =
            callback.allowed.iter().map(|&id| engine.linker.address(Symbol::Function(id)));
        (compiler.unknown(&callback.pointer), allowed.collect())
    });
    site::Footprint {
        callbacks: callbacks.collect(),
        preconditions: compiler.formulas(&summary.preconditions),
        unknowns: compiler.unknowns,
        regions,
        paths: None,
        is_ordered: interface.effects.are_ordered(),
        stops: interface.effects.stops,
        is_access: footprint.is_access,
    }
}

fn runtime_zone(zone: Zone) -> site::Zone {
    match zone {
        Zone::Unknown => site::Zone::Unknown,
        Zone::Older => site::Zone::Older,
        Zone::Fresh(value) => site::Zone::Fresh(value.index() as u32),
        Zone::Hidden(global) => site::Zone::Hidden(global.index() as u32),
    }
}

pub struct Compiler<'a> {
    engine: &'a Engine,
    analysis: &'a Analysis,
    /// An object can be looked up by its root: the runtime sees every block freed, and no second
    /// pointer is taken to be in the same object.
    sees_blocks: bool,
    /// It may start early though the program is about to end.
    may_follow_exit: bool,
    /// The atom of each unknown.
    atoms: Vec<Atom>,
    pub unknowns: Vec<Unknown>,
}

impl<'a> Compiler<'a> {
    pub fn new(engine: &'a Engine, analysis: &'a Analysis, footprint: &Footprint) -> Compiler<'a> {
        let sees_blocks =
            engine.frees_its_own_blocks && footprint.summary.interface.companions.is_empty();
        let may_follow_exit = footprint.summary.interface.effects.stops;
        Compiler {
            engine,
            analysis,
            sees_blocks,
            may_follow_exit,
            atoms: Vec::new(),
            unknowns: Vec::new(),
        }
    }

    fn memory(&mut self, extent: &Extent) -> Memory {
        match extent {
            Extent::Grid(root, grid) => self.grid(root, grid),
            // The declared size of an import need not be its real one.
            Extent::Object(root @ Atom::Global(global))
                if self.engine.module[*global].data.is_some() =>
            {
                self.grid(
                    root,
                    &Grid::interval(0.into(), i128::from(self.engine.module[*global].size).into()),
                )
            }
            Extent::Object(root) if self.sees_blocks => Memory::Block(self.unknown(root)),
            Extent::Object(_) | Extent::Anywhere => Memory::Unbounded,
        }
    }

    fn grid(&mut self, root: &Atom, grid: &Grid) -> Memory {
        Memory::Grid {
            root: self.unknown(root),
            strides: self.formulas(&grid.strides),
            spans: grid
                .spans
                .iter()
                .map(|span| [self.formula(&span.start), self.formula(&span.end)])
                .collect(),
            conditions: self.formulas(&grid.conditions),
        }
    }

    fn formulas(&mut self, polys: &[Poly]) -> Vec<Formula> {
        polys.iter().map(|poly| self.formula(poly)).collect()
    }

    pub fn formula(&mut self, poly: &Poly) -> Formula {
        let terms = poly.terms().iter().map(|(monomial, coefficient)| {
            (*coefficient, monomial.iter().map(|atom| self.unknown(atom)).collect())
        });
        Formula { constant: poly.constant(), terms: terms.collect() }
    }

    fn unknown(&mut self, atom: &Atom) -> usize {
        if let Some(known) = self.atoms.iter().position(|other| other == atom) {
            return known;
        }
        let address = |symbol| Unknown::Address(self.engine.linker.address(symbol));
        let unknown = match atom {
            Atom::Param(position) => Unknown::Operand(*position as usize),
            Atom::Global(global) => address(Symbol::Global(*global)),
            Atom::Function(function) => address(Symbol::Function(*function)),
            Atom::Derived(derived) => self.derived(derived),
            _ => unreachable!("the checker admits only interface atoms to a summary"),
        };
        self.atoms.push(atom.clone());
        self.unknowns.push(unknown);
        self.unknowns.len() - 1
    }

    fn derived(&mut self, derived: &Derived) -> Unknown {
        let of = self.formula(derived.operand());
        match *derived {
            Derived::Floor(_, divisor) => Unknown::Floor(of, divisor),
            Derived::Quotient(_, divisor) => Unknown::Quotient(of, divisor),
            Derived::Wrapped { ty, signed, .. } => Unknown::Wrapped { of, bits: ty.bits(), signed },
            Derived::Input(ref address, ty) => {
                let global = address.atoms().find_map(|atom| match *atom {
                    Atom::Global(global) => Some(global),
                    _ => None,
                });
                let is_inside = |global: GlobalId| {
                    let end = address.constant() + i128::from(ty.bytes());
                    address.terms().len() == 1
                        && address.constant() >= 0
                        && end <= self.engine.module[global].size.into()
                };
                let hidden = global.filter(|&global| self.analysis.traits().is_hidden(global));
                let zone = runtime_zone(hidden.map_or(Zone::Unknown, Zone::Hidden));
                let is_surely_readable = global
                    .is_some_and(|global| !self.engine.module[global].weak && is_inside(global));
                Unknown::Input { address: of, bytes: ty.bytes(), zone, is_surely_readable }
            }
        }
    }
}
