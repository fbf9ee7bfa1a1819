//! Internal to forkast: the SSA intermediate representation.
//!
//! A [`Module`] is a whole linked program. A [`Function`] is a graph of blocks with parameters.
//! Constants and the addresses of globals, functions and stack slots are values that belong to no
//! block, so they can be used anywhere. [`verify`] lists the invariants, and [`text`] has the
//! text form. This crate knows neither C nor Cranelift.

mod builder;
mod cfg;
mod contract;
mod dominators;
mod evaluate;
mod function;
mod loops;
mod markers;
mod module;
mod op;
mod signature;
mod source;
mod terminator;
pub mod text;
mod types;
mod verify;

pub use builder::Builder;
pub use cfg::Cfg;
pub use contract::{Contract, Formula, Promise};
pub use dominators::Dominators;
pub use evaluate::evaluate;
pub use function::{
    Block, BlockData, Constant, Function, Inst, InstData, Slot, SlotData, Substitution, Value,
    ValueDef, Values,
};
pub use loops::{Loop, LoopData, Loops};
pub use markers::{Construct, Marker};
pub use module::{FuncDecl, FuncId, Global, GlobalData, GlobalId, Module, Relocation, Symbol};
pub use op::{AtomicOp, BinaryOp, CastOp, Cond, Op, UnaryOp};
pub use signature::{Param, Signature, SignatureData};
pub use source::{FileId, Integer, Loc, MemberArray, SourceFile, Variable};
pub use terminator::{Edge, Terminator};
pub use types::Type;
pub use verify::{VerifyError, verify};

/// Defines an enum of operations together with the name that each has in the text form.
macro_rules! named_enum {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $variant:ident $text:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum $name { $($(#[$doc])* $variant,)* }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $text,)* }
            }

            pub fn from_name(name: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|item| item.name() == name)
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(self.name())
            }
        }
    };
}
use named_enum;
