//! `demo --message`: a text crosses a crowded channel in coded frames.

use indicatif::ProgressBar;
use serde_json::{Value, json};

use super::{Args, FORMAT};
use crate::network::client::Listener;
use crate::research::sim::{Framing, Traffic, pack};
use crate::settings::text::printable;
use crate::tools::cli::settings::{Place, by_flag};
use crate::tools::cli::{frames, progress, table};
use crate::tools::source::Event;
use crate::{Frame, FrameFormat, Reception, SessionConfig, SymbolBatch, UserConfig, UserStats};

const LABEL: &str = "message";
const FRAME_BYTES: usize = 16;
const FRAME_PARTS: [(&str, &str); 3] =
    [("sync-word", "0x034776C7272895B0"), ("length-field", "8"), ("fec", "conv:171,133")];
/// The share of the time that the sender is on.
const DUTY: f64 = 0.5;
/// The symbols that follow the last frame.
const TAIL_SYMBOLS: usize = 64;

/// Prints each frame as it arrives.
struct Printer {
    progress: ProgressBar,
    json: bool,
    live: bool,
    frames: Vec<Frame>,
}

impl Listener for Printer {
    fn symbols(&mut self, _: &SymbolBatch) -> anyhow::Result<()> {
        Ok(())
    }

    fn frame(&mut self, frame: &Frame) -> anyhow::Result<()> {
        if !self.live {
            self.frames.push(frame.clone());
        }
        let Frame { sample_index, sinr_db, corrected_errors, .. } = frame;
        let line = format!(
            "sample {sample_index:>8}  SINR {sinr_db:4.1} dB  {corrected_errors:>3} errors corrected  {}\n",
            printable(&String::from_utf8_lossy(&frame.payload))
        );
        Ok(self.progress.suspend(|| if self.json { Ok(()) } else { table::print(&line) })?)
    }

    fn stats(&mut self, _: &[UserStats]) {}

    fn notice(&mut self, text: &str) {
        progress::warn_above(&self.progress, text);
    }
}

/// The text in pieces of whole characters where they fit. Zeros fill up a frame of fixed length.
fn payloads(mut text: &[u8], format: &FrameFormat) -> Vec<Vec<u8>> {
    let (most, mut payloads) = ((format.payload_bits / 8).max(1), Vec::new());
    while !text.is_empty() {
        let piece = &text[..text.len().min(most)];
        let whole = piece.utf8_chunks().next().map(|it| it.valid().as_bytes()).filter(|it| !it.is_empty());
        let mut payload = whole.unwrap_or(piece).to_vec();
        text = &text[payload.len()..];
        if !format.allows(payload.len()) {
            payload.resize(format.payload_bytes(), 0);
        }
        payloads.push(payload);
    }
    payloads
}

pub(super) async fn run(args: &Args, text: &str) -> anyhow::Result<()> {
    let scenario = args.scenario.scenario()?;
    let code = crate::research::sim::Simulator::new(&scenario)?.codes()[0].clone();
    let mut user = UserConfig { modulation: scenario.modulation, ..UserConfig::new(code) };
    args.detector.apply(&mut user, Place::ONLY)?;
    let length = FRAME_BYTES.to_string();
    let usual = FrameFormat::from_parts(FRAME_PARTS.into_iter().chain([("payload-bytes", &*length)]))?;
    let format = user.frame.get_or_insert(usual).clone();
    user.reception = Reception::Frames;
    let config = SessionConfig { antennas: scenario.antennas, ..SessionConfig::new(vec![user]) };
    config.validate().map_err(|error| by_flag(&error, 1))?;

    let payloads = payloads(text.as_bytes(), &format);
    let framing = Framing { senders: 1, format, payloads, duty: DUTY, spread_db: 0.0 };
    let mut traffic =
        Traffic::with_frames(&scenario, &framing, u64::MAX).map_err(|error| by_flag(&error, 1))?;
    eprintln!(
        "Sending {} bytes in {} frame(s) among {} unknown users who never stop, at Eb/N0 = {} dB.",
        text.len(),
        framing.payloads.len(),
        scenario.users - 1,
        scenario.ebn0_db
    );
    let mut frames_left = if args.live { usize::MAX } else { framing.payloads.len() };
    let (mut tail, symbol_bytes) = (TAIL_SYMBOLS, scenario.stride() * FORMAT.bytes_per_sample());
    let read = move |buffer: &mut [u8]| {
        // A symbol at a time, so that the signal ends before the message comes round again.
        let mut length = 0;
        while tail > 0 && length + symbol_bytes <= buffer.len() {
            let (block, sent) = traffic.block(1);
            buffer[length..][..symbol_bytes].copy_from_slice(&pack(&block.samples, FORMAT, 1.0));
            (length, frames_left) = (length + symbol_bytes, frames_left.saturating_sub(sent.len()));
            tail -= usize::from(frames_left == 0);
        }
        if length > 0 { Event::Data(length) } else { Event::End }
    };
    let progress = progress::bar(None, "samples");
    let mut printer =
        Printer { progress: progress.clone(), json: args.json, live: args.live, frames: Vec::new() };
    let users = args.stream(config, vec![LABEL.into()], read, &mut printer, progress).await?;

    let bytes = Vec::from_iter(printer.frames.iter().flat_map(|frame| frame.payload.iter().copied()));
    let received = String::from_utf8_lossy(&bytes).replace('\0', "");
    let lines: Value = printer.frames.iter().map(|frame| frames::json(LABEL, frame)).collect();
    Ok(table::print(&match (args.json, args.live) {
        (true, _) => format!("{}\n", json!({"sent": text, "received": received, "frames": lines})),
        (false, true) => format!("\n{} frames arrived.\n", users[0].frames),
        (false, false) => {
            format!(
                "\n{} of {} frames arrived: {}\n",
                users[0].frames,
                framing.payloads.len(),
                printable(&received)
            )
        }
    })?)
}
