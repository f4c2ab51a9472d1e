//! Decides which commands go on with which [history](ulpscope_trace::storage).
//!
//! A history belongs to data, and not to an image or a buffer. So it is marked in the
//! [holdings](super::flows::Holdings), where copies hand it on and clears end it. Only a few
//! histories have cells at a time. Each of those has a *slot*.

use std::hash::BuildHasher;
use std::sync::Arc;

use rustc_hash::FxBuildHasher;
use ulpscope_trace::layout::history;
use ulpscope_trace::model::ShaderHash;
use ulpscope_trace::storage::Change;
use ulpscope_trace::table::Table;
use ulpscope_trace::work::Port;

use super::Resources;
use super::flows;
use super::runs::Use;

pub const SLOTS: usize = 256;

/// How a program keeps a history.
#[derive(Debug)]
pub struct Keeper {
    /// Equal for programs that give the scalars of a cell the same meaning.
    likeness: u64,
    /// The attachments that it blends into, or the descriptors from which it updates.
    ports: Vec<Port>,
    blends: bool,
    /// Where it has taken an unknown format to be fp16.
    guesses: Vec<Port>,
}

impl Keeper {
    /// `None` for a program that keeps no history.
    pub fn of(shader: ShaderHash, table: &Table) -> Option<Arc<Keeper>> {
        let (blends, ports) =
            (matches!(table.followed.first()?, Port::Color(_)), table.followed.clone());
        let guessed = table
            .storages
            .iter()
            .filter(|it| matches!(it.change, Change::Updates { .. }) && it.format.is_none());
        let likeness = if blends { FxBuildHasher.hash_one(&ports) } else { shader.0 };
        let guesses = guessed.filter_map(|it| it.port).collect();
        Some(Arc::new(Keeper { likeness, ports, blends, guesses }))
    }
}

/// Says of some data that a keeper has written it, or what it was made from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mark {
    keeper: u64,
    is_blended: bool,
    /// The slot and its stamp at that time. Most updates are never fed back, and take no slot.
    slot: Option<(u8, u64)>,
}

/// What a command's sheet has to be told.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Turn {
    pub slot: usize,
    pub serial: u32,
    /// See [`history::FED_BACK`].
    pub fed_back: u32,
}

#[derive(Clone, Copy, Default)]
struct Slot {
    serial: u32,
    /// Changes with every command, so that a copy of older data does not go on with the history.
    stamp: u64,
    /// A command has gone on with it since the search for a free slot last came by.
    is_alive: bool,
}

pub struct Histories {
    slots: Vec<Slot>,
    /// The slot that was taken last.
    hand: usize,
}

impl Histories {
    /// Cells are never zeroed. A `seed` that is random keeps what they hold from seeming current.
    pub fn new(seed: u32) -> Histories {
        Histories {
            slots: vec![Slot { serial: seed & !history::RANK, ..Slot::default() }; SLOTS],
            hand: 0,
        }
    }

    /// The turn of a command with these uses, and the mark of what it writes.
    pub fn enter(
        &mut self,
        keeper: Option<&Keeper>,
        uses: &[Use],
        resources: &mut Resources,
    ) -> (Turn, Option<Mark>) {
        let is_half = |it: &Use, resources: &Resources| {
            resources.format(&it.part).is_some_and(|it| it.is_small_float())
        };
        let keeper = keeper.filter(|keeper| {
            uses.iter().all(|it| !keeper.guesses.contains(&it.port) || is_half(it, resources))
        });
        let mut mark_of = |used: &Use| {
            let mark = flows::mark(resources.holdings(&used.part)?, &used.part.range)?;
            mark.slot
                .is_none_or(|(slot, stamp)| self.slots[usize::from(slot)].stamp == stamp)
                .then_some(mark)
        };
        let Some(keeper) = keeper else {
            // A pass that copies or filters may stand between two updates.
            let mut marks = uses.iter().filter(|it| it.reads).filter_map(mark_of);
            return (Turn::default(), marks.find(|mark| !mark.is_blended));
        };
        let mut marks = Vec::new();
        for used in uses {
            let Some(bit) = keeper.ports.iter().position(|&port| port == used.port) else {
                continue;
            };
            // Several shaders may take turns at changing one buffer in place.
            let is_in_place =
                !keeper.blends && uses.iter().any(|it| it.writes && it.part.is_same(&used.part));
            let is_own =
                |mark: &Mark| mark.keeper == keeper.likeness || is_in_place && !mark.is_blended;
            marks.push((1u32 << bit, mark_of(used).filter(is_own)));
        }
        let mut fed_back = marks.iter().filter(|it| it.1.is_some()).fold(0, |all, it| all | it.0);
        let mut slot = marks.iter().find_map(|it| Some(it.1?.slot?.0));
        if keeper.blends {
            // One cell has all the attachments, so it starts anew when one of them does.
            (fed_back, slot) = (1, slot.filter(|_| marks.iter().all(|it| it.1 == marks[0].1)));
        }
        let mut mark = Mark { keeper: keeper.likeness, is_blended: keeper.blends, slot: None };
        if fed_back == 0 {
            return (Turn::default(), Some(mark));
        }
        let index = slot.map_or_else(|| self.take_slot(), usize::from);
        let held = &mut self.slots[index];
        (held.stamp, held.is_alive) = (held.stamp + 1, slot.is_some());
        mark.slot = Some((index as u8, held.stamp));
        (Turn { slot: index, serial: held.serial, fed_back }, Some(mark))
    }

    /// Ends a history that has not gone on for a while.
    fn take_slot(&mut self) -> usize {
        loop {
            self.hand = (self.hand + 1) % SLOTS;
            let slot = &mut self.slots[self.hand];
            if !std::mem::take(&mut slot.is_alive) {
                // A cell's first word is never 0.
                slot.serial =
                    slot.serial.checked_add(history::RANK + 1).unwrap_or(history::RANK + 1);
                return self.hand;
            }
        }
    }
}
