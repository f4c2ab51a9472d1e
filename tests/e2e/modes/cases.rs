//! The modes on `shaders/cases`: the damage shows, and the cures cure.

use std::fs;

use ulpscope_tests::{Run, Shader, glsl, repository};

use super::models::{MODELS, SIZE};

fn case(name: &str) -> Shader {
    let shader = Shader::case(name);
    if name.ends_with(".frag") {
        shader.option("format", "rgba32f")
    } else {
        shader.option("output-size", 4 * 256)
    }
}

fn plain(shader: &Shader) -> Vec<f32> {
    Run::shader(shader).finish().floats()
}

fn in_mode(mode: &str, shader: &Shader) -> Vec<f32> {
    Run::shader(shader).mode(mode).finish().floats()
}

/// In the terms of the `// measured:` lines.
#[derive(Debug, Default)]
struct Damage {
    /// In steps of 1/255, among finite pixels.
    worst: f32,
    percent_over_8: f32,
    percent_not_finite: f32,
}

impl Damage {
    fn between(image: &[f32], reference: &[f32]) -> Damage {
        assert_eq!((image.len(), reference.len()), (4 * SIZE * SIZE, 4 * SIZE * SIZE));
        let mut damage = Damage::default();
        let one_pixel = 100.0 / (SIZE * SIZE) as f32;
        let is_finite = |pixel: &[f32]| pixel.iter().all(|channel| channel.is_finite());
        for (pixel, expected) in image.chunks(4).zip(reference.chunks(4)) {
            if !is_finite(pixel) || !is_finite(expected) {
                damage.percent_not_finite +=
                    one_pixel * f32::from(is_finite(pixel) != is_finite(expected));
                continue;
            }
            let steps =
                |(a, b): (&f32, &f32)| 255.0 * (a.clamp(0.0, 1.0) - b.clamp(0.0, 1.0)).abs();
            let error = pixel.iter().zip(expected).map(steps).fold(0.0, f32::max);
            damage.worst = damage.worst.max(error);
            damage.percent_over_8 += one_pixel * f32::from(error > 8.0);
        }
        damage
    }

    fn is_within(&self, steps: f32) -> bool {
        self.worst <= steps && self.percent_not_finite == 0.0
    }

    /// The worst pixel depends on the texture's noise, and shares on where a threshold falls.
    fn matches(&self, measured: &str) -> bool {
        let number_before = |unit: &str| -> f32 {
            let before = measured.split_once(unit).unwrap().0;
            before.rsplit(' ').next().unwrap().parse().unwrap()
        };
        if measured.starts_with("NaN/Inf") {
            return (self.percent_not_finite - number_before("%")).abs() <= 0.5;
        }
        (self.worst / number_before("/255") - 1.0).abs() <= 0.05
            && (self.percent_over_8 - number_before("%")).abs() <= 0.5
            && self.percent_not_finite == 0.0
    }
}

fn names_ending(suffix: &str) -> Vec<String> {
    let files = fs::read_dir(repository("shaders/cases")).unwrap();
    let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
    names.filter(|name| name.ends_with(suffix)).collect()
}

#[test]
fn emulate_shows_the_measured_damage_and_agrees_with_fp16_on_the_host() {
    let mut checked = 0;
    for name in names_ending(".bad.frag") {
        let source = fs::read_to_string(repository("shaders/cases").join(&name)).unwrap();
        let measured = glsl::directive(&source, "measured").unwrap();
        if !measured.contains("fp16") {
            continue;
        }
        let shader = case(&name);
        let emulated = in_mode("emulate", &shader);
        let damage = Damage::between(&emulated, &plain(&shader));
        assert!(damage.matches(measured), "{name}: {damage:?} for {measured:?}");

        let model = MODELS.iter().find(|(case, _)| name.starts_with(case)).unwrap().1;
        let input = glsl::floats(glsl::directive(&source, "input").unwrap()).unwrap();
        let pixel = |at: usize| {
            let [r, g, b] = model([at % SIZE, at / SIZE].map(|at| at as f32 + 0.5), &input);
            [r.0, g.0, b.0, 1.0]
        };
        let on_host: Vec<f32> = (0..SIZE * SIZE).flat_map(pixel).collect();
        let disagreement = Damage::between(&emulated, &on_host);
        // The driver filters an 8-bit texture in 8 bits.
        let allowed = if shader.source.contains("texture(") { 1.0 } else { 0.0 };
        assert!(disagreement.is_within(allowed), "{name}: {disagreement:?}");
        checked += 1;
    }
    assert_eq!(checked, MODELS.len());
}

#[test]
fn emulate_leaves_the_fixed_twins_within_two_steps() {
    let twins = names_ending(".good.frag");
    assert!(twins.len() > MODELS.len());
    for name in twins {
        let shader = case(&name);
        let damage = Damage::between(&in_mode("emulate", &shader), &plain(&shader));
        assert!(damage.is_within(2.0), "{name}: {damage:?}");
    }
}

/// The largest relative difference; infinite where a value is not finite.
fn worst_ratio(values: &[f32], reference: &[f32]) -> f32 {
    assert!(!values.is_empty() && values.len() == reference.len());
    let ratio = |(value, expected): (&f32, &f32)| {
        if value.is_finite() { (value / expected - 1.0).abs() } else { f32::INFINITY }
    };
    values.iter().zip(reference).map(ratio).fold(0.0, f32::max)
}

#[test]
fn highp_cures_the_float16_cases() {
    for name in ["matmul_accumulator", "norm_square", "pool_sum_stall", "softplus_exp"] {
        let (bad, fixed) = (case(&format!("{name}.bad.comp")), case(&format!("{name}.good.comp")));
        let fixed = plain(&fixed);
        assert!(worst_ratio(&plain(&bad), &fixed) > 0.1, "{name}");
        assert!(worst_ratio(&in_mode("highp", &bad), &fixed) < 0.002, "{name}");
    }
    let (bad, fixed) = (case("blur_sigma_squared.bad.frag"), case("blur_sigma_squared.good.frag"));
    let fixed = plain(&fixed);
    assert!(!Damage::between(&plain(&bad), &fixed).is_within(200.0));
    assert!(Damage::between(&in_mode("highp", &bad), &fixed).is_within(1.0));
}

#[test]
fn strict_cures_the_folded_two_sum() {
    let bad = case("two_sum_folded.bad.comp");
    let exact: Vec<f32> = (0..=255u8).map(|id| 0.01 + 0.0004 * f32::from(id)).collect();
    assert!(worst_ratio(&plain(&bad), &exact) > 0.99);
    assert!(worst_ratio(&in_mode("strict", &bad), &exact) < 1e-6);
}

#[test]
fn every_proof_that_is_printed_removes_the_damage() {
    let mut unproved = Vec::new();
    for name in [names_ending(".bad.frag"), names_ending(".bad.comp")].concat() {
        let shader = case(&name);
        let audit = Run::shader(&shader).audited().finish();
        let report = audit.report();
        let Some(proof) = Run::shader(&shader).proof_of(report.alarms()[0]) else {
            unproved.push(name.split('.').next().unwrap().to_owned());
            continue;
        };
        // This driver runs mediump as f32, so it draws a mediump bug as its author means it.
        let meant = match report.alarms()[0]["cause"]["precision"].as_str().unwrap() {
            "mediump" | "mediump-int" => audit.floats(),
            _ => plain(&case(&name.replace(".bad.", ".good."))),
        };
        let proved = proof.finish().floats();
        if name.ends_with(".comp") {
            assert!(worst_ratio(&proved, &meant) < 0.002, "{name}");
        } else {
            // That case has a second, smaller fault: 17 cycles leave 6 bits for the fraction.
            let left = if name.starts_with("fragcoord_product") { 6.0 } else { 2.0 };
            let damage = Damage::between(&proved, &meant);
            assert!(damage.is_within(left), "{name}: {damage:?}");
        }
    }
    unproved.sort();
    let in_f32 = [
        "acos_over_one",
        "fresnel_pow",
        "gelu_tanh",
        "index_truncation",
        "planet_altitude",
        "sin_large_argument",
    ];
    assert_eq!(unproved, in_f32);
}
