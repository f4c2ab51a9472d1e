//! Blends a fragment's colour as the attachment will, in the pixels that keep a history.
//!
//! A shader cannot read its attachment. So the history starts from 0, and holds what the blends alone
//! would have put there.

use ulpscope_trace::config::Encoding;
use ulpscope_trace::layout::{Event, sheet};
use ulpscope_trace::storage::{Change, largest_float};
use ulpscope_trace::table::{Sink, SinkKind};
use ulpscope_trace::work::Port;

use super::Body;
use super::stalls::Move;
use crate::blend::{Blend, Factor, Weight};
use crate::emit::{Builder, F};
use crate::lower::history::Kept;
use crate::lower::judge::Store;
use crate::lower::lanes::Lane;
use crate::plan::formats::Grid;

/// What a blend works on. A channel that the shader does not write counts as 0, or as 1 for alpha.
struct Operands {
    source: [F; 4],
    /// The red of the blend constants stands for all three colours.
    constants: [F; 2],
}

impl Body<'_> {
    /// Holds the channels of one location, each with its store, to the attachment's format.
    pub fn judge_attachment(&mut self, location: u32, channels: [Option<(u32, Lane)>; 4]) {
        let plan = self.w.plan;
        let blend = plan.surroundings.blends.iter().find(|it| it.location == location);
        let known = plan.target.colors.as_ref().map(|_| plan.target.color(location));
        let format = blend.map(|it| it.format).or(known);
        let store = |offset| Store {
            sink: Sink { offset, kind: SinkKind::Color { location } },
            port: Some(Port::Color(location)),
            format,
            change: if blend.is_some() { Change::Blends } else { Change::Replaces },
        };
        let followed = plan.history.blends.iter().position(|it| it.location == location);
        if followed.is_none() && format.is_some_and(|it| !it.is_small_float()) {
            return;
        }
        let (operands, empty) = (self.operands(blend, &channels), [self.w.b.lit(0.0); 4]);
        for (channel, written) in channels.iter().enumerate() {
            let Some((offset, lane)) = written else { continue };
            let alone = blend.map_or(operands.source[channel], |it| {
                blended(&mut self.w.b, it, &operands, empty, channel)
            });
            self.judge_range(store(*offset), format, channel, lane, alone);
        }
        if let Some((blend, index)) = blend.zip(followed) {
            self.follow_blend(
                blend,
                &operands,
                4 * index,
                channels.map(|it| it.map(|(offset, _)| store(offset))),
            );
        }
    }

    fn operands(&mut self, blend: Option<&Blend>, channels: &[Option<(u32, Lane)>; 4]) -> Operands {
        let w = &mut self.w;
        let sheet =
            blend.filter(|it| it.has_constants()).and_then(|_| w.state.buffer.sheet(&mut w.b));
        let words = sheet.map_or([w.b.lit(0); 4], |it| {
            it.load(&mut w.b, sheet::OWN_ADDRESS, sheet::BLEND_CONSTANTS)
        });
        let mut operands = Operands {
            source: [0, 1, 2, 3].map(|at| match &channels[at] {
                Some((_, lane)) => w.real_float(lane),
                None => w.b.lit(if at == 3 { 1.0 } else { 0.0 }),
            }),
            constants: [0, 1].map(|at| w.b.float(words[sheet::BLEND_CONSTANTS.start + at])),
        };
        // Only a fixed-point attachment clamps the operands.
        if let Some(format) = blend.map(|it| it.format).filter(|it| it.encoding != Encoding::Float)
        {
            let grid = Grid { encoding: format.encoding, bits: format.widest() };
            let all = operands.source.iter_mut().chain(&mut operands.constants);
            all.for_each(|x| *x = w.b.clamped_to(grid, *x));
        }
        operands
    }

    /// `first` is the cell's scalar for red.
    fn follow_blend(
        &mut self,
        blend: &Blend,
        operands: &Operands,
        first: usize,
        stores: [Option<Store>; 4],
    ) {
        let Some(cell) = &self.cell else { return };
        let b = &mut self.w.b;
        let mut before = [0, 1, 2, 3].map(|channel| cell.before(b, first + channel));
        if Grid::of(blend.format, 3).is_none() {
            before[3] = Kept { value: b.lit(1.0), error: b.lit(0.0) };
        }
        let (held, meant) =
            (before.map(|it| it.value), before.map(|it| b.fadd(it.value, it.error)));
        for (channel, store) in stores.into_iter().enumerate() {
            let grid = Grid::of(blend.format, channel).filter(|grid| grid.can_stall());
            let (Some((store, grid)), b) = (store.zip(grid), &mut self.w.b) else { continue };
            let [narrow, reference] =
                [held, meant].map(|it| blended(b, blend, operands, it, channel));
            if grid.is_small_float() {
                let (size, limit) = (b.abs(narrow), largest_float(grid.bits.into()) as f32);
                let (is_too_large, is_finite) = (b.flt(limit, size), b.is_finite(narrow));
                let (is_unfit, event) =
                    (b.both(is_too_large, is_finite), b.lit(Event::Overflow as u32));
                self.judge.unfit(&mut self.w, store, is_unfit, event, narrow);
            }
            let b = &mut self.w.b;
            let (carries, noise) = (b.lit(true), b.step_of(grid, held[channel]));
            self.judge_stall(
                store,
                first + channel,
                grid,
                Move { narrow, reference, real: None, carries, noise },
            );
        }
    }
}

/// One channel of the result, before it is rounded.
fn blended(
    b: &mut Builder,
    blend: &Blend,
    operands: &Operands,
    destination: [F; 4],
    channel: usize,
) -> F {
    let (Operands { source, constants }, equation) = (operands, blend.equation(channel));
    let mut term = |value: F, Factor { weight, is_complement, is_negated }| {
        let mut factor = match weight {
            Weight::Zero => b.lit(0.0),
            Weight::Source => source[channel],
            Weight::SourceAlpha => source[3],
            Weight::Destination => destination[channel],
            Weight::DestinationAlpha => destination[3],
            Weight::Constant => constants[channel / 3],
            Weight::ConstantAlpha => constants[1],
            Weight::SaturatedAlpha if channel == 3 => b.lit(1.0),
            Weight::SaturatedAlpha => {
                let room = b.fsub(1.0, destination[3]);
                b.fmin(source[3], room)
            }
        };
        if is_complement {
            factor = b.fsub(1.0, factor);
        }
        let product = match b.known(factor.0).map(f32::from_bits) {
            Some(1.0) => value,
            _ if b.is_known_zero(factor) || b.is_known_zero(value) => b.lit(0.0),
            _ => b.fmul(value, factor),
        };
        if is_negated { b.neg(product) } else { product }
    };
    let terms =
        [term(source[channel], equation.source), term(destination[channel], equation.destination)];
    b.fadd(terms[0], terms[1])
}
