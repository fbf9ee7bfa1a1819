//! The function that takes the place of one that forks on a bet, and the clones that take samples.

use super::checks::{Check, Checker, Permits, with_words};
use super::{FIRST_GLOBAL, Family, GateCode, Speculation};
use crate::fork::batch::Dispatcher;
use crate::fork::clones::{Cloner, Clones, Version};
use crate::fork::routines::{add_words, before_returns, load_word, prepend, store_word};
use forkast_analysis::{Bet, Verdict};
use forkast_ir::{Builder, FuncId, Function, Type};
use std::cell::RefCell;

impl<'a> Cloner<'a> {
    fn speculation(self) -> &'a dyn Speculation {
        self.host.speculation().expect("only a host that speculates gets gates")
    }

    /// Hands the arguments to the runtime, which makes the call through `f.ways`.
    pub(in crate::fork) fn gate(self, id: FuncId) -> Function {
        let speculative = &self.speculative(id).expect("only a function with a bet has a gate");
        let Verdict::Parallel(plan, _) = &speculative.planned.site.verdict else {
            unreachable!("the site forks")
        };
        let is_fitted = matches!(speculative.bet, Bet::Bounds);
        let family = Family {
            clones: Clones::with_tallies_after(FIRST_GLOBAL + speculative.private_globals().len()),
            root: id,
            speculative,
            host: self.speculation(),
            session: self.session,
            routines: self.routines(),
            permits: Permits::default(),
            fitted: RefCell::default(),
        };
        if is_fitted {
            family.fit(id);
        }
        let (checked, site) = Cloner { family: Some(&family), ..self }.finished_entry(id);
        let observed = is_fitted.then(|| self.clone_of(id, Version::Observed));
        let ways = [self.serial_version(id), checked].into_iter().chain(observed);
        let run = self.add(id, "ways", self.ways(id, ways));
        let (bet, fitted) = (&speculative.bet, family.fitted.take());
        let code = GateCode { function: id, bet, run, measure: &plan.measure, site, fitted };
        let gate = self.speculation().gate(self.session, code);

        let declaration = &self.session.module()[id];
        let mut function = Function::new(declaration.signature);
        let (block, args, returns) =
            (function.entry(), function.params().to_vec(), &declaration.signature.returns);
        let words = add_words(&mut function, args.len() + returns.len());
        let builder = &mut Builder { function: &mut function, block, loc: declaration.loc };
        args.iter().enumerate().for_each(|(index, &arg)| store_word(builder, words, index, arg));
        let gate = builder.int(Type::PTR, gate as i64);
        self.routines().call(builder, "__forkast_gate", &[gate, words], &[]);
        let results: Vec<_> = (args.len()..)
            .zip(returns)
            .map(|(at, &ty)| load_word(builder, words, at, ty))
            .collect();
        builder.ret(&results);
        function
    }

    /// A function of `(way, words)` that calls one of these versions of `id`.
    fn ways(self, id: FuncId, versions: impl Iterator<Item = FuncId>) -> Function {
        let declaration = &self.session.module()[id];
        let mut dispatcher = Dispatcher::new(2);
        for (way, version) in versions.enumerate() {
            let (mut builder, params) = dispatcher.case(way, declaration.loc);
            let types = declaration.signature.params.iter().map(|param| param.ty()).enumerate();
            let args: Vec<_> =
                types.map(|(at, ty)| load_word(&mut builder, params[0], at, ty)).collect();
            let callee = builder.function_address(version);
            for (at, result) in
                (args.len()..).zip(builder.call(declaration.signature, callee, &args))
            {
                store_word(&mut builder, params[0], at, result);
            }
        }
        dispatcher.finish()
    }

    /// Runs in sequence, and reports its unproved accesses as a sample.
    pub(in crate::fork) fn observed(self, id: FuncId) -> Function {
        let original = self.session.body(id);
        let mut function = Function::clone(&original);
        let is_unbounded = |id| self.session.summary(id).is_ok_and(|it| it.has_unbounded_region());
        self.retarget_calls(&mut function, |callee| {
            match is_unbounded(callee) && !self.has_fitted_gate(callee) {
                true => (self.clone_of(callee, Version::Observed), None),
                false => (self.open_version(callee), None),
            }
        });
        let (host, session, routines) = (self.speculation(), self.session, self.routines());
        let block = add_words(&mut function, FIRST_GLOBAL);
        prepend(&mut function, |builder| {
            Permits::revoke(builder, block);
            let params = builder.function.params().to_vec();
            let args = with_words(builder, host.fit(session, id), &params);
            routines.call(builder, "__forkast_begin_sample", &args, &[]);
        });
        before_returns(&mut function, |builder| {
            _ = routines.call(builder, "__forkast_end_sample", &[], &[])
        });
        let checks = Check::of_bounds(session, id, &original);
        Checker { host, session, routines, permits: &Permits::default(), id, block }
            .add(&mut function, &checks);
        if !self.has_fitted_gate(id) {
            self.skip_unless_wanted(id, &mut function);
        }
        function
    }

    fn has_fitted_gate(self, id: FuncId) -> bool {
        self.speculative(id).is_some_and(|it| matches!(it.bet, Bet::Bounds))
    }

    /// A helper is observed only for its caller's sake, and may otherwise fork as it would have.
    fn skip_unless_wanted(self, id: FuncId, function: &mut Function) {
        let (entry, signature, args) =
            (function.entry(), function.signature, function.params().to_vec());
        let (observed, unobserved) = (function.split_block(entry, 0), function.add_block());
        let builder = &mut Builder { loc: function[observed].loc, function, block: entry };
        let are_wanted =
            self.routines().call(builder, "__forkast_are_samples_wanted", &[], &[Type::I32])[0];
        builder.branch(are_wanted, observed, unobserved);
        builder.block = unobserved;
        let callee = builder.function_address(self.open_version(id));
        let results = builder.call(signature, callee, &args);
        builder.ret(&results);
    }
}
