//! Reports on made-up diagnoses of real modules.

mod baseline;
mod coverage;
mod formats;
mod merge;
mod page;
pub mod schema;
mod work;

use std::sync::LazyLock;

use serde_json::Value;
use ulpscope_trace::config::Config;
use ulpscope_trace::model::{Device, Program, Shader, ShaderHash, Stage, Status, Trace};
use ulpscope_trace::table::Precision;

use super::{Format, Report, TextStyle};
use crate::diagnose::{
    Audit, Calculation, Cause, Diagnosis, Effect, Evidence, Kind, Proof, Seen, Severity,
};
use crate::source::tests::{compile, offsets};
use crate::verdict::{Allowed, Standard, Unbounded};

/// `length` is on line 7, and the sink on line 9.
const LIGHT: &str = "void main() {
    mediump vec2 offset = uv * params.scale;
    mediump float dist = length(offset);
    mediump float glow = 1.0 - dist;
    color = vec4(sqrt(glow));
}";

fn light() -> Vec<u32> {
    static SPIRV: LazyLock<Vec<u32>> = LazyLock::new(|| compile("light.frag", LIGHT).spirv);
    SPIRV.clone()
}

/// An overflow in the module's `length`.
fn overflow(spirv: &[u32]) -> Diagnosis {
    let at = |spelling| offsets(spirv, spelling)[0];
    let step = Calculation {
        operands: vec![vec![300.0, 400.0]],
        reference: 500.0,
        narrow: f64::INFINITY,
        allowed: Some(Allowed::Anything(Unbounded::Overflow)),
        same_invocation: true,
    };
    Diagnosis {
        kind: Kind::Overflow,
        severity: Severity::Warning,
        rank: 1.0,
        message: "mediump `length` overflows".into(),
        count: 2500,
        total: 10_000,
        cause: Cause {
            offset: at("length"),
            calls: Vec::new(),
            op: "length",
            precision: Precision::Mediump,
            label: "the sum of squares is above 65504".into(),
            range: Some([30.0, 637.125]),
        },
        contributors: vec![at("*")],
        path: vec![at("-")],
        effect: Some(Effect {
            offset: at("sqrt"),
            sink: "color",
            damage: 99.0,
            unit: "steps",
            label: "the colour is off by 99 steps".into(),
        }),
        witness: Some(Evidence {
            invocation_kind: "pixel",
            invocation: [12, 34, 0],
            frame: 5,
            at_cause: Some(step),
            at_sink: Some([0.25, f64::NAN]),
        }),
        advice: vec!["make `dist` highp".into()],
        proof: Some(Proof::Raised { also: Vec::new() }),
        excuse: None,
        earlier_stage: None,
        pixels: vec![[0, 0], [252, 124]],
        whereabouts: Default::default(),
    }
}

/// Traces, and what the diagnosis of each of their programs is to be.
#[derive(Default)]
struct Fixture {
    trace: Trace,
    audits: Vec<Audit>,
}

impl Fixture {
    fn new() -> Fixture {
        Fixture::default().on("lavapipe")
    }

    /// The programs that follow run on this device.
    fn on(mut self, name: &str) -> Fixture {
        let (name, driver) = (name.into(), "1.0".into());
        self.trace.devices.push(Device { name, driver, extent: [256, 128], ..Device::default() });
        self
    }

    fn configured(mut self, change: impl FnOnce(&mut Device)) -> Fixture {
        change(self.trace.devices.last_mut().unwrap());
        self
    }

    fn program(mut self, spirv: &[u32], status: Status, audit: Audit) -> Fixture {
        let hash = ShaderHash::of(spirv);
        self.trace.shaders.push(Shader { hash, spirv: spirv.to_vec() });
        self.trace.programs.push(Program {
            device: self.trace.devices.len() - 1,
            shader: hash,
            stage: Stage::Fragment,
            entry_point: "main".into(),
            status,
            counters: vec![self.audits.len() as u32],
            ..Program::default()
        });
        self.audits.push(audit);
        self
    }

    fn ran(self, spirv: &[u32], diagnoses: impl IntoIterator<Item = Diagnosis>) -> Fixture {
        let diagnoses: Vec<Diagnosis> = diagnoses.into_iter().collect();
        let seen = diagnoses.iter().map(|diagnosis| Seen {
            offset: diagnosis.cause.offset,
            range: [30.0, 637.125],
            relative_error: 0.05,
        });
        let audit = Audit {
            seen: seen.collect(),
            diagnoses,
            invocations: 10_000,
            sites: 5,
            sites_sampled: 4,
            judged: 100,
            ..Audit::default()
        };
        self.program(spirv, Status::Instrumented, audit)
    }

    fn report(self) -> Report {
        let Fixture { trace, audits } = self;
        let diagnose =
            move |_: &crate::diagnose::Context, program: &Program, _: &[u32], _: &Config, _| {
                audits[program.counters[0] as usize].clone()
            };
        Report::with_diagnoses(vec![trace], Standard::default(), &diagnose)
    }
}

fn render(report: &Report, format: Format) -> String {
    let mut bytes = Vec::new();
    report.write(format, TextStyle::default(), &mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

fn json(report: &Report) -> Value {
    serde_json::from_str(&render(report, Format::Json)).unwrap()
}

fn findings(fixture: Fixture) -> Vec<Value> {
    serde_json::from_value(json(&fixture.report())["findings"].take()).unwrap()
}

const HOSTILE: &str =
    "</script></pre>\"'><img src=x onerror=alert(1)>\u{1b}[2J\u{9b}\u{7}\u{202e}{0}";

/// A report with `HOSTILE` wherever a trace can put text.
fn hostile() -> Report {
    let body = LIGHT.replace("(offset);", &format!("(offset); // {HOSTILE}"));
    let spirv = compile(&format!("{}.frag", HOSTILE.replace('/', "")), &body).spirv;
    let text = || HOSTILE.to_owned();
    let mut diagnosis = Diagnosis { message: text(), advice: vec![text()], ..overflow(&spirv) };
    diagnosis.cause.label = text();
    diagnosis.whereabouts = work::guilty(1..2);
    let mut fixture = (Fixture::default().on(HOSTILE))
        .configured(|device| device.settings = vec![("rounding".into(), text()), (text(), text())])
        .configured(|device| device.work = work::chain(3, |_| text()))
        .ran(&spirv, [diagnosis])
        .program(&[1], Status::Skipped(text()), Audit::default());
    fixture.audits[0].gaps.push(text());
    fixture.trace.gaps.push(text());
    fixture.trace.process.executable = text();
    for program in &mut fixture.trace.programs {
        (program.entry_point, program.names) = (text(), vec![text()]);
    }
    fixture.report()
}
