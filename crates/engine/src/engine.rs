//! The state of one running program, and what the rest of the engine may ask of it.

use crate::abi::Resolver;
use crate::backend::Backend;
use crate::background::Background;
use crate::bounds::{self, BoundsStatistics, Checks};
use crate::forking::Forking;
use crate::link::Linker;
use crate::process::small_blocks;
use crate::profiling::Profiling;
use crate::sources::Compiled;
use crate::statistics::Log;
use crate::tiers::Checkpoints;
use crate::{Error, Observer, Options, Schedule, lock, process};
use cranelift_entity::SecondaryMap;
use forkast_frontend::Diagnostics;
use forkast_ir::{Constant, FuncId, Function, Module, Symbol};
use forkast_optimizer::Summaries;
use forkast_runtime::mapping::native_stack_size;
use forkast_runtime::{Pool, PoolConfig};
use rustc_hash::FxHashSet;
use std::sync::{Arc, Mutex, OnceLock};

/// Workers switch to a program stack at once, so their own can be small.
const WORKER_STACK_BYTES: usize = 1 << 20;

/// It is never freed: the program's threads and exit handlers may run until the process ends.
pub struct Engine {
    pub module: &'static Module,
    pub options: Options,
    pub observer: Box<dyn Observer>,
    pub linker: Linker,
    pub backend: Backend,
    pub background: Background,
    pub pool: Pool,
    pub profiling: Profiling,
    pub forking: Forking,
    pub optimizer_options: forkast_optimizer::Options,
    pub summaries: Summaries,
    pub log: Log,
    pub bounds_checks: Option<BoundsStatistics>,
    /// No library can free or move a block that the program allocated.
    pub frees_its_own_blocks: bool,
    functions: Mutex<SecondaryMap<FuncId, Option<&'static FunctionState>>>,
}

/// What the engine has worked out about a function with a body.
#[derive(Default)]
pub struct FunctionState {
    canonical: OnceLock<Arc<Function>>,
    /// Set once the function has code of its own or a redirection.
    pub callable: OnceLock<()>,
    /// Set with its tier-1 code.
    pub checkpoints: OnceLock<&'static Checkpoints>,
}

impl Engine {
    pub fn start(
        mut compiled: Compiled,
        options: Options,
        observer: Box<dyn Observer>,
    ) -> Result<&'static Engine, Error> {
        if options.check_bounds && options.profile.is_some() {
            return Err(Error::message("a profile does not fit a program with bounds checks"));
        }
        let checks = options.check_bounds.then(|| Checks::add(&mut compiled.module));
        let overrides = match &checks {
            Some(checks) if checks.look_up_objects() => bounds::allocation::symbol,
            _ if small_blocks::prepare_for(&compiled.module, &compiled.libraries) => {
                small_blocks::symbol
            }
            _ => |_: &str| None,
        };
        let profiling = Profiling::new(&options, &mut compiled.module)?;
        let module: &'static Module = Box::leak(Box::new(compiled.module));
        compiled.libraries.load(module)?;
        let resolver = Box::leak(Box::new(Resolver { resolve, data: OnceLock::new() }));
        let engine = Engine {
            module,
            observer,
            linker: Linker::new(module, &raw const *resolver as usize, overrides)?,
            backend: Backend::for_host().map_err(Error::message)?,
            background: Background::default(),
            pool: Pool::new(pool_config(&options)),
            profiling,
            forking: Forking::new(module),
            optimizer_options: forkast_optimizer::Options {
                reassociate_floats: module.reassociates_floats,
                verify: options.testing.verify_ir,
                ..Default::default()
            },
            summaries: Summaries::default(),
            log: Log::new(compiled.time),
            bounds_checks: checks.as_ref().map(Checks::statistics),
            frees_its_own_blocks: small_blocks::frees_its_own_blocks(module, &compiled.libraries),
            functions: Mutex::default(),
            options,
        };
        let engine = resolver.data.get_or_init(|| engine);
        engine.check_imports()?;
        checks.into_iter().for_each(|checks| checks.connect(engine));
        Ok(engine)
    }

    pub fn state(&self, id: FuncId) -> &'static FunctionState {
        lock(&self.functions)[id].get_or_insert_with(|| Box::leak(Box::default()))
    }

    /// The body that both tiers, and every proof, start from.
    ///
    /// # Panics
    /// If the function is an import.
    pub fn canonical(&self, id: FuncId) -> Arc<Function> {
        let canonical = self.state(id).canonical.get_or_init(|| {
            let source = self.module[id].body.get().expect("a function with a body");
            self.inspect("source", id, source);
            let mut body = Function::clone(source);
            forkast_optimizer::canonicalize(self.module, &mut body);
            self.inspect("canonical", id, &body);
            Arc::new(body)
        });
        Arc::clone(canonical)
    }

    /// A copy of the canonical body, with what the profile says so far.
    pub fn profiled(&self, id: FuncId) -> Function {
        let mut body = Function::clone(&self.canonical(id));
        self.profiling.annotate(self, id, &mut body);
        body
    }

    /// How often the function has been entered in tier 1.
    pub fn entries(&self, id: FuncId) -> u64 {
        self.state(id).checkpoints.get().map_or(0, |checkpoints| checkpoints.entries())
    }

    /// From now on every call of `from`, direct or through its address, enters `to`. Frames that
    /// are running stay as they are, and so do callers that have inlined it.
    pub fn redirect(&self, from: FuncId, to: FuncId) {
        assert_eq!(self.module[from].signature, self.module[to].signature);
        self.linker.code.redirect(from, to);
    }

    /// The functions and globals that a body names.
    pub fn symbols_in(body: &Function) -> impl Iterator<Item = Symbol> + '_ {
        let operands = body.reachable_insts().flat_map(|(_, inst)| body[inst].args.iter().copied());
        let blocks = body.reachable_blocks().into_iter();
        let values = operands.chain(blocks.flat_map(|block| body[block].terminator.uses()));
        values.filter_map(|value| match body.as_constant(value)? {
            Constant::Function(id) => Some(Symbol::Function(id)),
            Constant::Global(id) => Some(Symbol::Global(id)),
            Constant::Bits(_) | Constant::Slot(_) => None,
        })
    }

    /// The functions and globals whose addresses are in the initial data.
    pub fn symbols_in_data(&self) -> impl Iterator<Item = Symbol> + '_ {
        let data = self.module.globals.values().filter_map(|global| global.data.as_ref());
        data.flat_map(|data| &data.relocations).map(|relocation| relocation.target)
    }

    /// As with `cc`, a symbol that only dead code such as `if (0)` names may be missing.
    fn check_imports(&self) -> Result<(), Error> {
        let mut missing = self.linker.missing();
        if missing.is_empty() {
            return Ok(());
        }
        let mut needed: FxHashSet<Symbol> = self.symbols_in_data().collect();
        for (id, _) in self.module.functions().filter(|(_, it)| !it.is_import()) {
            needed.extend(Engine::symbols_in(&self.canonical(id)));
        }
        missing.retain(|symbol| needed.contains(symbol));
        if missing.is_empty() {
            return Ok(());
        }
        let errors = missing.into_iter().map(|symbol| {
            let (kind, name, loc) = match symbol {
                Symbol::Function(id) => ("function", &self.module[id].name, self.module[id].loc),
                Symbol::Global(id) => ("variable", &self.module[id].name, self.module[id].loc),
            };
            let hint = "no file defines it, and no library does (is a file or a -l flag missing?)";
            Diagnostics::at(self.module, loc, format!("undefined {kind} `{name}`: {hint}"))
        });
        Err(errors.collect::<Diagnostics>().into())
    }
}

fn pool_config(options: &Options) -> PoolConfig {
    PoolConfig {
        threads: options.thread_count(),
        schedule: match options.schedule {
            Schedule::Parallel => forkast_runtime::Schedule::Parallel,
            Schedule::Reverse => forkast_runtime::Schedule::Reverse,
        },
        stack_size: WORKER_STACK_BYTES,
        run_worker: |work| process::on_program_stack(native_stack_size(), work),
    }
}

/// Runs on the first call of a function, and gives the address to go on at.
extern "C" fn resolve(resolver: &'static Resolver<OnceLock<Engine>>, function: u32) -> usize {
    let engine = resolver.data.get().expect("no code runs before the engine has started");
    let id = FuncId::from_u32(function);
    let address =
        process::isolated(|| engine.make_callable(id).map(|()| engine.linker.code.stub(id)));
    address.unwrap_or_else(|error| process::fail(engine, &error))
}
