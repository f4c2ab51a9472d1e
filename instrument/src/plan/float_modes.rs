//! What the execution modes and the decorations say about how each instruction computes.

use rspirv::spirv::{Decoration, ExecutionMode, FPFastMathMode, FPRoundingMode, Op};
use rustc_hash::FxHashMap;
use ulpscope_graph::module::{EntryPoint, Inst, Module, Scalar};
use ulpscope_model::{GpuModel, Range, Rounding, Subnormals};
use ulpscope_trace::config::{Checks, Config};
use ulpscope_trace::table::{Direction, FloatControls, InstructionMode, Permissions, Precision};

/// How the narrow shadow of a site is computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grade {
    Half(GpuModel),
    Full,
    /// In f32, with no blame for its own rounding, because its check is off.
    Unchecked,
}

pub struct FloatModes {
    pub checks: Checks,
    /// For 16, 32 and 64 bits.
    pub controls: [FloatControls; 3],
    /// How Float16 is computed: as on the modelled GPU, within the shader's float controls.
    pub float16: GpuModel,
    relaxed: GpuModel,
    fast_math_defaults: FxHashMap<Scalar, u32>,
}

/// The instructions that give an entry point this mode.
pub fn declaring<'m>(
    module: &'m Module<'m>,
    entry: &EntryPoint,
    mode: ExecutionMode,
) -> impl Iterator<Item = &'m Inst<'m>> + use<'m> {
    let wanted = [entry.function, mode as u32];
    module.globals().iter().filter(move |inst| {
        matches!(inst.op, Op::ExecutionMode | Op::ExecutionModeId)
            && inst.args().starts_with(&wanted)
    })
}

impl FloatModes {
    pub fn new(module: &Module, entry: &EntryPoint, config: &Config) -> FloatModes {
        let controls = [16, 32, 64].map(|bits| {
            let has = |mode| declaring(module, entry, mode).any(|inst| inst.arg(2) == bits);
            FloatControls {
                denorm_preserve: has(ExecutionMode::DenormPreserve),
                denorm_flush: has(ExecutionMode::DenormFlushToZero),
                round_to_even: has(ExecutionMode::RoundingModeRTE),
                round_to_zero: has(ExecutionMode::RoundingModeRTZ),
                preserve_inf_nan: has(ExecutionMode::SignedZeroInfNanPreserve),
            }
        });
        let defaults =
            declaring(module, entry, ExecutionMode::FPFastMathDefault).filter_map(|inst| {
                Some((module.scalar(inst.arg(2))?, module.constant(inst.arg(3))? as u32))
            });
        FloatModes {
            checks: config.checks,
            controls,
            float16: within(config.gpu, controls[0]),
            relaxed: config.gpu,
            fast_math_defaults: defaults.collect(),
        }
    }

    pub fn of(&self, module: &Module, inst: &Inst) -> InstructionMode {
        let first = |kind| module.decoration(inst.id, kind)?.first().copied();
        let default = || self.fast_math_defaults.get(&module.scalar(inst.ty)?).copied();
        let is_precise = module.decoration(inst.id, Decoration::NoContraction).is_some();
        let flags = first(Decoration::FPFastMathMode).or_else(default).filter(|_| !is_precise);
        let rounding = first(Decoration::FPRoundingMode).and_then(FPRoundingMode::from_u32);
        InstructionMode {
            rounding: rounding.map(|mode| match mode {
                FPRoundingMode::RTE => Direction::NearestEven,
                FPRoundingMode::RTZ => Direction::TowardZero,
                FPRoundingMode::RTP => Direction::TowardPositive,
                FPRoundingMode::RTN => Direction::TowardNegative,
            }),
            permits: flags.map_or(InstructionMode::usual(is_precise).permits, permissions),
        }
    }

    pub fn grade(&self, precision: Precision, mode: InstructionMode) -> Grade {
        match precision {
            Precision::Mediump if self.checks.mediump => Grade::Half(self.relaxed),
            Precision::F16 if self.checks.f16 => {
                let rounding = match mode.rounding {
                    None => self.float16.rounding,
                    Some(Direction::NearestEven) => Rounding::Nearest,
                    Some(Direction::TowardZero) => Rounding::TowardZero,
                    // Each of these loses as much, and rounds the numbers of one sign so.
                    Some(Direction::TowardPositive | Direction::TowardNegative) => {
                        Rounding::AwayFromZero
                    }
                };
                Grade::Half(GpuModel { rounding, ..self.float16 })
            }
            Precision::F32 if self.checks.f32 => Grade::Full,
            _ => Grade::Unchecked,
        }
    }
}

fn permissions(flags: u32) -> Permissions {
    let has = |flag: FPFastMathMode| flags & (flag | FPFastMathMode::FAST).bits() != 0;
    Permissions {
        reciprocal: has(FPFastMathMode::ALLOW_RECIP),
        contract: has(FPFastMathMode::ALLOW_CONTRACT),
        reassociate: has(FPFastMathMode::ALLOW_REASSOC),
        transform: has(FPFastMathMode::ALLOW_TRANSFORM),
        no_signed_zeros: has(FPFastMathMode::NSZ),
    }
}

fn within(gpu: GpuModel, controls: FloatControls) -> GpuModel {
    GpuModel {
        rounding: match (controls.round_to_even, controls.round_to_zero) {
            (true, _) => Rounding::Nearest,
            (_, true) => Rounding::TowardZero,
            _ => gpu.rounding,
        },
        subnormals: match (controls.denorm_preserve, controls.denorm_flush) {
            (true, _) => Subnormals::Kept,
            (_, true) => Subnormals::Flushed,
            _ => gpu.subnormals,
        },
        range: Range::Fp16,
    }
}
