//! Adds up what a command counted, over all the times that it ran.

use rustc_hash::FxHashMap;
use ulpscope_trace::work::Figures;

/// The rows of figures in the trace.
///
/// A run is *settled* once it has ended. Before that its counts may still grow, and are read again
/// at each wait. They go into the trace all the same, because the process may end at any time.
#[derive(Default)]
pub struct Rows {
    numbers: FxHashMap<(u32, u32, u32), usize>,
    /// By row, the sum of the settled runs.
    settled: Vec<Figures>,
    /// The sum of the other runs that have been read since [`Rows::flush`].
    unsettled: FxHashMap<usize, Figures>,
    changed: Vec<usize>,
}

impl Rows {
    pub fn add(&mut self, run: Figures, is_settled: bool) {
        let Figures { command, program, key, .. } = run;
        let blank = Figures { command, program, key, ..Figures::default() };
        let row = *self.numbers.entry((command, program, key)).or_insert_with(|| {
            self.settled.push(blank);
            self.settled.len() - 1
        });
        let sum = match is_settled {
            true => &mut self.settled[row],
            false => self.unsettled.entry(row).or_insert(blank),
        };
        *sum = merged(*sum, run);
        self.changed.push(row);
    }

    /// Hands over each row that has changed.
    pub fn flush(&mut self, mut write: impl FnMut(usize, &Figures)) {
        for row in self.changed.drain(..) {
            let settled = self.settled[row];
            write(row, &self.unsettled.get(&row).map_or(settled, |&more| merged(settled, more)));
        }
        self.unsettled.clear();
    }
}

/// A run stands out by both the number of its incidents and their share of its invocations.
fn prominence(figures: &Figures) -> f64 {
    f64::from(figures.worst_count).powi(2) / f64::from(figures.worst_total.max(1))
}

fn merged(sum: Figures, run: Figures) -> Figures {
    Figures {
        runs: sum.runs.saturating_add(run.runs),
        count: sum.count + run.count,
        // Both are magnitudes, whose bits are in the same order as their values.
        worst: sum.worst.max(run.worst),
        largest: sum.largest.max(run.largest),
        non_finite: sum.non_finite.saturating_add(run.non_finite),
        unplaced: sum.unplaced.saturating_add(run.unplaced),
        ..if sum.runs == 0 || prominence(&run) > prominence(&sum) { run } else { sum }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(frame: u32, count: u32, total: u32) -> Figures {
        let (worst_count, worst_total, worst_frame) = (count, total, frame);
        Figures {
            runs: 1,
            count: count.into(),
            worst_count,
            worst_total,
            worst_frame,
            ..<_>::default()
        }
    }

    #[test]
    fn a_run_that_is_read_before_it_ends_counts_once_and_as_it_ended() {
        let (mut rows, mut shown) = (Rows::default(), Vec::new());
        for (run, is_settled) in
            [(run(0, 50, 100), true), (run(1, 60, 60), false), (run(1, 70, 1000), true)]
        {
            rows.add(run, is_settled);
            rows.flush(|_, sum| shown.push((sum.runs, sum.count, sum.worst_frame)));
        }
        assert_eq!(shown, [(1, 50, 0), (2, 110, 1), (2, 120, 0)]);
    }
}
