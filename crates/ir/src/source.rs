//! Where code and variables came from.

use cranelift_entity::entity_impl;

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FileId(u32);
entity_impl!(FileId, "file");

#[derive(Clone, Debug, Default)]
pub struct SourceFile {
    /// As the user or the preprocessor named it.
    pub path: String,
    /// The text, decoded. It is absent for system headers.
    pub text: Option<std::sync::Arc<str>>,
}

/// A position in the user's source. Lines and columns count from 1; the default is nowhere.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Loc {
    pub file: FileId,
    pub line: u32,
    pub column: u32,
}

impl Loc {
    pub fn is_known(self) -> bool {
        self.line != 0
    }
}

/// One of C's integer types.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Integer {
    pub bits: u32,
    pub is_signed: bool,
}

/// A variable of the source program, for reports in the user's own names.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Variable {
    pub name: String,
    /// Its declaration.
    pub loc: Loc,
    pub is_parameter: bool,
    /// For a pointer or an array, the size of what it indexes (1 where that is not a constant).
    pub element_size: Option<u64>,
    /// For an integer of up to 64 bits, or an array of them in any number of dimensions.
    pub integer: Option<Integer>,
    /// For a structure or a pointer to one, the offset and name of each member.
    pub fields: Vec<(u64, String)>,
}

/// A member of a structure that is an array. C allows no subscript to leave it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MemberArray {
    /// Never zero.
    pub element_size: u64,
    /// In bytes. Absent for one of at most one element, which is how programs write "any number".
    pub size: Option<u64>,
}
