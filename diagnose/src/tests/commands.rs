//! Thresholds hold for each command, and only the guilty ones are named.

use ulpscope_trace::model::{Device, Trace};
use ulpscope_trace::work::{Command, Figures, Port, Work};

use super::*;

/// What one command counted: its incidents, its invocations, the worst damage and its largest value.
type Counted = (u32, u32, f32, f32);

/// The first diagnosis of a program whose commands have counted this under one key.
fn first(mut fixture: Fixture, key: Key, commands: &[Counted]) -> Option<Diagnosis> {
    let mut work = Work { commands: vec![Command::default(); commands.len()], ..Work::default() };
    for (command, &(count, total, worst, largest)) in (0..).zip(commands) {
        let run = Figures { command, runs: 1, worst_total: total, ..Figures::default() };
        work.figures.push(Figures { count: total.into(), largest: largest.to_bits(), ..run });
        let (key, worst) = (key.encode(), worst.to_bits());
        work.figures.push(Figures { key, count: count.into(), worst, worst_count: count, ..run });
    }
    let greatest = |of: fn(&Counted) -> f32| commands.iter().map(of).fold(0.0, f32::max).to_bits();
    fixture.tally(key, None, commands.iter().map(|it| it.0).sum(), greatest(|it| it.2));
    let words = &mut fixture.program.counters;
    words[entry::COUNT] = commands.iter().map(|it| it.1).sum();
    words[Region::SCALES as usize * entry::WORDS + entry::PEAK] = greatest(|it| it.3);
    let (devices, programs) = (vec![Device { work, ..Device::default() }], vec![fixture.program]);
    let trace = Trace { devices, programs, ..Trace::default() };
    let (context, config) = (&Context::all(&trace)[0], Config::default());
    let audit = diagnose_in(context, &trace.programs[0], &fixture.spirv, &config, <_>::default());
    audit.diagnoses.into_iter().next()
}

fn guilty(diagnosis: Option<Diagnosis>) -> Vec<u32> {
    let is_alarm = diagnosis.as_ref().is_some_and(|it| it.severity > Severity::Note);
    let commands = diagnosis.map(|it| it.whereabouts.commands).unwrap_or_default();
    assert_eq!(is_alarm, !commands.is_empty());
    commands.iter().map(|it| it.command).collect()
}

fn of_colors(flipped: bool, commands: &[Counted]) -> Vec<u32> {
    let fixture = Fixture::main("mediump float x = v.x; color = vec4(x * 3.0);");
    let key = Key { flipped, ..fixture.key(Operation::Mul, Event::Rounding, COLOR) };
    guilty(first(fixture, key, commands))
}

fn among(good: Counted, many: usize, bad: &[Counted]) -> Vec<Counted> {
    [bad, &vec![good; many]].concat()
}

#[test]
fn a_draw_with_half_its_pixels_flipped_is_an_alarm_among_any_number_of_good_ones() {
    for (many, total) in [(0, 4096), (30, 4096), (3000, 4096), (3000, 64)] {
        let commands = among((20, 4096, 200.0, 1.0), many, &[(total / 2, total, 200.0, 1.0)]);
        assert_eq!(of_colors(true, &commands), [0], "{many} {total}");
    }
}

#[test]
fn a_tiny_draw_or_one_row_of_a_small_one_is_no_alarm() {
    for (count, total) in [(3, 3), (12, 16), (32, 1024)] {
        let commands = among((0, 4096, 0.0, 1.0), 30, &[(count, total, 200.0, 1.0)]);
        assert_eq!(of_colors(true, &commands), [0; 0], "{count} of {total}");
    }
}

#[test]
fn tiny_draws_that_add_up_to_an_alarm_are_named() {
    let commands = among((8, 8, 200.0, 1.0), 3, &[(1, 400, 200.0, 1.0)]);
    assert_eq!(of_colors(true, &commands), [1, 2, 3]);
}

#[test]
fn faint_damage_is_stray_only_if_it_is_in_each_draw() {
    let (stray, faint, strong) =
        ((2, 1 << 20, 6.0, 1.0), (90, 100, 6.0, 1.0), (95, 100, 99.0, 1.0));
    assert_eq!(of_colors(false, &among(stray, 100, &[])), [0; 0]);
    assert_eq!(of_colors(false, &among(stray, 100, &[faint])), [0]);
    assert_eq!(of_colors(false, &among(stray, 100, &[faint, strong])), [1, 0]);
}

const STORES: &str = "layout(binding = 1) buffer A { float a[]; }; layout(binding = 2) buffer B { float b[]; };
    layout(binding = 3) buffer C { float c[]; };
    void main() { mediump float x = a[0], y = texture(tex, vec2(0.5)).x; b[0] = x * y; c[1] = c[0]; color = v; }";

fn of_stores(commands: &[Counted]) -> Option<Diagnosis> {
    let fixture = Fixture::new(STORES);
    let key = fixture.key(Operation::Mul, Event::Rounding, SinkKind::Store { scale: 0 });
    first(fixture, key, commands)
}

#[test]
fn a_store_is_held_to_the_scale_of_its_own_command() {
    let (cleared, large) = ((5, 64, 0.5, 1000.0), (0, 64, 0.0, 1000.0));
    assert_eq!(guilty(of_stores(&[cleared, large])), [0; 0]);
    assert_eq!(guilty(of_stores(&[cleared, (5, 64, 0.5, 2.0), (5, 64, 900.0, 1000.0)])), [2, 1]);
    assert_eq!(guilty(of_stores(&[(5, 64, 0.5, 2.0), large])), [0]);
    // A slight error in a few values counts only if it does at the scale of the whole program.
    assert_eq!(guilty(of_stores(&[(2, 64, 0.05, 2.0), (40, 64, 0.05, 2.0), large])), [1]);
    assert_eq!(guilty(of_stores(&[(2, 64, 0.05, 2.0)])), [0]);
    // Neither a few values nor the noise of zeros have a scale of their own.
    assert_eq!(guilty(of_stores(&[(4, 4, 0.5, 2.0), (60, 64, 1e-6, 1e-6), large])), [0; 0]);
}

#[test]
fn the_ports_are_those_of_the_cause_alone() {
    let found = of_stores(&[(5, 64, 900.0, 1000.0)]).unwrap().whereabouts;
    let port = |binding| Port::Descriptor { set: 0, binding };
    assert_eq!((found.reads, found.reads_inputs), (vec![port(0), port(1)], false));
    assert_eq!(found.writes, Some(vec![port(2)]));
}
