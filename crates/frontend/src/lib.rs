//! Internal to forkast: C source to IR.

mod compile_commands;
mod diagnostics;
mod flags;
mod input;
mod options;

pub use diagnostics::Diagnostics;
pub use flags::Flags;
pub use options::{Options, Source};

/// Compiles and links a whole program.
pub fn compile(_options: &Options) -> Result<forkast_ir::Module, Diagnostics> {
    Err(Diagnostics::message("the C front end cannot compile programs yet"))
}
