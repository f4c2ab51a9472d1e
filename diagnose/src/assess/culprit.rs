//! Gathers harms by the instruction that is to blame.

use std::collections::BTreeMap;

use ulpscope_model::Domain;
use ulpscope_trace::layout::Event;
use ulpscope_trace::table::{Precision, Sink, SinkKind};

use super::harm::Harm;
use crate::model::Kind;

/// One instruction, and all that it is blamed for on any call path.
pub struct Culprit {
    /// The worst first.
    pub harms: Vec<Harm>,
}

impl Culprit {
    /// The harm that speaks for all, and whose call path is the guilty one.
    pub fn worst(&self) -> &Harm {
        &self.harms[0]
    }

    pub fn kind(&self) -> Kind {
        let harm = self.worst();
        match harm.event {
            Event::Overflow => Kind::Overflow,
            Event::Underflow => Kind::Underflow,
            Event::Contraction => Kind::Contraction,
            Event::KnifeEdge => Kind::BranchFlip,
            Event::Handled if harm.site.op.domain() == Domain::Total => Kind::Overflow,
            Event::Handled | Event::Undefined | Event::Foreign => Kind::Undefined,
            // The driver made a NaN where the model has none.
            Event::Rounding if harm.is_real => Kind::Undefined,
            Event::Rounding if harm.is_decision() => Kind::BranchFlip,
            Event::Rounding => loss(harm.site.precision),
        }
    }

    pub fn weight(&self) -> f64 {
        let as_severe = self.harms.iter().filter(|harm| harm.severity == self.worst().severity);
        as_severe.map(Harm::weight).fold(0.0, f64::max)
    }

    pub fn at(&self, sink: Sink) -> impl Iterator<Item = &Harm> {
        self.harms.iter().filter(move |harm| harm.sink == sink)
    }

    pub fn shares_sink(&self, other: &Culprit) -> bool {
        self.harms.iter().any(|harm| other.at(harm.sink).next().is_some())
    }
}

pub fn loss(precision: Precision) -> Kind {
    match precision {
        Precision::Mediump | Precision::MediumpInt => Kind::MediumpLoss,
        Precision::F16 => Kind::F16Loss,
        Precision::F32 | Precision::F64 => Kind::F32Loss,
    }
}

/// The most important first. What was counted comes before what was only replayed.
pub fn culprits(mut harms: Vec<Harm>) -> Vec<Culprit> {
    // Damage that can be measured says more than a flip, and texels more than what they hold.
    let telling = |harm: &Harm| match harm.sink.kind {
        SinkKind::TexCoord => harm.weight() * 4.0,
        _ if harm.is_decision() => harm.weight() / 8.0,
        _ => harm.weight(),
    };
    let standing = |harm: &Harm| (harm.severity, !harm.is_hidden());
    harms.sort_by(|a, b| standing(b).cmp(&standing(a)).then(telling(b).total_cmp(&telling(a))));
    let mut by_instruction: BTreeMap<u32, Vec<Harm>> = BTreeMap::new();
    for harm in harms {
        by_instruction.entry(harm.site.offset).or_default().push(harm);
    }
    let mut culprits: Vec<Culprit> =
        by_instruction.into_values().map(|harms| Culprit { harms }).collect();
    culprits.sort_by(|a, b| {
        standing(b.worst()).cmp(&standing(a.worst())).then(b.weight().total_cmp(&a.weight()))
    });
    culprits
}
