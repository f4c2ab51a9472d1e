//! What the witnesses show of each site's results.

use ulpscope_trace::model::Program;
use ulpscope_trace::table::Table;

use super::Seen;

pub struct Samples {
    /// Indexed by site.
    pub sites: Vec<SiteSamples>,
}

#[derive(Clone, Copy, Default)]
pub struct SiteSamples {
    /// Some segment has the site.
    pub is_watched: bool,
    pub count: u64,
    pub range: Option<[f64; 2]>,
    relative_error: f64,
}

impl Samples {
    pub fn of(program: &Program) -> Samples {
        let table = &program.table;
        let mut sites = vec![SiteSamples::default(); table.sites.len()];
        for check in table.segments.iter().flat_map(|segment| &segment.checks) {
            sites[check.site as usize].is_watched = true;
        }
        for witness in &program.witnesses {
            let Some(segment) =
                witness.segment.and_then(|index| table.segments.get(index as usize))
            else {
                continue;
            };
            for check in &segment.checks {
                for &index in check.results() {
                    let value = &segment.values[usize::from(index)];
                    sites[check.site as usize]
                        .add(value.real(&witness.captured), value.narrow(&witness.captured));
                }
            }
        }
        Samples { sites }
    }

    pub fn seen(&self, table: &Table) -> Vec<Seen> {
        let sites = table.sites.iter().zip(&self.sites);
        sites
            .filter_map(|(site, seen)| {
                Some(Seen {
                    offset: site.offset,
                    range: seen.range?,
                    relative_error: seen.relative_error,
                })
            })
            .collect()
    }
}

impl SiteSamples {
    fn add(&mut self, real: f64, narrow: f64) {
        self.count += 1;
        if real.is_finite() {
            let [least, greatest] = self.range.unwrap_or([real; 2]);
            self.range = Some([least.min(real), greatest.max(real)]);
            if real != 0.0 && narrow.is_finite() {
                self.relative_error = self.relative_error.max(((narrow - real) / real).abs());
            }
        }
    }
}
