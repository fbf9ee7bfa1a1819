//! Joining checked files into one module, and lowering what the program can reach.

use crate::Diagnostics;
use crate::error::Error;
use crate::input::SourceMap;
use crate::lower::{self, Convention};
use crate::tree::{self, Definition, Properties, StaticData, SymbolId, Unit};
use crate::types::Type;
use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};
use forkast_ir::{
    FileId, FuncDecl, FuncId, Global, GlobalData, GlobalId, Loc, MemberArray, Module, Relocation,
    Signature, Symbol,
};
use rustc_hash::FxHashMap;
use std::collections::VecDeque;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct UnitId(u32);
entity_impl!(UnitId, "unit");

pub struct Checked {
    pub unit: Unit,
    pub map: SourceMap,
    /// A bound on the depth of its trees.
    pub depth: usize,
}

/// A symbol of one unit.
type Owned = (UnitId, SymbolId);

/// Old programs declare these without `extern`, which a native link merges with the library's.
const LIBRARY_VARIABLES: &[&str] = &["environ", "optarg", "opterr", "optind", "optopt"];

/// An alias of an alias, and so on, more often than this is taken for a cycle.
const LONGEST_ALIAS_CHAIN: usize = 100;

pub struct Linker<'u> {
    units: &'u PrimaryMap<UnitId, Checked>,
    module: Module,
    /// The definition that each external name stands for.
    exports: FxHashMap<&'u str, Owned>,
    resolved: FxHashMap<Owned, Symbol>,
    imports: FxHashMap<String, Symbol>,
    /// Definitions that are in the module, but still without their code or data.
    pending: VecDeque<(Owned, Symbol)>,
    files: FxHashMap<(UnitId, FileId), FileId>,
    files_by_path: FxHashMap<&'u str, FileId>,
    errors: Vec<Diagnostics>,
}

pub fn link(units: &PrimaryMap<UnitId, Checked>, is_library: bool) -> Result<Module, Diagnostics> {
    let mut linker = Linker {
        units,
        module: Module::default(),
        exports: FxHashMap::default(),
        resolved: FxHashMap::default(),
        imports: FxHashMap::default(),
        pending: VecDeque::new(),
        files: FxHashMap::default(),
        files_by_path: FxHashMap::default(),
        errors: Vec::new(),
    };
    for unit in units.keys() {
        linker.relocate(unit, Loc { file: FileId::new(0), line: 1, column: 1 });
    }
    linker.all_symbols().for_each(|(owned, symbol)| linker.export(owned, symbol));
    linker.add_roots(is_library);
    linker.complete_pending();
    linker.add_contracts();
    linker.complete_pending();
    if linker.errors.is_empty() {
        Ok(linker.module)
    } else {
        Err(linker.errors.into_iter().collect())
    }
}

/// Of two definitions of one name, the stronger counts. Only two strong ones conflict.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Strength {
    Inline,
    Weak,
    /// With its size: the largest wins.
    Common(u64),
    Strong,
}

fn strength(symbol: &tree::Symbol) -> Strength {
    match symbol.definition {
        _ if symbol.properties.inline_only => Strength::Inline,
        _ if symbol.properties.weak => Strength::Weak,
        Definition::Tentative => Strength::Common(symbol.ty.bytes()),
        _ => Strength::Strong,
    }
}

impl<'u> Linker<'u> {
    pub fn symbol(&self, (unit, id): Owned) -> &'u tree::Symbol {
        &self.units[unit].unit.symbols[id]
    }

    fn all_symbols(&self) -> impl Iterator<Item = (Owned, &'u tree::Symbol)> + use<'u> {
        let symbols_of = |(unit, checked): (UnitId, &'u Checked)| {
            checked.unit.symbols.iter().map(move |(id, symbol)| ((unit, id), symbol))
        };
        self.units.iter().flat_map(symbols_of)
    }

    pub fn is_thread_local(&self, global: GlobalId) -> bool {
        self.module[global].thread_local
    }

    /// A macro can put several subscripts at one place, and then they must agree.
    pub fn note_subscript(&mut self, loc: Loc, array: Option<MemberArray>) {
        let known = self.module.member_subscripts.entry(loc).or_insert(array);
        known.take_if(|known| Some(*known) != array);
    }

    pub fn report(&mut self, unit: UnitId, error: &Error) {
        if self.errors.len() < crate::limits::ERRORS {
            self.errors.push(self.units[unit].map.render(error));
        }
    }

    /// A unit's location, with the module's number for its file.
    pub fn relocate(&mut self, unit: UnitId, loc: Loc) -> Loc {
        let file = *self.files.entry((unit, loc.file)).or_insert_with(|| {
            let file = self.units[unit].map.file(loc.file);
            *self
                .files_by_path
                .entry(&file.path)
                .or_insert_with(|| self.module.files.push(file.clone()))
        });
        Loc { file, ..loc }
    }

    fn export(&mut self, owned: Owned, symbol: &'u tree::Symbol) {
        let name = symbol.link_name();
        match symbol.definition {
            Definition::None => return,
            Definition::Tentative
                if LIBRARY_VARIABLES.contains(&name) && is_library_variable(symbol) =>
            {
                return;
            }
            _ if !symbol.external => return,
            _ => {}
        }
        let rival = self.exports.get(name).map(|&rival| (rival.0, self.symbol(rival)));
        match (rival, strength(symbol)) {
            (Some((unit, rival)), Strength::Strong) if strength(rival) == Strength::Strong => {
                let earlier = self.units[unit].map.describe(rival.loc);
                self.report(
                    owned.0,
                    &Error::new(symbol.loc, format!("`{name}` is already defined at {earlier}")),
                );
            }
            (Some((_, rival)), own) if own <= strength(rival) => {}
            _ => _ = self.exports.insert(name, owned),
        }
    }

    fn add_roots(&mut self, is_library: bool) {
        self.module.main = self.exports.get("main").copied().and_then(|main| self.root(main));
        if self.module.main.is_none() && !is_library {
            self.errors.push(Diagnostics::message("the program has no function named `main`"));
        }
        self.module.constructors = self.by_priority(|properties| properties.constructor);
        self.module.destructors = self.by_priority(|properties| properties.destructor);
        self.module.destructors.reverse();
        for (owned, symbol) in self.all_symbols().filter(|_| is_library) {
            let is_wanted = match &symbol.definition {
                Definition::Function(body) => !body.has_unsupported,
                Definition::Data(_) | Definition::Tentative => symbol.external,
                _ => false,
            };
            if is_wanted && !self.units[owned.0].map.is_system(symbol.loc) {
                self.root(owned);
            }
        }
    }

    fn root(&mut self, (unit, id): Owned) -> Option<FuncId> {
        match self.resolve(unit, id, self.symbol((unit, id)).loc) {
            Symbol::Function(function) => Some(function),
            Symbol::Global(_) => None,
        }
    }

    fn by_priority(&mut self, priority: fn(&Properties) -> Option<u32>) -> Vec<FuncId> {
        let defined =
            self.all_symbols().filter(|(_, symbol)| !matches!(symbol.definition, Definition::None));
        let mut functions: Vec<_> = defined
            .filter_map(|(owned, symbol)| {
                Some((priority(&symbol.properties)?, owned.0.index(), symbol.loc, owned))
            })
            .collect();
        functions.sort_by_key(|&(priority, unit, loc, _)| (priority, unit, loc));
        functions.into_iter().filter_map(|(.., owned)| self.root(owned)).collect()
    }

    /// What a symbol is in the module. The first use, at `loc`, puts it there.
    pub fn resolve(&mut self, unit: UnitId, id: SymbolId, loc: Loc) -> Symbol {
        if let Some(&known) = self.resolved.get(&(unit, id)) {
            return known;
        }
        let symbol = match self.definition_of((unit, id)) {
            Ok(owner) => self.resolved.get(&owner).copied().unwrap_or_else(|| self.declare(owner)),
            Err(name) => self.import(name, (unit, id), loc),
        };
        self.resolved.insert((unit, id), symbol);
        symbol
    }

    /// Follows exports and aliases. If the program has no definition, gives the name to import.
    fn definition_of(&self, mut owned: Owned) -> Result<Owned, &'u str> {
        for _ in 0..LONGEST_ALIAS_CHAIN {
            let symbol = self.symbol(owned);
            if symbol.external || matches!(symbol.definition, Definition::None) {
                owned = *self.exports.get(symbol.link_name()).ok_or(symbol.link_name())?;
            }
            let Definition::Alias(target) = &self.symbol(owned).definition else {
                return Ok(owned);
            };
            let mut symbols = self.units[owned.0].unit.symbols.iter();
            let local = symbols
                .find(|(_, symbol)| symbol.link_name() == target)
                .map(|(id, _)| (owned.0, id));
            owned = local.or(self.exports.get(target.as_str()).copied()).ok_or(target.as_str())?;
        }
        Err(self.symbol(owned).link_name())
    }

    fn import(&mut self, name: &str, user: Owned, loc: Loc) -> Symbol {
        if let Some(&known) = self.imports.get(name) {
            return known;
        }
        let (symbol, loc) = (self.symbol(user), self.relocate(user.0, loc));
        let weak = symbol.properties.weak;
        let imported = match symbol.ty.as_function() {
            Some(function) => {
                let variadic = function.variadic || function.parameters.is_none();
                let signature = Convention::new(
                    &function.result,
                    function.parameters.iter().flatten(),
                    variadic,
                )
                .signature;
                Symbol::Function(self.module.add_function(FuncDecl {
                    loc,
                    weak,
                    ..FuncDecl::new(name, signature)
                }))
            }
            None => {
                let global =
                    Global { name: name.into(), weak, loc, read_only: false, ..self.global(user) };
                Symbol::Global(self.module.globals.push(global))
            }
        };
        self.imports.insert(name.into(), imported);
        imported
    }

    /// One of the runtime's routines, first needed at the module's location `loc`.
    pub fn routine(&mut self, name: &str, signature: Signature, loc: Loc) -> Symbol {
        let declare = || {
            Symbol::Function(
                self.module.add_function(FuncDecl { loc, ..FuncDecl::new(name, signature) }),
            )
        };
        *self.imports.entry(name.into()).or_insert_with(declare)
    }

    fn global(&mut self, owned: Owned) -> Global {
        let tree::Symbol { name, ty, properties, loc, definition, .. } = self.symbol(owned);
        let loc = self.relocate(owned.0, *loc);
        let is_literal = name.is_empty();
        Global {
            name: if is_literal {
                format!("literal.{}", self.module.globals.len())
            } else {
                name.clone()
            },
            size: if let Definition::Data(data) = definition { data.size } else { ty.bytes() },
            align: if is_literal {
                ty.align() as u32
            } else {
                lower::variable_alignment(ty, properties.align)
            },
            data: None,
            read_only: properties.read_only,
            thread_local: properties.thread_local,
            weak: false,
            loc,
            variable: (!is_literal).then(|| lower::describe_variable(name, ty, loc, false)),
        }
    }

    fn declare(&mut self, owned: Owned) -> Symbol {
        let symbol = self.symbol(owned);
        let declared = match (&symbol.definition, symbol.ty.as_function()) {
            (Definition::Function(body), Some(function)) => {
                let signature = lower::convention_of(body, &function.result).signature;
                let (loc, end) =
                    (self.relocate(owned.0, symbol.loc), self.relocate(owned.0, body.end));
                Symbol::Function(self.module.add_function(FuncDecl {
                    loc,
                    end,
                    ..FuncDecl::new(&symbol.name, signature)
                }))
            }
            _ => {
                let global = self.global(owned);
                Symbol::Global(self.module.globals.push(global))
            }
        };
        self.resolved.insert(owned, declared);
        self.pending.push_back((owned, declared));
        declared
    }

    fn complete_pending(&mut self) {
        while let Some((owned, symbol)) = self.pending.pop_front() {
            self.complete(owned, symbol);
        }
    }

    /// A contract may stand in any file that declares the function. Those of unused ones are dropped.
    fn add_contracts(&mut self) {
        for (owned, symbol) in self.all_symbols() {
            let Some((contract, globals)) = symbol.contract.as_deref() else { continue };
            let linked = match self.definition_of(owned) {
                Ok(owner) => self.resolved.get(&owner),
                Err(name) => self.imports.get(name),
            };
            let Some(&Symbol::Function(id)) = linked else { continue };
            let (unit, mut contract) = (owned.0, contract.clone());
            for &global in globals {
                if let Symbol::Global(global) = self.resolve(unit, global, contract.loc) {
                    contract.globals.push(global);
                }
            }
            let promises = contract.promises.iter_mut().map(|promise| &mut promise.loc);
            promises.chain([&mut contract.loc]).for_each(|loc| *loc = self.relocate(unit, *loc));
            if contract.globals.len() == globals.len() {
                self.module[id].contract.get_or_insert(Box::new(contract));
            }
        }
    }

    fn complete(&mut self, owned: Owned, declared: Symbol) {
        let (unit, symbol) = (owned.0, self.symbol(owned));
        match (&symbol.definition, declared) {
            (Definition::Unsupported(error), _) => self.report(unit, error),
            (Definition::Function(body), Symbol::Function(id)) => {
                let result =
                    symbol.ty.as_function().map_or(&symbol.ty, |function| &function.result);
                let function = lower::lower(self, unit, body, result, symbol.loc);
                self.module.define(id, function);
            }
            (Definition::Data(data), Symbol::Global(id)) => {
                self.module.globals[id].data = Some(self.global_data(unit, data))
            }
            (_, Symbol::Global(id)) => self.module.globals[id].data = Some(GlobalData::default()),
            (_, Symbol::Function(_)) => {}
        }
    }

    fn global_data(&mut self, unit: UnitId, data: &StaticData) -> GlobalData {
        let relocations = data.pointers.iter().map(|pointer| Relocation {
            offset: pointer.offset,
            target: self.resolve(unit, pointer.target, pointer.loc),
            addend: pointer.addend,
        });
        GlobalData { relocations: relocations.collect(), bytes: data.bytes.clone() }
    }
}

/// Whether a variable with one of the library's names also has the type that the library gives it.
fn is_library_variable(symbol: &tree::Symbol) -> bool {
    match symbol.name.as_str() {
        "environ" | "optarg" => symbol.ty.is_pointer(),
        _ => symbol.ty.is_compatible(&Type::INT),
    }
}
