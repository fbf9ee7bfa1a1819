//! The results as plain text and as Markdown: one document, written out in two ways.

use super::contender::Contender;
use super::results::{Comparison, Entry, Figures, ProgramResults, Results};
use super::statistics::{ROUNDS_FOR_A_VERDICT, Verdict};

const COLUMNS: [&str; 9] = [
    "contender",
    "threads",
    "median",
    "spread",
    "speedup",
    "memory",
    "compile",
    "forks",
    "failed guards",
];

enum Block {
    Heading(String),
    /// The first row is the header. The first column is text, and the others are figures.
    Table(Vec<Vec<String>>),
    Notes(Vec<String>),
}

pub fn text(results: &Results) -> String {
    let mut output = String::new();
    for block in document(results) {
        let lines = match block {
            Block::Heading(heading) => {
                output += if output.is_empty() { "" } else { "\n" };
                output += &(heading + "\n");
                continue;
            }
            Block::Table(rows) => aligned(&rows).iter().map(|row| row.join("  ")).collect(),
            Block::Notes(notes) => notes,
        };
        output.extend(lines.iter().map(|line| format!("  {}\n", line.trim_end())));
    }
    output
}

pub fn markdown(results: &Results) -> String {
    let lines = |block| match block {
        Block::Heading(heading) => vec![format!("### {}", escape(&heading))],
        Block::Table(rows) => {
            let mut lines = Vec::from_iter(rows.iter().map(|row| {
                let cells = Vec::from_iter(row.iter().map(|cell| escape(cell)));
                format!("| {} |", cells.join(" | "))
            }));
            lines.insert(1, format!("|---|{}", "--:|".repeat(rows[0].len() - 1)));
            lines
        }
        Block::Notes(notes) => notes.iter().map(|note| format!("- {}", escape(note))).collect(),
    };
    let blocks = document(results).into_iter().map(lines).filter(|lines| !lines.is_empty());
    Vec::from_iter(blocks.map(|lines| lines.join("\n") + "\n")).join("\n")
}

fn escape(text: &str) -> String {
    let is_markup = |character| r"\`*_[]<>|~$".contains(character);
    text.chars().flat_map(|c| is_markup(c).then_some('\\').into_iter().chain([c])).collect()
}

fn aligned(rows: &[Vec<String>]) -> Vec<Vec<String>> {
    let pad = |(column, cell): (usize, &String)| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        let width = cells.map(|cell| cell.chars().count()).max().unwrap_or(0);
        if column == 0 { format!("{cell:<width$}") } else { format!("{cell:>width$}") }
    };
    rows.iter().map(|row| row.iter().enumerate().map(pad).collect()).collect()
}

fn document(results: &Results) -> Vec<Block> {
    let mut blocks = Vec::new();
    for program in &results.programs {
        blocks.push(Block::Heading(program.title()));
        if !program.results.is_empty() {
            let header = COLUMNS.map(String::from).to_vec();
            let rows = program.results.iter().map(|entry| row(results, entry));
            blocks.push(Block::Table([header].into_iter().chain(rows).collect()));
        }
        blocks.push(Block::Notes(program_notes(results, program)));
    }
    if results.programs.len() > 1 && !results.means.is_empty() {
        blocks.push(Block::Heading(format!("Speedup over {}", results.label(results.baseline))));
        blocks.push(Block::Table(summary(results)));
    }
    blocks.push(Block::Heading("Method".into()));
    blocks.push(Block::Notes(method(results)));
    blocks
}

fn row(results: &Results, entry: &Entry) -> Vec<String> {
    let mut row = vec![entry.contender.kind.to_string(), entry.contender.threads.to_string()];
    let count = |count: Option<u64>| count.map(|count| count.to_string()).unwrap_or_default();
    match entry.status.figures() {
        Ok(figures) => row.extend([
            duration(figures.median_seconds),
            format!("±{:.1}%", 100.0 * figures.spread),
            speedup(results, entry.contender, figures),
            format!("{:.1} MB", figures.peak_memory_bytes as f64 / 1e6),
            figures.compile_seconds.map(duration).unwrap_or_default(),
            count(figures.forks),
            count(figures.guard_failures),
        ]),
        Err((failure, _)) => row.push(failure.into()),
    }
    row.resize(COLUMNS.len(), String::new());
    row
}

/// The speedup over the baseline, marked if it is within the noise.
pub fn speedup(results: &Results, contender: Contender, figures: &Figures) -> String {
    let Some(Comparison { speedup, verdict }) = figures.against_baseline else {
        return String::new();
    };
    let is_noise = verdict == Verdict::WithinNoise && contender != results.baseline;
    format!("{}{speedup:.2}", if is_noise { "≈" } else { "" })
}

fn duration(seconds: f64) -> String {
    if seconds < 1.0 { format!("{:.1} ms", seconds * 1e3) } else { format!("{seconds:.3} s") }
}

fn program_notes(results: &Results, program: &ProgramResults) -> Vec<String> {
    let mut notes = Vec::new();
    notes.extend(program.problem.iter().map(|problem| format!("not measured: {problem}")));
    notes.extend(program.ending.iter().map(|ending| format!("the program ends with {ending}")));
    for entry in &program.results {
        let name = results.label(entry.contender);
        match entry.status.figures() {
            Err((failure, detail)) => notes.push(format!("{name}: {failure}: {detail}")),
            Ok(figures) if figures.against.is_empty() => {}
            Ok(figures) => {
                let verdicts = figures.against.iter().map(|(rival, comparison)| {
                    let speedup = comparison.speedup;
                    match comparison.verdict {
                        Verdict::Faster => format!("{speedup:.2}× as fast as {rival}"),
                        Verdict::Slower => format!("{:.2}× as slow as {rival}", speedup.recip()),
                        Verdict::WithinNoise => format!("within the noise of {rival}"),
                        Verdict::Undecided => format!("perhaps {speedup:.2}× as fast as {rival}"),
                    }
                });
                notes.push(format!("{name} is {}", Vec::from_iter(verdicts).join(", ")));
            }
        }
    }
    notes
}

fn summary(results: &Results) -> Vec<Vec<String>> {
    let line = |title: &str, cell: &dyn Fn(usize) -> String| {
        [title.to_owned()].into_iter().chain((0..results.means.len()).map(cell)).collect()
    };
    let mut rows = vec![line("program", &|column| results.label(results.means[column].contender))];
    for (program, title) in results.programs.iter().zip(results.short_titles()) {
        rows.push(line(&title, &|column| {
            let contender = results.means[column].contender;
            match program.status_of(contender).map(|status| status.figures()) {
                Some(Ok(figures)) => speedup(results, contender, figures),
                Some(Err((failure, _))) => failure.into(),
                None => String::new(),
            }
        }));
    }
    rows.push(line("geometric mean", &|column| {
        results.means[column].speedup.map(|mean| format!("{mean:.2}")).unwrap_or_default()
    }));
    if results.means.iter().any(|mean| mean.programs != results.programs.len()) {
        rows.push(line("programs in the mean", &|column| {
            results.means[column].programs.to_string()
        }));
    }
    rows
}

fn method(results: &Results) -> Vec<String> {
    let baseline = results.label(results.baseline);
    let mut notes = vec![results.command.join(" "), results.machine.to_string()];
    notes.extend(results.kinds().iter().map(|kind| format!("{kind}: {}", kind.description())));
    notes.extend([
        format!("Interleaved rounds: {}. The spread is half their range.", results.rounds),
        format!("Speedups are over {baseline}; ≈ marks one that is within the noise."),
        "forkast's times include its compile time, and cc's do not.".into(),
    ]);
    if results.rounds < ROUNDS_FOR_A_VERDICT {
        notes.push(format!(
            "It takes {ROUNDS_FOR_A_VERDICT} rounds to tell any difference from noise."
        ));
    }
    notes
}
