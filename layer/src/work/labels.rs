//! The stacks of debug labels, and the numbers of their texts in the trace.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};
use ulpscope_settings::Filter;
use ulpscope_trace::work::{Addition, MAX_LABEL_DEPTH, MAX_LABELS};

/// Stands for every label that comes after [`MAX_LABELS`] others.
const FOLDED: &str = "(further labels)";

#[derive(Default)]
pub struct Texts {
    numbers: FxHashMap<Box<str>, u32>,
}

impl Texts {
    pub fn is_full(&self) -> bool {
        self.numbers.len() > MAX_LABELS
    }

    pub fn text(&self, number: u32) -> Option<&str> {
        self.numbers.iter().find(|&(_, &other)| other == number).map(|(text, _)| &**text)
    }

    pub fn number(&mut self, text: &str, additions: &mut Vec<Addition>) -> u32 {
        if let Some(&number) = self.numbers.get(text) {
            return number;
        }
        let next = self.numbers.len();
        let text = if next < MAX_LABELS { text } else { FOLDED };
        *self.numbers.entry(text.into()).or_insert_with(|| {
            additions.push(Addition::Label(text.into()));
            next as u32
        })
    }
}

/// The labels that are open, the outermost first.
#[derive(Clone, Default)]
pub struct Stack {
    /// The numbers of the outermost labels, up to [`MAX_LABEL_DEPTH`].
    numbers: Vec<u32>,
    depth: usize,
    /// The depth at which a label matched the `labels` setting.
    selected_at: Option<usize>,
    likeness: u64,
}

impl Stack {
    pub fn push(&mut self, text: &str, filter: &Filter, number: impl FnOnce(&str) -> u32) {
        self.depth += 1;
        if self.selected_at.is_none() && filter.selects_label(text) {
            self.selected_at = Some(self.depth);
        }
        if self.depth <= MAX_LABEL_DEPTH {
            self.numbers.push(number(super::shortened(text)));
            self.likeness = FxBuildHasher.hash_one(&self.numbers);
        }
    }

    pub fn pop(&mut self) {
        self.depth = self.depth.saturating_sub(1);
        self.selected_at = self.selected_at.filter(|&depth| depth <= self.depth);
        self.numbers.truncate(self.depth);
        self.likeness = if self.depth == 0 { 0 } else { FxBuildHasher.hash_one(&self.numbers) };
    }

    pub fn numbers(&self) -> &[u32] {
        &self.numbers
    }

    pub fn is_selected(&self) -> bool {
        self.selected_at.is_some()
    }

    /// Equal for stacks with the same labels.
    pub fn likeness(&self) -> u64 {
        self.likeness
    }
}
