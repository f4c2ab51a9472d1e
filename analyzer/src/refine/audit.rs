//! What one audited run says, in terms that hold for every build of the shaders.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;

use ulpscope_trace::config::{Rounding, Subnormals, Thresholds};
use ulpscope_trace::model::ShaderHash;

use super::blame;
use super::project::Project;
use super::reading::Place;
use crate::diagnose::{Kind, Severity};
use crate::report::Report;
use crate::report::model::Finding;
use crate::report::value::name_of;
use crate::report::words::place;

/// The GPU that a run models, and how strictly it is judged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Conditions {
    pub rounding: Rounding,
    pub subnormals: Subnormals,
    /// The largest mediump value, if not the one of the user's settings.
    pub largest: Option<u16>,
    pub thresholds: Thresholds,
}

pub struct Audit {
    pub report: Report,
    /// The errors and warnings, and then the notes.
    pub alarms: Vec<Alarm>,
    pub notes: Vec<Alarm>,
}

/// A shader of the application's, a line or else a result in it, and what goes wrong there.
pub type Spot = (ShaderHash, u32, Kind);

pub struct Alarm {
    pub finding: Finding,
    pub spots: BTreeSet<Spot>,
    /// The blamed offsets in each module as it ran.
    causes: BTreeMap<ShaderHash, Vec<u32>>,
}

impl Conditions {
    pub fn stricter(self, times: f32) -> Conditions {
        let Thresholds { color, texels, pixels, depth, relative, flips } = self.thresholds;
        let [color, texels, pixels, depth, relative, flips] =
            [color, texels, pixels, depth, relative, flips].map(|it| it / times);
        Conditions {
            thresholds: Thresholds { color, texels, pixels, depth, relative, flips },
            ..self
        }
    }

    pub fn model(&self) -> String {
        format!("rounding {}, subnormals {}", name_of(&self.rounding), name_of(&self.subnormals))
    }

    pub fn settings(&self) -> Vec<(&'static str, OsString)> {
        let Thresholds { color, texels, pixels, depth, relative, flips } = self.thresholds;
        let thresholds = [
            ("color_threshold", color),
            ("texel_threshold", texels),
            ("pixel_threshold", pixels),
            ("depth_threshold", depth),
            ("relative_threshold", relative),
            ("flip_threshold", flips),
        ];
        let model =
            [("rounding", name_of(&self.rounding)), ("subnormals", name_of(&self.subnormals))];
        let all =
            thresholds.map(|(name, value)| (name, value.to_string())).into_iter().chain(model);
        all.chain(self.largest.map(|it| ("range", it.to_string())))
            .map(|(name, value)| (name, value.into()))
            .collect()
    }
}

pub fn hash_of(text: &str) -> ShaderHash {
    ShaderHash::parse(text).unwrap_or_default()
}

impl Audit {
    pub fn new(report: Report, project: &Project) -> Audit {
        let all = report.document().findings.iter().map(|finding| {
            let spots = finding.occurrences.iter().map(|it| {
                let result =
                    || words(&report, hash_of(&it.shader)).get(it.offset as usize + 2).copied();
                (
                    project.origin(hash_of(&it.shader)),
                    it.line.or_else(result).unwrap_or(0),
                    finding.kind,
                )
            });
            let mut causes = BTreeMap::<_, Vec<u32>>::new();
            for (shader, offset) in
                finding.highp_causes.split(',').filter_map(|it| it.split_once(':'))
            {
                causes.entry(hash_of(shader)).or_default().extend(offset.parse::<u32>());
            }
            Alarm { finding: finding.clone(), spots: spots.collect(), causes }
        });
        let (alarms, notes) = all.partition(|it| it.finding.severity > Severity::Note);
        Audit { report, alarms, notes }
    }

    pub fn spots(&self) -> BTreeSet<Spot> {
        self.alarms.iter().flat_map(|it| &it.spots).copied().collect()
    }

    /// The narrow places within a reach of [`blame::REACHES`] of what an alarm blames.
    pub fn blamed(&self, alarm: &Alarm, project: &Project, reach: [u32; 2]) -> BTreeSet<Place> {
        let in_module = |(&hash, causes): (_, &Vec<u32>)| {
            let reading = project.read(project.origin(hash), words(&self.report, hash))?;
            Some(blame::places(&reading, causes, reach))
        };
        alarm.causes.iter().filter_map(in_module).flatten().collect()
    }
}

fn words(report: &Report, hash: ShaderHash) -> &[u32] {
    let index = report.document().shaders.iter().position(|it| hash_of(&it.hash) == hash);
    index.map_or(&[], |index| &report.subjects()[index].spirv)
}

impl Alarm {
    /// Whether the narrowness of some declaration may be behind it.
    pub fn may_be_about_width(&self) -> bool {
        !matches!(self.finding.kind, Kind::OutOfSpec | Kind::F32Loss | Kind::Contraction)
    }

    /// The application's shaders that it lies in.
    pub fn shaders(&self, project: &Project) -> BTreeSet<ShaderHash> {
        let effect = self.finding.effect.iter().map(|it| hash_of(&it.at.shader));
        self.causes.keys().copied().chain(effect).map(|it| project.origin(it)).collect()
    }

    /// What happens, where and with which numbers.
    pub fn reason(&self) -> String {
        let Finding { message, cause, effect, .. } = &self.finding;
        let harm = effect.as_ref().map(|it| format!("; {}", it.label)).unwrap_or_default();
        format!("{message} at {}: {}{harm}", place(&cause.at), cause.label)
    }
}
