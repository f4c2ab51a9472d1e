//! The payloads that version 1 stored differently, and how they become today's.

use serde::Deserialize;

use crate::layout::Witness;
use crate::table::{FloatControls, Restart, Segment, Sink, Site, Table};

#[derive(Deserialize)]
pub struct TableV1 {
    sites: Vec<Site>,
    sinks: Vec<Sink>,
    segments: Vec<Segment>,
    restarts: Vec<Restart>,
    finding_entries: u32,
    has_scatter: bool,
    counts_hidden_fragments: bool,
    float_controls: [FloatControls; 3],
}

impl From<TableV1> for Table {
    fn from(old: TableV1) -> Table {
        Table {
            sites: old.sites,
            sinks: old.sinks,
            segments: old.segments,
            restarts: old.restarts,
            finding_entries: old.finding_entries,
            has_scatter: old.has_scatter,
            counts_hidden_fragments: old.counts_hidden_fragments,
            float_controls: old.float_controls,
            ..Table::default()
        }
    }
}

#[derive(Deserialize)]
pub struct WitnessV1 {
    key: u32,
    invocation: [u32; 3],
    frame: u32,
    segment: Option<u32>,
    damage: u32,
    narrow: u32,
    reference: u32,
    captured: Vec<u32>,
}

impl From<WitnessV1> for Witness {
    fn from(old: WitnessV1) -> Witness {
        Witness {
            key: old.key,
            invocation: old.invocation,
            frame: old.frame,
            segment: old.segment,
            damage: old.damage,
            narrow: old.narrow,
            reference: old.reference,
            captured: old.captured,
            ..Witness::default()
        }
    }
}
