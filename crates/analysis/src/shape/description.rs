//! A shape as users are shown it: one graph, with a node for each kind.

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shape {
    pub nodes: Vec<ShapeNode>,
    pub links: Vec<ShapeLink>,
}

/// All the objects of one type in one structure.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ShapeNode {
    /// That of the variables that most often point to one. It is unique within the shape.
    pub name: String,
    /// One may have two links to it, not counting back links and tails.
    pub may_be_shared: bool,
    /// One may be reached from itself, without back links.
    pub may_be_cyclic: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ShapeLink {
    /// Indices of nodes.
    pub from: usize,
    pub to: usize,
    /// As in `.next`, `.child[]`, or `+16` for an offset that has no name.
    pub selector: String,
    pub role: LinkRole,
    /// Two objects may point to the same one by this selector.
    pub may_be_shared: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LinkRole {
    Forward,
    /// It undoes these selectors of the node that it points to.
    Back(Vec<String>),
    /// It points to the last node of the list that this selector starts.
    Tail(String),
}

impl Shape {
    /// A line for each link, and then one for each node that is not a plain tree's.
    pub fn lines(&self) -> Vec<String> {
        let links = self.links.iter().map(|link| {
            let (from, to) = (&self.nodes[link.from].name, &self.nodes[link.to].name);
            format!("{from}{} -> {to}: {}", link.selector, link.remarks())
        });
        let nodes =
            self.nodes.iter().filter_map(|it| Some(format!("{}: {}", it.name, it.remarks()?)));
        links.chain(nodes).collect()
    }
}

impl ShapeNode {
    pub fn remarks(&self) -> Option<&'static str> {
        match (self.may_be_shared, self.may_be_cyclic) {
            (true, true) => Some("may have two owners, and may be on a cycle"),
            (true, false) => Some("may have two owners"),
            (false, true) => Some("may be on a cycle"),
            (false, false) => None,
        }
    }
}

impl ShapeLink {
    pub fn remarks(&self) -> String {
        let sharing = if self.may_be_shared { "may be shared" } else { "not shared" };
        match &self.role {
            LinkRole::Forward => sharing.into(),
            LinkRole::Back(undone) => {
                format!("{sharing}, leads back along {}", undone.join(" or "))
            }
            LinkRole::Tail(list) => format!("{sharing}, the end of {list}"),
        }
    }
}
