//! The table of passes as text.

use std::io::{self, Write};

use crate::report::model::Pass;
use crate::report::value::{first, join, last};
use crate::report::work::rows::rows;
use crate::report::work::words::{self, COLUMNS};

/// Without `--all`: the rows, and the characters of the labels and of the resources in one.
const MAX_ROWS: usize = 41;
const MAX_CELL: usize = words::SHORT_LIST;
/// The columns before this one hold text, and the others numbers.
const FIRST_FIGURE: usize = 3;

pub fn write(passes: &[Pass], all: bool, out: &mut impl Write) -> io::Result<()> {
    if passes.is_empty() {
        return Ok(());
    }
    let (most_rows, most_cell) = if all { (usize::MAX, usize::MAX) } else { (MAX_ROWS, MAX_CELL) };
    let rows = rows(passes, most_rows);
    let mut table = vec![(COLUMNS.map(String::from), String::new())];
    table.extend(rows.iter().map(|row| {
        let mut cells = words::cells(row, passes);
        // The innermost label says most.
        (cells[1], cells[2]) = (last(&cells[1], most_cell), first(&cells[2], most_cell));
        (cells, words::guilt(row))
    }));
    let columns = (0..COLUMNS.len()).filter(|&at| table[1..].iter().any(|it| !it.0[at].is_empty()));
    // One long text must not widen every row.
    let width = |at: usize| table.iter().map(|it| it.0[at].chars().count().min(2 * MAX_CELL)).max();
    let columns: Vec<_> = columns.map(|at| (at, width(at).unwrap_or(0))).collect();
    let hint = if rows.len() < passes.len() { " (`--all` lists each)" } else { "" };
    writeln!(out, "passes: {}{hint}", words::extent(passes, &rows))?;
    for (cells, guilt) in &table {
        let padded = columns.iter().map(|&(at, width)| match at {
            ..FIRST_FIGURE => format!("{:<width$}", cells[at]),
            _ => format!("{:>width$}", cells[at]),
        });
        let mark = if guilt.is_empty() { "" } else { "  <- " };
        writeln!(out, "  {}{mark}{guilt}", join(padded, "  "))?;
    }
    writeln!(out)
}
