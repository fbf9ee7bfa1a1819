//! Putting probes into a body, and reading what they counted.

use crate::emit::{Emit, WORD};
use crate::profile::Distribution;
use forkast_ir::{
    BinaryOp, Block, Builder, Constant, Function, Global, GlobalData, GlobalId, Inst, Module,
    SlotData, Type, UnaryOp, Value,
};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A histogram has a bucket for each value of up to 8 bits. Of a larger value it keeps the leading
/// 8 bits, as an HDR histogram with two significant digits does.
const HALF_BUCKETS: usize = 128;
const BUCKETS: usize = (64 - 8 + 2) * HALF_BUCKETS;

const PAGE: usize = 4096;

/// A word of the recording's memory.
#[derive(Clone, Copy, Debug)]
pub struct Counter(usize);

/// The work of all calls that have returned.
pub const CLOCK: Counter = Counter(0);
/// The part of that work which unlimited cores would have done at the same time as other work.
pub const OVERLAP: Counter = Counter(1);

impl Counter {
    pub fn plus(self, words: usize) -> Counter {
        Counter(self.0 + words)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Histogram(usize);

/// A word in the frame, which the optimizer keeps in a register.
#[derive(Clone, Copy, Debug)]
pub struct Local(Value);

pub struct Layout {
    counters_global: GlobalId,
    histograms_global: GlobalId,
    counters: usize,
    histograms: usize,
}

impl Layout {
    /// As the globals' addresses go nowhere, the optimizer knows that counting changes nothing else.
    pub fn new(module: &mut Module) -> Layout {
        let [counters_global, histograms_global] = ["counters", "histograms"].map(|name| {
            let (name, data) = (format!("__forkast_{name}"), Some(GlobalData::default()));
            module.globals.push(Global { name, data, align: PAGE as u32, ..Global::default() })
        });
        Layout { counters_global, histograms_global, counters: OVERLAP.0 + 1, histograms: 0 }
    }

    pub fn globals(&self) -> [(GlobalId, usize); 2] {
        let whole_pages = |words: usize| words.max(1).next_multiple_of(PAGE / WORD as usize);
        [
            (self.counters_global, whole_pages(self.counters)),
            (self.histograms_global, whole_pages(self.histograms * BUCKETS)),
        ]
    }

    pub fn finish(&self, module: &mut Module) {
        for (global, words) in self.globals() {
            module.globals[global].size = words as u64 * WORD as u64;
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Point {
    Start(Block),
    Before(Inst),
    After(Inst),
    /// Ahead of the terminator.
    End(Block),
    Edge(Block, usize),
}

/// Collects probes, and changes no block until `finish`. Probes at one point keep their order.
pub struct Patcher<'a> {
    pub body: &'a mut Function,
    layout: &'a mut Layout,
    scratch: Block,
    probes: BTreeMap<Point, Vec<Inst>>,
}

impl<'a> Patcher<'a> {
    pub fn new(body: &'a mut Function, layout: &'a mut Layout) -> Patcher<'a> {
        Patcher { scratch: body.add_block(), body, layout, probes: BTreeMap::new() }
    }

    /// Gives the first of that many new counters.
    pub fn counters(&mut self, count: usize) -> Counter {
        self.layout.counters += count;
        Counter(self.layout.counters - count)
    }

    pub fn histogram(&mut self) -> Histogram {
        self.layout.histograms += 1;
        Histogram(self.layout.histograms - 1)
    }

    pub fn local(&mut self) -> Local {
        Local(self.body.add_slot(SlotData { size: 8, align: 8, variable: None }))
    }

    pub fn at(&mut self, point: Point, emit: impl FnOnce(&mut Probe)) {
        // The scratch block is nowhere in the source, and so are the probes.
        emit(&mut Probe { builder: Builder::new(self.body, self.scratch), layout: self.layout });
        self.probes.entry(point).or_default().append(&mut self.body[self.scratch].insts);
    }

    pub fn at_each(&mut self, points: &[Point], emit: impl Fn(&mut Probe)) {
        points.iter().for_each(|&point| self.at(point, &emit));
    }

    pub fn finish(mut self) {
        for block in self.body.reachable_blocks() {
            let mut take = |point| self.probes.remove(&point).unwrap_or_default();
            let mut insts = take(Point::Start(block));
            for &inst in &self.body[block].insts {
                insts.extend(take(Point::Before(inst)));
                insts.push(inst);
                insts.extend(take(Point::After(inst)));
            }
            insts.extend(take(Point::End(block)));
            self.body[block].insts = insts;
            for edge in 0..self.body[block].terminator.edges().len() {
                if let Some(insts) = self.probes.remove(&Point::Edge(block, edge)) {
                    let middle = self.body.split_edge(block, edge);
                    self.body[middle].insts = insts;
                }
            }
        }
    }
}

/// Emits one probe.
pub struct Probe<'a> {
    pub builder: Builder<'a>,
    layout: &'a Layout,
}

/// Where a probe keeps a word.
pub trait Cell: Copy {
    fn address(self, probe: &mut Probe) -> Value;
}

impl Cell for Counter {
    fn address(self, probe: &mut Probe) -> Value {
        probe.word_of(probe.layout.counters_global, self.0)
    }
}

impl Cell for Local {
    fn address(self, _: &mut Probe) -> Value {
        self.0
    }
}

impl Probe<'_> {
    fn word_of(&mut self, global: GlobalId, index: usize) -> Value {
        let start = self.builder.function.constant(Type::PTR, Constant::Global(global));
        self.builder.offset(start, index as i64 * WORD)
    }

    pub fn number(&mut self, number: u64) -> Value {
        self.builder.word(number as i64)
    }

    pub fn get(&mut self, cell: impl Cell) -> Value {
        let address = cell.address(self);
        self.builder.load(Type::I64, address)
    }

    pub fn set(&mut self, cell: impl Cell, value: Value) {
        let address = cell.address(self);
        self.builder.store(address, value);
    }

    pub fn set_number(&mut self, cell: impl Cell, number: u64) {
        let value = self.number(number);
        self.set(cell, value);
    }

    pub fn add(&mut self, cell: impl Cell, amount: Value) {
        let address = cell.address(self);
        self.builder.add_to(address, amount);
    }

    pub fn add_number(&mut self, cell: impl Cell, number: u64) {
        let amount = self.number(number);
        self.add(cell, amount);
    }

    /// Gives `value` combined with what the cell holds.
    pub fn combine(&mut self, op: BinaryOp, value: Value, cell: impl Cell) -> Value {
        let held = self.get(cell);
        self.builder.binary(op, value, held)
    }

    /// Increments the counter that is `index` words after `first`.
    pub fn increment_at(&mut self, first: Counter, index: Value) {
        let first = first.address(self);
        self.increment_word(first, index);
    }

    fn increment_word(&mut self, first: Value, index: Value) {
        let bytes = self.builder.binary_imm(BinaryOp::Shl, index, WORD.ilog2().into());
        let address = self.builder.binary(BinaryOp::PtrAdd, first, bytes);
        self.builder.increment(address);
    }

    pub fn record(&mut self, histogram: Histogram, value: Value) {
        let builder = &mut self.builder;
        let at_least_8_bits = builder.binary_imm(BinaryOp::Or, value, HALF_BUCKETS as i64);
        let zeros = builder.unary(UnaryOp::Clz, at_least_8_bits);
        let most_zeros = builder.word(64 - 8);
        let dropped = builder.binary(BinaryOp::Sub, most_zeros, zeros);
        let leading = builder.binary(BinaryOp::UShr, value, dropped);
        let below = builder.binary_imm(BinaryOp::Shl, dropped, HALF_BUCKETS.ilog2().into());
        let bucket = builder.binary(BinaryOp::Add, below, leading);
        let first = self.word_of(self.layout.histograms_global, histogram.0 * BUCKETS);
        self.increment_word(first, bucket);
    }
}

/// The recording's memory after the run.
pub struct Memory<'a> {
    counters: &'a [AtomicU64],
    histograms: &'a [AtomicU64],
}

impl<'a> Memory<'a> {
    /// No run counts this high, but a stray store of the program's might write it.
    const IMPLAUSIBLE: u64 = 1 << 50;

    pub fn new([counters, histograms]: [&'a [AtomicU64]; 2]) -> Memory<'a> {
        Memory { counters, histograms }
    }

    fn plausible(word: &AtomicU64) -> u64 {
        Some(word.load(Relaxed)).filter(|&count| count < Self::IMPLAUSIBLE).unwrap_or(0)
    }

    pub fn count(&self, counter: Counter) -> u64 {
        Self::plausible(&self.counters[counter.0])
    }

    /// Stops after `samples`, which spares the pages of the buckets that were never used.
    pub fn distribution(&self, histogram: Histogram, mut samples: u64) -> Distribution {
        let mut found = Vec::new();
        for (bucket, word) in self.histograms[histogram.0 * BUCKETS..][..BUCKETS].iter().enumerate()
        {
            if samples == 0 {
                break;
            }
            let count = Self::plausible(word);
            if count > 0 {
                let dropped = (bucket / HALF_BUCKETS).saturating_sub(1);
                found.push((((bucket - dropped * HALF_BUCKETS) as u64) << dropped, count));
                samples = samples.saturating_sub(count);
            }
        }
        Distribution(found)
    }
}
