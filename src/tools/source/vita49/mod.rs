//! VITA-49 (VRT) and its DIFI profile: data packets hold samples, and context packets describe them.

pub(super) mod file;
mod packet;

use bytes::Bytes;

use super::encoding::{Encoding, Number};
use super::sequence::{Aligner, Ordered, Piece, Pieces, Reorder, warning};
use super::{CALIBRATION, Choices, Event, MAX_GAP, dates};
pub(super) use packet::packets;
use packet::{Fine, Kind, Packet};

/// What most radios send, and so what is assumed until a context packet says otherwise.
const USUAL: Encoding = Encoding { big_endian: true, ..Encoding::new(Number::I16, true) };
/// Counts wrap at this.
const COUNTS: u64 = 16;
/// Stamps that keep this closely in step with the samples, for so many packets, come from the sample clock.
const STEADY: f64 = 1e-5;
const STEADY_PACKETS: u32 = 3;

/// Takes the samples of one stream out of packets.
pub(super) struct Stream {
    id: Option<u32>,
    /// The user's or the file's. Without one, the samples are converted to cf32 from whatever is stated.
    given: Option<Encoding>,
    stated: Option<Encoding>,
    antennas: usize,
    rate_hz: Option<f64>,
    order: Reorder,
    aligner: Aligner,
    /// The highest count so far, unwrapped, and its packet's stamp.
    highest: Option<(u64, (u32, u64))>,
    /// The last packet that was handed on.
    last: Option<Packet>,
    /// The stamps' step for each byte, and for how many packets it has held.
    pace: (f64, u32),
    /// The subjects that have had their warning.
    warned: Vec<&'static str>,
}

impl Stream {
    pub(super) fn new(choices: &Choices) -> Self {
        Self {
            id: choices.stream_id,
            given: choices.format.map(|format| choices.interleaved(format)),
            stated: None,
            antennas: choices.antennas.unwrap_or(1),
            rate_hz: choices.sample_rate_hz,
            order: Reorder::default(),
            aligner: Aligner::new(choices.format_or_cf32().frame_bytes()),
            highest: None,
            last: None,
            pace: (0.0, 0),
            warned: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, packet: Packet, pieces: &mut Pieces) {
        let id = packet.stream_id;
        match packet.kind {
            Kind::Data if *self.id.get_or_insert(id) == id => {
                let count = self.unwrap_count(&packet);
                if self.order.add(count, packet.whole) {
                    self.highest = Some((count, packet.stamp));
                    pieces.push_back(warning("the sender started again"));
                }
                self.deliver(pieces);
            }
            Kind::Data => {
                let read = self.id.unwrap_or_default();
                let text = format!(
                    "reading the VITA-49 stream {read:#x} and not {id:#x}; --vita-stream chooses one"
                );
                self.warn("streams", text, pieces);
            }
            Kind::Context if self.id.is_none_or(|read| read == id || read == 0) => {
                self.describe(&packet, pieces)
            }
            Kind::Context | Kind::Other => {}
        }
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.order.is_waiting()
    }

    pub(super) fn flush(&mut self, pieces: &mut Pieces) {
        self.order.flush();
        self.deliver(pieces);
    }

    fn warn(&mut self, subject: &'static str, text: String, pieces: &mut Pieces) {
        if !self.warned.contains(&subject) {
            self.warned.push(subject);
            pieces.push_back(warning(text));
        }
    }

    fn describe(&mut self, context: &Packet, pieces: &mut Pieces) {
        if let Some(stated) = context.rate_hz()
            && self.rate_hz.is_none_or(|rate| (stated / rate - 1.0).abs() > CALIBRATION)
        {
            self.warn("rate", format!("its VITA-49 context states --sample-rate {stated}"), pieces);
        }
        match context.encoding() {
            Some(Ok(stated)) if self.given.is_some_and(|given| given.to_string() != stated.to_string()) => {
                self.warn("format", format!("its VITA-49 context states --format {stated}"), pieces);
            }
            Some(Ok(stated)) => self.stated = Some(stated),
            Some(Err(problem)) if self.given.is_none() => {
                self.warn("format", format!("{problem}; give the --format that reads them"), pieces);
            }
            _ => {}
        }
    }

    /// The time stamp tells whether a packet is a late one. Without it, one of the last few that is still
    /// missing is.
    fn unwrap_count(&mut self, packet: &Packet) -> u64 {
        let (highest, stamp) = *self.highest.get_or_insert((packet.count + (COUNTS << 16), packet.stamp));
        let back = (highest - packet.count) % COUNTS;
        let late = match packet.stamp.cmp(&stamp) {
            std::cmp::Ordering::Equal => back < COUNTS / 2 && self.order.fits(highest - back, &packet.whole),
            order => order.is_lt(),
        };
        if late { highest - back } else { self.highest.insert((highest + COUNTS - back, packet.stamp)).0 }
    }

    fn deliver(&mut self, pieces: &mut Pieces) {
        while let Some(Ordered { lost, packet, .. }) = self.order.next() {
            let Some(packet) = Packet::parse(packet) else { continue };
            let stored = self.given.or(self.stated).unwrap_or(USUAL).with_antennas(self.antennas);
            if self.given.or(self.stated).is_none() {
                let text =
                    format!("reading its VITA-49 samples as {USUAL} until a context packet or --format says");
                self.warn("assumed", text, pieces);
            }
            let last = self.last.replace(packet.clone()).zip(lost);
            match &last {
                Some((last, lost)) => {
                    let (bytes, frame) =
                        (self.lost_bytes(last, &packet, *lost, stored), stored.frame_bytes() as u64);
                    let converted = bytes / frame * self.aligner.frame_bytes();
                    self.aligner.lose(if self.given.is_some() { bytes } else { converted }, pieces);
                }
                None => self.aligner.seek(0, pieces),
            }
            if packet.in_utc && last.is_none_or(|(last, _)| last.stamp.0 != packet.stamp.0) {
                let date = self
                    .ticks_per_second(packet.fine)
                    .and_then(|ticks| dates::from_unix(packet.stamp.0.into(), packet.stamp.1 as f64 / ticks));
                pieces.extend(date.map(|date| Piece::Event(Event::Date(date))));
            }
            let samples =
                if self.given.is_some() { packet.payload } else { to_cf32(&packet.payload, stored) };
            self.aligner.add(samples, pieces);
        }
    }

    fn ticks_per_second(&self, fine: Fine) -> Option<f64> {
        match fine {
            Fine::Picoseconds => Some(1e12),
            Fine::SamplesInSecond => self.rate_hz,
            Fine::Nothing | Fine::FreeRunning => None,
        }
    }

    /// By steady time stamps, which also show long losses and the radio's own. Otherwise by the count.
    fn lost_bytes(&mut self, last: &Packet, next: &Packet, lost_packets: u64, stored: Encoding) -> u64 {
        let (sent, frame) = (last.payload.len() as f64, stored.frame_bytes() as f64);
        let counted = lost_packets * last.payload.len().max(next.payload.len()) as u64;
        let whole = match f64::from(next.stamp.0) - f64::from(last.stamp.0) {
            seconds if seconds == 0.0 || next.fine == Fine::FreeRunning => 0.0,
            seconds => seconds * self.ticks_per_second(next.fine).unwrap_or(f64::NAN),
        };
        let ticks = whole + next.stamp.1.wrapping_sub(last.stamp.1).cast_signed() as f64;
        if !(ticks > 0.0 && sent > 0.0) {
            return counted;
        }
        // lost = Δt / (Δt per byte) − the last packet's bytes
        let (step, held) = self.pace;
        let frames = ((ticks / step - sent) / frame).round();
        if held >= STEADY_PACKETS && (0.0..MAX_GAP).contains(&frames) {
            return (frames * frame) as u64;
        }
        let new = ticks / (sent + counted as f64);
        self.pace = (new, if (new / step - 1.0).abs() < STEADY { held + 1 } else { 1 });
        counted
    }
}

fn to_cf32(payload: &[u8], stored: Encoding) -> Bytes {
    let (frames, format) = (payload.len() / stored.frame_bytes(), stored.format());
    let mut native = vec![0; frames * stored.antennas * format.bytes_per_sample()];
    stored.convert(&payload[..frames * stored.frame_bytes()], &mut native);
    let number = Encoding::from(format).number;
    let value = |bytes: &[u8]| match *bytes {
        [byte] if number == Number::U8 => (f32::from(byte) - 127.5) / 128.0,
        [byte] => f32::from(byte.cast_signed()) / 128.0,
        [low, high] => f32::from(i16::from_le_bytes([low, high])) / 32768.0,
        _ => f32::from_le_bytes(bytes.try_into().unwrap_or_default()),
    };
    let parts = if stored.complex { 1 } else { 2 };
    let values =
        native.chunks_exact(number.bits() / 8).flat_map(|it| [value(it), 0.0].into_iter().take(parts));
    values.flat_map(f32::to_le_bytes).collect()
}
