//! Judges a stage's outputs, once they are final, in the units of what they become.

use std::ops::Range;

use rspirv::spirv::{BuiltIn, Decoration, Op, StorageClass};
use ulpscope_trace::config::{ColorTarget, Encoding};
use ulpscope_trace::model::Stage;
use ulpscope_trace::table::SinkKind;

use super::Pass;
use super::cells::Place;
use super::lanes::{Lane, Shadow};
use super::math::Num;
use super::sinks::Incident;
use crate::emit::{F, U};
use crate::module::{Id, Type};

/// A float target's steps get finer towards 0, but the eye's do not.
const DARKEST: f32 = 0.25;

/// A store to an output. Of several, the greatest is where a report shows the effect.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Store {
    /// A constant does no damage, and compilers add such stores to initialize an output.
    pub is_computed: bool,
    pub offset: u32,
}

/// Each store to an output, and the leaves that it writes.
pub type Stores = Vec<(Range<u32>, Store)>;

/// Some of the lanes of an output variable, and where its stores are found.
struct Part<'a> {
    lanes: &'a [Lane],
    first: u32,
    cells: Id,
    otherwise: u32,
}

impl Pass<'_> {
    pub fn judge_outputs(&mut self, stage: Stage, interface: &[Id]) {
        for &variable in interface {
            let Some((StorageClass::Output, ty)) = self.module.pointer(variable) else { continue };
            let Some(place) = self.place(variable) else { continue };
            let otherwise = self.module.def(variable).map_or(0, |inst| inst.offset);
            let whole = Part { lanes: &[], first: 0, cells: place.cells.variable, otherwise };
            if let Type::Struct(members) = self.module.ty(ty) {
                for member in 0..members.len() as u32 {
                    self.judge_member(variable, ty, member, &place, &whole);
                }
                continue;
            }
            let mut lanes = self.read_output(variable, ty);
            self.read_cells(&place, ty, &mut lanes);
            let whole = Part { lanes: &lanes, ..whole };
            if let (Stage::Fragment, Some(location)) = (stage, self.location(variable)) {
                self.judge_colors(variable, ty, location, whole);
            } else {
                let built_in = self.module.decoration(variable, Decoration::BuiltIn);
                self.judge_output(built_in, vec![variable], whole);
            }
        }
    }

    fn judge_member(&mut self, variable: Id, block: Id, member: u32, place: &Place, whole: &Part) {
        let (first, ty) = self.shapes.part(block, member);
        let built_in = self.module.member_decoration(block, member, Decoration::BuiltIn);
        // To read a clip distance that the shader never writes could turn clipping on.
        let end = first + self.shapes.count(ty);
        let mut stores = self.output_stores.get(&whole.cells).into_iter().flatten();
        if built_in.is_some_and(|words| words != [BuiltIn::Position as u32])
            && !stores.any(|(leaves, _)| leaves.start < end && first < leaves.end)
        {
            return;
        }
        let pointer = self.output_part(variable, ty, member);
        let mut lanes = self.read_output(pointer, ty);
        self.read_cells(&Place { first, ..place.clone() }, ty, &mut lanes);
        self.judge_output(
            built_in,
            vec![variable, member],
            Part { lanes: &lanes, first, ..*whole },
        );
    }

    /// A vector at a time, which is all that 16-bit storage allows.
    fn read_output(&mut self, pointer: Id, ty: Id) -> Vec<Lane> {
        if matches!(self.module.ty(ty), Type::Vector(..)) || self.shapes.parts(ty) == 0 {
            let value = self.b.value(Op::Load, ty, &[pointer]);
            return self.plain_lanes(value, ty);
        }
        let parts = (0..self.shapes.parts(ty)).flat_map(|index| {
            let part = self.module.part_type(ty, index);
            let pointer = self.output_part(pointer, part, index);
            self.read_output(pointer, part)
        });
        parts.collect()
    }

    /// A pointer to the part of an output that has this type and index.
    fn output_part(&mut self, whole: Id, ty: Id, index: u32) -> Id {
        let (pointer, index) =
            (self.b.pointer_type(StorageClass::Output, ty), self.b.lit::<U>(index));
        self.b.value(Op::AccessChain, pointer, &[whole, index.0])
    }

    pub fn location(&self, variable: Id) -> Option<u32> {
        self.module.decoration(variable, Decoration::Location)?.first().copied()
    }

    /// `None` if nothing is ever stored there.
    fn shown_store(&self, part: &Part, leaf: u32) -> Option<Store> {
        let Some(stores) = self.output_stores.get(&part.cells) else {
            return Some(Store { is_computed: false, offset: part.otherwise });
        };
        let reaching = stores.iter().filter(|(leaves, _)| leaves.contains(&(part.first + leaf)));
        reaching.map(|&(_, store)| store).max()
    }

    fn judge_output(&mut self, built_in: Option<&[u32]>, data: Vec<u32>, part: Part) {
        let Some(Store { offset, .. }) =
            (0..part.lanes.len() as u32).filter_map(|leaf| self.shown_store(&part, leaf)).max()
        else {
            return;
        };
        match (built_in.and_then(|words| BuiltIn::from_u32(*words.first()?)), part.lanes) {
            (Some(BuiltIn::Position), &[x, y, _, w]) => self.judge_position(offset, [x, y], w),
            (Some(BuiltIn::FragDepth), [depth]) => {
                let limit = self.config.thresholds.depth;
                self.judge_steps(offset, SinkKind::Depth, depth, 0, limit, (Encoding::Unorm, 16));
            }
            _ => self.judge_stored(offset, data, true, part.lanes),
        }
    }

    fn judge_colors(&mut self, variable: Id, ty: Id, location: u32, part: Part) {
        let element = if let Type::Array(element, _) = self.module.ty(ty) { element } else { ty };
        let width = self.shapes.count(element);
        let first_channel = self
            .module
            .decoration(variable, Decoration::Component)
            .and_then(<[u32]>::first)
            .copied()
            .unwrap_or(0);
        for (leaf, lane) in (0..).zip(part.lanes) {
            let (location, channel) = (
                location.saturating_add(leaf / width),
                first_channel.saturating_add(leaf % width).min(3),
            );
            let ColorTarget { encoding, bits } = self.target.color(location);
            let Some(Store { offset, .. }) =
                self.shown_store(&part, leaf).filter(|_| bits[channel as usize] > 0)
            else {
                continue;
            };
            if lane.is_int() {
                self.judge_stored(offset, Vec::new(), false, &[*lane]);
                continue;
            }
            let encoding =
                if encoding == Encoding::Srgb && channel == 3 { Encoding::Unorm } else { encoding };
            let limit = self.config.thresholds.color;
            self.judge_steps(
                offset,
                SinkKind::Color { location },
                lane,
                channel,
                limit,
                (encoding, bits[channel as usize]),
            );
        }
    }

    fn judge_steps(
        &mut self,
        offset: u32,
        kind: SinkKind,
        lane: &Lane,
        channel: u32,
        limit: f32,
        (encoding, bits): (Encoding, u8),
    ) {
        let Some(Shadow::Float(number)) = lane.shadow else { return };
        let reference = self.bare_math().high(number.reference);
        let [narrow, encoded] =
            [number.narrow, reference].map(|value| self.encoded(value, encoding));
        let error = self.b.fsub(narrow, encoded);
        let mut error = self.b.abs(error);
        if encoding == Encoding::Float {
            let size = self.b.abs(reference);
            let size = self.b.fmax(size, DARKEST);
            error = self.b.fdiv(error, size);
        }
        let damage = self.b.fmul(error, encoding.steps(bits));
        let (sink, real) = (self.sink(offset, kind), Some(self.real_float(lane)));
        let incident = Incident {
            sink,
            number,
            damage,
            limit: self.b.lit(limit),
            real,
            clamps: encoding != Encoding::Float,
        };
        self.judge(incident, channel);
    }

    /// A value as the attachment will hold it, before it is quantized.
    fn encoded(&mut self, value: F, encoding: Encoding) -> F {
        if encoding == Encoding::Float {
            return value;
        }
        let raised = self.b.fmax(value, if encoding == Encoding::Snorm { -1.0 } else { 0.0 });
        let clamped = self.b.fmin(raised, 1.0);
        if encoding != Encoding::Srgb {
            return clamped;
        }
        // This root has the slope of the sRGB curve to within a quarter.
        let lifted = self.b.fadd(clamped, 0.001);
        self.b.call(rspirv::spirv::GlslStd450Op::Sqrt, lifted)
    }

    fn judge_position(&mut self, offset: u32, axes: [Lane; 2], w: Lane) {
        if !axes.iter().chain([&w]).all(Lane::is_float) {
            return;
        }
        let (sink, w, extent) =
            (self.sink(offset, SinkKind::Position), self.number(&w), self.viewport());
        let w_reference = self.bare_math().high(w.reference);
        let on_screen = axes.map(|lane| {
            let number = self.number(&lane);
            let reference = self.bare_math().high(number.reference);
            let (narrow, reference) =
                (self.b.fdiv(number.narrow, w.narrow), self.b.fdiv(reference, w_reference));
            (lane, number, narrow, reference)
        });
        // A vertex behind the eye or far off the screen can move a long way unseen.
        let mut near = self.b.flt(0.0, w_reference);
        for (.., reference) in on_screen {
            let distance = self.b.abs(reference);
            let inside = self.b.flt(distance, 1.5);
            near = self.b.both(near, inside);
        }
        for ((lane, number, narrow, reference), pixels) in on_screen.into_iter().zip(extent) {
            let (error, half) = (self.b.fsub(narrow, reference), self.b.fmul(pixels, 0.5));
            let error = self.b.abs(error);
            let damage = self.b.fmul(error, half);
            let damage = self.b.select(near, damage, 0.0);
            let number = Num { tag: self.b.worse(number.tag, w.tag), ..number };
            let (limit, real) =
                (self.b.lit(self.config.thresholds.pixels), Some(F(self.real(&lane))));
            self.judge(Incident { sink, number, damage, limit, real, clamps: false }, 0);
        }
    }

    fn viewport(&mut self) -> [F; 2] {
        if let Some(viewport) = self.target.viewport {
            return viewport.map(|pixels| self.b.lit(pixels as f32));
        }
        let extent = self.b.get(self.state.extent);
        [self.b.and(extent, 0xffff), self.b.shr(extent, 16)]
            .map(|pixels| F(self.b.pure(Op::ConvertUToF, self.b.f32, &[pixels.0])))
    }
}
