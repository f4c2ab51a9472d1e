//! The report as tables.

use std::fmt::{self, Display, Formatter};

use super::Report;
use super::accuracy::{Number, ResultCounts, Row, Witness};
use super::behaviour::Behaviour;

impl Display for Report {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Report { device, rules, operations, .. } = self;
        writeln!(
            f,
            "{} ({}, Vulkan {}), {rules} rules",
            device.name, device.driver, device.api_version
        )?;
        for rows in operations.chunk_by(|a, b| a.format == b.format) {
            writeln!(
                f,
                "\n{:<18}{:>9}{:>11}{:>11}{:>13}  rule",
                rows[0].format, "results", "unbounded", "worst ULP", "allowed ULP"
            )?;
            rows.iter().try_for_each(|row| write_row(f, row))?;
        }
        write_behaviour(f, &self.behaviour)?;
        writeln!(f)?;
        for format in &self.not_probed {
            writeln!(f, "Not probed: {format}, which the device lacks.")?;
        }
        let failing = operations.iter().filter(|row| row.counts.out_of_spec > 0);
        failing.clone().try_for_each(|row| write_failure(f, row))?;
        let sum = |count: fn(&ResultCounts) -> u64| {
            operations.iter().map(|row| count(&row.counts)).sum::<u64>()
        };
        writeln!(
            f,
            "{} of {} operations out of spec. {} results judged, and {} more that the rules do not bound.",
            failing.count(),
            operations.len(),
            sum(|counts| counts.results - counts.unbounded),
            sum(|counts| counts.unbounded),
        )
    }
}

fn write_row(f: &mut Formatter, Row { op, rule, counts, .. }: &Row) -> fmt::Result {
    let ResultCounts { results, unbounded, out_of_spec, worst } = counts;
    let [error, allowed] = match worst {
        Some(worst) => [worst.error_ulp, worst.allowed_ulp].map(ulps),
        None => ["-", "-"].map(String::from),
    };
    let alarm = if *out_of_spec > 0 { "OUT OF SPEC: " } else { "" };
    writeln!(f, "  {op:<16}{results:>9}{unbounded:>11}{error:>11}{allowed:>13}  {alarm}{rule}")
}

fn ulps(Number(count): Number) -> String {
    if count < 1e5 { format!("{count:.2}") } else { format!("{count:.1e}") }
}

fn write_behaviour(f: &mut Formatter, types: &[Behaviour]) -> fmt::Result {
    let mut line = |label: &str, cell: &dyn Fn(&Behaviour) -> String| {
        let cells: String = types.iter().map(|ty| format!("{:<14}", cell(ty))).collect();
        writeln!(f, "{label:<32}{}", cells.trim_end())
    };
    let either = |which, yes: &str, no: &str| if which { yes } else { no }.to_owned();
    line("\nbehaviour                       ", &|ty| ty.format.into())?;
    line("  computed as", &|ty| {
        ty.computed_as.map_or_else(|| format!("{} bits", ty.significand_bits), String::from)
    })?;
    line("  subnormal operands", &|ty| either(ty.keeps_subnormal_operands, "kept", "flushed"))?;
    line("  subnormal results", &|ty| either(ty.keeps_subnormal_results, "kept", "flushed"))?;
    line("  rounding of a sum", &|ty| ty.rounding.into())?;
    line("  rounding from the wider type", &|ty| ty.conversion_rounding.unwrap_or("-").into())?;
    line("  fma(a, b, c)", &|ty| either(ty.fma_is_fused, "fused", "two steps"))?;
    line("  a * b + c", &|ty| either(ty.fuses, "fused", "two steps"))?;
    line("    with NoContraction", &|ty| {
        either(ty.fuses_despite_no_contraction, "FUSED", "two steps")
    })?;
    line("  (a + b) - a", &|ty| either(ty.reassociates, "folded to b", "as written"))?;
    line("    with NoContraction", &|ty| {
        either(ty.reassociates_despite_no_contraction, "FOLDED", "as written")
    })
}

fn write_failure(f: &mut Formatter, Row { op, format, counts, .. }: &Row) -> fmt::Result {
    let Some(Witness { operands, component, result, true_value, allowed, .. }) = &counts.worst
    else {
        return Ok(());
    };
    let operand = |values: &Vec<Number>| match &values[..] {
        [value] => value.to_string(),
        _ => format!("[{}]", values.iter().map(Number::to_string).collect::<Vec<_>>().join(", ")),
    };
    let operands: Vec<String> = operands.iter().map(operand).collect();
    writeln!(
        f,
        "Out of spec: {format} {op}, in {} of {} results. The worst:",
        counts.out_of_spec, counts.results
    )?;
    writeln!(f, "  operands    {}", operands.join(", "))?;
    let place = if *component > 0 { format!(" in component {component}") } else { String::new() };
    writeln!(f, "  result      {result}{place}")?;
    if let Some(true_value) = true_value {
        writeln!(f, "  true value  {:.9e}", true_value.0)?;
    }
    if let Some([low, high]) = allowed {
        writeln!(f, "  allowed     {low} to {high}")?;
    }
    Ok(())
}

impl Display for Number {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{:?}", self.0)
    }
}
