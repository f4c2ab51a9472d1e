//! Numbers as a report prints them.

/// With this many significant digits at most, and no trailing zeros.
pub fn digits(value: f64, significant: usize) -> String {
    if !value.is_finite() {
        return value.to_string().replace("inf", "Inf");
    }
    // Zeros in place of a whole number's last digits would pass for digits.
    if (10f64.powi(significant as i32)..1e9).contains(&value.abs()) || value == 0.0 {
        return value.round().to_string();
    }
    let rounded: f64 = format!("{value:.*e}", significant - 1).parse().unwrap_or(value);
    if (1e-4..1e9).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}

/// The number with the fewest digits that names this f32. `None` if the value is no f32.
pub fn shortest_f32(value: f64) -> Option<f64> {
    let single = value as f32;
    single.to_string().parse().ok().filter(|_| f64::from(single) == value)
}

pub fn percent(share: f64) -> String {
    format!("{}%", digits(share * 100.0, if share < 0.01 { 2 } else { 3 }))
}
