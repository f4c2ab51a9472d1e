//! What an invocation adds to the table of passes: the size of what it stores, and its worst error.

use super::writer::Writer;
use crate::emit::{F, Register, U};
use crate::options::Channel;

/// Each register is made at its first use. A shader that does not learn its command has none.
#[derive(Default)]
pub struct Figures {
    /// The largest finite magnitude that was stored, and the largest of any kind.
    pub stored: Option<[Register; 2]>,
    /// The worst finite error, as a multiple of its threshold.
    pub worst: Option<Register>,
}

impl Figures {
    /// Notes a number that the application really stores.
    pub fn store(&mut self, w: &mut Writer, value: F) {
        if w.plan.surroundings.channel == Channel::Constants {
            return;
        }
        let [finite, any] =
            *self.stored.get_or_insert_with(|| [(); 2].map(|()| w.state.register(&mut w.b)));
        raise_if_finite(w, finite, value);
        let (so_far, magnitude) = (w.b.get(any), w.b.magnitude(value));
        let largest = w.b.smax(so_far, magnitude);
        w.b.set(any, largest);
    }

    /// Notes the damage at a sink, up to `limit` of which is harmless.
    pub fn error(&mut self, w: &mut Writer, damage: F, limit: F) {
        if w.plan.surroundings.channel == Channel::Constants {
            return;
        }
        let worst = *self.worst.get_or_insert_with(|| w.state.register(&mut w.b));
        let per_limit = w.b.fdiv(1.0, limit);
        let ratio = w.b.fmul(damage, per_limit);
        raise_if_finite(w, worst, ratio);
    }
}

fn raise_if_finite(w: &mut Writer, register: Register, value: F) {
    let (magnitude, is_finite, so_far) =
        (w.b.magnitude(value), w.b.is_finite(value), w.b.get(register));
    let magnitude: U = w.b.select(is_finite, magnitude, 0);
    let largest = w.b.smax(so_far, magnitude);
    w.b.set(register, largest);
}
