//! What polls have told the application. One that spins on a semaphore asks thousands of times, and a
//! read-back is due only when the answer changes.

use ash::vk::{self, Handle};
use rustc_hash::FxHashSet;

/// An application that polls without ever submitting must not fill the memory.
const MOST_ANSWERS: usize = 1024;

/// An object, and the state that it was found in.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Answer(vk::ObjectType, u64, u64);

impl Answer {
    pub fn of<H: Handle>(object: H, state: u64) -> Answer {
        Answer(H::TYPE, object.as_raw(), state)
    }
}

#[derive(Default)]
pub struct Answers {
    given: FxHashSet<Answer>,
    submissions: u32,
}

impl Answers {
    /// After another submission, the same answer may be about other work.
    pub fn is_new(&mut self, answer: Answer, submissions: u32) -> bool {
        if std::mem::replace(&mut self.submissions, submissions) != submissions
            || self.given.len() >= MOST_ANSWERS
        {
            self.given.clear();
        }
        self.given.insert(answer)
    }
}
