//! Gathers the culprits that are one bug.

use std::collections::HashMap;

use ulpscope_graph::flow::{Flow, Point, Reach};
use ulpscope_graph::spirv::Op;
use ulpscope_trace::layout::Event;

use super::culprit::Culprit;
use super::harm::Harm;
use crate::case::Case;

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

    fn takes(&self, culprit: &Culprit, kin: &Kinship) -> bool {
        let (lead, own) = (self.lead.worst(), culprit.worst());
        let rounds = |harm: &Harm| matches!(harm.event, Event::Rounding | Event::KnifeEdge);
        let is_lesser_form = match own.event {
            Event::Underflow => true,
            // A divisor that is flushed in most invocations cancels to 0 in a few.
            Event::Undefined => lead.event == Event::Underflow,
            _ => rounds(own),
        };
        let any_member = |related: fn(&Kinship, &Harm, &Harm) -> bool| {
            self.members().any(|member| related(kin, member.worst(), own))
        };
        if lead.is_birth() && kin.feeds(own, lead) {
            // The model has lost the same number a few steps before this device did.
            true
        } else if !self.lead.shares_sink(culprit) {
            false
        } else if self.lead.kind() == culprit.kind() || rounds(lead) && rounds(own) {
            any_member(|kin, a, b| kin.are_related(a, b))
        } else if own.is_hidden() {
            any_member(|kin, member, own| kin.feeds(own, member))
        } else {
            is_lesser_form
                && culprit.weight() < self.lead.weight() * FRINGE
                && any_member(|kin, a, b| kin.are_adjacent(a, b))
        }
    }
}

/// `culprits` come the most important first, and so do the bugs.
pub fn bugs(case: &Case, mut culprits: Vec<Culprit>) -> Vec<Bug> {
    let flow = (culprits.len() > 1).then(|| case.flow()).flatten();
    let kin = flow.map(|flow| Kinship::new(flow, &culprits));
    let mut bugs = Vec::new();
    while !culprits.is_empty() {
        let mut bug = Bug { lead: culprits.remove(0), others: Vec::new() };
        // Each new member may be the link to one that was passed over.
        while let Some(kin) = &kin
            && let Some(at) = culprits.iter().position(|culprit| bug.takes(culprit, kin))
        {
            bug.others.push(culprits.remove(at));
        }
        bugs.push(bug);
    }
    bugs
}

/// Where the value of each culprit goes, by its offset, on all the call paths on which it does harm.
struct Kinship<'a> {
    flow: &'a Flow<'a>,
    points: HashMap<u32, Point>,
    far: HashMap<u32, Reach>,
    near: HashMap<u32, Reach>,
}

impl<'a> Kinship<'a> {
    fn new(flow: &'a Flow<'a>, culprits: &[Culprit]) -> Kinship<'a> {
        let common = |culprit: &Culprit| {
            let mut point = culprit.worst().point.clone();
            for Harm { point: other, .. } in &culprit.harms {
                point.calls.truncate(
                    point.calls.iter().zip(&other.calls).take_while(|(a, b)| a == b).count(),
                );
            }
            (point.offset, point)
        };
        let points: HashMap<u32, Point> = culprits.iter().map(common).collect();
        let [far, near] = [CHAIN, MEETING].map(|limit| {
            points.iter().map(|(&offset, point)| (offset, flow.reach(point, limit))).collect()
        });
        Kinship { flow, points, far, near }
    }

    fn feeds(&self, a: &Harm, b: &Harm) -> bool {
        self.far[&a.site.offset].contains(&self.points[&b.site.offset])
    }

    fn are_adjacent(&self, a: &Harm, b: &Harm) -> bool {
        let [a, b] = [a, b].map(|harm| harm.site.offset);
        self.near[&a].contains(&self.points[&b]) || self.near[&b].contains(&self.points[&a])
    }

    fn are_related(&self, a: &Harm, b: &Harm) -> bool {
        let (flow, offsets) = (self.flow, [a.site.offset, b.site.offset]);
        let [one, other] = offsets.map(|offset| {
            flow.inst(offset).filter(|inst| inst.op == Op::CompositeExtract).map(|inst| inst.arg(0))
        });
        let [near_a, near_b] = offsets.map(|offset| &self.near[&offset]);
        let mut meetings = near_a
            .points()
            .filter(|&it| near_b.contains(it) && flow.operation(it.offset).is_some());
        let is_in_one_expression = |reach: &Reach, meeting| {
            let way = reach.way_to(meeting).unwrap_or_default();
            way.iter()
                .all(|hop| flow.inst(hop.point.offset).is_some_and(|inst| inst.op != Op::Store))
        };
        // Roundings add up where they meet. Each NaN or Inf is enough by itself, so two of them are one
        // bug only if they have one source, or are like terms of one formula, as in `x * x + y * y`.
        let meet = if a.breaks() {
            flow.share_an_operand(offsets[0], offsets[1])
                || a.site.op == b.site.op
                    && meetings.any(|it| {
                        is_in_one_expression(near_a, it) && is_in_one_expression(near_b, it)
                    })
        } else {
            meetings.next().is_some()
        };
        meet || self.feeds(a, b) || self.feeds(b, a) || one.is_some() && one == other
    }
}
