//! What a device does where the rules leave it a choice.

use anyhow::Result;
use rspirv::spirv::{GlslStd450Op, Op};
use serde::Serialize;
use ulpscope_headless::Gpu;
use ulpscope_intervals::Format;

use super::kernel::Kernel;
use super::shader::Instruction::{self, Core, Glsl};
use super::shape::{Element, layout, two_to};

type Steps = &'static [(Instruction, &'static [usize])];

/// In these steps, 0, 1 and 2 stand for the operands, and 3 for the result of the first step.
const ADD: Steps = &[(Core(Op::FAdd), &[0, 1])];
const MULTIPLY: Steps = &[(Core(Op::FMul), &[0, 1])];
const MULTIPLY_ADD: Steps = &[(Core(Op::FMul), &[0, 1]), (Core(Op::FAdd), &[3, 2])];
const FMA: Steps = &[(Glsl(GlslStd450Op::Fma), &[0, 1, 2])];
const ADD_AND_TAKE_BACK: Steps = &[(Core(Op::FAdd), &[0, 1]), (Core(Op::FSub), &[3, 0])];

#[derive(Serialize)]
pub struct Behaviour {
    #[serde(rename = "type")]
    pub format: &'static str,
    /// The type that the arithmetic really has, which for mediump is f16, f32 or `None`.
    pub computed_as: Option<&'static str>,
    pub significand_bits: i32,
    pub keeps_subnormal_operands: bool,
    pub keeps_subnormal_results: bool,
    /// How an addition rounds.
    pub rounding: &'static str,
    /// How a conversion to this type rounds: from f32 to f16, or from f64 to f32.
    pub conversion_rounding: Option<&'static str>,
    /// `a * b + c` rounds once.
    pub fuses: bool,
    pub fuses_despite_no_contraction: bool,
    pub fma_is_fused: bool,
    /// `(a + b) - a` gives `b`.
    pub reassociates: bool,
    pub reassociates_despite_no_contraction: bool,
}

struct Bench<'a> {
    gpu: &'a Gpu,
    format: Format,
}

pub fn observe(gpu: &Gpu, format: Format) -> Result<Behaviour> {
    let bench = Bench { gpu, format };
    let fraction = bench.fraction_bits()?;
    let computed_as =
        [Format::F16, Format::F32, Format::F64].into_iter().find(|&f| layout(f).0 == fraction);
    let (normal, step) = (two_to(layout(computed_as.unwrap_or(format)).1), two_to(-fraction));
    let subnormals = bench.run(MULTIPLY, true, &[[normal / 2.0, 4.0, 0.0], [normal, 0.5, 0.0]])?;
    // (1 + small) * (1 - small) is exactly 1 - small², which rounds to 1 in this type. So
    // subtracting 1 leaves -small² only if the product is fused with the sum and never rounded.
    let small = two_to(-(fraction / 2 + 2));
    let fuses = |steps, strict| {
        bench.gives(steps, strict, [1.0 + small, 1.0 - small, -1.0], -small * small)
    };
    let reassociates =
        |strict| bench.gives(ADD_AND_TAKE_BACK, strict, [1.0, step / 4.0, 0.0], step / 4.0);
    let sums = bench.run(ADD, true, &BETWEEN.map(|at| [at.signum(), at * step, 0.0]))?;
    Ok(Behaviour {
        format: format.name(),
        computed_as: computed_as.map(Format::name),
        significand_bits: fraction + 1,
        keeps_subnormal_operands: subnormals[0] != 0.0,
        keeps_subnormal_results: subnormals[1] != 0.0,
        rounding: rounding(&sums, step),
        conversion_rounding: bench.conversion_rounding(step)?,
        fuses: fuses(MULTIPLY_ADD, false)?,
        fuses_despite_no_contraction: fuses(MULTIPLY_ADD, true)?,
        fma_is_fused: fuses(FMA, false)?,
        reassociates: reassociates(false)?,
        reassociates_despite_no_contraction: reassociates(true)?,
    })
}

impl Bench<'_> {
    fn run(&self, steps: Steps, strict: bool, sets: &[[f64; 3]]) -> Result<Vec<f64>> {
        let scalar = Element::Float(self.format).scalar();
        Kernel { operands: &[scalar; 3], steps, results: &[scalar], strict }
            .run(self.gpu, sets.as_flattened())
    }

    fn gives(&self, steps: Steps, strict: bool, operands: [f64; 3], result: f64) -> Result<bool> {
        Ok(self.run(steps, strict, &[operands])? == [result])
    }

    /// The number of fraction bits that the arithmetic has: the largest n for which 1 + 2^-n is
    /// exact.
    fn fraction_bits(&self) -> Result<i32> {
        let sets: Vec<_> =
            (1..=layout(Format::F64).0).map(|bits| [1.0, two_to(-bits), 0.0]).collect();
        let sums = self.run(ADD, true, &sets)?;
        Ok(sets.iter().zip(sums).take_while(|([one, term, _], sum)| one + term == *sum).count()
            as i32)
    }

    fn conversion_rounding(&self, step: f64) -> Result<Option<&'static str>> {
        let source = match self.format {
            Format::F16 => Format::F32,
            Format::F32 if self.gpu.info().float64 => Format::F64,
            _ => return Ok(None),
        };
        let [operands, results] =
            [source, self.format].map(|format| [Element::Float(format).scalar()]);
        let steps: Steps = &[(Core(Op::FConvert), &[0])];
        let kernel = Kernel { operands: &operands, steps, results: &results, strict: false };
        Ok(Some(rounding(&kernel.run(self.gpu, &BETWEEN.map(|at| at.signum() + at * step))?, step)))
    }
}

/// Exact results that lie between two floats, so that the device has to round them. Each is given
/// as its distance from 1 or -1, in units of the spacing of the floats there.
const BETWEEN: [f64; 8] = [0.25, 0.5, 0.75, 1.5, -0.25, -0.5, -0.75, -1.5];

/// Names the rounding mode that turns the values of [`BETWEEN`] into these results.
fn rounding(results: &[f64], step: f64) -> &'static str {
    let modes = [
        ("nearest-even", f64::round_ties_even as fn(f64) -> f64),
        ("nearest-away", f64::round),
        ("toward-zero", f64::trunc),
        ("up", f64::ceil),
        ("down", f64::floor),
    ];
    let found = modes
        .into_iter()
        .find(|(_, round)| BETWEEN.map(|at| at.signum() + round(at) * step) == results);
    found.map_or("other", |(name, _)| name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn roundings_are_told_apart() {
        let named = |steps: [f64; 4]| {
            let positive = steps.map(|steps| 1.0 + steps / 1024.0);
            rounding([positive, positive.map(|sum| -sum)].as_flattened(), 1.0 / 1024.0)
        };
        assert_eq!(named([0.0, 0.0, 1.0, 2.0]), "nearest-even");
        assert_eq!(named([0.0, 1.0, 1.0, 2.0]), "nearest-away");
        assert_eq!(named([0.0, 0.0, 0.0, 1.0]), "toward-zero");
        assert_eq!(named([1.0, 1.0, 1.0, 1.0]), "other");
    }
}
