//! Reads the blend state of an attachment.

use ash::vk::{self, BlendFactor as By, BlendOp};
use ulpscope_instrument::blend::{Blend, Equation, Factor, Weight};
use ulpscope_trace::config::ColorTarget;

/// The blending of a graphics pipeline, as far as that is fixed.
#[derive(Clone, Debug, Default)]
pub struct Blending {
    pub blends: Vec<Blend>,
    /// `None` if they are dynamic.
    pub constants: Option<[f32; 4]>,
}

/// `format` without the channels that the write mask leaves out.
pub fn masked(
    mut format: ColorTarget,
    state: &vk::PipelineColorBlendAttachmentState,
) -> ColorTarget {
    for (channel, bits) in format.bits.iter_mut().enumerate() {
        if state.color_write_mask.as_raw() >> channel & 1 == 0 {
            *bits = 0;
        }
    }
    format
}

/// `None` if blending is off, or is no weighted sum of the source and the destination.
pub fn blend(
    location: u32,
    format: ColorTarget,
    state: &vk::PipelineColorBlendAttachmentState,
) -> Option<Blend> {
    let state = Some(state).filter(|state| state.blend_enable != 0)?;
    Some(Blend {
        location,
        format: masked(format, state),
        color: equation(
            state.color_blend_op,
            state.src_color_blend_factor,
            state.dst_color_blend_factor,
        )?,
        alpha: equation(
            state.alpha_blend_op,
            state.src_alpha_blend_factor,
            state.dst_alpha_blend_factor,
        )?,
    })
}

fn equation(op: BlendOp, source: By, destination: By) -> Option<Equation> {
    [BlendOp::ADD, BlendOp::SUBTRACT, BlendOp::REVERSE_SUBTRACT].contains(&op).then_some(Equation {
        source: factor(source, op == BlendOp::REVERSE_SUBTRACT)?,
        destination: factor(destination, op == BlendOp::SUBTRACT)?,
    })
}

/// `None` for the second source of dual-source blending.
fn factor(factor: By, is_negated: bool) -> Option<Factor> {
    let pairs = [
        (Weight::Zero, By::ZERO, Some(By::ONE)),
        (Weight::Source, By::SRC_COLOR, Some(By::ONE_MINUS_SRC_COLOR)),
        (Weight::SourceAlpha, By::SRC_ALPHA, Some(By::ONE_MINUS_SRC_ALPHA)),
        (Weight::Destination, By::DST_COLOR, Some(By::ONE_MINUS_DST_COLOR)),
        (Weight::DestinationAlpha, By::DST_ALPHA, Some(By::ONE_MINUS_DST_ALPHA)),
        (Weight::Constant, By::CONSTANT_COLOR, Some(By::ONE_MINUS_CONSTANT_COLOR)),
        (Weight::ConstantAlpha, By::CONSTANT_ALPHA, Some(By::ONE_MINUS_CONSTANT_ALPHA)),
        (Weight::SaturatedAlpha, By::SRC_ALPHA_SATURATE, None),
    ];
    let (weight, plain, _) = pairs.into_iter().find(|it| it.1 == factor || it.2 == Some(factor))?;
    Some(Factor { weight, is_complement: factor != plain, is_negated })
}
