//! The table of operations. Unless noted, they work on scalars and lane by lane on vectors.

use crate::{GlobalId, Signature, named_enum};

named_enum! {
    /// The operand and the result have one type.
    UnaryOp {
        /// Gives the width for zero, as does `Ctz`.
        Clz "clz",
        Ctz "ctz",
        Popcount "popcount",
        ByteSwap "bswap",
        FNeg "fneg",
        FAbs "fabs",
        Sqrt "sqrt",
        Floor "floor",
        Ceil "ceil",
        Trunc "trunc",
    }
}

named_enum! {
    /// The result has the type of the first operand. So has the second operand, except in shifts
    /// and rotations, where it is a scalar integer of any type, taken modulo the lane's width.
    ///
    /// Integer arithmetic always wraps when it runs. The `Nsw` forms record that the source
    /// operation was signed: proofs about indices and trip counts, and only those, may assume
    /// that it does not overflow.
    BinaryOp {
        Add "add",
        Sub "sub",
        Mul "mul",
        Shl "shl",
        AddNsw "add.nsw",
        SubNsw "sub.nsw",
        MulNsw "mul.nsw",
        ShlNsw "shl.nsw",
        /// An address plus a signed number of bytes. The result points into the same object.
        PtrAdd "ptradd",
        SMulHigh "smulhigh",
        UMulHigh "umulhigh",
        /// Divisions round towards zero, and raise SIGFPE where x86 does.
        SDiv "sdiv",
        UDiv "udiv",
        SRem "srem",
        URem "urem",
        And "and",
        Or "or",
        Xor "xor",
        SShr "sshr",
        UShr "ushr",
        RotateLeft "rotl",
        SMin "smin",
        SMax "smax",
        UMin "umin",
        UMax "umax",
        FAdd "fadd",
        FSub "fsub",
        FMul "fmul",
        FDiv "fdiv",
        CopySign "copysign",
    }
}

named_enum! {
    /// Gives 0 or 1 as an `I8`; on vectors, a mask of all zeros or all ones in each lane.
    Cond {
        Eq "eq",
        Ne "ne",
        Slt "slt",
        Sle "sle",
        Sgt "sgt",
        Sge "sge",
        Ult "ult",
        Ule "ule",
        Ugt "ugt",
        Uge "uge",
        FEq "feq",
        /// True when either side is a NaN, as is `FUnordered`. The others are then false.
        FNe "fne",
        FLt "flt",
        FLe "fle",
        FGt "fgt",
        FGe "fge",
        FUnordered "funordered",
    }
}

named_enum! {
    /// The result's type says what to convert to.
    CastOp {
        SExt "sext",
        ZExt "zext",
        Truncate "truncate",
        FPromote "fpromote",
        FDemote "fdemote",
        /// From `I32` or `I64`, as is `UToF`.
        SToF "stof",
        UToF "utof",
        /// To `I32` or `I64`. Out of range or a NaN, it gives the type's minimum, as x86 does.
        FToS "ftos",
        /// To `I64`: `FToS` below 2^63, and otherwise `FToS(x - 2^63)` with the top bit flipped.
        FToU "ftou",
        Bitcast "bitcast",
        /// A scalar into every lane.
        Splat "splat",
        /// Half of a vector's lanes, extended to twice their width.
        SWidenLow "swiden.low",
        SWidenHigh "swiden.high",
        UWidenLow "uwiden.low",
        UWidenHigh "uwiden.high",
    }
}

named_enum! {
    /// Sequentially consistent accesses to integers. The first operand is the address.
    AtomicOp {
        Load "atomic.load",
        Store "atomic.store",
        /// Takes the expected and the new value. This and all that follow give the old value.
        CompareExchange "atomic.cas",
        Exchange "atomic.exchange",
        Add "atomic.add",
        Sub "atomic.sub",
        And "atomic.and",
        Nand "atomic.nand",
        Or "atomic.or",
        Xor "atomic.xor",
    }
}

/// What an instruction does. The operands are listed in parentheses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Unary(UnaryOp),
    Binary(BinaryOp),
    Compare(Cond),
    Cast(CastOp),
    /// (condition, if nonzero, if zero). A vector condition is a mask, and selects lane by lane.
    Select,
    /// (vector)
    ExtractLane(u8),
    /// (vector, scalar)
    InsertLane(u8),
    /// (a, b): byte `i` of the result is byte `indices[i]` of the 32 bytes of `a` then `b`.
    Shuffle([u8; 16]),
    /// (address), of any alignment. A volatile access is never moved, merged or dropped.
    Load {
        volatile: bool,
    },
    /// (address, value)
    Store {
        volatile: bool,
    },
    /// (destination, source, bytes: i64). The two may overlap.
    MemCopy,
    /// (destination, byte: i8, bytes: i64)
    MemSet,
    /// (address of a slot): its contents become indeterminate, as at a declaration. No code.
    Undefine,
    /// (bytes: i64): memory that lives until the function returns or an earlier mark is restored.
    Alloca {
        align: u32,
    },
    /// Gives a mark for `StackRestore`.
    StackSave,
    /// (mark): frees what `Alloca` gave since the mark.
    StackRestore,
    /// (callee, arguments...). A call is direct when the callee is a function constant.
    Call(Signature),
    /// (address of a `va_list`): points it at the enclosing function's variadic arguments.
    VaStart,
    /// Gives the address of this thread's copy of a thread-local global.
    ThreadLocal(GlobalId),
    Atomic(AtomicOp),
    Fence,
}

impl Op {
    pub const LOAD: Op = Op::Load { volatile: false };
    pub const STORE: Op = Op::Store { volatile: false };

    /// Whether the result depends on the operands alone, and nothing else happens but perhaps a
    /// fault: two such instructions with equal operands are interchangeable.
    pub fn is_pure(self) -> bool {
        matches!(
            self,
            Op::Unary(_)
                | Op::Binary(_)
                | Op::Compare(_)
                | Op::Cast(_)
                | Op::Select
                | Op::ExtractLane(_)
                | Op::InsertLane(_)
                | Op::Shuffle(_)
                | Op::ThreadLocal(_)
        )
    }

    /// Whether it may run where the program would not have run it, whatever its operands are.
    pub fn is_speculable(self) -> bool {
        self.is_pure() && !matches!(self, Op::Binary(op) if op.is_division())
    }

    /// Whether it must stay even when nothing uses its results.
    pub fn has_side_effects(self) -> bool {
        !self.is_pure() && !matches!(self, Op::LOAD | Op::Alloca { .. } | Op::StackSave)
    }
}

impl BinaryOp {
    /// The operation that computes the same bits, without the licence for proofs.
    pub fn wrapping(self) -> BinaryOp {
        match self {
            BinaryOp::AddNsw | BinaryOp::PtrAdd => BinaryOp::Add,
            BinaryOp::SubNsw => BinaryOp::Sub,
            BinaryOp::MulNsw => BinaryOp::Mul,
            BinaryOp::ShlNsw => BinaryOp::Shl,
            other => other,
        }
    }

    /// The associative and commutative operation by which this one adds to a running total, which is
    /// its first operand or its second.
    pub fn accumulation(self, is_first: bool, reassociates_floats: bool) -> Option<BinaryOp> {
        use BinaryOp::*;
        match self.wrapping() {
            _ if self == PtrAdd || (self.is_float() && !reassociates_floats) => None,
            Sub if is_first => Some(Add),
            FSub if is_first => Some(FAdd),
            op @ (Add | Mul | And | Or | Xor | FAdd | FMul) => Some(op),
            op => op.is_extremum().then_some(op),
        }
    }

    pub fn is_extremum(self) -> bool {
        matches!(self, Self::SMin | Self::SMax | Self::UMin | Self::UMax)
    }

    pub fn is_division(self) -> bool {
        matches!(self, Self::SDiv | Self::UDiv | Self::SRem | Self::URem)
    }

    pub fn is_shift(self) -> bool {
        matches!(self.wrapping(), Self::Shl | Self::SShr | Self::UShr | Self::RotateLeft)
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::FAdd | Self::FSub | Self::FMul | Self::FDiv | Self::CopySign)
    }

    /// Floats are left out, because the order of the operands picks among NaNs.
    pub fn is_commutative(self) -> bool {
        use BinaryOp::*;
        matches!(
            self,
            Add | AddNsw
                | Mul
                | MulNsw
                | SMulHigh
                | UMulHigh
                | And
                | Or
                | Xor
                | SMin
                | SMax
                | UMin
                | UMax
        )
    }
}

impl UnaryOp {
    pub fn is_float(self) -> bool {
        !matches!(self, Self::Clz | Self::Ctz | Self::Popcount | Self::ByteSwap)
    }
}

impl Cond {
    pub fn is_float(self) -> bool {
        self >= Cond::FEq
    }

    pub fn is_unsigned(self) -> bool {
        matches!(self, Cond::Ult | Cond::Ule | Cond::Ugt | Cond::Uge)
    }

    /// The condition that gives the same answer with the operands exchanged.
    pub fn swapped(self) -> Cond {
        use Cond::*;
        let pairs = [(Slt, Sgt), (Sle, Sge), (Ult, Ugt), (Ule, Uge), (FLt, FGt), (FLe, FGe)];
        self.partner(&pairs).unwrap_or(self)
    }

    /// The condition that gives the opposite answer. Because of NaNs, `FLt` and its kin have none.
    pub fn negated(self) -> Option<Cond> {
        use Cond::*;
        self.partner(&[(Eq, Ne), (Slt, Sge), (Sle, Sgt), (Ult, Uge), (Ule, Ugt), (FEq, FNe)])
    }

    fn partner(self, pairs: &[(Cond, Cond)]) -> Option<Cond> {
        let &(a, b) = pairs.iter().find(|&&(a, b)| a == self || b == self)?;
        Some(if a == self { b } else { a })
    }
}
