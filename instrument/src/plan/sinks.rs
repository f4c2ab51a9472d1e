//! What becomes of a number at an instruction that shadows do not pass through.

use rspirv::spirv::{GlslStd450Op as Glsl, Op, StorageClass};
use ulpscope_graph::module::{Id, Inst, Module, Scalar, Type};
use ulpscope_graph::operation::float_operation;
use ulpscope_graph::shapes::Shapes;
use ulpscope_trace::table::{RestartReason, SinkKind};

use super::shadows::{Shadows, influence};

/// Memory that values leave the invocation through. Values in one place share a scale.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Destination {
    /// A variable and its struct members, whatever the array elements. Empty where it is not known.
    pub path: Vec<u32>,
    /// The next stage reads it.
    pub is_varying: bool,
}

impl Destination {
    pub fn behind(module: &Module, pointer: Id) -> Destination {
        let (root, indices) = module.pointer_path(pointer);
        let Some((class, mut ty)) = module.pointer(root) else { return Destination::default() };
        let mut path = vec![if module.op(root) == Op::Variable { root } else { ty }];
        for index in indices {
            let index = module.constant(index).unwrap_or(0) as u32;
            path.extend(matches!(module.ty(ty), Type::Struct(_)).then_some(index));
            ty = module.part_type(ty, index);
        }
        Destination { path, is_varying: class == StorageClass::Output }
    }

    /// Where an instruction other than a store puts a float operand. `None` if it keeps none.
    pub fn of_floats(module: &Module, inst: &Inst) -> Option<Destination> {
        let root = match inst.op {
            Op::ImageWrite => module.pointer_path(module.def(inst.arg(0))?.arg(0)).0,
            Op::AtomicFAddEXT
            | Op::AtomicFMinEXT
            | Op::AtomicFMaxEXT
            | Op::AtomicExchange
            | Op::AtomicStore => module.pointer_path(inst.arg(0)).0,
            _ => gives_bits(module, inst).then_some(0)?,
        };
        Some(Destination { path: vec![root], is_varying: false })
    }
}

/// Whether an instruction turns floats into the bits of an integer.
pub fn gives_bits(module: &Module, inst: &Inst) -> bool {
    use Glsl::{PackSnorm2x16, PackSnorm4x8, PackUnorm2x16, PackUnorm4x8};
    inst.op == Op::Bitcast
        || matches!(
            module.glsl_op(inst),
            Some(PackUnorm4x8 | PackSnorm4x8 | PackUnorm2x16 | PackSnorm2x16)
        )
}

/// The sink of an integer that is used as an index, a selector or the like.
pub fn of_integer(shadows: &Shadows, value: Id) -> SinkKind {
    if shadows.influence(value) & influence::CONVERTED != 0 {
        SinkKind::Conversion
    } else {
        SinkKind::Integer
    }
}

/// Why the result of an instruction with no shadow has to start from its real value, if that loses
/// anything. `drops_floats` says that an operand had a float shadow, and no destination took it.
pub fn restart(
    module: &Module,
    shapes: &Shapes,
    inst: &Inst,
    drops_floats: bool,
) -> Option<RestartReason> {
    let is_small = shapes.is_small(inst.ty);
    let computes = float_operation(module, inst).is_some()
        || matches!(inst.op, Op::CooperativeMatrixMulAddKHR | Op::CooperativeMatrixMulAddNV);
    let goes_on = module.scalar(inst.ty).is_some_and(Scalar::is_float) || !is_small;
    (computes || drops_floats && goes_on).then_some(if is_small {
        RestartReason::Operation
    } else {
        RestartReason::TooLarge
    })
}
