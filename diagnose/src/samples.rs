//! The operands and results that the witnesses have captured, and what the model makes of them.

use ulpscope_model::{Failure, GpuModel, Host, Range, Rounding, Subnormals};
use ulpscope_trace::layout::{Event, Witness};
use ulpscope_trace::model::Program;
use ulpscope_trace::table::{Check, Operation, Precision, Segment, Site, Table};

use crate::model::Seen;

pub struct Samples<'a> {
    table: &'a Table,
    gpu: GpuModel,
    /// By site. The first call path to an operation stands for all.
    sites: Vec<SiteSamples>,
    /// The witnesses that have watched each segment.
    watchers: Vec<Vec<&'a Witness>>,
}

#[derive(Clone, Default)]
struct SiteSamples {
    /// The segments that have the site.
    segments: Vec<usize>,
    count: u64,
    range: Option<[f64; 2]>,
    relative_error: f64,
}

/// One check, as one witness has captured it.
pub struct Sample<'a> {
    pub witness: &'a Witness,
    pub segment: &'a Segment,
    pub check: &'a Check,
    /// On the witness's call path.
    pub site: u32,
}

/// One component of a sample's result.
#[derive(Clone, Copy)]
pub struct Component {
    /// With no rounding.
    pub exact: f64,
    /// On the modelled GPU, from these operands alone.
    pub narrow: f64,
    /// On this device.
    pub real: f64,
    /// How the modelled GPU loses the number altogether, if it does.
    pub failure: Option<Event>,
}

impl Sample<'_> {
    pub fn real_operands(&self) -> Vec<Vec<f64>> {
        let operands = self.check.operands();
        operands.map(|operand| operand.iter().map(|&index| self.real(index)).collect()).collect()
    }

    pub fn real_results(&self) -> impl Iterator<Item = f64> {
        self.check.results().iter().map(|&index| self.real(index))
    }

    fn real(&self, index: u8) -> f64 {
        self.segment.values[usize::from(index)].real(&self.witness.captured)
    }

    /// The narrow shadow of a value where that was captured, and else its real value.
    pub fn shadow(&self, index: u8) -> f64 {
        self.segment.values[usize::from(index)].narrow(&self.witness.captured)
    }

    /// Does the sample's operation on any operands.
    pub fn evaluate(&self, host: &mut Host, operands: &[Vec<f64>]) -> Option<Vec<f64>> {
        let op = if self.check.op.copies() { Operation::Narrow } else { self.check.op };
        host.evaluate(op, operands, self.check.results().len())
    }
}

impl<'a> Samples<'a> {
    pub fn of(program: &'a Program, gpu: GpuModel) -> Samples<'a> {
        let table = &program.table;
        let mut sites = vec![SiteSamples::default(); table.sites.len()];
        let mut watchers = vec![Vec::new(); table.segments.len()];
        for witness in &program.witnesses {
            if let Some(list) = witness.segment.and_then(|index| watchers.get_mut(index as usize)) {
                list.push(witness);
            }
        }
        for (index, segment) in table.segments.iter().enumerate() {
            for check in &segment.checks {
                let site = &mut sites[check.site as usize];
                if site.segments.last() != Some(&index) {
                    site.segments.push(index);
                }
                for value in check.results().iter().map(|&at| segment.values[usize::from(at)]) {
                    for Witness { captured, .. } in &watchers[index] {
                        site.add(value.real(captured), value.narrow(captured));
                    }
                }
            }
        }
        Samples { table, gpu, sites, watchers }
    }

    /// The modelled GPU, if a site computes in 16-bit floats. Float16 keeps to the float controls.
    pub fn gpu(&self, site: Site) -> Option<GpuModel> {
        let (gpu, controls) = (self.gpu, self.table.float_controls[0]);
        let subnormals = match (controls.denorm_preserve, controls.denorm_flush) {
            (true, _) => Subnormals::Kept,
            (_, true) => Subnormals::Flushed,
            _ => gpu.subnormals,
        };
        let rounding = match (controls.round_to_even, controls.round_to_zero) {
            (true, _) => Rounding::Nearest,
            (_, true) => Rounding::TowardZero,
            _ => gpu.rounding,
        };
        match site.precision {
            Precision::Mediump => Some(gpu),
            Precision::F16 => Some(GpuModel { rounding, subnormals, range: Range::Fp16 }),
            Precision::F32 | Precision::F64 | Precision::MediumpInt => None,
        }
    }

    /// For each segment, the witnesses that have watched it.
    pub fn watchers(&self) -> &[Vec<&'a Witness>] {
        &self.watchers
    }

    pub fn in_witness(&self, witness: &'a Witness) -> impl Iterator<Item = Sample<'a>> + use<'a> {
        let table = self.table;
        let segment = witness.segment.and_then(|index| table.segments.get(index as usize));
        segment.into_iter().flat_map(move |segment| {
            let checks = segment.checks.iter();
            checks.map(move |check| Sample {
                witness,
                segment,
                check,
                site: witness.site_of(check, table),
            })
        })
    }

    /// A witness's samples of a site. One that does not know its call path counts for every path.
    pub fn at(
        &self,
        witness: &'a Witness,
        site: u32,
    ) -> impl Iterator<Item = Sample<'a>> + use<'a> {
        let on_any_path = (witness.first_site == 0).then(|| self.table.sampled_as(site));
        let samples = self.in_witness(witness);
        samples
            .filter(move |it| it.site == site || Some(it.site) == on_any_path)
            .map(move |it| Sample { site, ..it })
    }

    pub fn all_at(&self, site: u32) -> impl Iterator<Item = Sample<'a>> {
        let segments = self.on_all_paths(site).into_iter().flat_map(|it| &it.segments);
        let witnesses = segments.flat_map(|&segment| &self.watchers[segment]);
        witnesses.flat_map(move |witness| self.at(witness, site))
    }

    fn on_all_paths(&self, site: u32) -> Option<&SiteSamples> {
        self.sites.get(self.table.sampled_as(site) as usize)
    }

    /// The operands as the modelled GPU has them. One that is out of range stays as it arrives.
    pub fn operands(&self, sample: &Sample) -> Vec<Vec<f64>> {
        let gpu =
            self.gpu(self.table.sites[sample.site as usize]).filter(|_| !sample.check.op.copies());
        let held = |&index: &u8| {
            let rounded = gpu.map(|gpu| gpu.round(sample.shadow(index)));
            rounded.filter(|it| it.is_normal()).unwrap_or(sample.shadow(index))
        };
        sample.check.operands().map(|operand| operand.iter().map(held).collect()).collect()
    }

    pub fn components(&self, sample: &Sample) -> Vec<Component> {
        let (site, operands) = (self.table.sites[sample.site as usize], self.operands(sample));
        let is_float = site.precision != Precision::MediumpInt;
        let exact = sample.evaluate(&mut Host::exact(), &operands).filter(|_| is_float);
        let mut host = self.gpu(site).map(Host::new);
        let narrow = host.as_mut().and_then(|host| sample.evaluate(host, &operands));
        let are_finite = operands.iter().flatten().all(|operand| operand.is_finite());
        let results = sample.check.results().iter().enumerate().map(|(at, &index)| {
            let real = sample.real(index);
            let exact = exact.as_ref().map_or(real, |exact| exact[at]);
            let narrow = narrow.as_ref().map_or(sample.shadow(index), |narrow| narrow[at]);
            let is_lost = !narrow.is_finite() || (narrow - exact).abs() > exact.abs() / 2.0;
            let failure = match host.as_ref().map(|host| host.failure) {
                _ if !is_lost || !are_finite => None,
                Some(Some(Failure::Overflow(_))) => Some(Event::Overflow),
                Some(Some(Failure::Underflow(_))) => Some(Event::Underflow),
                Some(Some(Failure::Undefined)) => Some(Event::Undefined),
                None if !real.is_finite() && exact.is_finite() => Some(Event::Overflow),
                None if !real.is_finite() => Some(Event::Undefined),
                _ => None,
            };
            Component { exact, narrow, real, failure }
        });
        results.collect()
    }

    /// The sampled results of an operation, on all call paths.
    pub fn count(&self, site: u32) -> u64 {
        self.on_all_paths(site).map_or(0, |it| it.count)
    }

    /// The least and the greatest finite result on a site's own call path.
    pub fn range(&self, site: u32) -> Option<[f64; 2]> {
        let results =
            self.all_at(site).flat_map(|sample| sample.real_results().collect::<Vec<_>>());
        results.fold(None, widened)
    }

    /// The operations that can be sampled, and those of them that were.
    pub fn coverage(&self) -> [u64; 2] {
        let operations = self.table.sites.iter().zip(&self.sites).filter(|(site, seen)| {
            !seen.segments.is_empty() && !matches!(site.op, Operation::Narrow | Operation::Sample)
        });
        [operations.clone().count(), operations.filter(|(_, seen)| seen.count > 0).count()]
            .map(|it| it as u64)
    }

    pub fn seen(&self) -> Vec<Seen> {
        let sites = self.table.sites.iter().zip(&self.sites);
        let seen = sites.filter_map(|(site, &SiteSamples { range, relative_error, .. })| {
            Some(Seen { offset: site.offset, range: range?, relative_error })
        });
        seen.collect()
    }
}

/// A range that also holds `value`, if that is finite.
pub fn widened(range: Option<[f64; 2]>, value: f64) -> Option<[f64; 2]> {
    let [least, greatest] = range.unwrap_or([value; 2]);
    if value.is_finite() { Some([least.min(value), greatest.max(value)]) } else { range }
}

impl SiteSamples {
    fn add(&mut self, real: f64, narrow: f64) {
        (self.count, self.range) = (self.count + 1, widened(self.range, real));
        if real.is_finite() && real != 0.0 && narrow.is_finite() {
            self.relative_error = self.relative_error.max(((narrow - real) / real).abs());
        }
    }
}
