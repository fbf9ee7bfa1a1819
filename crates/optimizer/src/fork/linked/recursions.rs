//! Recursions over linked structures.

use super::{Twinner, shapes_separate};
use crate::fork::{Appetite, Planned, best_plan};
use forkast_analysis::{Action, Guard, Plan, Session, ShapeSite, Site, Verdict};
use forkast_ir::{Cfg, Dominators, FuncId, Function, Loops, Op};
use std::sync::Arc;

/// In instructions. With no loop and no call, a shorter body does no more than its inspection.
const LEAST_WORK: usize = 60;

impl Twinner<'_> {
    /// The twin of a recursion whose ordinary site does not fork it, and the twin's own site.
    pub fn plan(self, id: FuncId, ordinary: &Site) -> Option<(FuncId, Planned)> {
        let session = self.session;
        (session.call_graph().is_recursive(id)
            && !forks_recursion(session, id, ordinary)
            && self.is_linked(id))
        .then_some(())?;
        let twin = self.twin(id).ok()?;
        let mut direct = Function::clone(&session.body(id));
        super::thunks::make_calls_direct(session.module(), id, &mut direct);
        let with_twins = |body: &Function| {
            let mut body = body.clone();
            self.call_twins_where(&mut body, |callee| self.is_linked(callee)).ok().map(|()| body)
        };
        let Planned { mut site, body } = best_plan(session, id, Arc::new(direct), &|body| {
            session.site(twin, &with_twins(body)?)
        })?;
        let body = Arc::new(with_twins(&body)?);
        let (paths, fixed) =
            (session.summary(twin).ok()?.paths.clone()?, session.fixed_parameters(id));
        if let Some(reason) = paths.conflict(&|position| fixed[position as usize]) {
            (site.verdict, site.independent) = (Verdict::Sequential(reason), Vec::new());
        } else if let Verdict::Parallel(plan, guards) = &mut site.verdict
            && are_calls_separate(session, id, twin, &body, plan)
        {
            guards.remove(&Guard::Inspection);
            for (&inst, action) in &mut plan.actions {
                if let Action::Defer(footprint) | Action::Precede(footprint) = action
                    && body.callee(inst) == Some(twin)
                {
                    Arc::make_mut(&mut footprint.summary).paths = Some(Arc::default());
                }
            }
        }
        Some((twin, Planned { site, body }))
    }
}

/// Whether no recursive call can conflict with another, or with the code between them, whatever
/// the structure is. Then none has to be inspected.
fn are_calls_separate(
    session: Session,
    id: FuncId,
    twin: FuncId,
    body: &Function,
    plan: &Plan,
) -> bool {
    let site = ShapeSite::Plan(id, body, plan);
    session.consumes(id)
        || session.summary(twin).is_ok_and(|it| shapes_separate(session, site, &it))
}

fn forks_recursion(session: Session, id: FuncId, site: &Site) -> bool {
    let mut callees = site.calls.iter().map(|call| call.callee);
    matches!(site.verdict, Verdict::Parallel(..))
        && callees.any(|it| session.call_graph().cycle_of(id).contains(&it))
}

/// Whether the twin's site forks, and may pay for its inspections.
pub fn is_worthwhile(session: Session, id: FuncId, linked: &Planned, appetite: Appetite) -> bool {
    let Verdict::Parallel(_, guards) = &linked.site.verdict else { return false };
    appetite == Appetite::Everything
        || !guards.contains(&Guard::Inspection)
        || is_substantial(session, id)
}

fn is_substantial(session: Session, id: FuncId) -> bool {
    let cycle = session.call_graph().cycle_of(id);
    cycle.iter().any(|&member| {
        let body = session.body(member);
        let cfg = Cfg::new(&body);
        let loops = Loops::new(&cfg, &Dominators::new(&cfg));
        let recurses = |inst| body.callee(inst).is_some_and(|callee| cycle.contains(&callee));
        let mut insts = body.reachable_insts().map(|(_, inst)| inst);
        body.reachable_insts().count() >= LEAST_WORK
            || insts.any(|inst| matches!(body[inst].op, Op::Call(_)) && !recurses(inst))
            || loops.iter().any(|(_, data)| {
                !data
                    .blocks
                    .iter()
                    .any(|&block| body[block].insts.iter().any(|&inst| recurses(inst)))
            })
    })
}
