//! Compiles the paths of a call for the runtime's inspector.

use super::guards::Compiler;
use crate::engine::Engine;
use forkast_analysis::paths::{Kind, NODE, Paths, Slice, Use};
use forkast_analysis::{Analysis, Atom, Footprint};
use forkast_ir::Symbol;
use forkast_optimizer::fork::Iterations;
use forkast_runtime::site::linked;

pub fn iterations(
    engine: &Engine,
    analysis: &Analysis,
    iterations: &Iterations,
) -> linked::Iterations {
    let counter = |&(operand, step, bits)| linked::Counter { operand, step, bits };
    linked::Iterations {
        common: compile(engine, analysis, &iterations.common),
        own: compile(engine, analysis, &iterations.own),
        counters: iterations.counters.iter().map(counter).collect(),
        cursor: iterations.cursor,
    }
}

pub fn compile(engine: &Engine, analysis: &Analysis, paths: &Paths) -> linked::Paths {
    let kinds = paths.kinds.iter().enumerate().map(|(number, kind)| {
        let global = paths.sole_global(number).filter(|&id| engine.module[id].data.is_some());
        let start = |id| engine.linker.address(Symbol::Global(id));
        let global = global.map(|id| start(id)..start(id) + engine.module[id].size as usize);
        let parts = kind.parts.iter().map(|(&(offset, _), part)| linked::Part {
            offset,
            step: part.step.max(1) as usize,
            target: part.kind as u8,
            global: global.clone(),
        });
        linked::Kind {
            parts: parts.collect(),
            slices: kind.slices.iter().map(|it| slice(engine, analysis, it)).collect(),
            ..fields(engine, kind)
        }
    });
    let mut compiled = linked::Paths::new(kinds.collect());
    compiled.reads_anywhere = paths.stray_read.is_some();
    compiled.sees_blocks = engine.frees_its_own_blocks;
    compiled
}

fn fields(engine: &Engine, kind: &Kind) -> linked::Kind {
    let links = kind.links.iter().map(|(&offset, link)| linked::Link {
        offset,
        target: link.target as u8,
        is_loaded: link.is_loaded,
        is_stored: link.is_stored,
    });
    let callees = kind.callees.as_ref().map(|callees| {
        callees.iter().map(|&id| engine.linker.address(Symbol::Function(id))).collect()
    });
    let mut fields = linked::Kind { links: links.collect(), callees, ..linked::Kind::default() };
    for &(purpose, start, end) in &kind.uses {
        match purpose {
            Use::Read => fields.uses.push((linked::Use::Read, start..end)),
            Use::Clear => fields.uses.push((linked::Use::Clear, start..end)),
            Use::Write => fields.uses.push((linked::Use::Write, start..end)),
            Use::Pin => fields.uses.push((linked::Use::Pin, start..end)),
            Use::Text => fields.texts.push(start),
            Use::Free => fields.frees.push(start),
        }
    }
    fields
}

fn slice(engine: &Engine, analysis: &Analysis, slice: &Slice) -> linked::Slice {
    let slice = slice.substituted(&|atom| match *atom {
        Atom::Param(position) => Some(Atom::Param(position + 1).into()),
        _ => (*atom == NODE).then(|| Atom::Param(0).into()),
    });
    let mut compiler = Compiler::new(engine, analysis, &Footprint::of_function(Default::default()));
    linked::Slice {
        first: compiler.formula(&slice.first),
        last: compiler.formula(&slice.last),
        conditions: slice.conditions.iter().map(|it| compiler.formula(it)).collect(),
        except: slice.except.as_ref().map(|it| compiler.formula(it)),
        is_plain: matches!(slice.first.as_atom(), Some(Atom::Param(_)))
            && slice.first == slice.last
            && slice.conditions.is_empty(),
        unknowns: compiler.unknowns,
        stride: slice.stride as usize,
        target: slice.target as u8,
    }
}
