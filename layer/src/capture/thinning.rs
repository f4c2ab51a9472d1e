//! Spreads a budget over a series whose length is not known.

/// Keeps all items until half of the budget is used. From there it keeps every second one until half
/// of the rest is used, then every fourth, and so on.
#[derive(Clone, Copy, Default)]
pub struct Thinning {
    used: usize,
    passed: u64,
}

impl Thinning {
    pub fn keeps(&mut self, bytes: usize, budget: usize) -> bool {
        let left = budget.saturating_sub(self.used);
        let stride = 1 << (budget / left.max(1)).max(1).ilog2();
        let keeps = bytes <= left && self.passed + 1 >= stride;
        (self.used, self.passed) =
            if keeps { (self.used + bytes, 0) } else { (self.used, self.passed + 1) };
        keeps
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_series_is_kept_ever_more_thinly_and_within_its_budget() {
        let mut thinning = Thinning::default();
        let kept = Vec::from_iter((0..1000).filter(|_| thinning.keeps(10, 160)));
        assert_eq!(kept, [0, 1, 2, 3, 4, 5, 6, 7, 9, 11, 13, 15, 19, 23, 31, 47]);
    }
}
