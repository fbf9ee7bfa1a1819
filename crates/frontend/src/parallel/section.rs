//! A part of an array in a `reduction` clause, as in `bins[0:256]`.

use forkast_ir::Marker;

pub struct Section<'s> {
    name: &'s str,
    start: &'s str,
    length: &'s str,
}

impl<'s> Section<'s> {
    /// `item` has a space between any two tokens. Only one dimension with a length is read.
    pub fn read(item: &'s str) -> Option<Section<'s>> {
        let (name, bounds) = item.strip_suffix(" ]")?.split_once(" [")?;
        let (start, length) = bounds.split_once(" :")?;
        let is_plain = !name.contains(' ') && !length.is_empty() && !bounds.contains(['[', '?']);
        is_plain.then_some(Section {
            name,
            start: if start.is_empty() { "0" } else { start },
            length,
        })
    }

    /// Declarations after which the name leads to memory of the thread's own.
    pub fn private_copy(&self) -> String {
        let (Section { name, start, .. }, copy) = (self, Marker::ThreadCopy);
        format!(
            "__auto_type __forkast_original_{name} = &{name}[{start}];
             __typeof(__forkast_original_{name}) {name} = {copy}();"
        )
    }

    /// Statements that write the original, as a thread does when it has run out of iterations.
    pub fn combining(&self) -> String {
        use Marker::{Lock, Unknown, Unlock};
        let (Section { name, length, .. }, lock) = (self, Marker::COMBINING);
        let bytes = format!("({length}) * sizeof *{name}");
        let write = format!("__builtin_memset(__forkast_original_{name}, {Unknown}(), {bytes});");
        format!("{Lock}({lock}); {write} {Unlock}({lock});")
    }
}
