//! Running the optimizer on `@f` of a module in text form.

use expect_test::Expect;
use forkast_ir::{FuncId, Function, Module, text};
use forkast_optimizer::{Options, Program, Summaries, canonicalize, optimize};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

pub struct Fixture {
    module: Module,
    pub options: Options,
    summaries: Summaries,
    dumps: RefCell<BTreeMap<String, String>>,
}

impl Fixture {
    pub fn new(source: &str) -> Fixture {
        Fixture {
            module: text::parse(source).unwrap(),
            options: Options { verify: true, ..Options::default() },
            summaries: Summaries::default(),
            dumps: RefCell::default(),
        }
    }

    pub fn id(&self, name: &str) -> FuncId {
        self.module.function_named(name).unwrap()
    }

    /// The text of `@f` after a pass. `annotate` stands in for the profiler.
    pub fn after(&self, pass: &str, annotate: impl FnOnce(&mut Function)) -> String {
        let mut function = Function::clone(&self.body(self.id("f")).unwrap());
        annotate(&mut function);
        optimize(&mut function, self.id("f"), self);
        self.dumps.borrow()[pass].clone()
    }
}

impl Program for Fixture {
    fn module(&self) -> &Module {
        &self.module
    }

    fn options(&self) -> Options {
        self.options
    }

    fn body(&self, callee: FuncId) -> Option<Arc<Function>> {
        let mut body = Function::clone(self.module[callee].body.get()?);
        canonicalize(&self.module, &mut body);
        Some(Arc::new(body))
    }

    fn summaries(&self) -> &Summaries {
        &self.summaries
    }

    fn dump(&self, pass: &str, id: FuncId, function: &Function) {
        self.dumps
            .borrow_mut()
            .insert(pass.into(), text::print_function(&self.module, id, function));
    }
}

pub fn after(pass: &str, source: &str) -> String {
    Fixture::new(source).after(pass, |_| {})
}

pub fn check(pass: &str, source: &str, expected: Expect) {
    expected.assert_eq(&after(pass, source));
}
