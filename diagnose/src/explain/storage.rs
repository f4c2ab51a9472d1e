//! Describes what a format has done to stored values.

use ulpscope_graph::flow::Point;
use ulpscope_trace::config::{ColorTarget, Encoding};
use ulpscope_trace::storage::Change;
use ulpscope_trace::table::{Precision, SinkKind};

use super::{evidence, whereabouts, wording};
use crate::assess::{Fate, Mishap, WORST_EXCESS};
use crate::case::Case;
use crate::decimal::{digits, percent};
use crate::model::{Cause, Diagnosis, Effect, Evidence, Guilt, Kind, Severity};

pub fn describe(case: &Case, mishap: &Mishap) -> Diagnosis {
    let Mishap { tally, storage, fate, format, count, total, severity, .. } = *mishap;
    let sink = case.table.sinks[storage.sink as usize];
    let offset =
        if let Change::Updates { cause, .. } = storage.change { cause } else { sink.offset };
    let site =
        case.table.sites.iter().skip(1).find(|site| site.offset == offset && offset != sink.offset);
    let witness = evidence::worst_of(case, tally, &mishap.commands).map(|witness| {
        let [narrow, reference] =
            [witness.narrow, witness.reference].map(|it| f32::from_bits(it).into());
        let stored = match fate {
            Fate::TooLarge => f64::INFINITY.copysign(narrow),
            Fate::Negative => 0.0,
            Fate::Absorbed => narrow,
        };
        Evidence { at_sink: Some([reference, stored]), ..evidence::invocation(case, witness, None) }
    });
    let words = Words::of(mishap, matches!(sink.kind, SinkKind::Color { .. }));
    let precision = if words.is_relaxed {
        Precision::Mediump
    } else if format.is_small_float() {
        Precision::F16
    } else {
        Precision::F32
    };
    let (damage, unit) = match fate {
        Fate::TooLarge => (f64::INFINITY, "relative"),
        Fate::Negative => (1.0, "relative"),
        Fate::Absorbed => {
            (mishap.damage, if format.encoding == Encoding::Float { "relative" } else { "steps" })
        }
    };
    let commands = mishap
        .commands
        .iter()
        .map(|&it| Guilt { damage: if fate == Fate::Absorbed { it.damage } else { damage }, ..it });
    Diagnosis {
        kind: match (fate, precision) {
            (Fate::TooLarge | Fate::Negative, _) => Kind::Overflow,
            (_, Precision::Mediump) => Kind::MediumpLoss,
            (_, Precision::F16) => Kind::F16Loss,
            _ => Kind::Underflow,
        },
        severity,
        rank: (count as f64 * WORST_EXCESS.sqrt()).ln_1p(),
        message: words.headline(),
        count,
        total,
        cause: Cause {
            offset,
            calls: Vec::new(),
            op: site.map_or("store", |site| site.op.name()),
            precision,
            label: words.at_cause(witness.as_ref().and_then(|it| it.at_sink)),
            range: None,
        },
        contributors: Vec::new(),
        path: Vec::new(),
        effect: Some(Effect {
            offset: sink.offset,
            sink: if matches!(sink.kind, SinkKind::Color { .. }) { "color" } else { "store" },
            damage,
            unit,
            label: words.at_sink(),
        }),
        witness,
        advice: words.advice(),
        proof: None,
        excuse: None,
        pixels: case.counters.pixels(&tally),
        whereabouts: whereabouts::with_ports(case, commands.collect(), &[&Point::anywhere(offset)]),
        earlier_stage: None,
    }
}

struct Words<'a> {
    mishap: &'a Mishap,
    /// Such as "attachment".
    place: &'static str,
    /// Such as "16-bit float".
    format: String,
    /// The storage is wide enough, and the shader's own mediump is at fault.
    is_relaxed: bool,
}

impl Words<'_> {
    fn of(mishap: &Mishap, is_attachment: bool) -> Words<'_> {
        let is_relaxed = matches!(mishap.storage.change, Change::Updates { is_relaxed: true, .. });
        let format = if is_relaxed {
            wording::precision(Precision::Mediump).into()
        } else {
            name_of(mishap.format)
        };
        Words {
            mishap,
            place: if is_attachment { "attachment" } else { "storage" },
            format,
            is_relaxed,
        }
    }

    fn blends(&self) -> bool {
        self.mishap.storage.change == Change::Blends
    }

    fn limit(&self) -> String {
        digits(self.mishap.format.largest().unwrap_or(1.0), 5)
    }

    fn headline(&self) -> String {
        let Words { place, format, .. } = self;
        let what = match self.mishap.fate {
            Fate::TooLarge if self.blends() => {
                format!("the blended value does not fit its {format} {place}")
            }
            Fate::TooLarge => format!("the value does not fit its {format} {place}"),
            Fate::Negative => {
                format!("the value is negative, and its {format} {place} has no sign")
            }
            Fate::Absorbed if self.blends() => format!("blending stalls in this {format} {place}"),
            Fate::Absorbed => format!("a stored {format} value absorbs its updates"),
        };
        if self.mishap.severity == Severity::Note { what + ", here and there" } else { what }
    }

    /// `example` is the right value and the stored one.
    fn at_cause(&self, example: Option<[f64; 2]>) -> String {
        let Mishap { fate, damage, .. } = *self.mishap;
        let value = |sign: f64| digits(example.map_or(sign * damage, |[right, _]| right), 5);
        let changes = if self.blends() { "a blend" } else { "an update" };
        let absorbs =
            format!("{changes} changes the value by less than one step of {}", self.format);
        match (fate, example) {
            (Fate::TooLarge, _) => {
                format!("{} is stored, and the {} ends at {}", value(1.0), self.place, self.limit())
            }
            (Fate::Negative, _) => format!("{} is stored", value(-1.0)),
            (Fate::Absorbed, None) => absorbs,
            (Fate::Absorbed, Some([right, stored])) => {
                let [right, stored] = wording::contrast(right, stored);
                format!("{absorbs}, so it is {stored} where it should have come to {right}")
            }
        }
    }

    fn at_sink(&self) -> String {
        let Mishap { fate, damage, format, .. } = *self.mishap;
        match fate {
            Fate::TooLarge => format!("some GPUs make it Inf, and others {}", self.limit()),
            Fate::Negative => "it becomes 0".into(),
            Fate::Absorbed if format.encoding == Encoding::Float => {
                format!("the stored value is off by up to {}", percent(damage))
            }
            Fate::Absorbed => {
                format!("the stored value is off by up to {} steps", digits(damage, 3))
            }
        }
    }

    fn advice(&self) -> Vec<String> {
        let (Words { place, mishap, .. }, limit) = (self, self.limit());
        let wider = if mishap.format.is_small_float() {
            "32-bit floats"
        } else {
            "16-bit or 32-bit floats"
        };
        let widen = format!("widen the {place} to {wider}");
        match mishap.fate {
            Fate::TooLarge if self.blends() => vec![format!("scale the values down, so that their blend stays under {limit}"), widen],
            Fate::TooLarge => vec![format!("clamp the value to {limit}, or scale it down, before it is stored"), widen],
            Fate::Negative => vec![
                "use a format with a sign, such as RGBA16F, or add a bias that the reader takes off again".into(),
                "if the negative part is meant to be cut off, say so with `max(x, 0.0)`".into(),
            ],
            Fate::Absorbed if self.is_relaxed => vec!["declare the stored value `highp`, and every variable that holds it".into()],
            Fate::Absorbed if self.blends() => vec![widen, "blend fewer, larger parts: sum many samples in the shader, and blend their sum".into()],
            Fate::Absorbed => vec![
                format!("{widen}, and do the update in f32"),
                "or compute the value anew from its start and the number of steps".into(),
            ],
        }
    }
}

fn name_of(format: ColorTarget) -> String {
    match (format.encoding, format.widest()) {
        (Encoding::Float, bits) => format!("{bits}-bit float"),
        (_, bits) => format!("{bits}-bit"),
    }
}
