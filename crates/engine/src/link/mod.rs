//! Gives every function and global of a module an address.

mod code;
mod globals;
mod libraries;
mod thread_locals;

pub use code::{Callee, Code, MachineCode, Tier};
pub use libraries::{Libraries, find};

use crate::{Error, lock};
use forkast_ir::{FuncId, GlobalId, Module, Symbol};
use globals::Globals;
use rustc_hash::FxHashMap;
use std::sync::Mutex;
use thread_locals::ThreadLocalAccess;

/// Gives the routines that take the place of some imports.
type Overrides = fn(&str) -> Option<*const ()>;

pub struct Linker {
    pub module: &'static Module,
    pub code: Code,
    globals: Globals,
    /// The imported functions looked up so far. A missing one has the address zero.
    imports: Mutex<FxHashMap<FuncId, usize>>,
    overrides: Overrides,
}

impl Linker {
    /// `resolver` is the address of the [`crate::abi::Resolver`] that compiles on a first call.
    pub fn new(
        module: &'static Module,
        resolver: usize,
        overrides: Overrides,
    ) -> Result<Linker, Error> {
        let no_memory = |what, error| Error::message(format!("cannot map the {what}: {error}"));
        let code = Code::new(resolver).map_err(|error| no_memory("code", error))?;
        let globals = Globals::place(module).map_err(|error| no_memory("globals", error))?;
        let linker = Linker { module, code, globals, imports: Mutex::default(), overrides };
        let initialized = linker.globals.initialize(module, |symbol| linker.address(symbol));
        initialized.map_err(|error| no_memory("globals", error))?;
        Ok(linker)
    }

    /// A function's address is the same in every tier. That of a missing import is zero.
    pub fn address(&self, symbol: Symbol) -> usize {
        match symbol {
            Symbol::Global(id) => self.globals.address(id),
            Symbol::Function(id) if self.module[id].is_import() => {
                let name = &self.module[id].name;
                let find = || (self.overrides)(name).map_or_else(|| find(name), |it| it as usize);
                *lock(&self.imports).entry(id).or_insert_with(find)
            }
            Symbol::Function(id) => self.code.stub(id),
        }
    }

    /// The function that has this address, among those whose address has been asked for.
    pub fn function_at(&self, address: usize) -> Option<FuncId> {
        let is_there = |(&id, &import): (&FuncId, &usize)| (import == address).then_some(id);
        self.code.stub_at(address).or_else(|| lock(&self.imports).iter().filter_map(is_there).min())
    }

    pub fn thread_local(&self, id: GlobalId) -> ThreadLocalAccess {
        self.globals.thread_local(self.module, id)
    }

    /// The imports that no library defines, and that the program cannot do without.
    pub fn missing(&self) -> Vec<Symbol> {
        let functions = self.module.functions().filter(|(_, it)| it.is_import() && !it.weak);
        let globals = self.module.globals.iter().filter(|(_, it)| it.data.is_none() && !it.weak);
        let functions = functions.map(|(id, _)| Symbol::Function(id));
        let imports = functions.chain(globals.map(|(id, _)| Symbol::Global(id)));
        imports.filter(|&symbol| self.address(symbol) == 0).collect()
    }
}
