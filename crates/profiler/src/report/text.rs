//! The report for a terminal: the top of each list, or all that a selection leaves.

use super::format::{base_name, count, line_ranges, percent, summary, times};
use super::{Blockage, Function, Location, Report, Site, Use};
use crate::profile::Percentiles;
use rustc_hash::FxHashSet;

/// A summary leaves out regions with a smaller share of the work.
const LEAST_SHARE: f64 = 0.005;

type Row = Vec<String>;

struct Page<'r, 'p> {
    report: &'r Report<'p>,
    text: String,
}

pub fn render(report: &Report) -> String {
    let mut page = Page { report, text: String::new() };
    summary(report).iter().for_each(|line| page.line(line));
    page.functions();
    page.lines();
    page.loops();
    page.recursions();
    page.sites();
    page.paths();
    page.correlations();
    page.speculations();
    page.uses();
    page.stores();
    if !report.is_narrowed {
        page.line("");
        page.line("For more, add --function NAME, --line N, --variable NAME or --format html.");
    }
    page.text
}

fn place(at: Location) -> String {
    format!("{}:{}", base_name(at.file), at.line)
}

fn spread(percentiles: Option<&Percentiles>) -> String {
    let spread = percentiles.map(|it| [it.p50, it.p90, it.max].map(count).join(" / "));
    spread.unwrap_or_default()
}

impl<'r, 'p> Page<'r, 'p> {
    /// Names and sources come from the profile, and must not steer the terminal.
    fn line(&mut self, line: &str) {
        let visible = |it: char| if it.is_control() { ' ' } else { it };
        self.text.extend(line.trim_end().chars().map(visible).chain(['\n']));
    }

    /// A heading that begins with `>` is of a column of numbers.
    fn table(&mut self, headings: &[&str], rows: impl IntoIterator<Item = Row>) {
        let titles: Row = headings.iter().map(|it| it.trim_start_matches('>').into()).collect();
        let indent = |mut row: Row| {
            row[0].insert_str(0, "  ");
            row
        };
        let rows: Vec<Row> = [titles].into_iter().chain(rows.into_iter().map(indent)).collect();
        if rows.len() == 1 {
            return;
        }
        // A row of one cell is a remark, which runs across the columns.
        let full = || rows.iter().filter(|row| row.len() > 1);
        let width =
            |column: usize| full().map(|row| row[column].chars().count()).max().unwrap_or(0);
        let widths: Vec<usize> = (0..headings.len()).map(width).collect();
        self.line("");
        for row in &rows {
            let pad = |((cell, heading), &width): ((&String, &&str), &usize)| {
                let padding = " ".repeat(width.saturating_sub(cell.chars().count()));
                if heading.starts_with('>') { padding + cell } else { cell.clone() + &padding }
            };
            self.line(&row.iter().zip(headings).zip(&widths).map(pad).collect::<Row>().join("  "));
        }
    }

    /// In a summary, the heaviest few that weigh at least `least`. Otherwise all, in their order.
    fn top<T>(
        &self,
        most: usize,
        least: f64,
        items: impl IntoIterator<Item = T>,
        weight: impl Fn(&T) -> f64,
    ) -> Vec<T> {
        let mut items: Vec<T> = items.into_iter().collect();
        if !self.report.is_narrowed {
            items.retain(|item| weight(item) >= least);
            items.sort_by(|a, b| weight(b).total_cmp(&weight(a)));
            items.truncate(most);
        }
        items
    }

    fn each<T: 'r>(
        &self,
        of: fn(&'r Function<'p>) -> &'r [T],
    ) -> impl Iterator<Item = (&'p str, &'r T)> + use<'r, 'p, T> {
        let functions = self.report.functions.iter();
        functions.flat_map(move |function| of(function).iter().map(|item| (function.name, item)))
    }

    fn functions(&mut self) {
        let functions = self.top(8, LEAST_SHARE, &self.report.functions, |it| it.share);
        let rows = functions.into_iter().map(|it| {
            let (own, total, size) =
                (percent(it.share), percent(it.total_share), it.call_size.as_ref());
            vec![it.name.into(), place(it.at), own, total, count(it.calls), spread(size)]
        });
        self.table(
            &["Functions", "", ">self", ">total", ">calls", "work per call p50 / p90 / max"],
            rows,
        );
    }

    fn lines(&mut self) {
        let files = &self.report.profile.files;
        let text =
            |file: &'p crate::profile::Source| file.text.as_deref().unwrap_or("").lines().collect();
        let sources: Vec<Vec<&str>> = files.iter().map(text).collect();
        let source = |at: Location| {
            sources.get(at.file_index as usize)?.get(at.line.checked_sub(1)? as usize)
        };
        let lines = self.top(3, LEAST_SHARE, self.each(|it| &it.lines), |(_, it)| it.share);
        let rows = lines.into_iter().map(|(_, it)| {
            let text = source(it.at).map_or("", |text| text.trim()).chars().take(64).collect();
            vec![place(it.at), percent(it.share), percent(it.total_share), count(it.count), text]
        });
        self.table(&["Lines", ">self", ">total", ">count", ""], rows);
    }

    fn loops(&mut self) {
        let loops = self.top(5, LEAST_SHARE, self.each(|it| &it.loops), |(_, it)| it.total_share);
        let rows = loops.into_iter().map(|(function, it)| {
            let (entries, iterations) = (count(it.entries), count(it.iterations));
            vec![
                function.into(),
                place(it.at),
                percent(it.total_share),
                entries,
                iterations,
                spread(it.trips.as_ref()),
            ]
        });
        self.table(
            &["Loops", "", ">total", ">entries", ">iterations", "trips p50 / p90 / max"],
            rows,
        );
    }

    fn recursions(&mut self) {
        let recursions = self.top(3, LEAST_SHARE, &self.report.recursions, |it| it.total_share);
        let rows = recursions.into_iter().map(|it| {
            let names = match &it.functions[..] {
                [first, second, _, _, ..] => {
                    format!("{first}, {second} and {} more", it.functions.len() - 2)
                }
                few => few.join(", "),
            };
            vec![names, percent(it.total_share), count(it.calls), spread(it.depth.as_ref())]
        });
        self.table(&["Recursions", ">total", ">calls", "depth p50 / p90 / max"], rows);
    }

    fn sites(&mut self) {
        // The sequential sites around a parallel one must not crowd it out.
        let weight = |it: &&Site| it.total_share * if it.reason.is_some() { 0.5 } else { 1.0 };
        let sites = self.top(4, LEAST_SHARE, &self.report.sites, weight);
        let rows: Vec<Row> = sites.into_iter().flat_map(|site| self.site_rows(site)).collect();
        let speedup = "speedup on 2, 4, 8, 16, 32, 64 cores";
        self.table(&["Parallel sites", "", "", ">total", ">work", ">span", speedup], rows);
    }

    fn site_rows(&self, site: &Site) -> Vec<Row> {
        let speedups: Row = site.speedups.iter().map(|it| format!("{:.1}", it.site)).collect();
        let (share, work, span) = (percent(site.total_share), count(site.work), count(site.span));
        let row = vec![
            site.function.into(),
            place(site.at),
            site.verdict.to_string(),
            share,
            work,
            span,
            speedups.join(" "),
        ];
        let mut remarks: Row = site.reason.iter().map(|&reason| reason.into()).collect();
        let is_telling = |it: &&Blockage| self.report.is_narrowed || it.probability < 0.5;
        remarks.extend(site.blockage.iter().filter(is_telling).map(ToString::to_string));
        if self.report.is_narrowed {
            remarks.extend_from_slice(site.regions);
            remarks.extend(site.guard.map(|guard| format!("guard: {guard}")));
            let ran = |it: &super::Conflict| {
                format!("the access at {} ran {}", place(it.at), times(it.count))
            };
            remarks.extend(site.conflict.iter().map(ran));
        }
        [row].into_iter().chain(remarks.iter().map(|remark| vec![format!("  {remark}")])).collect()
    }

    fn paths(&mut self) {
        let paths = self.top(3, LEAST_SHARE, self.each(|it| &it.paths), |(_, it)| it.share);
        let rows = paths.into_iter().map(|(function, it)| {
            vec![function.into(), percent(it.share), count(it.count), line_ranges(&it.lines)]
        });
        self.table(&["Paths", ">self", ">count", "lines"], rows);
    }

    fn correlations(&mut self) {
        let branches =
            self.top(2, 1.0, self.each(|it| &it.correlated_branches), |(_, it)| it.count as f64);
        let mut rows = Vec::new();
        for (_, branch) in branches {
            for case in self.top(2, 1.0, &branch.cases, |case| case.count as f64) {
                let way = format!("after line {} it goes to line {}", case.from_line, case.to_line);
                let (given, overall) =
                    (percent(case.probability), percent(case.overall_probability));
                rows.push(vec![place(branch.at), way, count(case.count), given, overall]);
            }
        }
        self.table(&["Correlated branches", "", ">count", ">then", ">overall"], rows);
    }

    fn speculations(&mut self) {
        let speculations = self.top(3, 0.0, &self.report.speculations, |_| 1.0);
        let rows = speculations
            .into_iter()
            .map(|it| vec![place(it.at), it.description.clone(), percent(it.probability)]);
        self.table(&["Tier 2", "", ">probability"], rows);
    }

    /// A summary shows, once for a variable, the uses that are most often fed by another line than
    /// their usual one.
    fn uses(&mut self) {
        let surprises = |&(_, found): &(&str, &Use)| {
            let certain = || found.definitions.iter().filter(|it| !it.may);
            let usual = certain().max_by(|a, b| a.probability().total_cmp(&b.probability()));
            let others =
                certain().filter(|it| usual.is_some_and(|usual| usual.at.line != it.at.line));
            found.count as f64 * others.map(|it| it.probability()).sum::<f64>()
        };
        let mut uses = self.top(usize::MAX, 0.5, self.each(|it| &it.uses), surprises);
        if !self.report.is_narrowed {
            let mut seen = FxHashSet::default();
            uses.retain(|(function, it)| seen.len() < 3 && seen.insert((*function, it.variable)));
        }
        let mut rows = Vec::new();
        for (_, found) in uses {
            let mut heading = vec![place(found.at), found.variable.into(), count(found.count)];
            for it in self.top(3, 0.0, &found.definitions, |it| it.probability()) {
                let elsewhere = it.at.file != found.at.file;
                let line = if elsewhere { place(it.at) } else { format!("line {}", it.at.line) };
                let numbers =
                    [Some(it.one_edge), Some(it.two_edge), it.exact].into_iter().flatten();
                let mut row = std::mem::replace(&mut heading, vec![String::new(); 3]);
                row.push(format!("{line}: {}", it.kind.description()));
                row.extend(numbers.map(|number| format!("{number:.3}")));
                rows.push(row);
            }
        }
        let headings = ["Uses", "", ">count", "reached by", ">one edge", ">two edges", ">exact"];
        self.table(&headings[..headings.len() - usize::from(!self.report.exact)], rows);
    }

    fn stores(&mut self) {
        let wasted = self.each(|it| &it.stores).filter(|(_, store)| store.is_rarely_read());
        let rows = self.top(3, 2.0, wasted, |(_, it)| it.count as f64).into_iter();
        let rows = rows.map(|(_, it)| {
            vec![place(it.at), it.variable.into(), count(it.count), percent(it.two_edge)]
        });
        self.table(&["Stores almost never read", "", ">count", ">read"], rows);
    }
}
