//! Lists the commands in which a finding does damage, and those before and after them.

use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_trace::model::Stage;
use ulpscope_trace::work::{Port, Run};

use super::Timeline;
use crate::diagnose::Guilt;
use crate::report::collect::Sighting;
use crate::report::model::{Commands, Guilty, Linked, Pass, Unlisted};
use crate::report::value::Number;

/// The most commands in each list of a finding.
const MAX_LISTED: usize = 1024;

/// A command's guilt, as one program shows it.
struct Charge<'a> {
    timeline: &'a Timeline<'a>,
    sighting: &'a Sighting,
    guilt: &'a Guilt,
}

/// `group` has all sightings of one finding.
pub fn commands<'a>(
    group: &[&'a Sighting],
    timelines: &'a [Timeline<'a>],
    passes: &[Pass],
) -> Commands {
    let mut charges = Vec::new();
    for &sighting in group {
        let (timeline, guilty) = (&timelines[sighting.timeline], &sighting.whereabouts.commands);
        charges.extend(guilty.iter().map(|guilt| Charge { timeline, sighting, guilt }));
    }
    charges.sort_by(|a, b| a.guilt.worst_first(b.guilt));
    let mut upstream = follow(&charges, Charge::read, |it, read| it.flows().writers(read));
    let mut downstream =
        follow(&charges, Charge::spoiled, |it, spoiled| it.flows().reached(spoiled));
    // The damage may come round to where it began, as it does through a history buffer.
    downstream.retain(|&pass| Some(pass) != charges.first().map(Charge::pass));
    let mut charged = FxHashSet::default();
    charges.retain(|charge| charged.insert(charge.pass()));

    let [guilty, before, after] =
        [charges.len(), upstream.len(), downstream.len()].map(|it| it.saturating_sub(MAX_LISTED));
    upstream.truncate(MAX_LISTED);
    downstream.truncate(MAX_LISTED);
    let linked = |index: usize| {
        let Pass { command, figures, .. } = &passes[index];
        Linked { command: command.clone(), non_finite: figures.non_finite }
    };
    Commands {
        guilty: charges.iter().take(MAX_LISTED).map(Charge::describe).collect(),
        upstream: upstream.into_iter().map(linked).collect(),
        downstream: downstream.into_iter().map(linked).collect(),
        unlisted: Unlisted { guilty, upstream: before, downstream: after },
        flows_incomplete: charges.iter().any(|it| it.timeline.flows().are_incomplete),
        passes: charges.iter().map(Charge::pass).collect(),
    }
}

/// The passes that the contents of the charges lead to, timeline by timeline.
fn follow<'a>(
    charges: &[Charge<'a>],
    contents: impl Fn(&Charge<'a>) -> Vec<u32>,
    commands: impl Fn(&Timeline, Vec<u32>) -> Vec<u32>,
) -> Vec<usize> {
    let (mut starts, mut places) = (Vec::new(), FxHashMap::default());
    for charge in charges {
        let place = *places.entry(charge.timeline.number).or_insert_with(|| {
            starts.push((charge.timeline, Vec::new()));
            starts.len() - 1
        });
        starts[place].1.extend(contents(charge));
    }
    let passes = starts.into_iter().flat_map(|(timeline, contents)| {
        commands(timeline, contents).into_iter().map(|it| timeline.first_pass + it as usize)
    });
    passes.collect()
}

impl Charge<'_> {
    fn pass(&self) -> usize {
        self.timeline.first_pass + self.guilt.command as usize
    }

    /// The contents that the cause takes data from.
    fn read(&self) -> Vec<u32> {
        let Charge { timeline, sighting, guilt } = *self;
        let (programs, found) = (&timeline.command(guilt.command).programs, &sighting.whereabouts);
        let earlier = || {
            programs.iter().filter(|&&it| runs_before(timeline.program(it).stage, sighting.stage))
        };
        let feeds_inputs = |port| {
            matches!(port, Port::Vertices(_))
                || earlier().any(|&it| timeline.interface(it).reads.contains(&port))
        };
        let is_read =
            |port| found.reads.contains(&port) || found.reads_inputs && feeds_inputs(port);
        timeline.flows().read(guilt.command, is_read).collect()
    }

    /// The contents that the damage goes into.
    fn spoiled(&self) -> Vec<u32> {
        let ports = self.sighting.whereabouts.writes.as_ref();
        let is_spoiled = |port| ports.is_none_or(|ports| ports.contains(&port));
        self.timeline.flows().written(self.guilt.command, is_spoiled).collect()
    }

    /// The run that the trace describes, and whether the finding is known to show in it.
    fn run(&self) -> (&Run, bool) {
        let Charge { timeline, guilt, .. } = *self;
        let (command, figures) = (timeline.command(guilt.command), timeline.figures(guilt.command));
        let worst = (guilt.worst_run.frame, guilt.worst_run.index);
        let mut runs = command.guiltiest.iter().chain([&command.first]);
        if let Some(run) = runs.find(|run| (run.frame, run.index) == worst) {
            return (run, true);
        }
        let shows_always = figures.iter().all(|it| it.runs <= guilt.runs);
        let incidents = figures.iter().filter(|it| it.key != 0).map(|it| it.count);
        // The described run has incidents, so it has this finding's if there are no others.
        let is_alone = incidents.fold(0, u64::saturating_add) == guilt.count;
        (command.guiltiest.as_ref().unwrap_or(&command.first), shows_always || is_alone)
    }

    fn describe(&self) -> Guilty {
        let (Charge { timeline, sighting, guilt }, (run, shows_in_it)) = (self, self.run());
        let recorded = timeline.command(guilt.command);
        let mut command = timeline.describe(recorded, run, Some(&sighting.finding.cause.at.shader));
        if !shows_in_it {
            command.ordinal = command.ordinal.filter(|_| run.index == guilt.worst_run.index);
            (command.frame, command.index) = (guilt.worst_run.frame, guilt.worst_run.index);
        }
        // Stages may call the same bytes by other names, and the cause's stage knows best.
        let mut programs = recorded.programs.clone();
        programs.sort_by_key(|&it| timeline.program(it).stage != sighting.stage);
        let blocks = programs.iter().map(|&it| &timeline.interface(it).push_constants);
        let mut push_constants: Vec<_> =
            blocks.flat_map(|it| it.read(&run.push_constants)).collect();
        push_constants.sort_by_key(|it| it.offset);
        push_constants.dedup_by_key(|it| it.offset);
        Guilty {
            command,
            count: guilt.count,
            total: guilt.total,
            runs: guilt.runs,
            damage: (!guilt.damage.is_nan()).then_some(Number(guilt.damage)),
            push_constants,
            push_constants_frame: run.frame,
        }
    }
}

/// Whether one stage of a command can hand data to another.
fn runs_before(earlier: Stage, later: Stage) -> bool {
    match (earlier, later) {
        (Stage::Fragment, _) => false,
        (_, Stage::Fragment) => true,
        _ => earlier < later,
    }
}
