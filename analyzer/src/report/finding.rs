//! Puts one diagnosis into the report's terms.

use std::cell::{OnceCell, RefCell};

use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_trace::model::{ShaderHash, ShaderText, Stage};
use ulpscope_trace::table::Precision;

use super::authors::{Authors, given_names};
use super::collect::Run;
use super::model::{AtSink, Cause, Commands, Effect, Excuse, Finding, Location, Witness};
use super::value::{Number, Text, first, last};
use crate::diagnose::{Diagnosis, Evidence, Severity};
use crate::source::{Excerpt, Fingerprint, Source};
use crate::verdict::{Allowed, Unbounded};

/// Characters that are kept of an expression, and on each side of it.
const MAX_EXPRESSION: usize = 240;
const MAX_SURROUNDINGS: usize = 120;
const MAX_PATH: usize = 12;

/// Finds instructions in one shader, which it parses when it is first asked.
pub struct Locator<'a> {
    hash: ShaderHash,
    spirv: &'a [u32],
    text: Option<&'a ShaderText>,
    source: OnceCell<Option<Source<'a>>>,
    known: RefCell<FxHashMap<u32, Location>>,
}

impl<'a> Locator<'a> {
    pub fn new(hash: ShaderHash, spirv: &'a [u32], authors: &'a Authors) -> Self {
        Locator {
            hash,
            spirv,
            text: authors.text(hash),
            source: OnceCell::new(),
            known: RefCell::default(),
        }
    }

    fn source(&self) -> Option<&Source<'a>> {
        self.source.get_or_init(|| Source::with_text(self.spirv, self.text)).as_ref()
    }

    pub fn locate(&self, offset: u32) -> Location {
        let locate = || {
            let place = self.source().map(|source| source.place(offset)).unwrap_or_default();
            Location { shader: self.hash.to_string(), offset, ..location(place) }
        };
        self.known.borrow_mut().entry(offset).or_insert_with(locate).clone()
    }

    /// Never empty.
    pub fn fingerprints(&self, offset: u32) -> Vec<Fingerprint> {
        let found = self.source().map(|source| source.fingerprints(offset));
        let by_address = || vec![Fingerprint::of_address(self.hash.0, offset)];
        found.filter(|found| !found.is_empty()).unwrap_or_else(by_address)
    }
}

/// Those of the diagnosed shader, and of the stage before it if a diagnosis has a part there.
#[derive(Clone, Copy)]
pub struct Locators<'l, 'a> {
    pub own: &'l Locator<'a>,
    pub earlier: &'l Locator<'a>,
}

impl<'l, 'a> Locators<'l, 'a> {
    pub fn of_cause(self, diagnosis: &Diagnosis) -> &'l Locator<'a> {
        if diagnosis.stage_of_cause().is_some() { self.earlier } else { self.own }
    }
}

fn location(place: Excerpt) -> Location {
    let (code, focus) = (&place.code, &place.focus);
    let column = code[..focus.start].chars().count() as u32 + 1;
    let before = Text::new(last(&code[..focus.start], MAX_SURROUNDINGS));
    let expression = Text::new(first(&code[focus.clone()], MAX_EXPRESSION));
    let after = first(code[focus.end..].trim_end(), MAX_SURROUNDINGS);
    Location {
        file: place.file.map(Text::new),
        line: place.line,
        function: place.function.map(Text::new),
        code: Text::new(format!("{before}{expression}{after}")),
        focus: before.len()..before.len() + expression.len(),
        expression,
        column: (!place.rebuilt && !code.is_empty()).then_some(column),
        rebuilt: place.rebuilt,
        definitions: place
            .definitions
            .iter()
            .map(|it| Text::new(first(it, MAX_EXPRESSION)))
            .collect(),
        ..Location::default()
    }
}

/// The fields that depend on the finding's other sightings are left empty.
pub fn of(diagnosis: &Diagnosis, run: &Run, locators: Locators) -> Finding {
    let (locator, of_cause) = (locators.own, locators.of_cause(diagnosis));
    let earlier = diagnosis.earlier_stage.as_ref();
    let in_both = |before: Option<&Vec<u32>>, own: &[u32]| -> Vec<(&Locator, u32)> {
        let before = before.into_iter().flatten().map(|&offset| (locators.earlier, offset));
        before.chain(own.iter().map(|&offset| (locator, offset))).collect()
    };
    let contributors = in_both(earlier.map(|it| &it.contributors), &diagnosis.contributors);
    let steps = in_both(earlier.map(|it| &it.path), &diagnosis.path);
    let (stage, names) = (diagnosis.stage_of_cause())
        .map_or((run.program.stage, &run.program.names), |it| (it.stage, &it.names));
    let (at, calls) = (
        of_cause.locate(diagnosis.cause.offset),
        diagnosis.cause.calls.iter().map(|&call| of_cause.locate(call)),
    );
    // A browser calls an entry point from a wrapper with the same name, which the author has not written.
    let is_wrapper = |call: &Location| {
        of_cause.text.is_some()
            && call.function.as_ref().is_some_and(|name| {
                call.rebuilt && call.expression.starts_with(&format!("{name}("))
            })
    };
    let cause = Cause {
        at,
        calls: calls.filter(|call| !is_wrapper(call)).collect(),
        op: diagnosis.cause.op,
        precision: precision_name(diagnosis.cause.precision),
        label: Text::new(&diagnosis.cause.label),
        range: diagnosis.cause.range.map(|range| range.map(Number)),
    };
    let effect = diagnosis.effect.as_ref().map(|effect| Effect {
        at: locator.locate(effect.offset),
        sink: effect.sink,
        damage: Number(effect.damage),
        unit: effect.unit,
        label: Text::new(&effect.label),
    });
    let ends = [Some(&cause.at), effect.as_ref().map(|effect| &effect.at)];
    Finding {
        id: String::new(),
        kind: diagnosis.kind,
        severity: diagnosis.severity,
        message: Text::new(&diagnosis.message),
        count: diagnosis.count,
        total: diagnosis.total,
        may_be_hidden: run.program.table.counts_hidden_fragments
            && stage == Stage::Fragment
            && diagnosis.severity > Severity::Note
            && diagnosis.count < diagnosis.total,
        path: path(steps, ends.into_iter().flatten().chain(&cause.calls)),
        cause,
        effect,
        witness: diagnosis.witness.as_ref().map(witness),
        commands: Commands::default(),
        advice: diagnosis.advice.iter().map(Text::new).collect(),
        highp_causes: String::new(),
        proof: None,
        excuse: diagnosis.excuse.map(|it| Excuse { name: it.name(), reason: it.reason() }),
        contributors: contributors.iter().map(|&(locator, it)| locator.locate(it)).collect(),
        stage: stage.name(),
        names: given_names(names).collect(),
        occurrences: Vec::new(),
        devices: Vec::new(),
        devices_disagree: false,
        baseline: None,
        fingerprints: Vec::new(),
        pixels: diagnosis.pixels.clone(),
        extent: run.program.target.viewport.unwrap_or(run.device.extent),
        backdrop: None,
    }
}

fn precision_name(precision: Precision) -> &'static str {
    match precision {
        Precision::Mediump => "mediump",
        Precision::F16 => "f16",
        Precision::F32 => "f32",
        Precision::F64 => "f64",
        Precision::MediumpInt => "mediump-int",
    }
}

/// One step per statement. A long path keeps its start and its end.
fn path<'a>(
    mut offsets: Vec<(&Locator, u32)>,
    ends: impl Iterator<Item = &'a Location>,
) -> Vec<Location> {
    let mut shown: FxHashSet<_> = ends.map(|at| (at.line, at.code.clone())).collect();
    offsets.retain(|(locator, offset)| locator.source().is_some_and(|it| !it.is_omitted(*offset)));
    let mut steps: Vec<Location> =
        offsets.iter().map(|&(locator, it)| locator.locate(it)).collect();
    steps.retain(|at| !at.code.is_empty() && shown.insert((at.line, at.code.clone())));
    if steps.len() > MAX_PATH {
        steps.drain(MAX_PATH / 2..steps.len() - MAX_PATH / 2);
    }
    steps
}

fn witness(evidence: &Evidence) -> Witness {
    let step = evidence.at_cause.as_ref();
    let (interval, unbounded) = match step.and_then(|step| step.allowed) {
        Some(Allowed::Between(least, most)) => (Some([Number(least), Number(most)]), None),
        Some(Allowed::Anything(Unbounded::Overflow)) => (None, Some("overflow")),
        Some(Allowed::Anything(Unbounded::Undefined)) => (None, Some("undefined")),
        Some(Allowed::Anything(Unbounded::NoRule)) => (None, Some("no-rule")),
        None => (None, None),
    };
    let operands = step.iter().flat_map(|step| &step.operands);
    Witness {
        invocation_kind: evidence.invocation_kind,
        invocation: evidence.invocation,
        frame: evidence.frame,
        operands: operands.map(|parts| parts.iter().copied().map(Number).collect()).collect(),
        reference: step.map(|step| Number(step.reference)),
        narrow: step.map(|step| Number(step.narrow)),
        interval,
        unbounded,
        same_invocation: step.is_none_or(|step| step.same_invocation),
        sink: (evidence.at_sink.map(|values| values.map(Number)))
            .map(|[reference, narrow]| AtSink { reference, narrow }),
    }
}
