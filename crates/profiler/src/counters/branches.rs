//! Two-edge counts: how often each block is left by each edge, for each edge that it came by.
//!
//! A block that branches has a row of counters for each incoming edge, and each such edge passes
//! the address of its row as an extra argument.
//!
//! The row of a two-way branch is indexed by its latest outcomes, this one included. That costs no
//! further increment, and it tells what a predictor would miss: a branch that alternates, or that
//! changes once halfway, goes each way half of the time and yet is free.

use crate::emit::{Emit, WORD, address_of};
use cranelift_entity::SecondaryMap;
use forkast_ir::{BinaryOp, Block, Builder, Cfg, Function, Loops, Op, Terminator, Type, Value};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The row of a two-way branch: one counter for each pattern of five outcomes.
const PATTERNS: usize = 32;
/// A block that would need more counters than this does not tell its incoming edges apart.
const MOST_COUNTERS: usize = 1 << 12;
/// A terminator that ran less often gets no weights.
const FEWEST_RUNS: u64 = 10;
/// A branch is threaded for an edge if one way has at least the first share after that edge, at most
/// the second on the whole, and has been seen often enough.
const ONE_SIDED: f64 = 0.95;
const TWO_SIDED: f64 = 0.8;
const FEWEST_CORRELATED_RUNS: u64 = 200;
const MOST_THREADED_INSTS: usize = 32;
const MOST_SELECTED_INSTS: usize = 8;

/// After this edge, the condition of its target's branch nearly always `holds`, or nearly never.
#[derive(Clone, Copy, Debug)]
pub struct Correlation {
    pub source: Block,
    pub edge: usize,
    pub holds: bool,
    pub probability: f64,
}

impl Correlation {
    pub fn annotate(self, function: &mut Function) {
        let taken = if self.holds { self.probability } else { 1.0 - self.probability };
        function[self.source].terminator.edges_mut()[self.edge].onward = Some(taken as f32);
    }
}

struct Fork {
    block: Block,
    /// The incoming edge of each row. It is empty when there is a single row for them all.
    sources: Vec<(Block, usize)>,
    is_two_way: bool,
    is_header: bool,
    edges: usize,
    /// The index of the word with the latest outcomes. The rows follow it.
    history: usize,
}

impl Fork {
    fn row_length(&self) -> usize {
        if self.is_two_way { PATTERNS } else { self.edges }
    }

    fn rows(&self) -> usize {
        self.sources.len().max(1)
    }

    fn row_start(&self, row: usize) -> usize {
        self.history + 1 + row * self.row_length()
    }
}

pub struct BranchCounters {
    forks: Vec<Fork>,
    /// For each loop, the edges that leave it.
    loop_exits: Vec<Vec<(Block, usize)>>,
    words: Box<[AtomicU64]>,
}

impl BranchCounters {
    pub fn new(function: &Function, cfg: &Cfg, loops: &Loops) -> BranchCounters {
        let mut forks = Vec::new();
        let mut length = 0;
        for &block in cfg.order() {
            let terminator = &function[block].terminator;
            let edges = terminator.edges().len();
            if edges < 2 {
                continue;
            }
            let is_two_way = matches!(terminator, Terminator::Branch { .. });
            let is_header = loops.with_header(block).is_some();
            let mut fork =
                Fork { block, sources: Vec::new(), is_two_way, is_header, edges, history: length };
            let sources = cfg.predecessors(block);
            // The row's address could not be kept across a call that returns twice.
            let fits = sources.len() * fork.row_length() <= MOST_COUNTERS;
            if sources.len() > 1 && fits && !function.calls_returns_twice {
                fork.sources = sources.to_vec();
            }
            length = fork.row_start(fork.rows());
            forks.push(fork);
        }
        let words = std::iter::repeat_with(AtomicU64::default).take(length).collect();
        BranchCounters { forks, loop_exits: loop_exits(function, loops), words }
    }

    pub fn instrument(&self, function: &mut Function) {
        // Every edge gets its argument before any edge is split.
        let rows: Vec<Value> =
            self.forks.iter().map(|fork| self.pass_row(function, fork)).collect();
        for (fork, row) in self.forks.iter().zip(rows) {
            if let Terminator::Branch { condition, .. } = function[fork.block].terminator {
                self.count_pattern(Builder::new(function, fork.block), fork, row, condition);
                continue;
            }
            for edge in 0..fork.edges {
                let middle = function.split_edge(fork.block, edge);
                let mut builder = Builder::new(function, middle);
                let counter = builder.offset(row, edge as i64 * WORD);
                builder.increment(counter);
            }
        }
    }

    /// Gives the address of the row that belongs to the edge by which the block was entered.
    fn pass_row(&self, function: &mut Function, fork: &Fork) -> Value {
        let address = |row| address_of(&self.words[fork.row_start(row)]);
        if fork.sources.is_empty() {
            return function.int(Type::PTR, address(0));
        }
        for (row, &(source, edge)) in fork.sources.iter().enumerate() {
            let argument = function.int(Type::PTR, address(row));
            function[source].terminator.edges_mut()[edge].args.push(argument);
        }
        function.add_param(fork.block, Type::PTR)
    }

    fn count_pattern(&self, mut builder: Builder, fork: &Fork, row: Value, condition: Value) {
        let history = builder.word(address_of(&self.words[fork.history]));
        let earlier = builder.load(Type::I64, history);
        let shifted = builder.binary(BinaryOp::Add, earlier, earlier);
        let outcome = builder.truth(condition);
        let latest = builder.binary(BinaryOp::Add, shifted, outcome);
        builder.store(history, latest);
        let pattern = builder.binary_imm(BinaryOp::And, latest, PATTERNS as i64 - 1);
        let offset = builder.binary_imm(BinaryOp::Shl, pattern, WORD.ilog2().into());
        let counter = builder.binary(BinaryOp::Add, row, offset);
        builder.increment(counter);
    }

    fn row(&self, fork: &Fork, row: usize) -> Vec<u64> {
        let words = &self.words[fork.row_start(row)..fork.row_start(row + 1)];
        words.iter().map(|word| word.load(Relaxed)).collect()
    }

    /// How often each edge was taken, over the given rows.
    fn edge_counts(&self, fork: &Fork, rows: std::ops::Range<usize>) -> Vec<u64> {
        let mut counts = vec![0; fork.edges];
        for row in rows {
            for (index, count) in self.row(fork, row).into_iter().enumerate() {
                // A pattern ends in 1 when the condition held, which is the first edge.
                counts[if fork.is_two_way { 1 - index % 2 } else { index }] += count;
            }
        }
        counts
    }

    /// The misses of a predictor that knows the incoming edge and the earlier outcomes.
    fn misses(&self, fork: &Fork) -> u64 {
        let of_row =
            |row| self.row(fork, row).chunks(2).map(|ways| ways[0].min(ways[1])).sum::<u64>();
        (0..fork.rows()).map(of_row).sum()
    }

    pub fn annotate(&self, function: &mut Function) {
        for fork in &self.forks {
            let counts = self.edge_counts(fork, 0..fork.rows());
            let runs: u64 = counts.iter().sum();
            if runs < FEWEST_RUNS {
                continue;
            }
            let terminator = &mut function[fork.block].terminator;
            for (edge, count) in terminator.edges_mut().iter_mut().zip(counts) {
                edge.weight = Some(count as f32);
            }
            if let Terminator::Branch { miss_rate, .. } = terminator {
                *miss_rate = Some((self.misses(fork) as f32 / runs as f32).min(0.5));
            }
        }
        for exits in &self.loop_exits {
            expect_an_exit(function, exits);
        }
    }

    /// The edges after which a branch nearly always goes one way, although on the whole it does not.
    pub fn correlations(&self, function: &Function) -> Vec<Correlation> {
        let mut found = Vec::new();
        for fork in self.forks.iter().filter(|fork| fork.is_two_way && !fork.is_header) {
            let all = self.edge_counts(fork, 0..fork.rows());
            for (row, &(source, edge)) in fork.sources.iter().enumerate() {
                let counts = self.edge_counts(fork, row..row + 1);
                let way = usize::from(counts[1] > counts[0]);
                let share = |counts: &[u64]| counts[way] as f64 / (counts[0] + counts[1]) as f64;
                let probability = share(&counts);
                if counts[way] >= FEWEST_CORRELATED_RUNS
                    && probability >= ONE_SIDED
                    && share(&all) <= TWO_SIDED
                    && is_worth_threading(function, fork.block)
                {
                    found.push(Correlation { source, edge, holds: way == 0, probability });
                }
            }
        }
        found
    }

    /// How often each block ran, but for those that only a cycle without branches leads to.
    pub fn block_counts(&self, function: &Function, calls: u64) -> SecondaryMap<Block, u64> {
        let mut counts = SecondaryMap::<Block, u64>::new();
        counts[function.entry()] = calls;
        for fork in &self.forks {
            let taken = self.edge_counts(fork, 0..fork.rows());
            for (target, count) in function[fork.block].terminator.successors().zip(taken) {
                counts[target] += count;
            }
        }
        for block in function.reachable_blocks() {
            if let Terminator::Jump(edge) = &function[block].terminator {
                counts[edge.target] = counts[edge.target].saturating_add(counts[block]);
            }
        }
        counts
    }
}

/// Threading copies the block, which inlining must not have cut. It also keeps both branches from becoming `select`s, which is a loss
/// unless this one would stay a branch anyway.
fn is_worth_threading(function: &Function, block: Block) -> bool {
    let is_substantial = |arm: Block| {
        let insts = &function[arm].insts;
        insts.len() > MOST_SELECTED_INSTS
            || insts.iter().any(|&it| function[it].op.has_side_effects())
    };
    let insts = &function[block].insts;
    insts.len() <= MOST_THREADED_INSTS
        && !insts.iter().any(|&inst| matches!(function[inst].op, Op::Call(_)))
        && function[block].terminator.successors().any(is_substantial)
}

fn loop_exits(function: &Function, loops: &Loops) -> Vec<Vec<(Block, usize)>> {
    let exits_of = |id, block: Block| {
        let edges = function[block].terminator.successors().enumerate();
        edges.filter(move |&(_, to)| !loops.contains(id, to)).map(move |(edge, _)| (block, edge))
    };
    let all = loops.iter();
    all.map(|(id, data)| data.blocks.iter().flat_map(|&at| exits_of(id, at)).collect()).collect()
}

/// A loop that was never seen to end is still running, or ended in tier 2. What follows it is not
/// cold, so each of its exits is taken to happen once.
fn expect_an_exit(function: &mut Function, exits: &[(Block, usize)]) {
    let weight = |&(block, edge): &(Block, usize)| function[block].terminator.edges()[edge].weight;
    if exits.iter().filter_map(weight).all(|weight| weight == 0.0) {
        for &(block, edge) in exits {
            let weight = &mut function[block].terminator.edges_mut()[edge].weight;
            *weight = weight.and(Some(1.0));
        }
    }
}
