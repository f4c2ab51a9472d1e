use ulpscope_trace::snapshot::Image;

use super::*;

const SIDE: usize = 100;

fn image(format: &str, texel: impl Fn(usize, usize) -> Vec<u8>) -> Snapshot {
    let bytes = (0..SIDE * SIDE).flat_map(|it| texel(it % SIDE, it / SIDE)).collect();
    let image = Image {
        format: format.to_owned(),
        size: [SIDE as u32; 2],
        corner: [0; 2],
        extent: [SIDE as u32; 2],
    };
    Snapshot { frame: 0, writers: Vec::new(), resource: 0, image: Some(image), bytes }
}

fn measure(reference: &Snapshot, other: &Snapshot) -> (Difference, bool) {
    let difference = images([reference, other], Thresholds::default()).unwrap().difference();
    (difference, difference.is_damage(&Thresholds::default()))
}

#[test]
fn four_steps_are_allowed_and_five_are_not() {
    let grey = |level: u8| image("R8_UNORM", |_, _| vec![level]);
    for level in [0, 100, 250] {
        assert_eq!(measure(&grey(level), &grey(level + 4)).0.beyond, 0);
        assert_eq!(measure(&grey(level), &grey(level + 5)).0.beyond, 10_000);
    }
}

#[test]
fn a_moved_edge_is_no_damage_but_a_smaller_blot_is() {
    let edge = |at: usize| image("R8_UNORM", move |x, _| vec![if x < at { 0 } else { 200 }]);
    let (moved, is_damage) = measure(&edge(50), &edge(51));
    assert_eq!((moved.beyond, moved.stray, is_damage), (100, 0, false));
    let blot = image("R8_UNORM", |x, y| vec![if x < 50 || x > 94 && y < 5 { 0 } else { 200 }]);
    let (blotted, is_damage) = measure(&edge(50), &blot);
    assert_eq!((blotted.beyond, blotted.stray, is_damage), (25, 25, true));
}

#[test]
fn one_new_nan_is_damage_and_a_shared_one_is_not() {
    let with = |value: f32| {
        image("R32_SFLOAT", move |x, y| {
            if (x, y) == (3, 4) { value } else { 1.0 }.to_le_bytes().to_vec()
        })
    };
    let (new, is_damage) = measure(&with(1.0), &with(f32::NAN));
    assert_eq!((new.non_finite, is_damage), (1, true));
    assert!(!measure(&with(f32::NAN), &with(f32::NAN)).1);
}

#[test]
fn bright_light_is_tone_mapped_and_what_is_not_finite_is_marked() {
    let values = [0.0, 1.0, 1000.0, f32::NAN, f32::INFINITY];
    let snapshot = image("R32_SFLOAT", |x, _| values[x % 5].to_le_bytes().to_vec());
    let texels = Texels::of(&snapshot).unwrap();
    let shown = [0, 1, 2, 3, 4].map(|texel| texels.shown(texel, texels.exposure()));
    // Half of white, through a gamma of 2.2, is 186.
    assert_eq!(shown, [[0; 3], [186; 3], [255; 3], [255, 0, 255], [0, 255, 255]]);
}
