use spirv_tools::assembler::{self, Assembler};

use super::*;

/// The diamonds of a shader of this stage, whose `main` ends with `code`, as the opcodes of their arms.
fn arms_in(stage: &str, code: &str) -> Vec<[Vec<Op>; 2]> {
    let text = format!(
        r#"OpCapability Shader
        %glsl = OpExtInstImport "GLSL.std.450"
        OpMemoryModel Logical GLSL450
        OpEntryPoint {stage} %main "main" %in %out
        %file = OpString "a.frag"
        %void = OpTypeVoid
        %fn = OpTypeFunction %void
        %bool = OpTypeBool
        %int = OpTypeInt 32 1
        %float = OpTypeFloat 32
        %vec2 = OpTypeVector %float 2
        %i1 = OpConstant %int 1
        %i2 = OpConstant %int 2
        %one = OpConstant %float 1
        %p_in = OpTypePointer Input %float
        %p_out = OpTypePointer Output %float
        %p_shared = OpTypePointer Workgroup %float
        %p_float = OpTypePointer Function %float
        %p_vec2 = OpTypePointer Function %vec2
        %in = OpVariable %p_in Input
        %out = OpVariable %p_out Output
        %shared = OpVariable %p_shared Workgroup
        %main = OpFunction %void None %fn
        %entry = OpLabel
        %local = OpVariable %p_vec2 Function
        %x = OpLoad %float %in
        %i = OpConvertFToS %int %x
        %c = OpFOrdLessThan %bool %x %one
        {code}
        OpReturn
        OpFunctionEnd"#
    );
    let binary = assembler::create(None).assemble(&text, Default::default()).unwrap();
    let module = Module::parse(binary.as_words()).unwrap();
    let found = diamonds(&module, &module.functions[0]);
    for diamond in &found {
        let branch = &module.insts[diamond.branch];
        assert_eq!((branch.op, branch.arg(0)), (Op::BranchConditional, diamond.condition));
        let merge = module.index_at(module.def(diamond.merge).unwrap().offset).unwrap();
        if let phi @ Inst { op: Op::Phi, .. } = &module.insts[merge + 1] {
            assert_eq!(diamond.arm_labels, [phi.arg(1), phi.arg(3)]);
        }
    }
    let ops = |arm: Range<usize>| module.insts[arm].iter().map(|inst| inst.op).collect();
    found.into_iter().map(|diamond| diamond.arms.map(ops)).collect()
}

fn is_diamond(stage: &str, arm: &str) -> bool {
    let code = format!(
        "OpSelectionMerge %merge None\n OpBranchConditional %c %yes %merge
        %yes = OpLabel\n {arm}\n OpBranch %merge\n %merge = OpLabel"
    );
    !arms_in(stage, &code).is_empty()
}

#[test]
fn arms_and_labels_follow_the_condition_and_not_the_layout() {
    let both = "OpSelectionMerge %merge None\n OpBranchConditional %c %yes %no
        %no = OpLabel\n %b = OpFAdd %float %x %one\n OpBranch %merge
        %yes = OpLabel\n %a = OpFMul %float %x %x\n OpStore %out %a\n OpBranch %merge
        %merge = OpLabel\n %r = OpPhi %float %a %yes %b %no";
    assert_eq!(arms_in("Fragment", both), [[vec![Op::FMul, Op::Store], vec![Op::FAdd]]]);
    let only_else = "OpSelectionMerge %merge None\n OpBranchConditional %c %merge %no
        %no = OpLabel\n %b = OpFAdd %float %x %one\n OpBranch %merge
        %merge = OpLabel\n %r = OpPhi %float %x %entry %b %no";
    assert_eq!(arms_in("Fragment", only_else), [[vec![], vec![Op::FAdd]]]);
}

#[test]
fn only_harmless_instructions_are_speculated() {
    for (arm, harmless) in [
        ("%a = OpFDiv %float %one %x", true),
        ("%a = OpExtInst %float %glsl Sqrt %x", true),
        ("%a = OpLoad %float %in", true),
        ("%p = OpAccessChain %p_float %local %i1\n OpStore %p %x", true),
        ("%p = OpAccessChain %p_float %local %i2\n OpStore %p %x", false),
        ("%p = OpAccessChain %p_float %local %i", false),
        ("%v = OpLoad %vec2 %local\n %a = OpVectorExtractDynamic %float %v %i", false),
        ("%a = OpLoad %float %in Volatile", false),
        ("%a = OpLoad %float %shared", false),
        ("OpStore %shared %x", false),
        ("%a = OpSDiv %int %i1 %i", false),
        ("%a = OpSMod %int %i1 %i", false),
        ("%a = OpDPdx %float %x", false),
        ("%a = OpExtInst %float %glsl InterpolateAtCentroid %in", false),
        ("%a = OpFunctionCall %void %main", false),
    ] {
        assert_eq!(is_diamond("Fragment", arm), harmless, "{arm}");
    }
}

#[test]
fn outputs_that_other_invocations_see_are_left_alone() {
    assert!(is_diamond("Vertex", "OpStore %out %x"));
    assert!(!is_diamond("TessellationControl", "OpStore %out %x"));
}

#[test]
fn an_arm_has_a_limit_that_debug_information_does_not_count_against() {
    let arm = |length| -> String {
        (0..length).map(|n| format!("OpLine %file 1 1\n%a{n} = OpFAdd %float %x %x\n")).collect()
    };
    assert!(is_diamond("Fragment", &arm(MAX_ARM)));
    assert!(!is_diamond("Fragment", &arm(MAX_ARM + 1)));
}

#[test]
fn other_shapes_are_no_diamonds() {
    assert!(!is_diamond("Fragment", "OpKill\n %dead = OpLabel"));
    assert!(!is_diamond("Fragment", "OpBranch %second\n %second = OpLabel"));
    assert!(!is_diamond("Fragment", "OpBranch %merge\n %dead = OpLabel"));
    let nested = "OpSelectionMerge %merge None\n OpBranchConditional %c %outer %merge
        %outer = OpLabel\n OpSelectionMerge %join None\n OpBranchConditional %c %inner %join
        %inner = OpLabel\n OpStore %out %x\n OpBranch %join
        %join = OpLabel\n OpBranch %merge\n %merge = OpLabel";
    assert_eq!(arms_in("Fragment", nested), [[vec![Op::Store], vec![]]]);
}
