//! Statements. An error in one is reported, and checking goes on with the next.

use super::Checker;
use crate::dialect::Meaning;
use crate::error::{Result, invalid};
use crate::tree::{Expr, ExprKind, If, Loop, Stmt};
use crate::types::Type;
use forkast_ir::Loc;
use lang_c::ast::{BlockItem, Expression, ForInitializer, ForStatement, IfStatement, Statement};
use lang_c::span::Node;

type ExpressionNode<'n> = Option<&'n Node<Expression>>;

impl Checker<'_> {
    pub(super) fn statement(&mut self, node: &Node<Statement>) -> Stmt {
        let loc = self.syntax.loc(node);
        match &node.node {
            Statement::Compound(items) => self.block(|this| this.block_items(items)),
            Statement::If(node) => self.if_statement(&node.node),
            Statement::Switch(node) => self.switch_statement(node),
            Statement::For(node) => self.block(|this| this.for_statement(&node.node, loc)),
            Statement::While(node) => self.loop_statement(
                Some(&node.node.expression),
                true,
                &node.node.statement,
                None,
                loc,
            ),
            Statement::DoWhile(node) => self.loop_statement(
                Some(&node.node.expression),
                false,
                &node.node.statement,
                None,
                loc,
            ),
            Statement::Labeled(node) => {
                let label = self
                    .label(&node.node.label)
                    .unwrap_or_else(|error| self.failed_statement(error));
                Stmt::Block(vec![label, self.statement(&node.node.statement)])
            }
            simple => self
                .simple_statement(simple, node)
                .unwrap_or_else(|error| self.failed_statement(error)),
        }
    }

    fn simple_statement(&mut self, statement: &Statement, node: &Node<Statement>) -> Result<Stmt> {
        let (loc, jumps) = (self.syntax.loc(node), &self.function.jumps);
        match statement {
            Statement::Expression(Some(expression)) => Ok(Stmt::Expr(self.value(expression)?)),
            Statement::Goto(label) => Ok(self.goto_statement(self.syntax.text(label), loc)),
            Statement::Break => match jumps.break_target {
                Some(target) => Ok(self.jump(target, loc)),
                None => invalid(loc, "this `break` is not in a loop or a switch"),
            },
            Statement::Continue => match jumps.continue_target {
                Some(target) => Ok(self.jump(target, loc)),
                None => invalid(loc, "this `continue` is not in a loop"),
            },
            Statement::Return(Some(target))
                if self.syntax.meaning(node) == Some(Meaning::ComputedGoto) =>
            {
                let target = self.value(target)?;
                Ok(Stmt::ComputedGoto(
                    self.convert_for_assignment(target, &Type::VOID.pointer())?.at(loc),
                ))
            }
            Statement::Return(value) => self.return_statement(value.as_deref(), loc),
            Statement::Asm(_) => crate::error::unsupported(loc, "inline assembly"),
            _ => Ok(Stmt::Block(Vec::new())),
        }
    }

    fn block(&mut self, check: impl FnOnce(&mut Self) -> Vec<Stmt>) -> Stmt {
        Stmt::Block(self.in_scope(|this| this.guarded(check)))
    }

    pub(super) fn block_items(&mut self, items: &[Node<BlockItem>]) -> Vec<Stmt> {
        let mut statements = Vec::with_capacity(items.len());
        for item in items {
            let result = match &item.node {
                BlockItem::Declaration(node) => self.declaration(node, &mut statements),
                BlockItem::StaticAssert(node) => self.static_assert(node),
                BlockItem::Statement(node) => {
                    statements.push(self.statement(node));
                    Ok(())
                }
            };
            statements.extend(result.err().map(|error| self.failed_statement(error)));
        }
        statements
    }

    /// An expression in a statement's head. An error there does not hide those in the body.
    fn recovering(&mut self, result: Result<Expr>) -> Expr {
        result.unwrap_or_else(|error| {
            let placeholder = Box::new(Expr::truth(false, error.loc));
            let (loc, failure) = (error.loc, self.failed_statement(error));
            Expr::new(ExprKind::Statements(vec![failure], placeholder), Type::INT, loc)
        })
    }

    fn controlling(&mut self, node: &Node<Expression>) -> Expr {
        let condition = self.condition(node);
        self.recovering(condition)
    }

    fn if_statement(&mut self, node: &IfStatement) -> Stmt {
        let condition = self.controlling(&node.condition);
        let then = self.statement(&node.then_statement);
        let otherwise = node.else_statement.as_ref().map(|otherwise| self.statement(otherwise));
        Stmt::If(Box::new(If { condition, then, otherwise }))
    }

    fn for_statement(&mut self, node: &ForStatement, loc: Loc) -> Vec<Stmt> {
        let mut statements = Vec::new();
        let result = match &node.initializer.node {
            ForInitializer::Empty => Ok(()),
            ForInitializer::Expression(first) => {
                self.value(first).map(|first| statements.push(Stmt::Expr(first)))
            }
            ForInitializer::Declaration(declaration) => {
                self.declaration(declaration, &mut statements)
            }
            ForInitializer::StaticAssert(assertion) => self.static_assert(assertion),
        };
        statements.extend(result.err().map(|error| self.failed_statement(error)));
        let (condition, step) = (node.condition.as_deref(), node.step.as_deref());
        statements.push(self.loop_statement(condition, true, &node.statement, step, loc));
        statements
    }

    fn loop_statement(
        &mut self,
        condition: ExpressionNode,
        tests_first: bool,
        body: &Node<Statement>,
        step: ExpressionNode,
        loc: Loc,
    ) -> Stmt {
        let condition = condition.map(|condition| self.controlling(condition));
        let step = step.map(|step| self.value(step)).map(|step| self.recovering(step));
        let (next, exit) = (self.new_label(), self.new_label());
        let jumps = &mut self.function.jumps;
        let outer = (jumps.continue_target.replace(next), jumps.break_target.replace(exit));
        let body = self.statement(body);
        (self.function.jumps.continue_target, self.function.jumps.break_target) = outer;
        Stmt::Loop(Box::new(Loop { condition, tests_first, body, step, next, exit, loc }))
    }

    fn return_statement(&mut self, value: ExpressionNode, loc: Loc) -> Result<Stmt> {
        let result =
            self.function.ty.as_ref().map_or(Type::VOID, |function| function.result.clone());
        let value = match value.map(|value| self.value(value)).transpose()? {
            Some(value) if result.is_void() => Some(self.convert(value, &result)),
            Some(value) => Some(self.convert_for_assignment(value, &result)?),
            None => None,
        };
        Ok(Stmt::Return { value, from: self.function.jumps.guard, loc })
    }

    /// `({ ...; value; })`
    pub(super) fn statement_expression(&mut self, node: &Node<Statement>) -> Result<Expr> {
        let loc = self.syntax.loc(node);
        let (Statement::Compound(items), Some(_)) = (&node.node, &self.function.ty) else {
            return invalid(loc, "a statement expression can stand only in a function");
        };
        let mut result = Expr::nothing(loc);
        let block = self.block(|this| {
            this.enter_guard(None, Some("a statement expression"));
            let mut statements = this.block_items(items);
            let ends_in_statement =
                matches!(items.last(), Some(Node { node: BlockItem::Statement(_), .. }));
            match statements.pop() {
                Some(Stmt::Expr(last)) if ends_in_statement => {
                    let mut steps = Vec::new();
                    result = this.hold(last, &mut steps);
                    statements.extend(steps.into_iter().map(Stmt::Expr));
                }
                other => statements.extend(other),
            }
            statements
        });
        let ty = result.ty.clone();
        Ok(Expr::new(ExprKind::Statements(vec![block], Box::new(result)), ty, loc))
    }
}
