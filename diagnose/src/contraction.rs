//! Damage that has two readings: a rounding, and a compiler that may or may not leave it out.

use ulpscope_graph::cancellation::unrecovered_sum;
use ulpscope_trace::layout::Event;
use ulpscope_trace::table::{Operation, Precision};

use super::cause::{Culprit, loss};
use super::{Case, Cause, Diagnosis, Evidence, Kind, Severity, advice, evidence, wording};

/// Keeps the two readings next to each other, with the rounding first.
const TIE_BREAK: f64 = 1e-8;

/// Where the rounding of a product does the damage and an addition may be fused with it, some GPUs
/// have the damage and others do not.
pub fn fusion(case: &Case, culprit: &Culprit, loss: &Diagnosis) -> Option<Diagnosis> {
    let product = culprit.site();
    let may_fuse = product.op == Operation::Mul
        && !product.strict
        && matches!(product.precision, Precision::F32 | Precision::F16);
    if !may_fuse || culprit.event() != Event::Rounding || culprit.severity() == Severity::Note {
        return None;
    }
    let (index, witness) = evidence::of_cancelling_sum(case, culprit.worst())?;
    let site = case.table.sites[index as usize];
    Some(Diagnosis {
        kind: Kind::Contraction,
        rank: loss.rank - TIE_BREAK,
        message: format!(
            "this {} changes if the compiler fuses it with the multiplication",
            wording::subject(site)
        ),
        cause: Cause {
            offset: site.offset,
            op: site.op.name(),
            precision: site.precision,
            label: "nearly all of the product cancels here, so its rounding decides the result"
                .into(),
            range: case.samples.sites[index as usize].range,
        },
        contributors: vec![product.offset],
        path: loss
            .path
            .iter()
            .copied()
            .skip_while(|&offset| offset != site.offset)
            .skip(1)
            .collect(),
        advice: vec![
            advice::PRECISE.into(),
            "or write `fma()` under `precise`, to ask for the fused result".into(),
        ],
        witness: Some(witness),
        ..loss.clone()
    })
}

/// If the rounding in `(a + b) - a` is an accident, `precise` would only make its damage certain.
pub fn accidental_loss(
    case: &Case,
    culprit: &Culprit,
    contraction: &Diagnosis,
) -> Option<Diagnosis> {
    if culprit.event() != Event::Contraction || culprit.severity() == Severity::Note {
        return None;
    }
    let offset = unrecovered_sum(&case.graph()?.module, culprit.site().offset)?;
    let (index, &site) =
        case.table.sites.iter().enumerate().find(|(_, site)| site.offset == offset)?;
    let advice = [
        "use the small term as it is, and never add the large one: keep positions and times relative to a near origin",
        "if the rounding is what you want, write `round()`, or mark it `precise`",
    ];
    // Here the simplified value is the right one.
    let witness = contraction.witness.clone().map(|witness| Evidence {
        at_cause: None,
        at_sink: witness.at_sink.map(|[written, simplified]| [simplified, written]),
        ..witness
    });
    Some(Diagnosis {
        kind: loss(site.precision),
        rank: contraction.rank + TIE_BREAK,
        message: format!("{} loses digits that matter", wording::subject(site)),
        cause: Cause {
            offset,
            op: site.op.name(),
            precision: site.precision,
            label:
                "the small term loses its digits to the large one, which is then taken away again"
                    .into(),
            range: case.samples.sites[index].range,
        },
        advice: advice.map(String::from).to_vec(),
        witness,
        ..contraction.clone()
    })
}
