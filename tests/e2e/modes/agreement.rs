//! The audit's shadows, the `emulate` mode and the analyzer's arithmetic are one GPU.

use ulpscope_model::{Host, Operation};
use ulpscope_tests::{Driver, Run, Shader};
use ulpscope_trace::config::GpuModel;

use super::arithmetic::all_models;
use super::fp16::same;
use super::operations::{ALGEBRAIC, APPROXIMATED, Spelling, expression};
use super::{Random, compute, emulated};

/// The first column of what the host makes of an operation on the nine floats of `A`, `B` and `C`.
fn on_host(gpu: GpuModel, (op, glsl): Spelling, input: &[f32]) -> [f32; 3] {
    let operands = glsl.chars().filter_map(|name| match name {
        'A' => Some(0..3),
        'B' => Some(3..6),
        'C' => Some(6..9),
        'M' => Some(0..9),
        'S' => Some(6..7),
        _ => None,
    });
    let operands: Vec<Vec<f64>> =
        operands.map(|range| input[range].iter().map(|&x| x.into()).collect()).collect();
    let count = match op {
        Operation::Dot | Operation::Length | Operation::Distance | Operation::Determinant => 1,
        Operation::MatMul | Operation::OuterProduct | Operation::Inverse => 9,
        _ => 3,
    };
    let results = Host::new(gpu).evaluate(op, &operands, count).unwrap();
    [0, 1, 2].map(|at| results[at % count] as f32)
}

#[test]
fn emulate_on_a_driver_computes_what_the_host_does() {
    const INPUTS: usize = 600;
    let (spellings, mut random) = ([ALGEBRAIC, APPROXIMATED].concat(), Random(3));
    let input = (0..9 * INPUTS).map(|at| match (at / 9 % 3, random.below(40)) {
        (0, 0) => random.pick(&[0.0, 1.0, -1.0, 65504.0, f32::INFINITY, f32::NAN]),
        (0, _) => random.float(-20, 16),
        (1, _) => random.float(-9, 9),
        _ => random.float(-3, 2),
    });
    let (input, stride) = (input.collect::<Vec<f32>>(), 3 * spellings.len());
    let mut body =
        "mediump vec3 a = get(9 * id), b = get(9 * id + 3), c = get(9 * id + 6);".to_owned();
    for (at, (_, glsl)) in spellings.iter().enumerate() {
        body += &format!("put({stride} * id + 3 * {at}, {});\n", expression(glsl, ["a", "b", "c"]));
    }
    let functions = "vec3 get(uint at) { return vec3(v[at], v[at + 1], v[at + 2]); }
        void put(uint at, vec3 x) { for (uint i = 0; i < 3; i++) o[at + i] = x[i]; }";
    let shader = compute(functions, &body).input(&input).option("workgroups", INPUTS);
    let shader = shader.option("output-size", 4 * stride * INPUTS);
    let mut failures = Vec::new();
    // Every third model makes one of each rounding, subnormal handling and range.
    for (gpu, driver) in all_models().step_by(3).zip(Driver::ALL.into_iter().cycle()) {
        let results = Run::shader(&emulated(&shader, gpu)).on(driver).finish().floats();
        for (at, &spelling) in spellings.iter().enumerate() {
            let is_exact = at < ALGEBRAIC.len();
            let (mut wrong, mut rounded_otherwise) = (Vec::new(), 0);
            for (input, results) in input.chunks(9).zip(results.chunks(stride)) {
                for (&got, want) in results[3 * at..].iter().zip(on_host(gpu, spelling, input)) {
                    // Vulkan does not keep the sign of a zero, and so not that of a quotient by one.
                    if same(got, want) || got.is_infinite() && got == -want && input.contains(&0.0)
                    {
                        continue;
                    }
                    rounded_otherwise += usize::from(input.iter().all(|x| x.abs() < 4.0));
                    if is_exact || !got.is_finite() || !want.is_finite() {
                        wrong.push(format!("{input:?} gives {got}, not {want}"));
                    }
                }
            }
            // An approximation near a boundary may be rounded the other way. Drivers are accurate only
            // for small operands, which a third of the inputs have.
            if !wrong.is_empty() || rounded_otherwise > INPUTS / 4 {
                let (op, first) = (spelling.0, wrong.first());
                failures.push(format!(
                    "{op:?}, {gpu:?}, {driver:?}: {rounded_otherwise} differ. {first:?}"
                ));
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

/// The cases of one shader. Each has a row of pixels, which is enough for a flip to be no stray.
const CASES: usize = 24;
/// The floats of one case: three vectors, and the gain that brings its result into view.
const FLOATS: usize = 10;
/// The line of the first case.
const FIRST_LINE: usize = 4;

/// One line with a function of a few operations, of which some are in helpers.
fn case(random: &mut Random, index: usize) -> String {
    let mut names = ["a", "b", "c"].map(str::to_owned).to_vec();
    let (mut helpers, mut body) = (String::new(), String::new());
    for (at, name) in names.iter().enumerate() {
        let first = index * FLOATS + 3 * at;
        body +=
            &format!("mediump vec3 {name} = vec3(v[{first}], v[{first} + 1], v[{first} + 2]); ");
    }
    for step in 0..1 + random.below(3) {
        let spellings = random.pick(&[ALGEBRAIC, ALGEBRAIC, APPROXIMATED]);
        let (_, glsl) = random.pick(spellings);
        // Each step takes the one before it, and two values that differ from that.
        let mut operands = [0, 1 + step.min(1), step + 2].map(|at| names[at].as_str());
        operands.rotate_right(1 + usize::from(glsl.contains('B')) * random.below(2));
        let value = if random.below(3) == 0 {
            let (name, result) =
                (format!("helper{index}_{step}"), expression(glsl, ["x", "y", "z"]));
            helpers += &format!(
                "mediump vec3 {name}(mediump vec3 x, mediump vec3 y, mediump vec3 z) {{ return {result}; }} "
            );
            format!("{name}({})", operands.join(", "))
        } else {
            expression(glsl, operands)
        };
        body += &format!("mediump vec3 t{step} = {value}; ");
        names.push(format!("t{step}"));
    }
    let (last, gain) = (names.last().unwrap(), index * FLOATS + 9);
    format!(
        "{helpers}vec2 case{index}() {{ {body}float r = {last}.y; return vec2(r, 0.5 + r * v[{gain}]); }}"
    )
}

/// Draws each result into red if `v` has no gains, and else brings it into view there.
fn shader(cases: &[String]) -> Shader {
    let arms: String =
        (0..CASES).map(|at| format!("case {at}: r = case{at}(); break;\n")).collect();
    let source = format!(
        "#version 450
        layout(location = 0) out vec4 color;
        layout(binding = 0) readonly buffer In {{ float v[]; }};
        {}
        void main() {{
            vec2 r;
            switch (int(gl_FragCoord.y)) {{ {arms} }}
            color = vec4(v[9] == 0.0 ? r.x : r.y, 0.0, 0.0, 1.0);
        }}",
        cases.join("\n")
    );
    Shader::glsl("test.frag", &source).option("size", CASES).option("texture-size", 1)
}

fn audit_as(gpu: GpuModel, run: Run) -> Run {
    let settings = serde_json::to_value(gpu).unwrap();
    let settings = settings.as_object().unwrap().iter();
    settings.fold(run, |run, (name, value)| run.set(name, value.as_str().unwrap()))
}

#[test]
fn the_audit_warns_where_emulate_visibly_differs_and_only_there() {
    let (mut random, mut decided, mut failures) =
        (Random(0x9e37_79b9_7f4a_7c15), [0; 2], Vec::new());
    let rounds = std::env::var("ULPSCOPE_ROUNDS").map_or(4, |rounds| rounds.parse().unwrap());
    let models: Vec<_> = all_models().collect();
    for round in 0..rounds {
        let (gpu, driver) = (models[round * 7 % models.len()], Driver::ALL[round / 3 % 2]);
        let cases: Vec<_> = (0..CASES).map(|index| case(&mut random, index)).collect();
        let mut input = Vec::new();
        for _ in &cases {
            let (low, high) = random.pick(&[(-3, 0), (-2, 3), (3, 10), (-12, -5), (-10, 14)]);
            let is_positive = random.below(2) == 0;
            let floats = [(); 9].map(|()| random.float(low, high));
            input.extend(floats.map(|x| if is_positive { x.abs() } else { x }));
            input.push(0.0);
        }
        let shader = shader(&cases).input(&input);
        let [exact, narrow] = [shader.clone(), emulated(&shader, gpu)].map(|shader| {
            let pixels =
                Run::shader(&shader.option("format", "rgba32f")).on(driver).finish().floats();
            pixels.into_iter().step_by(4 * CASES).collect::<Vec<_>>()
        });
        // Smaller results are lost in the error of the driver's own f32 functions.
        let gains: Vec<_> =
            exact.iter().map(|result| 0.4 / result.abs().clamp(1e-5, 1e9)).collect();
        input.chunks_mut(FLOATS).zip(&gains).for_each(|(floats, gain)| floats[9] = gain.max(1e-10));
        let report = audit_as(gpu, Run::shader(&shader.input(&input)).on(driver)).finish().report();
        report.assert_covered();
        for (index, case) in cases.iter().enumerate().filter(|&(index, _)| exact[index].is_finite())
        {
            let [expected, shown] =
                [exact[index], narrow[index]].map(|r| (0.5 + r * gains[index]).clamp(0.0, 1.0));
            // The threshold is 4 steps. Near it, the driver's own rounding decides.
            let steps = (shown - expected).abs() * 255.0;
            if (3.0..5.0).contains(&steps) {
                continue;
            }
            let is_damaged = steps >= 5.0 || steps.is_nan();
            // `emulate` computes as written, and so does not show what a compiler may rearrange.
            let warns = report.alarms().iter().any(|alarm| {
                alarm["cause"]["line"] == FIRST_LINE + index && alarm["kind"] != "contraction"
            });
            decided[usize::from(is_damaged)] += 1;
            if warns != is_damaged {
                let (floats, results) =
                    (&input[index * FLOATS..][..9], [exact[index], narrow[index]]);
                failures.push(format!("{gpu:?}, {driver:?}: warns is {warns} for {results:?} from {floats:?} in\n{case}"));
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(decided.iter().all(|&count| count >= 3 * rounds), "{decided:?} are sound and damaged");
}
