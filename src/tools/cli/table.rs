//! Aligned columns for the terminal.

use crate::settings::text::printable;

/// One line per row, with the first column to the left and the rest to the right. A column with no
/// value in any row is left out.
pub(super) fn render<const N: usize>(heading: [&str; N], rows: &[[Option<String>; N]]) -> String {
    let mut lines = vec![String::new(); rows.len() + 1];
    for column in (0..N).filter(|&column| rows.iter().any(|row| row[column].is_some())) {
        let values = rows.iter().map(|row| row[column].as_deref().unwrap_or("-"));
        let cells: Vec<_> = [heading[column]].into_iter().chain(values).map(printable).collect();
        let width = cells.iter().map(|cell| cell.chars().count()).max().unwrap_or(0);
        for (line, cell) in lines.iter_mut().zip(cells) {
            *line += &if column == 0 { format!("{cell:width$}") } else { format!("  {cell:>width$}") };
        }
    }
    lines.join("\n") + "\n"
}

/// A cell with this many decimals.
pub(super) fn number(value: impl Into<Option<f64>>, decimals: usize) -> Option<String> {
    value.into().map(|value| format!("{value:.decimals$}"))
}

pub(super) fn percent(share: f64) -> Option<String> {
    Some(format!("{:.1}%", 100.0 * share))
}

/// Writes to standard output. Unlike `print!`, it does not panic on a closed pipe.
pub(super) fn print(text: &str) -> std::io::Result<()> {
    std::io::Write::write_all(&mut std::io::stdout(), text.as_bytes())
}
