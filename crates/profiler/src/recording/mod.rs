//! Recording a whole run, for `forkast profile`.
//!
//! The raw bodies are instrumented, because only they still have every source variable. The result
//! is an ordinary module, which the engine optimizes and runs like any other. Counting never stops,
//! and all counts are in two globals, which can be read however the program ended.

mod attribution;
mod exact;
mod flow;
mod loops;
mod patch;
mod sites;
mod span;
mod work;

pub use sites::SitePlan;

use crate::profile::{Node, Profile};
use crate::shape::{self, CallGraph, Shape};
use forkast_ir::{Function, GlobalId, Module};
use patch::{Layout, Memory, Patcher};
use std::cmp::Reverse;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

/// Where the counts of an instrumented module are, and what they mean.
pub struct Recording {
    profile: Profile,
    layout: Layout,
    functions: Vec<Probes>,
}

/// What the probes of a function depend on, besides the function.
struct Setting<'a> {
    calls: CallGraph<'a>,
    plans: Vec<SitePlan>,
    exact: bool,
    /// For each function, the work that its callers count for it.
    prepaid: Vec<u64>,
}

/// The counters of one function.
struct Probes {
    shape: Shape,
    /// Callees have lower numbers than their callers, except within a recursion.
    component: u32,
    flow: flow::FlowProbes,
    work: work::WorkProbes,
    exact: Option<exact::ExactProbes>,
    sites: Vec<(usize, span::SiteProbes)>,
}

impl Recording {
    /// Makes the module count. With `exact`, it also records which definitions reach each use.
    /// It measures the sites that `find_sites` gives, and ignores any function that this adds.
    pub fn instrument(
        module: &mut Module,
        find_sites: impl FnOnce(&Module) -> Vec<SitePlan>,
        exact: bool,
    ) -> Recording {
        let mut layout = Layout::new(module);
        let calls = CallGraph::new(module);
        let shapes = shape::shapes(module, &calls);
        let blank = shape::blank_profile(module, shapes.iter().map(|(shape, _)| shape));
        let prepaid = work::prepaid_work(shapes.iter().map(|(shape, _)| shape), &calls);
        let plans = sites::in_own_functions(find_sites(module), &blank);
        let setting = Setting { calls, plans, exact, prepaid };

        let instrument = |(shape, mut body): (Shape, Function)| {
            (Probes::new(shape, Patcher::new(&mut body, &mut layout), &setting), body)
        };
        let (functions, bodies): (Vec<_>, Vec<_>) = shapes.into_iter().map(instrument).unzip();
        let sites = setting.plans.into_iter().map(|plan| plan.site).collect();
        for (probes, body) in functions.iter().zip(bodies) {
            module[probes.shape.id].body = OnceLock::from(Arc::new(body));
        }
        layout.finish(module);
        Recording { profile: Profile { exact, sites, ..blank }, layout, functions }
    }

    /// The globals that the module counts into, with their sizes in words. They fill whole pages,
    /// most of which are never touched.
    pub fn globals(&self) -> [(GlobalId, usize); 2] {
        self.layout.globals()
    }

    /// Reads the counts from the contents of those globals, once the program has ended.
    pub fn finish(self, globals: [&[AtomicU64]; 2]) -> Profile {
        let Recording { mut profile, functions, .. } = self;
        let memory = Memory::new(globals);
        let mut callers_first: Vec<usize> = (0..functions.len()).collect();
        callers_first.sort_by_key(|&index| Reverse(functions[index].component));
        let mut direct_calls = vec![0; functions.len()];
        for index in callers_first {
            let (probes, graph) = (&functions[index], &mut profile.functions[index]);
            probes.flow.read(&memory, &probes.shape, direct_calls[index], graph);
            probes.work.read(&memory, graph);
            probes.exact.iter().for_each(|exact| exact.read(&memory, graph));
            for (count, call) in graph.nodes.iter().flat_map(Node::calls) {
                call.callee.into_iter().for_each(|callee| direct_calls[callee as usize] += count);
            }
        }
        let components: Vec<u32> = functions.iter().map(|probes| probes.component).collect();
        attribution::complete_call_work(&mut profile, &components);
        let work = profile.work();
        for (probes, graph) in functions.iter().zip(&profile.functions) {
            for (site, probes) in &probes.sites {
                probes.read(&memory, graph, work, &mut profile.sites[*site]);
            }
        }
        profile
    }
}

impl Probes {
    fn new(shape: Shape, mut patcher: Patcher, setting: &Setting) -> Probes {
        let &Setting { ref calls, ref plans, exact, .. } = setting;
        let loops = loops::instrument(&mut patcher, &shape, calls, exact);
        let flow = flow::FlowProbes::new(&mut patcher, &shape, &loops, calls, exact);
        let (work, own_work) = work::WorkProbes::new(&mut patcher, &shape, &loops, setting);
        let exact = exact.then(|| exact::ExactProbes::new(&mut patcher, &shape));
        let own = plans.iter().enumerate().filter(|(_, it)| it.site.function == shape.graph.at);
        let probe = |(index, plan)| {
            Some((index, span::SiteProbes::new(&mut patcher, &shape, &loops, own_work, plan)?))
        };
        let sites = own.filter_map(probe).collect();
        patcher.finish();
        Probes { component: calls.component(shape.id), shape, flow, work, exact, sites }
    }
}
