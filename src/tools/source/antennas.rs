//! One input for each antenna, read side by side as one with several channels.

use std::collections::VecDeque;
use std::io::Read;

use anyhow::{Result, ensure};

use super::encoding::Encoding;
use super::{Event, Info, Opened, Reader, Source, parts};

const READ_BYTES: usize = 1 << 16;

/// There must be at least one source, and each must have one channel.
pub(super) fn interleave(sources: Vec<Source>, limit: Option<u64>) -> Result<Source> {
    let first = sources[0].info.clone();
    for Source { name, info, .. } in &sources {
        ensure!(
            info.format == first.format,
            "{name} holds {}, and the first input {}",
            info.format,
            first.format
        );
        parts::check_rates(name, info.sample_rate_hz, first.sample_rate_hz)?;
    }
    let infos = || sources.iter().map(|source| &source.info);
    let encoding = Encoding::from(first.format).with_antennas(sources.len());
    let samples = infos().map(|info| info.total_samples).min().flatten();
    let (sample_rate_hz, live) =
        (infos().find_map(|info| info.sample_rate_hz), infos().any(|info| info.live));
    let files = infos().flat_map(|info| info.files.clone()).collect();
    let lanes =
        sources.into_iter().map(|source| Lane { source, bytes: VecDeque::new(), position: 0 }).collect();
    let reader = Interleaved {
        lanes,
        sample_bytes: first.format.bytes_per_sample(),
        position: 0,
        ready: VecDeque::new(),
        ended: false,
    };
    let opened = Opened {
        sample_rate_hz,
        frequency_hz: first.frequency_hz,
        stored_bytes: samples.map(|samples| samples.saturating_mul(encoding.frame_bytes() as u64)),
        live,
        files,
        converted: true,
        ..Opened::new(&first.kind, reader, encoding)
    };
    // The first antenna's source keeps the dates, and each notices its own file's growth.
    let source = Source::new("the antennas".into(), opened, limit);
    let info = Info { dates: first.dates, growing: first.growing, ..source.info };
    Ok(Source { info, next_date: None, file_bytes: u64::MAX, ..source })
}

struct Lane {
    source: Source,
    bytes: VecDeque<u8>,
    /// The index of the first sample in `bytes`, counting those that were lost.
    position: u64,
}

impl Lane {
    /// Reads once, with nothing held, and gives what the user should hear of.
    fn read(&mut self) -> Result<Option<Event>> {
        let mut bytes = Vec::from(std::mem::take(&mut self.bytes));
        bytes.resize(READ_BYTES, 0);
        match self.source.read(&mut bytes)? {
            Event::Data(count) => {
                bytes.truncate(count);
                self.bytes = bytes.into();
            }
            Event::Gap(lost) => self.position = self.position.saturating_add(lost),
            other => return Ok(Some(other)),
        }
        Ok(None)
    }
}

struct Interleaved {
    lanes: Vec<Lane>,
    sample_bytes: usize,
    /// The index of the next frame.
    position: u64,
    ready: VecDeque<u8>,
    ended: bool,
}

impl Interleaved {
    /// Brings every lane to samples of one index. What one antenna lost is dropped from all.
    fn align(&mut self) -> Result<Option<Event>> {
        loop {
            let latest = self.lanes.iter().map(|lane| lane.position).max().unwrap_or(0);
            for lane in &mut self.lanes {
                let stale = (latest - lane.position).min((lane.bytes.len() / self.sample_bytes) as u64);
                lane.bytes.drain(..stale as usize * self.sample_bytes);
                lane.position += stale;
            }
            let Some(empty) = self.lanes.iter().position(|lane| lane.bytes.is_empty()) else {
                let lost = latest.saturating_sub(std::mem::replace(&mut self.position, latest));
                return Ok((lost > 0).then_some(Event::Gap(lost)));
            };
            match self.lanes[empty].read()? {
                Some(Event::End) => return self.end(empty).map(Some),
                None => {}
                event => return Ok(event),
            }
        }
    }

    /// One lane has ended. The others may have a last warning, or more samples.
    fn end(&mut self, first: usize) -> Result<Event> {
        let name = self.lanes[first].source.name.clone();
        for lane in &mut self.lanes {
            while lane.bytes.is_empty() {
                match lane.read()? {
                    Some(Event::End) => break,
                    Some(event) => return Ok(event),
                    None => {}
                }
            }
        }
        self.ended = true;
        let longer = self.lanes.iter().any(|lane| !lane.bytes.is_empty());
        Ok(if longer {
            Event::Warning(format!("{name} ends first, so the rest of the others is not read"))
        } else {
            Event::End
        })
    }
}

impl Reader for Interleaved {
    fn read(&mut self, buffer: &mut [u8]) -> Result<Event> {
        if self.ready.is_empty() {
            if let Some(event) = if self.ended { Some(Event::End) } else { self.align()? } {
                return Ok(event);
            }
            let bytes = self.lanes.iter().map(|lane| lane.bytes.len()).min().unwrap_or(0);
            let (size, count) = (self.sample_bytes, self.lanes.len());
            let mut frames = vec![0; bytes * count];
            for (at, lane) in self.lanes.iter_mut().enumerate() {
                let places = frames.chunks_exact_mut(size).skip(at).step_by(count);
                places
                    .zip(lane.bytes.make_contiguous().chunks_exact(size))
                    .for_each(|(to, from)| to.copy_from_slice(from));
                lane.bytes.drain(..bytes);
                lane.position = lane.position.saturating_add((bytes / size) as u64);
            }
            (self.ready, self.position) = (frames.into(), self.lanes[0].position);
        }
        Ok(Event::Data(self.ready.read(buffer)?))
    }
}
