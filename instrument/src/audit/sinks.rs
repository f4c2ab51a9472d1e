//! Judges shadows where they become behaviour. Nothing here branches or touches memory: each kind
//! of sink keeps its worst incident in a *slot*, which the invocation reports as it ends.

use rspirv::spirv::Op;
use ulpscope_trace::layout::{
    Event, Key, MODELLED_NON_FINITE, REAL_NON_FINITE, SCALE_FLOOR, SCALE_GROUPS,
};
use ulpscope_trace::table::{Sink, SinkKind};

use super::Pass;
use super::lanes::{Integer, Lane, Shadow};
use super::math::{Decision, Num, tag};
use crate::emit::{B, F, Register, U};
use crate::module::{Inst, Scalar};

/// Kept for the first sink of each kind, once the others are used up.
const SPARE_SINKS: usize = 64;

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

impl Pass<'_> {
    pub fn sink(&mut self, offset: u32, kind: SinkKind) -> u32 {
        let (sink, sinks) = (Sink { offset, kind }, &mut self.table.sinks);
        let crowded = sinks.len() >= Key::MAX_SINKS - SPARE_SINKS;
        let recent = sinks.len().saturating_sub(if crowded { sinks.len() } else { 16 });
        let found = (recent..sinks.len())
            .rfind(|&index| sinks[index] == sink || crowded && sinks[index].kind == kind);
        found.unwrap_or_else(|| {
            sinks.push(sink);
            sinks.len() - 1
        }) as u32
    }

    /// `channel` spreads the components of a colour over slots.
    pub fn judge(&mut self, incident: Incident, channel: u32) {
        let Incident { sink, number, damage, limit, real, clamps } = incident;
        let is_broken = |pass: &mut Self, value| {
            let finite = pass.b.is_finite(value);
            if clamps { pass.b.is_nan(value) } else { pass.b.not(finite) }
        };
        let (measured, measurable) = (self.b.flt(limit, damage), self.b.is_finite(damage));
        let (measured, broken) =
            (self.b.both(measured, measurable), is_broken(self, number.narrow));
        let (mut bad, bits) = (self.b.either(measured, broken), self.b.bits(damage));
        let mut damage: U = self.b.select(broken, MODELLED_NON_FINITE, bits);
        if let Some(real) = real {
            // With no tag, nothing was computed: the output may never have been written.
            let (real_broken, computed) = (is_broken(self, real), self.b.ine(number.tag, 0));
            let real_broken = self.b.both(real_broken, computed);
            bad = self.b.either(bad, real_broken);
            let finite = self.b.is_finite(real);
            damage = self.b.select(finite, damage, REAL_NON_FINITE);
        }
        let class = match self.table.sinks[sink as usize].kind {
            SinkKind::Color { .. } => Class::Color(channel % 3),
            SinkKind::Depth => Class::Depth,
            SinkKind::Position => Class::Position,
            SinkKind::Store { scale } | SinkKind::Varying { scale } => Class::Store(scale % 3),
            _ => Class::TexCoord,
        };
        let reference = self.bare_math().high(number.reference);
        let values = [number.narrow, reference].map(|value| self.b.bits(value));
        self.record(class, sink, bad, number.tag, damage, values);
    }

    fn record(
        &mut self,
        class: Class,
        sink: u32,
        bad: B,
        blamed: U,
        damage: U,
        [narrow, reference]: [U; 2],
    ) {
        let slot =
            self.slots.iter().copied().find(|slot| slot.class == class).unwrap_or_else(|| {
                let [damage, key, narrow, reference] = [(); 4].map(|()| self.register());
                self.slots.push(Slot { class, damage, key, narrow, reference });
                Slot { class, damage, key, narrow, reference }
            });
        let (foreign, so_far) = (self.b.has_event(blamed, Event::Foreign), self.b.get(slot.damage));
        let (own, worse) = (self.b.not(foreign), self.b.slt(so_far, damage));
        let take = self.b.both(bad, own);
        let take = self.b.both(take, worse);
        let cause = self.b.cause_of(blamed);
        let key = self.b.or(cause, (sink + 1) << Key::SINK_SHIFT);
        for (register, value) in [
            (slot.damage, damage),
            (slot.key, key),
            (slot.narrow, narrow),
            (slot.reference, reference),
        ] {
            self.b.set_if(take, register, value);
        }
    }

    /// Values that leave the invocation. `data` names those that share a scale.
    pub fn judge_stored(&mut self, offset: u32, data: Vec<u32>, varying: bool, lanes: &[Lane]) {
        let mut numbers = Vec::new();
        for lane in lanes {
            match lane.shadow {
                Some(Shadow::Float(number)) if !number.exact => numbers.push((
                    number,
                    self.real_float(lane),
                    self.bare_math().high(number.reference),
                )),
                Some(Shadow::Int(integer)) => self.judge_stored_integer(offset, lane, integer),
                _ => {}
            }
        }
        if numbers.is_empty() {
            return;
        }
        let groups = self.scale_groups.len() as u32;
        let scale = *self.scale_groups.entry(data).or_insert((groups % SCALE_GROUPS) as u8);
        if usize::from(scale) == self.scales.len() {
            let register = self.register();
            self.scales.push(register);
        }
        let sink = self.sink(
            offset,
            if varying { SinkKind::Varying { scale } } else { SinkKind::Store { scale } },
        );
        let mut largest = self.b.get(self.scales[usize::from(scale)]);
        for &(.., reference) in &numbers {
            let (magnitude, finite) = (self.b.magnitude(reference), self.b.is_finite(reference));
            let magnitude: U = self.b.select(finite, magnitude, 0);
            largest = self.b.umax(largest, magnitude);
        }
        self.b.set(self.scales[usize::from(scale)], largest);
        let largest = self.b.float(largest);
        let floor = self.b.fmul(largest, SCALE_FLOOR);
        for (number, real, reference) in numbers {
            let (size, error) = (self.b.abs(reference), self.b.fsub(number.narrow, reference));
            let (size, damage) = (self.b.fmax(size, floor), self.b.abs(error));
            let limit = self.b.fmul(size, self.config.thresholds.relative);
            self.judge(
                Incident { sink, number, damage, limit, real: Some(real), clamps: false },
                0,
            );
        }
    }

    /// A stored integer may be a quantized number, for which one step in hundreds is no harm.
    fn judge_stored_integer(&mut self, offset: u32, lane: &Lane, integer: Integer) {
        let signed = matches!(lane.scalar, Some(Scalar::Int { signed: true, .. }));
        let convert = if signed { Op::ConvertSToF } else { Op::ConvertUToF };
        let [narrow, reference] = [integer.narrow, integer.reference]
            .map(|value| F(self.b.pure(convert, self.b.f32, &[value.0])));
        let (error, size) = (self.b.fsub(narrow, reference), self.b.abs(reference));
        let (error, limit) =
            (self.b.abs(error), self.b.fmul(size, self.config.thresholds.relative));
        let (bad, sink) = (self.b.flt(limit, error), self.sink(offset, SinkKind::Integer));
        self.record_integer(sink, bad, integer);
    }

    pub fn judge_integer(&mut self, inst: &Inst, kind: SinkKind, integer: Integer) {
        if integer.narrow != integer.reference {
            let (bad, sink) =
                (self.b.ine(integer.narrow, integer.reference), self.sink(inst.offset, kind));
            self.record_integer(sink, bad, integer);
        }
    }

    fn record_integer(&mut self, sink: u32, bad: B, integer: Integer) {
        let damage = self.b.lit(1f32.to_bits());
        self.record(
            Class::Integer,
            sink,
            bad,
            integer.tag,
            damage,
            [integer.narrow, integer.reference],
        );
    }

    pub fn judge_branch(&mut self, inst: &Inst, decision: Decision) {
        if decision.narrow != decision.reference {
            let (bad, sink) = (
                self.b.differ(decision.narrow, decision.reference),
                self.sink(inst.offset, SinkKind::Branch),
            );
            let values = [decision.narrow, decision.reference]
                .map(|side| self.b.select(side, 1f32.to_bits(), 0));
            let damage = self.b.lit(1f32.to_bits());
            self.record(Class::Branch, sink, bad, decision.tag, damage, values);
        }
    }

    /// A value that the shader tests for NaN or Inf.
    pub fn judge_handled(&mut self, inst: &Inst, lane: &Lane) {
        let Some(Shadow::Float(number)) = lane.shadow else { return };
        let (poisoned, foreign) =
            (self.b.is_poison(number.tag), self.b.has_event(number.tag, Event::Foreign));
        let (own, site) = (self.b.not(foreign), self.b.and(number.tag, tag::SITE));
        let (bad, blamed) =
            (self.b.both(poisoned, own), self.b.or(site, tag::cause(0, Event::Handled)));
        let values = [number.narrow, self.bare_math().high(number.reference)]
            .map(|value| self.b.bits(value));
        let (sink, damage) =
            (self.sink(inst.offset, SinkKind::Branch), self.b.lit(MODELLED_NON_FINITE));
        self.record(Class::Handled, sink, bad, blamed, damage, values);
    }
}
