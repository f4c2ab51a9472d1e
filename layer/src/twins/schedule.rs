//! Decides which commands are recorded with their twins.
//!
//! That has to be decided as a command is recorded, when its frame and its outer labels are not yet
//! known. In doubt it gets the twin, which the [ledger](crate::work::Ledger) can still pause.
//!
//! An audited vertex shader may round a position differently. So all draws of a frame that use the
//! depth buffer go the same way, or a colour pass would not match its depth pre-pass.

use std::hash::BuildHasher;
use std::sync::{Arc, Mutex};

use rustc_hash::{FxBuildHasher, FxHashMap};
use ulpscope_settings::Settings;

use crate::ffi::lock;

/// Under `every`, a pipeline is audited in so many of the first frames that use it.
const FIRST_FRAMES: u32 = 2;
/// An application that has thrown away so many recordings after one run is taken to do so always.
const HABIT: u32 = 4;
/// If no label has matched by this frame, those of queues and other command buffers will not either.
const LABEL_TRIAL_FRAMES: u32 = 8;
/// Frames that may be recorded at the same time.
const OPEN_FRAMES: usize = 4;
/// A recording that has waited for more frames than this says nothing of the next one.
const MOST_LAG: u32 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choice {
    Plain,
    /// Plain, but a later frame will need the twin.
    Soon,
    Twin,
    /// The twin, since the recording may run again in a frame that is audited.
    Forced,
}

/// What is known as a recording begins. It holds for all its commands.
#[derive(Clone, Copy, Debug, Default)]
pub struct Outlook {
    frame: u32,
    /// The `frames` setting selects a frame that it may first run in, and any frame from now on.
    is_selected: bool,
    has_future: bool,
    may_run_again: bool,
}

/// What a choice is made for.
#[derive(Clone, Copy)]
pub struct Candidate {
    /// Equal for those with the same programs.
    pub likeness: u64,
    pub uses_depth: bool,
    /// A label of its own recording matches the `labels` setting.
    pub is_labelled: bool,
}

#[derive(Clone, Copy, Default)]
struct Frame {
    number: Option<u32>,
    /// A pipeline that is new has asked for this frame.
    is_asked_for: bool,
    /// Whether its draws with depth are audited, once there has been one.
    depth: Option<bool>,
}

#[derive(Default)]
struct State {
    frames: [Frame; OPEN_FRAMES],
    /// By likeness: the latest frame that has used it, and how many have.
    uses: FxHashMap<u64, (u32, u32)>,
    /// The most frames that have passed between a recording's start and its first run.
    lag: u32,
    begun_since_submission: u32,
    thrown_away: u32,
    has_run_again: bool,
    /// A recording with audited depth runs in every frame, so all others have to match it.
    is_depth_forced: bool,
    is_depth_labelled: bool,
    /// The first frame in which a label matched.
    first_match: Option<u32>,
    /// A label that matches has reached beyond its own recording.
    has_outer_labels: bool,
}

pub struct Schedule {
    settings: Arc<Settings>,
    state: Mutex<State>,
}

impl Schedule {
    pub fn new(settings: Arc<Settings>) -> Schedule {
        Schedule { settings, state: Mutex::default() }
    }

    /// `earlier_runs` are those of the command buffer's last recording, if that had commands.
    pub fn begin(
        &self,
        frame: u32,
        has_swapchain: bool,
        runs_once: bool,
        earlier_runs: Option<u32>,
    ) -> Outlook {
        if !self.settings.is_selective() {
            return Outlook::default();
        }
        let mut state = lock(&self.state);
        // Without a swapchain each submission is a frame, and those that are waiting come first.
        let waiting = if has_swapchain { 0 } else { state.begun_since_submission };
        state.begun_since_submission = state.begun_since_submission.saturating_add(1);
        let last = frame.saturating_add(state.lag + 1).saturating_add(waiting);
        let is_habit = state.thrown_away >= HABIT && !state.has_run_again;
        Outlook {
            frame,
            is_selected: self.settings.frames.overlaps(frame..=last),
            has_future: self.settings.frames.overlaps(frame..=u32::MAX),
            may_run_again: !runs_once && earlier_runs.map_or(!is_habit, |runs| runs > 1),
        }
    }

    /// A recording with commands has ended its life after so many runs.
    pub fn throw_away(&self, runs: u32) {
        if self.settings.is_selective() && runs == 1 {
            let mut state = lock(&self.state);
            state.thrown_away = state.thrown_away.saturating_add(1);
        }
    }

    /// A recording with commands is submitted in `frame`, after `earlier_runs`.
    pub fn submit(&self, outlook: Outlook, frame: u32, earlier_runs: u32, has_audited_depth: bool) {
        if !self.settings.is_selective() {
            return;
        }
        let mut state = lock(&self.state);
        state.begun_since_submission = 0;
        if earlier_runs > 0 {
            state.has_run_again = true;
            state.is_depth_forced |= has_audited_depth;
        } else if let Some(lag) = frame.checked_sub(outlook.frame).filter(|&lag| lag <= MOST_LAG) {
            state.lag = state.lag.max(lag);
        }
    }

    /// A label that matches is open on a queue, at the end of a recording, or around another.
    pub fn note_outer_label(&self) {
        lock(&self.state).has_outer_labels = true;
    }

    pub fn choose(&self, outlook: Outlook, candidate: Candidate) -> Choice {
        if !self.settings.is_selective() {
            return Choice::Twin;
        }
        let mut state = lock(&self.state);
        if self.settings.filter.has_labels() && !state.may_be_labelled(outlook.frame, candidate) {
            return Choice::Plain;
        }
        let mut is_audited =
            outlook.is_selected && state.is_due(outlook.frame, self.settings.every, candidate);
        let is_forced = outlook.may_run_again && outlook.has_future
            || candidate.uses_depth && state.is_depth_forced;
        let mut has_twin = is_audited || is_forced;
        if candidate.uses_depth {
            has_twin = *state.frame(outlook.frame).depth.get_or_insert(has_twin) || is_forced;
            is_audited &= has_twin;
        }
        match (has_twin, is_audited) {
            (true, true) => Choice::Twin,
            (true, false) => Choice::Forced,
            _ if outlook.has_future => Choice::Soon,
            _ => Choice::Plain,
        }
    }
}

impl State {
    fn frame(&mut self, number: u32) -> &mut Frame {
        let frame = &mut self.frames[number as usize % OPEN_FRAMES];
        if frame.number != Some(number) {
            *frame = Frame { number: Some(number), ..Frame::default() };
        }
        frame
    }

    fn may_be_labelled(&mut self, frame: u32, candidate: Candidate) -> bool {
        if candidate.is_labelled {
            self.first_match.get_or_insert(frame);
            self.is_depth_labelled |= candidate.uses_depth;
        }
        let has_seen_enough =
            self.first_match.map_or(frame >= LABEL_TRIAL_FRAMES, |first| frame > first);
        candidate.is_labelled
            || self.has_outer_labels
            || !has_seen_enough
            || candidate.uses_depth && self.is_depth_labelled
    }

    /// Whether the `every` setting audits the frame, from this command on.
    fn is_due(&mut self, frame: u32, every: u32, candidate: Candidate) -> bool {
        if every == 1 {
            return true;
        }
        let (latest, count) = self.uses.entry(candidate.likeness).or_insert((frame, 1));
        if *latest != frame {
            (*latest, *count) = (frame, count.saturating_add(1));
        }
        let count = *count;
        if count < FIRST_FRAMES {
            self.frame(frame.wrapping_add(1)).is_asked_for = true;
        }
        let this = self.frame(frame);
        this.is_asked_for |= count <= FIRST_FRAMES;
        this.is_asked_for || is_picked(frame, every)
    }
}

/// One frame of each run of `every`, at a random place, so that no cycle of the application hides
/// from the audit. Of each two runs one has an even frame and one an odd, since that cycle is common.
fn is_picked(frame: u32, every: u32) -> bool {
    let random =
        |number: u32| (FxBuildHasher.hash_one(FxBuildHasher.hash_one(number)) >> 32) as u32;
    let (run, place) = (frame / every, frame % every);
    let parity = (run ^ random(!(run / 2))) & 1;
    let first_place = ((frame - place) ^ parity) & 1;
    place == first_place + 2 * (random(run) % (every - first_place).div_ceil(2))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn schedule(name: &str, value: &str) -> Schedule {
        let mut settings = Settings::default();
        settings.set(name, value).unwrap();
        Schedule::new(Arc::new(settings))
    }

    /// The choices for a frame's commands, each given by its pipeline and whether it uses depth.
    fn record(schedule: &Schedule, frame: u32, commands: &[(u64, bool)]) -> Vec<Choice> {
        let outlook = schedule.begin(frame, true, true, None);
        let choose = |&(likeness, uses_depth)| {
            schedule.choose(outlook, Candidate { likeness, uses_depth, is_labelled: false })
        };
        commands.iter().map(choose).collect()
    }

    #[test]
    fn one_frame_of_each_run_is_picked_and_every_phase_of_a_short_cycle_comes_up() {
        for every in [2, 3, 4, 5, 6, 7, 12, 29, 30, 60, 1000] {
            let picked: Vec<u32> =
                (0..every * 200).filter(|&frame| is_picked(frame, every)).collect();
            assert!(picked.len() == 200 && (0..).zip(&picked).all(|(run, it)| it / every == run));
            assert!(picked.chunks(2).all(|pair| pair[0] % 2 != pair[1] % 2), "{every}");
            for cycle in 3..=8 {
                assert!(
                    (0..cycle).all(|phase| picked.iter().any(|it| it % cycle == phase)),
                    "{every}"
                );
            }
        }
    }

    #[test]
    fn a_new_pipeline_is_audited_at_once_unless_its_depth_would_not_match() {
        use Choice::{Soon, Twin};
        let (schedule, old) = (schedule("every", "1000000"), [(1, true), (2, false)]);
        let all: Vec<_> = (0..4).map(|frame| record(&schedule, frame, &old)).collect();
        assert_eq!(all, [[Twin; 2], [Twin; 2], [Soon; 2], [Soon; 2]]);
        assert_eq!(record(&schedule, 10, &[(1, true), (3, false), (1, true)]), [Soon, Twin, Soon]);
        assert_eq!(record(&schedule, 11, &old), [Twin; 2]);
        assert_eq!(record(&schedule, 20, &[(1, true), (4, true)]), [Soon; 2]);
        assert_eq!(record(&schedule, 21, &[(1, true), (4, true)]), [Twin; 2]);
    }

    #[test]
    fn a_recording_that_may_run_again_gets_twins_while_a_selected_frame_is_to_come() {
        let schedule = schedule("frames", "50");
        let candidate = Candidate { likeness: 1, uses_depth: false, is_labelled: false };
        let choice = |frame, earlier_runs| {
            schedule.choose(schedule.begin(frame, true, false, earlier_runs), candidate)
        };
        assert_eq!(
            [None, Some(9), Some(1)].map(|it| choice(3, it)),
            [Choice::Forced, Choice::Forced, Choice::Soon]
        );
        assert_eq!([choice(50, Some(1)), choice(51, None)], [Choice::Twin, Choice::Plain]);
        (0..HABIT).for_each(|_| schedule.throw_away(1));
        assert_eq!(choice(3, None), Choice::Soon);
    }
}
