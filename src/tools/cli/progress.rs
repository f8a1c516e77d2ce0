//! Progress on standard error, drawn only when that is a terminal.

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

/// A bar over `total` units, or a counter if the total is unknown. It clears itself when dropped.
pub(super) fn bar(total: Option<u64>, unit: &str) -> ProgressBar {
    let template = match total {
        Some(_) => format!("{{bar:30}} {{human_pos}}/{{human_len}} {unit}, {{eta}} left  {{wide_msg}}"),
        None => format!("{{spinner}} {{human_pos}} {unit} in {{elapsed}}  {{wide_msg}}"),
    };
    styled(total, &template)
}

/// A counter under a message of several lines.
pub(super) fn panel(unit: &str) -> ProgressBar {
    styled(None, &format!("{{msg}}{{spinner}} {{human_pos}} {unit} in {{elapsed}}"))
}

fn styled(total: Option<u64>, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::with_draw_target(total, ProgressDrawTarget::stderr());
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}

/// Writes to standard error. If that fails there is nowhere to say so, and the work goes on.
pub(super) fn say(text: &str) {
    let _ = std::io::Write::write_all(&mut std::io::stderr(), text.as_bytes());
}

pub(super) fn warn(text: &str) {
    eprintln!("warning: {}", crate::settings::text::printable(text));
}

/// Prints a warning while a bar is drawn.
pub(super) fn warn_above(bar: &ProgressBar, text: &str) {
    bar.suspend(|| warn(text));
}
