//! Gives a fragment shader's inputs the shadows that a [relay](ulpscope_trace::relay) has brought.

use rspirv::spirv::{Decoration, Op, StorageClass};
use ulpscope_graph::varyings::Varying;
use ulpscope_trace::layout::Event;
use ulpscope_trace::relay::{Arrival, Cargo, Interpolation};

use super::Body;
use crate::emit::{F, Quad, U};
use crate::lower::lanes::{Lane, Shadow};
use crate::lower::packing::Packing;
use crate::lower::writer::Writer;
use crate::module::{Id, Scalar};
use crate::shadow::{Num, Ref, tag};

/// An error of up to so many ULPs comes with the size of a value, whatever has computed it.
const ULPS_OF_SIZE: f32 = 4.0;

/// For each scalar of the relay, the cell that holds its shadow, and how.
pub struct Receiving(Vec<(Quad, Packing)>);

impl Receiving {
    pub fn new(w: &mut Writer) -> Receiving {
        let scalars = w.plan.surroundings.relay.iter().flat_map(|relay| &relay.scalars);
        let cells = w.plan.relay_end.received.iter().zip(scalars).map(|(input, scalar)| {
            (
                w.state.quad(&mut w.b),
                Packing::Float { half: has_short_reference(input, scalar.cargo) },
            )
        });
        Receiving(cells.collect())
    }
}

/// A value that has been or will be rounded to 16 bits needs only an f32 as its reference.
fn has_short_reference(input: &Varying, cargo: Cargo) -> bool {
    cargo == Cargo::Shadows || input.is_relaxed || input.scalar == Scalar::Float(16)
}

impl Body<'_> {
    /// Reads the carriers, and adds them to the interface. This comes before the application's
    /// code, where all the pixels of a quad still run.
    pub fn read_carriers(&mut self, interface: &mut Vec<Id>) {
        let (plan, w) = (self.w.plan, &mut self.w);
        let inputs = &plan.relay_end.received;
        let Some(relay) = plan.surroundings.relay.as_ref().filter(|_| !inputs.is_empty()) else {
            return;
        };
        let ((carriers, starts), mut components) = (relay.carriers(), Vec::new());
        for (location, interpolation) in (relay.first_location..).zip(carriers) {
            let (carrier, ty) = w.carrier(StorageClass::Input, location, w.b.f32);
            decorations(interpolation).for_each(|it| w.b.decorate(carrier, it, &[]));
            let value = w.b.value(Op::Load, ty, &[carrier]);
            components.extend([0, 1, 2, 3].map(|index| F(w.b.extract(w.b.f32, value, index))));
            interface.push(carrier);
        }
        let mut tags = Vec::new();
        for location in relay.tag_locations() {
            let (carrier, ty) = w.carrier(StorageClass::Input, location, w.b.u32);
            w.b.decorate(carrier, Decoration::Flat, &[]);
            let value = w.b.value(Op::Load, ty, &[carrier]);
            tags.extend([0, 1, 2, 3].map(|index| U(w.b.extract(w.b.u32, value, index))));
            interface.push(carrier);
        }
        for (index, (input, &(cell, packing))) in inputs.iter().zip(&self.receiving.0).enumerate() {
            let first = inputs.iter().position(|it| it.variable == input.variable).unwrap_or(index);
            let blames = [Arrival::Error(index), Arrival::Interpolation(first)]
                .map(|arrival| tag::cause(relay.site(arrival), Event::Rounding));
            let lane = w.varying(input, StorageClass::Input);
            let cargo = (relay.scalars[index].cargo, &components[starts[index]..]);
            let mut number = arrived(w, input, &lane, cargo, blames);
            if let Some(&blame) = tags.get(index) {
                let real = w.real_float(&lane);
                let (is_data, is_sound) = (w.b.is_poison(number.tag), w.b.is_finite(real));
                let overflow = tag::POISON | blames[0] | Event::Overflow as u32;
                let is_modelled = w.b.both(is_data, is_sound);
                number.tag = w.b.select(is_modelled, overflow, number.tag);
                let magnitude = w.b.magnitude(real);
                let peaks = [blame, w.b.select(is_sound, magnitude, 0)];
                self.sending.note_peaks(w, peaks);
            }
            let shadow = Some(Shadow::Float(number));
            let packed = w.pack(&Lane { shadow, ..lane }, packing);
            w.b.void(Op::Store, &[cell.0, packed]);
        }
    }

    /// Gives the lanes that have just been loaded through `pointer` their shadows, if it is relayed.
    pub fn take_received(&mut self, pointer: Id, lanes: &mut [Lane]) {
        let (plan, w) = (self.w.plan, &mut self.w);
        let behind = (!self.receiving.0.is_empty()).then(|| plan.shapes.behind(pointer));
        let Some((variable, leaves)) = behind.flatten() else { return };
        for (input, &(cell, packing)) in plan.relay_end.received.iter().zip(&self.receiving.0) {
            let at = input.leaf.checked_sub(leaves.start).filter(|_| input.variable == variable);
            let Some(lane) = at.and_then(|at| lanes.get_mut(at as usize)) else { continue };
            let ty = w.cell_type();
            let cell = w.b.value(Op::Load, ty, &[cell.0]);
            if let Shadow::Float(number) = w.unpack(cell, packing) {
                // Between two fp16 numbers lie others that are not.
                lane.shadow = Some(Shadow::Float(Num { half: false, ..number }));
            }
        }
    }
}

/// Only the fragment shader's decorations say how a varying is interpolated.
fn decorations(interpolation: Interpolation) -> impl Iterator<Item = Decoration> {
    let all = [
        (interpolation.is_flat, Decoration::Flat),
        (interpolation.ignores_perspective, Decoration::NoPerspective),
        (interpolation.at_centroid, Decoration::Centroid),
        (interpolation.at_sample, Decoration::Sample),
    ];
    all.into_iter().filter_map(|(applies, decoration)| applies.then_some(decoration))
}

/// The shadow of one input. Its error is blamed on the sender, or on the interpolation.
fn arrived(
    w: &mut Writer,
    input: &Varying,
    lane: &Lane,
    (cargo, words): (Cargo, &[F]),
    [sender, interpolation]: [u32; 2],
) -> Num {
    let source = w.number(lane);
    let (mut narrow, mut blamed) = (source.narrow, w.b.lit::<U>(sender));
    let (reference, error) = if cargo == Cargo::Shadows {
        // A Float16 input has really been rounded, so the model has nothing to add.
        narrow = if input.scalar == Scalar::Float(16) { narrow } else { words[0] };
        let is_zero = w.b.feq(narrow, 0.0);
        blamed = w.b.select(is_zero, sender | Event::Underflow as u32, sender);
        (Ref::Single(words[1]), w.b.fsub(words[1], narrow))
    } else {
        let mut error = words[0];
        if cargo == Cargo::FinePart {
            (error, blamed) = (w.b.interpolation_error(narrow, words[0]), w.b.lit(interpolation));
        } else if cargo == Cargo::ErrorAndFinePart {
            let (size, usual) = (w.b.abs(error), w.b.ulps(narrow, ULPS_OF_SIZE));
            let (is_senders, rounding) =
                (w.b.flt(usual, size), w.b.interpolation_error(narrow, words[1]));
            (error, blamed) =
                (w.b.fadd(error, rounding), w.b.select(is_senders, sender, interpolation));
        }
        let reference = match has_short_reference(input, cargo) {
            true => Ref::Single(w.b.fadd(narrow, error)),
            false => w.bare_math().wide_add(Ref::Single(narrow), Ref::Single(error)),
        };
        (reference, error)
    };
    // A NaN or Inf has been judged by the sender, and is only data here.
    let (is_wrong, is_finite) = (w.b.magnitude(error), w.b.is_finite(narrow));
    let (is_wrong, sized) = (w.b.ine(is_wrong, 0), w.b.resized(blamed, error));
    let finite: U = w.b.select(is_wrong, sized, 0);
    Num {
        narrow,
        reference,
        tag: w.b.select(is_finite, finite, tag::FOREIGN),
        half: false,
        exact: false,
    }
}
