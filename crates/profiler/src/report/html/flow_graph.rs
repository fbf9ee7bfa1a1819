//! Drawing a flow graph: its nodes in one column, with edges that skip ahead curving round the
//! right side and edges that go back round the left. No edge then crosses a node, in any graph.

use crate::profile::{FunctionProfile, Node};
use crate::report::format;
use serde::Serialize;
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// Of a larger graph, the most frequent nodes are drawn.
const MOST_NODES: usize = 48;
const MARGIN: f64 = 64.0;
const NODE_WIDTH: f64 = 330.0;
const NODE_HEIGHT: f64 = 22.0;
const ROW_HEIGHT: f64 = 42.0;
const MOST_CHARACTERS: usize = 34;

#[derive(Serialize)]
pub struct Drawing {
    width: f64,
    height: f64,
    node_left: f64,
    node_width: f64,
    node_height: f64,
    nodes: Vec<DrawnNode>,
    edges: Vec<DrawnEdge>,
    omitted: usize,
}

#[derive(Serialize)]
struct DrawnNode {
    top: f64,
    line: u32,
    text: String,
    count: u64,
    /// From 0 to 100.
    heat: u32,
}

#[derive(Serialize)]
struct DrawnEdge {
    path: String,
    width: f64,
    count: u64,
    label: String,
}

pub fn draw<'p>(graph: &FunctionProfile, text_of: impl Fn(u32) -> Option<&'p str>) -> Drawing {
    let mut shown: Vec<u32> = (0..graph.nodes.len() as u32).collect();
    let node = |index: u32| &graph.nodes[index as usize];
    shown.sort_by_key(|&index| Reverse(node(index).count()));
    shown.truncate(MOST_NODES);
    let most_frequent = node(shown[0]).count().max(1) as f64;
    shown.sort_unstable();

    let costliest = graph.nodes.iter().map(Node::work).max().unwrap_or(0).max(1) as f64;
    let (mut nodes, mut edges) = (Vec::new(), Vec::new());
    for (row, &index) in shown.iter().enumerate() {
        let line = costliest_line(node(index), graph.at.file);
        nodes.push(DrawnNode {
            top: row as f64 * ROW_HEIGHT + 4.0,
            line,
            text: shorten(text_of(line).unwrap_or("").trim()),
            count: node(index).count(),
            heat: ((node(index).work() as f64 / costliest).sqrt() * 100.0) as u32,
        });
        for &successor in &node(index).successors {
            let Ok(target) = shown.binary_search(&successor) else { continue };
            let count = node(index).count_to(successor);
            let share = count as f64 / node(index).count().max(1) as f64;
            edges.push(DrawnEdge {
                path: edge_path(row, target),
                width: 1.0 + (50.0 * (count as f64 / most_frequent).min(1.0).sqrt()).round() / 10.0,
                count,
                label: format!("{}, {}", format::times(count), format::percent(share)),
            });
        }
    }
    Drawing {
        width: NODE_WIDTH + 2.0 * MARGIN,
        height: shown.len() as f64 * ROW_HEIGHT - 12.0,
        node_left: MARGIN,
        node_width: NODE_WIDTH,
        node_height: NODE_HEIGHT,
        omitted: graph.nodes.len() - shown.len(),
        nodes,
        edges,
    }
}

fn costliest_line(node: &Node, file: u32) -> u32 {
    let mut costs = BTreeMap::<u32, u64>::new();
    let code = node.stretches.iter().flat_map(|stretch| &stretch.code);
    for &(at, cost) in code.filter(|(at, _)| at.file == file) {
        *costs.entry(at.line).or_default() += u64::from(cost);
    }
    costs.into_iter().max_by_key(|&(_, cost)| cost).map_or(node.end.line, |(line, _)| line)
}

fn shorten(text: &str) -> String {
    match text.char_indices().nth(MOST_CHARACTERS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}

/// An SVG path that stops short of its target, to leave room for the arrowhead.
fn edge_path(from: usize, to: usize) -> String {
    const HEAD: f64 = 8.0;
    let middle = |row: usize| row as f64 * ROW_HEIGHT + 4.0 + NODE_HEIGHT / 2.0;
    if to == from + 1 {
        let (top, bottom) = (middle(from) + NODE_HEIGHT / 2.0, middle(to) - NODE_HEIGHT / 2.0);
        return format!("M{} {top}V{}", MARGIN + NODE_WIDTH / 2.0, bottom - HEAD);
    }
    let (side, outwards) = if to > from { (MARGIN + NODE_WIDTH, 1.0) } else { (MARGIN, -1.0) };
    let rows = from.abs_diff(to) as f64;
    let bulge = (side + outwards * (26.0 + 52.0 * rows / (rows + 5.0))).round();
    let offset = if to == from { 6.0 } else { 4.0 * outwards };
    let (start, end) = (middle(from) + offset, middle(to) - offset);
    format!("M{side} {start}C{bulge} {start} {bulge} {end} {} {end}", side + outwards * HEAD)
}
