//! The GLSL of `shaders/audit`: every stage, and the extensions that touch floats.

use std::process::Command;

use rspirv::spirv::{BuiltIn, Capability, Decoration, ExecutionMode, Op};
use ulpscope_trace::table::RestartReason::{
    Operation, Pointer, StagesApart, TooLarge, WorkgroupLimit,
};
use ulpscope_trace::table::SinkKind;

use super::{audit, check, restarts, shader_path};
use crate::module::Module;
use crate::{Options, Rewritten};

/// Compiles to SPIR-V 1.`minor`.
fn compile(name: &str, minor: u32, flags: &[&str]) -> Vec<u32> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut glslang = Command::new("glslangValidator");
    glslang.args(["-V", "--target-env", &format!("spirv1.{minor}")]).args(flags);
    let output = glslang.arg(shader_path(name)).arg("-o").arg(file.path()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    let bytes = std::fs::read(file).unwrap();
    bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect()
}

#[test]
fn the_stages_before_rasterization() {
    for (name, minor) in [("skin.vert", 0), ("patch.tese", 2), ("streams.geom", 4)] {
        let table = check(&compile(name, minor, &[]));
        assert!(table.sinks.iter().any(|sink| sink.kind == SinkKind::Position), "{name}");
    }
    for (name, minor) in [("patch.tesc", 1), ("cull.task", 5), ("cull.mesh", 6)] {
        assert!(!check(&compile(name, minor, &[])).sinks.is_empty(), "{name}");
    }
}

#[test]
fn the_ray_tracing_stages_and_ray_queries() {
    for stage in ["rgen", "rint", "rahit", "rchit", "rmiss", "rcall"] {
        let words = compile("rays.glsl", 4, &["-S", stage, &format!("-D{stage}")]);
        assert!(!audit(&words, &Options::default()).table.sinks.is_empty(), "{stage}");
    }
}

#[test]
fn images_of_every_kind() {
    let table = check(&compile("images.frag", 5, &[]));
    assert!(table.sinks.iter().any(|sink| sink.kind == SinkKind::TexCoord));
}

#[test]
fn non_semantic_debug_information() {
    let words = compile("streams.geom", 3, &["-gVS"]);
    let plain = audit(&compile("streams.geom", 3, &[]), &Options::default()).table;
    assert_eq!(check(&words).sites.len(), plain.sites.len());
}

#[test]
fn hlsl_with_structs_as_its_interface() {
    let table = check(&compile("wrapped.frag.hlsl", 0, &["-D", "-e", "main"]));
    assert!(table.sinks.iter().any(|sink| sink.kind == SinkKind::Depth));
}

#[test]
fn sixteen_bit_storage_without_arithmetic() {
    for (name, expected) in [("storage16.frag", &[][..]), ("storage16.vert", &[StagesApart])] {
        let words = compile(name, 3, &[]);
        let arithmetic = [Capability::Float16, Capability::Int16, Capability::Int8];
        let mut insts = Module::parse(&words).unwrap().insts;
        insts.retain(|inst| {
            inst.op != Op::Capability || arithmetic.iter().all(|&kind| kind as u32 != inst.arg(0))
        });
        let kept = insts.iter().flat_map(|inst| inst.words);
        let words: Vec<u32> = words[..5].iter().chain(kept).copied().collect();
        assert_eq!(restarts(&check(&words)), expected, "{name}");
    }
}

#[test]
fn numbers_of_every_width_and_buffer_references() {
    check(&compile("types.comp", 5, &[]));
}

#[test]
fn specialized_large_and_shared_arrays_under_the_vulkan_memory_model() {
    let words = compile("shared.comp", 6, &[]);
    assert_eq!(restarts(&check(&words)), [WorkgroupLimit, TooLarge]);
    let mut options = Options::default();
    options.target.specialization = vec![(0, 64), (1, 7)];
    audit(&words, &options);
}

#[test]
fn workgroup_blocks_alias_and_so_have_no_shadows() {
    assert_eq!(restarts(&check(&compile("blocks.comp", 4, &[]))), [Pointer]);
}

#[test]
fn cooperative_matrices_are_said_to_be_unaudited() {
    assert!(restarts(&check(&compile("matrices.comp", 3, &[]))).contains(&Operation));
}

#[test]
fn shadows_fit_the_shared_memory_of_every_mesh_shading_device() {
    let mut options = Options::default();
    options.device.workgroup_bytes = 65536;
    for (flag, reasons) in [("-DAREAS=1000", &[][..]), ("-DAREAS=2000", &[WorkgroupLimit])] {
        assert_eq!(restarts(&audit(&compile("cull.task", 4, &[flag]), &options).table), reasons);
    }
}

#[test]
fn tests_are_made_early_only_where_that_changes_nothing() {
    let mut options = Options::default();
    options.target.may_hide_fragments = true;
    options.target.early_tests_allowed = true;
    for (effect, early) in [
        ("", true),
        ("discard", false),
        ("demote", false),
        ("gl_FragDepth = x", false),
        ("gl_SampleMask[0] = 1", false),
        ("stored = x", false),
        ("modf(x, stored)", false),
        ("atomicAdd(count, 1)", false),
    ] {
        let words = compile("effect.frag", 3, &[&format!("-DEFFECT={effect}")]);
        let Rewritten { words, table, .. } = audit(&words, &options);
        let asks = Module::parse(&words).unwrap().globals().iter().any(|inst| {
            inst.op == Op::ExecutionMode && inst.arg(1) == ExecutionMode::EarlyFragmentTests as u32
        });
        assert_eq!((asks, table.counts_hidden_fragments), (early, !early), "{effect}");
    }
}

/// A driver may turn clipping on for a shader that so much as reads `gl_ClipDistance`.
#[test]
fn built_in_outputs_that_the_shader_leaves_alone_are_not_read() {
    let words = audit(&compile("skin.vert", 0, &[]), &Options::default()).words;
    let module = Module::parse(&words).unwrap();
    for load in module.insts.iter().filter(|inst| inst.op == Op::Load) {
        let (root, indices) = module.pointer_path(load.arg(0));
        let block = module.pointer(root).unwrap().1;
        let is_read = |member: u32| {
            indices.first().is_none_or(|&index| module.constant(index) == Some(member.into()))
        };
        for member in (0..4).filter(|&member| is_read(member)) {
            let built_in = module.member_decoration(block, member, Decoration::BuiltIn);
            assert_ne!(built_in, Some(&[BuiltIn::ClipDistance as u32][..]));
        }
    }
}
