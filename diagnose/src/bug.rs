//! Gathers the culprits that are one bug.

use std::collections::HashMap;

use ulpscope_graph::spirv::Op;
use ulpscope_trace::layout::Event;

use super::Case;
use super::cause::Culprit;
use super::graph::{Graph, Reach};

/// A cause this many operations before another is the same bug.
const CHAIN: u32 = 8;
/// So are two whose values meet within this many.
const MEETING: u32 = 3;
/// A culprit of another kind can be the fringe of a bug, if it has less than this of its weight.
const FRINGE: f64 = 0.25;

/// A culprit, and the lesser ones that belong with it.
pub struct Bug {
    pub lead: Culprit,
    pub others: Vec<Culprit>,
}

impl Bug {
    pub fn members(&self) -> impl Iterator<Item = &Culprit> {
        std::iter::once(&self.lead).chain(&self.others)
    }

    fn takes(&self, culprit: &Culprit, flow: &Flow) -> bool {
        let lead = &self.lead;
        let rounds =
            |culprit: &Culprit| matches!(culprit.event(), Event::Rounding | Event::KnifeEdge);
        let is_lesser_form = match culprit.event() {
            Event::Underflow => true,
            // A divisor that is flushed in most invocations cancels to 0 in a few.
            Event::Undefined => lead.event() == Event::Underflow,
            _ => rounds(culprit),
        };
        let any_member = |related: fn(&Flow, u32, u32) -> bool| {
            self.members().any(|member| related(flow, member.site().offset, culprit.site().offset))
        };
        if !lead.shares_sink(culprit) {
            false
        } else if lead.kind == culprit.kind || rounds(lead) && rounds(culprit) {
            any_member(|flow, a, b| flow.are_related(a, b))
        } else {
            is_lesser_form
                && culprit.weight() < lead.weight() * FRINGE
                && any_member(|flow, a, b| flow.are_adjacent(a, b))
        }
    }
}

/// `culprits` come the most important first, and so do the bugs.
pub fn bugs(case: &Case, mut culprits: Vec<Culprit>) -> Vec<Bug> {
    let graph = (culprits.len() > 1).then(|| case.graph()).flatten();
    let flow = graph.map(|graph| Flow::new(graph, &culprits));
    let mut bugs = Vec::new();
    while !culprits.is_empty() {
        let mut bug = Bug { lead: culprits.remove(0), others: Vec::new() };
        // Each new member may be the link to one that was passed over.
        while let Some(flow) = &flow
            && let Some(at) = culprits.iter().position(|culprit| bug.takes(culprit, flow))
        {
            bug.others.push(culprits.remove(at));
        }
        bugs.push(bug);
    }
    bugs
}

/// Where the value of each culprit goes, by its offset.
struct Flow<'a> {
    graph: &'a Graph<'a>,
    far: HashMap<u32, Reach>,
    near: HashMap<u32, Reach>,
}

impl<'a> Flow<'a> {
    fn new(graph: &'a Graph<'a>, culprits: &[Culprit]) -> Flow<'a> {
        let [far, near] = [CHAIN, MEETING].map(|limit| {
            let offsets = culprits.iter().map(|culprit| culprit.site().offset);
            offsets.map(|offset| (offset, graph.reach(offset, limit))).collect()
        });
        Flow { graph, far, near }
    }

    fn are_adjacent(&self, a: u32, b: u32) -> bool {
        self.near[&a].contains(b) || self.near[&b].contains(a)
    }

    fn are_related(&self, a: u32, b: u32) -> bool {
        let whole = |offset| {
            let extract = self.graph.inst(offset).filter(|inst| inst.op == Op::CompositeExtract);
            extract.map(|inst| inst.arg(0))
        };
        let (near_a, near_b) = (&self.near[&a], &self.near[&b]);
        let meet_at = |offset| near_b.contains(offset) && self.graph.operation(offset).is_some();
        self.far[&a].contains(b)
            || self.far[&b].contains(a)
            || whole(a).is_some() && whole(a) == whole(b)
            || near_a.offsets().any(meet_at)
    }
}
