//! What hardware GPUs do and the software drivers do not, on wrappers that stand in for them.

use ulpscope_faulty_driver::{DISCRETE, FAULT, LOST_AT};
use ulpscope_tests::{
    Driver, Finished, Frame, Run, Shader, attempt_wrapped, changed_share, finish_wrapped,
};

use super::scenario;
use crate::frames::assert_says;

fn narrowing(shader: &Shader) -> Run {
    Run::shader(shader).env(FAULT, "Narrowing")
}

#[test]
fn a_driver_that_really_narrows_hides_no_bug_and_draws_as_it_did() {
    let bugs = [
        "verdicts/narrowed_member.frag",
        "cases/depth_sampler.bad.frag",
        "cases/light_length.bad.frag",
    ];
    let input = "#version 450
        layout(location = 0) in mediump vec2 uv;
        layout(location = 0) out vec4 color;
        void main() { highp vec2 at = uv; color = vec4(fract(at * 120.0), 0.0, 1.0); } // <- cause";
    let too_large = Shader::file("shaders/verdicts/narrowed_member.frag").input(&[1e5]);
    let shaders = bugs.map(|name| Shader::file(format!("shaders/{name}"))).into_iter();
    for shader in shaders.chain([Shader::glsl("input.frag", input).option("size", 500), too_large])
    {
        let [plain, audited] = [narrowing(&shader), narrowing(&shader).audited()]
            .map(|run| finish_wrapped(run, Driver::Lavapipe));
        let report = audited.report();
        let line = report.alarms().first().map(|alarm| &alarm["cause"]["line"]);
        assert!(
            shader.cause_lines().iter().any(|&it| line.is_some_and(|line| line == it)),
            "{}\n{report}",
            shader.source
        );
        assert!(report.findings().iter().all(|it| it["kind"] != "out-of-spec"), "{report}");
        assert!(changed_share(&plain.output, &audited.output) <= 0.001, "{}", shader.source);
        assert!(changed_share(&plain.output, &Run::shader(&shader).finish().output) > 0.01);
    }
    for name in ["depth_sampler.good.frag", "light_length.good.frag"] {
        finish_wrapped(narrowing(&Shader::case(name)).audited(), Driver::Lavapipe)
            .report()
            .assert_clean();
    }
}

fn on_loose_floats(run: Run) -> Finished {
    finish_wrapped(run.env(DISCRETE, "1").env(FAULT, "LooseFloats"), Driver::Lavapipe)
}

#[test]
fn fp16_is_rounded_exactly_on_a_gpu_that_truncates_and_assumes_finite_numbers() {
    let source = "#version 450
        layout(local_size_x = 64) in;
        layout(binding = 0) buffer In { float v[]; };
        layout(binding = 1) buffer Out { float o[]; };
        void main() { mediump float x = v[gl_GlobalInvocationID.x]; o[gl_GlobalInvocationID.x] = x; }";
    // Every eighth of a step is here, so ties go both ways. The last numbers overflow.
    let near = |start: f32| (0..60).map(move |n| f32::from_bits(start.to_bits() + (n << 10)));
    let mut inputs = Vec::from_iter([1.0, -0.375, 2044.0, -65376.0].into_iter().flat_map(near));
    inputs.extend([1e30, f32::INFINITY, f32::NAN, f32::from_bits(0x7fff_ffff)]);
    let shader = Shader::glsl("narrow.comp", source).input(&inputs);
    let outputs = on_loose_floats(Run::shader(&shader).mode("emulate")).floats();
    assert!(outputs.len() >= inputs.len());
    for (input, output) in inputs.into_iter().zip(outputs) {
        let expected = half::f16::from_f32(input).to_f32();
        assert!(output == expected || output.is_nan() && expected.is_nan(), "{input}: {output}");
    }
}

#[test]
fn such_a_gpu_gives_the_verdicts_of_any_other() {
    for name in ["light_length", "depth_sampler"] {
        let [bad, good] = ["bad", "good"].map(|it| Shader::case(&format!("{name}.{it}.frag")));
        let [usual, loose] =
            [Run::shader(&bad).audited().finish(), on_loose_floats(Run::shader(&bad).audited())]
                .map(|run| run.report().alarms()[0].clone());
        assert_eq!([&loose["id"], &loose["kind"]], [&usual["id"], &usual["kind"]]);
        let [usual, loose] = [usual, loose].map(|it| it["count"].as_f64().unwrap());
        assert!((loose / usual - 1.0).abs() < 0.02, "{name}: {loose} and {usual}");
        on_loose_floats(Run::shader(&good).audited()).report().assert_clean();
    }
}

#[test]
fn a_lost_device_is_reported_with_its_frame_and_label_and_is_never_clean() {
    let passes = ["cull", "shade", "blur"]
        .map(|label| format!("dispatch {label} comp=test.comp.spv buffers=data\n"));
    let frame = Frame::new(&format!("frames 9\nbuffer data 4\n{}", passes.concat())).glsl(
        "test.comp",
        "#version 450\nlayout(binding = 0) buffer Data { float x; };\nvoid main() { x += 1.0; }",
    );
    let run = attempt_wrapped(Run::frame(&frame).audited().env(LOST_AT, "13"), Driver::Lavapipe);
    let report = run.report().0;
    assert_eq!(report["summary"]["outcome"], "partial");
    let gap = &report["coverage"]["gaps"][0];
    assert_says(
        gap,
        r#"lost in frame 4 at command 0 under the label \"cull\", or in frame 4 at command 1 under the label \"shade\""#,
    );
    assert_says(gap, "`every`, `labels` or `shaders`");
    assert!(
        run.stderr.contains("The device was lost")
            && run.render(&[]).contains("The device was lost")
    );
}

#[test]
fn polling_a_semaphore_does_not_write_the_trace_again_and_again() {
    let printed = scenario("spinning").finish().stdout;
    let [polls, writes] =
        Vec::from_iter(printed.split_whitespace().map(|it| it.parse::<u64>().unwrap()))[..]
    else {
        panic!("{printed}")
    };
    assert!(polls > 100 && writes < 20, "{printed}");
}
