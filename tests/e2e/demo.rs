//! `ulpscope demo`, and the SPIR-V that the binary carries.

use std::fs::{self, File};
use std::io::BufReader;

use ulpscope_headless::words;
use ulpscope_tests::{Driver, Finished, Run, binary, glsl, repository};

fn demo(driver: Driver) -> Finished {
    let ulpscope = binary("ulpscope-under-test");
    Run::program([ulpscope.to_str().unwrap(), "demo", "-o", "."]).on(driver).finish()
}

fn pixels(run: &Finished, name: &str) -> Vec<[u8; 4]> {
    let file = BufReader::new(File::open(run.folder().join(name)).unwrap());
    let mut reader = png::Decoder::new(file).read_info().unwrap();
    let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
    reader.next_frame(&mut bytes).unwrap();
    bytes.as_chunks().0.to_vec()
}

/// Each error and warning as "kind op file".
fn alarms(run: &Finished) -> Vec<String> {
    let report = run.report();
    let describe = |finding: &&serde_json::Value| {
        let parts = [&finding["kind"], &finding["cause"]["op"], &finding["cause"]["file"]];
        parts.map(|part| part.as_str().unwrap()).join(" ")
    };
    report.alarms().iter().map(describe).collect()
}

#[test]
fn the_demo_finds_and_shows_its_two_bugs() {
    let run = demo(Driver::Lavapipe);
    assert_eq!(alarms(&run), ["overflow mul variance.comp", "overflow length sunset.frag"]);
    assert!(run.stdout.contains("length(toEye)") && run.stdout.contains("x * x"), "{}", run.stdout);
    assert!(fs::read_to_string(run.folder().join("report.html")).unwrap().contains("sunset.frag"));

    let [plain, emulated, heatmap] =
        ["plain.png", "emulated.png", "heatmap.png"].map(|name| pixels(&run, name));
    let where_changed = |image: &[[u8; 4]]| -> Vec<bool> {
        let differs = |(a, b): (&[u8; 4], &[u8; 4])| (0..3).any(|i| a[i].abs_diff(b[i]) > 2);
        plain.iter().zip(image).map(differs).collect()
    };
    let (damaged, painted) = (where_changed(&emulated), where_changed(&heatmap));
    assert!(damaged.iter().filter(|&&changed| changed).count() > plain.len() / 20);
    assert!(damaged.iter().zip(painted).filter(|(a, b)| *a != b).count() < plain.len() / 1000);

    let patch = fs::read_to_string(run.folder().join("fix/changes.patch")).unwrap();
    assert!(
        patch.contains("+    highp vec3 toEye") && patch.contains("+        float x"),
        "{patch}"
    );
    assert!(!where_changed(&pixels(&run, "fixed.png")).contains(&true));
}

#[test]
fn the_demo_says_what_it_leaves_out_without_f16() {
    let run = demo(Driver::SwiftShader);
    assert_eq!(alarms(&run), ["overflow length sunset.frag"]);
    assert!(run.stdout.contains("The fp16 kernel was left out"), "{}", run.stdout);
}

/// Compares the source that a module embeds, since its code varies with the version of glslang.
#[test]
fn checked_in_spirv_was_compiled_from_the_glsl_beside_it() {
    let folders = fs::read_dir(repository("shaders")).unwrap().map(|entry| entry.unwrap().path());
    let files = folders.flat_map(fs::read_dir).flatten().map(|entry| entry.unwrap().path());
    let modules: Vec<_> = files.filter(|path| path.extension() == Some("spv".as_ref())).collect();
    assert!(!modules.is_empty());
    for path in modules {
        let module = fs::read(&path).unwrap();
        glsl::validate(&words(&module)).unwrap();
        let source = fs::read_to_string(path.with_extension("")).unwrap();
        let whole = format!("{source}\0");
        let agrees = String::from_utf8_lossy(&module).contains(&whole);
        assert!(agrees, "{} is stale: run scripts/compile-shaders", path.display());
    }
}
