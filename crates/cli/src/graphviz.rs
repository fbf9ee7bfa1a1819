//! The shapes of an explanation as one Graphviz graph, with a box around each site's.

use forkast_engine::profiling::explanation::Explanation;
use forkast_engine::profiling::shapes::{Role, Shape};
use std::io::{self, Write};

pub fn write_shapes(output: &mut dyn Write, explanation: &Explanation) -> io::Result<()> {
    writeln!(output, "digraph shapes {{")?;
    for (number, site) in explanation.sites.iter().enumerate() {
        if let Some(shape) = &site.shape {
            let (at, function, verdict) = (&site.at, site.function, site.verdict);
            let label = quoted(&format!("{}:{}: {function}: {verdict}", at.file, at.line));
            writeln!(output, "  subgraph cluster_{number} {{\n    label={label}")?;
            write_shape(output, number, shape)?;
            writeln!(output, "  }}")?;
        }
    }
    writeln!(output, "}}")
}

fn write_shape(output: &mut dyn Write, site: usize, shape: &Shape) -> io::Result<()> {
    let color = |is_shared: bool| if is_shared { " color=red" } else { "" };
    for (number, node) in shape.nodes.iter().enumerate() {
        let lines = Vec::from_iter([node.name.as_str()].into_iter().chain(node.remarks));
        let (label, color) = (quoted(&lines.join("\n")), color(node.remarks.is_some()));
        writeln!(output, "    n{site}_{number} [label={label}{color}]")?;
    }
    for link in &shape.links {
        let style = match link.role {
            Role::Forward => "",
            Role::Back => " style=dashed",
            Role::Tail => " style=dotted",
        };
        let (from, to, label) = (link.from, link.to, quoted(&link.selector));
        let color = color(link.may_be_shared && link.role == Role::Forward);
        writeln!(output, "    n{site}_{from} -> n{site}_{to} [label={label}{style}{color}]")?;
    }
    Ok(())
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}
