//! Continues the story of a bug into the stage before the fragment shader.

use ulpscope_graph::flow::Point;
use ulpscope_graph::module::{Id, Scalar};
use ulpscope_graph::names;
use ulpscope_graph::spirv::Op;
use ulpscope_trace::layout::Event;
use ulpscope_trace::relay::Arrival;
use ulpscope_trace::table::{Operation, Precision, Sink};

use super::story::Story;
use super::{advice, evidence, proof, wording};
use crate::assess::{Bug, Harm};
use crate::case::Case;
use crate::context::Context;
use crate::decimal::digits;
use crate::model::{Cause, Diagnosis, EarlierStage, Evidence};
use crate::sender::Departure;

const SMALL_VARYINGS: &str = "keep large offsets out of a varying: make a position relative to the camera, or wrap a scrolling offset, on the CPU";

/// An input of the fragment shader that has a part in a bug.
struct Input<'a> {
    variable: Id,
    /// Of its declaration.
    offset: u32,
    departure: Departure<'a>,
}

/// `story` is that of the bug's lead, as the fragment shader alone tells it.
pub fn trace_back(story: &Story, bug: &Bug, is_covered: bool, diagnosis: &mut Diagnosis) {
    let case = story.case;
    let inputs: Vec<Input> = bug.members().filter_map(|it| input(case, it.worst())).collect();
    let (Some(first), Some(flow)) = (inputs.first(), case.flow()) else { return };
    let Departure { program, spirv, .. } = first.departure;
    let alone = Context::default();
    let sender = Case::new(&alone, program, spirv, case.config, case.standard);
    let mut earlier = EarlierStage {
        shader: program.shader,
        stage: program.stage,
        names: program.names.clone(),
        has_cause: case.departure(story.harm.blamed).is_some(),
        contributors: Vec::new(),
        path: Vec::new(),
    };
    if earlier.has_cause {
        earlier.path = move_cause(story, &sender, first, is_covered, diagnosis);
    }
    for input in &inputs {
        let Departure { site, store, .. } = input.departure;
        let output = sender.flow().and_then(|flow| Some((&flow.module, flow.pointer_at(store)?)));
        let is_output_narrow = output.is_some_and(|(module, it)| module.is_pointee_relaxed(it));
        let ty = flow.module.pointer(input.variable).map_or(0, |(_, pointee)| pointee);
        let is_input_narrow = flow.module.is_relaxed(input.variable);
        earlier
            .contributors
            .extend([site.offset].into_iter().chain(is_output_narrow.then_some(store)));
        diagnosis.contributors.retain(|&offset| offset != input.offset);
        diagnosis.contributors.extend(is_input_narrow.then_some(input.offset));

        let name = name(case, input);
        let advice = if flow.module.scalar(ty) == Some(Scalar::Float(16)) {
            // No mode changes the type of a varying.
            diagnosis.proof = None;
            format!("pass {name} from stage to stage in f32")
        } else if is_input_narrow || is_output_narrow {
            format!(
                "declare {name} `highp` in both shaders: a varying has the digits of its narrower end"
            )
        } else {
            continue;
        };
        if site.precision != Precision::F32 && !diagnosis.advice.contains(&advice) {
            // It takes the place of advice to raise one end, and else comes after the best.
            let count = diagnosis.advice.len();
            diagnosis.advice.retain(|it| *it != format!("raise {name} to `highp`"));
            let is_whole_cure = diagnosis.advice.len() < count;
            diagnosis.advice.insert(usize::from(!is_whole_cure).min(count), advice);
        }
    }
    earlier.contributors.sort_unstable();
    earlier.contributors.dedup();
    earlier.contributors.retain(|&it| !earlier.has_cause || it != diagnosis.cause.offset);
    diagnosis.earlier_stage = Some(earlier);
}

/// The input that a harm has arrived by. An input that loses digits as it is loaded counts if its
/// sender is as narrow, since raising one end alone would cure nothing.
fn input<'a>(case: &Case<'a>, harm: &Harm) -> Option<Input<'a>> {
    let (relay, flow) = (case.table.relay.as_ref()?, case.flow()?);
    let inst = flow.inst(harm.site.offset)?;
    if let Some(departure) = case.departure(harm.blamed) {
        return Some(Input { variable: inst.id, offset: inst.offset, departure });
    }
    let pointer = Some(inst.arg(0)).filter(|_| inst.op == Op::Load)?;
    let declaration = flow.module.def(flow.module.pointer_path(pointer).0)?;
    let sites = (0..relay.scalars.len()).map(|scalar| relay.site(Arrival::Error(scalar)));
    let own = sites.filter(|&site| case.table.sites[site as usize].offset == declaration.offset);
    let mut departures = own.filter_map(|site| case.departure(site));
    let departure = departures.find(|it| it.blamed != 0 && it.site.precision != Precision::F32)?;
    Some(Input { variable: declaration.id, offset: declaration.offset, departure })
}

fn name(case: &Case, input: &Input) -> String {
    let name = case.flow().and_then(|flow| names::given(&flow.module, input.variable));
    name.map_or_else(|| "this varying".into(), |name| format!("`{name}`"))
}

/// Tells the story from the sender's operation on. Gives the path from there to the output.
fn move_cause(
    arrived: &Story,
    sender: &Case,
    input: &Input,
    is_covered: bool,
    diagnosis: &mut Diagnosis,
) -> Vec<u32> {
    let Departure { arrival, blamed, site, store, magnitude, .. } = input.departure;
    let harm = Harm {
        blamed,
        site,
        point: Point { offset: site.offset, ..sender.point(blamed) },
        sink: Sink { offset: store, ..arrived.harm.sink },
        ..arrived.harm.clone()
    };
    let is_interpolation = matches!(arrival, Arrival::Interpolation(_));
    let at_cause = evidence::in_any_invocation(sender, &harm).filter(|_| !is_interpolation);
    let mut story = Story::of(sender, &harm);
    story.evidence = arrived.evidence.clone().map(|evidence| Evidence { at_cause, ..evidence });
    story.following.extend(&arrived.following);

    let mut label = wording::at_cause(&story);
    (diagnosis.message, diagnosis.advice) =
        (wording::headline(&story, is_covered), advice::of(&story));
    if is_interpolation && harm.event == Event::Rounding {
        let step = digits((magnitude.next_up() - magnitude).into(), 3);
        let (name, size) = (name(arrived.case, input), digits(magnitude.into(), 5));
        label = format!(
            "{name} reaches {size}, where an f32 moves in steps of {step}, and each pixel's value is rounded to such a step"
        );
        if harm.is_alarm() {
            diagnosis.message =
                "f32 varying is too large to keep the digits that the fragment shader needs".into();
        }
        diagnosis.advice = vec![SMALL_VARYINGS.into()];
    } else if site.precision == Precision::F32 && arrived.following.contains(&Operation::Derivative)
    {
        diagnosis.advice.insert(0, SMALL_VARYINGS.into());
    }
    let sampled = evidence::cause(sender, blamed, label);
    diagnosis.cause =
        Cause { offset: site.offset, op: site.op.name(), precision: site.precision, ..sampled };
    diagnosis.proof = diagnosis.proof.take().filter(|_| proof::is_cured_by_f32(&story));
    let mut path: Vec<u32> = story.path.iter().map(|point| point.offset).collect();
    path.push(store);
    diagnosis.witness = story.evidence;
    path
}
