//! Blame tags.
//!
//! A tag is one word that says where the largest single error in a value was made. Its top 12 bits
//! are the top of the error's size as an f32, and the rest name the site and the event. So an integer
//! maximum of two tags keeps the larger error, and an integer addition multiplies the size by a
//! factor. A tag whose size is Inf is *poison*: the value is NaN or Inf, and keeps the tag that it
//! was born with. A negative tag stands for no error, and loses every maximum.

use ulpscope_trace::layout::{Event, Key};

use crate::emit::{B, Builder, F, U};

pub const SIZE: u32 = 0x7ff0_0000;
/// The site, over [`FLIPPED`] and the event.
pub const CAUSE: u32 = 0x000f_ffff;
pub const SITE_SHIFT: u32 = 4;
pub const SITE: u32 = CAUSE >> SITE_SHIFT << SITE_SHIFT;
pub const FLIPPED: u32 = Key::FLIPPED >> Key::EVENT_SHIFT;
const EVENT: u32 = FLIPPED - 1;
/// A factor of two in [`SIZE`].
pub const OCTAVE: u32 = 1 << 23;
pub const POISON: u32 = f32::INFINITY.to_bits();
pub const FOREIGN: u32 = POISON | cause(0, Event::Foreign);
/// Added to the size of every error that is measured, so that two special cases need no test.
///
/// When a finite number overflows, the rounding has lost Inf. That size plus the lift is above all
/// other poison, which marks the tag as an overflow. When the number was NaN or Inf already, the
/// rounding has lost NaN. That size plus the lift carries into the sign bit, so the tag is negative,
/// and the operand's own poison wins over it.
const LIFT: u32 = OCTAVE / 2;
/// From here on, poison is an overflow whatever its event says.
const OVERFLOWED: u32 = POISON + LIFT;
/// Leaves room to scale an error that is beyond measure without making it poison.
const LARGEST_SIZE: u32 = POISON - 8 * OCTAVE;

pub const fn cause(site: u32, event: Event) -> u32 {
    site << SITE_SHIFT | event as u32
}

impl Builder<'_> {
    /// `|x|`, as the size in a tag.
    pub fn size(&mut self, x: F) -> U {
        let bits = self.bits(x);
        self.and(bits, SIZE)
    }

    /// The tag of a rounding that has lost so much. `blame` is its cause.
    pub fn rounding(&mut self, blame: U, lost: U) -> U {
        let lifted = self.iadd(blame, LIFT);
        self.iadd(lost, lifted)
    }

    /// The tag with poison, or else with the larger error. Neither may be negative.
    pub fn worse(&mut self, a: U, b: U) -> U {
        match (self.known(a.0), self.known(b.0)) {
            (Some(0), _) => b,
            (_, Some(0)) => a,
            _ if a == b => a,
            _ => self.smax(a, b),
        }
    }

    /// The largest of these errors, each times its factor. It is no use if there is poison.
    pub fn scaled(&mut self, shares: &[(U, F)]) -> Option<U> {
        // Adding two sizes multiplies them. With the sign bit in each sum, they order as signed.
        const FILL: u32 = !SIZE;
        let mut largest = None;
        for &(tag, factor) in shares {
            let bits = self.bits(factor);
            let weight = self.or(bits, FILL);
            let share = self.iadd(tag, weight);
            largest = Some(largest.map_or(share, |so_far| self.smax(so_far, share)));
        }
        Some(self.isub(largest?, 1f32.to_bits() | FILL))
    }

    pub fn cause_of(&mut self, tag: U) -> U {
        self.cause_under(tag, 0)
    }

    fn cause_under(&mut self, tag: U, size: u32) -> U {
        let (cause, overflowed) = (self.and(tag, CAUSE), self.slt(OVERFLOWED - 1, tag));
        let rest: U = self.select(overflowed, size | Event::Overflow as u32, size);
        self.or(cause, rest)
    }

    /// The same cause with another error, and no poison.
    pub fn resized(&mut self, tag: U, error: F) -> U {
        if self.known(tag.0) == Some(0) {
            return tag;
        }
        let (size, cause) = (self.size(error), self.cause_under(tag, LIFT));
        let size = self.smin(size, LARGEST_SIZE);
        self.iadd(size, cause)
    }

    pub fn is_poison(&mut self, tag: U) -> B {
        self.slt(POISON - 1, tag)
    }

    /// An overflow shows only in [`Builder::cause_of`].
    pub fn has_event(&mut self, tag: U, event: Event) -> B {
        let bits = self.and(tag, EVENT);
        self.ieq(bits, cause(0, event))
    }

    /// Whether the error is from rounding or underflow, and has turned no decision on its way.
    pub fn is_gradual(&mut self, tag: U) -> B {
        let bits = self.and(tag, (FLIPPED | EVENT) & !(Event::Underflow as u32));
        self.ieq(bits, 0)
    }

    /// Marks an error as having turned a decision. That is no excuse for a NaN or Inf.
    pub fn flipped(&mut self, tag: U) -> U {
        let (poison, marked) = (self.is_poison(tag), self.or(tag, FLIPPED));
        self.select(poison, tag, marked)
    }

    pub fn site_of(&mut self, tag: U) -> U {
        let site = self.and(tag, SITE);
        self.shr(site, SITE_SHIFT)
    }

    /// The [`Key`] of a cause that has its sink above it.
    pub fn key(&mut self, word: U) -> U {
        let [sink, event] = [!CAUSE, FLIPPED | EVENT].map(|mask| self.and(word, mask));
        let (site, event) = (self.site_of(word), self.shl(event, Key::EVENT_SHIFT));
        let cause = self.or(site, event);
        self.or(sink, cause)
    }
}
