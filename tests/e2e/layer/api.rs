//! Ways of using the API that the drivers here can run.

use ulpscope_tests::{Driver, Loader, Validation};
use ulpscope_trace::config::{ColorTarget, Encoding};
use ulpscope_trace::model::{Stage, Status, Trace};

use super::{assert_overflows, invocations, on_both, only, scenario, trace, whole_trace};

fn check(words: &str, expectation: impl Fn(Trace)) {
    on_both(words).iter().map(whole_trace).for_each(expectation);
}

fn check_dispatches(words: &str, workgroups: u64) {
    check(words, |trace| assert_overflows(only(&trace, Stage::Compute), 64 * workgroups));
}

#[test]
fn a_layout_may_take_every_descriptor_set() {
    check_dispatches("all-sets", 1);
}

#[test]
fn a_batch_of_pipelines_may_have_derivatives() {
    check_dispatches("batch", 2);
}

#[test]
fn every_way_to_submit_and_wait_is_valid() {
    check_dispatches("every-wait", ulpscope_tests::WAITS.len() as u64);
}

#[test]
fn work_that_waits_for_the_host_does_not_block_the_layer() {
    check_dispatches("blocked-queue", 3);
}

#[test]
fn eight_threads_create_pipelines_and_submit_together() {
    check("threads", |trace| {
        assert_eq!(trace.programs.len(), 4);
        trace.programs.iter().for_each(|program| assert_overflows(program, 6 * 64));
    });
}

#[test]
fn applications_of_every_version_share_one_trace() {
    let crossed = [
        scenario("versions").loader(Loader::Chromium),
        scenario("versions").on(Driver::SwiftShader),
    ];
    for trace in on_both("versions").iter().chain(&crossed).map(whole_trace) {
        let devices: Vec<_> = trace.programs.iter().map(|program| program.device).collect();
        assert_eq!((devices, trace.shaders.len()), (vec![0, 1, 2, 3, 4, 5], 1));
        trace.programs.iter().for_each(|program| assert_overflows(program, 64));
    }
}

#[test]
fn a_read_only_feature_chain_may_hold_unknown_structures() {
    for run in on_both("constant-chain") {
        let run = run.finish();
        assert_eq!(Vec::from_iter(run.complaints()), ["VUID-VkDeviceCreateInfo-pNext-pNext"]);
        assert_overflows(only(&trace(&run), Stage::Compute), 64);
    }
}

#[test]
fn the_loader_may_be_closed_and_opened_again() {
    for loader in Loader::ALL {
        let trace = whole_trace(&scenario("reload").loader(loader));
        assert_eq!(Vec::from_iter(trace.programs.iter().map(invocations)), [64; 3]);
    }
}

#[test]
fn a_forked_child_gets_its_own_trace() {
    let run = scenario("fork").finish();
    let traces = ulpscope_trace::read(&run.trace()).unwrap();
    let counts = |trace: &Trace| Vec::from_iter(trace.programs.iter().map(invocations));
    let mut counts: Vec<_> = traces.iter().map(counts).collect();
    counts.sort();
    assert_eq!(counts, [vec![64], vec![64, 64]]);
    assert!(traces.iter().all(|trace| trace.gaps.is_empty()));
}

#[test]
fn a_stored_pipeline_cache_neither_bypasses_the_audit_nor_brings_back_an_address() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("cache");
    let words = format!("cache {}", path.display());
    for driver in Driver::ALL {
        scenario(&words).on(driver).env("ULPSCOPE_DISABLE", "1").finish();
        for _ in 0..2 {
            let trace = whole_trace(&scenario(&words).on(driver).validated(Validation::Chromium));
            assert_overflows(only(&trace, Stage::Compute), 64);
        }
    }
}

#[test]
fn a_render_pass_and_dynamic_rendering_give_the_same_target() {
    check("render-passes", |trace| {
        let fragment = only(&trace, Stage::Fragment);
        assert_overflows(fragment, 2 * 128);
        let color = ColorTarget { encoding: Encoding::Unorm, bits: [10, 10, 10, 0] };
        assert_eq!(fragment.target.colors, Some(vec![color]));
        assert_eq!(only(&trace, Stage::Vertex).target.viewport, Some([16, 8]));
        assert_eq!(trace.devices[0].extent, [16, 8]);
    });
}

#[test]
fn a_pipeline_may_be_linked_from_libraries_of_inline_modules() {
    check("libraries", |trace| {
        assert_overflows(only(&trace, Stage::Fragment), 128);
        assert_overflows(only(&trace, Stage::Compute), 64);
        assert!(invocations(only(&trace, Stage::Vertex)) >= 3);
    });
}

#[test]
fn an_application_may_enable_every_extension_that_it_is_offered() {
    for loader in Loader::ALL {
        let trace = whole_trace(&scenario("all-extensions").loader(loader));
        assert_overflows(only(&trace, Stage::Compute), 64);
    }
}

#[test]
fn every_spirv_version_and_both_memory_models_are_audited() {
    check("spirv-versions", |trace| {
        let minors = trace.shaders.iter().map(|shader| shader.spirv[1] >> 8 & 0xff);
        assert_eq!(Vec::from_iter(minors), [0, 1, 2, 3, 4, 5, 6, 5]);
        trace.programs.iter().for_each(|program| assert_overflows(program, 64));
    });
}

#[test]
fn each_entry_point_of_a_module_is_a_program() {
    check("entry-points", |trace| {
        assert_eq!((trace.shaders.len(), trace.programs.len()), (1, 3));
        assert_overflows(only(&trace, Stage::Fragment), 128);
        assert_overflows(only(&trace, Stage::Compute), 64);
    });
}

#[test]
fn tessellation_and_geometry_stages_are_audited() {
    let trace =
        whole_trace(&scenario("stages").validated(Validation::System).set("validate", true));
    for stage in [Stage::Vertex, Stage::TessControl, Stage::TessEvaluation, Stage::Geometry] {
        let program = only(&trace, stage);
        assert!(program.status == Status::Instrumented && invocations(program) > 0, "{stage:?}");
    }
    assert_overflows(only(&trace, Stage::Fragment), 128);
}

#[test]
fn a_fragment_keeps_the_number_of_its_patch() {
    let run = scenario("primitive-ids").validated(Validation::System).audited().finish();
    let report = run.report();
    let witness = &report.alarms()[0]["witness"];
    assert_eq!(witness["invocation_kind"], "tess-coord", "{report}");
    assert_eq!(witness["invocation"], serde_json::json!([1024, 0, 0]), "{report}");
}

#[test]
fn names_and_specialization_reach_the_trace() {
    check("names", |trace| {
        let program = only(&trace, Stage::Compute);
        assert_eq!(program.names, ["Brightness", "Exposure pass"]);
        assert_eq!(program.target.specialization, [(7, 0x3f80_0000)]);
    });
}
