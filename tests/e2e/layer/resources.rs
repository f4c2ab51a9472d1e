//! What each command reads and writes, and how data gets from one to another.

use ulpscope_tests::Validation;
use ulpscope_trace::work::{Flow, Port, Work};

use super::{labels, scenario, whole_trace, work};

/// Each command that writes, with the contents that it adds to.
fn writers(work: &Work) -> impl Iterator<Item = (u32, u32)> {
    work.flows.iter().filter_map(|flow| match *flow {
        Flow::Writes { command, contents, .. } => Some((command, contents)),
        _ => None,
    })
}

#[test]
fn buffers_are_followed_through_every_kind_of_binding_and_through_copies() {
    let trace = whole_trace(&scenario("data-flow").validated(Validation::System));
    let work = work(&trace);
    let names = |list: &[(Port, u32)]| {
        String::from_iter(list.iter().flat_map(|&(_, it)| work.resources[it as usize].name.clone()))
    };
    let uses = work.commands.iter().map(|command| {
        assert!(!command.has_unknown_resources);
        let (reads, writes) = (names(&command.first.reads), names(&command.first.writes));
        format!("{}: {reads} to {writes}", labels(work, command))
    });
    let expected = [
        "offsets: a to b",
        "elsewhere: a to b",
        "template: c to d",
        "push: d to e",
        "copy: c to d",
    ];
    assert_eq!(Vec::from_iter(uses), expected);

    let mut links = Vec::new();
    for flow in &work.flows {
        if let Flow::Reads { command: reader, contents: read, .. } = *flow {
            let found = writers(work).filter(|&(_, written)| written == read);
            links.extend(found.map(|(writer, _)| (writer, reader)));
        }
    }
    assert_eq!(links, [(0, 2), (2, 3)]);
}

#[test]
fn a_long_array_or_a_buffer_address_makes_the_resources_unknown() {
    let trace = whole_trace(&scenario("unknown-resources").validated(Validation::System));
    let commands = work(&trace).commands.iter();
    let found =
        commands.map(|it| (it.has_unknown_resources, it.first.reads.len(), it.first.writes.len()));
    assert_eq!(Vec::from_iter(found), [(false, 2, 1), (true, 1, 1), (true, 1, 1)]);
}

#[test]
fn a_pass_ends_what_its_attachment_held_only_if_it_clears_all_of_it() {
    let trace = whole_trace(&scenario("render-areas").validated(Validation::System));
    let drawn = work(&trace).flows.iter().filter_map(|flow| match *flow {
        Flow::Writes { port: Port::Color(0), contents, .. } => Some(contents),
        _ => None,
    });
    let drawn = Vec::from_iter(drawn);
    assert!(drawn[0] == drawn[1] && drawn[1] != drawn[2], "{drawn:?}");
}
