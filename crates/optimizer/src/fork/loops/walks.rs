//! Walks along a list, as counted loops over a table of its elements.
//!
//! The search is shown a body in which the loop takes its element from a table. In front of the
//! real loop, the runtime fills that table with some of the list, and the loop's driver runs through
//! it. The inspector sees to it that no iteration changes a link that the table was filled from.

use super::Nest;
use crate::Copier;
use crate::facts::{constant_offset, incoming};
use crate::fork::routines::{Routines, WORD_BYTES, add_words, store_word};
use forkast_ir::{
    BinaryOp, Block, Builder, Cfg, Cond, Constant, Dominators, Edge, Function, Inst, Loop, Op,
    Substitution, Terminator, Type, Value, ValueDef,
};

/// The elements that are gathered at a time. They are still in the cache when their turn comes.
const MOST_ELEMENTS: i64 = 1 << 14;
/// Nothing can be loaded from below this address, so a null element ends every walk.
const NULL_PAGE: i64 = 4096;
const DEEPEST_MERGES: u32 = 4;

pub struct Walk {
    /// The body with the loop counted. Its header has a cursor and a count in place of the element.
    pub source: Function,
    pub cursor: Value,
    header: Block,
    /// The position of the element among the header's parameters.
    position: usize,
    pub stride: Stride,
    end: Option<End>,
}

/// The next element is what is at `link` from this one, plus `shift`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stride {
    pub link: i64,
    shift: i64,
}

/// The element that stops the walk: `value` plus `shift`.
#[derive(Clone)]
struct End {
    value: Value,
    shift: i64,
    /// Those of the loop that compute the value.
    insts: Vec<Inst>,
    /// It is the next element that is tested.
    looks_ahead: bool,
}

struct Finder<'a> {
    nest: &'a Nest<'a>,
    id: Loop,
    element: Value,
}

impl Finder<'_> {
    /// How a value is reached from the element, if that is by one link.
    fn stride_to(&self, value: Value, depth: u32) -> Option<Stride> {
        let (function, nest) = (self.nest.function, self.nest);
        let (loaded, shift) = constant_offset(function, value);
        let stride = match function.def(loaded) {
            ValueDef::Result(inst) if function[inst].op == Op::LOAD => {
                let (base, link) = constant_offset(function, function[inst].args[0]);
                (base == self.element).then_some(Stride { link, shift: 0 })?
            }
            ValueDef::Param(block)
                if depth < DEEPEST_MERGES
                    && nest.loops.contains(self.id, block)
                    && nest.loops.with_header(block).is_none() =>
            {
                common(
                    incoming(function, &nest.cfg, loaded).map(|it| self.stride_to(it, depth + 1)),
                )?
            }
            _ => return None,
        };
        Some(Stride { shift: stride.shift + shift, ..stride })
    }

    /// The edge by which a block leaves the loop when two values are equal, and those values.
    fn exit(&self, block: Block) -> Option<(usize, [Value; 2])> {
        let function = self.nest.function;
        let Terminator::Branch { condition, edges, .. } = &function[block].terminator else {
            return None;
        };
        let test = function.defining(*condition)?;
        let edge = [Cond::Eq, Cond::Ne].iter().position(|&cond| test.op == Op::Compare(cond))?;
        let stays = |edge: &Edge| self.nest.loops.contains(self.id, edge.target);
        (!stays(&edges[edge]) && stays(&edges[1 - edge]))
            .then(|| (edge, [test.args[0], test.args[1]]))
    }

    fn end(&self, block: Block, [tested, value]: [Value; 2], stride: Stride) -> Option<End> {
        let (shift, looks_ahead) =
            match (constant_offset(self.nest.function, tested), self.stride_to(tested, 0)) {
                ((base, offset), _) if base == self.element => (-offset, false),
                (_, Some(own)) if own.link == stride.link => (stride.shift - own.shift, true),
                _ => return None,
            };
        let mut insts = Vec::new();
        self.collect(value, block, &mut insts)?;
        Some(End { value, shift, insts, looks_ahead })
    }

    /// Adds what computes the value from invariants. It will run before the loop, so it may load
    /// only what the loop would load first of all, or a global.
    fn collect(&self, value: Value, test: Block, insts: &mut Vec<Inst>) -> Option<()> {
        let (nest, function) = (self.nest, self.nest.function);
        if nest.is_invariant(self.id, value) {
            return Some(());
        }
        let (inst, header) = (nest.defining(value)?, nest.loops[self.id].header);
        let is_first = test == header
            && function[header].insts.iter().all(|&it| !function[it].op.has_side_effects());
        let is_global = |address| {
            matches!(
                function.as_constant(constant_offset(function, address).0),
                Some(Constant::Global(_))
            )
        };
        let is_safe = match function[inst].op {
            Op::LOAD => is_first || is_global(function[inst].args[0]),
            op => op.is_speculable(),
        };
        is_safe.then_some(())?;
        function[inst].args.iter().try_for_each(|&arg| self.collect(arg, test, insts))?;
        insts.push(inst);
        Some(())
    }
}

fn common<T: PartialEq>(mut all: impl Iterator<Item = Option<T>>) -> Option<T> {
    let first = all.next()??;
    all.all(|other| other.as_ref() == Some(&first)).then_some(first)
}

impl Walk {
    pub fn of(nest: &Nest, id: Loop) -> Option<Walk> {
        let (function, header) = (nest.function, nest.loops[id].header);
        let (position, finder, stride) =
            function[header].params.iter().enumerate().find_map(|(position, &element)| {
                let finder = Finder { nest, id, element };
                let stride =
                    common(nest.next_values(id, element).map(|next| finder.stride_to(next, 0)))?;
                (function.ty(element) == Type::PTR).then_some((position, finder, stride))
            })?;
        let (mut end, mut passed) = (None, Vec::new());
        for &block in &nest.loops[id].blocks {
            let Some((edge, [a, b])) = finder.exit(block) else { continue };
            let is_null =
                a == finder.element && function.as_bits(b) == Some(0) && stride.link < NULL_PAGE;
            if !is_null && end.is_none() {
                end =
                    finder.end(block, [a, b], stride).or_else(|| finder.end(block, [b, a], stride));
                passed.extend(end.is_some().then_some((block, edge)));
            }
            passed.extend(is_null.then_some((block, edge)));
        }
        let (source, cursor) = counted(nest, id, position, &passed);
        Some(Walk { source, cursor, header, position, stride, end })
    }

    /// Makes the header what it is in `source`, as far as a driver can tell: it is entered with a
    /// full table. Unlike there, it leads on to the original loop, or back for more elements.
    pub fn add_gathering(&self, function: &mut Function, site: usize, routines: Routines) {
        let (header, cfg) = (self.header, Cfg::new(function));
        let dominators = Dominators::new(&cfg);
        let (original, gathering) = (function.split_block(header, 0), function.add_block());
        function[original].params = std::mem::take(&mut function[header].params);
        for param in function[original].params.clone() {
            function.set_def(param, ValueDef::Param(original));
            function.add_param(gathering, function.ty(param));
        }
        for &(block, edge) in cfg.predecessors(header) {
            let target = if dominators.dominates(header, block) { original } else { gathering };
            function[if block == header { original } else { block }].terminator.edges_mut()[edge]
                .target = target;
        }

        let mut args = function[gathering].params.to_vec();
        let builder = &mut Builder { function, block: gathering, loc: self.source[header].loc };
        let mark = builder.value(Op::StackSave, &[], Type::PTR);
        let [table, count] = self.gather(builder, args.remove(self.position), site, routines);
        builder.jump(header, &[&args[..], &[table, count]].concat());

        builder.block = header;
        let params = self.source[header].params.iter();
        let mut args: Vec<Value> =
            params.map(|&it| builder.function.add_param(header, self.source.ty(it))).collect();
        let ends = args.split_off(args.len() - 2);
        args.insert(self.position, builder.load(Type::PTR, ends[0]));
        builder.inst(Op::StackRestore, &[mark], &[]);
        let done = builder.binary(BinaryOp::Sub, count, ends[1]);
        let goes_on = builder.compare_imm(Cond::Eq, done, MOST_ELEMENTS);
        builder.terminate(Terminator::branch(
            goes_on,
            Edge::new(gathering, &args),
            Edge::new(original, &args),
        ));
    }

    /// Gives a table of the elements from `first` on, and how many iterations they are good for.
    fn gather(
        &self,
        builder: &mut Builder,
        first: Value,
        site: usize,
        routines: Routines,
    ) -> [Value; 2] {
        let bytes = builder.int(Type::I64, (MOST_ELEMENTS + 1) * WORD_BYTES);
        let table = builder.value(Op::Alloca { align: 64 }, &[bytes], Type::PTR);
        builder.store(table, first);
        let looks_ahead = self.end.as_ref().is_some_and(|end| end.looks_ahead);
        let numbers = [self.stride.link, self.stride.shift, looks_ahead.into(), MOST_ELEMENTS];
        let mut values = numbers.map(|number| builder.int(Type::I64, number)).to_vec();
        values.push(match &self.end {
            Some(end) => end.emit(builder),
            None => builder.int(Type::PTR, 0),
        });
        let words = add_words(builder.function, values.len());
        values
            .into_iter()
            .enumerate()
            .for_each(|(index, value)| store_word(builder, words, index, value));
        let site = builder.int(Type::PTR, site as i64);
        [table, routines.call(builder, "__forkast_gather", &[site, words, table], &[Type::I64])[0]]
    }
}

impl End {
    fn emit(&self, builder: &mut Builder) -> Value {
        let mut copier = Copier::duplicate(builder.function, &[]);
        for &inst in &self.insts {
            let copy = copier.copy_inst(builder.function, inst);
            builder.function[builder.block].insts.push(copy);
        }
        builder.binary_imm(BinaryOp::Add, copier.value(self.value), self.shift)
    }
}

/// The body with the loop counted, and its cursor. The exits in `passed` are never taken by an
/// element of the table. Their tests stay, so that the inspector marks what they load.
fn counted(nest: &Nest, id: Loop, position: usize, passed: &[(Block, usize)]) -> (Function, Value) {
    let (mut function, header) = (nest.function.clone(), nest.loops[id].header);
    let [never, after] = [(); 2].map(|()| function.add_block());
    function[after].terminator = Terminator::Return(Default::default());
    for &(block, edge) in passed {
        let exit =
            std::mem::replace(&mut function[block].terminator.edges_mut()[edge], Edge::to(never));
        function[after].terminator = Terminator::Jump(exit);
    }
    let element = function[header].params.remove(position);
    let [cursor, left] = [(); 2].map(|()| function.add_param(header, Type::I64));
    for &(block, edge) in nest.cfg.predecessors(header) {
        let builder = &mut Builder::new(&mut function, block);
        let added = match nest.loops.contains(id, block) {
            true => {
                [builder.offset(cursor, WORD_BYTES), builder.binary_imm(BinaryOp::AddNsw, left, -1)]
            }
            false => [builder.int(Type::I64, 0); 2],
        };
        let args = &mut function[block].terminator.edges_mut()[edge].args;
        args.remove(position);
        args.extend(added);
    }
    let rest = function.split_block(header, 0);
    let insts = std::mem::take(&mut function[rest].insts);
    let builder = &mut Builder::new(&mut function, header);
    let goes_on = builder.compare_imm(Cond::Sgt, left, 0);
    builder.branch(goes_on, rest, after);
    builder.block = rest;
    let mut substitution = Substitution::default();
    substitution.insert(element, builder.load(Type::PTR, cursor));
    function[rest].insts.extend(insts);
    function.substitute(&substitution);
    function.inherit_annotations(element, cursor);
    (function, cursor)
}
