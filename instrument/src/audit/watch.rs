//! Captures operands and results without a branch or a memory access.
//!
//! Consecutive operations of a block form a *segment*. Each invocation watches one segment, whose
//! values it selects into registers as it passes. Invocations take the segments in turn, or watch
//! the site that a finding wants operands for.

use rspirv::spirv::{Op, StorageClass};
use rustc_hash::FxHashMap;
use ulpscope_trace::layout::Key;
use ulpscope_trace::layout::record::CAPTURED_WORDS;
use ulpscope_trace::table::{Check, Operation, Origin, Place, Segment, Value};

use super::Pass;
use super::lanes::{Lane, Real, Shadow};
use super::plan::influence;
use crate::emit::{B, F, U};
use crate::module::{Id, Scalar};
use crate::operation::float_operation;

/// In the watch register, marks a segment's number; below it are sites.
pub const BY_SEGMENT: u32 = 1 << 30;
/// The bits of a key that name its site.
pub const KEY_SITE: u32 = Key::MAX_SITES as u32 - 1;
pub const NOTHING: u32 = u32::MAX;
/// A check names its values by a byte.
const MAX_VALUES: usize = 255;
const MAX_CHECKS: usize = 255;

/// The segment that is being filled.
#[derive(Default)]
pub struct OpenSegment {
    segment: Segment,
    words: Vec<U>,
    values: FxHashMap<(Real, Option<U>), u8>,
    results: FxHashMap<Real, u16>,
}

/// The words that hold one lane.
struct Capture {
    lane: Lane,
    /// None for a constant, and two for an f64.
    real: [Option<U>; 2],
    narrow: Option<U>,
}

impl Pass<'_> {
    /// Adds one check to the open segment.
    pub fn watch(&mut self, site: u32, op: Operation, operands: &[&[Lane]], results: &[Lane]) {
        if !self.config.checks.spec && results.iter().all(|lane| lane.shadow.is_none()) {
            return;
        }
        // The analyzer can round the real values itself, so the narrow shadow is captured only where
        // it can leave an operation's domain alone, and once per statement to show the error there.
        let last = operands.len().saturating_sub(1);
        let critical = |index: usize| match op {
            Operation::Div | Operation::Mod | Operation::Rem => index == last,
            Operation::Sqrt
            | Operation::InverseSqrt
            | Operation::Log
            | Operation::Log2
            | Operation::Pow
            | Operation::Asin
            | Operation::Acos
            | Operation::Acosh
            | Operation::Atanh
            | Operation::ToInt => index == 0,
            _ => false,
        };
        let lanes = operands
            .iter()
            .enumerate()
            .flat_map(|(index, lanes)| lanes.iter().map(move |lane| (lane, critical(index))));
        let ends_statement = op != Operation::Narrow
            && results.first().is_some_and(|lane| self.idioms.assigned.contains(&lane.real.id));
        let lanes =
            lanes.chain(results.iter().map(|lane| (lane, ends_statement && lane.real.leaf == 0)));
        let Some(captures) =
            lanes.map(|(lane, narrow)| self.capture(lane, narrow)).collect::<Option<Vec<_>>>()
        else {
            return;
        };
        let mut words: Vec<U> = captures
            .iter()
            .flat_map(|capture| capture.real.into_iter().flatten().chain(capture.narrow))
            .collect();
        words.sort_unstable_by_key(|word| word.0);
        words.dedup();
        if words.len() > CAPTURED_WORDS {
            return;
        }
        let open = &self.block.segment;
        let new_words = words.iter().filter(|word| !open.words.contains(word)).count();
        if open.words.len() + new_words > CAPTURED_WORDS
            || open.values.len() + captures.len() > MAX_VALUES
            || open.segment.checks.len() == MAX_CHECKS
        {
            self.close_segment();
        }
        let open = &mut self.block.segment;
        if op != Operation::Narrow {
            open.results
                .extend(results.iter().map(|lane| (lane.real, open.segment.checks.len() as u16)));
        }
        self.note_births(op, operands, results);
        let values = captures.iter().map(|capture| self.value(capture)).collect();
        let shape =
            [0, 1, 2].map(|index| operands.get(index).map_or(0, |operand| operand.len() as u8));
        self.block.segment.segment.checks.push(Check { site, op, shape, values });
    }

    /// `None` for a type that is not captured.
    fn capture(&mut self, lane: &Lane, with_narrow: bool) -> Option<Capture> {
        let real = match lane.scalar? {
            Scalar::Float(_) | Scalar::Int { bits: 32, .. } if self.specialized(lane).is_some() => {
                [None; 2]
            }
            Scalar::Float(16 | 32) => {
                let real = F(self.real(lane));
                [Some(self.b.bits(real)), None]
            }
            Scalar::Float(64) => {
                let (real, pair) = (self.real(lane), self.b.vector_type(self.b.u32, 2));
                let words = self.b.pure(Op::Bitcast, pair, &[real]);
                [0, 1].map(|index| Some(U(self.b.extract(self.b.u32, words, index))))
            }
            Scalar::Int { bits: 32, .. } => [Some(U(self.real(lane))), None],
            _ => return None,
        };
        // Without RelaxedPrecision before it, the real value is the narrow one.
        let relaxed = self.plan.influence(lane.real.id) & influence::MEDIUMP != 0
            || lane.scalar == Some(Scalar::Float(32))
                && matches!(lane.shadow, Some(Shadow::Float(number)) if number.half);
        let narrow = match lane.shadow {
            Some(Shadow::Float(number)) if with_narrow && relaxed => {
                Some(self.b.bits(number.narrow))
            }
            Some(Shadow::Int(integer)) if relaxed || integer.short => Some(integer.narrow),
            _ => None,
        };
        Some(Capture { lane: *lane, real, narrow })
    }

    fn specialized(&self, lane: &Lane) -> Option<u64> {
        self.constant_of(lane)
            .or_else(|| self.module.specialized(lane.real.id, &self.target.specialization))
    }

    fn value(&mut self, capture: &Capture) -> u8 {
        let Capture { lane, real, narrow } = capture;
        if let Some(&index) = self.block.segment.values.get(&(lane.real, *narrow)) {
            return index;
        }
        let origin = self
            .block
            .segment
            .results
            .get(&lane.real)
            .map_or_else(|| self.origin(lane.real.id), |&check| Origin::Check(check));
        let constant =
            self.specialized(lane).zip(lane.scalar).map(|(bits, scalar)| scalar.value(bits));
        let open = &mut self.block.segment;
        let mut word = |word: U| {
            open.words.iter().position(|&known| known == word).unwrap_or_else(|| {
                open.words.push(word);
                open.words.len() - 1
            }) as u8
        };
        let [first, _] = real.map(|real| real.map_or(0, &mut word));
        let real = match (constant, lane.scalar) {
            (Some(value), _) => Place::Constant(value),
            (_, Some(Scalar::Float(64))) => Place::F64(first),
            (_, Some(Scalar::Int { signed: true, .. })) => Place::I32(first),
            (_, Some(Scalar::Int { .. })) => Place::U32(first),
            _ => Place::F32(first),
        };
        open.segment.values.push(Value { real, narrow: narrow.map(word), origin });
        *open.values.entry((lane.real, *narrow)).or_insert(open.segment.values.len() as u8 - 1)
    }

    /// What a compiler sees behind a value that no check of the segment has made.
    fn origin(&self, id: Id) -> Origin {
        let Some(def) = self.module.def(self.origins.resolve(id)) else {
            return Origin::Hidden(None);
        };
        if let Some((op, _)) = float_operation(self.module, def) {
            return Origin::Hidden(Some(op));
        }
        let from_outside = match def.op {
            // A compiler may hand a load the value of an earlier store, and fuse across the two.
            Op::Load => {
                !self.idioms.written.contains(&self.module.pointer_path(def.arg(0)).0)
                    && !matches!(
                        self.module.pointer(def.arg(0)),
                        Some((
                            StorageClass::Function
                                | StorageClass::Private
                                | StorageClass::Output
                                | StorageClass::Workgroup,
                            _
                        ))
                    )
            }
            Op::Undef
            | Op::Phi
            | Op::Select
            | Op::FunctionCall
            | Op::FunctionParameter
            | Op::CopyObject
            | Op::Bitcast
            | Op::Transpose => false,
            op => !(Op::VectorExtractDynamic as u32..=Op::CompositeInsert as u32)
                .contains(&(op as u32)),
        };
        if from_outside { Origin::Leaf } else { Origin::Hidden(None) }
    }

    /// Counts a run of a function. The runs up to one chosen at random may be captured, each over the
    /// last. A compiler folds this count as it inlines, which it cannot do for the one in loops.
    pub fn count_run(&mut self, runs: u32) -> B {
        let counter = self.register();
        let (before, random) = (self.b.get(counter), self.b.get(self.state.random));
        let after = self.b.iadd(before, 1);
        self.b.set(counter, after);
        let (draw, threshold) =
            (self.b.shr(random, 16), self.b.imul(before, 0xffff / runs.min(0xffff)));
        let early = self.b.ult(draw, threshold);
        self.b.not(early)
    }

    pub fn close_segment(&mut self) {
        let open = &mut self.block.segment;
        // The maps keep their room for the next segment.
        open.values.clear();
        open.results.clear();
        let (segment, words) = (std::mem::take(&mut open.segment), std::mem::take(&mut open.words));
        let (Some(first), Some(last)) = (segment.checks.first(), segment.checks.last()) else {
            return;
        };
        let (number, first, span) =
            (self.table.segments.len() as u32, first.site, last.site - first.site + 1);
        self.table.segments.push(segment);
        let runs = self.block.guard.unwrap_or_else(|| self.b.lit(true));
        if self.config.exhaustive {
            self.log_sample(runs, number, &words);
        }
        self.break_long_block(words.len());
        let watched = self.b.get(self.state.watched);
        let (in_turn, from_first) =
            (self.b.ieq(watched, BY_SEGMENT | number), self.b.isub(watched, first));
        let wanted = self.b.ult(from_first, span);
        let hit = self.b.either(in_turn, wanted);
        let hit = [Some(runs), self.eligible]
            .into_iter()
            .flatten()
            .fold(hit, |hit, also| self.b.both(hit, also));
        for (index, words) in words.chunks(4).enumerate() {
            if index == self.captured.len() {
                let quad = self.quad();
                self.captured.push(quad);
            }
            self.b.set_quad_if(hit, self.captured[index], words);
        }
        self.b.set_if(hit, self.state.held_segment, number + 1);
        self.b.set_if(hit, self.state.held_sites, span.min(KEY_SITE) << 16 | first);
    }
}
