//! Narrowing a report to a function, a line or a variable.

use super::{Context, Function, Location, Report};
use crate::profile::{FunctionProfile, Node};

/// What is given must all hold.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    pub function: Option<String>,
    pub line: Option<LineSelector>,
    pub variable: Option<String>,
}

/// `LINE` or `FILE:LINE`, where the file may lack its directories.
#[derive(Clone, Debug)]
pub struct LineSelector {
    file: Option<String>,
    line: u32,
}

#[derive(Debug, thiserror::Error)]
#[error("the profile has {0}")]
pub struct SelectionError(String);

impl std::str::FromStr for LineSelector {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<LineSelector, Self::Err> {
        let (file, line) =
            text.rsplit_once(':').map_or((None, text), |(file, line)| (Some(file), line));
        let line = line.parse().map_err(|_| "expected LINE or FILE:LINE")?;
        Ok(LineSelector { file: file.map(String::from), line })
    }
}

impl LineSelector {
    fn is_within(&self, start: Location, end_line: u32) -> bool {
        let path = std::path::Path::new(start.file);
        (start.line..=end_line).contains(&self.line)
            && self.file.as_ref().is_none_or(|file| path.ends_with(file))
    }
}

impl Selection {
    pub(super) fn is_everything(&self) -> bool {
        self.function.is_none() && self.line.is_none() && self.variable.is_none()
    }

    fn has_function(&self, name: &str) -> bool {
        self.function.as_ref().is_none_or(|wanted| wanted == name)
    }

    fn has_lines(&self, start: Location, end_line: u32) -> bool {
        self.line.as_ref().is_none_or(|line| line.is_within(start, end_line))
    }

    fn has_line(&self, at: Location) -> bool {
        self.has_lines(at, at.line)
    }

    /// A structure's name selects its members too.
    fn has_variable(&self, name: &str) -> bool {
        let whole = name.split('.').next();
        self.variable.as_deref().is_none_or(|wanted| wanted == name || Some(wanted) == whole)
    }

    pub(super) fn admits(&self, context: &Context, function: &FunctionProfile) -> bool {
        let mut positions = function.nodes.iter().flat_map(Node::positions);
        self.has_function(&function.name)
            && (self.has_lines(context.locate(function.at), function.end.line)
                || positions.any(|at| self.has_line(context.locate(at))))
            && (self.variable.is_none()
                || function.variables.iter().any(|it| self.has_variable(&it.name)))
    }

    pub(super) fn narrow(&self, report: &mut Report) -> Result<(), SelectionError> {
        if self.is_everything() {
            return Ok(());
        }
        if report.functions.is_empty() {
            return Err(self.error());
        }
        report.functions.iter_mut().for_each(|function| self.narrow_function(function));
        let functions = &report.functions;
        let is_shown =
            |name: &str| self.variable.is_none() && functions.iter().any(|it| it.name == name);
        report
            .recursions
            .retain(|it| self.line.is_none() && it.functions.iter().any(|it| is_shown(it)));
        report.speculations.retain(|it| is_shown(it.function) && self.has_line(it.at));
        report.sites.retain(|site| {
            is_shown(site.function)
                && site.calls.iter().chain([&site.at]).any(|&at| self.has_line(at))
        });
        Ok(())
    }

    fn narrow_function(&self, function: &mut Function) {
        function.uses.retain(|it| self.has_line(it.at) && self.has_variable(it.variable));
        function.stores.retain(|it| self.has_line(it.at) && self.has_variable(it.variable));
        let shows_code = self.variable.is_none();
        function.lines.retain(|it| shows_code && self.has_line(it.at));
        function.loops.retain(|it| shows_code && self.has_lines(it.at, it.end_line));
        function.correlated_branches.retain(|it| shows_code && self.has_line(it.at));
        let passes = |lines: &[u32]| self.line.as_ref().is_none_or(|it| lines.contains(&it.line));
        function.paths.retain(|path| shows_code && passes(&path.lines));
    }

    fn error(&self) -> SelectionError {
        let mut what = "no function".to_string();
        what.extend(self.function.as_ref().map(|name| format!(" named `{name}`")));
        if let Some(LineSelector { file, line }) = &self.line {
            what += &format!(" at line {line}");
            what.extend(file.as_ref().map(|file| format!(" of {file}")));
        }
        what.extend(self.variable.as_ref().map(|name| format!(" that uses a variable `{name}`")));
        SelectionError(what)
    }
}
