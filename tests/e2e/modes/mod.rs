//! The `emulate`, `highp` and `strict` modes.

mod agreement;
mod arithmetic;
mod cases;
pub mod fp16;
mod models;
mod operations;
mod programs;
mod semantics;
mod validity;

use ulpscope_instrument::module::Module;
use ulpscope_instrument::spirv::Op;
use ulpscope_instrument::{Options, rewrite};
use ulpscope_tests::{Shader, glsl};
use ulpscope_trace::config::{Config, GpuModel, Mode};
pub use validity::varied_shaders;

pub fn options(mode: Mode) -> Options {
    Options { config: Config { mode, ..Config::default() }, ..Options::default() }
}

/// The shader in a mode, which has to change it and leave it valid.
#[track_caller]
fn rewritten(shader: &Shader, options: &Options) -> Shader {
    let mut shader = shader.clone();
    shader.spirv = rewrite(&shader.spirv, options).unwrap().expect("a change").words;
    glsl::validate(&shader.spirv).unwrap_or_else(|error| panic!("{options:?}: {error:#}"));
    shader
}

/// The shader as `gpu` computes it.
#[track_caller]
fn emulated(shader: &Shader, gpu: GpuModel) -> Shader {
    let mut options = options(Mode::Emulate);
    options.config.gpu = gpu;
    rewritten(shader, &options)
}

/// Raises the last instruction of a kind on each of these lines.
fn raising(mode: Mode, shader: &Shader, causes: &[(u64, Op)]) -> Options {
    let module = Module::parse(&shader.spirv).unwrap();
    let offset = |&(line, op): &(u64, Op)| {
        let lines = module.insts.iter().scan(0, |line, inst| {
            if inst.op == Op::Line {
                *line = inst.arg(1).into();
            }
            Some((*line, inst))
        });
        let found = lines.filter(|(at, inst)| (*at, inst.op) == (line, op)).last();
        found.unwrap_or_else(|| panic!("no {op:?} on line {line}")).1.offset
    };
    Options { raised: causes.iter().map(offset).collect(), ..options(mode) }
}

/// A compute shader of one invocation a workgroup, over the floats `v` and `o`.
fn compute(declarations: &str, body: &str) -> Shader {
    let source = format!(
        "#version 450
        #extension GL_EXT_shader_explicit_arithmetic_types_float16 : require
        layout(local_size_x = 1) in;
        layout(binding = 0) readonly buffer In {{ float v[]; }};
        layout(binding = 1) buffer Out {{ float o[]; }};
        {declarations}
        void main() {{
            uint id = gl_GlobalInvocationID.x;
            {body}
        }}"
    );
    Shader::glsl("test.comp", &source).option("texture-size", 1)
}

/// Xorshift, so that every run sees the same numbers.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 >> 24) as usize % bound
    }

    pub fn pick<T: Clone>(&mut self, from: &[T]) -> T {
        from[self.below(from.len())].clone()
    }

    /// Of either sign, with a magnitude from `2^low` to `2^high`.
    fn float(&mut self, low: i32, high: i32) -> f32 {
        let exponent = low + self.below((high - low) as usize) as i32;
        let significand = 1.0 + self.below(1 << 23) as f32 / (1 << 23) as f32;
        self.pick(&[-1.0, 1.0]) * significand * 2f32.powi(exponent)
    }
}
