//! `--check-bounds`: adds the checks to a program before it is linked, and serves them as it runs.

pub mod allocation;

use crate::engine::Engine;
use crate::forking::{Unrun, compile_footprint};
use crate::process;
use forkast_analysis::{Footprint, Mode};
use forkast_frontend::Diagnostics;
use forkast_ir::{GlobalId, Loc, Module, Symbol};
use forkast_optimizer::bounds::{CheckedProgram, add_checks};
use forkast_optimizer::fork::Forker;
use forkast_runtime::objects::{GRANULE, Object};
use forkast_runtime::site;
use serde::Serialize;
use std::sync::{Arc, OnceLock};

/// The accesses in the source, as long as every call passes its test.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct BoundsStatistics {
    /// Those that are checked each time.
    pub checked: usize,
    /// Those that are proved, or covered by the test of a call.
    pub eliminated: usize,
}

/// What generated code passes to the routines here. It is set before any runs.
type Context = OnceLock<Tables>;

struct Tables {
    engine: &'static Engine,
    accesses: Vec<(Loc, Mode)>,
    call_tests: Vec<site::Footprint>,
}

/// A program that has its checks, and is about to be linked.
pub struct Checks {
    context: &'static Context,
    /// It holds the analysis of the program as it was written.
    forker: Forker,
    program: CheckedProgram,
    /// The size of each global, without its padding.
    sizes: Vec<(GlobalId, u64)>,
}

impl Checks {
    pub fn add(module: &mut Module) -> Checks {
        let context: &'static Context = Box::leak(Box::default());
        let forker = Forker::new(module, module.functions().count());
        let address = std::ptr::from_ref(context) as usize;
        let mut program = forker.ask(&Unrun(module), |session| add_checks(session, address));
        for (id, body) in program.bodies.drain(..) {
            module[id].body = Arc::new(body).into();
        }
        let mut sizes = Vec::new();
        for (id, global) in
            module.globals.iter_mut().filter(|(_, it)| it.data.is_some() && !it.thread_local)
        {
            sizes.push((id, global.size));
            global.align = global.align.max(GRANULE as u32);
            global.size = Object::zone_bytes(global.size as usize).saturating_add(GRANULE) as u64;
        }
        Checks { context, forker, program, sizes }
    }

    /// If not, blocks need not be entered in the table, and the usual allocator will do.
    pub fn look_up_objects(&self) -> bool {
        self.program.looks_up_objects
    }

    pub fn statistics(&self) -> BoundsStatistics {
        let checked = self.program.is_checked.values().filter(|&&is_checked| is_checked).count();
        BoundsStatistics { checked, eliminated: self.program.is_checked.len() - checked }
    }

    pub fn connect(self, engine: &'static Engine) {
        for (global, size) in self.sizes {
            Object { start: engine.linker.address(Symbol::Global(global)), size: size as usize }
                .enter();
        }
        let compile = |summary| {
            compile_footprint(engine, self.forker.analysis(), &Footprint::of_function(summary))
        };
        let call_tests = self.program.call_tests.into_iter().map(compile).collect();
        self.context.get_or_init(|| Tables { engine, accesses: self.program.accesses, call_tests });
    }
}

pub fn symbol(name: &str) -> Option<*const ()> {
    Some(match name {
        "__forkast_out_of_bounds" => out_of_bounds as *const (),
        "__forkast_call_fits" => call_fits as *const (),
        _ => return None,
    })
}

/// # Safety
/// `arguments` holds `count` words, those of a call that is about to be made.
unsafe extern "C" fn call_fits(
    context: &Context,
    test: usize,
    arguments: *const u64,
    count: usize,
) -> u32 {
    // SAFETY: as the caller promises; and nothing else writes what the call is about to read.
    unsafe {
        context.wait().call_tests[test].fits_objects(std::slice::from_raw_parts(arguments, count))
    }
    .into()
}

extern "C" fn out_of_bounds(
    context: &Context,
    access: usize,
    offset: isize,
    length: usize,
    size: usize,
) -> ! {
    // An earlier task may yet print, or end the program in its own way.
    forkast_runtime::await_turn();
    let Tables { engine, accesses, .. } = context.wait();
    let (loc, mode) = accesses[access];
    let verb = if mode == Mode::Write { "writes" } else { "reads" };
    let plural = if length == 1 { "" } else { "s" };
    let message = format!(
        "out of bounds: this {verb} {length} byte{plural} at offset {offset} of an object of size {size}"
    );
    // SAFETY: null stands for every open stream.
    unsafe { libc::fflush(std::ptr::null_mut()) };
    process::fail(engine, &Diagnostics::at(engine.module, loc, message).into())
}
