//! What hardware GPUs do and the software drivers do not, on wrappers that stand in for them.

use ulpscope_faulty_driver::{DISCRETE, FAULT, LOST_AT, MODULE_LOG, TWO_QUEUES};
use ulpscope_tests::{
    Compiled, Driver, Finished, Frame, Run, Shader, Validation, attempt_wrapped, changed_share,
    finish_wrapped,
};

use ulpscope_trace::model::Stage;

use super::{assert_counts, assert_overflows, counts, only, scenario, trace, whole};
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
    let copied_out = Run::frame(&frame).audited().env(LOST_AT, "13").env(DISCRETE, "1");
    let gap = &attempt_wrapped(copied_out, Driver::Lavapipe).report().0["coverage"]["gaps"][0];
    assert_says(gap, r#"in frame 4 from command 1 under the label \"shade\""#);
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

fn on_discrete(run: Run) -> Finished {
    finish_wrapped(run.env(DISCRETE, "1"), Driver::Lavapipe)
}

#[test]
fn counters_in_video_memory_count_as_shared_ones_do() {
    let all = ["every-command a-further-set", "recorded-once 5", "executed-twice", "two-queues"];
    for words in all {
        let run = scenario(words).env(TWO_QUEUES, "1").validated(Validation::System);
        let [shared, copied] = [finish_wrapped(run.clone(), Driver::Lavapipe), on_discrete(run)];
        assert!(copied.complaints().is_empty(), "{}", copied.stdout);
        let [shared, copied] = [shared, copied].map(|run| {
            let mut all = counts(&trace(&run));
            all.sort();
            all
        });
        assert!(shared.iter().any(|&(.., incidents)| incidents > 0), "{words}");
        assert_eq!(copied, shared, "{words}");
    }
    for wait in ["fence", "timeline-value", "device-group"] {
        let run = scenario(&format!("killed-after {wait}")).env(DISCRETE, "1");
        assert_overflows(only(&trace(&attempt_wrapped(run, Driver::Lavapipe)), Stage::Compute), 64);
    }
}

#[test]
fn a_subgroup_counts_once_for_its_lanes_and_never_for_its_helpers() {
    let source = "#version 450
        #extension GL_EXT_demote_to_helper_invocation : require
        layout(location = 0) out vec4 color;
        void main() {
            mediump float x = 300.0 + gl_FragCoord.z;
            if (int(gl_FragCoord.x) % 4 == 0) LEAVE;
            color = vec4(9e4 / (x * x));
        }";
    for leave in ["discard", "demote"] {
        let shader =
            Shader::glsl("test.frag", &source.replace("LEAVE", leave)).option("size", "20x7");
        let log = tempfile::NamedTempFile::new().unwrap();
        let run = Run::shader(&shader).audited().set("validate", true).env(MODULE_LOG, log.path());
        let report = on_discrete(run).report();
        let alarm = report.alarms()[0];
        assert_eq!([&alarm["count"], &alarm["total"]], [105, 105], "{leave}");
        let ballot =
            (5 << 16 | ulpscope_instrument::spirv::Op::GroupNonUniformBallot as u32).to_le_bytes();
        assert!(std::fs::read(log).unwrap().as_chunks().0.contains(&ballot));
    }
}

#[test]
fn a_shader_without_sheets_sees_the_frame_of_its_own_submission() {
    let run = scenario("queued-frames 4").set("channels", "none").set("frames", "1");
    let trace = whole(&run.validated(Validation::System).finish());
    let program = only(&trace, Stage::Compute);
    assert_overflows(program, 64);
    assert!(program.witnesses.iter().all(|witness| witness.frame == 1));
}

#[test]
fn a_hidden_draw_is_not_counted_and_dropped_samples_write_no_depth() {
    let drivers = [
        ("alpha", Driver::Lavapipe),
        ("mask", Driver::Lavapipe),
        ("libraries", Driver::SwiftShader),
    ];
    for (how, driver) in drivers {
        let trace = whole(&scenario(&format!("hidden-draws {how}")).on(driver).finish());
        let dropped = counts(&trace)[0].1;
        assert_counts(&trace, &[("", dropped, 0), ("", 128, 0), ("", 0, 0)]);
        let fragments = trace.programs.iter().filter(|program| program.stage == Stage::Fragment);
        assert_eq!(
            Vec::from_iter(fragments.map(|it| it.table.counts_hidden_fragments)),
            [false, true]
        );
    }
}

#[test]
fn audited_shaders_need_no_scratch_memory_on_an_amd_gpu() {
    for (name, most_registers) in [("mlp_f16.comp", 128), ("pbr.frag", 168)] {
        let compiled =
            Compiled::of(Run::shader(&Shader::file(format!("shaders/bench/{name}"))).audited());
        assert!(
            compiled.scratch_bytes == 0 && compiled.registers <= most_registers,
            "{compiled:?}"
        );
    }
}
