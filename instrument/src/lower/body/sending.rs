//! Writes the shadows of a stage's outputs to the carriers of its [relay](ulpscope_trace::relay).

use rspirv::spirv::{Decoration, Op, StorageClass};
use rustc_hash::FxHashMap;
use ulpscope_graph::varyings::Varying;
use ulpscope_trace::relay::Cargo;
use ulpscope_trace::table::{Restart, RestartReason};

use super::Body;
use crate::emit::{B, F, Register, U};
use crate::lower::cells::Place;
use crate::lower::lanes::{Lane, Shadow};
use crate::lower::writer::Writer;
use crate::module::Id;
use crate::shadow::{Num, Ref, tag};

#[derive(Default)]
pub struct Sending {
    /// For each scalar, the words of its [`Sent`](ulpscope_trace::layout::Sent) in this invocation.
    pub peaks: Vec<[Register; 2]>,
    /// By variable and leaf, what is left to judge of an output that the relay knows.
    rests: FxHashMap<(Id, u32), Option<Shadow>>,
}

impl Sending {
    /// Keeps the words of the next scalar.
    pub fn note_peaks(&mut self, w: &mut Writer, peaks: [U; 2]) {
        self.peaks.push(peaks.map(|peak| {
            let register = w.state.register(&mut w.b);
            w.b.set(register, peak);
            register
        }));
    }
}

impl Body<'_> {
    /// Fills the carriers, once the outputs are final, and adds them to the interface.
    pub fn fill_carriers(&mut self, interface: &mut Vec<Id>) {
        let plan = self.w.plan;
        let (Some(relay), end) = (&plan.surroundings.relay, &plan.relay_end) else { return };
        let harmless = end.unsent.iter().filter(|(_, reason)| reason.is_none());
        self.sending.rests.extend(harmless.map(|(it, _)| ((it.variable, it.leaf), None)));
        if end.sent.is_empty() {
            return;
        }
        let (carriers, starts) = relay.carriers();
        let mut components = vec![self.w.b.lit::<F>(0.0).0; carriers.len() * 4];
        for ((output, scalar), start) in end.sent.iter().zip(&relay.scalars).zip(starts) {
            let cargo = self.cargo(output, scalar.cargo);
            components[start..].iter_mut().zip(cargo).for_each(|(to, value)| *to = value.0);
        }
        let w = &mut self.w;
        let tags = self.sending.peaks.iter().filter(|_| relay.sender_is_mute);
        let mut tags = Vec::from_iter(tags.map(|&[blame, _]| w.b.get(blame).0));
        tags.resize(relay.tag_locations().len() * 4, w.b.lit::<U>(0).0);
        let quads = [(components, w.b.f32), (tags, w.b.u32)];
        let quads = quads.iter().flat_map(|(all, scalar)| all.chunks(4).map(|it| (it, *scalar)));
        for (location, (components, scalar)) in (relay.first_location..).zip(quads) {
            let (carrier, ty) = w.carrier(StorageClass::Output, location, scalar);
            let value = w.b.value(Op::CompositeConstruct, ty, components);
            w.b.void(Op::Store, &[carrier, value]);
            interface.push(carrier);
        }
    }

    fn cargo(&mut self, output: &Varying, cargo: Cargo) -> Vec<F> {
        let mut lanes = [self.w.varying(output, StorageClass::Output)];
        if let Some(place) = self.cells.place(&mut self.w, output.variable) {
            let place = Place { first: output.leaf, relaxed: output.is_relaxed, ..place };
            place.read(&mut self.w, lanes[0].real.ty, &mut lanes);
        }
        let w = &mut self.w;
        let (real, number) = (w.real_float(&lanes[0]), w.number(&lanes[0]));
        let (reference, blamed) = (w.bare_math().high(number.reference), w.b.smax(number.tag, 0));
        let mut goes_on = goes_on(w, real, number.narrow, reference, blamed);
        if w.plan.is_mute() && cargo == Cargo::Shadows {
            // A NaN or Inf of the modelled GPU cannot be reported from here.
            let (is_poison, is_sound) = (w.b.is_poison(blamed), w.b.is_finite(real));
            let is_modelled = w.b.both(is_poison, is_sound);
            goes_on = w.b.either(goes_on, is_modelled);
        }
        if lanes[0].shadow.is_some() {
            let rest = Num { narrow: w.b.select(goes_on, reference, number.narrow), ..number };
            self.sending.rests.insert((output.variable, output.leaf), Some(Shadow::Float(rest)));
        }
        let peaks = [blamed, w.b.magnitude(real)].map(|peak| w.b.select(goes_on, peak, 0));
        self.sending.note_peaks(w, peaks);

        let error = |w: &mut Writer| {
            let narrow = Ref::Single(number.narrow);
            let error = w.bare_math().difference(number.reference, narrow);
            w.b.select(goes_on, error, 0.0)
        };
        match cargo {
            Cargo::Shadows => {
                [number.narrow, reference].map(|it| w.b.select(goes_on, it, real)).into()
            }
            Cargo::Error => vec![error(w)],
            Cargo::ErrorAndFinePart => vec![error(w), w.b.fine_part(real)],
            Cargo::FinePart => vec![w.b.fine_part(real)],
        }
    }

    /// Takes from the lanes of a varying the errors that the fragment shader will judge, and notes
    /// why any others end here. `first` is the leaf of the first lane.
    pub fn leave_to_next_stage(
        &mut self,
        variable: Id,
        first: u32,
        offset: u32,
        lanes: &mut [Lane],
    ) {
        let plan = self.w.plan;
        for (leaf, lane) in (first..).zip(lanes).filter(|(_, lane)| lane.is_float()) {
            if let Some(&rest) = self.sending.rests.get(&(variable, leaf)) {
                lane.shadow = rest;
                continue;
            }
            let mut unsent = plan.relay_end.unsent.iter();
            let left = unsent.find(|(it, _)| (it.variable, it.leaf) == (variable, leaf));
            // A built-in, such as the size of a point, is read by no later shader.
            let is_apart = plan.surroundings.relay.is_none() && !is_built_in(&self.w, variable);
            let reason =
                left.and_then(|it| it.1).or(is_apart.then_some(RestartReason::StagesApart));
            self.restarts.extend(reason.map(|reason| Restart { offset, reason }));
        }
    }
}

/// Whether an error can be left to the fragment shader. A NaN or Inf is damage wherever it goes. An
/// error that has turned a decision, or has come from one, is judged here, by the share of vertices.
/// One of the other kinds goes on only if it would pass here, since here it has its whole story.
fn goes_on(w: &mut Writer, real: F, narrow: F, reference: F, blamed: U) -> B {
    let b = &mut w.b;
    let (error, size) = (b.fsub(narrow, reference), b.abs(reference));
    let (error, limit) = (b.abs(error), b.fmul(size, w.plan.config.thresholds.relative));
    let (flipped, is_slight) = (b.and(blamed, tag::FLIPPED), b.fle(error, limit));
    let (is_smooth, is_gradual) = (b.ieq(flipped, 0), b.is_gradual(blamed));
    let passes = b.both(is_smooth, is_slight);
    let (fits, is_sound) = (b.either(is_gradual, passes), b.slt(blamed, tag::POISON));
    let all = [b.is_finite(real), b.is_finite(error), is_sound];
    all.into_iter().fold(fits, |all, also| b.both(all, also))
}

fn is_built_in(w: &Writer, variable: Id) -> bool {
    let ty = w.module.pointer(variable).map_or(0, |(_, pointee)| pointee);
    w.module.decoration(variable, Decoration::BuiltIn).is_some()
        || w.module.member_decoration(ty, 0, Decoration::BuiltIn).is_some()
}
