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
mod span;
mod work;

use crate::profile::{Profile, Site};
use crate::shape::{self, CallGraph, Shape};
use forkast_ir::{Function, GlobalId, Module};
use patch::{Layout, Memory, Patcher};
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

/// Where the counts of an instrumented module are, and what they mean.
pub struct Recording {
    profile: Profile,
    layout: Layout,
    functions: Vec<Probes>,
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
    /// The work and span of the given sites are measured.
    pub fn instrument(module: &mut Module, sites: Vec<Site>, exact: bool) -> Recording {
        let mut layout = Layout::new(module);
        let calls = CallGraph::new(module);
        let shapes = shape::shapes(module, &calls);
        let blank = shape::blank_profile(module, shapes.iter().map(|(shape, _)| shape));
        let profile = Profile { exact, sites, ..blank };

        let instrument = |(shape, mut body): (Shape, Function)| {
            let probes = Probes::new(shape, Patcher::new(&mut body, &mut layout), &calls, &profile);
            (probes, body)
        };
        let (functions, bodies): (Vec<_>, Vec<_>) = shapes.into_iter().map(instrument).unzip();
        for (probes, body) in functions.iter().zip(bodies) {
            module[probes.shape.id].body = OnceLock::from(Arc::new(body));
        }
        layout.finish(module);
        Recording { profile, layout, functions }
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
        for (probes, graph) in functions.iter().zip(&mut profile.functions) {
            probes.flow.read(&memory, &probes.shape, graph);
            probes.work.read(&memory, graph);
            if let Some(exact) = &probes.exact {
                exact.read(&memory, graph);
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
    fn new(shape: Shape, mut patcher: Patcher, calls: &CallGraph, profile: &Profile) -> Probes {
        let loops = loops::instrument(&mut patcher, &shape, calls, profile.exact);
        let flow = flow::FlowProbes::new(&mut patcher, &shape, &loops, calls, profile.exact);
        let (work, own_work) = work::WorkProbes::new(&mut patcher, &shape, &loops, calls);
        let exact = profile.exact.then(|| exact::ExactProbes::new(&mut patcher, &shape));
        let own = profile.sites.iter().enumerate().filter(|(_, it)| it.function == shape.graph.at);
        let probe = |(index, site)| {
            Some((index, span::SiteProbes::new(&mut patcher, &shape, &loops, own_work, site)?))
        };
        let sites = own.filter_map(probe).collect();
        patcher.finish();
        Probes { component: calls.component(shape.id), shape, flow, work, exact, sites }
    }
}
