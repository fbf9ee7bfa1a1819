//! The embedding API's handle on a loaded program.

use crate::engine::Engine;
use crate::process::{self, isolated};
use crate::{Compiled, Ending, Error, Mode, Observer, Options, Schedule, Sources, Statistics};
use forkast_ir::Symbol;
use forkast_runtime::site::extents;
use std::ffi::OsStr;

/// A C program, linked into this process.
///
/// Its code and globals stay until the process ends, because its threads and exit handlers may use
/// them until then. So the handle is free to copy.
#[derive(Clone, Copy)]
pub struct Program {
    pub(crate) engine: &'static Engine,
}

impl Program {
    /// Compiles the sources and links them, but runs nothing of the program.
    pub fn load(
        sources: &Sources,
        options: Options,
        observer: impl Observer,
    ) -> Result<Program, Error> {
        Program::link(sources.compile(false)?, options, observer)
    }

    /// The second half of [`Program::load`]. It is no part of the stable API.
    #[doc(hidden)]
    pub fn link(
        compiled: Compiled,
        options: Options,
        observer: impl Observer,
    ) -> Result<Program, Error> {
        let stages: Vec<&str> = crate::compile::dump_stages().collect();
        if let Some(stage) = options.dump.iter().find(|stage| !stages.contains(&stage.as_str())) {
            let stages = stages.join(", ");
            return Err(Error::message(format!(
                "there is no stage `{stage}` to dump, only {stages}"
            )));
        }
        let engine = isolated(|| Engine::start(compiled, options, Box::new(observer)))?;
        extents::note_globals(engine.module.globals.iter().filter_map(|(id, global)| {
            let is_array = global.size >= extents::SMALLEST_GLOBAL;
            (is_array && global.data.is_some() && !global.thread_local).then(|| {
                let start = engine.linker.address(Symbol::Global(id));
                start..start + global.size as usize
            })
        }));
        Ok(Program { engine })
    }

    /// Runs the constructors and `main` on this thread, and gives what `main` returns. The first
    /// argument is the program's name.
    ///
    /// The program owns the process as a native one does: it may call `exit`, or die by a signal.
    /// Its `atexit` handlers and destructors run when the process exits. forkast is no sandbox, so
    /// run only what you would link with.
    pub fn run(&self, arguments: &[impl AsRef<OsStr>]) -> Result<i32, Error> {
        let engine = self.engine;
        let main = engine.module.main.ok_or_else(|| Error::message("the program has no `main`"))?;
        let Options { mode, schedule, verify, .. } = engine.options;
        if mode == Mode::Static || schedule == Schedule::Reverse || verify {
            let bug = |reason| Error::message(format!("forkast failed before `main`: {reason}"));
            process::interruptibly(|| self.prepare()).map_err(bug)?;
        }
        process::watch(engine);
        let arguments: Vec<&OsStr> = arguments.iter().map(AsRef::as_ref).collect();
        Ok(engine.pool.enter(|| process::run_main(engine, main, &arguments)))
    }

    fn prepare(&self) {
        let Engine { module, options, forking, .. } = self.engine;
        forking.prepare(self.engine);
        if options.mode == Mode::Static {
            let roots = module.main.iter().chain(&module.constructors).chain(&module.destructors);
            self.engine.promote_reachable(roots.copied());
        }
    }

    /// The address of a function that the program defines. It is no part of the stable API.
    #[doc(hidden)]
    pub fn function(&self, name: &str) -> Option<*const ()> {
        let id = self.engine.module.function_named(name)?;
        Some(self.engine.linker.address(Symbol::Function(id)) as *const ())
    }

    pub fn statistics(&self) -> Statistics {
        isolated(|| self.engine.statistics())
    }

    /// Calls `callback` once, when the process ends by `exit`, `_exit`, `abort`, a fault, or a
    /// signal such as Ctrl-C that the program does not handle. Call this before [`Program::run`].
    pub fn at_end(&self, callback: impl Fn(Program, Ending) + Send + Sync + 'static) {
        let program = *self;
        process::at_end(Box::new(move |ending| callback(program, ending)));
    }
}
