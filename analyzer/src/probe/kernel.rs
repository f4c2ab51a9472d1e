//! Runs a compute shader in which each invocation evaluates one set of operands.

use anyhow::Result;
use rspirv::dr;
use rspirv::spirv::Decoration;
use ulpscope_headless::{Gpu, Job, Work};
use ulpscope_intervals::Format;

use super::shader::{Instruction, SCALAR_BYTES, Shader, WORKGROUP_SIZE};
use super::shape::{Element, Shape, elements};

/// A dispatch of this size is well inside every device's limits on workgroups and buffers.
const SETS_PER_DISPATCH: usize = 1 << 17;

/// What a shader computes. Each step takes earlier values by number: the operands come first, and
/// then the result of each step. The last one is written out.
pub struct Kernel<'a> {
    pub operands: &'a [Shape],
    pub steps: &'a [(Instruction, &'a [usize])],
    /// The shape of the result, which is the same for every step.
    pub results: &'a [Shape],
    /// Whether the steps have NoContraction.
    pub strict: bool,
}

impl Kernel<'_> {
    /// Runs the shader on `inputs`, which holds the scalars of one set of operands after another.
    /// The results come back in the same order.
    pub fn run(&self, gpu: &Gpu, inputs: &[f64]) -> Result<Vec<f64>> {
        let (taken, given) = (elements(self.operands), elements(self.results));
        let mut job = Job { texture_size: 1, ..Job::new(self.module()?)? };
        let mut results = Vec::new();
        for inputs in inputs.chunks(SETS_PER_DISPATCH * taken.len()) {
            let sets = inputs.len() / taken.len();
            let padded = sets.next_multiple_of(WORKGROUP_SIZE);
            let encoded =
                inputs.iter().zip(taken.iter().cycle()).map(|(&x, element)| element.encode(x));
            job.input = encoded.flat_map(u64::to_le_bytes).collect();
            job.input.resize(padded * taken.len() * SCALAR_BYTES, 0);
            job.output_size = padded * given.len() * SCALAR_BYTES;
            job.work = Work::Dispatch { workgroups: (padded / WORKGROUP_SIZE) as u32 };
            let buffer = gpu.run(&job)?.buffer;
            let scalars = buffer.as_chunks().0.iter().zip(given.iter().cycle());
            let decoded =
                scalars.map(|(&bytes, element)| element.decode(u64::from_le_bytes(bytes)));
            results.extend(decoded.take(sets * given.len()));
        }
        Ok(results)
    }

    fn module(&self) -> Result<Vec<u32>, dr::Error> {
        let mut shader = Shader::begin()?;
        let mut slots = shader.slots(0, self.operands)?.into_iter();
        let mut values = Vec::new();
        for &shape in self.operands {
            values.push(shader.load(shape, &mut slots)?);
        }
        let is_relaxed = self.operands[0].element == Element::Float(Format::Mediump);
        let ty = shader.result_type(self.results);
        let mut result = values[0];
        for &(instruction, operands) in self.steps {
            result = shader.apply(instruction, ty, operands.iter().map(|&at| values[at]))?;
            for (wanted, decoration) in [
                (is_relaxed, Decoration::RelaxedPrecision),
                (self.strict, Decoration::NoContraction),
            ] {
                if wanted {
                    shader.builder.decorate(result, decoration, []);
                }
            }
            values.push(result);
        }
        shader.store(self.results, result)?;
        shader.finish()
    }
}
