//! The operands of a probe. An operation on one f16 gets every possible value. Any other gets edge
//! values, such as zeros and the ends of the range, and seeded random ones.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, PI};

use fastrand::Rng;
use ulpscope_intervals::{Format, Op};

use super::catalogue::Probe;
use super::shape::{Element, elements, layout, two_to};

pub struct Inputs {
    /// The scalars of the first set of operands, then those of the second, and so on.
    pub scalars: Vec<f64>,
    pub exhaustive: bool,
}

pub fn of(probe: &Probe, samples: u32, seed: u64) -> Inputs {
    let elements = elements(&probe.operands);
    let exhaustive = elements == [Element::Float(Format::F16)];
    let mut scalars = if exhaustive {
        (0..=u16::MAX).map(|bits| elements[0].decode(bits.into())).collect()
    } else {
        let sources: Vec<Source> =
            elements.iter().map(|&element| Source::new(probe, element)).collect();
        [edge_sets(&sources), seeded_sets(&sources, samples, seed)].concat()
    };
    // Converting a float that does not fit the integer is undefined behaviour in SPIR-V, and not
    // just an undefined result. So such operands must not be run at all.
    match probe.op {
        Op::ToI32 => scalars.retain(|x| (-two_to(31)..two_to(31)).contains(x)),
        Op::ToU32 => scalars.retain(|x| (0.0..two_to(32)).contains(x)),
        _ => {}
    }
    Inputs { scalars, exhaustive }
}

/// Every edge value for one scalar, or every pair of them for two. With more scalars there would be
/// too many combinations, so those get edge values only through [`Spread::Mixed`].
fn edge_sets(sources: &[Source]) -> Vec<f64> {
    match sources {
        [x] => x.edges.clone(),
        [x, y] => x.edges.iter().flat_map(|&x| y.edges.iter().flat_map(move |&y| [x, y])).collect(),
        _ => Vec::new(),
    }
}

fn seeded_sets(sources: &[Source], samples: u32, seed: u64) -> Vec<f64> {
    let mut random = Rng::with_seed(seed);
    let mut scalars = Vec::new();
    for &spread in Spread::ALL.iter().cycle().take(samples as usize) {
        scalars.extend(sources.iter().map(|source| source.draw(spread, &mut random)));
    }
    scalars
}

#[derive(Clone, Copy)]
enum Spread {
    /// From -1 to 1, the domain of most bounds.
    Unit,
    /// Magnitudes from 2^-7 to 2^7.
    Moderate,
    /// The whole range, with every exponent equally likely, subnormals included.
    Whole,
    /// Edges among moderate values.
    Mixed,
}

impl Spread {
    const ALL: [Spread; 4] = [Spread::Unit, Spread::Moderate, Spread::Whole, Spread::Mixed];
}

/// The values of one scalar of the operands.
struct Source {
    element: Element,
    edges: Vec<f64>,
    /// The exponents of [`Spread::Whole`].
    exponents: std::ops::RangeInclusive<i32>,
    /// Integers are drawn from the edges alone.
    edges_only: bool,
}

impl Source {
    fn new(probe: &Probe, element: Element) -> Source {
        let is_exponent = probe.op == Op::Ldexp && element == Element::I32;
        let (edges, exponents) = match element {
            Element::Float(format) => {
                let (fraction, lowest, highest) = layout(format);
                (float_edges(format), lowest - fraction..=highest)
            }
            _ if is_exponent => {
                let (_, lowest, highest) = layout(probe.format);
                (
                    (-12..=12)
                        .chain([lowest, lowest + 1, highest, highest + 1])
                        .map(f64::from)
                        .collect(),
                    0..=0,
                )
            }
            _ => {
                let near_powers =
                    (0..=32).flat_map(|bits| [-1.0, 0.0, 1.0].map(|by| two_to(bits) + by));
                (near_powers.flat_map(|value| [value, -value]).collect(), 0..=31)
            }
        };
        let edges = edges.into_iter().map(|edge| element.stored(edge)).collect();
        Source { element, edges, exponents, edges_only: is_exponent }
    }

    fn draw(&self, spread: Spread, random: &mut Rng) -> f64 {
        if self.edges_only || matches!(spread, Spread::Mixed) && random.bool() {
            return self.edges[random.usize(..self.edges.len())];
        }
        let is_float = matches!(self.element, Element::Float(_));
        let magnitude = match spread {
            Spread::Unit if is_float => random.f64(),
            Spread::Moderate | Spread::Mixed if is_float => {
                (1.0 + random.f64()) * two_to(random.i32(-7..7))
            }
            _ => (1.0 + random.f64()) * two_to(random.i32(self.exponents.clone())),
        };
        let is_negative = self.element != Element::U32 && random.bool();
        self.element.stored(if is_negative { -magnitude } else { magnitude })
    }
}

fn float_edges(format: Format) -> Vec<f64> {
    let (fraction, lowest, highest) = layout(format);
    let (step, normal) = (two_to(-fraction), two_to(lowest));
    let largest = (2.0 - step) * two_to(highest);
    let ends = [0.0, normal * step, normal * (1.0 - step), normal, largest, f64::INFINITY];
    let near_one = [0.5 - step / 4.0, 0.5, 1.0 - step / 2.0, 1.0, 1.0 + step, 1.5, 2.0, 2.5, 3.0];
    let turning =
        [step, 1.0 / step - 0.5, 2.0 / step, largest.sqrt(), largest.ln(), highest.into()];
    let angles = [FRAC_PI_4, FRAC_PI_2, PI];
    let magnitudes = [&ends[..], &near_one, &turning, &angles].concat();
    magnitudes.into_iter().flat_map(|value| [value, -value]).chain([f64::NAN]).collect()
}
