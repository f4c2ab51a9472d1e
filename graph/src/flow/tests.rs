use spirv_tools::assembler::{self, Assembler};

use super::*;

/// Gives `inspect` the flow of a module whose `main` ends with `code`, and a way to find the n-th
/// instruction with an opcode. `%twice` doubles its parameter.
fn with_flow(code: &str, inspect: impl FnOnce(&Flow, &dyn Fn(Op, usize) -> Point)) {
    let text = format!(
        r#"OpCapability Shader
        OpMemoryModel Logical GLSL450
        OpEntryPoint Fragment %main "main"
        %void = OpTypeVoid
        %bool = OpTypeBool
        %float = OpTypeFloat 32
        %of_nothing = OpTypeFunction %void
        %of_float = OpTypeFunction %float %float
        %pointer = OpTypePointer Function %float
        %one = OpConstant %float 1
        %true = OpConstantTrue %bool
        %twice = OpFunction %float None %of_float
        %x = OpFunctionParameter %float
        %start = OpLabel
        %sum = OpFAdd %float %x %x
        OpReturnValue %sum
        OpFunctionEnd
        %main = OpFunction %void None %of_nothing
        %entry = OpLabel
        %v = OpVariable %pointer Function
        %source = OpFNegate %float %one
        {code}
        OpReturn
        OpFunctionEnd"#
    );
    let binary = assembler::create(None).assemble(&text, Default::default()).unwrap();
    let flow = Flow::new(Module::parse(binary.as_words()).unwrap());
    let find = |op, n| {
        Point::anywhere(flow.module.insts.iter().filter(|it| it.op == op).nth(n).unwrap().offset)
    };
    inspect(&flow, &find);
}

#[test]
fn a_value_returns_to_the_call_that_it_came_from() {
    let code = "%a = OpFunctionCall %float %twice %one
        %b = OpFunctionCall %float %twice %source
        %uses_a = OpFMul %float %a %one
        %uses_b = OpFMul %float %b %one";
    with_flow(code, |flow, find| {
        let reached = |from: &Point, limit| {
            [0, 1].map(|n| flow.reach(from, limit).contains(&find(Op::FMul, n)))
        };
        assert_eq!(reached(&find(Op::FNegate, 0), 2), [false, true]);
        assert_eq!(reached(&find(Op::FNegate, 0), 1), [false, false]);
        assert_eq!(reached(&find(Op::FAdd, 0), 1), [true, true]);
        let in_first_call =
            Point { calls: vec![find(Op::FunctionCall, 0).offset], ..find(Op::FAdd, 0) };
        assert_eq!(reached(&in_first_call, 1), [true, false]);
        assert!(!flow.reach(&find(Op::FNegate, 0), 2).contains(&in_first_call));
    });
}

#[test]
fn a_load_sees_only_the_stores_that_can_come_before_it() {
    let accesses = "%early = OpLoad %float %v
        OpStore %v %source
        %held = OpLoad %float %v";
    let overwritten = format!("{accesses}\nOpStore %v %one\n%late = OpLoad %float %v");
    let looped = format!(
        "OpBranch %header\n%header = OpLabel\n{accesses}\nOpLoopMerge %end %header None
        OpBranchConditional %true %header %end\n%end = OpLabel\n%late = OpLoad %float %v"
    );
    for (code, expected) in [(overwritten, [false, true, false]), (looped, [true; 3])] {
        with_flow(&code, |flow, find| {
            let reach = flow.reach(&find(Op::FNegate, 0), 0);
            assert_eq!([0, 1, 2].map(|n| reach.contains(&find(Op::Load, n))), expected);
        });
    }
}
