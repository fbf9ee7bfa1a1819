//! Driving Cranelift, from its IR to machine code.

use crate::abi;
use crate::link::MachineCode;
use crate::lower::Lowered;
use cranelift_codegen::binemit::Reloc;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::dominator_tree::DominatorTree;
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{self as clif, ExternalName, InstBuilder, LibCall, TrapCode};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{
    CompiledCode, FinalizedMachCallSite, FinalizedMachReloc, FinalizedRelocTarget as Target,
};
use forkast_runtime::mapping::Stack;

/// The good register allocator takes quadratic time on a value that is used all over a function.
/// With more blocks than this, the quick one takes over.
const HUGE_FUNCTION: usize = 20_000;

pub struct Backend {
    isa: OwnedTargetIsa,
    isa_for_huge_functions: OwnedTargetIsa,
}

fn host_isa(register_allocator: &str) -> Result<OwnedTargetIsa, String> {
    let probe_interval = (Stack::GUARD / 2).ilog2().to_string();
    let mut flags = settings::builder();
    for (name, value) in [
        ("opt_level", "none"),
        ("regalloc_algorithm", register_allocator),
        ("preserve_frame_pointers", "true"),
        ("unwind_info", "false"),
        ("enable_probestack", "true"),
        ("probestack_strategy", "inline"),
        ("probestack_size_log2", &probe_interval),
    ] {
        flags.set(name, value).map_err(|error| error.to_string())?;
    }
    let isa = cranelift_native::builder()?.finish(settings::Flags::new(flags));
    isa.map_err(|error| error.to_string())
}

impl Backend {
    pub fn for_host() -> Result<Backend, String> {
        Ok(Backend {
            isa: host_isa("backtracking")?,
            isa_for_huge_functions: host_isa("single_pass")?,
        })
    }

    pub fn verify(&self, function: &clif::Function) -> Result<(), String> {
        let verified = cranelift_codegen::verify_function(function, &*self.isa);
        verified.map_err(|errors| errors.to_string())
    }

    /// Gives the code, and its assembly if `wants_assembly`.
    pub fn compile(
        &self,
        lowered: &Lowered,
        wants_assembly: bool,
    ) -> Result<(MachineCode, Option<String>), String> {
        let function = &lowered.function;
        let order = block_order(function);
        let (mut allocator, mut control) = Default::default();
        let is_huge = function.dfg.num_blocks() > HUGE_FUNCTION;
        let isa = if is_huge { &self.isa_for_huge_functions } else { &self.isa };
        let stencil =
            isa.compile_function(function, &order, &mut allocator, wants_assembly, &mut control);
        let compiled = stencil.map_err(|error| error.to_string())?.apply_params(&function.params);
        Ok((machine_code(lowered, &compiled)?, compiled.vcode))
    }
}

/// Cranelift compiles blocks in the reverse postorder of the dominator tree that it is given, and
/// asks nothing else of it. This is the tree of a plain chain through the blocks in their order.
fn block_order(function: &clif::Function) -> DominatorTree {
    let mut chain = clif::Function::new();
    for _ in 0..function.dfg.num_blocks() {
        chain.dfg.make_block();
    }
    let mut cursor = FuncCursor::new(&mut chain);
    for block in function.layout.blocks() {
        cursor.insert_block(block);
        match function.layout.next_block(block) {
            Some(next) => cursor.ins().jump(next, &[]),
            None => cursor.ins().return_(&[]),
        };
    }
    DominatorTree::with_function(&chain, &ControlFlowGraph::with_function(&chain))
}

fn machine_code(lowered: &Lowered, compiled: &CompiledCode) -> Result<MachineCode, String> {
    let buffer = &compiled.buffer;
    let located = || {
        let ranges = buffer.get_srclocs_sorted().iter().filter(|range| !range.loc.is_default());
        ranges.map(|range| (range, lowered.origins[range.loc.bits() as usize]))
    };
    let tables = located().filter(|(_, origin)| origin.is_jump_table);
    let traps = buffer.traps().iter();
    let divisions = traps.filter(|trap| {
        matches!(trap.code, TrapCode::INTEGER_DIVISION_BY_ZERO | TrapCode::INTEGER_OVERFLOW)
    });
    let output = abi::reassemble(&abi::Assembled {
        bytes: buffer.data(),
        code_length: buffer.get_srclocs_sorted().last().map_or(0, |range| range.end as usize),
        table_ends: &Vec::from_iter(tables.map(|(range, _)| range.end as usize)),
        divisions: &Vec::from_iter(divisions.map(|trap| trap.offset as usize)),
        frame: frame_use(lowered, compiled),
    })?;

    let mut code = MachineCode { bytes: output.bytes.clone(), ..MachineCode::default() };
    for relocation in buffer.relocs() {
        relocate(lowered, &mut code, output.moved(relocation.offset as usize), relocation)?;
    }
    let locations = located().map(|(range, it)| (output.moved(range.start as usize), it.loc));
    code.locations.extend(locations);
    code.locations.dedup_by_key(|(_, loc)| (loc.file, loc.line));
    let after_call = |site: FinalizedMachCallSite| output.moved(site.ret_addr as usize - 1) + 1;
    code.return_addresses.extend(buffer.call_sites().map(after_call));
    Ok(code)
}

fn frame_use(lowered: &Lowered, compiled: &CompiledCode) -> abi::FrameUse {
    let is_empty = compiled.buffer.frame_layout().is_some_and(|it| it.frame_to_fp_offset == 0);
    if lowered.has_stack_arguments {
        abi::FrameUse::Pointer
    } else if is_empty && compiled.buffer.call_sites().next().is_none() {
        abi::FrameUse::None
    } else {
        abi::FrameUse::Alignment
    }
}

fn relocate(
    lowered: &Lowered,
    code: &mut MachineCode,
    offset: usize,
    relocation: &FinalizedMachReloc,
) -> Result<(), String> {
    match (relocation.kind, &relocation.target) {
        (Reloc::X86CallPCRel4, Target::ExternalName(ExternalName::User(name))) => {
            let index = lowered.function.params.user_named_funcs()[*name].index;
            code.calls.push((offset, lowered.callees[index as usize]));
        }
        (Reloc::Abs8, Target::ExternalName(ExternalName::LibCall(call)))
            if let Some(name) = library_name(*call) =>
        {
            let address = crate::link::find(name).to_le_bytes();
            code.bytes[offset..][..address.len()].copy_from_slice(&address);
        }
        _ => return Err(format!("unexpected {relocation:?}")),
    }
    Ok(())
}

/// Cranelift calls these to copy an argument, and to round on a processor without SSE4.1.
fn library_name(call: LibCall) -> Option<&'static str> {
    Some(match call {
        LibCall::Memcpy => "memcpy",
        LibCall::CeilF32 => "ceilf",
        LibCall::CeilF64 => "ceil",
        LibCall::FloorF32 => "floorf",
        LibCall::FloorF64 => "floor",
        LibCall::TruncF32 => "truncf",
        LibCall::TruncF64 => "trunc",
        _ => return None,
    })
}
