//! Which varyings are relayed. Both ends of every relay here are rewritten and validated too.

use ulpscope_trace::relay::{Cargo, Relay, Slot};
use ulpscope_trace::table::RestartReason;

use crate::lower::tests::{validate, variants};
use crate::plan::tests::Case;
use crate::{Options, Surroundings, relay, rewrite_in};

/// `declared` has IO where the sender has `out` and the fragment shader has `in`.
fn check(stage: &str, declared: &str, sends: &str, reads: &str, locations: u32) -> Option<Relay> {
    let shader = |stage, way, rest: String| {
        let types = "#extension GL_EXT_shader_explicit_arithmetic_types : enable\n";
        Case::glsl(stage, &format!("{types}{}\n{rest}", declared.replace("IO", way))).words
    };
    let mode = if stage == "tese" { "layout(triangles) in;" } else { "" };
    let sender = shader(stage, "out", format!("{mode} void main() {{ {sends} }}"));
    let output = "layout(location = 0) out vec4 color;";
    let receiver =
        shader("frag", "in", format!("{output} void main() {{ color = vec4({reads}); }}"));
    let pair = |options: &Options, is_mute| {
        relay((&sender, options), (&receiver, options), locations, is_mute)
    };
    for (options, is_mute) in variants().into_iter().zip([false, true].into_iter().cycle()) {
        let surroundings =
            Surroundings { relay: pair(&options, is_mute), ..Surroundings::default() };
        for words in [&sender, &receiver] {
            let rewritten = rewrite_in(words, &options, &surroundings).unwrap();
            rewritten.iter().for_each(|it| validate(&it.words, &format!("{options:?}")));
        }
    }
    pair(&Options::default(), false)
}

fn cargo(relay: &Relay) -> Vec<(u32, u32, Cargo)> {
    let mut all = Vec::from_iter(
        relay.scalars.iter().map(|it| (it.slot.location, it.slot.component, it.cargo)),
    );
    all.sort();
    all
}

#[test]
fn the_cargo_fits_what_a_value_has_been_through() {
    let declared = "layout(location = 0) IO vec4 mixed;
        layout(location = 1) flat IO float level;
        layout(location = 2) sample IO float16_t small;";
    let sends = "mediump float m = v[0];
        mixed.x = m; mixed.y = v[0] * v[1]; mixed.z = v[2]; mixed.w = m;
        level = v[0] + v[1]; small = float16_t(v[3]);";
    let computed = [(0, 0, Cargo::Shadows), (0, 1, Cargo::ErrorAndFinePart)];
    let others = [(1, 0, Cargo::Error), (2, 0, Cargo::Shadows)];
    for stage in ["vert", "tese"] {
        // Nothing reads `mixed.w`, and `mixed.z` is a plain copy.
        let plain =
            check(stage, declared, sends, "mixed.x, mixed.y, mixed.z, level + small", 16).unwrap();
        assert_eq!(cargo(&plain), [computed, others].concat());
        assert_eq!((plain.first_location, plain.carriers().0.len()), (3, 3));
    }
    let derived = check("vert", declared, sends, "dFdx(mixed.z)", 16).unwrap();
    assert_eq!(cargo(&derived), [(0, 2, Cargo::FinePart)]);
}

/// The locations are those of the Vulkan specification's chapter on shader interfaces.
#[test]
fn locations_follow_the_parts_of_arrays_matrices_and_blocks() {
    let declared = "layout(location = 1) IO Data {
            flat dvec3 wide; mat2x3 frame; vec2 taps[2];
            layout(location = 9, component = 2) float last;
        } data;";
    let sends =
        "data.frame[1].z = v[0] * v[1]; data.taps[1].y = v[0] * v[2]; data.last = v[1] * v[2];";
    let relay =
        check("vert", declared, sends, "data.frame[1].z, data.taps[1], data.last", 16).unwrap();
    let slots = Vec::from_iter(cargo(&relay).into_iter().map(|(location, at, _)| (location, at)));
    assert_eq!((slots, relay.first_location), (vec![(4, 2), (6, 1), (9, 2)], 10));
}

#[test]
fn sixteen_bit_errors_get_the_last_free_location() {
    let declared =
        "layout(location = 0) IO vec2 wide; layout(location = 1) IO mediump vec2 narrow;";
    let sends = "wide = vec2(v[0] * v[1]); narrow = vec2(v[2]);";
    let relay = check("vert", declared, sends, "wide, narrow", 3).unwrap();
    assert_eq!(cargo(&relay), [(1, 0, Cargo::Shadows), (1, 1, Cargo::Shadows)]);
    let left = |component| (Slot { location: 0, component }, RestartReason::NoSpareVarying);
    assert_eq!(relay.left, [left(0), left(1)]);
    assert_eq!(check("vert", declared, sends, "wide, narrow", 0).unwrap().left.len(), 4);
}

#[test]
fn an_input_that_is_not_simply_loaded_is_left() {
    let (declared, sends) = ("layout(location = 0) IO vec2 at;", "at = vec2(v[0] * v[1]);");
    for reads in ["at[int(v[0])]", "interpolateAtCentroid(at), at"] {
        let relay = check("vert", declared, sends, reads, 16).unwrap();
        assert_eq!(cargo(&relay), []);
        assert_eq!(
            Vec::from_iter(relay.left.iter().map(|it| it.1)),
            [RestartReason::VaryingUse; 2]
        );
    }
}

#[test]
fn outputs_that_transform_feedback_keeps_are_judged_where_they_are_written() {
    let declared = "#define CAPTURED_out layout(xfb_buffer = 0, xfb_offset = 0)
        #define CAPTURED_in
        CAPTURED_IO layout(location = 0) IO float at;";
    assert_eq!(check("vert", declared, "at = v[0] * v[1];", "at", 16), None);
}
