//! Reading a SigMF dataset capture by capture.

use std::collections::VecDeque;
use std::io::Read;

use anyhow::{Context, Result, ensure};
use ring::digest;

use super::losses::losses;
use super::meta::Meta;
use crate::tools::source::input::Input;
use crate::tools::source::peek::Peek;
use crate::tools::source::{Choices, Event, Opened, Reader};

enum Step {
    /// Bytes that are not samples.
    Skip(u64),
    /// Bytes that are.
    Samples(u64),
    Report(Event),
}

struct Dataset {
    input: Peek,
    steps: VecDeque<Step>,
    /// The hash so far, and the one that the metadata states.
    checksum: Option<(digest::Context, String)>,
    growing: bool,
}

/// Reads a dataset as its metadata describes it. One that is still growing has no length.
pub(super) fn open(meta: &Meta, data: Input, choices: &Choices) -> Result<Opened> {
    let (encoding, length) = (meta.encoding()?, data.stored.map(|stored| stored.measure()).transpose()?);
    let losses = losses(meta, meta.global.sample_rate.or(choices.sample_rate_hz));
    let steps = plan(
        meta,
        losses,
        encoding.overridden(choices.format).frame_bytes() as u64,
        length.unwrap_or(u64::MAX),
    )?;
    let checksum = meta.global.sha512.clone().map(|stated| (digest::Context::new(&digest::SHA512), stated));
    Ok(Opened {
        sample_rate_hz: meta.global.sample_rate,
        frequency_hz: meta.captures.first().and_then(|capture| capture.frequency),
        start: meta
            .captures
            .first()
            .filter(|it| it.sample_start <= meta.global.offset)
            .and_then(|it| Some(it.date?.0)),
        stored_bytes: length,
        warnings: meta.required_extensions().collect(),
        ..Opened::new(
            "SigMF recording",
            Dataset { input: data.stream, steps, checksum, growing: length.is_none() },
            encoding,
        )
    })
}

/// Cuts the dataset into headers, samples and the gaps between them.
fn plan(meta: &Meta, losses: Vec<Option<Event>>, frame_bytes: u64, length: u64) -> Result<VecDeque<Step>> {
    check_captures(meta)?;
    let trailing = meta.global.trailing_bytes;
    let mut left = length
        .checked_sub(trailing)
        .with_context(|| format!("core:trailing_bytes is {trailing}, but the dataset has {length} bytes"))?;
    // Indices count from core:offset, though some programs count from the file's start all the same.
    let first = meta.captures.first().map_or(u64::MAX, |capture| capture.sample_start);
    let origin = if first >= meta.global.offset { meta.global.offset } else { 0 };

    let mut steps = VecDeque::new();
    let (mut sample, mut frequency, mut truncated) = (origin, None, false);
    for (capture, loss) in meta.captures.iter().zip(losses) {
        let before = (capture.sample_start - sample).saturating_mul(frame_bytes);
        truncated = before > left;
        if truncated {
            break;
        }
        let header = capture.header_bytes.min(left - before);
        match steps.back_mut() {
            Some(Step::Samples(bytes)) => *bytes += before,
            _ => steps.push_back(Step::Samples(before)),
        }
        steps.extend((header > 0).then_some(Step::Skip(header)));
        (sample, left) = (capture.sample_start, left - before - header);
        let date = capture.date.map(|(date, _)| Event::Date(date));
        steps.extend(loss.filter(|loss| *loss != Event::Gap(0)).into_iter().chain(date).map(Step::Report));
        if let (Some(old), Some(new)) = (frequency, capture.frequency)
            && old != new
        {
            let warning = format!("the radio was retuned from {old} to {new} Hz at sample {sample}");
            steps.push_back(Step::Report(Event::Warning(warning)));
        }
        frequency = capture.frequency.or(frequency);
    }
    steps.extend([Step::Samples(left), Step::Skip(trailing)]);

    let end = sample.saturating_add(left / frame_bytes);
    // Annotations may count from core:offset even where captures do not.
    let [from_start, from_offset] = meta.annotated;
    if truncated || from_start.max(from_offset - (meta.global.offset - origin) as f64) > end as f64 {
        let warning = format!("is truncated: its metadata describes samples past the last, {end}");
        steps.push_back(Step::Report(Event::Warning(warning)));
    }
    Ok(steps)
}

fn check_captures(meta: &Meta) -> Result<()> {
    for (earlier, later) in meta.captures.iter().zip(meta.captures.iter().skip(1)) {
        let (earlier, later) = (earlier.sample_start, later.sample_start);
        ensure!(
            earlier <= later,
            "its captures are out of order: core:sample_start {later} follows {earlier}"
        );
    }
    Ok(())
}

impl Dataset {
    fn verify(&mut self) -> Event {
        let Some((hash, stated)) = self.checksum.take() else { return Event::End };
        let actual: String = hash.finish().as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
        if actual.eq_ignore_ascii_case(stated.trim()) {
            return Event::End;
        }
        Event::Warning("its samples do not match core:sha512; they are truncated or altered".into())
    }
}

impl Reader for Dataset {
    fn read(&mut self, buffer: &mut [u8]) -> Result<Event> {
        loop {
            let (wanted, step): (_, fn(u64) -> Step) = match self.steps.pop_front() {
                // A decoder compares its own checksum when it is read past the end.
                None => return Ok(self.input.peek(1).map(drop).map(|()| self.verify())?),
                Some(Step::Report(event)) => return Ok(event),
                Some(Step::Skip(0) | Step::Samples(0)) => continue,
                Some(Step::Skip(bytes)) => (bytes, Step::Skip),
                Some(Step::Samples(bytes)) => (bytes, Step::Samples),
            };
            let bytes = self.input.by_ref().take(wanted).read(buffer)?;
            if bytes == 0 {
                self.steps.clear();
                if self.growing {
                    return Ok(Event::End);
                }
                return Ok(Event::Warning(format!("is truncated: {wanted} bytes or more are missing")));
            }
            if let Some((hash, _)) = &mut self.checksum {
                hash.update(&buffer[..bytes]);
            }
            self.steps.push_front(step(wanted - bytes as u64));
            if let Some(Step::Samples(_)) = self.steps.front() {
                return Ok(Event::Data(bytes));
            }
        }
    }
}
