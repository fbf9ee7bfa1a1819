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
mod graph;
mod interpret;
mod points_to;
mod program;
mod roles;
mod schema;

pub use describe::{LinkRole, Shape, ShapeLink, ShapeNode};

use crate::analysis::Session;
use bits::Bits;
use dependence::{Question, Tasks};
use forkast_ir::{FuncId, GlobalId, Loc};
use points_to::{Class, PointsTo, WILD};
use program::Reduced;
use roles::Findings;
use schema::{Invariant, Schema};
use std::cell::OnceCell;

/// Whose tasks a question is about. A function that the front end did not write has no shapes.
#[derive(Clone, Copy, Debug)]
pub enum ShapeSite {
    /// The calls that a function makes within its own recursion, and the code between them.
    Calls(FuncId),
    /// The iterations of the function's loop with this header.
    Loop(FuncId, Loc),
}

/// What all questions about one program have in common. It is computed for the first.
#[derive(Default)]
pub(crate) struct Shapes(OnceCell<Option<PointsTo>>);

impl<'a> Session<'a> {
    /// Whether, in every run, no task of the site writes or frees what another touches, and no
    /// iteration writes a link that leads on to the next. Accesses to the `exempt` globals, which
    /// must be hidden, do not count.
    pub fn shapes_separate(self, site: ShapeSite, exempt: &[GlobalId]) -> bool {
        let Some(inquiry) = self.inquiry(site, exempt) else { return false };
        let contested = inquiry.classes(Question::contested_classes);
        if contested.is_empty() || contested.contains(&WILD) {
            return contested.is_empty();
        }
        Schema::around(inquiry.points_to.classes(), contested).is_some_and(|schema| {
            let followed = inquiry.questions.iter().map(|it| it.followed(&schema)).collect();
            inquiry.search(&schema, followed).is_some_and(|findings| findings.is_accepted)
        })
    }

    /// The shape of the linked structures that the site's tasks touch, if there are any.
    pub fn shape_at(self, site: ShapeSite, exempt: &[GlobalId]) -> Option<Shape> {
        let inquiry = self.inquiry(site, exempt)?;
        let touched = inquiry.classes(Question::touched_classes);
        let schema = Schema::around(inquiry.points_to.classes(), touched.iter().copied())?;
        (schema.arrays().len() < schema.selectors.len()).then_some(())?;
        let Findings { roles, graphs, .. } = inquiry.search(&schema, schema.select(|_, _| true))?;
        let invariant = Invariant::new(&schema, &roles);
        describe::describe(self.module(), inquiry.points_to, &invariant, &graphs.concat(), &touched)
    }

    fn inquiry(self, site: ShapeSite, exempt: &[GlobalId]) -> Option<Inquiry<'a>> {
        let points_to = self.shapes().0.get_or_init(|| PointsTo::solve(self)).as_ref()?;
        let (ShapeSite::Calls(id) | ShapeSite::Loop(id, _)) = site;
        points_to.code.shows_every_call(self, id).then_some(())?;
        let tasks = Tasks::of(self.module(), points_to, id)?;
        let mut questions = match site {
            ShapeSite::Calls(_) => tasks.calls(&self.call_graph().cycle_of(id))?,
            ShapeSite::Loop(_, header) => tasks.iterations(header)?,
        };
        questions.iter_mut().for_each(|question| question.exempt(exempt));
        (!questions.is_empty()).then_some(Inquiry { session: self, points_to, questions })
    }
}

/// The questions of one site.
struct Inquiry<'a> {
    session: Session<'a>,
    points_to: &'a PointsTo,
    questions: Vec<Question<'a>>,
}

impl<'a> Inquiry<'a> {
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
