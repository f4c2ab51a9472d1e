//! Finds where an error was made that a [relay](ulpscope_trace::relay) has brought to a fragment
//! shader. That shader knows only which input it came by.

use ulpscope_trace::layout::{Counters, Event, Sent};
use ulpscope_trace::model::{Program, Stage};
use ulpscope_trace::relay::{Arrival, Cargo, Relay};
use ulpscope_trace::table::{Operation, Precision, Site};

use crate::case::Case;

/// The sender's side of one arrival.
#[derive(Clone, Copy)]
pub struct Departure<'a> {
    pub program: &'a Program,
    pub spirv: &'a [u32],
    pub arrival: Arrival,
    /// The sender's site with the largest error, or 0 if none is to blame.
    pub blamed: u32,
    /// That site, or else one for the store.
    pub site: Site,
    pub event: Event,
    /// The offset of the store to the output.
    pub store: u32,
    /// The largest that was sent.
    pub magnitude: f32,
}

impl<'a> Case<'a> {
    /// `None` for a site of the program's own, and if the trace lacks the sender.
    pub fn departure(&self, site: u32) -> Option<Departure<'a>> {
        let relay = self.table.relay.as_ref().filter(|_| self.program.stage == Stage::Fragment)?;
        let arrival = relay.arrival(site)?;
        let input = |scalar| self.table.sites[relay.site(Arrival::Error(scalar)) as usize].offset;
        let scalars = (0..relay.scalars.len()).filter(|&scalar| match arrival {
            Arrival::Error(own) => scalar == own,
            Arrival::Interpolation(first) => input(scalar) == input(first),
        });
        let all = self.senders(relay).into_iter().flat_map(|program| {
            let keeper = if relay.sender_is_mute { self.program } else { program };
            let counters = Counters::new(&keeper.table, &keeper.counters);
            scalars.clone().map(move |scalar| (program, scalar, counters.sent(scalar)))
        });
        let (program, scalar, mut sent) =
            all.max_by_key(|(.., sent): &(_, _, Sent)| match arrival {
                Arrival::Error(_) => sent.error.to_bits(),
                Arrival::Interpolation(_) => sent.magnitude.to_bits(),
            })?;
        // The operation that has made a value large has also rounded it, unless that was exact.
        let step = sent.magnitude * f32::EPSILON;
        if matches!(arrival, Arrival::Interpolation(_)) && sent.error < step / 64.0 {
            sent.site = 0;
        }
        let is_narrow = relay.scalars[scalar].cargo == Cargo::Shadows;
        let store = Site {
            offset: program.table.sent[scalar],
            op: Operation::Narrow,
            precision: if is_narrow { Precision::Mediump } else { Precision::F32 },
            strict: false,
        };
        let event = sent.event.filter(|_| matches!(arrival, Arrival::Error(_)));
        Some(Departure {
            program,
            spirv: &self.context.shaders.iter().find(|it| it.hash == relay.sender)?.spirv,
            arrival,
            blamed: sent.site,
            site: if sent.site == 0 {
                store
            } else {
                *program.table.sites.get(sent.site as usize)?
            },
            event: event.unwrap_or(Event::Rounding),
            store: store.offset,
            magnitude: sent.magnitude,
        })
    }

    /// Of several programs with this relay, those that have run in a command with this one.
    fn senders(&self, relay: &Relay) -> Vec<&'a Program> {
        let (context, mut senders) = (self.context, Vec::new());
        for (index, program) in (0..).zip(context.programs) {
            let sends = program.device == self.program.device && !program.table.sent.is_empty();
            senders.extend((sends && program.table.relay.as_ref() == Some(relay)).then_some(index));
        }
        let ran_together = |sender: &u32| {
            let mut commands = context.work.commands.iter();
            commands.any(|it| it.programs.contains(sender) && it.programs.contains(&context.index))
        };
        if senders.len() > 1 && senders.iter().any(ran_together) {
            senders.retain(ran_together);
        }
        senders.into_iter().map(|index| &context.programs[index as usize]).collect()
    }
}
