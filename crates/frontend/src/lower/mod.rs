//! Lowering one checked function to IR.
//!
//! Every variable has a stack slot, and each read or write of it in the source is one load or store.
//! A C value is a short list of IR values, as [`parts`] gives it. Code that cannot be reached is
//! skipped, so that it needs neither symbols nor support.

mod abi;
mod arithmetic;
mod calls;
mod control;
mod conversions;
mod expressions;
mod memory;
mod spill;
mod variadic;
mod wide;

pub use abi::Convention;

use crate::link::{Linker, UnitId};
use crate::tree::{Body, HeldId, LabelId, LocalId, SymbolId};
use crate::types::{Float, Kind, Type};
use cranelift_entity::SecondaryMap;
use forkast_ir::{
    Block, Builder, Constant, Function, Integer, Loc, SlotData, Type as Ir, Value, Values, Variable,
};
use rustc_hash::FxHashMap;
use std::sync::Arc;

struct Lowerer<'a, 'u> {
    builder: Builder<'a>,
    linker: &'a mut Linker<'u>,
    unit: UnitId,
    body: &'u Body,
    result: &'u Type,
    convention: Convention,
    slots: SecondaryMap<LocalId, Option<Value>>,
    held: FxHashMap<HeldId, Values>,
    labels: SecondaryMap<LabelId, Option<Block>>,
    /// Where computed `goto`s go first: those through each constant table, and all others.
    dispatches: FxHashMap<Option<SymbolId>, Block>,
    /// The target that `__builtin_expect` calls unlikely, in the condition being lowered.
    unexpected: Option<Block>,
    /// Whether control can be at the builder's position.
    live: bool,
    /// The blocks that live code jumps to.
    reached: SecondaryMap<Block, bool>,
}

pub fn convention_of(body: &Body, result: &Type) -> Convention {
    Convention::new(
        result,
        body.parameters.iter().map(|&local| &body.locals[local].ty),
        body.variadic,
    )
}

pub fn lower<'u>(
    linker: &mut Linker<'u>,
    unit: UnitId,
    body: &'u Body,
    result: &'u Type,
    loc: Loc,
) -> Function {
    let convention = convention_of(body, result);
    let mut function = Function::new(convention.signature);
    let entry = function.entry();
    let mut lowerer = Lowerer {
        builder: Builder::new(&mut function, entry),
        linker,
        unit,
        body,
        result,
        convention,
        slots: SecondaryMap::new(),
        held: FxHashMap::default(),
        labels: SecondaryMap::new(),
        dispatches: FxHashMap::default(),
        unexpected: None,
        live: true,
        reached: SecondaryMap::new(),
    };
    lowerer.locate(loc);
    lowerer.receive_parameters();
    lowerer.statements(&body.statements);
    lowerer.return_statement(None, None, body.end);
    // A computed `goto` may seem to enter a statement expression, past values that it needs.
    let dispatches_inwards =
        body.addressed_labels.iter().any(|&label| body.labels[label].guard.is_some());
    if function.calls_returns_twice || dispatches_inwards {
        spill::values_between_blocks(&mut function);
    }
    function
}

/// The IR values that stand for a C value. A scalar's lie eight bytes apart in memory; what lives in
/// memory is known by its address.
fn parts(ty: &Type) -> &'static [Ir] {
    match (&ty.kind, ty.bytes()) {
        (Kind::Void, _) => &[],
        (Kind::Float(Float::Single), _) => &[Ir::F32],
        (Kind::Float(Float::Double), _) => &[Ir::F64],
        (Kind::Float(Float::Quad), _) => &[Ir::I64x2],
        (Kind::Int(_), 1) => &[Ir::I8],
        (Kind::Int(_), 2) => &[Ir::I16],
        (Kind::Int(_), 4) => &[Ir::I32],
        (Kind::Int(_) | Kind::Float(_), 16) => &[Ir::I64, Ir::I64],
        _ => &[Ir::I64],
    }
}

/// The ABI aligns every array of sixteen bytes or more to sixteen.
pub fn variable_alignment(ty: &Type, requested: Option<u64>) -> u32 {
    let least = if ty.element().is_some() && ty.bytes() >= 16 { 16 } else { 1 };
    ty.align().max(requested.unwrap_or(least)) as u32
}

pub fn describe_variable(name: &str, ty: &Type, loc: Loc, is_parameter: bool) -> Arc<Variable> {
    let indexed = ty.pointee().or(ty.element());
    let layout = indexed.unwrap_or(ty).layout();
    let members = layout.iter().flat_map(|layout| &layout.members);
    Arc::new(Variable {
        name: name.to_owned(),
        loc,
        is_parameter,
        element_size: indexed.map(|element| element.bytes().max(1)),
        integer: (ty.innermost().as_int().filter(|int| int.bytes() <= 8))
            .map(|int| Integer { bits: 8 * int.bytes() as u32, is_signed: int.signed }),
        fields: members.filter_map(|member| Some((member.offset, member.name.clone()?))).collect(),
    })
}

impl Lowerer<'_, '_> {
    fn locate(&mut self, loc: Loc) {
        self.builder.loc = self.linker.relocate(self.unit, loc);
    }

    fn slot(&mut self, id: LocalId) -> Value {
        if let Some(address) = self.slots[id] {
            return address;
        }
        let local = &self.body.locals[id];
        let loc = self.linker.relocate(self.unit, local.loc);
        let variable = local
            .name
            .as_ref()
            .map(|name| describe_variable(name, &local.ty, loc, local.is_parameter));
        let align = variable_alignment(&local.ty, local.align);
        let address =
            self.builder.function.add_slot(SlotData { size: local.ty.bytes(), align, variable });
        self.slots[id] = Some(address);
        address
    }

    fn scratch(&mut self, size: u64, align: u64) -> Value {
        self.builder.function.add_slot(SlotData { size, align: align as u32, variable: None })
    }

    fn scratch_for(&mut self, ty: &Type) -> Value {
        self.scratch(ty.bytes(), ty.align())
    }

    fn bits(&mut self, ty: Ir, bits: u64) -> Value {
        self.builder.function.constant(ty, Constant::Bits(bits))
    }

    /// Any value of this type, for where the program gives none.
    fn arbitrary(&mut self, ty: &Type) -> Values {
        match ty.lives_in_memory() {
            true => Values::from_slice(&[self.scratch_for(ty)]),
            false => parts(ty).iter().map(|&part| self.bits(part, 0)).collect(),
        }
    }
}
