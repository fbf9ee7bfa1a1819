//! Which bytes one instruction touches or allocates, in terms of its operands.

use crate::arithmetic::{Atom, Poly};
use crate::libc;
use crate::summary::{Extent, Mode};
use forkast_ir::{AtomicOp, BinaryOp, Constant, Function, Inst, Module, Op, Type, Value};
use smallvec::SmallVec;

/// `scale` times each of `factors`, which are read as unsigned.
#[derive(Clone, Debug)]
pub struct Product {
    pub scale: u64,
    pub factors: SmallVec<[Value; 2]>,
}

impl Product {
    fn fixed(scale: u64) -> Product {
        Product { scale, factors: SmallVec::new() }
    }

    fn of(factors: &[Value]) -> Product {
        Product { scale: 1, factors: factors.into() }
    }

    /// Gives nothing on overflow, or if a factor is not known.
    pub fn evaluate(&self, bits: impl Fn(Value) -> Option<u64>) -> Option<u64> {
        self.factors.iter().try_fold(self.scale, |product, &it| product.checked_mul(bits(it)?))
    }
}

/// A number of bytes.
#[derive(Clone, Debug)]
pub enum Length {
    Exact(Product),
    /// Those of these strings together, and one terminator.
    Strings(SmallVec<[Value; 2]>),
    /// One more than the call returns, up to a limit.
    Printed(Option<Product>),
}

#[derive(Clone, Debug)]
pub struct Operand {
    pub mode: Mode,
    pub address: Value,
    pub length: Length,
}

/// The name and the arguments of a call to a library function.
pub(crate) fn library_call<'a>(
    module: &'a Module,
    function: &'a Function,
    inst: Inst,
) -> Option<(&'a str, &'a [Value])> {
    let callee = &module[function.callee(inst)?];
    callee.is_import().then(|| (callee.name.as_str(), &function[inst].args[1..]))
}

/// What an access touches; for a library call, those buffers whose length is known.
pub fn memory_operands(module: &Module, function: &Function, inst: Inst) -> Vec<Operand> {
    let data = &function[inst];
    let exact = |mode, address, bytes| Operand { mode, address, length: Length::Exact(bytes) };
    let size_of = |value| Product::fixed(function.ty(value).bytes().into());
    match (data.op, &data.args[..]) {
        (Op::Load { .. } | Op::Atomic(AtomicOp::Load), &[address]) => {
            vec![exact(Mode::Read, address, size_of(data.results[0]))]
        }
        (Op::Store { .. } | Op::Atomic(_), &[address, value, ..]) => {
            vec![exact(Mode::Write, address, size_of(value))]
        }
        (Op::MemSet, &[address, _, bytes]) => {
            vec![exact(Mode::Write, address, Product::of(&[bytes]))]
        }
        (Op::MemCopy, &[destination, source, bytes]) => vec![
            exact(Mode::Read, source, Product::of(&[bytes])),
            exact(Mode::Write, destination, Product::of(&[bytes])),
        ],
        _ => {
            let mut buffers = library_buffers(module, function, inst).unwrap_or_default();
            // A call without a prototype can pass anything.
            buffers.retain(|buffer| function.ty(buffer.address) == Type::PTR);
            buffers
        }
    }
}

/// The summaries give most of them. Those of strings are too coarse, and input has none.
fn library_buffers(module: &Module, function: &Function, inst: Inst) -> Option<Vec<Operand>> {
    let (name, args) = library_call(module, function, inst)?;
    let integers: Vec<Value> =
        args.iter().copied().take_while(|&arg| function.ty(arg).is_int()).collect();
    let exact = |factors: &[Value]| Length::Exact(Product::of(factors));
    let (mode, address, length) = match (name, &integers[..]) {
        ("strcpy" | "stpcpy", &[to, from]) => match constant_string(module, function, from) {
            Some(text) => (Mode::Write, to, Length::Exact(Product::fixed(text.len() as u64 + 1))),
            None => (Mode::Write, to, Length::Strings([from][..].into())),
        },
        ("strcat", &[to, from]) => (Mode::Write, to, Length::Strings([to, from].into())),
        ("sprintf" | "vsprintf", &[to, ..]) => (Mode::Write, to, Length::Printed(None)),
        ("snprintf" | "vsnprintf", &[to, limit, ..]) => {
            (Mode::Write, to, Length::Printed(Some(Product::of(&[limit]))))
        }
        ("fgets", &[to, bytes, _]) | ("read", &[_, to, bytes]) => {
            (Mode::Write, to, exact(&[bytes]))
        }
        ("write", &[_, from, bytes]) => (Mode::Read, from, exact(&[bytes])),
        ("fread" | "qsort", &[array, a, b, _]) => (Mode::Write, array, exact(&[a, b])),
        _ => return summarized_buffers(name, args, function, inst),
    };
    Some(vec![Operand { mode, address, length }])
}

fn summarized_buffers(
    name: &str,
    args: &[Value],
    function: &Function,
    inst: Inst,
) -> Option<Vec<Operand>> {
    let Op::Call(signature) = function[inst].op else { return None };
    // With a precondition, the length is only a limit.
    let summary = libc::summary(name, signature, function[inst].loc, |_| None)
        .filter(|summary| summary.preconditions.is_empty())?;
    let argument = |atom: &Atom| match *atom {
        Atom::Param(position) => args.get(position as usize).copied(),
        _ => None,
    };
    let product = |bytes: &Poly| match bytes.terms() {
        [] => Some(Product::fixed(bytes.constant().try_into().ok()?)),
        [(monomial, 1)] => Some(Product {
            scale: 1,
            factors: monomial.iter().map(argument).collect::<Option<_>>()?,
        }),
        _ => None,
    };
    let buffers = summary.regions.iter().filter_map(|region| {
        let Extent::Grid(root, grid) = &region.extent else { return None };
        let length = Length::Exact(product(&grid.spans[0].end)?);
        Some(Operand { mode: region.mode, address: argument(root)?, length })
    });
    Some(buffers.collect())
}

/// The characters of a literal, without its terminator.
pub(crate) fn constant_string<'m>(
    module: &'m Module,
    function: &Function,
    address: Value,
) -> Option<&'m [u8]> {
    let Constant::Global(global) = function.as_constant(address)? else { return None };
    let contents = module[global].data.as_ref().filter(|_| module[global].read_only)?;
    contents.bytes.split(|&byte| byte == 0).next()
}

/// The size of the new memory that the instruction gives, if it gives any.
pub fn allocated_size(module: &Module, function: &Function, inst: Inst) -> Option<Product> {
    let data = &function[inst];
    let sizes = match (data.op, library_call(module, function, inst)) {
        (Op::Alloca { .. }, _) => &data.args[..],
        (_, Some(("malloc", sizes @ [_]) | ("calloc", sizes @ [_, _]))) => sizes,
        (_, Some(("realloc" | "aligned_alloc" | "memalign", [_, sizes @ ..]))) => sizes,
        _ => return None,
    };
    let is_word = |&value: &Value| function.ty(value) == Type::I64;
    let is_usual = data.results.len() == 1 && data.results.iter().chain(sizes).all(is_word);
    (is_usual && !sizes.is_empty()).then(|| Product::of(sizes))
}

/// The pointer that an address is computed from, and the offsets that are added to it.
pub fn base_and_offsets(function: &Function, mut address: Value) -> (Value, Vec<Value>) {
    let mut offsets = Vec::new();
    while let Some(data) =
        function.defining(address).filter(|data| data.op == Op::Binary(BinaryOp::PtrAdd))
    {
        offsets.push(data.args[1]);
        address = data.args[0];
    }
    (address, offsets)
}

/// The bytes of the variable that starts at `base`. The declared size of an import need not be its
/// real one.
pub fn declared_size(module: &Module, function: &Function, base: Value) -> Option<u64> {
    let global = match (function.as_constant(base), function.defining(base)) {
        (Some(Constant::Slot(slot)), _) => return Some(function.slots[slot].size),
        (Some(Constant::Global(global)), _) => global,
        (_, Some(data)) if let Op::ThreadLocal(global) = data.op => global,
        _ => return None,
    };
    module[global].data.as_ref().map(|_| module[global].size)
}

impl Operand {
    /// Whether it takes no proof: constant bytes of a variable.
    pub(crate) fn is_plainly_inside(&self, module: &Module, function: &Function) -> bool {
        let (base, offsets) = base_and_offsets(function, self.address);
        let is_inside = || {
            let Length::Exact(length) = &self.length else { return None };
            let offsets = offsets.iter().map(|&offset| function.as_int(offset).map(i128::from));
            let start = u64::try_from(offsets.sum::<Option<i128>>()?).ok()?;
            let end = start.checked_add(length.evaluate(|factor| function.as_bits(factor))?)?;
            let size = match function.as_constant(base) {
                Some(Constant::Global(global)) => module[global].size,
                _ => declared_size(module, function, base)?,
            };
            Some(end <= size)
        };
        is_inside().unwrap_or(false)
    }
}
