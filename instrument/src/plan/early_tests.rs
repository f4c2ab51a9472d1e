//! Our stores would make hidden fragments run, unless the depth test is asked to come first.

use rspirv::spirv::{Decoration, Dim, ExecutionMode, GlslStd450Op as Glsl, Op, StorageClass};
use ulpscope_graph::module::{EntryPoint, Inst, Module};
use ulpscope_graph::operation::is_between;
use ulpscope_trace::config::Target;

use super::float_modes::declaring;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EarlyTests {
    /// No fragment is hidden, or the shader asks for early tests itself.
    Needless,
    Harmless,
    /// They would change what the application draws, so hidden fragments are audited too.
    Harmful,
}

/// What early tests would mean for a fragment shader.
pub fn of(module: &Module, entry: &EntryPoint, target: &Target) -> EarlyTests {
    let asks = |mode| declaring(module, entry, mode).next().is_some();
    if !target.may_hide_fragments || asks(ExecutionMode::EarlyFragmentTests) {
        return EarlyTests::Needless;
    }
    let steers_tests = entry.interface.iter().any(|&variable| {
        matches!(module.pointer(variable), Some((StorageClass::Output, _)))
            && module.decoration(variable, Decoration::BuiltIn).is_some()
    });
    let functions = module.reachable([entry.function]);
    let has_effects = functions
        .iter()
        .flat_map(|function| module.body(function))
        .any(|inst| has_effect(module, inst));
    // An input attachment may be the depth buffer, which an early test would already have written.
    let reads_attachment = (module.globals().iter())
        .any(|inst| inst.op == Op::TypeImage && inst.arg(1) == Dim::DimSubpassData as u32);
    let is_harmful = steers_tests
        || has_effects
        || reads_attachment
        || asks(ExecutionMode::EarlyAndLateFragmentTestsAMD);
    if target.early_tests_allowed && !is_harmful {
        EarlyTests::Harmless
    } else {
        EarlyTests::Harmful
    }
}

fn has_effect(module: &Module, inst: &Inst) -> bool {
    use StorageClass::{Function, Output, Private};
    let is_shared =
        |pointer| !matches!(module.pointer(pointer), Some((Function | Private | Output, _)));
    match inst.op {
        Op::Store | Op::CopyMemory | Op::CopyMemorySized => is_shared(inst.arg(0)),
        Op::ExtInst => {
            matches!(module.glsl_op(inst), Some(Glsl::Modf | Glsl::Frexp)) && is_shared(inst.arg(3))
        }
        Op::Kill | Op::TerminateInvocation | Op::DemoteToHelperInvocation | Op::ImageWrite => true,
        Op::DepthAttachmentReadEXT | Op::StencilAttachmentReadEXT => true,
        Op::BeginInvocationInterlockEXT => true,
        Op::AtomicFAddEXT | Op::AtomicFMinEXT | Op::AtomicFMaxEXT => true,
        op => is_between(op, Op::AtomicStore, Op::AtomicXor),
    }
}
