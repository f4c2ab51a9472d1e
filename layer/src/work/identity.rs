//! Recognizes a command as the same one that an earlier frame had.
//!
//! Commands that are alike form a *family*, and within a frame they are told apart by their order.
//! An object that is culled then moves only the commands of its own family.

use rustc_hash::FxHashMap;
use ulpscope_trace::work::MAX_COMMANDS;

/// The most sets of resources that are told apart at one place in a family.
const MAX_VARIANTS: usize = 64;

/// What the commands of a family have in common, each as a hash.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Likeness {
    pub programs: u64,
    pub queue_labels: u64,
    pub labels: u64,
    pub target: u64,
}

#[derive(Default)]
struct Family {
    /// The frame in which it last ran, and how many of it have run there.
    frame: u64,
    seen: usize,
    /// For each place, the variants and the numbers of their commands.
    places: Vec<Vec<(u64, u32)>>,
}

#[derive(Debug, PartialEq)]
pub enum Identity {
    Known(u32),
    New { number: u32, is_folded: bool },
}

#[derive(Default)]
pub struct Identities {
    families: FxHashMap<Likeness, Family>,
    /// By their programs, the commands that stand for all past [`MAX_COMMANDS`].
    folded: FxHashMap<u64, u32>,
    count: u32,
    frame: u64,
}

impl Identities {
    pub fn start_frame(&mut self) {
        self.frame += 1;
    }

    /// Commands at the same place are kept apart if they differ in `variant`.
    pub fn identify(&mut self, likeness: Likeness, variant: u64) -> Identity {
        let has_room = (self.count as usize) < MAX_COMMANDS;
        let family = match has_room {
            true => Some(self.families.entry(likeness).or_default()),
            false => self.families.get_mut(&likeness),
        };
        let number = self.count;
        if let Some(family) = family {
            let place = if family.frame == self.frame { family.seen } else { 0 };
            (family.frame, family.seen) = (self.frame, place + 1);
            if place == family.places.len() && has_room {
                family.places.push(Vec::with_capacity(1));
            }
            if let Some(variants) = family.places.get_mut(place) {
                let same = variants.iter().find(|(other, _)| *other == variant);
                if let Some(&(_, known)) = same.or(variants.get(MAX_VARIANTS - 1)) {
                    return Identity::Known(known);
                }
                if has_room {
                    variants.push((variant, number));
                    self.count += 1;
                    return Identity::New { number, is_folded: false };
                }
            }
        }
        match *self.folded.entry(likeness.programs).or_insert(number) {
            known if known != number => Identity::Known(known),
            _ => {
                self.count += 1;
                Identity::New { number, is_folded: true }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(programs: u64) -> Likeness {
        Likeness { programs, queue_labels: 0, labels: 0, target: 0 }
    }

    #[test]
    fn a_missing_command_moves_only_its_own_family() {
        let mut identities = Identities::default();
        identities.start_frame();
        [1, 1, 2, 2].into_iter().for_each(|programs| _ = identities.identify(with(programs), 0));
        identities.start_frame();
        let again = [1, 2, 2].map(|programs| identities.identify(with(programs), 0));
        assert_eq!(again, [0, 2, 3].map(Identity::Known));
    }

    #[test]
    fn commands_past_the_limit_are_folded_by_their_programs() {
        let (mut identities, limit) = (Identities::default(), MAX_COMMANDS as u32);
        identities.start_frame();
        (0..limit).for_each(|_| _ = identities.identify(with(1), 0));
        let folded = |number| Identity::New { number, is_folded: true };
        let later = [1, 2, 1].map(|programs| identities.identify(with(programs), 0));
        assert_eq!(later, [folded(limit), folded(limit + 1), Identity::Known(limit)]);
        identities.start_frame();
        assert_eq!(identities.identify(with(1), 0), Identity::Known(0));
    }
}
