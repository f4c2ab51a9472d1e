//! Modules come from glslang and spirv-as, and the expected places from their source text.

use std::process::Command;

use proptest::prelude::*;
use ulpscope_graph::module::{Inst, Module};
use ulpscope_graph::spirv::Op;
use ulpscope_tests::{Shader, glsl};

use super::syntax::{self, Syntax};
use super::{Excerpt, Fingerprint, Source};

const HEAD: &str = "#version 450
layout(location = 0) in vec2 uv;
layout(location = 0) out vec4 color;
layout(set = 1, binding = 2) uniform Params { float scale; float bias; } params;
";

/// A fragment shader whose `body` starts on line 5.
pub fn compile(name: &str, body: &str) -> Shader {
    Shader::glsl(name, &format!("{HEAD}{body}"))
}

fn stripped(shader: Shader) -> Shader {
    shader.transformed(&["--strip-debug"])
}

fn assemble(text: &str) -> Vec<u32> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("in"), text).unwrap();
    let status = Command::new("spirv-as").arg("in").current_dir(&folder).status().unwrap();
    assert!(status.success());
    ulpscope_headless::words(&std::fs::read(folder.path().join("out.spv")).unwrap())
}

fn offsets_where(spirv: &[u32], wanted: impl Fn(&Module, &Inst) -> bool) -> Vec<u32> {
    let module = Module::parse(spirv).unwrap();
    module.insts.iter().filter(|inst| wanted(&module, inst)).map(|inst| inst.offset).collect()
}

/// The float operations that are written with this operator or function.
pub fn offsets(spirv: &[u32], spelling: &str) -> Vec<u32> {
    offsets_where(spirv, |module, inst| {
        let is_float = module.scalar(inst.ty).is_some_and(|scalar| scalar.is_float());
        match syntax::of(module, inst) {
            Syntax::Infix(operator) => is_float && operator == spelling,
            Syntax::Call(name) => name == spelling,
            _ => false,
        }
    })
}

fn places(spirv: &[u32], spelling: &str) -> Vec<Excerpt> {
    let source = Source::new(spirv).unwrap();
    offsets(spirv, spelling).into_iter().map(|offset| source.place(offset)).collect()
}

fn brief(place: &Excerpt) -> String {
    let (file, line) = (place.file.as_deref().unwrap_or("?"), place.line.unwrap_or(0));
    format!("{file}:{line} {}", &place.code[place.focus.clone()])
}

#[track_caller]
fn check(spirv: &[u32], spelling: &str, expected: &[&str]) {
    assert_eq!(places(spirv, spelling).iter().map(brief).collect::<Vec<_>>(), expected);
}

#[test]
fn every_kind_of_debug_information_gives_the_same_lines() {
    let source = format!("{HEAD}void main() {{\n  color = vec4(sqrt(uv.x)); // sqrt(2.0)\n}}");
    for flags in [&["-g"][..], glsl::CASE_FLAGS, &["-gVS"]] {
        for source in [source.clone(), source.replace('\n', "\r\n")] {
            check(
                &Shader::glsl_with("a.frag", &source, flags).spirv,
                "sqrt",
                &["a.frag:6 sqrt(uv.x)"],
            );
        }
    }
}

#[test]
fn like_operations_on_a_line_get_their_own_text() {
    let body = "void main() {
        float a = uv.x * (uv.y * -params.bias) - 1e-3 * uv.x; /* a * b */
        a *= sin(a + sin(uv[0]));
        color = vec4(a);
    }";
    let spirv = compile("a.frag", body).spirv;
    let products = [
        "a.frag:6 uv.y * -params.bias",
        "a.frag:6 uv.x * (uv.y * -params.bias)",
        "a.frag:6 1e-3 * uv.x",
        "a.frag:7 a *= sin(a + sin(uv[0]))",
    ];
    check(&spirv, "*", &products);
    check(&spirv, "-", &["a.frag:6 uv.x * (uv.y * -params.bias) - 1e-3 * uv.x"]);
    check(&spirv, "sin", &["a.frag:7 sin(uv[0])", "a.frag:7 sin(a + sin(uv[0]))"]);
}

#[test]
fn includes_and_line_directives_are_followed() {
    let folder = tempfile::tempdir().unwrap();
    let main = "#extension GL_GOOGLE_include_directive : require
#include \"lib.glsl\"
void main() {
#line 100
  float a = exp(uv.x);
#line 100
  a = log(a);
#line 7 \"other.glsl\"
  color = vec4(cos(f(a)));
}";
    std::fs::write(folder.path().join("a.frag"), format!("{HEAD}{main}")).unwrap();
    std::fs::write(folder.path().join("lib.glsl"), "\nfloat f(float x) { return tan(x); }\n")
        .unwrap();
    let spirv = glsl::compile(&folder.path().join("a.frag"), &["-g"]).unwrap();
    check(&spirv, "exp", &["a.frag:100 exp(uv.x)"]);
    check(&spirv, "log", &["a.frag:100 log(a)"]);
    check(&spirv, "cos", &["other.glsl:7 cos(f(a))"]);
    check(&spirv, "tan", &["./lib.glsl:2 tan(x)"]);
    assert_eq!(Source::first_file(&spirv).as_deref(), Some("a.frag"));
}

#[test]
fn a_source_too_long_for_one_instruction_is_continued() {
    let padding = "// \u{e9}\u{20ac} and so on, and so on, and so on\n".repeat(8000);
    let spirv = compile("a.frag", &(padding + "void main() { color = vec4(exp(uv.x)); }")).spirv;
    assert!(!offsets_where(&spirv, |_, inst| inst.op == Op::SourceContinued).is_empty());
    check(&spirv, "exp", &["a.frag:8005 exp(uv.x)"]);
}

#[test]
fn a_comment_in_another_script_gives_no_wrong_quote() {
    for padding in 0..4 {
        let comment = format!("// {}\u{5149}", " ".repeat(padding));
        let body = format!("void main() {{ {comment}\ncolor.x = exp(uv.x);\ncolor.y = 1.0;\n}}");
        check(&compile("a.frag", &body).spirv, "exp", &["a.frag:6 exp(uv.x)"]);
    }
}

#[test]
fn a_block_that_states_no_line_is_on_the_line_before() {
    let spirv = compile("a.frag", "void main() {\nif (uv.x > 0.5) color.x = exp(uv.y);\n}").spirv;
    check(&spirv, "exp", &["a.frag:6 exp(uv.y)"]);
}

#[test]
fn declarations_are_found_by_name() {
    let body = "float other(sampler2D depth) { return 1.0; } // sampler2D depth
layout(binding = 0) uniform mediump sampler2D depth;
void main() {
    mediump float total;
    total = texture(depth, uv).x;
    color = vec4(total);
}";
    let spirv = compile("a.frag", body).spirv;
    let source = Source::new(&spirv).unwrap();
    let variable = |name: &str| {
        let named = |module: &Module, inst: &Inst| {
            inst.op == Op::Variable && module.name(inst.id).as_deref() == Some(name)
        };
        brief(&source.place(offsets_where(&spirv, named)[0]))
    };
    assert_eq!(variable("depth"), "a.frag:6 depth");
    assert_eq!(variable("total"), "a.frag:8 total");
    assert_eq!(variable("color"), "a.frag:3 color");
}

/// As Slang and DXC write it: columns, a continued source, and a value outside any line's reach.
const DEBUG_INFO: &str = r#"OpCapability Shader
OpExtension "SPV_KHR_non_semantic_info"
%debug = OpExtInstImport "NonSemantic.Shader.DebugInfo.100"
%glsl = OpExtInstImport "GLSL.std.450"
OpMemoryModel Logical GLSL450
OpEntryPoint Fragment %main "main" %out
%name = OpString "C:\\shaders\\a.hlsl"
%start = OpString "float main() {
  return frac(1) + fr"
%rest = OpString "ac(2);
}"
%void = OpTypeVoid
%float = OpTypeFloat 32
%uint = OpTypeInt 32 0
%pointer = OpTypePointer Output %float
%out = OpVariable %pointer Output
%signature = OpTypeFunction %void
%two = OpConstant %float 2
%line = OpConstant %uint 2
%column = OpConstant %uint 20
%source = OpExtInst %void %debug DebugSource %name %start
%more = OpExtInst %void %debug DebugSourceContinued %rest
%main = OpFunction %void None %signature
%entry = OpLabel
%sum = OpFAdd %float %two %two
%at = OpExtInst %void %debug DebugLine %source %line %line %column %column
%fraction = OpExtInst %float %glsl Fract %sum
OpStore %out %fraction
OpReturn
OpFunctionEnd"#;

#[test]
fn debug_info_gives_columns_and_hlsl_spellings() {
    let spirv = assemble(DEBUG_INFO);
    check(&spirv, "fract", &["C:\\shaders\\a.hlsl:2 frac(2)"]);
    check(&spirv, "+", &["C:\\shaders\\a.hlsl:2 frac(1) + frac(2)"]);
}

#[test]
fn lines_without_text_get_a_rebuilt_statement() {
    let text = DEBUG_INFO.replace("%name %start", "%name").replace("%more =", ";");
    let [place] = &places(&assemble(&text), "fract")[..] else { panic!() };
    assert_eq!((place.line, place.rebuilt), (Some(2), true));
    assert!(place.code.ends_with(" = fract(2.0 + 2.0);"), "{place:?}");
}

const SHADING: &str = "
float falloff(float reach, vec2 at) {
    vec2 offset = (at - 0.5) * params.scale;
    return 1.0 - length(offset) / (reach - params.bias);
}
void main() { color = vec4(vec3(falloff(gl_FragCoord.x, uv.yx)), 1.0); }";

#[test]
fn code_is_rebuilt_with_the_names_that_exist() {
    let spirv = Shader::glsl_with("a.frag", &format!("{HEAD}{SHADING}"), &[]).spirv;
    let place = &places(&spirv, "length")[0];
    assert_eq!(
        (&place.file, place.line, place.function.as_deref()),
        (&None, None, Some("falloff"))
    );
    assert_eq!(place.code, "return 1.0 - length(offset) / (reach - params.bias);");
    assert_eq!(&place.code[place.focus.clone()], "length(offset)");
    let definitions =
        ["float falloff(float reach, vec2 at)", "offset = (at - vec2(0.5)) * params.scale;"];
    assert_eq!(place.definitions, definitions);
    check(&spirv, "falloff", &["?:0 falloff(gl_FragCoord.x, uv.yx)"]);
}

#[test]
fn without_names_there_are_locations_and_bindings() {
    let spirv = compile("a.frag", SHADING).optimized().spirv;
    let expected = "?:0 length((in_location0.yx - vec2(0.5)) * uniforms_set1_binding2.offset0)";
    check(&spirv, "length", &[expected]);
}

/// As zink writes it: every value passes through an integer.
#[test]
fn casts_around_every_operation_are_not_shown() {
    let spirv = assemble(
        r#"OpCapability Shader
        OpCapability Float16
        OpCapability Int16
        OpMemoryModel Logical GLSL450
        OpEntryPoint GLCompute %main "main"
        OpName %tint "tint@16"
        %void = OpTypeVoid
        %half = OpTypeFloat 16
        %half2 = OpTypeVector %half 2
        %short = OpTypeInt 16 0
        %short2 = OpTypeVector %short 2
        %pointer = OpTypePointer Private %short2
        %tint = OpVariable %pointer Private
        %bits = OpConstant %short 0x3a66
        %signature = OpTypeFunction %void
        %main = OpFunction %void None %signature
        %entry = OpLabel
        %loaded = OpLoad %short2 %tint
        %splat = OpCompositeConstruct %short2 %bits %bits
        %a = OpBitcast %half2 %loaded
        %b = OpBitcast %half2 %splat
        %product = OpFMul %half2 %a %b
        %stored = OpBitcast %short2 %product
        OpStore %tint %stored
        OpReturn
        OpFunctionEnd"#,
    );
    assert_eq!(places(&spirv, "*")[0].code, "tint = tint * f16vec2(0.8);");
}

#[test]
fn a_function_without_a_name_comes_with_a_call() {
    let place = places(&stripped(compile("a.frag", SHADING)).spirv, "length").remove(0);
    let call = format!("{}(gl_FragCoord.x, in_location0.yx)", place.function.unwrap());
    assert!(
        place.definitions[0].starts_with("// called in main")
            && place.definitions[0].contains(&call)
    );
}

#[test]
fn a_changed_component_is_named() {
    let body = "void main() { vec2 p = uv; p.y = 1.0 - p.y; color = vec4(length(p)); }";
    let expected = "?:0 length(with(in_location0, .y = 1.0 - in_location0.y))";
    check(&compile("a.frag", body).optimized().spirv, "length", &[expected]);
}

#[test]
fn a_long_computation_gives_short_statements() {
    let body = format!(
        "void main() {{ float a = uv.x; {} color = vec4(exp(a)); }}",
        "a = a * 1.5 + uv.y;".repeat(300)
    );
    for shader in [stripped(compile("a.frag", &body)), compile("a.frag", &body).optimized()] {
        let place = &places(&shader.spirv, "exp")[0];
        let all = place.definitions.concat() + &place.code;
        assert!(place.definitions.len() <= 4 && all.len() < 900, "{all}");
    }
}

#[test]
fn a_listing_shows_control_flow() {
    let body = "void main() {
        for (int i = 0; i < 4; i++) { if (uv.x > 0.5) color.x += 1.0; else discard; }
    }";
    let spirv = Shader::glsl_with("a.frag", &format!("{HEAD}{body}"), &[]).spirv;
    let rows = Source::new(&spirv).unwrap().listing(&offsets(&spirv, "+"));
    let rows = rows.iter().map(|row| format!("{}{}\n", row.code, " <".repeat(row.holds.len())));
    let expected = "void main() {
  i = 0;
  loop {
    if (!(i < 4)) break;
    if (uv.x > 0.5) {
      color.x = color.x + 1.0; <
    } else {
      discard;
    }
    i = i + 1;
  }
}
";
    assert_eq!(rows.collect::<String>(), expected);
}

/// As compiled with debug information, with names only, stripped, and optimized.
fn builds(name: &str, body: &str) -> [Vec<u32>; 4] {
    let named = Shader::glsl_with(name, &format!("{HEAD}{body}"), &[]);
    let (bare, optimized) = (stripped(named.clone()), named.clone().optimized());
    [compile(name, body), named, bare, optimized].map(|shader| shader.spirv)
}

fn fingerprints(spirv: &[u32], spelling: &str) -> Vec<Vec<Fingerprint>> {
    let source = Source::new(spirv).unwrap();
    offsets(spirv, spelling).into_iter().map(|offset| source.fingerprints(offset)).collect()
}

fn overlap(a: &[Fingerprint], b: &[Fingerprint]) -> bool {
    a.iter().any(|fingerprint| b.contains(fingerprint))
}

#[test]
fn an_operation_is_recognised_after_unrelated_changes() {
    let before =
        "void main() { \n float d = length(uv * params.scale);\n color = vec4(1.0 - d);\n}";
    let after = "layout(location = 1) out vec4 extra; layout(location = 3) in vec3 normal;
        float unrelated(vec3 n) { return length(n) * 3.0; }
        void main() {
            extra = vec4(unrelated(normal));
            float d   =   length( uv * params.scale ); // a comment
            color = vec4(1.0 - d);
        }";
    for (before, after) in builds("a.frag", before).iter().zip(builds("renamed.frag", after)) {
        let old = &fingerprints(before, "length")[0];
        let matches = fingerprints(&after, "length").iter().filter(|new| overlap(old, new)).count();
        assert_eq!(matches, 1);
    }
}

#[test]
fn a_source_line_is_recognised_whatever_feeds_it() {
    let variant = |input: &str| {
        let body = format!("void main() {{ vec2 p = {input};\ncolor = vec4(length(p));\n}}");
        fingerprints(&compile("a.frag", &body).spirv, "length").remove(0)
    };
    assert_eq!(variant("uv")[0], variant("uv * params.scale")[0]);
}

#[test]
fn operations_that_look_alike_stay_apart() {
    let rounds =
        format!("void main() {{ float d = uv.x;\n{} color = vec4(d); }}", "d = d * d;\n".repeat(3));
    let others = [
        "void main() { float d = uv.y;\nd = d * d;\n color = vec4(d); }",
        "void main() { float d = uv.x;\nfloat e = d * d;\n color = vec4(sin(e)); }",
    ];
    let shaders =
        [builds("a.frag", &rounds), builds("b.frag", others[0]), builds("c.frag", others[1])];
    for build in 0..4 {
        let all: Vec<_> = shaders.iter().flat_map(|it| fingerprints(&it[build], "*")).collect();
        assert_eq!(all.len(), 5);
        for (index, own) in all.iter().enumerate() {
            assert!(!all[..index].iter().any(|other| overlap(own, other)), "{build} {index}");
        }
    }
}

#[test]
fn inlined_copies_of_a_line_are_one_operation() {
    let body = "float f(float x) {\nreturn exp(x);\n}\nvoid main() { color = vec4(f(uv.x), f(uv.y), 0, 1); }";
    let copies = fingerprints(&compile("a.frag", body).transformed(&["-O"]).spirv, "exp");
    assert!(copies.len() == 2 && overlap(&copies[0], &copies[1]));
}

/// Baselines from earlier releases depend on these values.
#[test]
fn fingerprints_do_not_drift() {
    let found = fingerprints(&assemble(DEBUG_INFO), "fract").remove(0);
    assert_eq!(
        found.iter().map(ToString::to_string).collect::<Vec<_>>(),
        ["1f0bf77faec0083c", "6647690c98b5b3c8"]
    );
}

#[test]
fn a_damaged_module_gives_no_panic() {
    let shader = compile("a.frag", SHADING);
    let modules = [shader.spirv.clone(), stripped(shader).spirv, assemble(DEBUG_INFO)];
    let damage = prop::collection::vec((any::<prop::sample::Index>(), 0..80u32), 1..6);
    let seed = prop::test_runner::RngSeed::Fixed(1);
    let config = ProptestConfig { cases: 600, rng_seed: seed, ..ProptestConfig::default() };
    proptest!(config, |(module in 0..modules.len(), damage in damage)| {
        let mut spirv = modules[module].clone();
        for (at, word) in damage {
            *at.get_mut(&mut spirv) = word;
        }
        Source::first_file(&spirv);
        if let Some(source) = Source::new(&spirv) {
            let all = offsets_where(&spirv, |_, _| true);
            for &offset in &all {
                let place = source.place(offset);
                prop_assert!(place.code.get(place.focus).is_some());
                prop_assert!(!source.fingerprints(offset).is_empty());
            }
            source.listing(&all);
        }
    });
}
