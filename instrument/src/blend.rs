//! How a pipeline blends a fragment's colour, the *source*, with an attachment's, the *destination*.

use ulpscope_trace::config::ColorTarget;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Blend {
    /// Of the fragment shader's output.
    pub location: u32,
    /// With only the channels that are written.
    pub format: ColorTarget,
    pub color: Equation,
    pub alpha: Equation,
}

/// The result is the source times one factor, plus the destination times the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Equation {
    pub source: Factor,
    pub destination: Factor,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Factor {
    pub weight: Weight,
    /// It is one minus the weight.
    pub is_complement: bool,
    /// Its product is subtracted.
    pub is_negated: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Weight {
    Zero,
    Source,
    SourceAlpha,
    Destination,
    DestinationAlpha,
    Constant,
    ConstantAlpha,
    /// The source's alpha, or what the destination's lacks to 1 if that is less.
    SaturatedAlpha,
}

impl Blend {
    /// The equation of a channel, from 0 for red to 3 for alpha.
    pub fn equation(&self, channel: usize) -> Equation {
        if channel == 3 { self.alpha } else { self.color }
    }

    pub fn has_constants(&self) -> bool {
        let factors = [self.color, self.alpha].map(|it| [it.source, it.destination]);
        let mut weights = factors.as_flattened().iter().map(|factor| factor.weight);
        weights.any(|weight| matches!(weight, Weight::Constant | Weight::ConstantAlpha))
    }
}
