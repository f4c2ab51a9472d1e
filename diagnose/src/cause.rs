//! Gathers harms by cause, and causes by bug.

use std::collections::BTreeMap;

use ulpscope_trace::layout::Event;
use ulpscope_trace::table::{Operation, Precision, SinkKind, Site};

use super::bug::{Bug, bugs};
use super::harm::{Harm, harms};
use super::{Case, Cause, Diagnosis, Kind, Severity, advice, contraction, evidence, wording};

/// One instruction, and all that it is blamed for in one way.
pub struct Culprit {
    pub kind: Kind,
    /// The worst first.
    pub harms: Vec<Harm>,
}

impl Culprit {
    pub fn worst(&self) -> &Harm {
        &self.harms[0]
    }

    pub fn site(&self) -> Site {
        self.worst().site
    }

    pub fn event(&self) -> Event {
        self.worst().tally.key.event
    }

    pub fn severity(&self) -> Severity {
        self.worst().severity
    }

    pub fn weight(&self) -> f64 {
        self.harms
            .iter()
            .filter(|harm| harm.severity == self.severity())
            .map(Harm::weight)
            .fold(0.0, f64::max)
    }

    /// Invocations affected at one sink.
    fn count_at(&self, sink: u32) -> u64 {
        self.harms
            .iter()
            .filter(|harm| harm.tally.key.sink == sink)
            .map(|harm| harm.tally.count)
            .sum()
    }

    pub fn shares_sink(&self, other: &Culprit) -> bool {
        self.harms.iter().any(|harm| other.count_at(harm.tally.key.sink) > 0)
    }
}

pub fn diagnoses(case: &Case) -> Vec<Diagnosis> {
    let diagnoses = bugs(case, culprits(case)).into_iter().flat_map(|bug| {
        let diagnosis = describe(case, &bug);
        [
            contraction::accidental_loss(case, &bug.lead, &diagnosis),
            contraction::fusion(case, &bug.lead, &diagnosis),
            Some(diagnosis),
        ]
    });
    diagnoses.flatten().collect()
}

fn kind(harm: &Harm) -> Kind {
    match harm.tally.key.event {
        Event::Overflow => Kind::Overflow,
        Event::Underflow => Kind::Underflow,
        Event::Contraction => Kind::Contraction,
        Event::KnifeEdge => Kind::BranchFlip,
        Event::Handled
            if !matches!(
                harm.site.op,
                Operation::Add
                    | Operation::Sub
                    | Operation::Mul
                    | Operation::Exp
                    | Operation::Exp2
                    | Operation::Convert
                    | Operation::Narrow
            ) =>
        {
            Kind::Undefined
        }
        Event::Handled => Kind::Overflow,
        Event::Undefined | Event::Foreign => Kind::Undefined,
        // The driver made a NaN where the model has none.
        Event::Rounding if harm.is_real() => Kind::Undefined,
        Event::Rounding if harm.is_decision() => Kind::BranchFlip,
        Event::Rounding => loss(harm.site.precision),
    }
}

pub fn loss(precision: Precision) -> Kind {
    match precision {
        Precision::Mediump | Precision::MediumpInt => Kind::MediumpLoss,
        Precision::F16 => Kind::F16Loss,
        Precision::F32 | Precision::F64 => Kind::F32Loss,
    }
}

/// The most important first.
fn culprits(case: &Case) -> Vec<Culprit> {
    let mut by_instruction: BTreeMap<u32, Vec<Harm>> = BTreeMap::new();
    for harm in harms(case) {
        by_instruction.entry(harm.site.offset).or_default().push(harm);
    }
    let culprits = by_instruction.into_values().map(|mut harms| {
        // Damage that can be measured says more than a flip, and texels more than what they hold.
        let telling = |harm: &Harm| match harm.sink.kind {
            SinkKind::TexCoord => 4.0,
            _ if harm.is_decision() => 0.125,
            _ => 1.0,
        };
        harms.sort_by(|a, b| {
            b.severity
                .cmp(&a.severity)
                .then((b.weight() * telling(b)).total_cmp(&(a.weight() * telling(a))))
        });
        Culprit { kind: kind(&harms[0]), harms }
    });
    let mut culprits: Vec<Culprit> = culprits.collect();
    culprits
        .sort_by(|a, b| b.severity().cmp(&a.severity()).then(b.weight().total_cmp(&a.weight())));
    culprits
}

fn describe(case: &Case, bug: &Bug) -> Diagnosis {
    let (lead, worst) = (&bug.lead, bug.lead.worst());
    let (site, total) = (lead.site(), case.counters.invocations());
    let count = bug
        .members()
        .map(|culprit| culprit.count_at(worst.tally.key.sink))
        .sum::<u64>()
        .min(total.max(worst.tally.count));
    let path = case.graph().map_or_else(Vec::new, |graph| {
        graph.reach(site.offset, u32::MAX).path(site.offset, worst.sink.offset)
    });
    let witness = evidence::of_harm(case, worst);
    let step = witness.as_ref().and_then(|witness| witness.at_cause.as_ref());
    Diagnosis {
        kind: lead.kind,
        severity: lead.severity(),
        rank: bug
            .members()
            .filter(|culprit| culprit.severity() == lead.severity())
            .map(Culprit::weight)
            .sum::<f64>()
            .ln_1p(),
        message: wording::headline(lead),
        count,
        total,
        cause: Cause {
            offset: site.offset,
            op: site.op.name(),
            precision: site.precision,
            label: wording::at_cause(case, site, lead.event(), step),
            // The real results of an overflow on this device are not finite, and so not in the range.
            range: step
                .map(|step| step.reference)
                .filter(|exact| exact.is_finite())
                .into_iter()
                .fold(case.samples.sites[worst.tally.key.site as usize].range, |range, exact| {
                    Some(range.map_or([exact; 2], |[low, high]| [low.min(exact), high.max(exact)]))
                }),
        },
        contributors: bug.others.iter().map(|culprit| culprit.site().offset).collect(),
        effect: Some(wording::effect(case, worst, count, witness.as_ref())),
        advice: advice::for_culprit(case, lead, &path, step),
        pixels: bug
            .members()
            .flat_map(|culprit| &culprit.harms)
            .flat_map(|harm| case.counters.pixels(&harm.tally))
            .collect(),
        path,
        witness,
    }
}
