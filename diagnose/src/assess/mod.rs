//! Decides what is wrong in a program, and how badly.
//!
//! [`harm`] weighs each tally of the GPU, and [`parts`] splits it by command.
//! [`births`] moves the blame for a real NaN or Inf to where this device made it, and [`excuses`]
//! turns what nobody would see into notes. [`hidden`] finds the causes whose damage another's has
//! covered, with the help of [`replay`]. [`culprit`] gathers the harms by instruction, and [`bug`]
//! the instructions that are one bug. [`storage`] weighs what formats have done to stored values.

mod births;
mod bug;
mod culprit;
mod excuses;
mod harm;
mod hidden;
pub mod parts;
mod replay;
mod storage;

pub use bug::Bug;
pub use culprit::{Culprit, loss};
pub use harm::{Basis, Harm, WORST_EXCESS, excess};
pub use hidden::Cover;
pub use replay::replay;
pub use storage::{Fate, Mishap};

use crate::case::Case;

pub struct Assessment {
    /// The most important first.
    pub bugs: Vec<Bug>,
    /// What the GPU has let pass, the most frequent first.
    pub excused: Vec<Harm>,
    pub cover: Cover,
    pub mishaps: Vec<Mishap>,
}

pub fn assess(case: &Case) -> Assessment {
    let (excused, mut harms) = harm::weigh_all(case);
    births::reconcile(case, &mut harms);
    excuses::apply(case, &mut harms, &excused);
    let cover = Cover::of(&harms);
    harms.extend(hidden::harms(case, &cover, &harms));
    Assessment {
        bugs: bug::bugs(case, culprit::culprits(harms)),
        excused,
        cover,
        mishaps: storage::mishaps(case),
    }
}
