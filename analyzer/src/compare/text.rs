//! The sentences of a comparison, for the terminal and the page alike.

use super::{Comparison, Step};
use crate::decimal::{digits, percent};
use crate::report::model::Command;
use crate::report::value::{counted, grouped, join};

/// The rows of the table in the terminal.
const MOST_ROWS: usize = 12;

const REPLAY: &str = "Record it once with GFXReconstruct, and give ulpscope the replay: \
                      `gfxrecon-capture.py -o frames.gfxr PROGRAM`, then `gfxrecon-replay frames.gfxr` as the program.";

impl Comparison {
    pub fn verdict(&self) -> String {
        let [reference, other] = &self.sides;
        let first = self.first_difference.as_ref().and(self.steps.iter().find(|it| it.differs));
        match (first, &self.first_unrepeatable) {
            (Some(step), _) => format!("{other} first differs from {reference} at {}: {}", step.place(), step.damage()),
            (None, Some(_)) => "nothing can be told, since the program is not repeatable".to_owned(),
            _ if self.steps.is_empty() => "nothing was compared, since no pass was captured in both runs; try `ulpscope doctor`".to_owned(),
            _ if !self.agrees() => "nothing can be told, since most results are in one run alone".to_owned(),
            _ => format!("{other} agrees with {reference} in {}, within the thresholds", counted(self.steps.len() as u64, "result")),
        }
    }

    /// What qualifies the verdict.
    pub fn remarks(&self) -> Vec<String> {
        let unsteady = self.first_unrepeatable.iter().map(|it| {
            format!(
                "The program writes something else on every run, first at {}. {REPLAY}",
                named(it, it.index)
            )
        });
        unsteady.chain(self.gaps.iter().map(ToString::to_string)).collect()
    }

    /// From the first difference to the last result.
    pub fn text(&self) -> String {
        let mut lines = Vec::new();
        if let Some(first) =
            self.steps.iter().position(|it| it.differs).filter(|_| self.first_difference.is_some())
        {
            let from_it = &self.steps[first..];
            let rows = from_it.len().min(MOST_ROWS);
            lines.push(format!(
                "{:>8} {:>9} {:>9} {:>10}  result",
                "beyond", "worst", "mean", "NaN or Inf"
            ));
            for step in (0..rows).map(|row| &from_it[row * (from_it.len() - 1) / (rows - 1).max(1)])
            {
                let [beyond, worst, mean, non_finite] = step.cells();
                lines.push(format!(
                    "{beyond:>8} {worst:>9} {mean:>9} {non_finite:>10}  {} after {}",
                    step.resource,
                    step.place()
                ));
            }
            lines.push(String::new());
        }
        join(lines.into_iter().chain(self.remarks()).chain([self.verdict()]), "\n")
    }
}

impl Step {
    pub fn place(&self) -> String {
        named(&self.command, self.last_index)
    }

    pub fn damage(&self) -> String {
        let (difference, elements) = (&self.difference, format!("{}s", self.element));
        let non_finite = match difference.non_finite {
            0 => String::new(),
            count => format!(", and {} of them NaN or Inf in one run alone", grouped(count)),
        };
        format!(
            "{} of the {elements} of {} are beyond the threshold{non_finite}",
            self.cells()[0],
            self.resource
        )
    }

    /// The share beyond the threshold, the worst and the mean error, and the count of NaN and Inf.
    pub fn cells(&self) -> [String; 4] {
        let it = &self.difference;
        let multiple =
            |error: f64| if error == 0.0 { "0".to_owned() } else { digits(error, 3) + "x" };
        [
            percent(it.beyond as f64 / it.total.max(1) as f64),
            multiple(it.worst),
            multiple(it.mean),
            grouped(it.non_finite),
        ]
    }
}

/// `"shade" (draws 3 to 7 of frame 0)`.
fn named(Command { command, index, frame, labels, .. }: &Command, last: u32) -> String {
    let place = match last > *index {
        true => format!("{command}s {index} to {last} of frame {frame}"),
        false => format!("{command} {index} of frame {frame}"),
    };
    if labels.is_empty() { place } else { format!("\"{}\" ({place})", join(labels, " > ")) }
}
