//! Finds the multiplications by which a number is split into digits, as when a depth is packed into
//! the bytes of a colour. They bring its last digits up to whole units, where its rounding shows.

use rspirv::spirv::Op;
use rustc_hash::FxHashMap;
use ulpscope_graph::module::{Id, Inst};
use ulpscope_graph::operation::{float_operation, moves};
use ulpscope_trace::table::Operation;

use super::code::Code;
use super::wraps;

/// Gains that differ by this much take different digits.
const SMALLEST_RADIX: f64 = 16.0;
/// With a smaller gain, the rounding of an f32 below 1 is under one step of a byte.
const REVEALING_GAIN: f64 = (1 << 15) as f64;
/// With this gain, the whole part alone holds nearly all the digits of an f32.
const EXHAUSTING_GAIN: f64 = (1 << 20) as f64;
/// The coarsest part of a packed number holds all that is above the other parts, and a byte holds
/// this much. A clock that is wrapped at several rates grows beyond it.
const LARGEST_DIGIT: f64 = 256.0;
/// The values that are followed back from one split.
const MOST_STEPS: u32 = 32;

/// How a value comes from a base, by constant factors and by splits.
#[derive(Clone)]
struct Chain {
    /// A value, or a variable with the indices into it.
    base: (Id, Vec<Id>),
    /// The least and the greatest gain over its components.
    gains: [f64; 2],
    is_split: bool,
    /// Each multiplication, with the greatest gain that its result has.
    scalings: Vec<(Id, f64)>,
}

impl Chain {
    fn absorb(&mut self, other: Chain) {
        self.gains = [self.gains[0].min(other.gains[0]), self.gains[1].max(other.gains[1])];
        self.is_split |= other.is_split;
        self.scalings.extend(other.scalings);
    }

    /// Each multiplication, with the largest result that it has while the base is being packed.
    fn bounds(&self) -> impl Iterator<Item = (Id, f32)> {
        let largest_base = LARGEST_DIGIT / self.gains[0].min(1.0);
        self.scalings.iter().map(move |&(id, gain)| (id, (largest_base * gain) as f32))
    }
}

/// See [`Idiom::exposes_digits`](super::Idiom::exposes_digits).
pub fn scalings(code: &Code) -> Vec<(Id, f32)> {
    let (mut found, mut by_base) = (Vec::new(), FxHashMap::<_, Chain>::default());
    for (inst, op, _) in code.operations() {
        let Some(operand) = split_by(code, inst) else { continue };
        let chain = follow(code, operand, &mut { MOST_STEPS });
        if takes_whole_part(op) && chain.gains[1] >= EXHAUSTING_GAIN {
            found.extend(chain.bounds());
        }
        by_base
            .entry(chain.base.clone())
            .and_modify(|all| all.absorb(chain.clone()))
            .or_insert(chain);
    }
    for chain in by_base.into_values() {
        let [least, greatest] = chain.gains;
        if greatest >= REVEALING_GAIN && greatest >= least * SMALLEST_RADIX {
            found.extend(chain.bounds());
        }
    }
    // A loop takes one digit in each pass, and keeps the rest for the next.
    for (&holder, updates) in &code.updates {
        for &(value, _) in
            updates.iter().filter(|&&(_, offset)| code.loops.around(offset).is_some())
        {
            let chain = follow(code, value, &mut { MOST_STEPS });
            if chain.base.0 == holder && chain.is_split && chain.gains[1] >= SMALLEST_RADIX {
                found.extend(chain.bounds());
            }
        }
    }
    found
}

fn takes_whole_part(op: Operation) -> bool {
    use Operation::{Floor, Modf, Round, RoundEven, ToInt, Trunc};
    matches!(op, Modf | Floor | Trunc | Round | RoundEven | ToInt)
}

/// The number of which an instruction takes the whole part or the rest.
fn split_by(code: &Code, inst: &Inst) -> Option<Id> {
    match float_operation(code.module, inst)? {
        (op, &[x]) if takes_whole_part(op) => Some(x),
        _ => wraps::operands(code, inst).map(|(x, _)| x),
    }
}

fn follow(code: &Code, value: Id, steps_left: &mut u32) -> Chain {
    let (module, id) = (code.module, code.origins.resolve(value));
    let load = module.def(id).filter(|inst| inst.op == Op::Load);
    let base = load.map_or((id, Vec::new()), |load| module.pointer_path(load.arg(0)));
    let start = Chain { base, gains: [1.0; 2], is_split: false, scalings: Vec::new() };
    let Some(inst) = module.def(id).filter(|_| *steps_left > 0) else { return start };
    *steps_left -= 1;
    let numbers = |id| module.numbers(code.origins.resolve(id));
    if let Some(x) = split_by(code, inst) {
        return Chain { is_split: true, ..follow(code, x, steps_left) };
    }
    let (operand, factors) = match code.made_by(id) {
        Some((Operation::Mul | Operation::Fma, &[x, y, ref addend @ ..]))
            if addend.iter().all(|&it| numbers(it).is_some()) =>
        {
            [(x, y), (y, x)].into_iter().find_map(|(x, y)| Some((x, numbers(y)?))).unzip()
        }
        Some((Operation::Div, &[x, y])) => {
            (Some(x), numbers(y).map(|all| all.into_iter().map(f64::recip).collect()))
        }
        // Half a step is often added before the whole part is taken.
        Some((Operation::Add | Operation::Sub, &[x, y])) => {
            (Some(x), numbers(y).map(|_| vec![1.0]))
        }
        None if moves(inst.op) => {
            let mut parts =
                code.operands(inst).into_iter().map(|part| follow(code, part, steps_left));
            let Some(mut all) = parts.next() else { return start };
            let is_one_number = parts.all(|part| {
                let is_same = part.base == all.base;
                all.absorb(part);
                is_same
            });
            return if is_one_number { all } else { start };
        }
        _ => return start,
    };
    let (Some(operand), Some(factors)) = (operand, factors) else { return start };
    let (mut chain, sizes) = (follow(code, operand, steps_left), factors.into_iter().map(f64::abs));
    chain.gains[0] *= sizes.clone().fold(f64::INFINITY, f64::min);
    chain.gains[1] *= sizes.fold(0.0, f64::max);
    chain.scalings.push((id, chain.gains[1]));
    chain
}
