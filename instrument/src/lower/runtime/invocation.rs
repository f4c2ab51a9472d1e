//! Names an invocation by its built-ins.

use rspirv::spirv::{BuiltIn, Decoration, Op, StorageClass};
use ulpscope_trace::layout::record;
use ulpscope_trace::model::Stage;

use crate::emit::{F, U};
use crate::lower::state::stir;
use crate::lower::writer::Writer;
use crate::module::{EntryPoint, Id, Scalar};
use crate::options::Channel;

/// Three numbers that name the invocation.
pub fn invocation(w: &mut Writer, entry: &EntryPoint, inputs: &mut Vec<Id>) -> Vec<U> {
    let (unsigned, float) = (w.b.u32, w.b.f32);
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
        Stage::Compute | Stage::Task | Stage::Mesh => &[(BuiltIn::GlobalInvocationId, unsigned, 3)],
        _ => &[(BuiltIn::LaunchIdKHR, unsigned, 3)],
    };
    numbers(w, entry, sources, inputs)
}

/// Gives the workgroup its number, if the shader needs that.
pub fn name_workgroup(w: &mut Writer, entry: &EntryPoint, inputs: &mut Vec<Id>) {
    let has_groups = matches!(entry.stage, Stage::Compute | Stage::Task | Stage::Mesh);
    let Some(register) = w.state.workgroup.filter(|_| has_groups) else { return };
    // A frame is the same for all of a workgroup only where it is a command's ticket.
    let command = match w.plan.surroundings.channel {
        Channel::Constants => w.b.lit(u32::MAX),
        _ => w.b.get(w.state.frame),
    };
    let axes = numbers(w, entry, &[(BuiltIn::WorkgroupId, w.b.u32, 3)], inputs);
    let number = axes.into_iter().fold(command, |sum, axis| {
        let sum = w.b.iadd(sum, axis);
        stir(&mut w.b, sum)
    });
    w.b.set(register, number);
}

/// The components of built-ins, each given with its scalar type and their count, as three numbers.
fn numbers(
    w: &mut Writer,
    entry: &EntryPoint,
    sources: &[(BuiltIn, Id, u32)],
    inputs: &mut Vec<Id>,
) -> Vec<U> {
    let (unsigned, float, mut numbers) = (w.b.u32, w.b.f32, Vec::new());
    for &(built_in, scalar, count) in sources {
        if !w.quirks.may_read(entry.stage, built_in) {
            numbers.push(w.b.lit(record::UNKNOWN_PATCH));
            continue;
        }
        let (value, scalar) = read_built_in(w, entry, built_in, (scalar, count), inputs);
        for index in 0..count.min(if scalar == float { 2 } else { 3 }) {
            let mut number = if count == 1 { value } else { w.b.extract(scalar, value, index) };
            if scalar == float {
                number =
                    w.b.fmul(F(number), if built_in == BuiltIn::TessCoord { 1024.0 } else { 1.0 })
                        .0;
                number = w.b.pure(Op::ConvertFToU, unsigned, &[number]);
            } else if scalar != unsigned {
                let same_width =
                    matches!(w.module.scalar(scalar), Some(Scalar::Int { bits: 32, .. }));
                number = w.b.pure(
                    if same_width { Op::Bitcast } else { Op::UConvert },
                    unsigned,
                    &[number],
                );
            }
            numbers.push(U(number));
        }
    }
    numbers.resize(3, w.b.lit(0));
    numbers
}

/// The value of a built-in and its scalar type. An entry point may have each only once.
pub fn read_built_in(
    w: &mut Writer,
    entry: &EntryPoint,
    built_in: BuiltIn,
    (scalar, count): (Id, u32),
    inputs: &mut Vec<Id>,
) -> (Id, Id) {
    let module = w.module;
    let declared = entry.interface.iter().find_map(|&variable| {
        let (class, ty) = module.pointer(variable)?;
        (class == StorageClass::Input
            && module.decoration(variable, Decoration::BuiltIn)? == [built_in as u32])
        .then_some((variable, ty))
    });
    if let Some((variable, ty)) = declared {
        return (
            w.b.value(Op::Load, ty, &[variable]),
            if count == 1 { ty } else { module.part_type(ty, 0) },
        );
    }
    let ty = w.b.vector_type(scalar, count);
    let variable = w.b.variable(StorageClass::Input, ty);
    w.b.decorate(variable, Decoration::BuiltIn, &[built_in as u32]);
    inputs.push(variable);
    (w.b.value(Op::Load, ty, &[variable]), scalar)
}
