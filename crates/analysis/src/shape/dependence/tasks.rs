//! The questions that a site poses.

use super::Question;
use super::flow::{Builder, Excerpt, InstanceId, Side};
use crate::shape::points_to::{PointsTo, WILD};
use crate::shape::program::{Probe, Source};
use forkast_ir::{
    BinaryOp, Block, CastOp, Cfg, Cond, Dominators, FuncId, Function, Inst, Loc, Loop, Loops,
    Module, Op, Terminator, Type, Value, ValueDef,
};
use rustc_hash::FxHashSet;
use std::collections::{BTreeMap, BTreeSet};

/// Some instructions of each of some blocks.
type Stretch<'a> = BTreeMap<Block, &'a [Inst]>;

/// One function, with what is needed to cut tasks out of it.
pub struct Tasks<'a> {
    module: &'a Module,
    points_to: &'a PointsTo,
    id: FuncId,
    body: &'a Function,
    cfg: Cfg,
    dominators: Dominators,
    loops: Loops,
}

/// A subscript whose index is different in each iteration of a loop.
#[derive(Clone, Copy)]
struct Stepped {
    block: Block,
    position: usize,
    inst: Inst,
}

impl<'a> Tasks<'a> {
    pub fn of(module: &'a Module, points_to: &'a PointsTo, id: FuncId) -> Option<Tasks<'a>> {
        let body = &**points_to.code.bodies.get(&id)?;
        let cfg = Cfg::new(body);
        let dominators = Dominators::new(&cfg);
        let loops = Loops::new(&cfg, &dominators);
        (!loops.irreducible).then_some(Tasks {
            module,
            points_to,
            id,
            body,
            cfg,
            dominators,
            loops,
        })
    }

    /// For each of these instructions that another can follow: is it independent of those that
    /// follow, and of the code up to them?
    pub fn deferred(&self, tasks: &[Inst]) -> Option<Vec<Question<'a>>> {
        let is_task = |inst: &Inst| tasks.contains(inst);
        let calls: Vec<(Block, usize)> = (self.cfg.order().iter())
            .flat_map(|&block| {
                let insts = self.body[block].insts.iter().enumerate();
                insts.filter(|(_, inst)| is_task(inst)).map(move |(position, _)| (block, position))
            })
            .collect();
        let leading = self.leading_to(calls.iter().map(|&(block, _)| block));
        let mut spanned: Stretch =
            leading.iter().map(|&it| (it, &self.body[it].insts[..])).collect();
        for &(block, position) in calls.iter().filter(|(block, _)| !leading.contains(block)) {
            spanned.insert(block, &self.body[block].insts[..=position]);
        }
        let is_followed = |&&(block, position): &&(Block, usize)| {
            leading.contains(&block) || position + 1 < spanned[&block].len()
        };
        calls
            .iter()
            .filter(is_followed)
            .map(|&(block, at)| self.call(block, at, &spanned))
            .collect()
    }

    /// For each loop at this place: is an iteration independent of those that follow?
    pub fn iterations(&self, header: Loc) -> Option<Vec<Question<'a>>> {
        let loops = self.loops.iter().filter(|(_, data)| self.body[data.header].loc == header);
        loops.map(|(id, _)| self.iteration(id)).collect()
    }

    fn call(&self, block: Block, position: usize, spanned: &Stretch<'a>) -> Option<Question<'a>> {
        let around = match Vec::from_iter(self.loops.enclosing(block))[..] {
            [] => None,
            [only] => Some(only),
            _ => return None,
        };
        let header = around.map(|id| self.loops[id].header);
        let stepped = around.and_then(|id| self.stepped(id, block, position));
        let mut builder = Builder::new(self.module, self.points_to);

        // A plain access is made before the probe, so that later tasks find what it has stored.
        let call = &self.body[block].insts[position..=position];
        let is_plain = matches!(self.body[call[0]].op, Op::Load { .. } | Op::Store { .. });
        let defines = self.body[call[0]].results.iter().copied().filter(|_| !is_plain).collect();
        let earlier =
            builder.add_excerpt(self.id, Side::Earlier, Excerpt { defines, ..Excerpt::default() });
        builder.insts(earlier, call)?;

        let mut rest = self.following(block, header, spanned);
        rest.insert(block, &spanned[&block][position + 1..]);
        let excerpt = Excerpt { outer: Some(earlier), ..self.excerpt(&rest, Some(block)) };
        let later = builder.add_excerpt(self.id, Side::Later, excerpt);
        let mut again = None;
        if let Some(header) = header {
            let stretch = self.following(header, None, spanned);
            again = Some((header, self.later_iterations(&mut builder, &stretch, stepped)?));
        }
        self.add(&mut builder, later, &rest, again)?;
        let mut question =
            self.question(builder, block, position + usize::from(is_plain), stepped)?;
        // Two plain accesses are compared by their addresses when they run.
        question.flow.accesses.retain(|it| !(is_plain && it.is_plain && it.side == Side::Later));
        Some(question)
    }

    fn iteration(&self, id: Loop) -> Option<Question<'a>> {
        let header = self.loops[id].header;
        let blocks = self.loops[id].blocks.iter().copied().chain(self.last_words(id));
        let stretch: Stretch = blocks.map(|block| (block, &self.body[block].insts[..])).collect();
        let stepped = self.first_stepped(id);
        let mut builder = Builder::new(self.module, self.points_to);

        let mut excerpt = Excerpt { walk: self.walk(id), ..self.excerpt(&stretch, Some(header)) };
        if let Some(stepped) = stepped {
            excerpt.defines.remove(&self.body[stepped.inst].results[0]);
        }
        let earlier = builder.add_excerpt(self.id, Side::Earlier, excerpt);
        let later = self.later_iterations(&mut builder, &stretch, stepped)?;
        self.add(&mut builder, earlier, &stretch, Some((header, later)))?;
        let (block, position) = stepped.map_or((header, 0), |it| (it.block, it.position + 1));
        self.question(builder, block, position, stepped)
    }

    fn later_iterations(
        &self,
        builder: &mut Builder,
        stretch: &Stretch,
        stepped: Option<Stepped>,
    ) -> Option<InstanceId> {
        let excerpt = Excerpt { stepped: stepped.map(|it| it.inst), ..self.excerpt(stretch, None) };
        let instance = builder.add_excerpt(self.id, Side::Later, excerpt);
        self.add(builder, instance, stretch, None).map(|()| instance)
    }

    /// With `again`, edges to that header lead into that instance.
    fn add(
        &self,
        builder: &mut Builder,
        instance: InstanceId,
        stretch: &Stretch,
        again: Option<(Block, InstanceId)>,
    ) -> Option<()> {
        for (&block, insts) in stretch {
            builder.insts(instance, insts)?;
            for edge in self.body[block].terminator.edges() {
                match again {
                    Some((header, next)) if edge.target == header => {
                        builder.edge(instance, edge, next)
                    }
                    _ if stretch.contains_key(&edge.target) => {
                        builder.edge(instance, edge, instance)
                    }
                    _ => {}
                }
            }
        }
        Some(())
    }

    fn question(
        &self,
        mut builder: Builder,
        block: Block,
        position: usize,
        stepped: Option<Stepped>,
    ) -> Option<Question<'a>> {
        let own_element = stepped.map(|Stepped { inst, .. }| {
            builder.source(Source::Value(self.body[inst].args[0]));
            builder.source(Source::Value(self.body[inst].results[0]))
        });
        let (flow, sources) = builder.finish()?;
        let probe = Probe { function: self.id, block, position, sources };
        Some(Question { points_to: self.points_to, probe, flow, own_element })
    }

    /// The parameters of the block `entered` have their values from before the stretch.
    fn excerpt(&self, stretch: &Stretch, entered: Option<Block>) -> Excerpt {
        let blocks = stretch.keys().filter(|&&block| Some(block) != entered);
        let params = blocks.flat_map(|&block| &self.body[block].params);
        let results =
            stretch.values().copied().flatten().flat_map(|&inst| &self.body[inst].results);
        Excerpt { defines: params.chain(results).copied().collect(), ..Excerpt::default() }
    }

    /// The blocks with a path of at least one edge to one of these.
    fn leading_to(&self, blocks: impl Iterator<Item = Block>) -> BTreeSet<Block> {
        closure(blocks, |block| {
            self.cfg.predecessors(block).iter().map(|&(source, _)| source).collect()
        })
    }

    /// The part of `within` that follows a block, short of `end`.
    fn following(&self, start: Block, end: Option<Block>, within: &Stretch<'a>) -> Stretch<'a> {
        let is_open = |block: &Block| Some(*block) != end && within.contains_key(block);
        let next =
            |block: Block| self.body[block].terminator.successors().filter(is_open).collect();
        closure([start], next).into_iter().map(|block| (block, within[&block])).collect()
    }

    /// The code by which an iteration ends the program.
    fn last_words(&self, id: Loop) -> BTreeSet<Block> {
        let returns = |&block: &Block| matches!(self.body[block].terminator, Terminator::Return(_));
        let returning = self.leading_to(self.cfg.order().iter().copied().filter(returns));
        let is_doomed = |block: &Block| {
            !returns(block) && !returning.contains(block) && !self.loops.contains(id, *block)
        };
        let next =
            |block: Block| self.body[block].terminator.successors().filter(is_doomed).collect();
        closure(self.loops[id].blocks[1..].iter().copied(), next)
    }

    /// The instructions of a loop that compute its header's next pointers.
    fn walk(&self, id: Loop) -> FxHashSet<Inst> {
        let body = self.body;
        let is_pointer = |value: &Value| self.points_into_a_class(*value);
        let operands = |value: Value| match body.def(value) {
            ValueDef::Result(inst) => body[inst].args.iter().copied().filter(is_pointer).collect(),
            ValueDef::Param(block) if self.loops.contains(id, block) => {
                self.incoming(id, value).map(|(_, given)| given).collect()
            }
            _ => Vec::new(),
        };
        let params = body[self.loops[id].header].params.iter().copied().filter(is_pointer);
        let inst =
            |value| if let ValueDef::Result(inst) = body.def(value) { Some(inst) } else { None };
        closure(params, operands).into_iter().filter_map(inst).collect()
    }

    /// What the loop's own edges give a parameter.
    fn incoming(&self, id: Loop, param: Value) -> impl Iterator<Item = (Block, Value)> + '_ {
        let block =
            if let ValueDef::Param(block) = self.body.def(param) { Some(block) } else { None };
        let edges = block.into_iter().flat_map(|block| self.cfg.predecessors(block));
        edges.filter(move |(source, _)| self.loops.contains(id, *source)).filter_map(
            move |&(source, edge)| {
                let edge = &self.body[source].terminator.edges()[edge];
                let position =
                    self.body[edge.target].params.iter().position(|&other| other == param)?;
                Some((source, edge.args[position]))
            },
        )
    }

    fn points_into_a_class(&self, value: Value) -> bool {
        let targets = self.points_to.targets(self.points_to.variable(self.id, value));
        targets.iter().any(|target| target.class != WILD)
    }

    /// A stepped subscript that every iteration makes before it changes anything.
    fn first_stepped(&self, id: Loop) -> Option<Stepped> {
        let data = &self.loops[id];
        let is_passed =
            |block| data.back_edges.iter().all(|&(it, _)| self.dominators.dominates(block, it));
        (data.blocks.iter().flat_map(|&block| self.candidates(block)))
            .take_while(|it| !self.body[it.inst].op.has_side_effects())
            .find(|it| is_passed(it.block) && self.is_stepped(id, it))
    }

    /// The last stepped subscript that is made in the same iteration before this point.
    fn stepped(&self, id: Loop, block: Block, position: usize) -> Option<Stepped> {
        let before =
            self.dominators.ancestors(block).flat_map(|block| self.candidates(block).rev());
        before
            .filter(|it| it.block != block || it.position < position)
            .find(|it| self.is_stepped(id, it))
    }

    fn candidates(&self, block: Block) -> impl DoubleEndedIterator<Item = Stepped> + '_ {
        let insts = self.body[block].insts.iter().enumerate();
        insts.map(move |(position, &inst)| Stepped { block, position, inst })
    }

    /// Only arrays of links matter. One offset in one class means that the base is the same
    /// whenever the array is.
    fn is_stepped(&self, id: Loop, Stepped { block, inst, .. }: &Stepped) -> bool {
        let data = &self.body[*inst];
        let classes = self.points_to.classes();
        let targets = |value| self.points_to.targets(self.points_to.variable(self.id, value));
        data.op == Op::Binary(BinaryOp::PtrAdd)
            && self.loops.innermost(*block) == Some(id)
            && matches!(targets(data.args[0]), [base] if !classes[base.class].is_blurred)
            && matches!(targets(data.results[0]), [it] if classes.links(it.class).next().is_some())
            && self.never_repeats(id, data.args[1])
    }

    /// Whether an offset is a one-to-one function of a counter that never comes back to a value.
    fn never_repeats(&self, id: Loop, value: Value) -> bool {
        let Some(data) = self.body.defining(value) else { return self.is_counter(id, value) };
        let constant = data.args.get(1).and_then(|&operand| self.body.as_int(operand));
        let is_wide = self.body.ty(value) == Type::I64;
        let is_one_to_one = match (data.op, constant) {
            (Op::Cast(CastOp::SExt | CastOp::ZExt), _) => true,
            (Op::Binary(op), Some(constant)) => match op.wrapping() {
                BinaryOp::Add | BinaryOp::Sub => true,
                BinaryOp::Mul => is_wide && constant != 0,
                BinaryOp::Shl => is_wide && (0..32).contains(&constant),
                _ => false,
            },
            _ => false,
        };
        is_one_to_one && self.never_repeats(id, data.args[0])
    }

    fn is_counter(&self, id: Loop, value: Value) -> bool {
        let header = self.loops[id].header;
        let step = |(_, next): (Block, Value)| {
            let data = self.body.defining(next).filter(|data| data.args.first() == Some(&value))?;
            let (Op::Binary(op), amount) = (data.op, self.body.as_int(*data.args.get(1)?)?) else {
                return None;
            };
            let amount = match op.wrapping() {
                BinaryOp::Add => amount,
                BinaryOp::Sub => amount.checked_neg()?,
                _ => return None,
            };
            let is_safe = op != op.wrapping()
                || (self.body.ty(value) == Type::I64 && amount.unsigned_abs() == 1)
                || (amount == 1 && self.is_below_a_bound(id, value));
            is_safe.then_some(amount.signum())
        };
        let steps: BTreeSet<Option<i64>> = self.incoming(id, value).map(step).collect();
        self.body.def(value) == ValueDef::Param(header)
            && [1, -1].iter().any(|&sign| steps == BTreeSet::from([Some(sign)]))
    }

    /// Whether the loop goes on only while the counter is less than something.
    fn is_below_a_bound(&self, id: Loop, counter: Value) -> bool {
        let Terminator::Branch { condition, edges, .. } =
            &self.body[self.loops[id].header].terminator
        else {
            return false;
        };
        !self.loops.contains(id, edges[1].target)
            && self.body.defining(*condition).is_some_and(|test| {
                matches!(test.op, Op::Compare(Cond::Ult | Cond::Slt)) && test.args[0] == counter
            })
    }
}

/// All that one or more steps lead to.
fn closure<T: Copy + Ord>(
    starts: impl IntoIterator<Item = T>,
    next: impl Fn(T) -> Vec<T>,
) -> BTreeSet<T> {
    let (mut pending, mut reached) = (Vec::from_iter(starts), BTreeSet::new());
    while let Some(item) = pending.pop() {
        pending.extend(next(item).into_iter().filter(|&item| reached.insert(item)));
    }
    reached
}
