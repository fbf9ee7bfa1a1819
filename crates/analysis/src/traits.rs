//! What can be told about the whole program from one scan of its code.

use forkast_ir::{BinaryOp, Constant, FuncId, Function, GlobalId, Module, Op, Symbol, Value};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;

#[derive(Debug, Default)]
pub struct ProgramTraits {
    /// Globals whose address is used for anything but loading and storing.
    exposed: FxHashSet<GlobalId>,
    /// Functions whose address is used for anything but a direct call.
    pub address_taken: BTreeSet<FuncId>,
    /// Code of the program can run once it has begun to exit or abort.
    pub observes_exit: bool,
    pub handles_signals: bool,
    pub observes_errno: bool,
    /// A stream may write into the program's own memory, call back into it, or be locked by it.
    pub has_special_streams: bool,
    /// A signal handler may jump out of any code, and so out of a fork.
    can_be_interrupted: bool,
    /// The address of `errno` outlives an expression, and is another one on each thread.
    holds_errno_address: bool,
    /// A fault may not reach forkast's handler, or the program looks at the floating-point flags.
    notices_futile_work: bool,
}

impl ProgramTraits {
    pub fn scan(module: &Module) -> ProgramTraits {
        let imports: FxHashSet<&str> = (module.functions().map(|(_, declaration)| declaration))
            .filter(|declaration| declaration.is_import())
            .map(|declaration| declaration.name.as_str())
            .collect();
        let uses = |names: &str| names.split(' ').any(|name| imports.contains(name));
        let handles_signals = uses("signal __sysv_signal sysv_signal bsd_signal sigaction sigset");
        let contents = || module.globals.values().filter_map(|global| global.data.as_ref());
        let mut traits = ProgramTraits {
            observes_exit: handles_signals
                || uses("atexit on_exit __cxa_atexit")
                || !module.destructors.is_empty(),
            handles_signals,
            observes_errno: uses("__errno_location perror err verr warn vwarn error")
                || contents().any(|data| data.bytes.windows(2).any(|pair| pair == b"%m")),
            has_special_streams: uses("fmemopen open_memstream open_wmemstream fopencookie")
                || uses("flockfile ftrylockfile"),
            can_be_interrupted: handles_signals
                && uses("longjmp _longjmp siglongjmp __longjmp_chk"),
            notices_futile_work: handles_signals
                || uses("sigprocmask pthread_sigmask")
                || uses("fetestexcept fegetexceptflag fegetenv feholdexcept feenableexcept"),
            ..ProgramTraits::default()
        };
        let imported = module.globals.iter().filter(|(_, global)| global.data.is_none());
        traits.exposed.extend(imported.map(|(id, _)| id));
        for relocation in contents().flat_map(|data| &data.relocations) {
            traits.expose(relocation.target);
        }
        for body in module.functions().filter_map(|(_, declaration)| declaration.body.get()) {
            traits.scan_body(body);
            traits.holds_errno_address |=
                traits.observes_errno && holds_errno_address(module, body);
        }
        traits
    }

    pub fn allows_forks(&self) -> bool {
        !self.can_be_interrupted && !self.holds_errno_address
    }

    /// Whether code that writes nothing may run though the program would not have reached it.
    pub fn allows_attempts(&self) -> bool {
        !self.notices_futile_work
    }

    /// Whether the global is only ever accessed by name, so that no pointer can reach it.
    pub fn is_hidden(&self, global: GlobalId) -> bool {
        !self.exposed.contains(&global)
    }

    /// Whether a new body leaves the hidden globals hidden.
    pub fn are_kept_by(&self, body: &Function) -> bool {
        let mut own = ProgramTraits::default();
        own.scan_body(body);
        own.exposed.is_subset(&self.exposed)
    }

    fn expose(&mut self, symbol: Symbol) {
        match symbol {
            Symbol::Global(global) => self.exposed.insert(global),
            Symbol::Function(function) => self.address_taken.insert(function),
        };
    }

    fn scan_body(&mut self, function: &Function) {
        let mut derived: FxHashMap<Value, Symbol> = FxHashMap::default();
        let symbol = |derived: &FxHashMap<_, _>, value| match function.as_constant(value) {
            Some(Constant::Global(global)) => Some(Symbol::Global(global)),
            Some(Constant::Function(callee)) => Some(Symbol::Function(callee)),
            _ => derived.get(&value).copied(),
        };
        for block in function.reachable_blocks() {
            for data in function[block].insts.iter().map(|&inst| &function[inst]) {
                let first = data.args.first().and_then(|&arg| symbol(&derived, arg));
                let harmless = match (data.op, first) {
                    (Op::Binary(BinaryOp::PtrAdd), Some(base @ Symbol::Global(_))) => {
                        derived.insert(data.results[0], base);
                        1
                    }
                    (Op::Load { .. } | Op::Store { .. } | Op::Call(_), _) => 1,
                    _ => 0,
                };
                let escaping =
                    data.args[harmless..].iter().filter_map(|&arg| symbol(&derived, arg));
                escaping.for_each(|target| self.expose(target));
            }
            let escaping =
                function[block].terminator.uses().filter_map(|arg| symbol(&derived, arg));
            escaping.for_each(|target| self.expose(target));
        }
    }
}

fn holds_errno_address(module: &Module, function: &Function) -> bool {
    let locates =
        |inst| function.callee(inst).is_some_and(|id| module[id].name == "__errno_location");
    let addresses: Vec<Value> = (function.reachable_insts().filter(|&(_, inst)| locates(inst)))
        .flat_map(|(_, inst)| function[inst].results.iter().copied())
        .collect();
    let operands = function.reachable_insts().flat_map(|(_, inst)| {
        let is_access = matches!(function[inst].op, Op::Load { .. } | Op::Store { .. });
        function[inst].args[usize::from(is_access)..].iter().copied()
    });
    let blocks = function.reachable_blocks();
    let passed = blocks.iter().flat_map(|&block| function[block].terminator.uses());
    addresses.iter().any(|address| function.variables.contains_key(address))
        || operands.chain(passed).any(|value| addresses.contains(&value))
}
