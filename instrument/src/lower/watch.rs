//! Captures operands and results without a branch or a memory access.
//!
//! Consecutive operations of a block form a *segment*. Each invocation watches one segment, whose
//! values it selects into registers as it passes. Invocations take the segments in turn, or watch
//! the site that a finding wants operands for.

use rspirv::spirv::Op;
use rustc_hash::FxHashMap;
use ulpscope_graph::calls::LOOPED;
use ulpscope_model::Domain;
use ulpscope_trace::layout::record::CAPTURED_WORDS;
use ulpscope_trace::table::{Check, Operation, Origin, Place, Segment, Value};

use super::lanes::{Lane, Real, Shadow};
use super::log::log_sample;
use super::passes::Passes;
use super::state::{BY_SEGMENT, KEY_SITE};
use super::writer::Writer;
use crate::emit::{B, Blank, F, Quad, U};
use crate::module::Scalar;
use crate::plan::{Cause, influence};

/// A check names its values by a byte.
const MAX_VALUES: usize = 255;
const MAX_CHECKS: usize = 255;

#[derive(Default)]
pub struct Watch {
    pub segments: Vec<Segment>,
    /// The registers that hold the watched segment's words.
    pub captured: Vec<Quad>,
    open: OpenSegment,
    passes: Passes,
    /// The number of the first segment of the current block.
    first_of_block: u32,
    /// In a function that runs several times: whether this run may be captured in its turn.
    eligible: Option<B>,
}

/// The segment that is being filled.
#[derive(Default)]
struct OpenSegment {
    segment: Segment,
    words: Vec<U>,
    values: FxHashMap<(Real, Option<U>), u8>,
    results: FxHashMap<Real, u16>,
    /// Where words are selected as they come: the test for that, which began before the segment's
    /// sites were known.
    early: Option<EarlyHit>,
}

struct EarlyHit {
    hit: B,
    /// Constants for the first site, counted within the function, and for the number of sites.
    blanks: [Blank; 2],
    /// So many words have been selected.
    selected: usize,
}

/// The words that hold one lane.
struct Capture {
    lane: Lane,
    /// None for a constant, and two for an f64.
    real: [Option<U>; 2],
    narrow: Option<U>,
}

impl Watch {
    /// Adds one check to the open segment.
    pub fn add(
        &mut self,
        w: &mut Writer,
        cause: Cause,
        op: Operation,
        operands: &[&[Lane]],
        results: &[Lane],
    ) {
        if !w.plan.config.checks.spec && results.iter().all(|lane| lane.shadow.is_none()) {
            return;
        }
        // The analyzer can round the real values itself, so the narrow shadow is captured only where
        // it can leave an operation's domain alone, and once per statement to show the error there.
        let last = operands.len().saturating_sub(1);
        let critical = |index: usize| match op.domain() {
            Domain::First => index == 0,
            Domain::Last => index == last,
            Domain::Total | Domain::Inner => false,
        };
        let lanes = operands
            .iter()
            .enumerate()
            .flat_map(|(index, lanes)| lanes.iter().map(move |lane| (lane, critical(index))));
        let ends_statement = op != Operation::Narrow
            && results.first().is_some_and(|lane| w.plan.provenance.ends_statement(lane.real.id));
        let lanes =
            lanes.chain(results.iter().map(|lane| (lane, ends_statement && lane.real.leaf == 0)));
        let Some(captures) =
            lanes.map(|(lane, narrow)| capture(w, lane, narrow)).collect::<Option<Vec<_>>>()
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
        let open = &self.open;
        let new_words = words.iter().filter(|word| !open.words.contains(word)).count();
        if open.words.len() + new_words > CAPTURED_WORDS
            || open.values.len() + captures.len() > MAX_VALUES
            || open.segment.checks.len() == MAX_CHECKS
        {
            self.close_segment(w);
        }
        let open = &mut self.open;
        if op != Operation::Narrow {
            open.results
                .extend(results.iter().map(|lane| (lane.real, open.segment.checks.len() as u16)));
        }
        self.passes.note(w, op, operands, results);
        let values = captures.iter().map(|capture| self.open.value(w, capture)).collect();
        let shape =
            [0, 1, 2].map(|index| operands.get(index).map_or(0, |operand| operand.len() as u8));
        self.open.segment.checks.push(Check {
            site: w.function.first_sampled_site + cause.number,
            op,
            shape,
            values,
        });
        if w.quirks.selects_early {
            self.select_new_words(w);
        }
    }

    /// A word that waited for the end of its segment would hold a register until then.
    fn select_new_words(&mut self, w: &mut Writer) {
        let mut early = self.open.early.take().unwrap_or_else(|| {
            let blanks = [(); 2].map(|()| w.b.blank());
            let first = w.b.iadd(w.function.first_site, blanks[0].value);
            EarlyHit { hit: self.hit(w, first, blanks[1].value), blanks, selected: 0 }
        });
        for (index, &word) in self.open.words.iter().enumerate().skip(early.selected) {
            if index / 4 == self.captured.len() {
                self.captured.push(w.state.quad(&mut w.b));
            }
            w.b.set_lane_if(early.hit, self.captured[index / 4], index as u32 % 4, word);
        }
        early.selected = self.open.words.len();
        self.open.early = Some(early);
    }

    /// Whether the invocation watches the open segment, which has `span` sites from `first` on.
    fn hit(&self, w: &mut Writer, first: U, span: U) -> B {
        let (runs, b) = (w.runs(), &mut w.b);
        let watched = b.get(w.state.watched);
        let (in_turn, from_first) =
            (b.ieq(watched, BY_SEGMENT | self.segments.len() as u32), b.isub(watched, first));
        let (in_turn, wanted) =
            (self.eligible.map_or(in_turn, |it| b.both(in_turn, it)), b.ult(from_first, span));
        let hit = b.either(in_turn, wanted);
        b.both(hit, runs)
    }

    /// Counts a run of a function that an invocation runs so many times. Each run up to one that is
    /// chosen at random is captured over the last. A compiler folds this count as it inlines.
    pub fn begin_function(&mut self, w: &mut Writer, runs: u32) {
        self.eligible = (2..LOOPED).contains(&runs).then(|| {
            let (counter, b) = (w.state.register(&mut w.b), &mut w.b);
            let (before, random) = (b.get(counter), b.get(w.state.random));
            let after = b.iadd(before, 1);
            b.set(counter, after);
            let (draw, threshold) = (b.shr(random, 16), b.imul(before, 0xffff / runs.min(0xffff)));
            let early = b.ult(draw, threshold);
            b.not(early)
        });
    }

    pub fn end_block(&mut self, w: &mut Writer) {
        self.close_segment(w);
        let end = self.segments.len() as u32;
        std::mem::take(&mut self.passes).end(w, self.first_of_block..end);
        self.first_of_block = end;
    }

    pub fn close_segment(&mut self, w: &mut Writer) {
        // The maps keep their room for the next segment.
        self.open.values.clear();
        self.open.results.clear();
        let (segment, words) =
            (std::mem::take(&mut self.open.segment), std::mem::take(&mut self.open.words));
        let sites = segment.checks.iter().map(|check| check.site);
        let (Some(least), Some(greatest)) = (sites.clone().min(), sites.max()) else { return };
        let (number, span, runs) = (self.segments.len() as u32, greatest - least + 1, w.runs());
        if w.plan.config.exhaustive {
            log_sample(&mut w.b, &w.state, runs, number, &words);
        }
        w.quirks.break_long_block(&mut w.b, &w.state, words.len(), w.block.is_ending);
        // In a damaged module a segment can outlast its function, whose sites may come earlier.
        let within = least.wrapping_sub(w.function.first_sampled_site);
        let first = w.b.iadd(w.function.first_site, within);
        let hit = if let Some(EarlyHit { hit, blanks, .. }) = self.open.early.take() {
            blanks
                .into_iter()
                .zip([within, span])
                .for_each(|(blank, value)| w.b.fill(blank, value));
            hit
        } else {
            let span = w.b.lit(span);
            let hit = self.hit(w, first, span);
            for (index, words) in words.chunks(4).enumerate() {
                if index == self.captured.len() {
                    self.captured.push(w.state.quad(&mut w.b));
                }
                w.b.set_quad_if(hit, self.captured[index], words);
            }
            hit
        };
        self.segments.push(segment);
        let (b, state) = (&mut w.b, &w.state);
        let sites = b.or(first, span.min(KEY_SITE) << 16);
        b.set_if(hit, state.held_segment, number + 1);
        b.set_if(hit, state.held_sites, sites);
    }
}

impl OpenSegment {
    fn value(&mut self, w: &mut Writer, capture: &Capture) -> u8 {
        let Capture { lane, real, narrow } = capture;
        if let Some(&index) = self.values.get(&(lane.real, *narrow)) {
            return index;
        }
        let origin = self.results.get(&lane.real).map_or_else(
            || w.plan.provenance.origin(w.module, w.plan.origins.resolve(lane.real.id)),
            |&check| Origin::Check(check),
        );
        let constant =
            specialized(w, lane).zip(lane.scalar).map(|(bits, scalar)| scalar.value(bits));

        let mut word = |word: U| {
            self.words.iter().position(|&known| known == word).unwrap_or_else(|| {
                self.words.push(word);
                self.words.len() - 1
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
        self.segment.values.push(Value { real, narrow: narrow.map(word), origin });
        *self.values.entry((lane.real, *narrow)).or_insert(self.segment.values.len() as u8 - 1)
    }
}

/// `None` for a type that is not captured.
fn capture(w: &mut Writer, lane: &Lane, with_narrow: bool) -> Option<Capture> {
    let real = match lane.scalar? {
        Scalar::Float(_) | Scalar::Int { bits: 32, .. } if specialized(w, lane).is_some() => {
            [None; 2]
        }
        Scalar::Float(16 | 32) => {
            let real = F(w.real(lane));
            [Some(w.b.bits(real)), None]
        }
        Scalar::Float(64) => {
            let (real, pair) = (w.real(lane), w.b.vector_type(w.b.u32, 2));
            let words = w.b.pure(Op::Bitcast, pair, &[real]);
            [0, 1].map(|index| Some(U(w.b.extract(w.b.u32, words, index))))
        }
        Scalar::Int { bits: 32, .. } => [Some(U(w.real(lane))), None],
        _ => return None,
    };
    // Without RelaxedPrecision before it, the real value is the narrow one.
    let relaxed = w.plan.shadows.influence(lane.real.id) & influence::MEDIUMP != 0
        || lane.scalar == Some(Scalar::Float(32))
            && matches!(lane.shadow, Some(Shadow::Float(number)) if number.half);
    let narrow = match lane.shadow {
        Some(Shadow::Float(number)) if with_narrow && relaxed => Some(w.b.bits(number.narrow)),
        Some(Shadow::Int(integer)) if relaxed || integer.short => Some(integer.narrow),
        _ => None,
    };
    Some(Capture { lane: *lane, real, narrow })
}

fn specialized(w: &Writer, lane: &Lane) -> Option<u64> {
    w.constant_of(lane)
        .or_else(|| w.module.specialized(lane.real.id, &w.plan.target.specialization))
}
