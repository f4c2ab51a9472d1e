//! Says what is not known of the commands.

use super::Timeline;
use crate::report::value::{Text, counted};

/// What may hide a finding, so that the audit is not whole.
pub fn gaps(timelines: &[Timeline]) -> Vec<Text> {
    let uncounted = count(timelines, |timeline, number| timeline.command(number).is_uncounted);
    sentences([
        (
            uncounted,
            "a shader could not be told which command it ran for. It was judged over all its \
             commands together, so one bad command may hide among good ones",
        ),
        (
            count(timelines, |timeline, number| overflow(timeline, number) == Some(true)),
            "there were too many kinds of incident to count each by command. The rest were judged \
             over all the shader's commands together",
        ),
    ])
}

/// What only leaves the lists of a finding incomplete.
pub fn caveats(timelines: &[Timeline]) -> Vec<Text> {
    sentences([
        (
            count(timelines, |timeline, number| timeline.command(number).has_unknown_resources),
            "not all reads and writes are known, as with buffer addresses or a long array of \
             descriptors. What is upstream and downstream of a finding may be incomplete",
        ),
        (
            count(timelines, |timeline, number| overflow(timeline, number) == Some(false)),
            "a few incidents were counted only for the shader as a whole. A finding may not list \
             all its commands",
        ),
    ])
}

/// `None` if a command had room for all its incidents. Otherwise whether those without room are
/// a large enough share to be an alarm of their own.
fn overflow(timeline: &Timeline, number: u32) -> Option<bool> {
    let enough = f64::from(timeline.device.config.thresholds.flips);
    let overflowing = timeline.figures(number).iter().filter(|it| it.unplaced > 0);
    overflowing.map(|it| f64::from(it.unplaced) >= enough * it.count as f64).max()
}

fn count(timelines: &[Timeline], applies: impl Fn(&Timeline, u32) -> bool) -> u64 {
    let of_timeline = |it: &Timeline| {
        (0..it.work.commands.len() as u32).filter(|&number| applies(it, number)).count() as u64
    };
    timelines.iter().map(of_timeline).sum()
}

fn sentences(all: [(u64, &str); 2]) -> Vec<Text> {
    let applying = all.into_iter().filter(|&(commands, _)| commands > 0);
    applying
        .map(|(it, what)| Text::new(format!("In {}, {what}.", counted(it, "command"))))
        .collect()
}
