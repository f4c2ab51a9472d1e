//! No mode panics, hangs or runs out of memory on a damaged module.

use std::panic::catch_unwind;

use ulpscope_instrument::module::Module;
use ulpscope_instrument::spirv::{Decoration, Op, StorageClass};
use ulpscope_instrument::{Channel, Error, Options, Surroundings, rewrite, rewrite_in};
use ulpscope_tests::Shader;
use ulpscope_trace::config::Mode;

use crate::modes::{Random, options, varied_shaders};

const MODES: [Mode; 5] = [Mode::Audit, Mode::Heatmap, Mode::Emulate, Mode::Highp, Mode::Strict];

/// A module as its instructions. The word counts are put right when it is joined.
#[derive(Clone)]
struct Pieces {
    header: Vec<u32>,
    insts: Vec<Vec<u32>>,
}

impl Pieces {
    fn of(words: &[u32]) -> Pieces {
        let insts = Module::parse(words).unwrap().insts.iter().map(|i| i.words.to_vec()).collect();
        Pieces { header: words[..5].to_vec(), insts }
    }

    fn joined(&self) -> Vec<u32> {
        let mut words = self.header.clone();
        for inst in &self.insts {
            words.push((inst.len() as u32) << 16 | inst[0] & 0xffff);
            words.extend(&inst[1..]);
        }
        words
    }

    /// One change of a kind that gets past the parser more often than a flipped bit does.
    fn mutate(&mut self, random: &mut Random) {
        let [at, other] = [(); 2].map(|_| random.below(self.insts.len()));
        let (id, opcode) = (random.below(self.header[3] as usize) as u32, self.insts[other][0]);
        let inst = &mut self.insts[at];
        let operand = random.below(inst.len()).max(1).min(inst.len() - 1);
        match random.below(10) {
            0..4 => inst[operand] = id,
            4 => inst[operand] = random.pick(&[0, 1, 3, 64, 1 << 20, 1 << 31, u32::MAX]),
            5 => inst[0] = opcode,
            6 => inst.truncate(operand.max(1)),
            7 => inst.push(id),
            8 => self.insts.swap(at, other),
            _ => drop(self.insts.remove(at)),
        }
    }

    fn id(&mut self) -> u32 {
        self.header[3] += 1;
        self.header[3] - 1
    }

    fn position(&self, op: Op) -> usize {
        self.insts.iter().position(|inst| inst[0] & 0xffff == op as u32).unwrap()
    }

    /// Puts an instruction before the first one of a kind.
    fn insert(&mut self, before: Op, op: Op, operands: &[u32]) {
        self.insts.insert(self.position(before), [&[op as u32], operands].concat());
    }

    /// Adds a relaxed Private variable that `main` copies, and gives it and its pointer type.
    fn copy_variable(&mut self, ty: u32) -> (u32, u32) {
        let [pointer, variable, value] = [(); 3].map(|_| self.id());
        let class = StorageClass::Private as u32;
        self.insert(Op::Decorate, Op::Decorate, &[variable, Decoration::RelaxedPrecision as u32]);
        self.insert(Op::Function, Op::TypePointer, &[pointer, class, ty]);
        self.insert(Op::Function, Op::Variable, &[pointer, variable, class]);
        self.insert(Op::Return, Op::Load, &[ty, value, variable]);
        self.insert(Op::Return, Op::Store, &[variable, value]);
        (variable, pointer)
    }
}

#[test]
fn seeded_mutations_give_a_module_or_an_error() {
    let mut random = Random(4);
    let mut shaders = varied_shaders();
    shaders.extend(["march_stall.bad.frag", "index_truncation.bad.comp"].map(Shader::case));
    let originals: Vec<Pieces> = shaders.iter().map(|shader| Pieces::of(&shader.spirv)).collect();
    let mut rewritten = 0;
    for round in 0..1000 {
        let mut pieces = random.pick(&originals);
        for _ in 0..=random.below(4) {
            pieces.mutate(&mut random);
        }
        let words = pieces.joined();
        let raised = (0..random.below(2) * 40).map(|_| random.below(words.len()) as u32).collect();
        let mut options = Options { raised, ..options(MODES[round % MODES.len()]) };
        options.device.float64 = random.below(2) == 0;
        let mut surroundings = Surroundings::default();
        if random.below(2) == 0 {
            surroundings.channel = Channel::Push { offset: 120 };
        }
        let outcome = catch_unwind(|| rewrite_in(&words, &options, &surroundings));
        let outcome = outcome.unwrap_or_else(|_| panic!("round {round}, with {options:?}"));
        rewritten += usize::from(matches!(outcome, Ok(Some(_))));
    }
    assert!(rewritten > 300, "only {rewritten} mutants got as far as a pass");
}

/// A Float16 shader, and its Float16 and integer types.
fn starting_point() -> (Pieces, u32, u32) {
    let pieces = Pieces::of(&Shader::case("softplus_exp.bad.comp").spirv);
    let [half, int] = [Op::TypeFloat, Op::TypeInt].map(|op| pieces.insts[pieces.position(op)][1]);
    (pieces, half, int)
}

#[test]
fn types_of_astronomical_size_do_not_make_the_module_grow() {
    let (mut pieces, half, int) = starting_point();
    let doubled = (0..100).fold(half, |inner, _| {
        let outer = pieces.id();
        pieces.insert(Op::Function, Op::TypeStruct, &[outer, inner, inner]);
        outer
    });
    let [length, array] = [(); 2].map(|_| pieces.id());
    pieces.insert(Op::Function, Op::Constant, &[int, length, u32::MAX]);
    pieces.insert(Op::Function, Op::TypeArray, &[array, half, length]);
    for ty in [doubled, array] {
        pieces.copy_variable(ty);
    }
    for mode in MODES {
        let rewritten = rewrite(&pieces.joined(), &options(mode)).unwrap().unwrap();
        assert!(rewritten.words.len() < 50_000, "{mode:?}");
    }
}

#[test]
fn chains_that_would_take_quadratic_time_are_refused() {
    let (mut copies, half, _) = starting_point();
    let (variable, pointer) = copies.copy_variable(half);
    let mut grouped = copies.clone();
    let mut last = variable;
    for _ in 0..2000 {
        let (copy, group) = (copies.id(), grouped.id());
        copies.insert(Op::Return, Op::CopyObject, &[pointer, copy, last]);
        grouped.insert(Op::Decorate, Op::GroupDecorate, &[group, variable]);
        last = copy;
    }
    for pieces in [copies, grouped] {
        let outcome = rewrite(&pieces.joined(), &Options::default());
        assert!(matches!(outcome, Err(Error::OverLimit { .. })), "{:?}", outcome.err());
    }
}

#[test]
fn a_type_inside_a_function_is_damage() {
    let source =
        "#version 450\nlayout(location = 0) in vec4 p;\nvoid main() { gl_Position = p * p; }";
    let mut pieces = Pieces::of(&Shader::glsl("test.vert", source).spirv);
    let per_vertex = pieces.insts.remove(pieces.position(Op::TypeStruct));
    pieces.insert(Op::Return, Op::TypeStruct, &per_vertex[1..]);
    let outcome = rewrite(&pieces.joined(), &Options::default());
    assert!(matches!(outcome, Err(Error::Damaged { .. })), "{:?}", outcome.err());
}
