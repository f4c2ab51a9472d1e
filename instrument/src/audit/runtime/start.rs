//! The new entry point: it prepares the registers, calls the old one, and reports.

use rspirv::spirv::{BuiltIn, Decoration, ExecutionMode, GlslStd450Op as Glsl, Op, StorageClass};
use ulpscope_trace::config::Mode;
use ulpscope_trace::layout::{Region, entry, log, record};
use ulpscope_trace::model::Stage;

use super::stir;
use crate::audit::watch::{BY_SEGMENT, KEY_SITE};
use crate::audit::{Block, Pass};
use crate::emit::{F, Register, U};
use crate::module::{EntryPoint, Id, Scalar};

/// What replaces an entry point's function.
pub struct Wrapper {
    pub function: Id,
    /// Built-ins that the interface lacks.
    pub inputs: Vec<Id>,
}

impl Pass<'_> {
    /// Writes the wrappers, and the functions that they call.
    pub fn write_runtime(&mut self) -> Vec<Wrapper> {
        let begin = self.b.id();
        let wrappers = self
            .entries
            .clone()
            .into_iter()
            .map(|entry| self.write_wrapper(entry, begin))
            .collect();
        self.table.finding_entries =
            (self.table.sites.len() as u32 * 4).next_power_of_two().clamp(64, 1024);
        self.table.has_scatter = self.entries.iter().all(|entry| entry.stage == Stage::Fragment);
        let first_scales = self.write_begin_function(begin);
        self.write_report_function(&first_scales);
        self.write_log_function();
        wrappers
    }

    fn write_wrapper(&mut self, entry: &EntryPoint, begin: Id) -> Wrapper {
        let mut wrapper = Wrapper { function: self.b.id(), inputs: Vec::new() };
        let function = self.b.open_function(wrapper.function, 0);
        self.block = Block::default();
        let invocation = self.invocation(entry, &mut wrapper.inputs);
        self.b.call_function(begin, &invocation);
        let module = self.module;
        for variable in module.globals().iter().filter(|inst| inst.op == Op::Variable) {
            self.initialize(variable);
        }
        self.b.call_function(entry.function, &[]);
        self.block = Block::default();
        if entry.stage != Stage::Geometry {
            self.judge_outputs(entry.stage, entry.interface);
        }
        self.b.call_function(self.state.report, &[]);
        if entry.stage == Stage::Fragment {
            self.keep_early_tests(entry, wrapper.function);
            if self.config.mode == Mode::Heatmap {
                self.paint(entry);
            }
            if self.device.is_cpu && !self.target.may_hide_fragments {
                self.pretend_to_discard();
            }
        }
        self.b.close_function(function);
        wrapper
    }

    /// lavapipe compiles a shader a second time, for whole tiles, unless it can discard.
    fn pretend_to_discard(&mut self) {
        let (zero, [discard, after]) = (self.opaque_zero(), [self.b.id(), self.b.id()]);
        let never = self.b.ine(zero, 0);
        self.b.void(Op::SelectionMerge, &[after, 0]);
        self.b.void(Op::BranchConditional, &[never.0, discard, after]);
        self.b.label(discard);
        self.b.void(Op::Kill, &[]);
        self.b.label(after);
    }

    /// Our stores would make hidden fragments run, unless the tests are asked to come first.
    fn keep_early_tests(&mut self, entry: &EntryPoint, wrapper: Id) {
        let module = self.module;
        let asks = |mode: ExecutionMode| {
            module.globals().iter().any(|inst| {
                inst.op == Op::ExecutionMode && inst.args()[..2] == [entry.function, mode as u32]
            })
        };
        if !self.target.may_hide_fragments || asks(ExecutionMode::EarlyFragmentTests) {
            return;
        }
        let steers_tests = entry.interface.iter().any(|&variable| {
            matches!(module.pointer(variable), Some((StorageClass::Output, _)))
                && module.decoration(variable, Decoration::BuiltIn).is_some()
        });
        let is_shared = |pointer| {
            use StorageClass::{Function, Output, Private};
            !matches!(module.pointer(pointer), Some((Function | Private | Output, _)))
        };
        let has_effects = module
            .reachable([entry.function])
            .iter()
            .flat_map(|function| module.body(function))
            .any(|inst| match inst.op {
                Op::Store | Op::CopyMemory | Op::CopyMemorySized => is_shared(inst.arg(0)),
                Op::ExtInst => {
                    matches!(module.glsl_op(inst), Some(Glsl::Modf | Glsl::Frexp))
                        && is_shared(inst.arg(3))
                }
                Op::Kill
                | Op::TerminateInvocation
                | Op::DemoteToHelperInvocation
                | Op::ImageWrite => true,
                Op::DepthAttachmentReadEXT
                | Op::StencilAttachmentReadEXT
                | Op::BeginInvocationInterlockEXT => true,
                Op::AtomicFAddEXT | Op::AtomicFMinEXT | Op::AtomicFMaxEXT => true,
                op => (Op::AtomicStore as u32..=Op::AtomicXor as u32).contains(&(op as u32)),
            });
        // An input attachment may be the depth buffer, which an early test would already have written.
        let reads_attachment = module.globals().iter().any(|inst| {
            inst.op == Op::TypeImage && inst.arg(1) == rspirv::spirv::Dim::DimSubpassData as u32
        });
        if self.target.early_tests_allowed
            && !steers_tests
            && !has_effects
            && !reads_attachment
            && !asks(ExecutionMode::EarlyAndLateFragmentTestsAMD)
        {
            self.b.execution_mode(wrapper, ExecutionMode::EarlyFragmentTests);
        } else {
            self.table.counts_hidden_fragments = true;
        }
    }

    /// Three numbers that name the invocation.
    fn invocation(&mut self, entry: &EntryPoint, inputs: &mut Vec<Id>) -> Vec<U> {
        let (unsigned, float) = (self.b.u32, self.b.f32);
        let sources: &[(BuiltIn, Id, u32)] = match entry.stage {
            Stage::Vertex => {
                &[(BuiltIn::VertexIndex, unsigned, 1), (BuiltIn::InstanceIndex, unsigned, 1)]
            }
            Stage::TessControl | Stage::Geometry => {
                &[(BuiltIn::PrimitiveId, unsigned, 1), (BuiltIn::InvocationId, unsigned, 1)]
            }
            Stage::TessEvaluation => {
                &[(BuiltIn::PrimitiveId, unsigned, 1), (BuiltIn::TessCoord, float, 3)]
            }
            Stage::Fragment => &[(BuiltIn::FragCoord, float, 4)],
            Stage::Compute | Stage::Task | Stage::Mesh => {
                &[(BuiltIn::GlobalInvocationId, unsigned, 3)]
            }
            _ => &[(BuiltIn::LaunchIdKHR, unsigned, 3)],
        };
        let mut numbers = Vec::new();
        for &(built_in, scalar, count) in sources {
            // lavapipe gives fragments no PrimitiveId once the evaluation shader reads it.
            if self.device.is_cpu
                && (entry.stage, built_in) == (Stage::TessEvaluation, BuiltIn::PrimitiveId)
            {
                numbers.push(self.b.lit(record::UNKNOWN_PATCH));
                continue;
            }
            let (value, scalar) = self.read_built_in(entry, built_in, (scalar, count), inputs);
            for index in 0..count.min(if scalar == float { 2 } else { 3 }) {
                let mut number =
                    if count == 1 { value } else { self.b.extract(scalar, value, index) };
                if scalar == float {
                    number = self
                        .b
                        .fmul(F(number), if built_in == BuiltIn::TessCoord { 1024.0 } else { 1.0 })
                        .0;
                    number = self.b.pure(Op::ConvertFToU, unsigned, &[number]);
                } else if scalar != unsigned {
                    let same_width =
                        matches!(self.module.scalar(scalar), Some(Scalar::Int { bits: 32, .. }));
                    number = self.b.pure(
                        if same_width { Op::Bitcast } else { Op::UConvert },
                        unsigned,
                        &[number],
                    );
                }
                numbers.push(U(number));
            }
        }
        numbers.resize(3, self.b.lit(0));
        numbers
    }

    /// The value of a built-in and its scalar type. An entry point may have each only once.
    fn read_built_in(
        &mut self,
        entry: &EntryPoint,
        built_in: BuiltIn,
        (scalar, count): (Id, u32),
        inputs: &mut Vec<Id>,
    ) -> (Id, Id) {
        let module = self.module;
        let declared = entry.interface.iter().find_map(|&variable| {
            let (class, ty) = module.pointer(variable)?;
            (class == StorageClass::Input
                && module.decoration(variable, Decoration::BuiltIn)? == [built_in as u32])
            .then_some((variable, ty))
        });
        if let Some((variable, ty)) = declared {
            return (
                self.b.value(Op::Load, ty, &[variable]),
                if count == 1 { ty } else { module.part_type(ty, 0) },
            );
        }
        let ty = self.b.vector_type(scalar, count);
        let variable = self.b.variable(StorageClass::Input, ty);
        self.b.decorate(variable, Decoration::BuiltIn, &[built_in as u32]);
        inputs.push(variable);
        (self.b.value(Op::Load, ty, &[variable]), scalar)
    }

    /// Gives the registers that keep each scale as it was read.
    fn write_begin_function(&mut self, id: Id) -> Vec<Register> {
        let first_scales: Vec<Register> = (0..self.scales.len()).map(|_| self.register()).collect();
        let (state, buffer, scales) = (self.state, self.buffer, &self.scales);
        let segments = (self.table.segments.len() as u32).max(1);
        self.b.function(id, 3, |b, invocation| {
            let (header, counts) = (
                buffer.log.load(b, 0, 0..4),
                buffer.region.load(b, Region::INVOCATIONS, entry::COUNT..entry::WORDS),
            );
            let known = [
                (state.zero, header[log::ZERO]),
                (state.frame, header[log::FRAME]),
                (state.extent, header[log::EXTENT]),
            ];
            let counted =
                [(state.invocations, counts[entry::COUNT]), (state.wanted, counts[entry::PEAK])];
            for (register, value) in known
                .into_iter()
                .chain(counted)
                .chain(state.invocation.into_iter().zip(invocation.iter().copied()))
            {
                b.set(register, value);
            }
            for ((group, &now), &first) in (0..).zip(scales).zip(&first_scales) {
                let scale =
                    buffer.region.load(b, Region::SCALES + group, entry::PEAK..entry::WORDS)
                        [entry::PEAK];
                b.set(now, scale);
                b.set(first, scale);
            }
            // Neighbours take neighbouring turns. The count tells small draws of one submission apart.
            let draws = b.shr(counts[entry::COUNT], 8);
            let draws = b.iadd(draws, counts[entry::SAMPLED]);
            let seed = b.imul(header[log::SEED], 0x0001_0003);
            let seed = b.iadd(seed, draws);
            let seed = stir(b, seed);
            let turn = invocation.iter().zip([1, 0x0001_0001, 0x0100_0193]).fold(
                seed,
                |turn, (&number, stride)| {
                    let step = b.imul(number, stride);
                    b.iadd(turn, step)
                },
            );
            let random = stir(b, turn);
            b.set(state.random, random);
            let segments: U = b.lit(segments);
            let segment = U(b.pure(Op::UMod, b.u32, &[turn.0, segments.0]));
            let (in_turn, site, coin) = (
                b.or(segment, BY_SEGMENT),
                b.and(counts[entry::PEAK], KEY_SITE),
                b.and(random, 1 << 8),
            );
            let (is_wanted, heads) = (b.ine(site, 0), b.ine(coin, 0));
            let helps = b.both(is_wanted, heads);
            let watched: U = b.select(helps, site, in_turn);
            b.set(state.watched, watched);
            // A number of passes that is as likely to be small as large.
            let octaves = b.shr(random, 9);
            let octaves = b.and(octaves, 15);
            let passes = b.shr(random, 17);
            let passes = b.shr(passes, octaves);
            b.set(state.patience, passes);
        });
        first_scales
    }
}
