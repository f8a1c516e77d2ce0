//! One recording in several files, read one after another.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};

use super::encoding::Encoding;
use super::{CALIBRATION, Event, Opened, Reader, dates, file};
use crate::settings::config::MAX_ANTENNAS;

/// Dates in names and headers may be rounded to seconds. A longer pause between two parts is real.
const LEAST_PAUSE_SECONDS: f64 = 2.0;

/// Opens a part. Raw samples whose name states no format have the one that is given.
pub(super) type Opener = Box<dyn Fn(&Path, Option<Encoding>) -> Result<Opened> + Send>;

/// Every part is checked now, and opened again in its turn, since there may be thousands.
pub(super) fn join(paths: &[PathBuf], open: Opener) -> Result<Opened> {
    let mut whole = open(&paths[0], None)?;
    let raw = whole.kind.starts_with(file::RAW).then_some(whole.encoding);
    let mut end = end_of(&whole);
    let (count, mut warnings) = (paths.len(), Vec::new());
    for path in &paths[1..] {
        let (name, part) = (path.display(), open(path, raw)?);
        ensure!(
            part.kind.starts_with(file::RAW) == raw.is_some(),
            "{name} holds {}, and the first input {}; if one file was split, join it with cat",
            part.kind,
            whole.kind
        );
        ensure!(
            part.encoding == whole.encoding,
            "{name} holds {} channel(s) of {}, and the first input {} of {}",
            part.encoding.channels,
            part.encoding,
            whole.encoding.channels,
            whole.encoding
        );
        check_rates(&name.to_string(), part.sample_rate_hz, whole.sample_rate_hz)?;
        if let Some((own, first)) =
            part.frequency_hz.zip(whole.frequency_hz).filter(|(own, first)| own != first)
        {
            warnings.push(format!("{name} was tuned to {own} Hz, and the first part to {first}"));
        }
        if let Some(((start, seconds), next)) = std::mem::replace(&mut end, end_of(&part)).zip(part.start)
            && let pause = dates::between(start, next) - seconds
            && next != start
            && pause.abs() > LEAST_PAUSE_SECONDS
        {
            warnings.push(format!(
                "{name} starts {pause:.0} s after the part before it ends; no gap is marked there"
            ));
        }
        whole.stored_bytes = whole.stored_bytes.zip(part.stored_bytes).map(|(a, b)| a.saturating_add(b));
        whole.files.extend(part.files);
        let own = part.warnings.iter().filter(|&warning| !whole.warnings.contains(warning));
        warnings.extend(own.map(|warning| format!("{name}: {warning}")));
    }
    let order =
        if paths.is_sorted_by_key(|path| numbers(path)) { "" } else { ", though their numbers do not rise" };
    let other = (count <= MAX_ANTENNAS).then(|| format!("; give --antennas {count} if each is an antenna's"));
    whole.warnings.push(format!(
        "reading the {count} inputs one after another, as parts of one recording{order}{}",
        other.unwrap_or_default()
    ));
    whole.warnings.extend(warnings);
    let reader = Parts {
        current: whole.reader,
        name: paths[0].display().to_string(),
        later: paths[1..].iter().cloned().collect(),
        open,
        raw,
        start: whole.start,
        events: VecDeque::new(),
        frame_bytes: whole.encoding.frame_bytes(),
        cut_bytes: 0,
    };
    Ok(Opened { kind: format!("{}, in {count} parts", whole.kind), reader: Box::new(reader), ..whole })
}

pub(super) fn check_rates(name: &str, own: Option<f64>, first: Option<f64>) -> Result<()> {
    if let Some((own, first)) = own.zip(first) {
        ensure!(
            (own / first - 1.0).abs() <= CALIBRATION,
            "{name} has {own} samples per second, and the first input {first}"
        );
    }
    Ok(())
}

/// When a part starts, and for how many seconds it lasts.
fn end_of(part: &Opened) -> Option<(SystemTime, f64)> {
    let samples =
        part.stored_bytes.filter(|_| !part.encoding.is_packed())? / part.encoding.frame_bytes() as u64;
    Some((part.start?, samples as f64 / part.sample_rate_hz?))
}

/// The numbers in a name. A shell puts part 10 before part 2.
fn numbers(path: &Path) -> Vec<u128> {
    path.to_string_lossy()
        .split(|c: char| !c.is_ascii_digit())
        .filter_map(|digits| digits.parse().ok())
        .collect()
}

struct Parts {
    current: Box<dyn Reader>,
    name: String,
    later: VecDeque<PathBuf>,
    open: Opener,
    /// Raw samples may be split anywhere, whereas a header starts a sample.
    raw: Option<Encoding>,
    start: Option<SystemTime>,
    events: VecDeque<Event>,
    frame_bytes: usize,
    /// Of a frame that is not yet whole.
    cut_bytes: usize,
}

impl Reader for Parts {
    fn read(&mut self, buffer: &mut [u8]) -> Result<Event> {
        loop {
            let read = || self.current.read(buffer).with_context(|| self.name.clone());
            match self.events.pop_front().map_or_else(read, Ok)? {
                Event::End => {}
                Event::Warning(warning) => return Ok(Event::Warning(format!("{}: {warning}", self.name))),
                Event::Data(bytes) => {
                    self.cut_bytes = (self.cut_bytes + bytes) % self.frame_bytes;
                    return Ok(Event::Data(bytes));
                }
                other => return Ok(other),
            }
            let Some(path) = self.later.pop_front() else { return Ok(Event::End) };
            let part = (self.open)(&path, self.raw)?;
            if self.raw.is_none() && std::mem::take(&mut self.cut_bytes) > 0 {
                self.events.push_back(Event::Gap(1));
            }
            // Each part may bear the date of the whole.
            self.events.extend(part.start.filter(|&start| Some(start) != self.start).map(Event::Date));
            (self.current, self.name) = (part.reader, path.display().to_string());
        }
    }
}
