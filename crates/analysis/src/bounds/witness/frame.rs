//! The values that an example gives to one activation's integers and addresses.

use super::shape::Induction;
use cranelift_entity::SecondaryMap;
use forkast_ir::{
    BinaryOp, Block, Cond, FuncId, Function, InstData, Op, Terminator, Type, Value, evaluate,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Known {
    Bits(u64),
    Address {
        object: usize,
        offset: i64,
    },
    /// The address of the text of `argv[index]`.
    Argument(i64),
}

pub struct Frame<'f> {
    pub id: FuncId,
    pub function: &'f Function,
    pub values: SecondaryMap<Value, Option<Known>>,
}

impl Frame<'_> {
    pub fn get(&self, value: Value) -> Option<Known> {
        self.function.as_bits(value).map(Known::Bits).or(self.values[value])
    }

    pub fn bits(&self, value: Value) -> Option<u64> {
        match self.get(value)? {
            Known::Bits(bits) => Some(bits),
            _ => None,
        }
    }

    /// An integer read as signed, or the offset of an address.
    pub fn number(&self, value: Value) -> Option<i128> {
        match self.get(value)? {
            Known::Bits(bits) => Some(self.function.ty(value).sign_extend(bits).into()),
            Known::Address { offset, .. } => Some(offset.into()),
            Known::Argument(_) => None,
        }
    }

    /// Gives each result of a pure instruction its value, and makes any other unknown.
    pub fn fold(&mut self, data: &InstData) {
        for &result in &data.results {
            self.values[result] = self.folded(data, self.function.ty(result));
        }
    }

    fn folded(&self, data: &InstData, ty: Type) -> Option<Known> {
        use Known::{Address, Bits};
        if let (Op::Select, &[condition, then, otherwise]) = (data.op, &data.args[..]) {
            return self.get(if self.bits(condition)? != 0 { then } else { otherwise });
        }
        let operands: Vec<Known> =
            data.args.iter().map(|&it| self.get(it)).collect::<Option<_>>()?;
        match (data.op, &operands[..]) {
            (Op::Binary(BinaryOp::PtrAdd), &[Address { object, offset }, Bits(bytes)]) => {
                Some(Address { object, offset: offset.wrapping_add(bytes as i64) })
            }
            (Op::Compare(cond @ (Cond::Eq | Cond::Ne)), &[Address { .. }, Bits(0)]) => {
                Some(Bits((cond == Cond::Ne).into()))
            }
            (op, &[Address { object, offset }, Address { object: other, offset: second }]) => {
                let is_relative = matches!(op, Op::Compare(_))
                    || matches!(op, Op::Binary(op) if op.wrapping() == BinaryOp::Sub);
                // Any start will do that no offset takes round the end of the address space.
                let placed =
                    [offset, second].map(|it| (Type::PTR, it.wrapping_add(1 << 62) as u64));
                evaluate(op, ty, &placed).filter(|_| is_relative && object == other).map(Bits)
            }
            (op, _) => {
                let typed =
                    data.args.iter().map(|&it| Some((self.function.ty(it), self.bits(it)?)));
                evaluate(op, ty, &typed.collect::<Option<Vec<_>>>()?).map(Bits)
            }
        }
    }

    /// The edge that the block's terminator takes.
    pub fn edge_taken(&self, block: Block) -> Option<usize> {
        match &self.function[block].terminator {
            Terminator::Jump(_) => Some(0),
            Terminator::Branch { condition, .. } => {
                Some(usize::from(self.get(*condition)? == Known::Bits(0)))
            }
            Terminator::Switch { value, cases, .. } => {
                let bits = self.bits(*value)?;
                Some(cases.iter().position(|&case| case == bits).unwrap_or(cases.len()))
            }
            Terminator::Return(_) | Terminator::Unreachable => None,
        }
    }

    /// At the start of one of a counted loop's iterations, moves on to the start of its last. What
    /// is not an induction is then unknown. Tells whether it has, which takes a known number of
    /// iterations.
    pub fn skip_to_last_iteration(
        &mut self,
        header: Block,
        inductions: &[Induction],
        stay: usize,
    ) -> bool {
        let params = &self.function[header].params;
        let starts: Vec<Option<Known>> = params.iter().map(|&param| self.values[param]).collect();
        let left = self.iterations_left(header, &starts, inductions, stay);
        match left {
            Some(left) => _ = self.advance(header, &starts, inductions, left - 1),
            None => {
                params.iter().zip(starts).for_each(|(&param, start)| self.values[param] = start)
            }
        }
        left.is_some()
    }

    /// The two sides of the test draw together at a steady rate, which tells about where it turns.
    fn iterations_left(
        &mut self,
        header: Block,
        starts: &[Option<Known>],
        inductions: &[Induction],
        stay: usize,
    ) -> Option<i128> {
        let mut test_after = |count| self.advance(header, starts, inductions, count);
        let ((first, edge), (second, _)) = (test_after(0)?, test_after(1)?);
        let estimate = first.checked_div(first - second).filter(|_| edge == stay)?;
        (estimate..estimate + 3).filter(|&left| left > 1).find(|&left| {
            let is_steady = |count, distance| distance == first + (second - first) * count;
            test_after(left - 1).is_some_and(|(it, edge)| edge == stay && is_steady(left - 1, it))
                && test_after(left).is_some_and(|(it, edge)| edge != stay && is_steady(left, it))
        })
    }

    /// Sets the header as it is `count` iterations after `starts`. Gives the difference between the
    /// sides of its test, and the edge that it takes.
    fn advance(
        &mut self,
        header: Block,
        starts: &[Option<Known>],
        inductions: &[Induction],
        count: i128,
    ) -> Option<(i128, usize)> {
        let function = self.function;
        for (&param, &start) in function[header].params.iter().zip(starts) {
            let induction = inductions.iter().find(|induction| induction.param == param);
            self.values[param] = induction.and_then(|it| self.moved(it, start?, count));
        }
        function[header].insts.iter().for_each(|&inst| self.fold(&function[inst]));
        let test = function.defining(*function[header].terminator.operands().first()?)?;
        Some((self.number(test.args[0])? - self.number(test.args[1])?, self.edge_taken(header)?))
    }

    fn moved(&self, induction: &Induction, start: Known, count: i128) -> Option<Known> {
        let sign = if induction.is_subtracted { -1 } else { 1 };
        let distance =
            i64::try_from(self.number(induction.step)?.checked_mul(sign * count)?).ok()?;
        match start {
            Known::Bits(bits) => {
                let ty = self.function.ty(induction.param);
                Some(Known::Bits(ty.truncate(bits.wrapping_add_signed(distance))))
            }
            Known::Address { object, offset } => {
                Some(Known::Address { object, offset: offset.checked_add(distance)? })
            }
            Known::Argument(_) => None,
        }
    }

    /// The integer variables that these values are computed from, with their values.
    pub fn variables_behind(&self, values: &[Value]) -> Vec<(String, i128)> {
        let (mut pending, mut seen, mut found) = (values.to_vec(), Vec::new(), Vec::new());
        while let Some(value) = pending.pop() {
            let variable =
                self.function.variables.get(&value).filter(|it| it.element_size.is_none());
            let data = self.function.defining(value).filter(|data| data.op.is_pure());
            match (variable, self.number(value)) {
                _ if seen.contains(&value) => continue,
                (Some(variable), Some(number)) => found.push((variable.name.clone(), number)),
                _ => pending.extend(data.iter().flat_map(|data| &data.args)),
            }
            seen.push(value);
        }
        found.sort();
        found
    }
}
