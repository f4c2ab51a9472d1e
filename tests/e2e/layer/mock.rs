//! What no driver here can run, on Khronos's mock driver with the validation layer in between.

use std::fs;

use serde_json::json;
use ulpscope_tests::{Finished, Loader, Run, Validation};
use ulpscope_trace::model::{Stage, Status};

use super::{messages, only, scenario, trace, work};

fn run(name: &str, validation: Option<Validation>) -> Finished {
    run_with(scenario(name), validation)
}

fn run_with(run: Run, validation: Option<Validation>) -> Finished {
    let folder = tempfile::tempdir().unwrap();
    let manifest = folder.path().join("mock.json");
    let driver =
        json!({"library_path": "/usr/lib/chromium/libVkICD_mock_icd.so", "api_version": "1.4.0"});
    fs::write(&manifest, json!({"file_format_version": "1.0.1", "ICD": driver}).to_string())
        .unwrap();
    let run = run.loader(Loader::Chromium).env("VK_ICD_FILENAMES", manifest);
    let run = validation.into_iter().fold(run, |run, validation| run.validated(validation));
    // Many of the mock's limits are 0, so there are complaints without the layer too.
    let (plain, run) = (run.clone().env("ULPSCOPE_DISABLE", "1").finish(), run.finish());
    assert!(run.complaints().is_subset(&plain.complaints()), "{}", run.stdout);
    run
}

fn validated(name: &str) -> Finished {
    run(name, Some(Validation::Chromium))
}

#[track_caller]
fn assert_instrumented(run: &Finished, expected: &[Stage]) {
    let found = trace(run).programs.into_iter().map(|program| (program.stage, program.status));
    let expected = expected.iter().map(|&stage| (stage, Status::Instrumented));
    assert_eq!(Vec::from_iter(found), Vec::from_iter(expected));
}

#[track_caller]
fn assert_calls(run: &Finished, expected: &[&str]) {
    let trace = trace(run);
    assert_eq!(Vec::from_iter(work(&trace).commands.iter().map(|it| &it.first.call)), expected);
}

#[track_caller]
fn assert_skipped(run: &Finished, words: &str) {
    let status = only(&trace(run), Stage::Compute).status.clone();
    assert!(matches!(&status, Status::Skipped(reason) if reason.contains(words)), "{status:?}");
}

#[test]
fn a_shader_objects_binary_comes_back_as_the_same_program() {
    let run = validated("shader-objects");
    assert_instrumented(&run, &[Stage::Compute]);
    let trace = trace(&run);
    assert_eq!(trace.programs[0].target.specialization, [(7, 0x4000_0000)]);
    assert!(trace.gaps.len() == 1 && trace.gaps[0].contains("the driver's binaries"));
    assert_calls(&run, &["vkCmdDispatch(1, 1, 1)"]);
    assert!(run.stdout.contains("INCOMPATIBLE_SHADER_BINARY_EXT"), "{}", run.stdout);
}

#[test]
fn ray_tracing_and_mesh_pipelines_are_rewritten_validly_and_their_commands_followed() {
    let (rays, meshes) = (validated("ray-tracing"), validated("mesh"));
    assert_instrumented(&rays, &[Stage::RayGeneration]);
    assert_calls(&rays, &["vkCmdTraceRaysKHR(4, 2, 1)", "vkCmdTraceRaysIndirectKHR"]);
    assert_instrumented(&meshes, &[Stage::Task, Stage::Mesh, Stage::Fragment]);
    let indirect = ["vkCmdDrawMeshTasksIndirectEXT(1)", "vkCmdDrawMeshTasksIndirectCountEXT"];
    assert_calls(&meshes, &["vkCmdDrawMeshTasksEXT(1, 1, 1)", indirect[0], indirect[1]]);
}

#[test]
fn a_module_identifier_does_not_bypass_the_audit() {
    assert_instrumented(&validated("identifier"), &[Stage::Compute]);
}

#[test]
fn the_identifier_of_a_filtered_shader_reaches_the_driver() {
    let has_retried =
        |run: Run| run_with(run, Some(Validation::Chromium)).stdout.contains("compile required");
    assert!(has_retried(scenario("identifier")));
    assert!(!has_retried(scenario("identifier").set("stages", "fragment")));
    assert!(!has_retried(scenario("identifier").set("shaders", "abcd")));
}

#[test]
fn the_ext_address_extension_is_used_where_the_application_chose_it() {
    // The recent validation layer overlooks this extension's feature when it checks capabilities.
    assert_instrumented(&run("ext-addresses", Some(Validation::System)), &[Stage::Compute]);
}

#[test]
fn a_pipeline_whose_binary_is_stored_is_audited_by_its_twin() {
    assert_instrumented(&validated("captured"), &[Stage::Compute]);
}

#[test]
fn a_device_that_cannot_be_audited_says_so_once_and_runs() {
    let run = validated("protected");
    assert_skipped(&run, "protected queues");
    assert_eq!(messages(&run, "runs without an audit").len(), 1, "{}", run.stdout);
}

#[test]
fn a_damaged_module_goes_to_the_driver_as_it_is() {
    let report = run("damaged", None).report();
    assert_eq!((report.shaders().len(), report.count("skipped")), (1, 1), "{report}");
    assert!(report.shaders()[0]["reason"].as_str().unwrap().contains("damaged SPIR-V"));
}
