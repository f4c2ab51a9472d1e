//! A Vulkan application that uses the API in one chosen way, for the tests of the layer.
//!
//! `scenario NAME [ARGUMENT]...` checks its own results, and panics if they are wrong. Its shaders are
//! in `shaders/scenarios`.
//!
//! # Safety
//!
//! An `unsafe` block that has no comment of its own only makes Vulkan calls, and relies on the same
//! three facts. Create infos point to locals that outlive the call. `App` destroys the objects that
//! it owns only when it is dropped, after the scenario has waited for its work. Threads share the
//! queue through a mutex, and each command buffer has a pool of its own. The tests check the
//! remaining valid usage rules by running scenarios under the validation layer.

mod app;
mod canvas;
mod commands;
mod compute;
mod coverage;
mod debug;
mod descriptors;
mod graphics;
mod mock;
mod process;
mod rig;
mod timing;
mod waits;

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let argument = arguments.get(1).map_or("", String::as_str);
    let count = || argument.parse().expect("a count");
    match arguments.first().map_or("", String::as_str) {
        "killed-after" => waits::killed_after(argument),
        "every-wait" => waits::every_wait(),
        "blocked-queue" => waits::blocked_queue(),
        "frames" => compute::frames(count()),
        "workgroups" => compute::workgroups(count()),
        "modules" => compute::modules(count()),
        "pipelines" => compute::pipelines(count()),
        "live-programs" => compute::live_programs(count()),
        "all-sets" => compute::all_sets(),
        "threads" => compute::threads(),
        "spirv-versions" => compute::spirv_versions(),
        "batch" => compute::batch(),
        "cache" => compute::cache(argument),
        "queued-frames" => waits::queued_frames(count()),
        "spinning" => waits::spinning(),
        "late-use" => graphics::late_use(),
        "names" => compute::names(),
        "every-command" => commands::every_command(argument),
        "secondaries" => commands::secondaries(argument),
        "executed-twice" => commands::executed_twice(),
        "recorded-once" => commands::same_frames(count(), true),
        "recorded-anew" => commands::same_frames(count(), false),
        "two-queues" => commands::two_queues(),
        "labels" => commands::labels(),
        "crowd" => commands::crowd(count(), arguments[2].parse().expect("a count of labels")),
        "render-areas" => commands::render_areas(),
        "data-flow" => descriptors::data_flow(),
        "unknown-resources" => descriptors::unknown_resources(),
        "sets-left-bound" => descriptors::sets_left_bound(),
        "draws" => timing::draws(argument),
        "render-passes" => graphics::render_passes(),
        "hidden-draws" => coverage::hidden_draws(argument),
        "libraries" => graphics::libraries(),
        "entry-points" => graphics::entry_points(),
        "stages" => graphics::stages(),
        "primitive-ids" => graphics::primitive_ids(),
        "present" => graphics::present(),
        "versions" => process::versions(),
        "constant-chain" => process::constant_chain(),
        "all-extensions" => process::all_extensions(),
        "reload" => process::reload(),
        "fork" => process::fork(),
        "layer-settings" => process::layer_settings(),
        "shader-objects" => mock::shader_objects(),
        "ray-tracing" => mock::ray_tracing(),
        "mesh" => mock::mesh(),
        "identifier" => mock::identifier(),
        "captured" => mock::captured(),
        "ext-addresses" => mock::ext_addresses(),
        "protected" => mock::protected(),
        "damaged" => mock::damaged(),
        other => panic!("no scenario is named {other:?}"),
    }
}
