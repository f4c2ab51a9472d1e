//! Judges a stage's outputs, once they are final, in the units of what they become.

use std::collections::BTreeMap;

use rspirv::spirv::{Decoration, Op, StorageClass};
use ulpscope_trace::config::DARKEST;
use ulpscope_trace::config::Encoding;
use ulpscope_trace::model::Stage;
use ulpscope_trace::table::SinkKind;

use super::Body;
use crate::emit::{F, U};
use crate::lower::cells::Place;
use crate::lower::judge::Incident;
use crate::lower::lanes::{Lane, Shadow};
use crate::module::{Id, Type};
use crate::plan::formats::Grid;
use crate::plan::outputs::{Channel, Output, Purpose};
use crate::plan::sinks::Destination;
use crate::shadow::Num;

/// Depth is measured in the steps of a buffer of this format.
const DEPTH: Grid = Grid { encoding: Encoding::Unorm, bits: 16 };

impl Body<'_> {
    /// Judges the outputs as they stand at the word offset `until`.
    pub fn judge_outputs(&mut self, stage: Stage, interface: &[Id], until: u32) {
        let mut attachments = BTreeMap::<u32, [Option<(u32, Lane)>; 4]>::new();
        for Output { variable, member, ty, first, offset, purpose } in
            self.outputs.of(stage, interface, until)
        {
            let place = self.cells.place(&mut self.w, variable);
            let pointer = member.map_or(variable, |member| self.output_part(variable, ty, member));
            let mut lanes = self.read_output(pointer, ty);
            if let Some(place) = place {
                let relaxed =
                    place.relaxed || member.is_some_and(|it| self.is_relaxed(variable, it));
                Place { first, relaxed, ..place }.read(&mut self.w, ty, &mut lanes);
            }
            match (purpose, &lanes[..]) {
                (Purpose::Colors(channels), _) => {
                    let written =
                        lanes.iter().zip(channels).filter_map(|(lane, it)| Some((lane, it?)));
                    for (lane, channel) in written {
                        self.judge_color(lane, channel);
                        if lane.is_float() && !self.is_second_source(variable) {
                            let channels = attachments.entry(channel.location).or_default();
                            channels[channel.index as usize] = Some((channel.offset, *lane));
                        }
                    }
                    self.judge_update(
                        self.w.module.def(variable).map_or(0, |it| it.offset),
                        &lanes,
                    );
                }
                (Purpose::Position, &[x, y, z, w]) if lanes.iter().all(Lane::is_float) => {
                    self.judge_position(offset, [x, y], w);
                    self.judge_vertex_depth(offset, z, w);
                }
                (Purpose::Depth, [depth]) => {
                    self.judge_steps(
                        offset,
                        SinkKind::Depth,
                        depth,
                        0,
                        self.w.plan.config.thresholds.depth,
                        DEPTH,
                    );
                }
                (Purpose::Varying(destination), _) => {
                    self.leave_to_next_stage(variable, first, offset, &mut lanes);
                    self.judge.stored(&mut self.w, offset, destination, &lanes)
                }
                // Only a damaged module gives a built-in another type.
                (Purpose::Position | Purpose::Depth, _) => {}
            }
        }
        attachments.into_iter().for_each(|(location, it)| self.judge_attachment(location, it));
    }

    /// Whether an output is only a factor of dual-source blending.
    fn is_second_source(&self, variable: Id) -> bool {
        self.w.module.decoration(variable, Decoration::Index) == Some(&[1])
    }

    fn is_relaxed(&self, block: Id, member: u32) -> bool {
        let module = self.w.module;
        module.pointer(block).is_some_and(|(_, ty)| module.is_member_relaxed(ty, member))
    }

    /// A vector at a time, which is all that 16-bit storage allows.
    fn read_output(&mut self, pointer: Id, ty: Id) -> Vec<Lane> {
        if matches!(self.w.module.ty(ty), Type::Vector(..)) || self.w.plan.shapes.parts(ty) == 0 {
            let value = self.w.b.value(Op::Load, ty, &[pointer]);
            return self.w.plain_lanes(value, ty);
        }
        let parts = (0..self.w.plan.shapes.parts(ty)).flat_map(|index| {
            let part = self.w.module.part_type(ty, index);
            let pointer = self.output_part(pointer, part, index);
            self.read_output(pointer, part)
        });
        parts.collect()
    }

    /// A pointer to the part of an output that has this type and index.
    fn output_part(&mut self, whole: Id, ty: Id, index: u32) -> Id {
        let (pointer, index) =
            (self.w.b.pointer_type(StorageClass::Output, ty), self.w.b.lit::<U>(index));
        self.w.b.value(Op::AccessChain, pointer, &[whole, index.0])
    }

    fn judge_color(&mut self, lane: &Lane, channel: Channel) {
        let Channel { offset, location, index, grid } = channel;
        if lane.is_int() {
            return self.judge.stored(&mut self.w, offset, Destination::default(), &[*lane]);
        }
        if lane.is_float() {
            let real = self.w.real_float(lane);
            self.judge.figures.store(&mut self.w, real);
        }
        let limit = self.w.plan.config.thresholds.color;
        self.judge_steps(offset, SinkKind::Color { location }, lane, index, limit, grid);
    }

    fn judge_steps(
        &mut self,
        offset: u32,
        kind: SinkKind,
        lane: &Lane,
        channel: u32,
        limit: f32,
        grid: Grid,
    ) {
        let Some(Shadow::Float(number)) = lane.shadow else { return };
        let reference = self.w.bare_math().high(number.reference);
        let [narrow, encoded] = [number.narrow, reference].map(|value| self.encoded(value, grid));
        let error = self.w.b.fsub(narrow, encoded);
        let mut error = self.w.b.abs(error);
        if grid.encoding == Encoding::Float {
            let size = self.w.b.abs(reference);
            let size = self.w.b.fmax(size, DARKEST);
            error = self.w.b.fdiv(error, size);
        }
        let damage = self.w.b.fmul(error, grid.steps());
        let (sink, real) = (self.judge.sink(offset, kind), Some(self.w.real_float(lane)));
        let incident = Incident {
            sink,
            number,
            damage,
            limit: self.w.b.lit(limit),
            real,
            clamps: grid.encoding != Encoding::Float,
        };
        self.judge.float(&mut self.w, incident, channel);
    }

    /// A value as the attachment will hold it, before it is quantized.
    fn encoded(&mut self, value: F, grid: Grid) -> F {
        if grid.encoding == Encoding::Float {
            return value;
        }
        let clamped = self.w.b.clamped_to(grid, value);
        self.w.b.encoded_as(grid, clamped)
    }

    fn judge_position(&mut self, offset: u32, axes: [Lane; 2], w: Lane) {
        let (sink, w, extent) =
            (self.judge.sink(offset, SinkKind::Position), self.w.number(&w), self.viewport());
        let w_reference = self.w.bare_math().high(w.reference);
        let on_screen = axes.map(|lane| {
            let number = self.w.number(&lane);
            let reference = self.w.bare_math().high(number.reference);
            let (narrow, reference) =
                (self.w.b.fdiv(number.narrow, w.narrow), self.w.b.fdiv(reference, w_reference));
            (lane, number, narrow, reference)
        });
        // A vertex behind the eye or far off the screen can move a long way unseen.
        let mut near = self.w.b.flt(0.0, w_reference);
        for (.., reference) in on_screen {
            let distance = self.w.b.abs(reference);
            let inside = self.w.b.flt(distance, 1.5);
            near = self.w.b.both(near, inside);
        }
        for ((lane, number, narrow, reference), pixels) in on_screen.into_iter().zip(extent) {
            let (error, half) = (self.w.b.fsub(narrow, reference), self.w.b.fmul(pixels, 0.5));
            let error = self.w.b.abs(error);
            let damage = self.w.b.fmul(error, half);
            let damage = self.w.b.select(near, damage, 0.0);
            let number = Num { tag: self.w.b.worse(number.tag, w.tag), ..number };
            let (limit, real) =
                (self.w.b.lit(self.w.plan.config.thresholds.pixels), Some(F(self.w.real(&lane))));
            self.judge.float(
                &mut self.w,
                Incident { sink, number, damage, limit, real, clamps: false },
                0,
            );
        }
    }

    /// A vertex's z decides whether it is clipped, and with a depth attachment what it hides.
    fn judge_vertex_depth(&mut self, offset: u32, z: Lane, w: Lane) {
        if z.shadow.is_none() && w.shadow.is_none() {
            return;
        }
        let (real, [z, w]) = (Some(self.w.real_float(&z)), [z, w].map(|lane| self.w.number(&lane)));
        let [z_reference, w_reference] = [z, w].map(|it| self.w.bare_math().high(it.reference));
        let (limit, steps) = (self.w.plan.config.thresholds.depth, DEPTH.steps());
        // Clipping compares z with w, and divides nothing.
        let mut is_inside = |z: F, w: F, margin: f32| {
            let margin = self.w.b.fmul(w, margin);
            let (near, far) = (self.w.b.neg(margin), self.w.b.fadd(w, margin));
            let (past_near, before_far) = (self.w.b.fle(near, z), self.w.b.fle(z, far));
            self.w.b.both(past_near, before_far)
        };
        let (is_drawn, should_be) =
            (is_inside(z.narrow, w.narrow, 0.0), is_inside(z_reference, w_reference, 0.0));
        // A reference that misses a plane by a hair was meant to lie on it, as a sky box does.
        let may_be = is_inside(z_reference, w_reference, limit / steps);
        let differs = [should_be, may_be].map(|expected| self.w.b.differ(is_drawn, expected));
        let is_clipped_wrongly = self.w.b.both(differs[0], differs[1]);
        let mut damage = self.w.b.lit(0.0);
        if self.w.plan.target.depth_bits.is_some() {
            let [narrow, reference] =
                [(z.narrow, w.narrow), (z_reference, w_reference)].map(|(z, w)| {
                    let depth = self.w.b.fdiv(z, w);
                    self.encoded(depth, DEPTH)
                });
            let (error, is_in_front) =
                (self.w.b.fsub(narrow, reference), self.w.b.flt(0.0, w_reference));
            let (error, weight) =
                (self.w.b.abs(error), self.w.b.select::<F>(is_in_front, steps, 0.0));
            damage = self.w.b.fmul(error, weight);
        }
        // One vertex that crosses a plane by its rounding only moves an edge.
        let (blamed, is_slight) = (self.w.b.worse(z.tag, w.tag), self.w.b.fle(damage, limit));
        let (only_clips, flipped) =
            (self.w.b.both(is_clipped_wrongly, is_slight), self.w.b.flipped(blamed));
        let number = Num { tag: self.w.b.select(only_clips, flipped, blamed), ..z };
        let (damage, limit) = (self.w.b.select(only_clips, steps, damage), self.w.b.lit(limit));
        let sink = self.judge.sink(offset, SinkKind::Depth);
        self.judge.float(
            &mut self.w,
            Incident { sink, number, damage, limit, real, clamps: false },
            0,
        );
    }

    fn viewport(&mut self) -> [F; 2] {
        if let Some(viewport) = self.w.plan.target.viewport {
            return viewport.map(|pixels| self.w.b.lit(pixels as f32));
        }
        let extent = self.w.b.get(self.w.state.extent);
        [self.w.b.and(extent, 0xffff), self.w.b.shr(extent, 16)]
            .map(|pixels| F(self.w.b.pure(Op::ConvertUToF, self.w.b.f32, &[pixels.0])))
    }
}
