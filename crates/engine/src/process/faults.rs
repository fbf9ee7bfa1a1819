//! Naming the C function and line where a program faults.

use super::ending::die;
use super::isolation::{catch_panic, is_inside_engine, isolated};
use super::threads::program_stack;
use crate::engine::Engine;
use crate::{Fault, abi};
use forkast_ir::{FuncId, Loc, Module};
use forkast_runtime::mapping::Stack;
use forkast_runtime::side_stack;
use std::ffi::c_int;
use std::sync::Once;

pub const SIGNALS: [c_int; 4] = [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL];
/// How far up the stack to look for the call that led into a library.
const SEARCHED_BYTES: usize = 1 << 20;

static ENGINES: boxcar::Vec<&'static Engine> = boxcar::Vec::new();

/// From now on, a fault in this engine's code goes to its observer. A handler that the program
/// installs replaces ours, and so works as it does natively.
pub fn watch(engine: &'static Engine) {
    ENGINES.push(engine);
    static INSTALL: Once = Once::new();
    // SAFETY: zero is valid for every field, and the handler has the type that `SA_SIGINFO` asks.
    INSTALL.call_once(|| unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handle as *const () as libc::sighandler_t;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK | libc::SA_NODEFER;
        for signal in SIGNALS {
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
    });
}

extern "C" fn handle(signal: c_int, info: &libc::siginfo_t, context: &libc::ucontext_t) {
    // A code that is not positive means that the signal was sent, and no instruction faulted.
    if info.si_code > 0 && !is_inside_engine() {
        forkast_runtime::abandon_attempt();
        // An earlier task may yet print, exit or fault, and then this fault never happened.
        forkast_runtime::await_turn();
        // SAFETY: the kernel sets the address for each of `SIGNALS`.
        let description = describe(signal, unsafe { info.si_addr() } as usize);
        let (instruction, stack_pointer) = abi::interrupted_at(context);
        _ = isolated(|| {
            catch_panic(|| {
                for (_, engine) in ENGINES.iter() {
                    if let Some((id, loc)) = locate(engine, instruction, stack_pointer) {
                        engine.observer.fault(&fault(engine.module, signal, description, id, loc));
                    }
                }
            })
        });
    }
    die(signal);
}

fn describe(signal: c_int, address: usize) -> &'static str {
    let overflows = Stack::is_guard(&program_stack(), address) || side_stack::is_guard(address);
    match signal {
        libc::SIGSEGV if overflows => "stack overflow",
        libc::SIGSEGV => "segmentation fault",
        libc::SIGBUS => "bus error",
        libc::SIGFPE => "arithmetic exception",
        _ => "illegal instruction",
    }
}

/// The faulting instruction if it is the program's, or else the program's innermost call. Libraries
/// keep no frame pointers, so that call is the first return address on the stack.
fn locate(engine: &Engine, instruction: usize, stack_pointer: usize) -> Option<(FuncId, Loc)> {
    let code = &engine.linker.code;
    code.source_of(instruction).or_else(|| {
        let stack = program_stack();
        let is_ours = stack.contains(&stack_pointer) || Stack::is_guard(&stack, stack_pointer);
        let start = is_ours.then_some(stack_pointer.max(stack.start).next_multiple_of(8))?;
        let addresses = (start..stack.end.min(start + SEARCHED_BYTES)).step_by(8);
        // SAFETY: the aligned word is within this thread's stack.
        let mut words = addresses.map(|address| unsafe { (address as *const usize).read() });
        code.source_of(words.find(|&word| code.is_return_address(word))? - 1)
    })
}

fn fault(module: &Module, signal: c_int, description: &'static str, id: FuncId, loc: Loc) -> Fault {
    let loc = if loc.is_known() { loc } else { module[id].loc };
    // The code may have been inlined, or be a clone. The first function around it is the user's.
    let mut functions = module.functions().map(|(_, declaration)| declaration);
    let around = functions.find(|it| !it.is_import() && (it.loc..=it.end).contains(&loc));
    let function = around.unwrap_or(&module[id]).name.clone();
    let file = module.files.get(loc.file).map(|file| file.path.clone()).unwrap_or_default();
    Fault { signal, description, function, file, line: loc.line }
}
