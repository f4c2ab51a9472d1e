//! Adds up what a command counted, over all the times that it ran.

use rustc_hash::FxHashMap;
use ulpscope_trace::work::Figures;

/// The rows of figures in the trace.
///
/// A run is *settled* once it has ended. Before that its counts may still grow, and are read again
/// at each wait. They go into the trace all the same, because the process may end at any time.
#[derive(Default)]
pub struct Rows {
    /// By command, its rows. Commands come in much the same order in each frame, so this is far
    /// kinder to the processor's cache than a hash table.
    numbers: Vec<Vec<usize>>,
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
        if self.numbers.len() <= command as usize {
            self.numbers.resize_with(command as usize + 1, Vec::new);
        }
        let (own, settled) = (&mut self.numbers[command as usize], &mut self.settled);
        let is_it = |&row: &usize| (settled[row].program, settled[row].key) == (program, key);
        let row = own.iter().copied().find(is_it).unwrap_or_else(|| {
            own.push(settled.len());
            settled.push(blank);
            settled.len() - 1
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
