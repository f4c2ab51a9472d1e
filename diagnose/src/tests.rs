//! Diagnoses of made-up counts, for shaders that are really compiled and rewritten.

use ulpscope_instrument::{Options, rewrite};
use ulpscope_tests::Shader;
use ulpscope_trace::Excuse;
use ulpscope_trace::layout::{
    Detail, Event, Key, MODELLED_NON_FINITE, REAL_NON_FINITE, Region, Remark, Witness, entry,
};
use ulpscope_trace::model::Stage;
use ulpscope_trace::table::{Operation, Place, SinkKind};

use super::*;

mod commands;

const INVOCATIONS: u32 = 100_000;
const COLOR: SinkKind = SinkKind::Color { location: 0 };

/// A fragment shader, and what the GPU is to have counted in it.
struct Fixture {
    spirv: Vec<u32>,
    program: Program,
    tallies: usize,
    /// The names of the latest tally.
    latest: (Key, Detail, u32),
}

impl Fixture {
    fn new(functions: &str) -> Fixture {
        let source = format!(
            "#version 450\n#extension GL_EXT_shader_explicit_arithmetic_types_float16 : enable
            layout(location = 0) in vec4 v; layout(location = 0) out vec4 color;
            layout(binding = 0) uniform sampler2D tex; {functions}"
        );
        let spirv = Shader::glsl("test.frag", &source).spirv;
        let table = rewrite(&spirv, &Options::default()).unwrap().unwrap().table;
        let mut counters = vec![0; Region::of(&table).words()];
        counters[entry::COUNT] = INVOCATIONS;
        let program = Program { stage: Stage::Fragment, table, counters, ..Program::default() };
        let key = Key { site: 0, event: Event::Rounding, flipped: false, sink: 0 };
        Fixture { spirv, program, tallies: 0, latest: (key, Detail::default(), 0) }
    }

    fn main(body: &str) -> Fixture {
        Fixture::new(&format!("void main() {{ {body} }}"))
    }

    /// The last site of an operation, on its last call path.
    fn site(&self, op: Operation) -> u32 {
        self.program.table.sites.iter().rposition(|site| site.op == op).unwrap() as u32
    }

    fn key(&self, op: Operation, event: Event, sink: SinkKind) -> Key {
        let sink = self.program.table.sinks.iter().position(|it| it.kind == sink).unwrap() as u32;
        Key { site: self.site(op), event, flipped: false, sink }
    }

    fn tally(&mut self, key: Key, remark: Option<Remark>, count: u32, worst: u32) -> &mut Fixture {
        let (region, detail) =
            (Region::of(&self.program.table), Detail { remark, ..<_>::default() });
        let at = (region.findings() as usize + self.tallies) * entry::WORDS;
        let words = &mut self.program.counters;
        (words[at + entry::KEY], words[at + entry::COUNT]) = (key.encode(), count);
        words[at + entry::PEAK] = worst;
        words[region.details() as usize * entry::WORDS + self.tallies] = detail.encode();
        (self.tallies, self.latest) = (self.tallies + 1, (key, detail, worst));
        self
    }

    fn harm(&mut self, op: Operation, event: Event, count: u32, worst: u32) -> &mut Fixture {
        self.tally(self.key(op, event, COLOR), None, count, worst)
    }

    fn birth(&mut self, op: Operation, count: u32) -> &mut Fixture {
        let key = self.key(op, Event::Undefined, COLOR);
        self.tally(key, Some(Remark::RealBirth), count, REAL_NON_FINITE)
    }

    /// A witness of the latest tally, which has seen these operands and results of an operation.
    fn seen(&mut self, op: Operation, values: &[f32]) -> &mut Fixture {
        let (table, (key, detail, damage)) = (&self.program.table, self.latest);
        let (site, sampled) = (self.site(op), table.sampled_as(self.site(op)));
        let mut checks = (0..)
            .zip(&table.segments)
            .flat_map(|(at, it)| it.checks.iter().map(move |check| (at, it, check)));
        let (index, segment, check) = checks.find(|(.., check)| check.site == sampled).unwrap();
        // Other operations of the segment keep what the last witness has seen of them.
        let last = self.program.witnesses.last().filter(|it| it.segment == Some(index));
        let mut captured = last.map_or(vec![1f32.to_bits(); 28], |it| it.captured.clone());
        for (&at, value) in check.values.iter().zip(values) {
            let held = segment.values[usize::from(at)];
            let real = if let Place::F32(word) = held.real { Some(word) } else { None };
            real.into_iter()
                .chain(held.narrow)
                .for_each(|it| captured[usize::from(it)] = value.to_bits());
        }
        self.program.witnesses.push(Witness {
            key: key.encode(),
            detail: detail.encode(),
            damage,
            segment: Some(index),
            first_site: segment.checks[0].site + site - sampled,
            captured,
            ..Witness::default()
        });
        self
    }

    fn diagnoses(&self) -> Vec<Diagnosis> {
        let mut config = Config::default();
        config.checks.spec = false;
        diagnose(&self.program, &self.spirv, &config, Standard::default()).diagnoses
    }

    fn alarms(&self) -> Vec<(Severity, &'static str)> {
        let alarms = self.diagnoses().into_iter().filter(|it| it.severity > Severity::Note);
        alarms.map(|it| (it.severity, it.cause.op)).collect()
    }
}

fn steps(steps: f32) -> u32 {
    steps.to_bits()
}

#[test]
fn rare_flips_and_faint_pixels_are_excused_by_name() {
    for (flipped, count, damage, excuse) in [
        (true, 1000, 200.0, Some(Excuse::MovedEdge)),
        (true, 3000, 200.0, None),
        (false, 5, 6.0, Some(Excuse::StrayPixels)),
        (false, 5, 9.0, None),
        (false, 50, 6.0, None),
    ] {
        let mut fixture = Fixture::main("mediump float x = v.x; color = vec4(x * 3.0);");
        let key = Key { flipped, ..fixture.key(Operation::Mul, Event::Rounding, COLOR) };
        let found = &fixture.tally(key, None, count, steps(damage)).diagnoses()[0];
        assert_eq!((found.excuse, found.severity == Severity::Note), (excuse, excuse.is_some()));
    }
}

#[test]
fn what_a_noise_test_misses_by_chance_is_excused_only_behind_that_noise() {
    for (op, count, is_excused) in
        [(Operation::Sin, 500, true), (Operation::Sin, 5000, false), (Operation::Exp, 500, false)]
    {
        let mut fixture = Fixture::main("color = vec4(fract(sin(v.x) * 43758.5) + exp(v.y));");
        let noise = fixture.key(Operation::Fract, Event::Rounding, SinkKind::Conversion);
        fixture.tally(noise, Some(Remark::Excused(Excuse::Noise)), 90_000, 0);
        fixture.harm(op, Event::Rounding, count, steps(100.0));
        assert_eq!(fixture.alarms().is_empty(), is_excused, "{op:?} {count}");
        let notes = fixture.diagnoses().into_iter().filter(|it| it.excuse == Some(Excuse::Noise));
        assert!(!is_excused || notes.count() == 1);
    }
}

#[test]
fn a_cause_has_the_calls_the_example_and_the_range_of_its_own_path() {
    let mut fixture = Fixture::new(
        "float square(mediump float x) { return x * x; }
        void main() { float a = square(v.x); color = vec4(a + square(v.y)); }",
    );
    fixture.harm(Operation::Mul, Event::Overflow, 9000, MODELLED_NON_FINITE);
    fixture
        .seen(Operation::Mul, &[400.0, 400.0, 160_000.0])
        .seen(Operation::Mul, &[300.0, 300.0, 90_000.0]);
    // The first witness has watched the innocent call.
    let innocent = &mut fixture.program.witnesses[0].first_site;
    *innocent = fixture.program.table.sampled_as(*innocent);
    let calls = fixture.program.table.calls_to(fixture.site(Operation::Mul));
    let Cause { calls: found, range, label, .. } = &fixture.diagnoses()[0].cause;
    assert_eq!((found, calls.len(), *range), (&calls, 1, Some([90_000.0; 2])));
    assert_eq!(label, "300 * 300 is 90000, but Inf in mediump");
}

const SHARE: &str = "float16_t y = float16_t(v.y); color = vec4(float16_t(v.x) / (y * y));";

#[test]
fn a_real_nan_is_blamed_on_its_birth_unless_the_modelled_cause_is_true_here() {
    for (real_square, blamed) in [(1e-6, "div"), (0.0, "mul")] {
        let mut fixture = Fixture::main(SHARE);
        fixture.harm(Operation::Mul, Event::Underflow, 900, REAL_NON_FINITE);
        fixture.seen(Operation::Mul, &[0.001, 0.001, real_square]).birth(Operation::Div, 900);
        assert_eq!(fixture.alarms(), [(Severity::Error, blamed)]);
    }
}

#[test]
fn a_birth_that_does_not_reach_the_sink_is_not_blamed() {
    let mut fixture = Fixture::main("float unused = sqrt(v.x); color = vec4(v.y * v.z);");
    fixture.harm(Operation::Mul, Event::Rounding, 900, REAL_NON_FINITE).birth(Operation::Sqrt, 900);
    assert_eq!(fixture.alarms(), [(Severity::Error, "mul")]);
}

#[test]
fn without_births_a_real_nan_goes_to_the_modelled_cause() {
    let mut fixture = Fixture::main(SHARE);
    fixture.harm(Operation::Mul, Event::Rounding, 10, REAL_NON_FINITE);
    fixture.harm(Operation::Div, Event::Overflow, 900, MODELLED_NON_FINITE);
    assert_eq!(fixture.alarms(), [(Severity::Error, "div")]);
}

#[test]
fn a_covered_overflow_is_a_warning_only_if_it_would_do_damage() {
    for (cap, is_warning) in [(1e6, true), (1.0, false)] {
        let mut fixture = Fixture::main(
            "mediump vec4 m = v; float a = length(m.xy); float b = min(exp(m.z), v.w);
            color = vec4(a, b / 4e5, 0.0, 1.0);",
        );
        let least = 162_755f32.min(cap);
        fixture.harm(Operation::Length, Event::Overflow, 9000, MODELLED_NON_FINITE);
        fixture
            .seen(Operation::Exp, &[12.0, 162_755.0])
            .seen(Operation::Min, &[162_755.0, cap, least]);
        fixture.seen(Operation::Div, &[least, 4e5, least / 4e5]);
        // Only the last witness has seen all three.
        fixture.program.witnesses.drain(..2);
        let found = fixture.diagnoses().into_iter().find(|it| it.cause.op == "exp").unwrap();
        assert_eq!(found.severity == Severity::Warning, is_warning, "{found:#?}");
        assert_eq!(found.message.contains("may be hidden"), !is_warning);
    }
}

#[test]
fn advice_for_a_sum_fits_its_fault_and_its_language() {
    let advice = |generator: u32, left: f32| {
        let mut fixture = Fixture::main(
            "float sum = 0.0; for (int i = 0; i < 999; i++) sum += v.x; color = vec4(sum - v.y);",
        );
        fixture.spirv[2] = generator << 16;
        fixture.harm(Operation::Add, Event::Rounding, 9000, steps(50.0));
        fixture.seen(Operation::Sub, &[9000.0, 9000.0 - left, left]).diagnoses()[0].advice.concat()
    };
    let (glslang, tint, naga) = (8, 23, 28);
    assert!(advice(glslang, 8000.0).contains("Kahan summation under `precise`"));
    assert_eq!([advice(tint, 8000.0), advice(naga, 8000.0)], ["sum in pairs or blocks"; 2]);
    assert!(
        advice(glslang, 1.0).contains("subtract first") && !advice(glslang, 1.0).contains("Kahan")
    );
}

#[test]
fn a_built_in_of_webgl_1_cannot_be_raised() {
    for op in [Operation::Narrow, Operation::Mul] {
        let mut fixture = Fixture::main(
            "mediump vec4 flippedFragCoord = gl_FragCoord; color = vec4(flippedFragCoord.x * 0.37);",
        );
        let advice =
            fixture.harm(op, Event::Rounding, 9000, steps(50.0)).diagnoses()[0].advice.concat();
        assert!(
            advice.contains("`gl_FragCoord` is always mediump") && !advice.contains("raise"),
            "{advice}"
        );
    }
}

#[test]
fn an_overflow_with_no_example_has_no_range_that_denies_it() {
    let mut fixture = Fixture::main("mediump float x = v.x; color = vec4(x * x);");
    fixture
        .harm(Operation::Mul, Event::Overflow, 9, MODELLED_NON_FINITE)
        .seen(Operation::Mul, &[1.5, 1.5, 2.25]);
    let found = &fixture.diagnoses()[0];
    assert!(found.cause.range.is_none() && found.witness.as_ref().unwrap().at_cause.is_none());
}

#[test]
fn an_example_has_the_error_of_its_own_operation_alone() {
    let mut fixture = Fixture::main("color = vec4(float16_t(v.x) + float16_t(v.y));");
    fixture
        .harm(Operation::Add, Event::Rounding, 9000, steps(50.0))
        .seen(Operation::Add, &[2048.0, 0.5, 2060.0]);
    assert_eq!(fixture.diagnoses()[0].cause.label, "2048 + 0.5 is 2048.5, but 2048 in f16");
}
