//! Applies a plan: makes the parallel clone, and the two functions that carry out its steps.
//!
//! A *late* value lives in a word of the batch's homes, which only `fold` writes. So whoever reads
//! a home, be it a later fold or the clone after a join, finds what program order would give.

use super::routines::{
    Routines, add_address_param, add_words, keep, load_word, prepend, store_word, used_values,
};
use super::speculation::Wager;
use forkast_analysis::{Action, Footprint, Place, Plan};
use forkast_ir::{
    Block, Builder, Constant, Edge, Function, Inst, InstData, Op, Param, Signature, Terminator,
    Type, Value, Values,
};
use rustc_hash::{FxHashMap, FxHashSet};

/// One instruction or edge that involves the batch.
#[derive(Default)]
pub struct Step {
    /// Absent for arithmetic.
    pub footprint: Option<Footprint>,
    pub is_task: bool,
    pub operands: usize,
    pub results: usize,
    /// The operands that point to an argument passed by value, with its size.
    pub copies: Vec<(usize, usize)>,
    /// Absent for an edge.
    pub inst: Option<Inst>,
    pub wager: Wager,
}

pub struct Batched {
    /// It takes the batch as one more argument.
    pub parallel: Function,
    pub run: Function,
    pub fold: Function,
    pub steps: Vec<Step>,
    pub homes: usize,
}

/// A function of `(step, words, ...)` with a block for each step that it has work for.
pub struct Dispatcher {
    function: Function,
    cases: Vec<(u64, Block)>,
}

impl Dispatcher {
    pub fn new(params: usize) -> Dispatcher {
        Dispatcher {
            function: Function::new(Signature::simple(&vec![Type::I64; params], &[])),
            cases: Vec::new(),
        }
    }

    /// A builder for the step's block, and the parameters after the step.
    pub fn case(&mut self, step: usize, loc: forkast_ir::Loc) -> (Builder<'_>, Vec<Value>) {
        let (block, params) = (self.function.add_block(), self.function.params()[1..].to_vec());
        self.cases.push((step as u64, block));
        let mut builder = Builder { function: &mut self.function, block, loc };
        builder.ret(&[]);
        (builder, params)
    }

    pub fn finish(mut self) -> Function {
        let (entry, value, done) =
            (self.function.entry(), self.function.params()[0], self.function.add_block());
        self.function[done].terminator = Terminator::Return(Values::new());
        let (cases, blocks): (Vec<u64>, Vec<Block>) = self.cases.into_iter().unzip();
        let edges = blocks.into_iter().chain([done]).map(Edge::to).collect();
        self.function[entry].terminator = Terminator::Switch { value, cases, edges };
        self.function
    }
}

struct Rewriter<'a> {
    plan: &'a Plan,
    routines: Routines<'a>,
    batch: Value,
    homes: Value,
    /// Where operands are put for the runtime.
    staging: Value,
    home_of: FxHashMap<Value, usize>,
    used: FxHashSet<Value>,
    steps: Vec<Step>,
    run: Dispatcher,
    fold: Dispatcher,
}

pub fn apply(mut function: Function, plan: &Plan, routines: Routines) -> Batched {
    let blocks = function.reachable_blocks();
    let insts = plan.actions.keys().map(|&inst| function[inst].args.len());
    let widest =
        insts.chain(blocks.iter().map(|&block| function[block].params.len())).max().unwrap_or(0);
    let batch = add_address_param(&mut function);
    let mut homes = batch;
    prepend(&mut function, |builder| {
        homes = routines.call(builder, "__forkast_homes", &[batch], &[Type::PTR])[0]
    });
    let mut rewriter = Rewriter {
        plan,
        routines,
        batch,
        homes,
        staging: add_words(&mut function, widest),
        home_of: plan.late.iter().copied().zip(0..).collect(),
        used: used_values(&function),
        steps: Vec::new(),
        run: Dispatcher::new(2),
        fold: Dispatcher::new(3),
    };
    for &block in &blocks {
        rewriter.rewrite_block(&mut function, block);
        (0..function[block].terminator.edges().len())
            .for_each(|edge| rewriter.rewrite_edge(&mut function, block, edge));
    }
    for &block in &blocks {
        function[block].params.retain(|param| !plan.late.contains(param));
    }
    let Rewriter { steps, run, fold, .. } = rewriter;
    Batched {
        parallel: function,
        run: run.finish(),
        fold: fold.finish(),
        steps,
        homes: plan.late.len(),
    }
}

impl Rewriter<'_> {
    fn rewrite_block(&mut self, function: &mut Function, block: Block) {
        let insts = std::mem::take(&mut function[block].insts);
        let builder = &mut Builder::new(function, block);
        if self.plan.ticks.contains(&block) {
            self.submit(builder, "__forkast_defer", Step::arithmetic(0), &[]);
        }
        for inst in insts {
            let data = builder.function[inst].clone();
            builder.loc = data.loc;
            self.join_at(builder, Place::Before(inst));
            let first_step = self.steps.len();
            match self.plan.actions.get(&inst) {
                Some(Action::Defer(footprint)) => self.defer(builder, &data, footprint),
                Some(Action::Postpone(footprint)) => {
                    self.postpone(builder, &data, footprint.clone())
                }
                Some(Action::Precede(footprint)) => {
                    let step = Step {
                        footprint: Some(footprint.clone()),
                        ..Step::arithmetic(footprint.operands.len())
                    };
                    self.submit(builder, "__forkast_precede", step, &all(&footprint.operands));
                    self.keep(builder, inst);
                }
                // A deferred call may still read what the slot holds.
                None if data.op == Op::Undefine => {}
                None => self.keep(builder, inst),
            }
            self.steps[first_step..].iter_mut().for_each(|step| step.inst = Some(inst));
        }
        self.join_at(builder, Place::End(block));
        let mut terminator = std::mem::take(&mut builder.function[block].terminator);
        match &mut terminator {
            Terminator::Branch { condition: value, .. } | Terminator::Switch { value, .. } => {
                *value = self.now(builder, *value)
            }
            Terminator::Return(values) => {
                values.iter_mut().for_each(|value| *value = self.now(builder, *value))
            }
            Terminator::Jump(_) | Terminator::Unreachable => {}
        }
        builder.function[block].terminator = terminator;
    }

    fn rewrite_edge(&mut self, function: &mut Function, block: Block, index: usize) {
        let Edge { target, args, .. } = function[block].terminator.edges()[index].clone();
        let passed = function[target].params.iter().copied().zip(args);
        let (late, direct): (Vec<_>, Vec<_>) =
            passed.partition(|(param, _)| self.plan.late.contains(param));
        let middle = function.split_edge(block, index);
        let builder = &mut Builder::new(function, middle);
        self.join_at(builder, Place::Edge(block, index));
        let direct: Vec<Value> =
            direct.into_iter().map(|(_, arg)| self.now(builder, arg)).collect();
        if !late.is_empty() {
            let (params, args): (Vec<Value>, Vec<Value>) = late.into_iter().unzip();
            self.submit_for_fold(
                builder,
                Step::arithmetic(args.len()),
                &args,
                &params,
                |_, args| args,
            );
        }
        builder.jump(target, &direct);
    }

    fn join_at(&self, builder: &mut Builder, place: Place) {
        if self.plan.joins.contains(&place) {
            self.routines.call(builder, "__forkast_join", &[self.batch], &[]);
        }
    }

    /// The value, which is not outstanding.
    fn now(&self, builder: &mut Builder, value: Value) -> Value {
        let ty = builder.function.ty(value);
        self.home_of.get(&value).map_or(value, |&home| load_word(builder, self.homes, home, ty))
    }

    fn keep(&self, builder: &mut Builder, inst: Inst) {
        let args = builder.function[inst].args.clone();
        builder.function[inst].args = args.into_iter().map(|arg| self.now(builder, arg)).collect();
        keep(builder, inst);
    }

    /// Hands a new step to the runtime, with those of its operands that are present.
    fn submit(
        &mut self,
        builder: &mut Builder,
        routine: &'static str,
        step: Step,
        operands: &[Option<Value>],
    ) -> usize {
        for (index, operand) in operands.iter().enumerate() {
            if let Some(operand) = *operand {
                let value = self.now(builder, operand);
                store_word(builder, self.staging, index, value);
            }
        }
        let number = builder.int(Type::I64, self.steps.len() as i64);
        self.routines.call(builder, routine, &[self.batch, number, self.staging], &[]);
        self.steps.push(step);
        self.steps.len() - 1
    }

    fn defer(&mut self, builder: &mut Builder, data: &InstData, footprint: &Footprint) {
        let Op::Call(signature) = data.op else { unreachable!("only calls are deferred") };
        let by_value =
            signature.params.iter().enumerate().filter_map(|(index, param)| match *param {
                Param::ByValue(bytes) => Some((index, bytes as usize)),
                _ => None,
            });
        let (operands, results) = (footprint.operands.len(), data.results.len());
        let step = Step {
            footprint: Some(footprint.clone()),
            is_task: true,
            results,
            copies: by_value.collect(),
            ..Step::arithmetic(operands)
        };
        let step = self.submit(builder, "__forkast_defer", step, &all(&footprint.operands));
        let wanted =
            || data.results.iter().enumerate().filter(|(_, result)| self.used.contains(result));

        let (mut run, params) = self.run.case(step, data.loc);
        let mut args: Vec<Value> = Vec::new();
        for (index, &operand) in footprint.operands.iter().enumerate() {
            let ty = builder.function.ty(operand);
            args.push(match builder.function.as_constant(operand) {
                Some(callee @ Constant::Function(_)) => run.function.constant(ty, callee),
                _ => load_word(&mut run, params[0], index, ty),
            });
        }
        let values = run.call(signature, args[operands - 1], &args[..operands - 1]);
        wanted().for_each(|(index, _)| {
            store_word(&mut run, params[0], operands + index, values[index])
        });

        let (mut fold, params) = self.fold.case(step, data.loc);
        for (index, &result) in wanted() {
            let value =
                load_word(&mut fold, params[0], operands + index, builder.function.ty(result));
            store_word(&mut fold, params[1], self.home_of[&result], value);
        }
    }

    fn postpone(&mut self, builder: &mut Builder, data: &InstData, footprint: Option<Footprint>) {
        let types: Vec<Type> =
            data.results.iter().map(|&result| builder.function.ty(result)).collect();
        let step = Step { footprint, ..Step::arithmetic(data.args.len()) };
        self.submit_for_fold(builder, step, &data.args, &data.results, |fold, args| {
            let inst = fold.inst(data.op, &args, &types);
            fold.function[inst].results.to_vec()
        });
    }

    /// Defers a step whose fold computes `results` from `args`. Late arguments are read then, from
    /// their homes; the others, and those that say what it accesses, are captured now.
    fn submit_for_fold(
        &mut self,
        builder: &mut Builder,
        step: Step,
        args: &[Value],
        results: &[Value],
        compute: impl FnOnce(&mut Builder, Vec<Value>) -> Vec<Value>,
    ) {
        let describes = |footprint: &Footprint, index| index == 0 || !footprint.is_access;
        let is_captured = |index: usize| {
            !self.home_of.contains_key(&args[index])
                || step.footprint.as_ref().is_some_and(|it| describes(it, index))
        };
        let captured: Vec<Option<Value>> =
            (0..args.len()).map(|index| is_captured(index).then_some(args[index])).collect();
        let step = self.submit(builder, "__forkast_defer", step, &captured);
        let (mut fold, params) = self.fold.case(step, builder.loc);
        let load = |(index, (&arg, captured)): (usize, (&Value, &Option<Value>))| match captured {
            Some(_) => load_word(&mut fold, params[0], index, builder.function.ty(arg)),
            None => load_word(&mut fold, params[1], self.home_of[&arg], builder.function.ty(arg)),
        };
        let args = args.iter().zip(&captured).enumerate().map(load).collect();
        for (result, value) in results.iter().zip(compute(&mut fold, args)) {
            store_word(&mut fold, params[1], self.home_of[result], value);
        }
    }
}

impl Step {
    fn arithmetic(operands: usize) -> Step {
        Step { operands, ..Step::default() }
    }
}

fn all(values: &[Value]) -> Vec<Option<Value>> {
    values.iter().copied().map(Some).collect()
}
