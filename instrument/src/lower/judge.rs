//! Judges shadows where they become behaviour. Nothing here branches or touches memory: each kind
//! of sink keeps its worst incident in a *slot*, which the invocation reports as it ends.

use rspirv::spirv::Op;
use rustc_hash::FxHashMap;
use ulpscope_trace::Excuse;
use ulpscope_trace::config::ColorTarget;
use ulpscope_trace::layout::{
    Event, Key, MODELLED_NON_FINITE, REAL_NON_FINITE, SCALE_FLOOR, SCALE_GROUPS,
};
use ulpscope_trace::storage::{Change, Storage};
use ulpscope_trace::table::{Sink, SinkKind};
use ulpscope_trace::work::Port;

use super::figures::Figures;
use super::lanes::{Lane, Shadow};
use super::writer::Writer;
use crate::emit::{B, F, Register, U};
use crate::module::{Inst, Scalar};
use crate::plan::Cause;
use crate::plan::sinks::Destination;
use crate::shadow::{Decision, Integer, Num, tag};

/// Kept for the first sink of each kind, once the others are used up.
const SPARE_SINKS: usize = 64;

#[derive(Default)]
pub struct Judge {
    pub sinks: Vec<Sink>,
    pub storages: Vec<Storage>,
    pub slots: Vec<Slot>,
    /// The largest magnitude stored, for each group.
    pub scales: Vec<Register>,
    scale_groups: FxHashMap<Destination, u8>,
    /// For each excuse, the cause and the sink at which it last applied, or 0.
    pub excused: Vec<(Excuse, Register)>,
    /// The first site at which this device really gave a NaN or Inf, or 0.
    pub real_birth: Option<Register>,
    pub figures: Figures,
}

/// What shares a slot. Damage within one is in one unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// By channel, since each may have a bug of its own.
    Color(u32),
    Depth,
    Position,
    TexCoord,
    Store(u8),
    Branch,
    Integer,
    Handled,
    Unfit,
    Stalled,
}

impl Class {
    /// Whether its damage is what a format does, whatever the shadows say.
    pub fn is_of_storage(self) -> bool {
        matches!(self, Class::Unfit | Class::Stalled)
    }
}

/// A [`Storage`] that may have no sink yet.
#[derive(Clone, Copy)]
pub struct Store {
    pub sink: Sink,
    pub port: Option<Port>,
    pub format: Option<ColorTarget>,
    pub change: Change,
}

#[derive(Clone, Copy, Debug)]
pub struct Slot {
    pub class: Class,
    /// 0 while the slot is empty.
    pub damage: Register,
    pub key: Register,
    pub narrow: Register,
    pub reference: Register,
}

/// A float at a sink.
pub struct Incident {
    pub sink: u32,
    pub number: Num,
    pub damage: F,
    /// Damage up to this is harmless.
    pub limit: F,
    /// The application's value, if a NaN or Inf in it would be an error.
    pub real: Option<F>,
    /// The sink clamps, so that an Inf is only as bad as its `damage`.
    pub clamps: bool,
}

impl Judge {
    pub fn sink(&mut self, offset: u32, kind: SinkKind) -> u32 {
        let (sink, sinks) = (Sink { offset, kind }, &mut self.sinks);
        let crowded = sinks.len() >= Key::MAX_SINKS - SPARE_SINKS;
        let recent = sinks.len().saturating_sub(if crowded { sinks.len() } else { 16 });
        let found = (recent..sinks.len())
            .filter(|&index| self.storages.iter().all(|it| it.sink != index as u32))
            .rfind(|&index| sinks[index] == sink || crowded && sinks[index].kind == kind);
        found.unwrap_or_else(|| {
            sinks.push(sink);
            sinks.len() - 1
        }) as u32
    }

    fn sink_of(&mut self, Store { sink, port, format, change }: Store) -> u32 {
        let is_it = |it: &&Storage| {
            self.sinks[it.sink as usize] == sink && (it.port, it.change) == (port, change)
        };
        self.storages.iter().rfind(is_it).map(|it| it.sink).unwrap_or_else(|| {
            let index = self.sinks.len() as u32;
            self.sinks.push(sink);
            self.storages.push(Storage { sink: index, port, format, change });
            index
        })
    }

    /// A value that its format cannot hold, if `bad`.
    pub fn unfit(&mut self, w: &mut Writer, store: Store, bad: B, event: U, value: F) {
        let (sink, damage, bits) = (self.sink_of(store), w.b.magnitude(value), w.b.bits(value));
        self.record(w, (Class::Unfit, sink), bad, event, damage, [bits; 2]);
    }

    /// A stored value that has gathered too much error, if `bad`. It comes with the right one.
    pub fn stalled(&mut self, w: &mut Writer, store: Store, bad: B, damage: F, values: [F; 2]) {
        let (sink, event, damage) =
            (self.sink_of(store), w.b.lit(Event::Underflow as u32), w.b.bits(damage));
        let values = values.map(|value| w.b.bits(value));
        self.record(w, (Class::Stalled, sink), bad, event, damage, values);
    }

    /// `channel` spreads the components of a colour over slots.
    pub fn float(&mut self, w: &mut Writer, incident: Incident, channel: u32) {
        let Incident { sink, number, damage, limit, real, clamps } = incident;
        self.figures.error(w, damage, limit);
        let is_broken = |w: &mut Writer, value| {
            let finite = w.b.is_finite(value);
            if clamps { w.b.is_nan(value) } else { w.b.not(finite) }
        };
        let (measured, measurable) = (w.b.flt(limit, damage), w.b.is_finite(damage));
        let (measured, broken) = (w.b.both(measured, measurable), is_broken(w, number.narrow));
        let (mut bad, bits) = (w.b.either(measured, broken), w.b.bits(damage));
        let mut damage: U = w.b.select(broken, MODELLED_NON_FINITE, bits);
        if let Some(real) = real {
            // With no tag, nothing was computed: the output may never have been written.
            let (real_broken, computed) = (is_broken(w, real), w.b.ine(number.tag, 0));
            let real_broken = w.b.both(real_broken, computed);
            bad = w.b.either(bad, real_broken);
            let finite = w.b.is_finite(real);
            damage = w.b.select(finite, damage, REAL_NON_FINITE);
        }
        let class = match self.sinks[sink as usize].kind {
            SinkKind::Color { .. } => Class::Color(channel % 3),
            SinkKind::Depth => Class::Depth,
            SinkKind::Position => Class::Position,
            SinkKind::Store { scale } | SinkKind::Varying { scale } => Class::Store(scale % 3),
            SinkKind::TexCoord => Class::TexCoord,
            SinkKind::Branch => Class::Branch,
            SinkKind::Conversion | SinkKind::Integer => Class::Integer,
        };
        let reference = w.bare_math().high(number.reference);
        let values = [number.narrow, reference].map(|value| w.b.bits(value));
        self.record(w, (class, sink), bad, number.tag, damage, values);
    }

    fn record(
        &mut self,
        w: &mut Writer,
        (class, sink): (Class, u32),
        bad: B,
        blamed: U,
        damage: U,
        [narrow, reference]: [U; 2],
    ) {
        let slot =
            self.slots.iter().copied().find(|slot| slot.class == class).unwrap_or_else(|| {
                let [damage, key, narrow, reference] = [(); 4].map(|()| w.state.register(&mut w.b));
                self.slots.push(Slot { class, damage, key, narrow, reference });
                Slot { class, damage, key, narrow, reference }
            });
        let (foreign, so_far) = (w.b.has_event(blamed, Event::Foreign), w.b.get(slot.damage));
        let (own, worse) = (w.b.not(foreign), w.b.slt(so_far, damage));
        let take = w.b.both(bad, own);
        let take = w.b.both(take, worse);
        let cause = w.b.cause_of(blamed);
        let key = w.b.or(cause, (sink + 1) << Key::SINK_SHIFT);
        for (register, value) in [
            (slot.damage, damage),
            (slot.key, key),
            (slot.narrow, narrow),
            (slot.reference, reference),
        ] {
            w.b.set_if(take, register, value);
        }
    }

    /// Values that leave the invocation.
    pub fn stored(&mut self, w: &mut Writer, offset: u32, to: Destination, lanes: &[Lane]) {
        let mut numbers = Vec::new();
        for lane in lanes {
            if !to.is_varying && (lane.is_float() || lane.is_disguised()) {
                let real = w.real_float(lane);
                self.figures.store(w, real);
            }
            match lane.shadow {
                Some(Shadow::Float(number)) if !number.exact => {
                    numbers.push((number, w.real_float(lane), w.bare_math().high(number.reference)))
                }
                Some(Shadow::Int(integer)) => self.stored_integer(w, offset, lane, integer),
                _ => {}
            }
        }
        if numbers.is_empty() {
            return;
        }
        let (groups, varying) = (self.scale_groups.len() as u32, to.is_varying);
        let scale = *self.scale_groups.entry(to).or_insert((groups % SCALE_GROUPS) as u8);
        if usize::from(scale) == self.scales.len() {
            let register = w.state.register(&mut w.b);
            self.scales.push(register);
        }
        let sink = self.sink(
            offset,
            if varying { SinkKind::Varying { scale } } else { SinkKind::Store { scale } },
        );
        let mut largest = w.b.get(self.scales[usize::from(scale)]);
        for &(.., reference) in &numbers {
            let (magnitude, finite) = (w.b.magnitude(reference), w.b.is_finite(reference));
            let magnitude: U = w.b.select(finite, magnitude, 0);
            largest = w.b.umax(largest, magnitude);
        }
        w.b.set(self.scales[usize::from(scale)], largest);
        let largest = w.b.float(largest);
        let floor = w.b.fmul(largest, SCALE_FLOOR);
        for (number, real, reference) in numbers {
            let (size, error) = (w.b.abs(reference), w.b.fsub(number.narrow, reference));
            let (size, damage) = (w.b.fmax(size, floor), w.b.abs(error));
            let limit = w.b.fmul(size, w.plan.config.thresholds.relative);
            self.float(
                w,
                Incident { sink, number, damage, limit, real: Some(real), clamps: false },
                0,
            );
        }
    }

    /// A stored integer may be a quantized number, for which one step in hundreds is no harm.
    fn stored_integer(&mut self, w: &mut Writer, offset: u32, lane: &Lane, integer: Integer) {
        let signed = matches!(lane.scalar, Some(Scalar::Int { signed: true, .. }));
        let convert = if signed { Op::ConvertSToF } else { Op::ConvertUToF };
        let [narrow, reference] = [integer.narrow, integer.reference]
            .map(|value| F(w.b.pure(convert, w.b.f32, &[value.0])));
        let (error, size) = (w.b.fsub(narrow, reference), w.b.abs(reference));
        let (error, limit) = (w.b.abs(error), w.b.fmul(size, w.plan.config.thresholds.relative));
        let (bad, sink) = (w.b.flt(limit, error), self.sink(offset, SinkKind::Integer));
        self.record_integer(w, sink, bad, integer);
    }

    pub fn integer(&mut self, w: &mut Writer, inst: &Inst, kind: SinkKind, integer: Integer) {
        if integer.narrow != integer.reference {
            let (bad, sink) =
                (w.b.ine(integer.narrow, integer.reference), self.sink(inst.offset, kind));
            self.record_integer(w, sink, bad, integer);
        }
    }

    fn record_integer(&mut self, w: &mut Writer, sink: u32, bad: B, integer: Integer) {
        let damage = w.b.lit(1f32.to_bits());
        self.record(
            w,
            (Class::Integer, sink),
            bad,
            integer.tag,
            damage,
            [integer.narrow, integer.reference],
        );
    }

    pub fn branch(&mut self, w: &mut Writer, inst: &Inst, decision: Decision) {
        if decision.narrow != decision.reference {
            let (bad, sink) = (
                w.b.differ(decision.narrow, decision.reference),
                self.sink(inst.offset, SinkKind::Branch),
            );
            let values = [decision.narrow, decision.reference]
                .map(|side| w.b.select(side, 1f32.to_bits(), 0));
            let damage = w.b.lit(1f32.to_bits());
            self.record(w, (Class::Branch, sink), bad, decision.tag, damage, values);
        }
    }

    /// A value that the shader tests for NaN or Inf.
    pub fn handled(&mut self, w: &mut Writer, inst: &Inst, lane: &Lane) {
        let Some(Shadow::Float(number)) = lane.shadow else { return };
        let (poisoned, foreign) =
            (w.b.is_poison(number.tag), w.b.has_event(number.tag, Event::Foreign));
        let (own, site) = (w.b.not(foreign), w.b.and(number.tag, tag::SITE));
        let (bad, blamed) = (w.b.both(poisoned, own), w.b.or(site, Event::Handled as u32));
        let values =
            [number.narrow, w.bare_math().high(number.reference)].map(|value| w.b.bits(value));
        let (sink, damage) =
            (self.sink(inst.offset, SinkKind::Branch), w.b.lit(MODELLED_NON_FINITE));
        self.record(w, (Class::Handled, sink), bad, blamed, damage, values);
    }

    /// Notes that an excuse has let an error pass, so that the report can say so.
    pub fn excuse(&mut self, w: &mut Writer, excuse: Excuse, applies: B, blamed: U, sink: Sink) {
        let known = self.excused.iter().find(|(other, _)| *other == excuse).map(|&(_, it)| it);
        let register = known.unwrap_or_else(|| {
            let register = w.state.register(&mut w.b);
            self.excused.push((excuse, register));
            register
        });
        let (site, sink, runs) =
            (w.b.and(blamed, tag::SITE), self.sink(sink.offset, sink.kind), w.runs());
        let (key, applies) = (w.b.or(site, (sink + 1) << Key::SINK_SHIFT), w.b.both(applies, runs));
        w.b.set_if(applies, register, key);
    }

    /// Notes a site whose real results are NaN or Inf, unless an earlier one had such.
    pub fn real_results(&mut self, w: &mut Writer, cause: Cause, results: &[Lane]) {
        let register = *self.real_birth.get_or_insert_with(|| w.state.register(&mut w.b));
        let mut largest = w.b.lit(0);
        for lane in results.iter().filter(|lane| lane.is_float()) {
            let real = w.real_float(lane);
            let magnitude = w.b.magnitude(real);
            largest = w.b.worse(largest, magnitude);
        }
        let (so_far, runs) = (w.b.get(register), w.runs());
        let (is_first, is_broken) = (w.b.ieq(so_far, 0), w.b.slt(f32::MAX.to_bits(), largest));
        let is_born = [is_broken, runs].into_iter().fold(is_first, |all, also| w.b.both(all, also));
        let site = w.b.iadd(w.function.first_site, cause.number);
        let site: U = w.b.select(is_born, site, so_far);
        w.b.set(register, site);
    }
}
