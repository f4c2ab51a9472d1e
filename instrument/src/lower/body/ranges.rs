//! Finds values that the format of their attachment or image cannot hold.

use ulpscope_graph::bindings::written_descriptor;
use ulpscope_trace::config::{ColorTarget, Encoding};
use ulpscope_trace::layout::Event;
use ulpscope_trace::storage::{Change, largest_float};
use ulpscope_trace::table::{Sink, SinkKind};
use ulpscope_trace::work::Port;

use super::Body;
use crate::emit::{F, U};
use crate::lower::judge::Store;
use crate::lower::lanes::{Lane, Shadow};
use crate::module::Inst;
use crate::options::Channel;
use crate::plan::formats::{self, Grid};

/// Where only the command's resource tells the format, the shader reports all that the narrowest
/// float cannot hold, and the analyzer decides.
const NARROWEST: Grid = Grid { encoding: Encoding::Float, bits: 10 };

impl Body<'_> {
    pub fn judge_image_write(&mut self, inst: &Inst) {
        let (module, lanes) = (self.w.module, self.w.lanes(inst.arg(2)));
        // An image may have another format than the shader declares, as HLSL's `float4` often has.
        let format = formats::of_image(module, inst.arg(0));
        let is_exact =
            format.is_some_and(|it| it.encoding != Encoding::Float || it.is_small_float());
        let store = Store {
            sink: Sink { offset: inst.offset, kind: SinkKind::Store { scale: 0 } },
            port: written_descriptor(module, inst)
                .map(|(set, binding)| Port::Descriptor { set, binding }),
            format,
            change: Change::Replaces,
        };
        let has_shadows = self.w.any_shadow(&[inst.arg(2)]);
        for (channel, lane) in lanes.iter().enumerate().filter(|(_, lane)| lane.is_float()) {
            let real = self.w.real_float(lane);
            if !has_shadows {
                self.judge.figures.store(&mut self.w, real);
            }
            if format.is_none_or(|it| Grid::of(it, channel).is_some()) {
                self.judge_range(store, format.filter(|_| is_exact), channel, lane, real);
            }
        }
        self.judge_update(inst.offset, &lanes);
    }

    /// `value` is what the real value of `lane` puts into a channel. `format` is `None` if only the
    /// command will tell.
    pub fn judge_range(
        &mut self,
        store: Store,
        format: Option<ColorTarget>,
        channel: usize,
        lane: &Lane,
        value: F,
    ) {
        let learns_command = self.w.plan.surroundings.channel != Channel::Constants;
        let grid = match format {
            Some(format) => Grid::of(format, channel).filter(|grid| grid.is_small_float()),
            None => learns_command.then_some(NARROWEST),
        };
        let Some(grid) = grid.filter(|_| self.w.plan.config.checks.f16) else { return };
        // A blend adds a negative source to what is there, which may well be larger.
        let lacks_sign =
            format.is_some() && grid.is_unsigned_float() && store.change == Change::Replaces;
        let (b, limit) = (&mut self.w.b, largest_float(grid.bits.into()) as f32);
        let (magnitude, is_finite) = (b.magnitude(value), b.is_finite(value));
        let is_negative = if lacks_sign { b.flt(value, 0.0) } else { b.lit(false) };
        let is_too_large = b.ult(limit.to_bits(), magnitude);
        let is_unfit = b.either(is_negative, is_too_large);
        let mut is_unfit = b.both(is_unfit, is_finite);
        // What overflows before it is stored is blamed where it does.
        if let Some(Shadow::Float(number)) = lane.shadow {
            let arrives = b.is_finite(number.narrow);
            is_unfit = b.both(is_unfit, arrives);
        }
        let event: U = b.select(is_negative, Event::Undefined as u32, Event::Overflow as u32);
        self.judge.unfit(&mut self.w, store, is_unfit, event, value);
    }
}
