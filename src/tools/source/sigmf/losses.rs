//! The samples lost between captures, as `core:global_index` or else `core:datetime` shows them.

use super::meta::{Capture, Meta};
use crate::tools::source::{Event, MAX_GAP, dates};

/// How far the clock that wrote the dates may drift from the radio's, in relation to the time passed.
const CLOCK_DRIFT: f64 = 1e-4;

/// What happened before each capture.
pub(super) fn losses(meta: &Meta, rate_hz: Option<f64>) -> Vec<Option<Event>> {
    match rate_hz {
        Some(rate) if meta.captures.iter().skip(1).all(|it| it.global_index.is_none()) => {
            by_date(&meta.captures, rate)
        }
        _ => by_index(&meta.captures),
    }
}

fn by_index(captures: &[Capture]) -> Vec<Option<Event>> {
    // How far the radio's count runs ahead of the dataset's; it grows by each loss.
    let (mut lead, mut restarted) = (None, false);
    let loss = |capture: &Capture| {
        let sample = capture.sample_start;
        let new = capture.global_index.map(|index| i128::from(index) - i128::from(sample));
        let old = lead.replace(new.or(lead).unwrap_or(0));
        match u64::try_from(new? - old?) {
            Ok(lost) => Some(Event::Gap(lost)),
            Err(_) => (!std::mem::replace(&mut restarted, true)).then(|| {
                Event::Warning(format!(
                    "core:global_index starts again at sample {sample}; no gap is marked there"
                ))
            }),
        }
    };
    captures.iter().map(loss).collect()
}

/// Dates may come from a computer's clock, so only a step beyond their rounding, drift and jitter is a loss.
fn by_date(captures: &[Capture], rate: f64) -> Vec<Option<Event>> {
    let resolution =
        captures.iter().filter_map(|it| it.date).map(|(_, resolution)| resolution).fold(1.0, f64::min);
    let mut last = None;
    // excess = (t − t₀) − (n − n₀) / rate, and the doubt in it
    let excess = |capture: &Capture| {
        let (time, sample) = (capture.date?.0, capture.sample_start);
        let (earlier, start) = last.replace((time, sample))?;
        let counted = sample.saturating_sub(start) as f64 / rate;
        Some((dates::between(earlier, time) - counted, resolution + CLOCK_DRIFT * counted + 0.5 / rate))
    };
    let excesses: Vec<_> = captures.iter().map(excess).collect();
    // Time cannot fall behind the count, so whatever does is jitter.
    let jitter = excesses.iter().flatten().map(|(excess, _)| -excess).fold(0.0, f64::max);
    let loss = |(excess, doubt): (f64, f64)| {
        (excess > doubt + 2.0 * jitter).then(|| match (excess * rate).round() {
            lost @ ..MAX_GAP => Event::Gap(lost as u64),
            _ => Event::Warning(format!("core:datetime leaps by {excess:.0} s; no gap is marked there")),
        })
    };
    excesses.into_iter().map(|excess| excess.and_then(loss)).collect()
}
