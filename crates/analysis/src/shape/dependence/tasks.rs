//! The questions that a site poses.

use super::Question;
use super::flow::{Builder, Excerpt, Index, InstanceId, Side};
use super::stepping::OwnElement;
use crate::shape::points_to::{PointsTo, WILD};
use crate::shape::program::Probe;
use forkast_ir::{
    Block, Cfg, Dominators, FuncId, Function, Inst, Loc, Loop, Loops, Module, Op, Terminator,
    Value, ValueDef,
};
use rustc_hash::FxHashSet;
use std::collections::{BTreeMap, BTreeSet};

/// Some instructions of each of some blocks.
type Stretch<'a> = BTreeMap<Block, &'a [Inst]>;

/// One function, with what is needed to cut tasks out of it.
pub struct Tasks<'a> {
    module: &'a Module,
    pub(super) points_to: &'a PointsTo,
    pub(super) id: FuncId,
    pub(super) body: &'a Function,
    cfg: Cfg,
    pub(super) dominators: Dominators,
    pub(super) loops: Loops,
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
        let stepped = around.and_then(|id| self.stepped_before(id, block, position));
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
        let indices = self.indices(stepped, Index::Same);
        let excerpt = Excerpt { outer: Some(earlier), indices, ..self.excerpt(&rest, Some(block)) };
        let later = builder.add_excerpt(self.id, Side::Later, excerpt);
        let mut again = None;
        if let Some(header) = header {
            let stretch = self.following(header, None, spanned);
            again = Some((header, self.later_iterations(&mut builder, &stretch, stepped)?));
        }
        self.add(&mut builder, later, &rest, again)?;
        let own_element = stepped.map(|it| self.named_element(&mut builder, it));
        let mut question =
            self.question(builder, block, position + usize::from(is_plain), own_element)?;
        // Two plain accesses are compared by their addresses when they run.
        question.flow.accesses.retain(|it| !(is_plain && it.is_plain && it.side == Side::Later));
        Some(question)
    }

    fn iteration(&self, id: Loop) -> Option<Question<'a>> {
        let header = self.loops[id].header;
        let blocks = self.loops[id].blocks.iter().copied().chain(self.last_words(id));
        let stretch: Stretch = blocks.map(|block| (block, &self.body[block].insts[..])).collect();
        let stepped = self.stepped_in(id);
        let mut builder = Builder::new(self.module, self.points_to);

        let (walk, indices) = (self.walk(id), self.indices(stepped, Index::Same));
        let excerpt = Excerpt { walk, indices, ..self.excerpt(&stretch, Some(header)) };
        let earlier = builder.add_excerpt(self.id, Side::Earlier, excerpt);
        let later = self.later_iterations(&mut builder, &stretch, stepped)?;
        self.add(&mut builder, earlier, &stretch, Some((header, later)))?;
        let own_element = stepped.and_then(|it| self.reached_element(&mut builder, id, it));
        self.question(builder, header, 0, own_element)
    }

    fn later_iterations(
        &self,
        builder: &mut Builder,
        stretch: &Stretch,
        stepped: Option<Inst>,
    ) -> Option<InstanceId> {
        let indices = self.indices(stepped, Index::Different);
        let excerpt = Excerpt { indices, ..self.excerpt(stretch, None) };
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
        builder: Builder,
        block: Block,
        position: usize,
        own_element: Option<OwnElement>,
    ) -> Option<Question<'a>> {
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
    pub(super) fn incoming(
        &self,
        id: Loop,
        param: Value,
    ) -> impl Iterator<Item = (Block, Value)> + '_ {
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
