use proptest::prelude::*;

use super::*;

fn library(language: Language, files: &[&str]) -> Library {
    let mut library = Library::default();
    library.add(
        language,
        (0..).zip(files).map(|(index, text)| (format!("file{index}"), text.as_bytes().to_vec())),
    );
    library
}

/// Each name is `scope.name`, or a global's name alone.
fn changed(library: &Library, names: &str, change: Change) -> Vec<String> {
    let name = |it: &str| {
        let (scope, name) = it.split_once('.').unwrap_or(("", it));
        (
            library
                .find(0..library.files.len(), scope, name)
                .unwrap_or_else(|| panic!("{it} is not declared")),
            change,
        )
    };
    let edited = library
        .edited(&Changes { names: names.split(' ').map(name).collect(), ..Changes::default() });
    (0..)
        .zip(&library.files)
        .map(|(index, file)| {
            String::from_utf8(edited.get(&index).unwrap_or(&file.bytes).clone()).unwrap()
        })
        .collect()
}

/// In `marked`, `«old→new»` stands for what raising the names changes.
#[track_caller]
fn check(language: Language, names: &str, marked: &[&str]) {
    let side = |side: usize| {
        let pieces = |text: &&str| {
            text.split(['«', '»'])
                .map(|it| it.split('→').nth(side).unwrap_or(it))
                .collect::<String>()
        };
        Vec::from_iter(marked.iter().map(pieces))
    };
    let before = side(0);
    assert_eq!(
        changed(
            &library(language, &Vec::from_iter(before.iter().map(|it| &**it))),
            names,
            Change::Raise
        ),
        side(1)
    );
}

#[test]
fn a_qualifier_is_replaced_or_added() {
    check(
        Language::Glsl,
        "uv tex main.a",
        &[
            "precision mediump float;\r\nlayout(location = 0) in «→highp »vec2 uv; // mediump vec2 uv;\r\n\
        uniform «lowp→highp» sampler2D tex;\r\nvoid other() { float a; }\r\nvoid main() { /* float a; */ const «→highp »float a = 1e-3; }\r\n",
        ],
    );
}

#[test]
fn a_declaration_of_several_names_is_split() {
    check(
        Language::Glsl,
        "f.b",
        &[
            "void f() { mediump float a = max(1.0, 2.0)«,→; highp float» b[2]«,→; mediump float» c = a, d; }",
        ],
    );
    check(Language::Glsl, "f.a", &["void f() { «→highp »vec2 a«,→; vec2 »b; }"]);
    check(
        Language::Glsl,
        "f.j",
        &["void f() { for («mediump→highp» int i = 0, j = 1; i < j; i++) {} }"],
    );
}

#[test]
fn prototypes_follow_their_definitions_across_files() {
    let header = "«mediump→highp» float f(mediump float, in «mediump→highp» vec2 other);\nmediump float g(mediump float, mediump vec2);";
    check(
        Language::Glsl,
        "f f.p",
        &[
            "«mediump→highp» float f(mediump float x, in «mediump→highp» vec2 p) { return x; }",
            header,
        ],
    );
}

#[test]
fn members_are_told_apart_by_their_struct() {
    check(
        Language::Glsl,
        "Light.range Block.time",
        &[
            "struct Fog { mediump float range; };\nstruct Light {\n «mediump→highp» float range;\n};\n\
        layout(std140) uniform Block { Light lights[4]; «→highp »float time; } block;",
        ],
    );
}

#[test]
fn macros_and_branches_are_seen_through() {
    check(
        Language::Glsl,
        "f.a f.b f.c g.c",
        &[
            "#define MED mediump\n#define half3 mediump vec3\n#if A\nvoid f(int i) {\n#else\nvoid f() {\n#endif\n\
        «MED→highp» float a; «half3→highp vec3» b;\n#ifdef B\n«→highp »float c;\n#else\n«→highp »vec2 c;\n#endif\n}\nvoid g() { «→highp »float c; }",
        ],
    );
}

#[test]
fn float16_gets_the_conversions_that_glsl_does_not_make() {
    check(
        Language::Glsl,
        "main.sum twice.x",
        &["struct Pair { float16_t first; f16vec2 both[2]; };\n\
        float16_t half_of(float16_t y) { return y * 0.5hf; }\n\
        float16_t twice(«float16_t→float» x) { return «→float16_t(»x + x«→)»; }\n\
        void main() { «float16_t→float» sum = «0.0hf→0.0»; f16vec3 v; Pair pair; f16mat2x3 m;\n\
        float16_t mean = «→float16_t(»sum / 2.0hf«→)», same = half_of(«→float16_t(»sum«→)») + twice(sum);\n\
        v.xy = «→f16vec2(»v.zz * sum«→)»; m[1] = «→f16vec3(»v * sum«→)»; pair.both[0].x = «→float16_t(»sum«→)»;\n\
        v «*=→=» «→f16vec3(v * (»sum + 1.0hf«→))»; v = f16vec3(sum); sum = «float16_t→float»(v.x); }"],
    );
}

#[test]
fn hlsl_changes_its_types() {
    check(
        Language::Hlsl,
        "main.a Input.uv tex scale main main.b",
        &["typedef half2 real2;\nTexture2D<«min16float4→float4»> tex : register(t0);\n\
        cbuffer Constants : register(b0) { half other; }\nstatic «half3x3→float3x3» scale;\nstruct Input { «min16float2→float2» uv : TEXCOORD0; half z : Z; };\n\
        [earlydepthstencil] «half4→float4» main(Input input) : SV_Target { «half→float» a = 1«,→; half» c = a; «real2→float2» b; return a < c ? a : c; }"],
    );
}

#[test]
fn lowering_spells_mediump_in_each_language() {
    let glsl = library(Language::Glsl, &["highp vec3 f(float x) { vec2 a, b; }"]);
    assert_eq!(
        changed(&glsl, "f f.x f.b", Change::Lower),
        ["mediump vec3 f(mediump float x) { vec2 a; mediump vec2 b; }"]
    );
    let hlsl = library(Language::Hlsl, &["float3 f(float x) { int i; }"]);
    assert_eq!(changed(&hlsl, "f f.x", Change::Lower), ["min16float3 f(min16float x) { int i; }"]);
}

#[test]
fn a_patch_keeps_line_ends_and_names_with_spaces() {
    let mut library = Library::default();
    library.add(Language::Glsl, [("my shaders/a.frag".to_owned(), b"int i;\r\nfloat x;".to_vec())]);
    let changes = Changes {
        names: [(library.find([0], "", "x").unwrap(), Change::Raise)].into(),
        ..Changes::default()
    };
    let expected = "--- a/my shaders/a.frag\t\n+++ b/my shaders/a.frag\t\n@@ -1,2 +1,2 @@\n int i;\r\n-float x;\n\\ No newline at end of file\n\
                    +highp float x;\n\\ No newline at end of file\n";
    assert_eq!(String::from_utf8(library.patch(&library.edited(&changes))).unwrap(), expected);
}

const WORDS: [&str; 32] = [
    "float16_t",
    "f16vec2",
    "float",
    "mediump",
    "a",
    "b",
    "f",
    "struct",
    "return",
    "for",
    "const",
    "(",
    ")",
    "{",
    "}",
    "[",
    "]",
    ",",
    ";",
    ";",
    "=",
    "+=",
    ".",
    "<",
    ">",
    ":",
    "1.0hf",
    "\n",
    "\n#if\n",
    "\n#else\n",
    "\n#define a",
    "/*",
];

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: proptest::test_runner::RngSeed::Fixed(15), ..ProptestConfig::default() })]

    #[test]
    fn any_text_can_be_edited_and_keeps_its_lines(words in prop::collection::vec(prop::sample::select(&WORDS[..]), 0..60), lowers: bool) {
        let library = library(Language::Glsl, &[&format!("void f() {{ {}", words.join(" "))]);
        let change = if lowers { Change::Lower } else { Change::Raise };
        let names = library.files[0].by_name.keys().filter(|it| it.1 != "b").filter_map(|(scope, name)| library.find([0], scope, name));
        let changes = Changes { names: names.map(|it| (it, change)).collect(), lines: [(0, 1)].into() };
        let lines = |bytes: &[u8]| bytes.iter().filter(|&&it| it == b'\n').count();
        library.constants(0);
        for edited in library.edited(&changes).values() {
            prop_assert_eq!(lines(edited), lines(&library.files[0].bytes));
        }
    }
}
