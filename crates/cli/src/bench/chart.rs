//! The speedups as an SVG chart: a panel of bars for each program, and one for the means.
//!
//! This module lays the chart out, in pixels. `chart.svg.jinja` draws it.

use minijinja::{AutoEscape, Environment, context};
use serde::Serialize;

use super::contender::Contender;
use super::results::{Entry, ProgramResults, Results};
use super::{statistics, tables};

const MARGIN: usize = 20;
const HEADER_HEIGHT: usize = 64;
const LINE_HEIGHT: usize = 16;
const MAX_COLUMNS: usize = 3;
const PANEL_WIDTH: usize = 310;
/// What a panel's title and the gap below the panel take.
const PANEL_PADDING: usize = 40;
const TITLE_CHARACTERS: usize = 38;
const LONGEST_BAR: f64 = 160.0;

#[derive(Default, Serialize)]
struct Bar {
    label: String,
    kind: String,
    length: f64,
    /// The lengths for the slowest and the fastest round.
    whisker: Option<(f64, f64)>,
    text: String,
    has_failed: bool,
}

#[derive(Serialize)]
struct Panel {
    title: String,
    bars: Vec<Bar>,
    /// The length of a speedup of one.
    unit: f64,
}

pub fn svg(results: &Results) -> Result<String, minijinja::Error> {
    let panels = panels(results);
    let columns = panels.len().clamp(2, MAX_COLUMNS);
    let panel_height = PANEL_PADDING + LINE_HEIGHT * results.means.len().max(1);
    let legend_top = HEADER_HEIGHT + panel_height * panels.len().div_ceil(columns);
    let legend = results.kinds().into_iter().map(|kind| (kind, kind.description()));
    let legend = Vec::from_iter(legend);

    let mut environment = Environment::new();
    environment.set_auto_escape_callback(|_| AutoEscape::Html);
    environment.set_trim_blocks(true);
    environment.set_lstrip_blocks(true);
    environment.set_keep_trailing_newline(true);
    let values = context! {
        width => 2 * MARGIN + columns * PANEL_WIDTH,
        height => legend_top + LINE_HEIGHT * (legend.len() + 1) + MARGIN,
        margin => MARGIN,
        header_height => HEADER_HEIGHT,
        line_height => LINE_HEIGHT,
        panel_width => PANEL_WIDTH,
        baseline => results.label(results.baseline),
        machine => results.machine.to_string(),
        rounds => results.rounds,
        columns, panel_height, panels, legend_top, legend,
    };
    environment.render_str(include_str!("chart.svg.jinja"), values)
}

fn panels(results: &Results) -> Vec<Panel> {
    let mut panels = Vec::new();
    if results.programs.len() > 1 {
        let bars = results.means.iter().map(|mean| Bar {
            length: mean.speedup.unwrap_or(0.0),
            text: mean.speedup.map(|speedup| format!("{speedup:.2}")).unwrap_or_default(),
            ..Bar::empty(results, mean.contender)
        });
        panels.push(Panel::new("Geometric mean", bars.collect()));
    }
    for (program, title) in results.programs.iter().zip(results.short_titles()) {
        let bars = program.results.iter().map(|entry| Bar::new(results, program, entry));
        panels.push(Panel::new(&title, bars.collect()));
    }

    // One scale makes the panels comparable, but an outlier must not flatten all the others.
    let typical = statistics::median(panels.iter().map(Panel::extent)).unwrap_or(1.0);
    let ordinary = panels.iter().map(Panel::extent).filter(|&extent| extent <= 2.0 * typical);
    let shared = ordinary.fold(1.0, f64::max);
    for panel in &mut panels {
        panel.scale(LONGEST_BAR / shared.max(panel.extent()));
    }
    panels
}

impl Bar {
    fn empty(results: &Results, contender: Contender) -> Self {
        Self {
            label: results.label(contender),
            kind: contender.kind.to_string(),
            ..Self::default()
        }
    }

    fn new(results: &Results, program: &ProgramResults, entry: &Entry) -> Self {
        let empty = Self::empty(results, entry.contender);
        match (entry.status.figures(), program.figures_of(results.baseline)) {
            (Ok(figures), Some(baseline)) => {
                let (fastest, slowest) = statistics::extremes(&figures.seconds);
                let speedup = |seconds: f64| baseline.median_seconds / seconds;
                Self {
                    length: speedup(figures.median_seconds),
                    whisker: Some((speedup(slowest), speedup(fastest))),
                    text: tables::speedup(results, entry.contender, figures),
                    ..empty
                }
            }
            (Ok(_), None) => Self { text: "no baseline".into(), has_failed: true, ..empty },
            (Err((failure, _)), _) => Self { text: failure.into(), has_failed: true, ..empty },
        }
    }
}

impl Panel {
    /// Lengths are speedups until [`Panel::scale`] makes them pixels.
    fn new(title: &str, bars: Vec<Bar>) -> Self {
        let is_printable = |character: &char| !character.is_control();
        let mut characters = Vec::from_iter(title.chars().filter(is_printable));
        if characters.len() > TITLE_CHARACTERS {
            characters.splice(..=characters.len() - TITLE_CHARACTERS, ['…']);
        }
        Self { title: String::from_iter(characters), bars, unit: 1.0 }
    }

    fn extent(&self) -> f64 {
        let ends = self.bars.iter().map(|bar| bar.whisker.map_or(bar.length, |(_, high)| high));
        ends.fold(1.0, f64::max)
    }

    fn scale(&mut self, unit: f64) {
        let pixels = |speedup: f64| (speedup * unit).round();
        self.unit = pixels(1.0);
        for bar in &mut self.bars {
            bar.length = pixels(bar.length);
            bar.whisker = bar.whisker.map(|(low, high)| (pixels(low), pixels(high)));
        }
    }
}
