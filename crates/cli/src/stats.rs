//! `--stats` and `--stats-json`.

use crate::run::Terminal;
use forkast_engine::{FunctionStatistics, Program, Statistics};
use std::path::{Path, PathBuf};

/// The summary names at most this many optimized functions.
const LISTED_FUNCTIONS: usize = 20;

#[derive(clap::Args)]
pub struct StatsArguments {
    /// When the program ends, print tiers, compile times and forks to standard error
    #[arg(long)]
    stats: bool,
    /// When the program ends, write the same in full as JSON
    #[arg(long, value_name = "FILE")]
    stats_json: Option<PathBuf>,
}

impl StatsArguments {
    pub fn report_at_end(self, program: Program) -> Result<(), String> {
        // The program may change directory. A bad path is better found now than after the run.
        let claim = |path: PathBuf| {
            let claimed = std::fs::write(&path, "").and_then(|()| std::path::absolute(&path));
            claimed.map_err(|error| cannot_write(&path, &error))
        };
        let json = self.stats_json.map(claim).transpose()?;
        if self.stats || json.is_some() {
            program.at_end(move |program, _| {
                let statistics = program.statistics();
                if self.stats {
                    Terminal::say(&summary(&statistics));
                }
                if let Some(path) = &json
                    && let Err(error) = write_json(path, &statistics)
                {
                    Terminal::say(&format!("forkast: {}\n", cannot_write(path, &error)));
                }
            });
        }
        Ok(())
    }
}

fn cannot_write(path: &Path, error: &std::io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}

fn write_json(path: &Path, statistics: &Statistics) -> std::io::Result<()> {
    std::fs::write(path, serde_json::to_string_pretty(statistics)? + "\n")
}

fn milliseconds(seconds: f64) -> String {
    format!("{:.1} ms", seconds.abs() * 1e3)
}

fn summary(statistics: &Statistics) -> String {
    let Statistics { mode, threads, forks, steals, guard_failures, functions, .. } = statistics;
    let mode = format!("{mode:?}").to_lowercase();
    let baseline = functions.iter().filter(|function| function.tier1_seconds > 0.0).count();
    let optimized: Vec<_> = functions.iter().filter(|function| function.tier == 2).collect();
    let loops = optimized.iter().filter(|function| function.loop_of.is_some()).count();
    let [elapsed, frontend, tier1, tier2] = [
        statistics.elapsed_seconds,
        statistics.frontend_seconds,
        statistics.tier1_seconds,
        statistics.tier2_seconds,
    ]
    .map(milliseconds);

    let mut lines = vec![
        format!("forkast: {elapsed} in all, {mode} mode, threads: {threads}"),
        format!("  front end  {frontend}"),
        format!("  tier 1     {tier1}, functions: {baseline}"),
        format!("  tier 2     {tier2}, functions: {}, loops: {loops}", optimized.len() - loops),
    ];
    lines.extend(listing(optimized));
    lines.extend(functions.iter().filter_map(|function| {
        let reason = function.failure.as_ref()?.replace('\n', " ");
        Some(format!(
            "    {} stays in tier 1, because the compiler failed: {reason}",
            function.name
        ))
    }));
    lines.push(format!("  forks      {forks}, steals: {steals}, guard failures: {guard_failures}"));
    lines.extend(statistics.sites.iter().map(|site| {
        let place = format!("{} (line {})", site.function, site.line);
        let bets = match site.speculations {
            0 => String::new(),
            count => format!(", speculations: {count}, rollbacks: {}", site.rollbacks),
        };
        let walks = match site.inspections {
            0 => String::new(),
            count => format!(", inspections: {count}"),
        };
        format!(
            "    {place:<36} forks: {}, guard failures: {}{walks}{bets}",
            site.forks, site.guard_failures
        )
    }));
    lines.extend(statistics.bounds_checks.map(|checks| {
        format!("  bounds     checked: {}, eliminated: {}", checks.checked, checks.eliminated)
    }));
    lines.join("\n") + "\n"
}

/// The functions that took longest to optimize.
fn listing(mut functions: Vec<&FunctionStatistics>) -> Vec<String> {
    functions.sort_by(|a, b| b.tier2_seconds.total_cmp(&a.tier2_seconds));
    let line = |function: &&FunctionStatistics| {
        let place = match &function.loop_of {
            Some(owner) => format!("loop in {owner} (line {})", function.line),
            None => format!("{} (line {})", function.name, function.line),
        };
        format!("    {place:<36} {}", milliseconds(function.tier2_seconds))
    };
    let mut lines: Vec<String> = functions.iter().take(LISTED_FUNCTIONS).map(line).collect();
    if functions.len() > LISTED_FUNCTIONS {
        lines.push(format!("    and {} more", functions.len() - LISTED_FUNCTIONS));
    }
    lines
}
