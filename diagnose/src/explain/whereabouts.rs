//! Says in which commands a bug does its damage, and through which of their ports.

use std::collections::BTreeSet;

use ulpscope_graph::bindings::{descriptor_of, written_descriptor};
use ulpscope_graph::flow::{Flow, Point, Reach};
use ulpscope_graph::spirv::{Op, StorageClass};
use ulpscope_trace::layout::Witness;
use ulpscope_trace::table::SinkKind;
use ulpscope_trace::work::Port;

use crate::assess::{Bug, Harm, WORST_EXCESS, excess, parts};
use crate::case::Case;
use crate::model::{Guilt, Whereabouts, WorstRun};

pub fn of_bug(case: &Case, bug: &Bug) -> Whereabouts {
    let lead = bug.lead.worst();
    let harms = bug.members().flat_map(|culprit| &culprit.harms);
    let harms: Vec<&Harm> =
        harms.filter(|it| it.is_alarm() && it.is_hidden() == lead.is_hidden()).collect();
    let mut commands = guilty(case, lead, &harms);
    if commands.is_empty() && !lead.is_hidden() {
        let witnesses = harms.iter().flat_map(|harm| case.witnesses(harm.tally));
        commands = witnessed(case, witnesses, lead.damage, lead.is_real);
    }
    let points: Vec<&Point> = harms.iter().map(|harm| &harm.point).collect();
    // A decision or a vertex changes all that the command writes.
    let spoils_all = harms.iter().any(|harm| {
        !matches!(
            harm.sink.kind,
            SinkKind::Color { .. } | SinkKind::Store { .. } | SinkKind::TexCoord
        )
    });
    let found = with_ports(case, commands, &points);
    Whereabouts { writes: found.writes.filter(|_| !spoils_all), ..found }
}

/// For a verdict on the one result that a witness has sampled.
pub fn of_sample(case: &Case, witness: &Witness, point: &Point) -> Whereabouts {
    with_ports(case, witnessed(case, [witness].into_iter(), f64::NAN, false), &[point])
}

/// The worst first.
fn guilty(case: &Case, lead: &Harm, harms: &[&Harm]) -> Vec<Guilt> {
    let (at_sink, elsewhere): (Vec<&Harm>, Vec<&Harm>) =
        harms.iter().partition(|harm| harm.sink == lead.sink);
    let mut at_sink = parts::sum(at_sink.iter().flat_map(|harm| harm.parts.iter()));
    if lead.is_decision() {
        let flips = at_sink.iter_mut().filter(|part| part.damage.is_finite());
        flips.for_each(|part| part.damage = part.worst_run.share());
    }
    // Damage at another kind of sink has another unit.
    let others: Vec<Guilt> = (elsewhere.iter())
        .flat_map(|harm| {
            let is_alike = harm.sink.kind == lead.sink.kind;
            let damage = move |it: f64| if is_alike || it.is_infinite() { it } else { f64::NAN };
            harm.parts.iter().map(move |part| Guilt { damage: damage(part.damage), ..*part })
        })
        .collect();
    let mut commands = parts::union(at_sink.iter().chain(&others));
    for guilt in &mut commands {
        let (run, excess) = (guilt.worst_run, excess(case, lead.sink, guilt.damage).max(1.0));
        guilt.rank = f64::from(run.count) * run.share() * excess.min(WORST_EXCESS).sqrt();
    }
    commands.sort_by(Guilt::worst_first);
    commands
}

/// Where no command has counted the incidents, those that were logged still say where they ran.
fn witnessed<'a>(
    case: &Case,
    witnesses: impl Iterator<Item = &'a Witness>,
    damage: f64,
    is_real: bool,
) -> Vec<Guilt> {
    let logged = witnesses.filter_map(|witness| {
        let command = parts::command_of(case, witness)?;
        let all = case.context.invocations(command)?;
        let (frame, index) = (witness.frame, all.worst_index);
        let worst_run = WorstRun { frame, index, count: 1, total: all.worst_total.max(1) };
        let total = all.count.max(1);
        Some(Guilt { command, count: 1, total, runs: 1, damage, is_real, worst_run, rank: 0.0 })
    });
    let mut commands = parts::sum(&logged.collect::<Vec<_>>());
    commands.sort_by_key(|it| std::cmp::Reverse(it.count));
    commands
}

/// `points` are the causes.
pub fn with_ports(case: &Case, commands: Vec<Guilt>, points: &[&Point]) -> Whereabouts {
    let Some(flow) = (!commands.is_empty()).then(|| case.flow()).flatten() else {
        return Whereabouts { commands, ..Whereabouts::default() };
    };
    let (mut reads, mut reads_inputs, module) = (BTreeSet::new(), false, &flow.module);
    for variable in module.globals().iter().filter(|inst| inst.op == Op::Variable) {
        let descriptor = descriptor_of(module, variable.id);
        let is_input = module.pointer(variable.id).is_some_and(|it| it.0 == StorageClass::Input);
        let is_read = || {
            let reach = flow.reach(&Point::anywhere(variable.offset), u32::MAX);
            points.iter().any(|point| reach.contains(point))
        };
        match descriptor {
            Some((set, binding)) if is_read() => {
                _ = reads.insert(Port::Descriptor { set, binding })
            }
            None if is_input && !reads_inputs => reads_inputs = is_read(),
            _ => {}
        }
    }
    let distinct: BTreeSet<_> = points.iter().map(|it| (it.offset, &it.calls)).collect();
    let writes: BTreeSet<Port> = (distinct.into_iter())
        .flat_map(|(offset, calls)| {
            let reach = flow.reach(&Point { offset, calls: calls.clone() }, u32::MAX);
            written(case, flow, offset, &reach)
        })
        .collect();
    Whereabouts {
        commands,
        reads: reads.into_iter().collect(),
        reads_inputs,
        writes: (!writes.is_empty()).then(|| writes.into_iter().collect()),
    }
}

/// The ports to which the instruction at `from` hands its value, whose reach this is.
fn written(case: &Case, flow: &Flow, from: u32, reach: &Reach) -> Vec<Port> {
    let offsets = reach.points().map(|point| point.offset).chain([from]);
    let descriptors = offsets
        .filter_map(|offset| written_descriptor(&flow.module, flow.inst(offset)?))
        .map(|(set, binding)| Port::Descriptor { set, binding });
    let colors = case.table.sinks.iter().filter_map(|&sink| match sink.kind {
        SinkKind::Color { location } if sink.offset == from || case.arrives(reach, sink) => {
            Some(Port::Color(location))
        }
        _ => None,
    });
    descriptors.chain(colors).collect()
}
