//! Statements, and conditions as branches.

use super::Lowerer;
use crate::tree::{
    Arithmetic, Definition, Expr, ExprKind, GuardId, If, LabelId, Loop, Stmt, Switch, SymbolId,
};
use forkast_ir::{Block, Edge, Loc, Terminator, Type as Ir, Value, Values};

/// How far `__builtin_expect` is believed, until a profile says otherwise.
const ODDS_OF_THE_EXPECTED: f32 = 99.0;

impl<'u> Lowerer<'_, 'u> {
    pub(super) fn new_block(&mut self, parameters: &[Ir]) -> Block {
        let block = self.builder.function.add_block();
        for &ty in parameters {
            self.builder.function.add_param(block, ty);
        }
        block
    }

    /// Goes on in `block`, and gives its parameters.
    pub(super) fn enter(&mut self, block: Block) -> Values {
        (self.builder.block, self.live) = (block, self.reached[block]);
        self.builder.function[block].params.clone()
    }

    /// Until the next [`Lowerer::enter`], what is lowered goes to a block that nothing reaches.
    pub(super) fn terminate(&mut self, terminator: Terminator) {
        if self.live {
            terminator.successors().for_each(|target| self.reached[target] = true);
            self.builder.terminate(terminator);
            self.builder.block = self.builder.function.add_block();
            self.live = false;
        }
    }

    pub(super) fn jump(&mut self, target: Block, arguments: &[Value]) {
        self.terminate(Terminator::Jump(Edge::new(target, arguments)));
    }

    pub(super) fn fall_into(&mut self, block: Block, arguments: &[Value]) -> Values {
        self.jump(block, arguments);
        self.enter(block)
    }

    pub(super) fn branch_on(&mut self, condition: Value, then: Block, otherwise: Block) {
        let edge = |target, other| {
            let weight = match self.unexpected {
                Some(rare) if rare == target => Some(1.0),
                Some(rare) if rare == other => Some(ODDS_OF_THE_EXPECTED),
                _ => None,
            };
            Edge { weight, ..Edge::to(target) }
        };
        self.terminate(Terminator::branch(condition, edge(then, otherwise), edge(otherwise, then)));
    }

    pub(super) fn branch(&mut self, condition: &Expr, then: Block, otherwise: Block) {
        match &condition.kind {
            _ if !self.live => {}
            ExprKind::Int(value) => {
                self.locate(condition.loc);
                self.jump(if *value != 0 { then } else { otherwise }, &[]);
            }
            ExprKind::Expected(inner, expected) => {
                let outer = self.unexpected.replace(if *expected { otherwise } else { then });
                self.branch(inner, then, otherwise);
                self.unexpected = outer;
            }
            ExprKind::Not(inner) => self.branch(inner, otherwise, then),
            ExprKind::And(operands) | ExprKind::Or(operands) => {
                let second = self.new_block(&[]);
                match condition.kind {
                    ExprKind::And(_) => self.branch(&operands[0], second, otherwise),
                    _ => self.branch(&operands[0], then, second),
                }
                self.enter(second);
                self.branch(&operands[1], then, otherwise);
            }
            _ => {
                let flag = match &condition.kind {
                    ExprKind::Compare(op, operands) => {
                        self.comparison(*op, operands, condition.loc)
                    }
                    _ => self.scalar(condition),
                };
                self.branch_on(flag, then, otherwise);
            }
        }
    }

    pub(super) fn statements(&mut self, statements: &[Stmt]) {
        statements.iter().for_each(|statement| self.statement(statement));
    }

    fn statement(&mut self, statement: &Stmt) {
        match statement {
            Stmt::Block(statements) => self.statements(statements),
            Stmt::Label(label, loc) => self.place_label(*label, *loc),
            _ if !self.live && !self.can_be_entered(statement) => {}
            Stmt::Expr(expr) => self.effect(expr),
            Stmt::If(branches) => self.if_statement(branches),
            Stmt::Loop(repetition) => self.loop_statement(repetition),
            Stmt::Switch(switch) => self.switch_statement(switch),
            Stmt::Goto { target, from, loc } => {
                self.leave_guards(*from, self.body.labels[*target].guard);
                self.locate(*loc);
                let block = self.label_block(*target);
                self.jump(block, &[]);
            }
            Stmt::ComputedGoto(target) => self.computed_goto(target),
            Stmt::Return { value, from, loc } => self.return_statement(value.as_ref(), *from, *loc),
            Stmt::Leave { from, to } => self.leave_guards(*from, *to),
            Stmt::Unreachable(loc) => {
                self.locate(*loc);
                self.terminate(Terminator::Unreachable);
            }
            Stmt::Unsupported(error) => self.linker.report(self.unit, error),
        }
    }

    fn is_jumped_to(&self, label: LabelId) -> bool {
        self.body.labels[label].is_named || self.labels[label].is_some()
    }

    /// Whether a jump may land inside the statement.
    fn can_be_entered(&self, statement: &Stmt) -> bool {
        match statement {
            Stmt::Label(label, _) => self.is_jumped_to(*label),
            Stmt::Block(statements) => statements.iter().any(|inner| self.can_be_entered(inner)),
            Stmt::If(branches) => {
                self.can_be_entered(&branches.then)
                    || branches.otherwise.iter().any(|inner| self.can_be_entered(inner))
            }
            Stmt::Loop(repetition) => self.can_be_entered(&repetition.body),
            _ => false,
        }
    }

    fn label_block(&mut self, label: LabelId) -> Block {
        *self.labels[label].get_or_insert_with(|| self.builder.function.add_block())
    }

    fn place_label(&mut self, label: LabelId, loc: Loc) {
        if self.is_jumped_to(label) {
            self.locate(loc);
            let block = self.label_block(label);
            self.reached[block] = true;
            self.fall_into(block, &[]);
        }
    }

    pub(super) fn leave_guards(&mut self, from: Option<GuardId>, to: Option<GuardId>) {
        let body = self.body;
        for guard in body.guards_left(from, to) {
            body.guards[guard].exit.iter().for_each(|exit| self.effect(exit));
        }
    }

    fn if_statement(&mut self, statement: &If) {
        let (then, join) = (self.new_block(&[]), self.new_block(&[]));
        let otherwise =
            statement.otherwise.as_ref().map(|otherwise| (self.new_block(&[]), otherwise));
        self.branch(&statement.condition, then, otherwise.map_or(join, |(block, _)| block));
        for (block, arm) in [(then, &statement.then)].into_iter().chain(otherwise) {
            self.enter(block);
            self.statement(arm);
            self.jump(join, &[]);
        }
        self.enter(join);
    }

    fn loop_statement(&mut self, statement: &Loop) {
        let Loop { condition, tests_first, body, step, next, exit, loc } = statement;
        let (header, after) = (self.new_block(&[]), self.new_block(&[]));
        self.labels[*exit] = Some(after);
        self.locate(*loc);
        // A jump into the body reaches the header only later, by the back edge.
        self.reached[header] = true;
        self.fall_into(header, &[]);
        if let Some(condition) = condition.as_ref().filter(|_| *tests_first) {
            let inside = self.new_block(&[]);
            self.branch(condition, inside, after);
            self.enter(inside);
        }
        self.statement(body);
        self.place_label(*next, *loc);
        step.iter().for_each(|step| self.effect(step));
        match condition.as_ref().filter(|_| !tests_first) {
            Some(condition) => self.branch(condition, header, after),
            None => {
                self.locate(*loc);
                self.jump(header, &[]);
            }
        }
        self.enter(after);
    }

    fn switch_statement(&mut self, switch: &Switch) {
        if let Some(value) = switch.value.as_int() {
            let case = switch.cases.iter().find(|&&(case, _)| case == value as u64);
            let block = self.label_block(case.map_or(switch.default, |&(_, label)| label));
            return self.jump(block, &[]);
        }
        let value = self.scalar(&switch.value);
        let ty = self.builder.function.ty(value);
        let cases = switch.cases.iter().map(|&(case, _)| ty.truncate(case)).collect();
        let labels = switch.cases.iter().map(|&(_, label)| label).chain([switch.default]);
        let edges = labels.map(|label| Edge::to(self.label_block(label))).collect();
        self.locate(switch.value.loc);
        self.terminate(Terminator::Switch { value, cases, edges });
    }

    /// Computed `goto`s share their switch, which keeps the number of edges linear. One that reads
    /// a constant table switches on the index instead, so that an interpreter loads one table less.
    fn computed_goto(&mut self, target: &Expr) {
        let lookup = self.table_lookup(target);
        let selector = self.scalar(lookup.map_or(target, |(_, _, index)| index));
        self.locate(target.loc);
        let table = lookup.map(|(table, ..)| table);
        if !self.dispatches.contains_key(&table) {
            let count = self.body.addressed_labels.len() as u64;
            let dispatch = match lookup {
                Some((_, bytes, _)) => {
                    self.dispatch(bytes.as_chunks().0.iter().copied().map(u64::from_le_bytes))
                }
                None => self.dispatch(0..=count),
            };
            self.dispatches.insert(table, dispatch);
        }
        self.jump(self.dispatches[&table], &[selector]);
    }

    /// The table, its contents and the index, in `table[index]`.
    fn table_lookup<'e>(&self, target: &'e Expr) -> Option<(SymbolId, &'u [u8], &'e Expr)> {
        let ExprKind::Load(place) = &target.kind else { return None };
        let ExprKind::Deref(address) = &place.kind else { return None };
        let ExprKind::PointerAdd(operands) = &address.kind else { return None };
        let ExprKind::Arithmetic(Arithmetic::Multiply, factors) = &operands[1].kind else {
            return None;
        };
        let table = operands[0].addressed_symbol().filter(|_| factors[1].as_int() == Some(8))?;
        let symbol = self.linker.symbol((self.unit, table));
        match &symbol.definition {
            Definition::Data(data) if symbol.properties.read_only => {
                Some((table, &data.bytes, &factors[0]))
            }
            _ => None,
        }
    }

    /// A block that takes a number `i`, and goes to the label at the `i`th of the addresses.
    fn dispatch(&mut self, addresses: impl Iterator<Item = u64>) -> Block {
        let (dispatch, nowhere) = (self.new_block(&[Ir::I64]), self.new_block(&[]));
        let labels = &self.body.addressed_labels;
        let label_at = |address: u64| labels.get((address as usize).checked_sub(1)?).copied();
        let known = (0..).zip(addresses).filter_map(|(i, address)| Some((i, label_at(address)?)));
        let (cases, mut edges): (_, Vec<_>) =
            known.map(|(i, label)| (i, Edge::to(self.label_block(label)))).unzip();
        edges.push(Edge::to(nowhere));
        let block = &mut self.builder.function[dispatch];
        block.terminator = Terminator::Switch { value: block.params[0], cases, edges };
        block.loc = self.builder.loc;
        dispatch
    }
}
