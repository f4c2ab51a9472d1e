//! Checks every index that a trace holds, so that those who read it can trust them.

use crate::layout::{Counters, Key, SCALE_GROUPS, Witness, record};
use crate::model::Program;
use crate::snapshot::Snapshot;
use crate::table::{Check, Origin, Place, Segment, Sink, SinkKind, Table, Value};
use crate::work::{Addition, Figures, Flow, Run, Work};

const MAX_FINDING_ENTRIES: u32 = 1024;

pub fn table_holds(table: &Table) -> bool {
    let entries = table.finding_entries;
    (entries == 0 || entries.is_power_of_two() && entries <= MAX_FINDING_ENTRIES)
        && table.sites.len() <= Key::MAX_SITES
        && table.sinks.len() <= Key::MAX_SINKS
        && table.sinks.iter().all(sink_holds)
        && table.storages.iter().all(|storage| (storage.sink as usize) < table.sinks.len())
        && contexts_hold(table)
        && relay_holds(table)
        && table.segments.iter().all(|segment| {
            segment.values.iter().all(|value| value_holds(value, segment))
                && segment.checks.iter().all(|check| check_holds(check, segment, table))
        })
}

/// A caller comes before its callees, so that every walk along the calls ends.
fn contexts_hold(table: &Table) -> bool {
    table.contexts.is_sorted_by_key(|context| context.first_site)
        && (0..).zip(&table.contexts).all(|(index, context)| {
            context.first_sampled_site <= context.first_site
                && context.call.is_none_or(|(caller, _)| caller < index)
        })
}

/// A sender has a store for each scalar, and a receiver two sites.
fn relay_holds(table: &Table) -> bool {
    let scalars = table.relay.as_ref().map_or(0, |relay| relay.scalars.len());
    table.sent.len() == scalars || table.sent.is_empty() && 2 * scalars < table.sites.len()
}

fn sink_holds(sink: &Sink) -> bool {
    match sink.kind {
        SinkKind::Store { scale } | SinkKind::Varying { scale } => u32::from(scale) < SCALE_GROUPS,
        _ => true,
    }
}

fn value_holds(value: &Value, segment: &Segment) -> bool {
    let captured = |word: u8| usize::from(word) < record::CAPTURED_WORDS;
    let real = match value.real {
        Place::Constant(_) => true,
        Place::F32(word) | Place::I32(word) | Place::U32(word) => captured(word),
        Place::F64(word) => captured(word.saturating_add(1)),
    };
    let origin = match value.origin {
        Origin::Check(check) => usize::from(check) < segment.checks.len(),
        _ => true,
    };
    real && origin && value.narrow.is_none_or(captured)
}

fn check_holds(check: &Check, segment: &Segment, table: &Table) -> bool {
    (check.site as usize) < table.sites.len()
        && check.shape.iter().map(|&n| usize::from(n)).sum::<usize>() <= check.values.len()
        && check.values.iter().all(|&value| usize::from(value) < segment.values.len())
}

fn key_holds(key: Key, table: &Table) -> bool {
    (key.site as usize) < table.sites.len() && (key.sink as usize) < table.sinks.len()
}

pub fn witness_holds(witness: &Witness, table: &Table) -> bool {
    witness.captured.len() <= record::CAPTURED_WORDS
        && (witness.first_site as usize) < table.sites.len().max(1)
        && witness.segment.is_none_or(|segment| (segment as usize) < table.segments.len())
        && (witness.key == 0 || Key::decode(witness.key).is_some_and(|key| key_holds(key, table)))
}

pub fn counters_hold(words: &[u32], table: &Table) -> bool {
    let counters = Counters::new(table, words);
    // What is kept for a mute sender names the sites of another table.
    let is_mute = table.relay.as_ref().is_some_and(|relay| relay.sender_is_mute);
    let scalars = if is_mute { 0 } else { table.sent.len() };
    let mut blamed = (0..scalars).map(|scalar| counters.sent(scalar).site as usize);
    counters.tallies().all(|tally| key_holds(tally.key, table))
        && blamed.all(|site| site < table.sites.len().max(1))
}

pub fn addition_holds(addition: &Addition, work: &Work, programs: usize) -> bool {
    let within = |index: &u32, count: usize| (*index as usize) < count;
    let run_holds = |run: &Run| {
        run.reads.iter().chain(&run.writes).all(|(_, it)| within(it, work.resources.len()))
    };
    match addition {
        Addition::Label(_) | Addition::Resource(_) | Addition::Flow(Flow::Covers { .. }) => true,
        Addition::Command(command) => {
            command.labels.iter().all(|it| within(it, work.labels.len()))
                && command.programs.iter().all(|it| within(it, programs))
                && command.guiltiest.iter().chain([&command.first]).all(run_holds)
        }
        Addition::Flow(Flow::Writes { command, .. } | Flow::Reads { command, .. }) => {
            within(command, work.commands.len())
        }
        Addition::Guiltiest(command, run) => within(command, work.commands.len()) && run_holds(run),
    }
}

pub fn snapshot_holds(snapshot: &Snapshot, work: &Work) -> bool {
    !snapshot.writers.is_empty()
        && snapshot.writers.iter().all(|it| (it.command as usize) < work.commands.len())
        && (snapshot.resource as usize) < work.resources.len()
        && snapshot.is_whole()
}

pub fn figures_hold(figures: &Figures, commands: usize, programs: &[Program]) -> bool {
    let names_a_finding =
        |it: &Program| Key::decode(figures.key).is_some_and(|key| key_holds(key, &it.table));
    (figures.command as usize) < commands
        && programs
            .get(figures.program as usize)
            .is_some_and(|it| figures.key == 0 || names_a_finding(it))
}
