//! Shape analysis: proofs that tasks over linked structures touch different nodes.
//!
//! A question is about one site, and is answered by running the whole program on shape graphs,
//! as far as it concerns the classes that the site's tasks contend for.
//!
//! | Module | Does | Trusted |
//! |---|---|---|
//! | `points_to` | sorts objects into classes, and finds the words that link them | yes |
//! | `schema` | picks the classes and selectors of one question | no |
//! | `program` | reduces each function to what it does to those | yes |
//! | `roles` | guesses which selectors own, point back, or are shared | no |
//! | `graph`, `interpret` | check a guess, and give the graphs at the site | yes |
//! | `dependence` | traces the tasks through those graphs | yes |
//! | `describe` | puts the graphs into the user's names | no |

mod bits;
mod dependence;
mod describe;
mod description;
mod graph;
mod interpret;
mod points_to;
mod program;
mod roles;
mod schema;

pub use description::{LinkRole, Shape, ShapeLink, ShapeNode};

use crate::analysis::Session;
use crate::plan::{Action, Plan};
use bits::Bits;
use dependence::{Question, Tasks};
use forkast_ir::{FuncId, Function, GlobalId, Inst, Loc};
use points_to::{Class, PointsTo, WILD};
use program::Reduced;
use roles::Findings;
use rustc_hash::FxHashMap;
use schema::{Invariant, Schema};
use std::cell::{OnceCell, RefCell};

/// Whose tasks a question is about. A function that the front end did not write has no shapes.
#[derive(Clone, Copy)]
pub enum ShapeSite<'p> {
    /// The calls that a function makes within its own recursion, and the code between them.
    Recursion(FuncId),
    /// What a plan puts off, and the code between. It is about this copy of the function's body.
    Plan(FuncId, &'p Function, &'p Plan),
    /// The iterations of the function's loop with this header.
    Loop(FuncId, Loc),
}

/// What has been found out about one program so far.
#[derive(Default)]
pub(crate) struct Shapes {
    points_to: OnceCell<Option<PointsTo>>,
    /// A loop is asked about again for each continuation that it is in.
    loops: RefCell<FxHashMap<LoopQuestion, bool>>,
}

/// A loop's function and header, and the globals that are exempt.
type LoopQuestion = (FuncId, Loc, Vec<GlobalId>);

impl<'a> Session<'a> {
    /// Whether, in every run, no task of the site writes or frees what another touches, and no
    /// iteration writes a link that leads on to the next. The caller may take care of some hidden
    /// globals itself.
    pub fn shapes_separate(self, site: ShapeSite, is_exempt: &dyn Fn(GlobalId) -> bool) -> bool {
        let hidden = self.module().globals.keys().filter(|&global| self.traits().is_hidden(global));
        let exempt = Vec::from_iter(hidden.filter(|&global| is_exempt(global)));
        let prove = || self.inquiry(site).is_some_and(|inquiry| inquiry.prove(&exempt));
        match site {
            ShapeSite::Loop(id, header) => {
                let mut known = self.shapes().loops.borrow_mut();
                *known.entry((id, header, exempt.clone())).or_insert_with(prove)
            }
            _ => prove(),
        }
    }

    /// The shape of the recursive structures that the site's tasks touch, if there are any.
    pub fn shape_at(self, site: ShapeSite) -> Option<Shape> {
        let inquiry = self.inquiry(site)?;
        let touched = inquiry.classes(Question::touched_classes);
        let schema = Schema::around(inquiry.points_to.classes(), touched.iter().copied())?;
        schema
            .recursive_kinds()
            .iter()
            .find(|&kind| touched.contains(&schema.kinds[kind].class))?;
        let Findings { roles, graphs, .. } = inquiry.search(&schema, schema.select(|_, _| true))?;
        let invariant = Invariant::new(&schema, &roles);
        describe::describe(self.module(), inquiry.points_to, &invariant, &graphs.concat(), &touched)
    }

    fn inquiry(self, site: ShapeSite) -> Option<Inquiry<'a>> {
        let points_to = self.shapes().points_to.get_or_init(|| PointsTo::solve(self)).as_ref()?;
        let (ShapeSite::Recursion(id) | ShapeSite::Plan(id, ..) | ShapeSite::Loop(id, _)) = site;
        points_to.code.shows_every_call(self, id).then_some(())?;
        let tasks = Tasks::of(self.module(), points_to, id)?;
        let questions = match site {
            ShapeSite::Recursion(_) => tasks.deferred(&self.recursive_calls(id))?,
            ShapeSite::Plan(_, copy, plan) => tasks.deferred(&self.put_off_by(id, copy, plan)?)?,
            ShapeSite::Loop(_, header) => tasks.iterations(header)?,
        };
        (!questions.is_empty()).then_some(Inquiry { session: self, points_to, questions })
    }

    fn recursive_calls(self, id: FuncId) -> Vec<Inst> {
        let (body, cycle) = (self.body(id), self.call_graph().cycle_of(id));
        let insts = body.reachable_insts().map(|(_, inst)| inst);
        insts.filter(|&inst| body.callee(inst).is_some_and(|it| cycle.contains(&it))).collect()
    }

    /// Every instruction of the function that one of the plan's tasks may be a copy of. Gives
    /// nothing if a task is no copy, as the call of an outlined loop is not.
    fn put_off_by(self, id: FuncId, copy: &Function, plan: &Plan) -> Option<Vec<Inst>> {
        let body = self.body(id);
        let looks = |function: &Function, inst: Inst| {
            let callee = function.callee(inst).map(|callee| &self.module()[callee].name);
            (function[inst].loc, function[inst].op, callee)
        };
        let mut tasks = Vec::new();
        for (&task, action) in &plan.actions {
            if let Action::Defer(_) | Action::Postpone(Some(_)) = action {
                let insts = body.reachable_insts().map(|(_, inst)| inst);
                let originals =
                    Vec::from_iter(insts.filter(|&it| looks(&body, it) == looks(copy, task)));
                tasks.extend((!originals.is_empty()).then_some(originals)?);
            }
        }
        Some(tasks)
    }
}

/// The questions of one site.
struct Inquiry<'a> {
    session: Session<'a>,
    points_to: &'a PointsTo,
    questions: Vec<Question<'a>>,
}

impl<'a> Inquiry<'a> {
    fn prove(mut self, exempt: &[GlobalId]) -> bool {
        self.questions.iter_mut().for_each(|question| question.exempt(exempt));
        let contested = self.classes(Question::contested_classes);
        if contested.is_empty() || contested.contains(&WILD) {
            return contested.is_empty();
        }
        Schema::around(self.points_to.classes(), contested).is_some_and(|schema| {
            let followed = self.questions.iter().map(|it| it.followed(&schema)).collect();
            self.search(&schema, followed).is_some_and(|findings| findings.is_accepted)
        })
    }

    fn classes(&self, of: impl Fn(&Question<'a>) -> Vec<Class>) -> Vec<Class> {
        self.questions.iter().flat_map(of).collect()
    }

    /// Looks for roles under which every question is answered with yes.
    fn search(&self, schema: &Schema, visible: Bits) -> Option<Findings> {
        let probes = Vec::from_iter(self.questions.iter().map(|question| &question.probe));
        let program = Reduced::new(self.session.module(), self.points_to, schema, &probes, visible);
        roles::search(&program, schema, |invariant, graphs| {
            self.questions.iter().zip(graphs).all(|(question, graphs)| {
                graphs.iter().all(|graph| question.is_independent_in(invariant, graph))
            })
        })
    }
}
