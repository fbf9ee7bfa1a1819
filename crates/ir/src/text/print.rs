//! IR to text. Blocks and values are numbered afresh, so equal code prints equally.

use crate::{
    Block, Constant, Edge, FuncId, Function, Global, Inst, Module, Op, Param, Signature, Symbol,
    Terminator, Type, Value,
};
use rustc_hash::FxHashMap;
use std::fmt::{self, Display, Formatter};

pub fn print_module(module: &Module) -> String {
    let mut text = String::new();
    for global in module.globals.values() {
        text += &global_line(module, global);
    }
    for (_, import) in module.functions().filter(|(_, declaration)| declaration.is_import()) {
        text += &format!("declare @{}{}\n", import.name, import.signature);
    }
    for (id, declaration) in module.functions() {
        if let Some(body) = declaration.body.get() {
            text += if text.is_empty() { "" } else { "\n" };
            text += &print_function(module, id, body);
        }
    }
    text
}

/// Prints `function`, which is some version of the body of `id`.
pub fn print_function(module: &Module, id: FuncId, function: &Function) -> String {
    let order = function.reachable_blocks();
    let defined = order.iter().flat_map(|&block| {
        let results = function[block].insts.iter().flat_map(|&inst| &function[inst].results);
        function[block].params.iter().chain(results).copied()
    });
    let values = defined.zip(0..).collect();
    let blocks = order.iter().copied().zip(0..).collect();
    Printer { module, id, function, order, values, blocks }.to_string()
}

fn global_line(module: &Module, global: &Global) -> String {
    let mut line = format!("global @{} size {} align {}", global.name, global.size, global.align);
    let flags = [
        (global.read_only, " readonly"),
        (global.thread_local, " threadlocal"),
        (global.data.is_none(), " import"),
    ];
    line.extend(flags.iter().filter(|(set, _)| *set).map(|&(_, word)| word));
    if let Some(data) = &global.data {
        for relocation in &data.relocations {
            let name = match relocation.target {
                Symbol::Global(id) => &module[id].name,
                Symbol::Function(id) => &module[id].name,
            };
            line += &format!(" at {} @{name} {}", relocation.offset, relocation.addend);
        }
        line += if data.bytes.is_empty() { "" } else { " =" };
        line.extend(data.bytes.iter().map(|byte| format!(" {byte:02x}")));
    }
    line + "\n"
}

fn list<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

impl Display for Signature {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let params = self.params.iter().map(|param| match param {
            Param::Value(ty) => ty.to_string(),
            Param::ByValue(size) => format!("byval {size}"),
            Param::StructReturn => "sret".into(),
        });
        let params = list(params.chain(self.variadic.then(|| "...".into())));
        let x87 = if self.x87_returns { "x87 " } else { "" };
        let seldom = if self.is_seldom { "seldom " } else { "" };
        write!(f, "({params}) -> {seldom}{x87}({})", list(&self.returns))
    }
}

/// The operations that have no immediate, and their names.
pub(super) const PLAIN_OPS: &[(Op, &str)] = &[
    (Op::Select, "select"),
    (Op::LOAD, "load"),
    (Op::Load { volatile: true }, "load.volatile"),
    (Op::STORE, "store"),
    (Op::Store { volatile: true }, "store.volatile"),
    (Op::MemCopy, "memcopy"),
    (Op::MemSet, "memset"),
    (Op::Undefine, "undefine"),
    (Op::StackSave, "stacksave"),
    (Op::StackRestore, "stackrestore"),
    (Op::VaStart, "vastart"),
    (Op::Fence, "fence"),
];

struct Printer<'a> {
    module: &'a Module,
    id: FuncId,
    function: &'a Function,
    order: Vec<Block>,
    values: FxHashMap<Value, usize>,
    blocks: FxHashMap<Block, usize>,
}

impl Display for Printer<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let function = self.function;
        let twice = if function.calls_returns_twice { " returns_twice" } else { "" };
        writeln!(f, "func @{}{}{twice} {{", self.module[self.id].name, function.signature)?;
        for (slot, data) in &function.slots {
            let name = data.variable.as_ref().map(|variable| format!(" ; {}", variable.name));
            writeln!(
                f,
                "  slot {slot} size {} align {}{}",
                data.size,
                data.align,
                name.unwrap_or_default()
            )?;
        }
        for &block in &self.order {
            let data = &function[block];
            let params = if data.params.is_empty() {
                String::new()
            } else {
                format!("({})", self.definitions(&data.params))
            };
            writeln!(f, "b{}{params}:", self.blocks[&block])?;
            for &inst in &data.insts {
                writeln!(f, "  {}", self.inst(inst).trim_end())?;
            }
            writeln!(f, "  {}", self.terminator(&data.terminator).trim_end())?;
        }
        writeln!(f, "}}")
    }
}

impl Printer<'_> {
    fn value(&self, value: Value) -> String {
        let ty = self.function.ty(value);
        match self.function.as_constant(value) {
            None => {
                self.values.get(&value).map_or(format!("undefined.{value}"), |n| format!("v{n}"))
            }
            Some(Constant::Global(id)) => format!("@{}", self.module[id].name),
            Some(Constant::Function(id)) => format!("@{}", self.module[id].name),
            Some(Constant::Slot(slot)) => slot.to_string(),
            Some(Constant::Bits(bits)) => {
                match (ty.lane(), f32::from_bits(bits as u32), f64::from_bits(bits)) {
                    (Type::F32, number, _) if !number.is_nan() => format!("{number:?}:{ty}"),
                    (Type::F64, _, number) if !number.is_nan() => format!("{number:?}:{ty}"),
                    (Type::F32 | Type::F64, ..) => format!("{bits:#x}:{ty}"),
                    _ => format!("{}:{ty}", ty.sign_extend(bits)),
                }
            }
        }
    }

    fn uses(&self, values: &[Value]) -> String {
        list(values.iter().map(|&value| self.value(value)))
    }

    fn definitions(&self, values: &[Value]) -> String {
        list(
            values
                .iter()
                .map(|&value| format!("{}: {}", self.value(value), self.function.ty(value))),
        )
    }

    fn inst(&self, inst: Inst) -> String {
        let data = &self.function[inst];
        let op = match data.op {
            Op::Unary(op) => op.to_string(),
            Op::Binary(op) => op.to_string(),
            Op::Compare(op) => op.to_string(),
            Op::Cast(op) => op.to_string(),
            Op::Atomic(op) => op.to_string(),
            Op::ExtractLane(lane) => format!("extractlane {lane}"),
            Op::InsertLane(lane) => format!("insertlane {lane}"),
            Op::Shuffle(indices) => format!("shuffle ({})", list(indices)),
            Op::Alloca { align } => format!("alloca {align}"),
            Op::ThreadLocal(id) => format!("threadlocal @{}", self.module[id].name),
            Op::Call(signature) => {
                let types: Vec<Type> = signature.params.iter().map(|param| param.ty()).collect();
                let implied = signature == Signature::simple(&types, &signature.returns);
                if implied { "call".into() } else { format!("call {signature}") }
            }
            plain => {
                PLAIN_OPS.iter().filter(|(op, _)| *op == plain).map(|&(_, name)| name).collect()
            }
        };
        let equals = if data.results.is_empty() { "" } else { " = " };
        format!("{}{equals}{op} {}", self.definitions(&data.results), self.uses(&data.args))
    }

    fn edge(&self, edge: &Edge) -> String {
        let args = if edge.args.is_empty() {
            String::new()
        } else {
            format!("({})", self.uses(&edge.args))
        };
        let weight = edge.weight.map(|weight| format!(" weight {weight}"));
        let onward = edge.onward.map(|probability| format!(" onward {probability}"));
        let notes: String = weight.into_iter().chain(onward).collect();
        format!("b{}{args}{notes}", self.blocks[&edge.target])
    }

    fn terminator(&self, terminator: &Terminator) -> String {
        let edges = terminator.edges().iter().map(|edge| self.edge(edge));
        match terminator {
            Terminator::Jump(_) => format!("jump {}", list(edges)),
            Terminator::Branch { condition, miss_rate, .. } => {
                let misses = miss_rate.map(|rate| format!(" misses {rate}"));
                format!(
                    "br {}, {}{}",
                    self.value(*condition),
                    list(edges),
                    misses.unwrap_or_default()
                )
            }
            Terminator::Switch { value, cases, .. } => {
                let ty = self.function.ty(*value);
                let labels = cases
                    .iter()
                    .map(|&case| ty.sign_extend(case).to_string())
                    .chain(["default".into()]);
                let arms = labels.zip(edges).map(|(label, edge)| format!("{label}: {edge}"));
                format!("switch {}, {}", self.value(*value), list(arms))
            }
            Terminator::Return(values) => format!("ret {}", self.uses(values)),
            Terminator::Unreachable => "unreachable".into(),
        }
    }
}
