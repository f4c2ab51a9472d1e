//! The Windows build, under Wine. `scripts/test-windows` builds it, and sets up Wine and a display.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};
use std::sync::Mutex;
use std::time::Duration;

use serde_json::Value;
use tempfile::TempDir;
use ulpscope_tests::{Report, Run, Shader, glsl, isolated, repository, ulpscope};

const VULKAN_KEY: &str = r"Software\Khronos\Vulkan";
/// All tests share one registry, and one that changes it bears on the others.
static REGISTRY: Mutex<()> = Mutex::new(());

/// A folder to work in. Its name has a space and letters of another script.
struct Desk(TempDir);

fn built(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("WINDOWS_BUILD").expect("run this through scripts/test-windows"))
        .join(name)
}

fn in_wine(path: &std::path::Path) -> String {
    format!("Z:{}", path.display()).replace('/', r"\")
}

impl Desk {
    fn new() -> Desk {
        Desk(tempfile::Builder::new().prefix("мой стол ").tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// A word that ends in `.exe` is a program of the build.
    fn command(&self, words: &[&str]) -> Command {
        let mut command = isolated("wine");
        command.args(
            words
                .iter()
                .map(|it| if it.ends_with(".exe") { in_wine(&built(it)) } else { it.to_string() }),
        );
        command.current_dir(self.0.path()).env("LC_ALL", "C.UTF-8").stdin(Stdio::null());
        // lavapipe looks for libm among the symbols of Wine's own process.
        command.env("LD_PRELOAD", "libm.so.6");
        command
    }

    fn attempt(&self, words: &[&str]) -> Output {
        self.command(words).output().unwrap()
    }

    /// Gives all that it printed.
    #[track_caller]
    fn succeed(&self, words: &[&str]) -> String {
        said(&self.attempt(words), 0)
    }

    /// Writes a case's module, and gives the command that runs it.
    fn case(&self, name: &str) -> [String; 3] {
        let shader = Shader::case(name);
        fs::write(self.path("shader.spv"), glsl::bytes(&shader.spirv)).unwrap();
        [
            "run-shader.exe".into(),
            "shader.spv".into(),
            format!("--input={}", glsl::directive(&shader.source, "input").unwrap_or("0")),
        ]
    }

    fn under(&self, ulpscope: &[&str], program: &[String]) -> Output {
        self.attempt(&Vec::from_iter(
            ["ulpscope.exe"]
                .iter()
                .chain(ulpscope)
                .copied()
                .chain(["--"])
                .chain(program.iter().map(|it| &**it)),
        ))
    }

    fn report(&self, trace: &str) -> Report {
        Report(
            serde_json::from_slice(
                &self.attempt(&["ulpscope.exe", "report", "--format=json", trace]).stdout,
            )
            .unwrap(),
        )
    }
}

#[track_caller]
fn said(output: &Output, code: i32) -> String {
    let text = String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into_owned();
    assert_eq!(output.status.code(), Some(code), "{text}");
    text
}

fn verdicts(report: &Report) -> Vec<[Value; 4]> {
    report
        .alarms()
        .iter()
        .map(|it| [&it["id"], &it["kind"], &it["count"], &it["cause"]["line"]].map(Value::clone))
        .collect()
}

#[test]
fn the_cases_give_the_findings_of_linux() {
    let mut names = Vec::from_iter(
        fs::read_dir(repository("shaders/cases"))
            .unwrap()
            .map(|it| it.unwrap().file_name().into_string().unwrap()),
    );
    names.sort();
    for name in names {
        let desk = Desk::new();
        said(&desk.under(&["run"], &desk.case(&name)), 0);
        let (here, on_linux) = (
            desk.report("ulpscope-trace"),
            Run::shader(&Shader::case(&name)).audited().finish().report(),
        );
        here.assert_covered();
        assert_eq!(verdicts(&here), verdicts(&on_linux), "{name}");
    }
}

#[test]
fn traces_and_baselines_go_both_ways() {
    let (desk, name) = (Desk::new(), "light_length.bad.frag");
    let summary = said(&desk.under(&["run", "-o", r"трасса\one two"], &desk.case(name)), 0);
    assert!(summary.contains(r#"`ulpscope report "трасса\one two"`"#), "{summary}");
    let on_linux = Run::shader(&Shader::case(name)).audited().finish();
    fs::write(desk.path("linux.json"), on_linux.render(&["--format=json"])).unwrap();
    desk.succeed(&[
        "ulpscope.exe",
        "report",
        r"трасса\one two",
        "--baseline=linux.json",
        "--fail-on=warning",
    ]);
    desk.succeed(&[
        "ulpscope.exe",
        "report",
        &in_wine(&on_linux.trace()),
        "--format=json",
        "-o",
        "windows.json",
    ]);
    let mut report = ulpscope();
    report
        .args(["report", "трасса/one two", "--baseline=windows.json", "--fail-on=warning"])
        .current_dir(desk.0.path());
    assert!(said(&report.output().unwrap(), 0).contains("1 unchanged"));
    assert!(
        !desk
            .report(&in_wine(&repository("tests/released/light_length.ulpscope")))
            .alarms()
            .is_empty()
    );
}

#[test]
fn a_trace_can_be_read_while_it_is_written() {
    let desk = Desk::new();
    let [program, module, input] = desk.case("light_length.bad.frag");
    let mut running = desk
        .command(&["ulpscope.exe", "run", "--", &program, &module, &input, "--frames=600"])
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let shows_it = || {
        String::from_utf8_lossy(&desk.attempt(&["ulpscope.exe", "report", "ulpscope-trace"]).stdout)
            .contains("overflows")
    };
    while !shows_it() {
        assert!(running.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(100));
    }
    assert!(running.try_wait().unwrap().is_none() && running.wait().unwrap().success());
}

#[test]
fn arguments_children_and_exit_codes_pass_through() {
    let desk = Desk::new();
    let words = ["two words", r#"a "quoted" one"#, r"ends in\", "", "日本語", "--flag"];
    let run = desk.under(
        &["run"],
        &Vec::from_iter(["probe.exe", "exit", "3"].iter().chain(&words).map(|it| it.to_string())),
    );
    said(&run, 3);
    assert_eq!(String::from_utf8(run.stdout).unwrap(), words.join("\n") + "\n");

    // Linux keeps only 8 bits of a code, so cmd has to tell the whole of it.
    let [ulpscope, probe, runner] =
        ["ulpscope.exe", "probe.exe", "run-shader.exe"].map(|it| in_wine(&built(it)));
    let input = &desk.case("light_length.bad.frag")[2];
    fs::write(
        desk.path("inner.bat"),
        format!(
            "{runner} shader.spv \"{input}\"\r\n{probe} exit 0xC0000005\r\nexit %errorlevel%\r\n"
        ),
    )
    .unwrap();
    fs::write(
        desk.path("outer.bat"),
        format!("{ulpscope} run -- cmd /c inner.bat\r\necho code %errorlevel%\r\n"),
    )
    .unwrap();
    let text =
        String::from_utf8_lossy(&desk.attempt(&["cmd", "/c", "outer.bat"]).stdout).into_owned();
    assert!(
        text.contains("code -1073741819") && desk.report("ulpscope-trace").alarms().len() == 1,
        "{text}"
    );
}

#[test]
fn ctrl_c_is_the_programs_to_answer() {
    let [ulpscope, probe] = ["ulpscope.exe", "probe.exe"].map(|it| in_wine(&built(it)));
    said(
        &Desk::new().attempt(&[
            "probe.exe",
            "console",
            &format!("{ulpscope} run -- {probe} interrupt"),
        ]),
        7,
    );
}

#[test]
fn install_registers_the_layer_and_uninstall_leaves_only_what_was_there() {
    let (desk, _alone) = (Desk::new(), REGISTRY.lock());
    let program = desk.case("light_length.bad.frag");
    for (hive, flags) in [("HKCU", &[][..]), ("HKLM", &["--system"])] {
        let (implicit, khronos) =
            (format!(r"{hive}\{VULKAN_KEY}\ImplicitLayers"), format!(r"{hive}\Software\Khronos"));
        desk.succeed(&[
            "reg",
            "add",
            &implicit,
            "/v",
            r"C:\other.json",
            "/t",
            "REG_DWORD",
            "/d",
            "0",
            "/f",
        ]);
        let listing = || desk.attempt(&["reg", "query", &khronos, "/s"]).stdout;
        let (before, of) = (listing(), |command| {
            desk.succeed(&[&["ulpscope.exe", command, "--prefix", "слой"], flags].concat())
        });
        of("install");
        // Wine hands a `VK_` variable to a Windows program only from behind this prefix.
        for (variable, value) in
            [("ULPSCOPE_ENABLE", "1"), ("WINEVK_INSTANCE_LAYERS", "VK_LAYER_ULPSCOPE_precision")]
        {
            said(
                &desk
                    .command(&program.each_ref().map(|it| &**it))
                    .env(variable, value)
                    .output()
                    .unwrap(),
                0,
            );
            assert_eq!(desk.report("ulpscope-trace").alarms().len(), 1);
            fs::remove_dir_all(desk.path("ulpscope-trace")).unwrap();
        }
        let checkup = desk.succeed(&["ulpscope.exe", "doctor"]);
        assert!(
            [
                r"слой\share\vulkan\implicit_layer.d",
                "elevated",
                "32-bit",
                "instrumented a built-in"
            ]
            .iter()
            .all(|it| checkup.contains(it)),
            "{checkup}"
        );
        of("uninstall");
        assert!(listing() == before && !desk.path("слой").exists());
        desk.succeed(&["reg", "delete", &implicit, "/f"]);
    }
}

#[test]
fn vkconfigs_settings_file_is_read_and_messages_reach_the_debugger() {
    let (desk, _alone) = (Desk::new(), REGISTRY.lock());
    let (key, file) = (format!(r"HKLM\{VULKAN_KEY}\Settings"), desk.path("настройки.txt"));
    fs::write(
        &file,
        "ulpscope_precision.cache = .\\кэш\r\nulpscope_precision.rounding = sideways\r\n",
    )
    .unwrap();
    desk.succeed(&["reg", "add", &key, "/v", &in_wine(&file), "/t", "REG_DWORD", "/d", "0", "/f"]);
    let [program, module, input] = desk.case("light_length.good.frag");
    let run = desk
        .command(&["ulpscope.exe", "run", "--", &program, &module, &input])
        .env("WINEDEBUG", "-all,+debugstr,+seh")
        .output()
        .unwrap();
    let checkup = desk.attempt(&["ulpscope.exe", "doctor"]);
    desk.succeed(&["reg", "delete", &key, "/f"]);
    let text = said(&run, 0);
    assert!(
        text.lines().any(|it| it.contains("OutputDebugString") && it.contains("ulpscope: "))
            && text.contains("sideways"),
        "{text}"
    );
    assert!(said(&checkup, 1).contains(r"cache = .\кэш"));
}

#[test]
fn the_demo_ends_in_a_proved_patch() {
    let desk = Desk::new();
    let text = desk.succeed(&["ulpscope.exe", "demo"]);
    assert!(text.contains("length(toEye)") && text.contains("\nproved in"), "{text}");
}

#[test]
fn fix_patches_a_file_with_a_windows_path() {
    let (desk, name) = (Desk::new(), "ggx_cancellation.bad.frag");
    let (program, source) = (desk.case(name), Shader::case(name).source.replace('\n', "\r\n"));
    // Debian's glslang damages a name that is not ASCII, so one of equal length is put in afterwards.
    let (stand_in, real) = ("fourteen_bytes_ggx.frag", r"шейдеры\ggx.frag");
    let mut module = glsl::bytes(&Shader::glsl(stand_in, &source).spirv);
    let at = module.windows(real.len()).position(|it| it == stand_in.as_bytes()).unwrap();
    module[at..at + real.len()].copy_from_slice(real.as_bytes());
    fs::write(desk.path("shader.spv"), module).unwrap();
    said(&desk.under(&["fix"], &program), 0);
    fs::create_dir(desk.path("шейдеры"))
        .and_then(|()| fs::write(desk.path("шейдеры/ggx.frag"), source))
        .unwrap();
    said(
        &Command::new("patch")
            .args(["-p1", "-i", "ulpscope-fix/changes.patch"])
            .current_dir(desk.0.path())
            .output()
            .unwrap(),
        0,
    );
    let fixed = Shader::glsl(name, &fs::read_to_string(desk.path("шейдеры/ggx.frag")).unwrap());
    Run::shader(&fixed).audited().finish().report().assert_clean();
}

#[test]
fn browse_finds_chrome_and_edge_and_talks_over_a_pipe() {
    for browser in ["Google/Chrome/Application/chrome.exe", "Microsoft/Edge/Application/msedge.exe"]
    {
        let desk = Desk::new();
        fs::create_dir_all(desk.path(browser).parent().unwrap())
            .and_then(|()| fs::copy(built("probe.exe"), desk.path(browser)))
            .unwrap();
        fs::write(desk.path("page.html"), "").unwrap();
        fs::write(
            desk.path("visit.bat"),
            format!(
                "set LOCALAPPDATA=%CD%\r\n{} browse page.html\r\n",
                in_wine(&built("ulpscope.exe"))
            ),
        )
        .unwrap();
        let run = desk.attempt(&["cmd", "/c", "visit.bat"]);
        assert!(
            fs::read_to_string(desk.path("heard")).is_ok_and(|it| it.contains("Fetch.enable")),
            "{run:?}"
        );
    }
}

#[test]
fn the_library_exports_only_the_loaders_entry_points() {
    let desk = Desk::new();
    let _alone = REGISTRY.lock();
    desk.succeed(&["ulpscope.exe", "install", "--prefix", "tree"]);
    let dump = Command::new("x86_64-w64-mingw32-objdump")
        .arg("-p")
        .arg(desk.path("tree/lib/ulpscope/VkLayer_ulpscope_precision.dll"))
        .output();
    desk.succeed(&["ulpscope.exe", "uninstall", "--prefix", "tree"]);
    let dump = said(&dump.unwrap(), 0);
    let names = dump
        .split("[Ordinal/Name Pointer] Table\n")
        .last()
        .unwrap()
        .lines()
        .take_while(|it| !it.is_empty());
    let names = Vec::from_iter(names.filter_map(|it| it.split_whitespace().last()));
    assert_eq!(
        names,
        ["vkEnumerateInstanceExtensionProperties", "vkNegotiateLoaderLayerInterfaceVersion"]
    );
}
