//! `ulpscope browse`, in the real browser, and the work that goes past the layer.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use tempfile::TempDir;
use ulpscope_tests::{Driver, Run, binary, clients_home, repository};

use crate::manual::assert_quoted;

fn page(path: &Path) -> Run {
    Run::program([path]).by("browse").flag("--headless").flag("--seconds=1")
}

/// A folder with the test pages, three.js, and `index.html`.
fn site(index: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let pages =
        fs::read_dir(repository("tests/clients/pages")).unwrap().map(|it| it.unwrap().path());
    for file in pages.chain([clients_home().join("node_modules/three/build/three.module.js")]) {
        fs::copy(&file, folder.path().join(file.file_name().unwrap())).unwrap();
    }
    fs::write(folder.path().join("index.html"), index).unwrap();
    folder
}

const GLOW: &str = "<body><script type=module>import {draw} from './glow.js'; draw(document.createElement('canvas'), 'webgl', 'IN_PAGE');</script>";

#[test]
fn a_webgpu_bug_is_quoted_from_the_page() {
    let run = page(&repository("tests/clients/pages/variance-webgpu.html")).finish();
    let report = run.report();
    let [alarm] = report.alarms()[..] else { panic!("{report}") };
    assert_eq!(
        (&alarm["cause"]["rebuilt"], &alarm["cause"]["function"]),
        (&false.into(), &"naive_variance".into())
    );
    assert_eq!(alarm["effect"]["code"], "  variance[id.x] = squares / 64.0 - mean * mean;");
    assert_eq!(
        (&alarm["effect"]["line"], &alarm["where"][0]["writes"][0]),
        (&13.into(), &"variance".into())
    );
    assert_eq!(alarm["cause"]["calls"], serde_json::json!([]));
    assert_quoted("docs/web.md", "Audit a page", &run.render(&[]));
}

#[test]
fn an_animation_on_a_webgpu_canvas_is_audited() {
    let report = page(&repository("tests/clients/pages/altitude-webgpu.html")).finish().report();
    assert_eq!(report.alarms()[0]["cause"]["expression"], "length(vec2f(far, v.uv.y))", "{report}");
    assert!(
        report.shaders().iter().all(|it| it["file"].as_str().unwrap().ends_with("/shader.wgsl")),
        "{report}"
    );
}

#[test]
fn frames_and_workers_are_quoted_each_from_its_own_branch() {
    let report = page(&repository("tests/clients/pages/everywhere.html"))
        .flag("--seconds=3")
        .finish()
        .report();
    let copies = report.alarms().into_iter().flat_map(|it| it["occurrences"].as_array().unwrap());
    assert_eq!(
        BTreeSet::from_iter(copies.map(|it| it["line"].as_u64())),
        [9, 11, 14].map(Some).into(),
        "{report}"
    );
    assert!(
        report.alarms()[0]["cause"]["code"]
            .as_str()
            .unwrap()
            .contains("FALLOFF(length(offset)); // in ")
    );
}

#[test]
fn three_js_is_quoted_in_its_own_words() {
    let site = site("");
    let run = page(&site.path().join("three.html")).finish();
    let (report, library) =
        (run.report(), fs::read_to_string(site.path().join("three.module.js")).unwrap());
    let cause = &report.alarms()[0]["cause"];
    assert_eq!(
        (&cause["function"], &cause["expression"]),
        (&"packDepthToRGBA".into(), &"v * PackFactors".into())
    );
    for cause in report.alarms().iter().map(|it| &it["cause"]) {
        assert!(
            cause["rebuilt"] == false && library.contains(cause["code"].as_str().unwrap().trim()),
            "{cause}"
        );
    }
    assert_quoted("docs/walkthrough.md", "3. Find the causes", &(run.render(&[]) + &run.stderr));
}

/// The canvas has several samples, and a uniform is in both stages.
#[test]
fn a_page_is_compared_and_its_patch_makes_it_clean() {
    let site = site(GLOW);
    let of = |command| {
        Run::program([site.path().join("index.html")]).by(command).flag("--seconds=0.2").attempt()
    };
    let compared = of("compare").json("compare.json");
    assert!(
        compared["repeatable"] == true && compared["first_difference"]["command"] == "draw",
        "{compared}"
    );

    let run = of("fix");
    assert!(run.status.success(), "{}{}", run.stdout, run.stderr);
    let sources = run.trace().join("sources");
    let applied = std::process::Command::new("patch")
        .args(["-p1", "-i", "../changes.patch"])
        .current_dir(sources)
        .output()
        .unwrap();
    assert!(applied.status.success(), "{applied:?}");
    let (patch, mut script) =
        (run.text("changes.patch"), fs::read_to_string(site.path().join("glow.js")).unwrap());
    let side = |sign: char| {
        patch
            .lines()
            .filter(move |it| !it.starts_with("--- ") && !it.starts_with("+++ "))
            .filter_map(move |it| it.strip_prefix(sign))
    };
    side('-').zip(side('+')).for_each(|(old, new)| script = script.replace(old, new));
    fs::write(site.path().join("glow.js"), script).unwrap();
    page(site.path()).finish().report().assert_clean();
}

#[test]
fn each_way_to_see_nothing_names_its_cause() {
    let idle = [
        (
            "<script src=missing.js></script><script>boom()</script>",
            &["no WebGL or WebGPU context", "missing.js", "boom is not defined"][..],
        ),
        (
            "<script>document.createElement('canvas').getContext('webgl')</script>",
            &["drew nothing"],
        ),
    ];
    for (index, causes) in idle {
        let run = page(site(index).path()).finish();
        assert!(causes.iter().all(|it| run.stderr.contains(it)), "{}", run.stderr);
        assert_eq!(run.report().0["summary"]["outcome"], "nothing-audited");
    }
    let site = site(GLOW);
    let refused =
        page(site.path()).flag("--browser-flag=--disable-webgl").flag("--seconds=0").finish();
    assert!(refused.stderr.contains("no context for webgl"), "{}", refused.stderr);
    // The browser itself refuses port 1, so nothing is contacted.
    let failing = [
        (page("http://127.0.0.1:1/".as_ref()), "ERR_UNSAFE_PORT"),
        (page("absent.html".as_ref()), "cannot read the page"),
        (page(site.path()).env("PATH", "/nonexistent"), "no browser was found"),
    ];
    for (run, cause) in failing {
        let run = run.attempt();
        assert!(run.status.code() == Some(2) && run.stderr.contains(cause), "{}", run.stderr);
    }
}

#[test]
fn work_that_goes_past_the_layer_is_never_clean() {
    let correct = format!(
        "{} {}",
        binary("run-shader").display(),
        repository("shaders/cases/light_length.good.frag").display()
    );
    let direct = "import ctypes, time; ctypes.CDLL('libvulkan_lvp.so'); time.sleep(0.5)";
    let others = [
        (
            format!("{} -c \"{direct}\"", clients_home().join("venv/bin/python").display()),
            "libvulkan_lvp.so without the loader",
        ),
        (
            "xvfb-run -a glmark2-es2 -s 32x32 -b build:duration=0.5".to_owned(),
            "glmark2-es2 used OpenGL",
        ),
    ];
    for (other, cause) in others {
        let script = format!("{correct}; {other}");
        let run = Run::program(["sh", "-c", &script]).on(Driver::Lavapipe).audited().finish();
        assert!(
            run.report().0["summary"]["outcome"] == "partial" && run.stderr.contains(cause),
            "{}",
            run.stderr
        );
        let ulpscope = binary("ulpscope-under-test");
        let doctor = Run::program([ulpscope.to_str().unwrap(), "doctor", "--", "sh", "-c", &other])
            .attempt();
        assert!(
            doctor.status.code() == Some(1) && doctor.stdout.contains(cause),
            "{}",
            doctor.stdout
        );
    }
}

#[test]
fn an_animation_is_compared_over_all_its_frames_however_short_the_time() {
    let run = Run::program([repository("tests/clients/pages/altitude-webgpu.html")]).by("compare");
    let result = run.flag("--seconds=0").flag("--animation-frames=5").finish().json("compare.json");
    assert!(result["unmatched"] == 0 && result["steps"].as_array().unwrap().len() == 6, "{result}");
}
