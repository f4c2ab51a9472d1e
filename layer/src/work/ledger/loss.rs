//! Says how far the GPU had come when the device was lost.

use super::Ledger;

impl Ledger {
    /// Words that follow "was lost". `None` if no audited command was under way.
    ///
    /// An invocation counts as it ends. So the command that did not end is the last one that has
    /// counted anything, or the one after it.
    pub fn place_of_loss(&self) -> Option<String> {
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
        let suspects = commands
            .iter()
            .skip(last_counted.unwrap_or(0))
            .take(1 + usize::from(last_counted.is_some()));
        let places = suspects.map(|&(frame, index, command, _)| {
            let label = self.labels[command as usize].and_then(|it| self.texts.text(it));
            let label = label.map(|text| format!(" under the label {text:?}")).unwrap_or_default();
            format!("in frame {frame} at command {index}{label}")
        });
        places.reduce(|first, second| format!("{first}, or {second}"))
    }
}
