//! Each bug of `shaders/cases` and `shaders/kinds` is found on its line, and its fixed twin is clean.

use std::{env, fs};

use ulpscope_faulty_driver::DISCRETE;
use ulpscope_tests::{
    Driver, Report, Run, Shader, changed_share, finish_wrapped, glsl, repository,
};

/// The shaders of a folder, by name, with the options of their `// options:` line.
fn shaders(folder: &str) -> Vec<(String, Shader)> {
    let files = fs::read_dir(repository(folder)).unwrap().map(|entry| entry.unwrap().path());
    let shaders = files.map(|path| {
        let mut shader = Shader::file(&path);
        let options = glsl::directive(&shader.source, "options").unwrap_or_default().to_owned();
        for (name, value) in options.split_whitespace().filter_map(|option| option.split_once('='))
        {
            shader = shader.option(name.trim_start_matches('-'), value);
        }
        (path.file_name().unwrap().to_string_lossy().into_owned(), shader)
    });
    shaders.collect()
}

fn failure(shader: &Shader, report: &Report, has_lines: bool) -> Option<&'static str> {
    report.assert_covered();
    let (alarms, kinds) = (report.alarms(), shader.expected_kinds());
    if kinds == ["clean"] {
        (!alarms.is_empty()).then_some("a correct shader raises an alarm")
    } else if !alarms.iter().any(|alarm| kinds.iter().any(|kind| alarm["kind"] == *kind)) {
        Some("no alarm has an expected kind")
    } else if has_lines
        && !shader.cause_lines().iter().any(|&line| alarms[0]["cause"]["line"] == line)
    {
        Some("the first alarm is not on a cause line")
    } else if alarms
        .iter()
        .any(|alarm| alarm["kind"] != "contraction" && alarm["id"] != alarms[0]["id"])
    {
        Some("one bug is several findings")
    } else {
        None
    }
}

/// One line with the severity, kind, operation and line of each alarm.
fn verdict(name: &str, report: &Report) -> String {
    let alarms = report.alarms().into_iter().map(|alarm| {
        let [severity, kind] = ["severity", "kind"].map(|field| &alarm[field]);
        format!(" {severity} {kind} at {}:{}.", alarm["cause"]["op"], alarm["cause"]["line"])
    });
    format!("{name}:{}\n", alarms.collect::<String>().replace('"', ""))
}

/// A shader's comments allow several verdicts. `FOLDER.txt` pins the one that it gets, so that a
/// change is seen in review. `ULPSCOPE_BLESS=1` writes the file anew.
fn assert_pinned(folder: &str, mut verdicts: Vec<String>) {
    verdicts.sort();
    let path = repository(format!("{folder}.txt"));
    if env::var_os("ULPSCOPE_BLESS").is_some() {
        fs::write(&path, verdicts.concat()).unwrap();
    }
    let pinned = fs::read_to_string(&path).unwrap();
    let changed: Vec<_> = verdicts.iter().filter(|&verdict| !pinned.contains(verdict)).collect();
    assert!(changed.is_empty(), "these are not in {}: {changed:#?}", path.display());
}

/// Gives the number of shaders that it ran.
fn check(folder: &str, driver: Driver, optimized: bool) -> usize {
    let mut shaders = shaders(folder);
    shaders.retain(|(_, shader)| driver == Driver::Lavapipe || !shader.source.contains("float16"));
    let (mut failures, mut verdicts) = (Vec::new(), Vec::new());
    for (name, shader) in &shaders {
        let built = if optimized { shader.clone().optimized() } else { shader.clone() };
        let report =
            Run::shader(&built).on(driver).audited().set("validate", true).finish().report();
        failures.extend(
            failure(shader, &report, !optimized).map(|why| format!("{name}: {why}\n{report}")),
        );
        verdicts.push(verdict(name, &report));
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    if driver == Driver::Lavapipe && !optimized {
        assert_pinned(folder, verdicts);
    }
    shaders.len()
}

#[test]
fn cases_on_lavapipe() {
    assert_eq!(check("shaders/cases", Driver::Lavapipe, false), 46);
}

#[test]
fn cases_on_swiftshader() {
    assert_eq!(check("shaders/cases", Driver::SwiftShader, false), 36);
}

/// A GPU gets other code: a pair of f32, and rounding by integers.
#[test]
fn cases_as_a_gpu_gets_them() {
    for (name, shader) in shaders("shaders/cases") {
        let run = Run::shader(&shader).audited().env(DISCRETE, "1");
        let report = finish_wrapped(run, Driver::Lavapipe).report();
        assert_eq!(failure(&shader, &report, true), None, "{name}\n{report}");
    }
}

#[test]
fn optimized_and_stripped_cases() {
    assert_eq!(Driver::ALL.map(|driver| check("shaders/cases", driver, true)), [46, 36]);
}

#[test]
fn further_kinds_on_lavapipe() {
    assert!(check("shaders/kinds", Driver::Lavapipe, false) > 40);
}

#[test]
fn further_kinds_on_swiftshader() {
    assert!(check("shaders/kinds", Driver::SwiftShader, false) > 35);
}

#[test]
fn further_kinds_optimized() {
    assert!(check("shaders/kinds", Driver::Lavapipe, true) > 40);
}

#[test]
fn the_audit_leaves_the_output_of_every_bug_as_it_is() {
    let bugs = [shaders("shaders/cases"), shaders("shaders/kinds")].concat();
    for (name, shader) in bugs.iter().filter(|(name, _)| name.contains(".bad.")) {
        let (plain, audited) =
            (Run::shader(shader).finish(), Run::shader(shader).audited().finish());
        let share = changed_share(&plain.output, &audited.output);
        assert!(share <= 0.001, "{name}: {share} of the bytes changed");
    }
}
