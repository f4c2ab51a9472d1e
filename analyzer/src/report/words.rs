//! The sentences that the text, HTML and SARIF formats share.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use ulpscope_graph::generators::{ANGLE, DXC, GLSLANG, NAGA, SLANG, TINT};

use super::model::{
    Comparison, Coverage, Device, Document, Finding, Location, OnDevice, Outcome, Rules, Shader,
    Status, Summary, Witness, Work,
};
use super::value::{Number, counted, grouped, join, name_of, some_of};
use crate::decimal;
use crate::diagnose::Kind;

/// What is said of a finding that [may be hidden](Finding::may_be_hidden).
pub const MAY_BE_HIDDEN: &str =
    "the depth test cannot run before this shader, so some of these fragments may be hidden";

/// The label of a call that leads to a cause.
pub const CALL: &str = "in this call";

/// What a kind of finding means.
pub fn meaning(kind: Kind) -> &'static str {
    match kind {
        Kind::OutOfSpec => {
            "The driver's result is outside the acceptance interval for its operands."
        }
        Kind::Overflow => "A result, or a step inside a built-in, leaves the type's range.",
        Kind::Underflow => "A value that mattered is flushed or rounded to zero.",
        Kind::Undefined => "An operand is outside the domain, or the range of bounded accuracy.",
        Kind::MediumpLoss => "Rounding or cancellation in mediump does damage.",
        Kind::F16Loss => "Rounding or cancellation in f16 does damage.",
        Kind::F32Loss => "Rounding or cancellation in f32 does damage.",
        Kind::BranchFlip => "A comparison or a conversion to integer goes the other way.",
        Kind::Contraction => "The result depends on whether the compiler fuses or reassociates.",
    }
}

/// The report's conclusion, in one sentence.
pub fn verdict(document: &Document) -> String {
    let Summary { outcome, errors, warnings, notes } = document.summary;
    let audited = counted(document.coverage.audited, "audited shader");
    let and_notes = if notes > 0 { format!("; {}", counted(notes, "note")) } else { String::new() };
    match outcome {
        Outcome::Findings => {
            let counts = [(errors, "error"), (warnings, "warning"), (notes, "note")];
            let counts = counts.iter().filter(|(count, _)| *count > 0);
            format!(
                "{} in {audited}",
                join(counts.map(|&(count, noun)| counted(count, noun)), ", ")
            )
        }
        Outcome::Clean => format!("no errors or warnings in {audited}{and_notes}"),
        Outcome::Partial => {
            format!("no errors or warnings in {audited}, but the audit is incomplete{and_notes}")
        }
        Outcome::NothingAudited => {
            format!("nothing was audited: {}", why_nothing_was_audited(document))
        }
    }
}

/// The modes of the traces, if none of them audits.
fn only_rewriting(document: &Document) -> Option<String> {
    let modes: BTreeSet<&str> = document.devices.iter().map(|device| &*device.mode).collect();
    let audits = document.devices.iter().any(|device| device.audits);
    (!audits && !modes.is_empty()).then(|| join(modes, " or "))
}

pub fn why_nothing_was_audited(document: &Document) -> String {
    match (only_rewriting(document), document.coverage.shaders) {
        (Some(mode), _) => format!("the {mode} mode changes shaders and records nothing"),
        (None, 0) => "the trace holds no shaders".to_owned(),
        (None, shaders) => {
            format!("of {}, {}", counted(shaders, "shader"), not_audited(&document.coverage))
        }
    }
}

fn not_audited(coverage: &Coverage) -> String {
    let groups = [
        (coverage.skipped, "skipped"),
        (coverage.filtered, "filtered out"),
        (coverage.never_ran, "never ran"),
        (coverage.other_mode, "rewritten for another mode"),
        (coverage.no_float_ops, "without float arithmetic"),
    ];
    let groups = groups.iter().filter(|(count, _)| *count > 0);
    join(groups.map(|&(count, what)| format!("{} {what}", grouped(count))), ", ")
}

/// What became of the shaders, in numbers.
pub fn shaders(document: &Document) -> String {
    let mut coverage = document.coverage.clone();
    let (done, what) = match only_rewriting(document) {
        Some(mode) => (mem::take(&mut coverage.other_mode), format!("rewritten for {mode}")),
        None => (coverage.audited, "audited".to_owned()),
    };
    let done = format!("{} of {} {what}", grouped(done), counted(coverage.shaders, "shader"));
    let apart = coverage
        .set_apart
        .iter()
        .map(|(tool, &count)| format!("{} of {tool}'s own set apart", grouped(count)));
    join([done, not_audited(&coverage)].into_iter().chain(apart).filter(|it| !it.is_empty()), "; ")
}

pub fn work_done(document: &Document) -> String {
    let work = &document.coverage.work;
    let rules = match document.rules {
        Rules::Vulkan => "Vulkan",
        Rules::Wgsl => "WGSL",
    };
    format!("{}; by {rules}'s rules, {}", counted(work.invocations, "invocation"), judged(work))
}

pub fn judged(work: &Work) -> String {
    let results = counted(work.results_judged, "result");
    let (sampled, sites) = (grouped(work.sites_sampled), counted(work.sites, "operation"));
    let undecided = match work.results_undecided {
        0 => String::new(),
        count => format!(", and {} left undecided by fast math", grouped(count)),
    };
    format!("{results} judged at {sampled} of {sites}{undecided}")
}

/// Why a shader was not audited. `None` if it was.
pub fn why_not_audited(shader: &Shader) -> Option<String> {
    let reason = shader.reason.as_deref().unwrap_or_default();
    Some(match shader.status {
        Status::Instrumented if shader.audited => return None,
        Status::Instrumented if shader.other_mode => "rewritten for another mode".to_owned(),
        Status::Instrumented => "never ran".to_owned(),
        Status::NoFloatOps => "no float arithmetic".to_owned(),
        Status::Filtered => format!("filtered out: {reason}"),
        Status::Skipped => format!("skipped: {reason}"),
    })
}

/// Everything that the audit left out, each with up to `most` of the shaders that it concerns.
pub fn omissions(document: &Document, most: usize) -> Vec<String> {
    let mut reasons: BTreeMap<String, Vec<String>> = BTreeMap::new();
    let only_rewrites = only_rewriting(document).is_some();
    for shader in document.shaders.iter().filter(|it| it.status != Status::NoFloatOps) {
        let why_not = why_not_audited(shader).filter(|_| !(only_rewrites && shader.other_mode));
        let restarts = shader.restart_reasons.iter().map(|restart| {
            format!("a shadow restarts from the real value where {}", restart.reason)
        });
        let gaps = shader.gaps.iter().map(|gap| gap.trim_end_matches('.').to_owned());
        for reason in why_not.into_iter().chain(gaps).chain(restarts) {
            reasons.entry(reason).or_default().push(shader_title(shader));
        }
    }
    let of_shaders =
        reasons.iter().map(|(why, shaders)| format!("{why} ({})", some_of(shaders, most)));
    let Coverage { gaps, caveats, .. } = &document.coverage;
    let [gaps, caveats] = [gaps, caveats].map(|it| it.iter().map(ToString::to_string));
    gaps.chain(of_shaders).chain(caveats).collect()
}

/// Its name if it has one, and its hash.
pub fn shader_title(shader: &Shader) -> String {
    match shader.names.first().or(shader.file.as_ref()) {
        Some(name) => format!("\"{name}\" {}", shader.hash),
        None => shader.hash.clone(),
    }
}

pub fn device(device: &Device) -> String {
    let settings = device.settings.iter().map(|(name, value)| format!(", {name}={value}"));
    format!("{}, {}{}", device.name, device.driver, join(settings, ""))
}

pub fn comparison(&Comparison { new, worse, unchanged, absent }: &Comparison) -> String {
    format!("{new} new, {worse} worse, {unchanged} unchanged, {absent} no longer seen")
}

/// `light.frag:14`, or else the function and the shader.
pub fn place(at: &Location) -> String {
    let shader = || format!("shader {}", at.shader);
    match (at.line, &at.function) {
        (Some(line), _) => {
            format!("{}:{line}", at.file.as_ref().map_or_else(shader, |it| it.to_string()))
        }
        (None, Some(function)) => format!("{function} in {}", shader()),
        (None, None) => shader(),
    }
}

/// `None` for what the module alone shows.
pub fn frequency(kind: Kind, count: u64, total: u64) -> Option<String> {
    let of = counted(total, if kind == Kind::OutOfSpec { "sampled result" } else { "invocation" });
    match count {
        0 => None,
        _ if total < count => Some(counted(count, "time")),
        _ => Some(format!("{} of {of} ({})", grouped(count), percent(count, total))),
    }
}

pub fn percent(count: u64, total: u64) -> String {
    let share = count as f64 / total.max(1) as f64;
    decimal::percent(if count < total { share.min(0.999) } else { share })
}

/// The stage, the debug names and the number of variants.
pub fn whereabouts(finding: &Finding) -> String {
    let mut shaders: Vec<&str> = finding.occurrences.iter().map(|it| &*it.shader).collect();
    shaders.sort_unstable();
    shaders.dedup();
    let names: Vec<String> = finding.names.iter().map(|name| format!("\"{name}\"")).collect();
    let mut text = match some_of(&names, 3) {
        names if names.is_empty() => {
            format!("{} shader {}", finding.stage, finding.cause.at.shader)
        }
        names => format!("{} shader {names} ({})", finding.stage, finding.cause.at.shader),
    };
    // The invocations that are counted are those of the effect's shader.
    if let Some(effect) =
        finding.effect.as_ref().filter(|it| it.at.shader != finding.cause.at.shader)
    {
        text = format!("fragment shader {} after {text}", effect.at.shader);
    }
    if shaders.len() > 1 {
        text += &format!(" and {}", counted(shaders.len() as u64 - 1, "other"));
    }
    text
}

/// The source lines, other than the cause's, that have the same bug.
pub fn other_places(finding: &Finding) -> Vec<String> {
    let cause = &finding.cause.at;
    let mut places: Vec<_> = finding.occurrences.iter().map(|it| (&it.file, it.line)).collect();
    places.retain(|&place| place != (&cause.file, cause.line));
    places.sort_unstable();
    places.dedup();
    places
        .iter()
        .filter_map(|&(file, line)| Some(format!("{}:{}", file.as_ref()?, line?)))
        .collect()
}

pub fn invocation(witness: &Witness) -> String {
    let [x, y, z] = witness.invocation;
    let which = match witness.invocation_kind {
        "pixel" if z == 0 => format!("pixel ({x}, {y})"),
        "pixel" => format!("pixel ({x}, {y}) of layer {z}"),
        "vertex" => format!("vertex {x} of instance {y}"),
        "primitive" => format!("primitive {x}"),
        "tess-coord" => format!("tessellation coordinate ({x}/1024, {y}/1024)"),
        kind => format!("{} ({x}, {y}, {z})", kind.replace('-', " ")),
    };
    format!("{which}, frame {}", witness.frame)
}

/// With enough digits to tell two neighbouring values of the finding's precision apart.
pub fn number(finding: &Finding, number: Number) -> String {
    match finding.cause.precision {
        "f64" => number.digits(17),
        "f32" => match decimal::shortest_f32(number.0) {
            Some(shortest) => decimal::digits(shortest, 9),
            None => number.digits(10),
        },
        _ => number.digits(6),
    }
}

/// The operation with its operands: `length((300, 4, 30))`, `300 * 300`.
fn call(finding: &Finding, witness: &Witness) -> String {
    let operands = witness.operands.iter().map(|parts| {
        let listed = join(parts.iter().map(|part| number(finding, *part)), ", ");
        if parts.len() == 1 { listed } else { format!("({listed})") }
    });
    match (finding.cause.op, witness.operands.len()) {
        ("add", 2) => join(operands, " + "),
        ("sub", 2) => join(operands, " - "),
        ("mul", 2) => join(operands, " * "),
        ("div", 2) => join(operands, " / "),
        ("narrow" | "convert" | "sample", 1) => join(operands, ""),
        (op, 1) if witness.operands[0].len() > 1 => format!("{op}{}", join(operands, "")),
        (op, _) => format!("{op}({})", join(operands, ", ")),
    }
}

/// Whose result the narrow value is: "in mediump", "on this device".
pub fn narrow_side(finding: &Finding) -> String {
    match (finding.kind, finding.cause.precision) {
        (Kind::OutOfSpec, _) => "on this device".to_owned(),
        (_, "mediump-int") => "in mediump".to_owned(),
        (_, precision) => format!("in {precision}"),
    }
}

pub fn exact(finding: &Finding, value: Number) -> String {
    if value.0.is_nan() {
        return "no exact value".to_owned();
    }
    format!("exactly {}", number(finding, value))
}

/// The witness's operation at the cause, with its result and the exact one.
pub fn operation(finding: &Finding, witness: &Witness) -> Option<String> {
    let (narrow, exact) = (number(finding, witness.narrow?), exact(finding, witness.reference?));
    let elsewhere = if witness.same_invocation { "" } else { " (in another invocation)" };
    let (call, side) = (call(finding, witness), narrow_side(finding));
    Some(match finding.cause.op {
        "narrow" | "convert" | "sample" => format!("{call} becomes {narrow} {side}{elsewhere}"),
        _ => format!("{call} gives {narrow} {side}; {exact}{elsewhere}"),
    })
}

/// What the rules accept for the witness's operands.
pub fn allowed(finding: &Finding, witness: &Witness) -> Option<String> {
    let interval = witness.interval.map(|ends| ends.map(|end| number(finding, end)));
    Some(match (interval, witness.unbounded) {
        (Some([least, most]), _) if least == most => format!("only {least}"),
        (Some([least, most]), _) => format!("{least} to {most}"),
        (_, Some("overflow")) => "anything, since the result or a step may overflow".to_owned(),
        (_, Some("undefined")) => "anything, for such an operand".to_owned(),
        _ => return None,
    })
}

/// The name of a note's excuse, and its reason.
pub fn excuse(finding: &Finding) -> Option<String> {
    finding.excuse.as_ref().map(|excuse| format!("`{}`, since {}", excuse.name, excuse.reason))
}

/// How to get source lines, for each compiler whose code a finding has had to rebuild.
pub fn line_hints(document: &Document) -> BTreeSet<String> {
    let rebuilt = BTreeSet::from_iter(
        document
            .findings
            .iter()
            .map(|it| &it.cause.at)
            .filter(|at| at.rebuilt)
            .map(|at| &at.shader),
    );
    let mut applications =
        document.devices.iter().flat_map(|it| &it.applications).map(|it| it.to_lowercase());
    let in_browser =
        applications.any(|name| ["chrom", "msedge"].iter().any(|it| name.starts_with(it)));
    let way = |generator| match generator {
        ANGLE | TINT if in_browser => "open the page with `ulpscope browse`",
        ANGLE => {
            "there is no switch, but ANGLE_FEATURE_OVERRIDES_ENABLED=retainSPIRVDebugInfo keeps your names"
        }
        TINT => "there is no switch, but Dawn's toggle `disable_symbol_renaming` keeps your names",
        NAGA => "turn on wgpu's `InstanceFlags::DEBUG`",
        DXC => "compile with `dxc -spirv -fspv-debug=vulkan-with-source`",
        SLANG => "compile with `slangc -g`",
        _ if GLSLANG.contains(&generator) => {
            "compile with `glslangValidator -g` or `glslc -g`, and do not strip the module"
        }
        _ => "have the compiler keep its debug information, if it can",
    };
    let generators = document
        .shaders
        .iter()
        .filter(|it| rebuilt.contains(&it.hash))
        .filter_map(|it| it.generator);
    generators.map(|it| format!("for source lines in place of rebuilt code, {}", way(it))).collect()
}

pub fn range([least, most]: [Number; 2]) -> String {
    match (least.digits(4), most.digits(4)) {
        (least, most) if least == most => least,
        (least, most) => format!("{least} to {most}"),
    }
}

pub fn on_device(document: &Document, on: &OnDevice) -> String {
    let name = device(&document.devices[on.device]);
    let Some((kind, severity)) = on.kind.zip(on.severity) else {
        return format!("not seen on {name}");
    };
    let how_often = frequency(kind, on.count, on.total).map(|it| format!(": {it}"));
    let (severity, kind) = (name_of(&severity), name_of(&kind));
    format!("{severity}[{kind}] on {name}{}", how_often.unwrap_or_default())
}

/// What the proof's command does.
pub fn purpose_of_proof(finding: &Finding) -> &'static str {
    match (finding.kind, finding.cause.precision) {
        (Kind::Contraction, _) => "to see the result without fusion or reassociation",
        (_, "f16") => "to try this in f32 without editing the shader",
        _ => "to try this in highp, with the other mediump code run as fp16",
    }
}
