//! Paints a damaged fragment: yellow at the threshold, red at 32 times that, magenta for NaN or Inf.

use rspirv::spirv::{GlslStd450Op as Glsl, Op, StorageClass};
use ulpscope_trace::layout::MODELLED_NON_FINITE;

use crate::emit::{F, U};
use crate::lower::judge::{Class, Slot};
use crate::lower::writer::Writer;
use crate::module::{EntryPoint, Id, Scalar, Type};
use crate::plan::outputs::location;

const OCTAVES_TO_RED: f32 = 5.0;

pub fn paint(w: &mut Writer, slots: &[Slot], entry: &EntryPoint) {
    let thresholds = w.plan.config.thresholds;
    let (mut damaged, mut broken, mut heat) = (w.b.lit(false), w.b.lit(false), w.b.lit::<F>(1.0));
    for slot in slots {
        let threshold = match slot.class {
            Class::Color(_) => thresholds.color,
            Class::Depth => thresholds.depth,
            // These have no size.
            Class::Branch | Class::Integer => 1.0,
            // A coordinate's damage shows in the colour, if it has any.
            Class::TexCoord | Class::Position | Class::Store(_) | Class::Handled => continue,
            // The fragment itself is right.
            Class::Unfit | Class::Stalled => continue,
        };
        let damage = w.b.get(slot.damage);
        let (any, non_finite) = (w.b.ine(damage, 0), w.b.ult(MODELLED_NON_FINITE - 1, damage));
        (damaged, broken) = (w.b.either(damaged, any), w.b.either(broken, non_finite));
        let finite: U = w.b.select(non_finite, 0, damage);
        let finite = w.b.float(finite);
        let ratio = w.b.fmul(finite, 1.0 / threshold.max(1e-6));
        heat = w.b.fmax(heat, ratio);
    }
    let octaves = w.b.call(Glsl::Log2, heat);
    let redness = w.b.fmul(octaves, 1.0 / OCTAVES_TO_RED);
    let green = w.b.fsub(1.0, redness);
    let green = w.b.fmax(green, 0.0);
    let one: F = w.b.lit(1.0);
    let color = [one, w.b.select(broken, 0.0, green), w.b.select(broken, 1.0, 0.0), one]
        .map(|channel: F| channel.0);
    let Some((variable, ty)) = first_color(w, entry) else { return };
    let (count, narrow) = (w.plan.shapes.count(ty), w.module.scalar(ty) == Some(Scalar::Float(16)));
    let is_array = w.module.pointer(variable).is_some_and(|(_, whole)| whole != ty);
    w.b.when(damaged, |b| {
        let wide = b.vector_type(b.f32, count);
        let value = if count == 1 {
            color[0]
        } else {
            b.value(Op::CompositeConstruct, wide, &color[..count as usize])
        };
        let value = if narrow { b.value(Op::FConvert, ty, &[value]) } else { value };
        let (pointer, first) = (b.pointer_type(StorageClass::Output, ty), b.lit::<U>(0));
        let target = if is_array {
            b.value(Op::AccessChain, pointer, &[variable, first.0])
        } else {
            variable
        };
        b.void(Op::Store, &[target, value]);
    });
}

/// The float output with the lowest location, and the type that it has there.
fn first_color(w: &Writer, entry: &EntryPoint) -> Option<(Id, Id)> {
    let colors = entry.interface.iter().filter_map(|&variable| {
        let (class, ty) = w.module.pointer(variable)?;
        let ty = if let Type::Array(element, _) = w.module.ty(ty) { element } else { ty };
        let paintable = matches!(w.module.scalar(ty), Some(Scalar::Float(16 | 32)))
            && w.plan.shapes.count(ty) <= 4;
        (class == StorageClass::Output && paintable).then_some((
            location(w.module, variable)?,
            variable,
            ty,
        ))
    });
    colors.min().map(|(_, variable, ty)| (variable, ty))
}
