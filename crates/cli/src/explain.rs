//! `forkast explain`.

use crate::options::SourceArguments;
use crate::report::print;
use crate::{Outcome, graphviz};
use forkast_engine::profiling::explanation::{Explanation, Measures, Site, Task};
use forkast_engine::profiling::load_profile_of;
use forkast_engine::profiling::shapes::Shape;
use forkast_profiler::profile::Verdict;
use forkast_profiler::report::{SiteKind, format};
use std::io::{self, Write};
use std::path::PathBuf;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// For the terminal
    Text,
    /// For tools
    Json,
    /// The shapes of linked structures, for Graphviz
    Dot,
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  forkast explain sort.c --profile forkast.profile")]
pub struct Arguments {
    #[command(flatten)]
    sources: SourceArguments,
    /// Put the costliest sites first, and add what this profile says of them
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
    /// Explain only the sites in this function
    #[arg(long, value_name = "NAME")]
    function: Option<String>,
    /// What to write
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(arguments: Arguments) -> Outcome {
    let sources = arguments.sources.sources();
    // What `run` would see, or else a library, which has no `main`.
    let module = sources.compile(false).or_else(|_| sources.compile(true))?.module;
    let profile =
        arguments.profile.as_ref().map(|path| load_profile_of(&module, path)).transpose()?;
    let explanation = Explanation::new(&module, profile.as_ref(), arguments.function.as_deref())?;
    let inputs = Vec::from_iter(sources.files.into_iter().chain(arguments.profile));
    print(arguments.output, &inputs, |output| match arguments.format {
        Format::Text => write_text(output, &explanation),
        Format::Dot => graphviz::write_shapes(output, &explanation),
        Format::Json => {
            serde_json::to_writer(&mut *output, &explanation)?;
            writeln!(output)
        }
    })
}

fn write_text(output: &mut dyn Write, explanation: &Explanation) -> io::Result<()> {
    for (position, site) in explanation.sites.iter().enumerate() {
        write_site(output, site, &explanation.sites[..position])?;
        writeln!(output)?;
    }
    if !explanation.speculations.is_empty() {
        writeln!(output, "By the profile, tier 2")?;
        for it in &explanation.speculations {
            let odds = format::percent(it.probability);
            writeln!(output, "  {}:{}: {} ({odds})", it.at.file, it.at.line, it.description)?;
        }
        writeln!(output)?;
    }
    if explanation.sites.is_empty() {
        return writeln!(
            output,
            "No sites: no heavy calls follow one another, and no loop is heavy."
        );
    }
    if let Some(parallelism) = explanation.parallelism {
        writeln!(output, "{}", format::parallelism(parallelism))?;
    }
    let count = |verdict| explanation.sites.iter().filter(|it| it.verdict == verdict).count();
    let verdicts = [Verdict::Proved, Verdict::Guarded, Verdict::Speculative, Verdict::Sequential];
    let shown = verdicts.into_iter().filter(|&it| it != Verdict::Speculative || count(it) > 0);
    let tally: Vec<String> = shown.map(|verdict| format!("{} {verdict}", count(verdict))).collect();
    writeln!(output, "{}", tally.join(", "))
}

fn write_site(output: &mut dyn Write, site: &Site, earlier: &[Site]) -> io::Result<()> {
    let Site { function, at, verdict, .. } = site;
    let what = match site.kind {
        SiteKind::Calls => "calls",
        SiteKind::Loop => "loop",
    };
    writeln!(output, "{}:{}: {what} in {function}: {verdict}", at.file, at.line)?;
    site.tasks.iter().try_for_each(|task| write_task(output, task))?;
    site.shape.iter().try_for_each(|shape| write_shape(output, shape, earlier))?;
    site.guard.iter().try_for_each(|test| writeln!(output, "  guard: {test}"))?;
    if let Some(cause) = &site.cause {
        writeln!(output, "  because {}", cause.message)?;
        cause.excerpt.lines().try_for_each(|line| writeln!(output, "  {line}"))?;
        writeln!(output, "  help: {}", cause.advice)?;
    }
    site.profile.iter().try_for_each(|measures| write_measures(output, site, measures))
}

fn write_shape(output: &mut dyn Write, shape: &Shape, earlier: &[Site]) -> io::Result<()> {
    let has_the_same = |site: &&Site| site.shape.as_ref().is_some_and(|it| it.lines == shape.lines);
    match earlier.iter().find(has_the_same) {
        Some(Site { at, .. }) => writeln!(output, "  shape: as at {}:{}", at.file, at.line),
        None => shape.lines.iter().try_for_each(|line| writeln!(output, "  shape: {line}")),
    }
}

fn write_task(output: &mut dyn Write, task: &Task) -> io::Result<()> {
    let mut lines: Vec<u32> = task.places.iter().map(|at| at.line).collect();
    lines.dedup();
    let plural = if lines.len() == 1 { "" } else { "s" };
    match lines.is_empty() {
        true => writeln!(output, "  {}", task.name)?,
        false => {
            writeln!(output, "  {} on line{plural} {}", task.name, format::line_ranges(&lines))?
        }
    }
    task.regions.iter().try_for_each(|region| writeln!(output, "    {region}"))
}

fn write_measures(output: &mut dyn Write, site: &Site, measures: &Measures) -> io::Result<()> {
    if measures.entries == 0 {
        return writeln!(output, "  profile: never ran");
    }
    write!(output, "  profile: {} of the work", format::percent(measures.total_share))?;
    if let Some(blockage) = &measures.blockage {
        write!(output, "; {blockage}")?;
    }
    if let (true, [first, .., last]) = (site.verdict != Verdict::Sequential, &measures.speedups[..])
    {
        let (few, many) = (first.cores, last.cores);
        write!(
            output,
            "; predicted speedup {:.1} on {few} cores, {:.1} on {many}",
            first.site, last.site
        )?;
    }
    writeln!(output)
}
