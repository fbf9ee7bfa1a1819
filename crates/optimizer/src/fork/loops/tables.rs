//! Addresses that come out of tables: the rows of a `double **`, and `out[index[i]]`.
//!
//! The analysis is shown a body in which each entry leads to a row of its own in a virtual array.
//! That describes the real run once an inspector has found the real rows to be apart.

use crate::facts::{binary_parts, cast_operand, constant_offset};
use crate::fork::routines::{add_address_param, keep, rewrite_insts};
use forkast_analysis::{Atom, Derived, Names, Poly};
use forkast_ir::{
    BinaryOp, Builder, CastOp, Cfg, Constant, Dominators, Function, Loops, Op, Substitution,
    Terminator, Type, Value, Variable,
};
use rustc_hash::FxHashMap;

/// The virtual arrays lie this far apart, above all real memory.
const ORIGIN_SPACING: i64 = 1 << 58;
const MOST_TABLES: usize = 7;
/// The virtual distance between the rows of neighbouring entries.
const POINTER_SPACING: i64 = 1 << 35;
const INDEX_SPACING: i64 = 1 << 22;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Table {
    pub address: Atom,
    pub entry: Type,
    pub is_signed: bool,
    /// For indices: the array, and the size of an element.
    pub array: Option<(Atom, i64)>,
}

impl Table {
    /// What the inspector tests.
    pub fn describe(&self, names: &Names) -> String {
        let table = names.atom(&self.address);
        match self.array {
            Some(_) => format!("no two entries of {table} are equal"),
            None => format!("the rows of {table} overlap nothing that is written"),
        }
    }

    /// The virtual origin and pitch of the table with this number.
    pub fn operands(&self, number: usize) -> [i64; 2] {
        let spacing = if self.array.is_some() { INDEX_SPACING } else { POINTER_SPACING };
        [ORIGIN_SPACING * (number as i64 + 1), spacing / i64::from(self.entry.bytes())]
    }
}

/// A value that is the same throughout a call: an argument, a global, or loaded from one.
pub fn fixed_atom(function: &Function, value: Value) -> Option<Atom> {
    if let Some(position) = function.params().iter().position(|&param| param == value) {
        return Some(Atom::Param(position as u32));
    }
    if let Some(Constant::Global(global)) = function.as_constant(value) {
        return Some(Atom::Global(global));
    }
    let load = function
        .defining(value)
        .filter(|data| data.op == Op::LOAD && function.ty(value) == Type::PTR)?;
    let (base, offset) = constant_offset(function, load.args[0]);
    Some(
        Derived::Input(Poly::from(fixed_atom(function, base)?) + i128::from(offset), Type::PTR)
            .into(),
    )
}

/// What an address is measured from, and the offsets that are added to that.
pub fn base_of(function: &Function, mut address: Value) -> (Value, Vec<Value>) {
    let mut offsets = Vec::new();
    while let Some((BinaryOp::PtrAdd, base, offset)) = binary_parts(function, address) {
        offsets.push(offset);
        address = base;
    }
    (address, offsets)
}

/// The table that a pointer comes out of, and the offsets of its entry.
fn source_of(function: &Function, pointer: Value) -> Option<(Table, Vec<Value>)> {
    let (mut entry, mut array, mut is_signed) = (pointer, None, true);
    if let Some((BinaryOp::PtrAdd, base, offset)) = binary_parts(function, pointer) {
        let (index, size) = match binary_parts(function, offset) {
            Some((op, index, size)) if op.wrapping() == BinaryOp::Mul => {
                (index, function.as_int(size)?)
            }
            Some((op, index, bits)) if op.wrapping() == BinaryOp::Shl => {
                (index, 1i64.checked_shl(function.as_int(bits)? as u32)?)
            }
            _ => (offset, 1),
        };
        let unsigned = cast_operand(function, index, CastOp::ZExt);
        (entry, is_signed) = (
            unsigned.or(cast_operand(function, index, CastOp::SExt)).unwrap_or(index),
            unsigned.is_none(),
        );
        array = Some((
            fixed_atom(function, base)?,
            Some(size).filter(|size| (1..INDEX_SPACING / 4).contains(size))?,
        ));
    }
    let load = function
        .defining(entry)
        .filter(|data| data.op == Op::LOAD && fixed_atom(function, entry).is_none())?;
    let (base, offsets) = base_of(function, load.args[0]);
    Some((
        Table { address: fixed_atom(function, base)?, entry: function.ty(entry), is_signed, array },
        offsets,
    ))
}

/// For each value that is derived from one of `pointers`, that pointer; and those among them that
/// are used as anything but an address.
pub fn follow(function: &Function, pointers: &[Value]) -> (FxHashMap<Value, Value>, Vec<Value>) {
    let mut origin: FxHashMap<Value, Value> =
        pointers.iter().map(|&pointer| (pointer, pointer)).collect();
    let mut misused = Vec::new();
    let blocks = function.reachable_blocks();
    // The second round sees what comes back along the loops' edges.
    for &block in blocks.iter().chain(&blocks) {
        for data in function[block].insts.iter().map(|&inst| &function[inst]) {
            let from: Vec<Option<Value>> =
                data.args.iter().map(|arg| origin.get(arg).copied()).collect();
            let harmless = match (data.op, &from[..]) {
                (Op::Binary(BinaryOp::PtrAdd), &[Some(pointer), _]) => {
                    origin.insert(data.results[0], pointer);
                    1
                }
                (Op::LOAD | Op::STORE | Op::MemSet, _) => 1,
                (Op::MemCopy, _) => 2,
                (Op::Compare(_), [a, b]) if a == b => 2,
                (Op::Call(_), [None, ..]) => from.len(),
                _ => 0,
            };
            misused.extend(from[harmless..].iter().flatten());
        }
        let terminator: &Terminator = &function[block].terminator;
        misused.extend(terminator.operands().iter().filter_map(|value| origin.get(value)));
        for edge in terminator.edges() {
            for (arg, &param) in edge.args.iter().zip(&function[edge.target].params) {
                let (given, known) = (origin.get(arg).copied(), origin.get(&param).copied());
                match (given, known) {
                    (Some(pointer), None) => _ = origin.insert(param, pointer),
                    _ if given != known => misused.extend(given.into_iter().chain(known)),
                    _ => {}
                }
            }
        }
    }
    (origin, misused)
}

/// The pointers that come out of tables, and are used only to reach memory. An index counts only
/// if it leads into `array`, and then only fixed parts of its element may be reached.
fn pointers(
    function: &Function,
    is_wanted: impl Fn(&Table) -> bool,
) -> Vec<(Value, Table, Vec<Value>)> {
    let cfg = Cfg::new(function);
    let loops = Loops::new(&cfg, &Dominators::new(&cfg));
    let inside = function.reachable_insts().filter(|&(block, _)| loops.innermost(block).is_some());
    let values = inside
        .filter_map(|(_, inst)| function[inst].results.first().copied())
        .filter(|&value| function.ty(value) == Type::PTR);
    let mut found: Vec<_> = values
        .filter_map(|value| {
            source_of(function, value).map(|(table, offsets)| (value, table, offsets))
        })
        .collect();
    found.retain(|(_, table, _)| is_wanted(table));
    let (origin, mut misused) =
        follow(function, &found.iter().map(|(value, ..)| *value).collect::<Vec<_>>());
    let mut reaching = Vec::new();
    for (_, inst) in function.reachable_insts() {
        let data = &function[inst];
        let Some(&pointer) = data.args.iter().find_map(|arg| origin.get(arg)) else { continue };
        let is_fixed = matches!(data.op, Op::LOAD | Op::STORE | Op::Binary(_))
            && constant_offset(function, data.args[0]).0 == pointer;
        let is_index =
            found.iter().any(|(value, table, _)| *value == pointer && table.array.is_some());
        misused.extend((is_index && !is_fixed).then_some(pointer));
        let takes_addresses = !matches!(data.op, Op::Call(_))
            || function.variables.get(&pointer).is_none_or(|it| it.element_size.is_some());
        reaching.extend(takes_addresses.then_some(pointer));
    }
    found.retain(|(value, ..)| reaching.contains(value) && !misused.contains(value));
    found
}

/// Adds the tables that `is_wanted` accepts, and two parameters for each. Gives whether any is new.
pub fn add_tables(
    function: &mut Function,
    tables: &mut Vec<(Table, usize)>,
    is_wanted: impl Fn(&Table) -> bool,
) -> bool {
    let before = tables.len();
    for (_, table, _) in pointers(function, is_wanted) {
        if tables.len() < MOST_TABLES && tables.iter().all(|(known, _)| *known != table) {
            tables.push((table, function.params().len()));
            let [origin, _] = [(); 2].map(|()| add_address_param(function));
            function.variables.insert(
                origin,
                Variable {
                    name: super::SCRATCH_NAME.into(),
                    element_size: Some(1),
                    ..Variable::default()
                }
                .into(),
            );
        }
    }
    tables.len() > before
}

/// The body as the analysis is to see it. Each table comes with the position of its parameters.
pub fn virtualized(real: &Function, tables: &[(Table, usize)]) -> Function {
    let mut function = real.clone();
    let found = pointers(real, |table| tables.iter().any(|(known, _)| known == table));
    let mut substitution = Substitution::default();
    rewrite_insts(&mut function, |builder: &mut Builder, inst| {
        keep(builder, inst);
        let Some((pointer, table, offsets)) =
            found.iter().find(|(pointer, ..)| real[inst].results.contains(pointer))
        else {
            return;
        };
        let position = tables
            .iter()
            .find_map(|(known, position)| (known == table).then_some(*position))
            .unwrap_or_default();
        let (origin, pitch) = (real.params()[position], real.params()[position + 1]);
        let moved = offsets.iter().fold(origin, |address, &offset| {
            let distance = builder.binary(BinaryOp::Mul, offset, pitch);
            builder.binary(BinaryOp::PtrAdd, address, distance)
        });
        substitution.insert(*pointer, moved);
    });
    function.substitute(&substitution);
    function
}
