//! The shaders of `shaders/verdicts`, whose verdicts are easy to get wrong.

use std::fs;

use ulpscope_tests::{Driver, Run, Shader, glsl, repository};

/// Whether `emulate` changes some byte of the picture by more than the audit's threshold.
fn emulate_shows_damage(run: &Run) -> bool {
    let (plain, emulated) = (run.finish().output, run.clone().mode("emulate").finish().output);
    plain.iter().zip(emulated).any(|(plain, emulated)| plain.abs_diff(emulated) > 4)
}

#[track_caller]
fn check(name: &str) {
    let shader = Shader::file(format!("shaders/verdicts/{name}"));
    let expectation = glsl::directive(&shader.source, "expect").unwrap();
    let builds = [(shader.clone(), true), (shader.clone().optimized(), false)];
    for ((built, has_lines), driver) in builds.iter().flat_map(|it| Driver::ALL.map(|on| (it, on)))
    {
        let run = Run::shader(built).on(driver);
        let must_warn = match expectation {
            "clean" => false,
            "warning" => true,
            "as-emulate" => emulate_shows_damage(&run),
            other => panic!("{name} expects {other}"),
        };
        let report = run.set("validate", true).finish().report();
        report.assert_covered();
        let alarms = report.alarms();
        assert_eq!(alarms.len(), usize::from(must_warn), "{name} on {driver:?}: {report}");
        if must_warn && *has_lines {
            assert_eq!(alarms[0]["cause"]["line"], shader.cause_lines()[0], "{name}: {report}");
        }
    }
}

#[test]
fn a_small_solid_patch_of_wrong_texels_is_damage() {
    check("corner_scroll.frag");
}

#[test]
fn the_steps_inside_an_operation_round_as_in_emulate() {
    check("dot_partial_sum.frag");
    check("fma_offset.frag");
}

#[test]
fn a_member_that_does_not_survive_fp16_is_found() {
    check("narrowed_member.frag");
}

#[test]
fn hashes_tolerances_and_packing_raise_no_alarm() {
    check("hash_jitter.frag");
    check("march_tolerance.frag");
    check("pack_by_steps.frag");
}

#[test]
fn a_write_past_a_workgroup_array_raises_no_alarm() {
    check("stray_workgroup_write.comp");
    let shader = Shader::file("shaders/verdicts/stray_workgroup_write.comp");
    for driver in Driver::ALL {
        assert_eq!(
            Run::shader(&shader).on(driver).audited().finish().report().0["summary"]["outcome"],
            "clean"
        );
    }
}

#[test]
fn what_another_workgroup_has_left_in_shared_memory_has_no_shadow() {
    // Only the even workgroups fill the tile, so the odd ones find what was left there.
    let source = |keeper| {
        format!("#version 450
        layout(local_size_x = 64) in;
        layout(binding = 0) readonly buffer In {{ float v[]; }};
        layout(binding = 1) writeonly buffer Out {{ float o[]; }};
        shared float tile[64];
        void main() {{
            mediump float x = v[0];
            if (gl_WorkGroupID.x % 2 == 0) tile[gl_LocalInvocationID.x] = x * x;
            barrier();
            if (gl_WorkGroupID.x % 2 == {keeper}) o[gl_GlobalInvocationID.x] = tile[63 - gl_LocalInvocationID.x];
        }}")
    };
    for driver in Driver::ALL {
        let alarms = |keeper| {
            let shader =
                Shader::glsl("test.comp", &source(keeper)).input(&[300.0]).option("workgroups", 64);
            Run::shader(&shader).on(driver).audited().finish().report().alarms().len()
        };
        assert_eq!([alarms(0), alarms(1)], [1, 0], "{driver}");
    }
}

#[test]
fn a_rounding_decoration_wins_over_the_execution_mode() {
    let path = repository("shaders/verdicts/rounding_decoration.spvasm");
    let source = fs::read_to_string(&path).unwrap();
    let input = source.lines().find_map(|line| line.strip_prefix("; input:")).unwrap();
    let shader = Shader::spirv(glsl::assemble(&path).unwrap()).input(&glsl::floats(input).unwrap());
    let run = Run::shader(&shader).set("validate", true).finish();
    // To nearest, 1.0009 would become the next fp16 number above 1.
    assert_eq!(run.output[..2], half::f16::ONE.to_le_bytes());
    run.report().assert_clean();
}
