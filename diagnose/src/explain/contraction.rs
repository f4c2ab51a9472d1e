//! Damage that has two readings: a rounding, and a compiler that may or may not leave it out.

use ulpscope_graph::cancellation::unrecovered_sum;
use ulpscope_graph::flow::Point;
use ulpscope_trace::layout::Event;
use ulpscope_trace::table::{Operation, Precision};

use super::{advice, evidence, wording};
use crate::assess::{Harm, loss};
use crate::case::Case;
use crate::model::{Diagnosis, Evidence, Kind, Proof};

/// Keeps the two readings next to each other, with the rounding first.
const TIE_BREAK: f64 = 1e-8;

/// Where the rounding of a product does the damage and an addition may be fused with it, some GPUs
/// have the damage and others do not.
pub fn fusion(case: &Case, harm: &Harm, loss: &Diagnosis) -> Option<Diagnosis> {
    let product = harm.site;
    let may_fuse = product.op == Operation::Mul
        && !product.strict
        && matches!(product.precision, Precision::F32 | Precision::F16);
    if !may_fuse || harm.event != Event::Rounding || !harm.is_alarm() {
        return None;
    }
    let (index, witness) = evidence::of_cancelling_sum(case, harm)?;
    let site = case.table.sites[index as usize];
    Some(Diagnosis {
        kind: Kind::Contraction,
        rank: loss.rank - TIE_BREAK,
        message: format!(
            "this {} changes if the compiler fuses it with the multiplication",
            wording::subject(site)
        ),
        cause: evidence::cause(
            case,
            index,
            "nearly all of the product cancels here, so its rounding decides the result".into(),
        ),
        contributors: vec![product.offset],
        path: loss
            .path
            .iter()
            .copied()
            .skip_while(|&offset| offset != site.offset)
            .skip(1)
            .collect(),
        advice: advice::for_fusion(case),
        proof: Some(Proof::Strict),
        witness: Some(witness),
        ..loss.clone()
    })
}

/// If the rounding in `(a + b) - a` is an accident, `precise` would only make its damage certain.
pub fn accidental_loss(case: &Case, harm: &Harm, contraction: &Diagnosis) -> Option<Diagnosis> {
    if harm.event != Event::Contraction || !harm.is_alarm() {
        return None;
    }
    let offset = unrecovered_sum(&case.flow()?.module, harm.site.offset)?;
    let index = case.sites_at(&Point { offset, ..harm.point.clone() }).next()?;
    let site = case.table.sites[index as usize];
    let advice = [
        "use the small term as it is, and never add the large one: keep positions and times relative to a near origin",
        "if the rounding is what you want, write `round()`",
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
        cause: evidence::cause(
            case,
            index,
            "the small term loses its digits to the large one, which is then taken away again"
                .into(),
        ),
        proof: None,
        advice: advice.map(String::from).to_vec(),
        witness,
        ..contraction.clone()
    })
}
