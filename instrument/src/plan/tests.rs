//! What is planned for small shaders. No driver runs them.

use std::process::Command;

use rspirv::spirv::{Decoration, FPFastMathMode, Op};
use ulpscope_graph::module::{Inst, Module};
use ulpscope_graph::precision::PrecisionMap;
use ulpscope_trace::config::{ColorTarget, Encoding};
use ulpscope_trace::layout::Key;
use ulpscope_trace::table::{Direction, Operation, Precision, SinkKind, Table};
use ulpscope_trace::work::Port;

use super::history::Update;
use super::outputs::{Outputs, Purpose};
use super::sinks::{self, Destination};
use super::{Act, Edge, Exit, Idiom, Plan};
use crate::{Channel, Options, Surroundings};

/// A module, and what is known around it.
#[derive(Default)]
pub struct Case {
    pub words: Vec<u32>,
    options: Options,
    surroundings: Surroundings,
}

impl Case {
    /// Lines count from the start of `source`, which may use the buffer of floats `v`.
    pub fn glsl(stage: &str, source: &str) -> Case {
        let header = "#version 450\nlayout(binding = 0) buffer Data { float v[]; };\n#line 1\n";
        let flags = ["-V", "-g", "--target-env", "vulkan1.1", "-S", stage];
        Case::built_by("glslangValidator", &flags, &format!("{header}{source}"))
    }

    fn main(body: &str) -> Case {
        Case::glsl("comp", &format!("void main() {{ {body} }}"))
    }

    fn built_by(tool: &str, flags: &[&str], source: &str) -> Case {
        let folder = tempfile::tempdir().unwrap();
        let [input, output] = ["source", "module"].map(|name| folder.path().join(name));
        std::fs::write(&input, source).unwrap();
        let ended =
            Command::new(tool).args(flags).arg(input).arg("-o").arg(&output).output().unwrap();
        assert!(
            ended.status.success(),
            "{}",
            String::from_utf8_lossy(&[ended.stdout, ended.stderr].concat())
        );
        let bytes = std::fs::read(output).unwrap();
        let words = bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect();
        Case { words, ..Case::default() }
    }
}

/// Plans a case, and gives what `look` sees in the plan.
fn check<T>(case: &Case, look: impl FnOnce(&Plan) -> T) -> T {
    let mut module = Module::parse(&case.words).unwrap();
    case.surroundings.precisions.apply_to(&mut module);
    look(&Plan::new(&module, &case.options, &case.surroundings).unwrap())
}

fn line(plan: &Plan, offset: u32) -> u32 {
    let mut insts = plan.module.insts.iter();
    insts.rfind(|inst| inst.op == Op::Line && inst.offset < offset).unwrap().arg(1)
}

fn all<'m>(plan: &Plan<'m>, op: Op) -> impl Iterator<Item = &'m Inst<'m>> + use<'m> {
    plan.module.insts.iter().filter(move |inst| inst.op == op)
}

/// The line, operation and precision of each site but the first, which stands for none.
fn sites(plan: &Plan) -> Vec<(u32, Operation, Precision)> {
    plan.causes.sites[1..].iter().map(|it| (line(plan, it.offset), it.op, it.precision)).collect()
}

fn idioms(plan: &Plan) -> Vec<Idiom> {
    plan.module.insts.iter().map(|inst| plan.idioms.of(inst)).collect()
}

#[test]
fn a_wide_value_is_narrowed_once_and_a_narrow_one_never() {
    let case = Case::main("mediump float x = v[0];\nmediump float y = x * x;\nv[1] = y + v[2];");
    let expected = [
        (1, Operation::Narrow, Precision::Mediump),
        (2, Operation::Mul, Precision::Mediump),
        (3, Operation::Add, Precision::F32),
    ];
    assert_eq!(check(&case, sites), expected);
}

#[test]
fn a_precision_map_raises_its_causes_and_nothing_else() {
    let mut case = Case::main("mediump float x = v[0], y = v[1];\nv[2] = x * x;\nv[3] = y / 3.0;");
    let computing = |plan: &Plan| -> Vec<_> {
        sites(plan).into_iter().filter(|site| site.0 > 1).map(|site| site.2).collect()
    };
    assert_eq!(check(&case, computing), [Precision::Mediump; 2]);
    case.surroundings.precisions = check(&case, |plan| {
        PrecisionMap::raising_causes(plan.module, &[all(plan, Op::FMul).next().unwrap().offset])
    });
    assert_eq!(check(&case, computing), [Precision::F32, Precision::Mediump]);
    case.surroundings.precisions = PrecisionMap::raising_all();
    let raised = [(2, Operation::Mul, Precision::F32), (3, Operation::Div, Precision::F32)];
    assert_eq!(check(&case, sites), raised);
}

const NESTED: &str = "float inner(float x) { return x * x; }
    float middle(float x) { float y = inner(x);
        return y + inner(y); }
    float outer(float x) { return middle(x) - 1.0; }
    void main() { v[0] = outer(v[1]);
        v[2] = middle(v[3]);
        v[4] = inner(v[5]); }";

#[test]
fn a_site_has_a_number_for_each_path_of_calls() {
    let paths = check(&Case::glsl("comp", NESTED), |plan| {
        let table = Table { contexts: plan.causes.contexts.clone(), ..Table::default() };
        let products = (0..).zip(&plan.causes.sites).filter(|(_, site)| site.op == Operation::Mul);
        let lines = |site| table.calls_to(site).into_iter().map(|at| line(plan, at)).collect();
        products.map(|(site, _)| lines(site)).collect::<Vec<Vec<u32>>>()
    });
    assert_eq!(paths, [&[2, 4, 5][..], &[3, 4, 5], &[2, 6], &[3, 6], &[7]]);
}

/// This follows each path as the shader does when it runs.
#[test]
fn adding_the_step_of_each_call_leads_to_the_sites_of_its_path() {
    check(&Case::glsl("comp", NESTED), |plan| {
        let (causes, mut followed) = (&plan.causes, 0);
        for context in &causes.contexts {
            let Some((caller, offset)) = context.call else { continue };
            let call = all(plan, Op::FunctionCall).find(|call| call.offset == offset).unwrap();
            let first_site = match causes.step(call) {
                Some(step) => causes.contexts[caller as usize].first_site + step,
                None => causes.first_site(call.arg(0)),
            };
            assert_eq!(first_site, context.first_site);
            assert_eq!(
                causes.step(call).is_some(),
                causes.depend_on_path(&plan.calls, call.arg(0))
            );
            followed += 1;
        }
        assert_eq!(followed, 8);
    });
}

#[test]
fn with_too_many_paths_each_site_is_numbered_once() {
    // Each level doubles the paths, and the last has more than there are numbers.
    let levels = Key::MAX_SITES.ilog2() + 40;
    let mut source = "float f0(float x) { return x * x; }\n".to_owned();
    for level in 0..levels {
        source +=
            &format!("float f{}(float x) {{ return f{level}(x) - f{level}(v[0]); }}\n", level + 1);
    }
    source += &format!("void main() {{ v[0] = f{levels}(v[1]); }}");
    check(&Case::glsl("comp", &source), |plan| {
        assert_eq!((sites(plan).len(), plan.causes.contexts.len()), (levels as usize + 1, 0));
        assert!(all(plan, Op::FunctionCall).all(|call| plan.causes.step(call).is_none()));
        let product = all(plan, Op::FMul).next().unwrap();
        let function = plan.module.function_around(plan.module.index_at(product.offset).unwrap());
        let number = plan.causes.of(product, Act::Computing).unwrap().number;
        let site = plan.causes.first_site(function.unwrap().id) + number;
        assert_eq!(plan.causes.sites[site as usize].offset, product.offset);
    });
}

/// The line that shows each output, and what becomes of it.
fn outputs(plan: &Plan) -> Vec<(u32, Purpose)> {
    let entry = plan.entries[0];
    let outputs = Outputs::new(plan).of(entry.stage, entry.interface, u32::MAX).into_iter();
    let mut outputs: Vec<_> = outputs.map(|it| (line(plan, it.offset), it.purpose)).collect();
    outputs.sort_by_key(|&(line, _)| line);
    outputs
}

#[test]
fn only_the_outputs_that_a_vertex_shader_writes_are_judged() {
    let source = "layout(location = 0) out float fog; layout(location = 1) out float unset;
        void main() { gl_Position = vec4(v[0] * 3.0);
        fog = v[1] * 3.0;
        if (v[2] > 0.0) fog = 0.0; }";
    let found = check(&Case::glsl("vert", source), outputs);
    assert!(matches!(&found[..], [(2, Purpose::Position), (3, Purpose::Varying(_))]), "{found:?}");
}

#[test]
fn a_colour_has_the_channels_of_its_attachment() {
    let source = "layout(location = 1) out vec4 color;
        void main() { color = vec4(v[0] * 3.0);
        gl_FragDepth = v[1] * 3.0; }";
    let mut case = Case::glsl("frag", source);
    let masked = ColorTarget { encoding: Encoding::Srgb, bits: [8, 0, 8, 8] };
    case.options.target.colors = Some(vec![ColorTarget::UNUSED, masked]);
    let found = check(&case, outputs);
    let [(2, Purpose::Colors(channels)), (3, Purpose::Depth)] = &found[..] else {
        panic!("{found:?}")
    };
    let encodings: Vec<_> =
        channels.iter().map(|it| it.map(|channel| channel.grid.encoding)).collect();
    assert_eq!(
        encodings,
        [Some(Encoding::Srgb), None, Some(Encoding::Srgb), Some(Encoding::Unorm)]
    );
}

#[test]
fn the_elements_of_an_array_share_a_destination_and_members_do_not() {
    let source = "layout(binding = 1) buffer Out { float near[4], far[4]; };
        void main() { near[0] = v[0]; near[int(v[1])] = v[0]; far[0] = v[0]; }";
    let found: Vec<_> = check(&Case::glsl("comp", source), |plan| {
        all(plan, Op::Store).map(|store| Destination::behind(plan.module, store.arg(0))).collect()
    });
    assert!(found[0] == found[1] && found[1] != found[2], "{found:?}");
}

#[test]
fn an_index_that_was_a_float_is_a_conversion() {
    let case = Case::main("mediump int n = v.length(); v[n + 1] = 0.0; v[int(v[0]) + 1] = 0.0;");
    let kinds: Vec<_> = check(&case, |plan| {
        all(plan, Op::IAdd).map(|sum| sinks::of_integer(&plan.shadows, sum.id)).collect()
    });
    assert_eq!(kinds, [SinkKind::Integer, SinkKind::Conversion]);
}

#[test]
fn packing_takes_digits_at_several_scales() {
    for (body, is_packing) in [
        ("v[1] = fract(d * 255.0); v[2] = fract(d * 65025.0);", true),
        ("v[1] = fract(fract(d * 256.0) * 256.0);", true),
        ("v[1] = float(uint(d * 16777215.0) & 255u);", true),
        ("for (int i = 0; i < 4; i++) { d = fract(d * 255.0); v[i] = d; }", true),
        ("v[1] = fract(d * 65025.0);", false),
        ("v[1] = fract(d * 4.0); v[2] = fract(d * 128.0);", false),
        ("v[1] = fract(d * 255.0); v[2] = fract(v[3] * 65025.0);", false),
    ] {
        let found = check(&Case::main(&format!("float d = v[0]; {body}")), idioms);
        assert_eq!(found.iter().any(|it| it.exposes_digits.is_some()), is_packing, "{body}");
    }
}

#[test]
fn a_wrap_scrambles_only_in_a_hash() {
    let helper = "float wrap(float x) { return x - floor(x / 289.0) * 289.0; }";
    for (value, scrambles, sine_gain) in [
        ("fract(sin(x) * 4000.0)", true, Some(4000.0)),
        ("mod((34.0 * x + 1.0) * x, 289.0)", true, None),
        ("wrap((34.0 * x + 1.0) * x)", true, None),
        ("wrap(x * 34.0 + 1.0)", false, None),
        ("fma(-floor(x / 289.0), 289.0, x)", false, None),
        ("fma(x, x, -(floor(x * x / 289.0) * 289.0))", true, None),
        ("fract(x * v[1])", false, None),
        ("mod(v[1] * v[2] + x, 4.0)", false, None),
    ] {
        let source = format!("{helper} void main() {{ float x = v[0]; v[0] = {value}; }}");
        let wraps =
            check(&Case::glsl("comp", &source), idioms).into_iter().filter_map(|it| it.wrap);
        let found: Vec<_> = wraps.map(|wrap| (wrap.scrambles, wrap.sine_gain)).collect();
        assert_eq!(found, [(scrambles, sine_gain)], "{value}");
    }
}

#[test]
fn a_tolerance_is_a_shortcut_if_nothing_tells_that_it_was_met() {
    let (tolerance, shortcut) = (Exit::Tolerance { residual: 0 }, Exit::Shortcut { residual: 0 });
    let march = "d = v[0] - t; if (d < v[1]) break; t += d;";
    for (body, expected) in [
        (format!("for (; i < 9; i++) {{ {march} }}"), Some(shortcut)),
        (format!("for (; x < 9.0; x++) {{ {march} }}"), Some(shortcut)),
        (format!("while (true) {{ {march} }}"), Some(tolerance)),
        (format!("for (; i < 9; i++) {{ {march} }} v[3] = float(i);"), Some(tolerance)),
        (format!("for (; i < 9; i++) {{ {march} x += 0.1; }} v[3] = x;"), Some(tolerance)),
        (format!("for (; i < 9; i++) {{ {march} v[3] += 0.1; }}"), Some(tolerance)),
        (
            "bool hit = false; while (!hit) { d = v[0] - t; if (d < v[1]) hit = true; t += d; }"
                .into(),
            Some(tolerance),
        ),
        ("do { x = t; t = cos(t); } while (x != t);".into(), Some(Exit::Settled)),
        ("while (abs(fma(t, t, -v[0])) > v[1]) t = cos(t);".into(), Some(tolerance)),
        ("while (t < v[0]) t += v[1];".into(), None),
        ("while (t > v[0]) t -= v[1];".into(), None),
    ] {
        let case = Case::main(&format!("float t = 0.0, x = 0.0, d; int i = 0; {body} v[2] = t;"));
        let exits: Vec<_> = check(&case, idioms).into_iter().filter_map(|it| it.exit).collect();
        assert_eq!(exits, Vec::from_iter(expected), "{body}");
    }
}

#[test]
fn a_fraction_makes_up_for_the_edge_of_its_whole_part() {
    for (value, expected) in
        [("floor(x) + fract(x)", true), ("x - floor(x)", true), ("floor(x)", false)]
    {
        let found = check(&Case::main(&format!("float x = v[0]; v[1] = {value};")), idioms);
        assert_eq!(found.iter().any(|it| it.edge == Edge::Compensated), expected, "{value}");
    }
}

/// `(a + b) - a` and `a * b + b * b`, with one decoration on every operation.
fn decorated(decoration: Decoration, operand: u32) -> Case {
    let mut case = Case::main(
        "precise float a = v[0], b = v[1], kept = (a + b) - a, sum = a * b + b * b; v[2] = kept; v[3] = sum;",
    );
    let module = Module::parse(&case.words).unwrap();
    let words = module.insts.iter().flat_map(|inst| match (inst.op, inst.arg(1)) {
        (Op::Decorate, kind) if kind == Decoration::NoContraction as u32 => {
            vec![4 << 16 | Op::Decorate as u32, inst.arg(0), decoration as u32, operand]
        }
        _ => inst.words.to_vec(),
    });
    case.words = case.words[..5].iter().copied().chain(words).collect();
    case
}

#[test]
fn each_fast_math_flag_permits_only_its_own_change() {
    let (contract, reassociate) = (FPFastMathMode::ALLOW_CONTRACT, FPFastMathMode::ALLOW_REASSOC);
    for flags in [FPFastMathMode::NONE, FPFastMathMode::ALLOW_RECIP, contract, reassociate] {
        check(&decorated(Decoration::FPFastMathMode, flags.bits()), |plan| {
            let found = idioms(plan);
            assert_eq!(found.iter().any(|it| it.may_be_simplified), flags == reassociate);
            assert_eq!(found.iter().any(|it| it.has_rival_products), flags == contract);
            let table = Table { modes: plan.causes.modes.clone(), ..Table::default() };
            for site in &plan.causes.sites[1..] {
                let permits = table.mode_of(site).permits;
                let expected =
                    [FPFastMathMode::ALLOW_RECIP, contract, reassociate].map(|it| it == flags);
                assert_eq!([permits.reciprocal, permits.contract, permits.reassociate], expected);
            }
        });
    }
}

#[test]
fn a_rounding_decoration_reaches_the_table() {
    let case = decorated(Decoration::FPRoundingMode, rspirv::spirv::FPRoundingMode::RTZ as u32);
    let roundings: Vec<_> =
        check(&case, |plan| plan.causes.modes.iter().map(|(_, mode)| mode.rounding).collect());
    assert_eq!(roundings, [Some(Direction::TowardZero); 5]);
}

/// The line of each update in a compute shader, with the bindings that it takes its value from.
fn updates(body: &str) -> Vec<(u32, Vec<u32>)> {
    let source = format!(
        "layout(binding = 1) buffer Kept {{ mediump float kept[]; }};
        layout(rgba16f, binding = 2) uniform image2D image;
        void main() {{ int i = int(gl_GlobalInvocationID.x);\n#line 1\n{body} }}"
    );
    let mut case = Case::glsl("comp", &source);
    case.surroundings.channel = Channel::Push { offset: 0 };
    check(&case, |plan| {
        let sources = |update: &Update| {
            let ports =
                (0..).zip(&plan.history.followed).filter(|(bit, _)| update.sources >> bit & 1 == 1);
            let bindings = ports.map(|(_, port)| match *port {
                Port::Descriptor { binding, .. } => binding,
                _ => unreachable!(),
            });
            let mut bindings: Vec<u32> = bindings.collect();
            bindings.sort_unstable();
            (line(plan, update.store), bindings)
        };
        plan.history.updates.iter().map(sources).collect()
    })
}

#[test]
fn a_narrow_store_of_a_slightly_changed_value_is_an_update() {
    assert_eq!(updates("kept[i] += v[0];"), [(1, vec![0, 1])]);
    assert_eq!(
        updates("vec4 old = imageLoad(image, ivec2(i));\nimageStore(image, ivec2(i), old * 0.9);"),
        [(2, vec![2])]
    );
    assert_eq!(updates("for (int at = i; at < 999; at += 64) kept[at] -= 1.0;"), [(1, vec![1])]);
}

#[test]
fn copies_sums_addresses_and_wide_stores_are_no_updates() {
    for body in [
        "kept[i] = v[i];",
        "v[i] += 1.0;",
        "float sum = 0.0; for (int at = 0; at < 99; at++) sum += v[at]; kept[i] = sum;",
        "kept[i] = (v[0] + v[1]) + (v[2] + v[3]) + (v[4] + v[5]) + (v[6] + v[7]);",
        "kept[int(v[i] + 1.0)] = 2.0;",
    ] {
        assert_eq!(updates(body), [], "{body}");
    }
}
