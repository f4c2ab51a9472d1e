//! Reads and writes an invocation's cell of a [history](ulpscope_trace::layout::history).
//!
//! Loops take the words one at a time, so that the shader holds each memory access once.

use ulpscope_trace::layout::{history, sheet};
use ulpscope_trace::model::ShaderHash;

use super::buffer::Memory;
use super::state::stir;
use super::writer::Writer;
use crate::emit::{B, Builder, F, Register, U};

/// A stored scalar, and what has to be added to it to give the value that nothing was absorbed from.
#[derive(Clone, Copy)]
pub struct Kept {
    pub value: F,
    pub error: F,
}

/// The registers of a cell. They stay 0 in an invocation that has none.
pub struct Cell {
    /// The value and the error of each scalar in turn, as the last command left them.
    before: Vec<Register>,
    after: Vec<Register>,
    address: [Register; 2],
    first_quad: Register,
    /// The cell's first word, if the invocation is to write it.
    heading: Register,
    /// [`history::FED_BACK`], if the cell was this invocation's already.
    fed_back: Register,
}

impl Cell {
    /// `None` for a shader that keeps no history.
    pub fn new(w: &mut Writer) -> Option<Cell> {
        let words = Some(2 * w.plan.history.scalars()).filter(|&words| words > 0)?;
        let mut register = || w.state.register(&mut w.b);
        let [before, after] = [(); 2].map(|()| (0..words).map(|_| register()).collect());
        let address = [register(), register()];
        Some(Cell {
            before,
            after,
            address,
            first_quad: register(),
            heading: register(),
            fed_back: register(),
        })
    }

    pub fn before(&self, b: &mut Builder, scalar: usize) -> Kept {
        let [value, error] = [0, 1].map(|word| {
            let bits = b.get(self.before[2 * scalar + word]);
            b.float(bits)
        });
        Kept { value, error }
    }

    pub fn keep(&self, b: &mut Builder, condition: B, scalar: usize, kept: Kept) {
        for (word, value) in [kept.value, kept.error].into_iter().enumerate() {
            let bits = b.bits(value);
            b.set_if(condition, self.after[2 * scalar + word], bits);
        }
    }

    /// Whether the cell has this invocation's past, and one of these descriptors holds that.
    pub fn goes_on(&self, b: &mut Builder, descriptors: u32) -> B {
        let fed_back = b.get(self.fed_back);
        let common = b.and(fed_back, descriptors);
        b.ine(common, 0)
    }

    fn memory(&self, w: &mut Writer) -> (Memory, U) {
        let address = self.address.map(|register| w.b.get(register));
        (w.state.buffer.at(&mut w.b, address), w.b.get(self.first_quad))
    }

    pub fn read(&self, w: &mut Writer) {
        let Some(sheet) = w.state.buffer.sheet(&mut w.b) else { return };
        let (words, number) = (sheet.load(&mut w.b, sheet::HISTORY, 0..4), number(w));
        let (cell, rank) =
            (w.b.and(number, history::CELLS - 1), w.b.shr(number, 32 - history::RANK.count_ones()));
        let (first_quad, own) =
            (w.b.imul(cell, history::CELL_QUADS), w.b.or(words[history::SERIAL], rank));
        w.b.set(self.first_quad, first_quad);
        (0..2).for_each(|word| w.b.set(self.address[word], words[history::ADDRESS + word]));
        let ((memory, first_quad), is_on) = (self.memory(w), w.b.ine(words[history::FED_BACK], 0));
        w.b.when(is_on, |b| {
            each_word(b, first_quad, self.before.len(), |b, index, [quad, part]| {
                let (word, is_first) = (memory.load_word(b, quad, part), b.ieq(index, 0));
                let (difference, ranks_higher) = (b.xor(word, own), b.ult(own, word));
                let (is_own, is_stale) = (b.ieq(difference, 0), b.ult(history::RANK, difference));
                let takes =
                    [is_stale, ranks_higher].into_iter().fold(is_own, |any, it| b.either(any, it));
                let [takes, had] = [takes, is_own].map(|it| b.both(it, is_first));
                b.set_if(takes, self.heading, own);
                b.set_if(had, self.fed_back, words[history::FED_BACK]);
                for (at, &register) in (1..).zip(&self.before) {
                    let is_its_turn = b.ieq(index, at);
                    b.set_if(is_its_turn, register, word);
                }
                self.goes_on(b, u32::MAX)
            });
        });
        // A store that this invocation passes by leaves its scalar as it was.
        for (&before, &after) in self.before.iter().zip(&self.after) {
            let word = w.b.get(before);
            w.b.set(after, word);
        }
    }

    pub fn write(&self, w: &mut Writer) {
        let ((memory, first_quad), heading) = (self.memory(w), w.b.get(self.heading));
        let is_own = w.b.ine(heading, 0);
        w.b.when(is_own, |b| {
            each_word(b, first_quad, self.after.len(), |b, index, [quad, part]| {
                let word = (1..).zip(&self.after).fold(heading, |word, (at, &register)| {
                    let (is_its_turn, value) = (b.ieq(index, at), b.get(register));
                    b.select(is_its_turn, value, word)
                });
                memory.store(b, quad, part, word);
                b.lit(true)
            });
        });
    }
}

/// A random number that the invocation has in every command. Shaders that update the same buffer
/// get different ones, and those that blend into the same pixel get the same.
fn number(w: &mut Writer) -> U {
    let is_blend = !w.plan.history.blends.is_empty();
    let salt = w.b.lit(if is_blend { 1 } else { ShaderHash::of(w.module.words).0 as u32 });
    let sum = w.state.invocation.into_iter().zip([1, 0x0001_0001, 0x0100_0193]).fold(
        salt,
        |sum, (axis, stride)| {
            let position = w.b.get(axis);
            let step = w.b.imul(position, stride);
            w.b.iadd(sum, step)
        },
    );
    stir(&mut w.b, sum)
}

/// Visits a cell's first word and up to `more`, each by its index and its place, until `visit` gives
/// false.
fn each_word(
    b: &mut Builder,
    first_quad: U,
    more: usize,
    visit: impl FnOnce(&mut Builder, U, [U; 2]) -> B,
) {
    let turn = b.local();
    b.set(turn, 0);
    b.repeat(|b| {
        let index = b.get(turn);
        let (quads, part, next) = (b.shr(index, 2), b.and(index, 3), b.iadd(index, 1));
        let quad = b.iadd(first_quad, quads);
        b.set(turn, next);
        let (goes_on, has_more) = (visit(b, index, [quad, part]), b.ult(index, more as u32));
        b.both(goes_on, has_more)
    });
}
