//! One operation, explained for a reader.

use std::io::{self, Write};

use ulpscope_intervals::{Acceptance, Context, Explanation, Format, Op, Rules, Set};

use super::operand::Argument;

pub fn explain(
    context: &Context,
    op: Op,
    mut arguments: Vec<Argument>,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let roundings = round_operands(context.format, op, &mut arguments);
    let operands: Vec<_> = arguments.iter().map(Argument::operand).collect();
    let explanations = context.explain(op, &operands)?;
    let written: Vec<_> = arguments.iter().map(Argument::to_string).collect();
    writeln!(
        out,
        "{op}({}) in {}, by the {} rules",
        written.join(", "),
        context.format,
        context.rules
    )?;
    for rounding in roundings {
        field(out, "note", rounding)?;
    }
    if let Some(missing) = context.missing_rule(op, &operands) {
        field(out, "no rule", missing)?;
    }
    for (index, explanation) in explanations.iter().enumerate() {
        if explanations.len() > 1 {
            writeln!(out, "\ncomponent {index}")?;
        }
        component(out, context.format, explanation)?;
    }
    if op == Op::Tanh
        && explanations.iter().any(|each| matches!(each.acceptance, Acceptance::Any(_)))
    {
        let limit = tanh_limit(context.format);
        field(
            out,
            "advice",
            format_args!("clamp the argument: tanh(clamp(x, -{limit}, {limit}))"),
        )?;
    }
    if context.rules == Rules::Wgsl && context.format != Format::BF16 {
        field(out, "as a const", context.const_eval(op, &operands)?)?;
    }
    Ok(())
}

/// An argument at which tanh has reached 1, and is still bounded.
fn tanh_limit(format: Format) -> &'static str {
    if matches!(format, Format::F16 | Format::Mediump) { "5.0" } else { "10.0" }
}

/// Rounds the operands as a compiler rounds literals, and describes the changes.
fn round_operands(format: Format, op: Op, arguments: &mut [Argument]) -> Vec<String> {
    let floats = arguments.iter_mut().enumerate().filter(|(position, _)| op.takes_float(*position));
    let changes = floats.flat_map(|(_, argument)| &mut argument.values).filter_map(|value| {
        let written = std::mem::replace(value, format.round(*value));
        (written.is_finite() && written != *value)
            .then(|| format!("{written:?} is {value:?} in {format}"))
    });
    changes.collect()
}

fn component(out: &mut impl Write, format: Format, explanation: &Explanation) -> io::Result<()> {
    match explanation.true_value {
        Some(value) => field(out, "true value", format_args!("{value:?} ({})", hex(value)))?,
        None => field(out, "true value", "undefined")?,
    }
    field(out, "accepted", explanation.acceptance)?;
    if let Acceptance::Within(set) = &explanation.acceptance {
        field(out, "hex", ends(set, hex))?;
        field(out, "bits", ends(set, |end| bits(format, end)))?;
    }
    for (index, step) in explanation.steps.iter().enumerate() {
        field(
            out,
            if index == 0 { "derivation" } else { "" },
            format_args!("{}. {step}", index + 1),
        )?;
    }
    Ok(())
}

fn field(out: &mut impl Write, name: &str, value: impl std::fmt::Display) -> io::Result<()> {
    writeln!(out, "  {name:<12}{value}")
}

fn ends(set: &Set, show: impl Fn(f64) -> String) -> String {
    let parts = set.intervals().iter().map(|part| {
        if part.lo == part.hi {
            show(part.lo)
        } else {
            format!("[{}, {}]", show(part.lo), show(part.hi))
        }
    });
    parts.collect::<Vec<_>>().join(" or ")
}

/// As C's `%a` prints it.
fn hex(value: f64) -> String {
    if !value.is_finite() {
        return value.to_string();
    }
    let sign = if value < 0.0 { "-" } else { "" };
    let biased = (value.abs().to_bits() >> 52) as i32;
    let exponent = if value == 0.0 { 0 } else { biased.max(1) - 1023 };
    let significand = format!("{}.{:013x}", biased.min(1), value.to_bits() & ((1 << 52) - 1));
    format!("{sign}0x{}p{exponent:+}", significand.trim_end_matches('0').trim_end_matches('.'))
}

fn bits(format: Format, value: f64) -> String {
    match format {
        Format::F16 => format!("{:#06x}", half::f16::from_f64(value).to_bits()),
        Format::BF16 => format!("{:#06x}", half::bf16::from_f64(value).to_bits()),
        Format::F32 | Format::Mediump => format!("{:#010x}", (value as f32).to_bits()),
        Format::F64 | Format::Abstract => format!("{:#018x}", value.to_bits()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn explained(rules: Rules, format: Format, op: Op, argument: &str) -> String {
        let mut out = Vec::new();
        explain(&Context::new(rules, format), op, vec![argument.parse().unwrap()], &mut out)
            .unwrap();
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn shows_the_true_value_the_interval_and_the_rule() {
        let text = explained(Rules::Wgsl, Format::F16, Op::Exp, "1.0001");
        for part in [
            "1.0001 is 1.0 in f16",
            "2.718281828459045 (0x1.5bf0a8b145769p+1)",
            "[2.7109375, 2.724609375]",
            "[0x1.5bp+1, 0x1.5ccp+1]",
            "[0x416c, 0x4173]",
            "3 ULP",
            "must compile",
        ] {
            assert!(text.contains(part), "no {part} in {text}");
        }
    }

    #[test]
    fn names_the_step_that_loses_the_bound() {
        let text = explained(Rules::Vulkan, Format::F32, Op::Tanh, "100");
        assert!(
            text.contains("any value: exp may overflow") && text.contains("clamp the argument"),
            "{text}"
        );
    }

    #[test]
    fn says_when_no_rule_gives_the_answer() {
        let vulkan = |op, argument| explained(Rules::Vulkan, Format::F32, op, argument);
        assert!(vulkan(Op::MatrixInverse, "[[1,2],[3,4]]").contains("no rule"));
        assert!(vulkan(Op::Frexp, "1e-40").contains("no rule"));
        assert!(!vulkan(Op::Frexp, "6").contains("no rule"));
    }

    #[test]
    fn shows_the_sixteen_bits_of_a_bfloat() {
        // 0.1 is 0x3dcccccd in f32.
        let text = explained(Rules::Vulkan, Format::BF16, Op::Convert, "0.1");
        assert!(text.contains("[0x3dcc, 0x3dcd]"), "{text}");
    }

    #[test]
    fn hex_reads_back() {
        for value in [0.0, 1.0, -0.1, 5e-324, f64::MIN_POSITIVE, f64::MAX] {
            assert_eq!(hexf_parse::parse_hexf64(&hex(value), false), Ok(value));
        }
    }
}
