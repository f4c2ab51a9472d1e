//! Prepares the stages of a pipeline together, so that shadows go from the vertices to the pixels.

use ulpscope_trace::model::Stage;
use ulpscope_trace::relay::Relay;

use super::{Prepared, Request, Room, rewrite};
use crate::device::Device;

/// `None` stands for a shader that we cannot see.
pub fn prepare_together(
    device: &Device,
    requests: Vec<Option<Request>>,
    room: Room,
) -> Vec<Option<Prepared<'_>>> {
    let prepare = |request: &Option<Request>, relay: Option<&Relay>| {
        Some(Prepared::new(device, Request { relay: relay.cloned(), ..request.clone()? }, room))
    };
    let Some((ends, relay)) = pair(device, &requests) else {
        return requests.iter().map(|request| prepare(request, None)).collect();
    };
    // A relay with no scalars only tells the sender that the fragment shader needs none of them.
    let ends = &ends[..if relay.scalars.is_empty() { 1 } else { 2 }];
    let mut prepared: Vec<_> = (requests.iter().enumerate())
        .map(|(index, request)| prepare(request, ends.contains(&index).then_some(&relay)))
        .collect();
    // A carrier that only one end knows would be read and never written, or never be judged.
    let is_rewritten = |&end: &usize| prepared[end].as_ref().is_some_and(Prepared::is_rewritten);
    if ends.len() == 2 && !ends.iter().all(is_rewritten) {
        ends.iter().for_each(|&end| prepared[end] = prepare(&requests[end], None));
    }
    prepared
}

/// The indices of the sender and the fragment shader, and their relay.
fn pair(device: &Device, requests: &[Option<Request>]) -> Option<([usize; 2], Relay)> {
    let requests: Vec<&Request> = requests.iter().map(Option::as_ref).collect::<Option<_>>()?;
    let find = |stage| requests.iter().position(|request| request.stage == stage);
    let last = find(Stage::Geometry).or(find(Stage::TessEvaluation)).or(find(Stage::Vertex));
    let ends = [last?, find(Stage::Fragment).filter(|_| device.settings.config.mode.audits())?];
    let [sender, receiver] = ends.map(|end| requests[end]);
    let capabilities = device.capabilities.as_ref().ok()?;
    let sender_is_mute = capabilities.lacks(sender.stage).is_some();
    let paired =
        Request { relay: Some(Relay { sender_is_mute, ..<_>::default() }), ..sender.clone() };
    let options = [paired.options(device).ok()?, receiver.options(device).ok()?];
    let locations = capabilities.varying_locations(sender.stage);
    let relay = rewrite::contained(|| {
        let sender = (&sender.source.words[..], &options[0]);
        let receiver = (&receiver.source.words[..], &options[1]);
        ulpscope_instrument::relay(sender, receiver, locations, sender_is_mute)
    });
    // A mute sender with nothing to send would be rewritten for nothing.
    Some((ends, relay?.filter(|relay| !sender_is_mute || !relay.scalars.is_empty())?))
}
