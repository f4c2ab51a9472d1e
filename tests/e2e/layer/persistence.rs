//! Nothing is lost in silence, and nothing grows with time.

use std::fs;

use ulpscope_tests::{Driver, Finished, WAITS};
use ulpscope_trace::model::Stage;

use super::{
    assert_overflows, invocations, messages, only, scenario, scenario_after, trace, whole_trace,
};

fn trace_bytes(run: &Finished) -> u64 {
    fs::metadata(&ulpscope_trace::files(&run.trace()).unwrap()[0]).unwrap().len()
}

#[test]
fn results_survive_sigkill_straight_after_any_wait() {
    for (driver, wait) in
        Driver::ALL.into_iter().flat_map(|driver| WAITS.map(|wait| (driver, wait)))
    {
        let run = scenario(&format!("killed-after {wait}")).on(driver).attempt();
        println!("{wait} on {driver}");
        assert_eq!(run.status.code(), Some(128 + libc::SIGKILL), "{}", run.stderr);
        let trace = trace(&run);
        assert_eq!(trace.gaps, [""; 0]);
        assert_overflows(only(&trace, Stage::Compute), 64);
    }
}

#[test]
fn ten_times_the_frames_are_all_counted_in_much_the_same_space() {
    let [short, long] = [200, 2000].map(|frames| {
        let run = scenario(&format!("frames {frames}")).finish();
        assert_overflows(only(&trace(&run), Stage::Compute), 64 * frames);
        trace_bytes(&run)
    });
    assert!(long < short * 3 / 2, "{short} and {long} bytes");
}

#[test]
fn commands_that_are_recorded_anew_take_no_more_space_in_ten_times_the_frames() {
    let [short, long] =
        [40, 400].map(|frames| trace_bytes(&scenario(&format!("recorded-anew {frames}")).finish()));
    assert!(long < short * 3 / 2, "{short} and {long} bytes");
}

#[test]
fn a_program_that_is_made_again_resumes_its_counts() {
    let trace = whole_trace(&scenario("pipelines 50"));
    assert_overflows(only(&trace, Stage::Compute), 4 * 64);
}

#[test]
fn modules_that_reach_no_pipeline_leave_nothing() {
    let trace = whole_trace(&scenario("modules 200"));
    assert_eq!((trace.shaders.len(), trace.programs.len()), (1, 1));
}

#[test]
fn an_exhaustive_check_of_a_million_invocations_fits_the_default_buffer() {
    let run = scenario("workgroups 16384").set("exhaustive", true).set("checks", "spec");
    let trace = whole_trace(&run);
    let program = only(&trace, Stage::Compute);
    let mut seen = vec![false; 1 << 20];
    program.witnesses.iter().for_each(|witness| seen[witness.invocation[0] as usize] = true);
    assert!(seen.into_iter().all(|seen| seen));
}

#[test]
fn a_full_buffer_gets_one_message_and_is_in_the_report() {
    let run = scenario("workgroups 500").set("exhaustive", true).set("buffer_size", 1).finish();
    assert_eq!(messages(&run, "witness buffer was full").len(), 1, "{}", run.stdout);
    assert!(run.render(&[]).contains("witness buffer was full"));
    assert_eq!(invocations(only(&trace(&run), Stage::Compute)), 500 * 64);
}

#[test]
fn a_file_that_cannot_grow_gets_one_message_and_is_in_the_report() {
    // The limit, of 64 KiB, is on the program alone. Going over it would raise SIGXFSZ.
    let run = scenario_after("ulimit -f 128", "frames 100").set("exhaustive", true).finish();
    assert_eq!(messages(&run, "ends here").len(), 1, "{}", run.stdout);
    assert!(run.render(&[]).contains("is incomplete"));
    assert!(invocations(only(&trace(&run), Stage::Compute)) > 0);
}
