//! The shapes of linked structures, as `forkast explain` shows them.

use crate::SiteExplanation;
use crate::forking::Unrun;
use forkast_analysis::{LinkRole, ShapeSite};
use forkast_ir::Module;
use forkast_optimizer::fork::Forker;
use serde::Serialize;

#[derive(Serialize)]
pub struct Shape {
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
    /// The same as text.
    #[serde(skip)]
    pub lines: Vec<String>,
}

#[derive(Serialize)]
pub struct Node {
    pub name: String,
    pub may_be_shared: bool,
    pub may_be_cyclic: bool,
    #[serde(skip)]
    pub remarks: Option<&'static str>,
}

#[derive(Serialize)]
pub struct Link {
    /// Indices of nodes.
    pub from: usize,
    pub to: usize,
    pub selector: String,
    pub role: Role,
    pub may_be_shared: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Forward,
    Back,
    Tail,
}

pub(super) struct Shapes<'m> {
    forker: Forker,
    source: Unrun<'m>,
}

impl<'m> Shapes<'m> {
    /// Call this before anything has added functions to the module.
    pub fn new(module: &'m Module) -> Shapes<'m> {
        Shapes { forker: Forker::new(module, module.functions().count()), source: Unrun(module) }
    }

    pub fn at(&self, site: &SiteExplanation) -> Option<Shape> {
        let site = match site.header {
            Some(header) => ShapeSite::Loop(site.function, header),
            None => ShapeSite::Recursion(site.function),
        };
        let shape = self.forker.ask(&self.source, |session| session.shape_at(site))?;
        let lines = shape.lines();
        let nodes = shape.nodes.into_iter().map(|node| Node {
            remarks: node.remarks(),
            name: node.name,
            may_be_shared: node.may_be_shared,
            may_be_cyclic: node.may_be_cyclic,
        });
        let links = shape.links.into_iter().map(|link| Link {
            from: link.from,
            to: link.to,
            selector: link.selector,
            role: match link.role {
                LinkRole::Forward => Role::Forward,
                LinkRole::Back(_) => Role::Back,
                LinkRole::Tail(_) => Role::Tail,
            },
            may_be_shared: link.may_be_shared,
        });
        Some(Shape { nodes: nodes.collect(), links: links.collect(), lines })
    }
}
