//! What glslang does not write, but other compilers and optimizers do.

use rspirv::spirv::Op;
use ulpscope_trace::layout::Key;
use ulpscope_trace::table::{Precision, RestartReason, SinkKind};

use super::{assemble, audit, check, restarts, shader_path};
use crate::module::Module;
use crate::{Error, Options, rewrite};

/// A compute shader with a buffer of floats, `%data`. `%x` is read from it through `%first`,
/// `%y` is computed, and `%less` compares the two.
#[derive(Default)]
struct Source<'a> {
    capabilities: &'a str,
    annotations: &'a str,
    declarations: &'a str,
    functions: &'a str,
    variables: &'a str,
    code: &'a str,
}

impl Source<'_> {
    fn words(&self) -> Vec<u32> {
        let Source { capabilities, annotations, declarations, functions, variables, code } = self;
        let globals = declarations.lines().filter(|line| line.contains("Variable "));
        let interface: Vec<_> = globals.filter_map(|line| line.split_whitespace().next()).collect();
        let interface = interface.join(" ");
        let text = format!(
            r#"OpCapability Shader
            {capabilities}
            %glsl = OpExtInstImport "GLSL.std.450"
            OpMemoryModel Logical GLSL450
            OpEntryPoint GLCompute %main "main" %data {interface}
            OpExecutionMode %main LocalSize 1 1 1
            {annotations}
            OpDecorate %floats ArrayStride 4
            OpDecorate %block Block
            OpMemberDecorate %block 0 Offset 0
            OpDecorate %data DescriptorSet 0
            OpDecorate %data Binding 0
            %void = OpTypeVoid
            %fn = OpTypeFunction %void
            %bool = OpTypeBool
            %uint = OpTypeInt 32 0
            %float = OpTypeFloat 32
            %vec2 = OpTypeVector %float 2
            %zero = OpConstant %uint 0
            %two = OpConstant %uint 2
            %tenth = OpConstant %float 0.1
            %floats = OpTypeRuntimeArray %float
            %block = OpTypeStruct %floats
            %p_block = OpTypePointer StorageBuffer %block
            %p_stored = OpTypePointer StorageBuffer %float
            %p_float = OpTypePointer Function %float
            %data = OpVariable %p_block StorageBuffer
            {declarations}
            {functions}
            %main = OpFunction %void None %fn
            %entry = OpLabel
            {variables}
            %first = OpAccessChain %p_stored %data %zero %zero
            %x = OpLoad %float %first
            %y = OpFMul %float %x %tenth
            %less = OpFOrdLessThan %bool %y %x
            {code}
            OpReturn
            OpFunctionEnd"#
        );
        assemble(&text, 5)
    }
}

fn stores(words: &[u32]) -> usize {
    check(words).sinks.iter().filter(|sink| matches!(sink.kind, SinkKind::Store { .. })).count()
}

#[test]
fn all_entry_points_together_and_each_alone() {
    for name in ["entries.spvasm", "emitters.spvasm"] {
        let words = assemble(&std::fs::read_to_string(shader_path(name)).unwrap(), 6);
        check(&words);
        for entry in Module::parse(&words).unwrap().entry_points {
            let entry_point = Some((entry.stage, entry.name));
            audit(&words, &Options { entry_point, ..Options::default() });
        }
    }
}

#[test]
fn a_conversion_with_a_rounding_mode_is_only_ever_stored() {
    let text = r#"OpCapability Shader
        OpCapability Float16
        OpCapability StorageInputOutput16
        OpMemoryModel Logical GLSL450
        OpEntryPoint Vertex %main "main" %out
        OpDecorate %out Location 0
        OpDecorate %rounded FPRoundingMode RTZ
        %void = OpTypeVoid
        %fn = OpTypeFunction %void
        %bool = OpTypeBool
        %half = OpTypeFloat 16
        %float = OpTypeFloat 32
        %x = OpSpecConstant %float 0.1
        %p_out = OpTypePointer Output %half
        %out = OpVariable %p_out Output
        %main = OpFunction %void None %fn
        %entry = OpLabel
        %y = OpFMul %float %x %x
        %less = OpFOrdLessThan %bool %y %x
        OpSelectionMerge %merge None
        OpBranchConditional %less %arm %merge
        %arm = OpLabel
        %rounded = OpFConvert %half %y
        OpStore %out %rounded
        OpBranch %merge
        %merge = OpLabel
        OpReturn
        OpFunctionEnd"#;
    let table = check(&assemble(text, 3));
    assert!(table.sinks.iter().any(|sink| sink.kind == SinkKind::Branch));
}

#[test]
fn copies_of_memory_and_logical_copies_carry_shadows() {
    let source = Source {
        declarations: "%list = OpTypeArray %float %two
            %twin = OpTypeArray %float %two
            %p_list = OpTypePointer Function %list",
        variables: "%a = OpVariable %p_list Function\n %b = OpVariable %p_list Function
            %c = OpVariable %p_float Function",
        code: "%made = OpCompositeConstruct %twin %x %y
            %same = OpCopyLogical %list %made
            OpStore %a %same
            OpCopyMemory %b %a
            %alias = OpCopyObject %p_list %b
            %index = OpConvertFToU %uint %x
            %element = OpInBoundsAccessChain %p_float %alias %index
            OpCopyMemory %c %element
            OpCopyMemory %first %c Aligned 4",
        ..Source::default()
    };
    assert_eq!(stores(&source.words()), 1);
}

#[test]
fn a_variable_that_escapes_as_a_variable_pointer_loses_its_shadow() {
    for code in [
        "%chosen = OpSelect %p_shared %less %shared %null",
        "%chosen = OpFunctionCall %p_shared %find",
    ] {
        let source = Source {
            capabilities: "OpCapability VariablePointers",
            declarations: "%p_shared = OpTypePointer Workgroup %float
                %finder = OpTypeFunction %p_shared
                %null = OpConstantNull %p_shared
                %shared = OpVariable %p_shared Workgroup",
            functions: "%find = OpFunction %p_shared None %finder\n %start = OpLabel
                OpReturnValue %shared\n OpFunctionEnd",
            code: &format!("OpStore %shared %y\n {code}\n OpStore %chosen %x"),
            ..Source::default()
        };
        assert_eq!(restarts(&check(&source.words())), [RestartReason::Pointer], "{code}");
    }
}

#[test]
fn untyped_pointers_are_read_and_their_stores_are_judged() {
    let source = Source {
        capabilities: "OpCapability UntypedPointersKHR\n OpExtension \"SPV_KHR_untyped_pointers\"",
        annotations: "OpDecorate %read RelaxedPrecision",
        declarations: "%untyped = OpTypeUntypedPointerKHR StorageBuffer",
        variables: "%local = OpVariable %p_float Function",
        code: "%pointer = OpUntypedAccessChainKHR %untyped %block %data %zero %two
            %read = OpLoad %vec2 %pointer
            OpStore %pointer %read
            OpStore %local %y
            OpCopyMemory %local %pointer",
        ..Source::default()
    };
    assert_eq!(stores(&source.words()), 1);
    assert_eq!(restarts(&check(&source.words())), [RestartReason::Pointer]);
}

#[test]
fn decoration_groups_and_float_controls_reach_the_sites() {
    let source = Source {
        capabilities: "OpCapability FloatControls2\n OpCapability DenormPreserve
            OpExtension \"SPV_KHR_float_controls2\"",
        annotations: "OpExecutionModeId %main FPFastMathDefault %float %zero
            OpExecutionMode %main DenormPreserve 32
            OpDecorate %group RelaxedPrecision\n %group = OpDecorationGroup
            OpGroupDecorate %group %y",
        code: "OpStore %first %y",
        ..Source::default()
    };
    let table = check(&source.words());
    assert!(table.sites.iter().any(|site| site.precision == Precision::Mediump && site.strict));
    assert!(table.float_controls[1].denorm_preserve);
}

#[test]
fn blocks_may_be_unreachable_and_in_any_order() {
    let source = Source {
        code: "OpSelectionMerge %merge None\n OpBranchConditional %less %yes %no
            %merge = OpLabel
            %joined = OpPhi %float %sum %yes %undefined %no
            OpBranch %loop
            %no = OpLabel\n %undefined = OpUndef %float\n OpBranch %merge
            %yes = OpLabel\n %sum = OpFAdd %float %y %y\n OpBranch %merge
            %loop = OpLabel
            %a = OpPhi %float %joined %merge %b %loop
            %b = OpPhi %float %y %merge %a %loop
            %again = OpFOrdLessThan %bool %a %b
            OpLoopMerge %done %loop None\n OpBranchConditional %again %loop %done
            %done = OpLabel\n OpStore %first %a\n OpReturn
            %dead_arm = OpLabel\n %dead = OpFAdd %float %y %y\n OpBranch %dead_end
            %dead_header = OpLabel
            OpSelectionMerge %dead_end None\n OpBranchConditional %less %dead_arm %dead_end
            %dead_end = OpLabel",
        ..Source::default()
    };
    assert_eq!(stores(&source.words()), 1);
}

/// As naga and Slang write them: null initializers, floats kept in integers, and a switch for `goto`.
#[test]
fn shadows_survive_the_styles_of_translators() {
    let source = Source {
        declarations: "%p_uint = OpTypePointer Function %uint\n %null = OpConstantNull %uint",
        variables: "%register = OpVariable %p_uint Function %null",
        code: "OpSelectionMerge %out None\n OpSwitch %zero %body
            %body = OpLabel\n OpBranchConditional %less %out %rest
            %rest = OpLabel\n %bits = OpBitcast %uint %y\n OpStore %register %bits\n OpBranch %out
            %out = OpLabel
            %loaded = OpLoad %uint %register
            %again = OpBitcast %float %loaded
            OpStore %first %again",
        ..Source::default()
    };
    assert_eq!(stores(&source.words()), 1);
}

#[test]
fn structs_may_be_empty_undefined_or_the_results_of_built_ins() {
    let source = Source {
        declarations: "%empty = OpTypeStruct
            %mixed = OpTypeStruct %empty %bool %float
            %parts = OpTypeStruct %vec2 %vec2
            %scaled = OpTypeStruct %float %uint
            %p_mixed = OpTypePointer Function %mixed
            %nothing = OpConstantComposite %empty
            %true = OpConstantTrue %bool
            %start = OpConstantComposite %mixed %nothing %true %tenth
            %unset = OpUndef %vec2",
        variables: "%local = OpVariable %p_mixed Function %start",
        code: "%half = OpCompositeInsert %vec2 %y %unset 0
            %pair = OpVectorShuffle %vec2 %half %half 0 0xffffffff
            %split = OpExtInst %parts %glsl ModfStruct %pair
            %whole = OpCompositeExtract %float %split 1 0
            %apart = OpExtInst %scaled %glsl FrexpStruct %whole
            %changed = OpCompositeInsert %mixed %whole %start 2
            %chosen = OpSelect %mixed %less %changed %start
            OpStore %local %chosen
            %member = OpAccessChain %p_float %local %two
            OpCopyMemory %first %member",
        ..Source::default()
    };
    assert_eq!(stores(&source.words()), 1);
}

/// `OpArrayLength` is not allowed on the unsized array of a uniform buffer.
#[test]
fn only_a_storage_buffer_is_read_again_at_the_index_of_a_shadow() {
    for (buffer, lengths) in [("%p_stored %data", 1), ("%p_uniform %uniform", 0)] {
        let source = Source {
            annotations: "OpDecorate %uniform DescriptorSet 0\n OpDecorate %uniform Binding 1",
            declarations: "%p_uniforms = OpTypePointer Uniform %block
                %p_uniform = OpTypePointer Uniform %float
                %uniform = OpVariable %p_uniforms Uniform",
            code: &format!(
                "%index = OpConvertFToU %uint %y
                %element = OpAccessChain {buffer} %zero %index\n %read = OpLoad %float %element"
            ),
            ..Source::default()
        };
        let words = rewrite(&source.words(), &Options::default()).unwrap().unwrap().words;
        let insts = Module::parse(&words).unwrap().insts;
        assert_eq!(insts.iter().filter(|inst| inst.op == Op::ArrayLength).count(), lengths);
    }
}

#[test]
fn sinks_are_shared_at_their_limit_and_too_many_sites_are_refused() {
    let code = "OpStore %first %y\n".repeat(Key::MAX_SINKS + 1);
    let words = Source { code: &code, ..Source::default() }.words();
    let sinks = rewrite(&words, &Options::default()).unwrap().unwrap().table.sinks.len();
    assert!((Key::MAX_SINKS / 2..=Key::MAX_SINKS).contains(&sinks));

    let code: String =
        (0..Key::MAX_SITES).map(|n| format!("%n{n} = OpFNegate %float %y\n")).collect();
    let words = Source { code: &code, ..Source::default() }.words();
    let refusal = rewrite(&words, &Options::default()).unwrap_err();
    assert!(matches!(refusal, Error::OverLimit { limit: Key::MAX_SITES, .. }), "{refusal}");
}
