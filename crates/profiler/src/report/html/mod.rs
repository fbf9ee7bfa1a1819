//! The report as one HTML file that needs nothing else.
//!
//! The template escapes whatever it is given, and the script only ever sets text, so no source and
//! no name can become markup.

mod flow_graph;
mod listing;

use super::{Report, format};
use minijinja::{Environment, Error, Value, context};
use serde::Serialize;
use std::collections::BTreeMap;

pub fn render(report: &Report) -> Result<String, Error> {
    let mut environment = Environment::new();
    environment.set_trim_blocks(true);
    environment.set_lstrip_blocks(true);
    environment.add_filter("count", format::count);
    environment.add_filter("times", format::times);
    environment.add_filter("percent", format::percent);
    environment.add_filter("base_name", |path: &str| format::base_name(path).to_string());
    environment.add_filter("line_ranges", |lines: Vec<u32>| format::line_ranges(&lines));
    environment.add_template("report.html", include_str!("report.html"))?;

    let files = listing::files(report);
    let ran = report.functions.iter().enumerate().filter(|(_, function)| function.calls > 0);
    let functions: Vec<_> =
        ran.map(|(index, function)| Card::new(index, function, &files)).collect();
    let main = report.functions.iter().find(|it| it.name == "main").or(report.functions.first());
    let paths_index: BTreeMap<&str, u32> =
        report.profile.files.iter().map(|it| &*it.path).zip(0..).collect();
    environment.get_template("report.html")?.render(context! {
        title => main.map_or("", |main| format::base_name(main.at.file)),
        summary => format::summary(report),
        exact => report.exact,
        style => Value::from_safe_string(include_str!("report.css").into()),
        script => Value::from_safe_string(include_str!("report.js").into()),
        kinds => listing::kinds(),
        paths_index,
        files,
        functions,
        recursions => report.recursions,
        sites => report.sites.iter().filter(|site| site.entries > 0).collect::<Vec<_>>(),
        speculations => report.speculations,
    })
}

/// What the side panel shows of a function. Its uses and lines are in the listing.
#[derive(Serialize)]
struct Card<'r, 'p> {
    index: usize,
    name: &'p str,
    at: super::Location<'p>,
    calls: u64,
    share: f64,
    total_share: f64,
    call_size: Option<&'r crate::profile::Percentiles>,
    depth: Option<&'r crate::profile::Percentiles>,
    loops: &'r [super::Loop<'p>],
    paths: &'r [super::Path],
    correlated_branches: &'r [super::CorrelatedBranch<'p>],
    wasted_stores: Vec<&'r super::Store<'p>>,
    graph: flow_graph::Drawing,
}

impl<'r, 'p> Card<'r, 'p> {
    fn new(
        index: usize,
        function: &'r super::Function<'p>,
        files: &[listing::File],
    ) -> Card<'r, 'p> {
        let file = files.iter().find(|file| file.index == function.at.file_index);
        Card {
            index,
            name: function.name,
            at: function.at,
            calls: function.calls,
            share: function.share,
            total_share: function.total_share,
            call_size: function.call_size.as_ref(),
            depth: function.depth.as_ref(),
            loops: &function.loops,
            paths: &function.paths,
            correlated_branches: &function.correlated_branches,
            wasted_stores: function
                .stores
                .iter()
                .filter(|it| it.is_rarely_read() && it.count > 1)
                .collect(),
            graph: flow_graph::draw(function.graph, |line| file?.text_of(line)),
        }
    }
}
