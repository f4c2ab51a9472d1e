//! Prints text that may hold names from outside.

use std::fmt::Display;
use std::io::{self, Write};

/// Prints a [`printable`] line on standard error. A closed stream is no failure.
pub fn say(message: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable(message));
}

/// As [`say`], on standard output.
pub fn print(message: impl Display) {
    let _ = writeln!(io::stdout(), "{}", printable(message));
}

/// Replaces control characters. Paths and names come from outside, and could otherwise send escape
/// sequences to the terminal.
pub fn printable(text: impl Display) -> String {
    text.to_string().replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}
