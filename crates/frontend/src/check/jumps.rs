//! Labels, the jumps to them, and the guards that jumps leave.

use super::Checker;
use super::scope::Scoped;
use crate::error::{Error, Result, invalid};
use crate::tree::{
    Arithmetic, Comparison, Expr, ExprKind, Guard, GuardId, If, Label, LabelId, Stmt, Switch,
};
use crate::types::{Int, Type};
use forkast_ir::{Loc, Op};
use lang_c::ast::{self, Expression, SwitchStatement};
use lang_c::span::Node;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// A case range with more values than this is tested by comparison.
const WIDEST_LISTED_RANGE: i128 = 256;

#[derive(Default)]
pub struct Jumps<'a> {
    /// The innermost guard around the current statement.
    pub guard: Option<GuardId>,
    pub break_target: Option<LabelId>,
    pub continue_target: Option<LabelId>,
    pub local_labels: Scoped<'a, LabelId>,
    function_labels: FxHashMap<&'a str, LabelId>,
    defined: FxHashSet<LabelId>,
    /// Every use of a named label, with the guard that it jumps from, if it is a jump.
    uses: Vec<(&'a str, LabelId, Option<Option<GuardId>>, Loc)>,
    addresses: FxHashMap<LabelId, usize>,
    switch: Option<Cases>,
}

struct Cases {
    ty: Int,
    guard: Option<GuardId>,
    /// From the first value of each case to its last, and its label.
    ranges: BTreeMap<i128, (i128, LabelId)>,
    default: Option<LabelId>,
}

impl<'a> Checker<'a> {
    /// What follows in the current block is in a new guard.
    pub(super) fn enter_guard(&mut self, exit: Option<Expr>, sealed_by: Option<&'static str>) {
        let guard = Guard { parent: self.function.jumps.guard, exit, sealed_by };
        self.function.jumps.guard = Some(self.function.body.guards.push(guard));
    }

    /// Ends the guards that the statements begin.
    pub(super) fn guarded(&mut self, check: impl FnOnce(&mut Self) -> Vec<Stmt>) -> Vec<Stmt> {
        let outer = self.function.jumps.guard;
        self.function.jumps.local_labels.enter();
        let mut statements = check(self);
        self.function.jumps.local_labels.leave();
        let inner = std::mem::replace(&mut self.function.jumps.guard, outer);
        if inner != outer {
            statements.push(Stmt::Leave { from: inner, to: outer });
        }
        statements
    }

    /// What `alloca` gives must outlive the arrays of variable length around the call.
    pub(super) fn keep_stack(&mut self) {
        for id in self.function.body.guards_left(self.function.jumps.guard, None) {
            let exit = &mut self.function.body.guards[id].exit;
            exit.take_if(|exit| matches!(exit.kind, ExprKind::Primitive(Op::StackRestore, _)));
        }
    }

    pub(super) fn new_label(&mut self) -> LabelId {
        self.function.body.labels.push(Label { is_named: false, guard: self.function.jumps.guard })
    }

    pub(super) fn declare_local_label(&mut self, name: &'a str) {
        let label = self.new_label();
        self.function.jumps.local_labels.insert(name, label);
    }

    fn named_label(&mut self, name: &'a str) -> LabelId {
        let (jumps, labels) = (&mut self.function.jumps, &mut self.function.body.labels);
        let label = jumps.local_labels.get(name).copied().unwrap_or_else(|| {
            *jumps.function_labels.entry(name).or_insert_with(|| labels.push(Label::default()))
        });
        labels[label].is_named = true;
        label
    }

    pub(super) fn jump(&self, target: LabelId, loc: Loc) -> Stmt {
        Stmt::Goto { target, from: self.function.jumps.guard, loc }
    }

    pub(super) fn goto_statement(&mut self, name: &'a str, loc: Loc) -> Stmt {
        let label = self.named_label(name);
        self.function.jumps.uses.push((name, label, Some(self.function.jumps.guard), loc));
        self.jump(label, loc)
    }

    pub(super) fn label_address(&mut self, name: &'a str, loc: Loc) -> Result<Expr> {
        if self.function.ty.is_none() {
            return invalid(loc, "a label's address can be taken only in a function");
        }
        let label = self.named_label(name);
        let (jumps, addressed) =
            (&mut self.function.jumps, &mut self.function.body.addressed_labels);
        jumps.uses.push((name, label, None, loc));
        let address = *jumps.addresses.entry(label).or_insert_with(|| {
            addressed.push(label);
            addressed.len()
        });
        Ok(Expr::int(address as i128, Type::VOID.pointer(), loc))
    }

    pub(super) fn label(&mut self, node: &Node<ast::Label>) -> Result<Stmt> {
        let loc = self.syntax.loc(node);
        let label = match &node.node {
            ast::Label::Identifier(_) => {
                let name = self.syntax.text(node);
                let label = self.named_label(name);
                self.function.body.labels[label].guard = self.function.jumps.guard;
                if !self.function.jumps.defined.insert(label) {
                    return invalid(loc, format!("the label `{name}` is defined twice"));
                }
                label
            }
            ast::Label::Case(value) => self.case(Some((value, None)), loc)?,
            ast::Label::CaseRange(range) => {
                self.case(Some((&range.node.low, Some(&range.node.high))), loc)?
            }
            ast::Label::Default => self.case(None, loc)?,
        };
        Ok(Stmt::Label(label, loc))
    }

    fn case(
        &mut self,
        values: Option<(&Node<Expression>, Option<&Node<Expression>>)>,
        loc: Loc,
    ) -> Result<LabelId> {
        let Some(&Cases { ty, guard, .. }) = self.function.jumps.switch.as_ref() else {
            return invalid(loc, "this label is not in a switch");
        };
        let label = self.new_label();
        self.check_entry(guard, label, loc)?;
        let mut constant = |node| self.integer_constant(node).map(|value| ty.wrap(value));
        let range = match values {
            Some((low, high)) => Some((constant(low)?, constant(high.unwrap_or(low))?)),
            None => None,
        };
        let Some(cases) = &mut self.function.jumps.switch else { return Ok(label) };
        let is_repeated = match range {
            None => cases.default.replace(label).is_some(),
            Some((low, high)) if low > high => false,
            Some((low, high)) => {
                let overlaps = cases
                    .ranges
                    .range(..=high)
                    .next_back()
                    .is_some_and(|(_, (last, _))| *last >= low);
                cases.ranges.insert(low, (high, label));
                overlaps
            }
        };
        if is_repeated { invalid(loc, "this switch already has this case") } else { Ok(label) }
    }

    pub(super) fn switch_statement(&mut self, node: &Node<SwitchStatement>) -> Stmt {
        let loc = self.syntax.loc(node);
        let mut statements = Vec::new();
        let value =
            self.integer_operand(&node.node.expression, "`switch`").unwrap_or_else(|error| {
                statements.push(self.failed_statement(error));
                Expr::int(0, Type::LONG, loc)
            });
        let ty = value.ty.as_int().unwrap_or(Int::signed(crate::types::Rank::Long));
        let exit = self.new_label();
        let jumps = &mut self.function.jumps;
        let outer_cases = jumps.switch.replace(Cases {
            ty,
            guard: jumps.guard,
            ranges: BTreeMap::new(),
            default: None,
        });
        let outer_exit = jumps.break_target.replace(exit);
        let body = self.statement(&node.node.statement);
        self.function.jumps.break_target = outer_exit;
        if let Some(cases) = std::mem::replace(&mut self.function.jumps.switch, outer_cases) {
            self.dispatch(value.at(loc), cases, exit, &mut statements);
        }
        statements.extend([body, Stmt::Label(exit, loc)]);
        Stmt::Block(statements)
    }

    fn dispatch(&mut self, value: Expr, cases: Cases, exit: LabelId, statements: &mut Vec<Stmt>) {
        let (loc, mut steps) = (value.loc, Vec::new());
        let value = self.hold(value, &mut steps);
        statements.extend(steps.into_iter().map(Stmt::Expr));
        let unsigned = Type::from(Int::unsigned(cases.ty.rank));
        let mut listed = Vec::new();
        for (low, (high, label)) in cases.ranges {
            let span = high.wrapping_sub(low);
            if cases.ty.bytes() <= 8 && span < WIDEST_LISTED_RANGE {
                listed.extend((low..=high).map(|value| (value as u64, label)));
                continue;
            }
            let [low, span] = [low, span].map(|number| Expr::int(number, unsigned.clone(), loc));
            let value = self.convert(value.clone(), &unsigned);
            let distance = self.arithmetic(Arithmetic::Subtract, value, low, loc);
            let condition = self.compare(Comparison::LessOrEqual, distance, span, loc);
            statements.push(Stmt::If(Box::new(If {
                condition,
                then: self.jump(label, loc),
                otherwise: None,
            })));
        }
        let default = cases.default.unwrap_or(exit);
        statements.push(match listed.is_empty() {
            true => self.jump(default, loc),
            false => Stmt::Switch(Box::new(Switch { value, cases: listed, default })),
        });
    }

    fn check_entry(&self, from: Option<GuardId>, label: LabelId, loc: Loc) -> Result<()> {
        let body = &self.function.body;
        let entered = body.guards_left(body.labels[label].guard, from);
        match entered.into_iter().find_map(|guard| body.guards[guard].sealed_by) {
            Some(owner) => invalid(loc, format!("this jumps into the scope of {owner}")),
            None => Ok(()),
        }
    }

    /// Gives what takes the place of the body if some jump is wrong.
    pub(super) fn finish_jumps(&mut self) -> Vec<Stmt> {
        let mut failures = Vec::new();
        for (name, label, from, loc) in std::mem::take(&mut self.function.jumps.uses) {
            let result = match from {
                _ if !self.function.jumps.defined.contains(&label) => {
                    Err(Error::new(loc, format!("there is no label `{name}` in this function")))
                }
                Some(from) => self.check_entry(from, label, loc),
                None => Ok(()),
            };
            if let Err(error) = result {
                failures.push(self.failed_statement(error));
            }
        }
        failures
    }
}
