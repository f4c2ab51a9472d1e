//! Says how far the GPU had come when the device was lost.

use super::Ledger;

const MOST_PLACES: usize = 6;

impl Ledger {
    /// Words that follow "was lost". `None` if no audited command was under way.
    ///
    /// An invocation counts as it ends. So the command that did not end is the last one that has
    /// counted anything, or the one after it. Counts that are not `up_to_date` arrive only after
    /// their whole batch, which leaves every later command of that frame in doubt.
    pub fn place_of_loss(&self, up_to_date: bool) -> Option<String> {
        let visits = self.open.values().flat_map(|open| open.sharers.values());
        let commands = visits.flat_map(|visit| {
            let places = visit.recording.commands.iter().zip(&visit.places);
            places.filter_map(|(command, place)| {
                let has_counted =
                    visit.recording.sheets(command).map(|it| it.1.has_counted()).max();
                Some((visit.frame, place.index, place.command?, has_counted == Some(true)))
            })
        });
        let mut commands = Vec::from_iter(commands);
        commands.sort_unstable();
        let last_counted = commands.iter().rposition(|&(.., has_counted)| has_counted);
        let (first, most) = match (last_counted, up_to_date) {
            (Some(last), true) => (last, 2),
            (None, true) => (0, 1),
            (last, false) => (last.map_or(0, |last| last + 1), usize::MAX),
        };
        let frame = commands.get(first)?.0;
        let suspects = commands[first..].iter().take(most).filter(|it| up_to_date || it.0 == frame);
        let mut suspects = Vec::from_iter(
            suspects
                .map(|&(frame, index, command, _)| (frame, index, self.labels[command as usize])),
        );
        if !up_to_date {
            suspects.dedup_by_key(|&mut (.., label)| label);
        }
        let places = suspects.iter().take(MOST_PLACES).map(|&(frame, index, label)| {
            let label = label.and_then(|it| self.texts.text(it));
            let label = label.map(|text| format!(" under the label {text:?}")).unwrap_or_default();
            let at = if up_to_date { "at" } else { "from" };
            format!("in frame {frame} {at} command {index}{label}")
        });
        let more = (suspects.len() > MOST_PLACES).then(|| "later in that frame".into());
        places.chain(more).reduce(|first, second| format!("{first}, or {second}"))
    }
}
