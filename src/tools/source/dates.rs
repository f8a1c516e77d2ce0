//! When samples were taken, in UTC.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// From 1990 to 2200. Any other stamp counts from when a radio was switched on, or is damaged.
const PLAUSIBLE_SECONDS: Range<f64> = 6.3e8..7.3e9;
/// Far more than lie between the reader and the outputs.
const KEPT_DATES: usize = 1 << 16;

/// The dates that an input has stated so far, each with the index of its sample. Clones share them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Dates(Arc<Mutex<VecDeque<(u64, SystemTime)>>>);

impl Dates {
    /// Indices must not fall.
    pub(super) fn add(&self, sample: u64, date: SystemTime) {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        all.pop_back_if(|(last, _)| *last == sample);
        if all.len() == KEPT_DATES {
            all.remove(1);
        }
        all.push_back((sample, date));
    }

    /// A sample's time as RFC 3339 writes it, counted from the last date before it, or else from the first.
    pub(crate) fn of(&self, sample: u64, rate_hz: f64) -> Option<String> {
        let all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let &(start, date) = all.get(all.partition_point(|&(start, _)| start <= sample).saturating_sub(1))?;
        let step = Duration::try_from_secs_f64(sample.abs_diff(start) as f64 / rate_hz).ok()?;
        let time = if sample < start { date.checked_sub(step) } else { date.checked_add(step) };
        Some(humantime::format_rfc3339_nanos(plausible(time?)?).to_string())
    }
}

fn plausible(time: SystemTime) -> Option<SystemTime> {
    PLAUSIBLE_SECONDS.contains(&time.duration_since(UNIX_EPOCH).ok()?.as_secs_f64()).then_some(time)
}

/// The date at so many seconds of Unix time, if it can be one.
pub(super) fn from_unix(seconds: f64, fraction: f64) -> Option<SystemTime> {
    let [whole, part] = [seconds, fraction].map(|it| Duration::try_from_secs_f64(it).ok());
    plausible(UNIX_EPOCH.checked_add(whole?.checked_add(part?)?)?)
}

/// The date of a year, month, day, hour, minute and second in UTC.
pub(super) fn from_calendar([year, month, day, hour, minute, second]: [u16; 6]) -> Option<SystemTime> {
    parse(&format!("{year:04}{month:02}{day:02}T{hour:02}{minute:02}{second:02}")).map(|(date, _)| date)
}

/// Reads ISO 8601, with or without its dashes and colons, in any zone and in UTC without one. It also gives
/// the seconds that the last digit stands for.
pub(super) fn parse(text: &str) -> Option<(SystemTime, f64)> {
    let text = text.trim().to_ascii_uppercase().replace(',', ".");
    let (day, time) = text.split_once(['T', ' ', '_'])?;
    let time = time.replace(['Z', ':', ' '], "").replace("UTC", "").replace("GMT", "");
    let (time, zone) = time.split_at(time.find(['+', '-']).unwrap_or(time.len()));
    let (day, (time, decimals)) = (day.replace(['-', '/'], ""), time.split_once('.').unwrap_or((time, "")));
    if day.len() != 8
        || time.len() != 6
        || !text.is_ascii()
        || !decimals.bytes().all(|it| it.is_ascii_digit())
    {
        return None;
    }
    let local = humantime::parse_rfc3339(&format!(
        "{}-{}-{}T{}:{}:{}.{decimals:0<9.9}Z",
        &day[..4],
        &day[4..6],
        &day[6..],
        &time[..2],
        &time[2..4],
        &time[4..]
    ));
    let ahead = match zone.len() {
        0 => 0,
        3 | 5 => format!("{:0<4}", &zone[1..]).parse().ok().map(|it: u64| 60 * (it / 100 * 60 + it % 100))?,
        _ => return None,
    };
    let (local, ahead) = (local.ok()?, Duration::from_secs(ahead));
    let date = if zone.starts_with('-') { local.checked_add(ahead) } else { local.checked_sub(ahead) };
    Some((date?, 0.1f64.powi(decimals.len().min(9) as i32)))
}

/// The seconds from `earlier` to `later`, of either sign.
pub(super) fn between(earlier: SystemTime, later: SystemTime) -> f64 {
    later.duration_since(earlier).map_or_else(|back| -back.duration().as_secs_f64(), |on| on.as_secs_f64())
}
