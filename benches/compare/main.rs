//! The receiver's speed against its targets, and beside GNU Radio and liquid-dsp on the same samples.
//!
//!     cargo bench --bench compare [-- ROW...]

mod capacity;
mod frames;
mod hard;
#[path = "../../tests/service/harness.rs"]
mod harness;
mod load;
mod measure;
mod network;
mod peers;
mod process;
mod replay;
mod session;

use std::process::ExitCode;

use anyhow::ensure;

use crate::measure::Score;

type Row = fn(&mut Score) -> anyhow::Result<()>;

const ROWS: &[(&str, &str, Row)] = &[
    ("locked", "The locked detector on one core, samples in memory", session::locked),
    ("peers", "The same beside GNU Radio and liquid-dsp", peers::compare),
    ("file", "barc decode of a 512 MB file, whole process", process::file),
    ("users", "Eight users on one stream", session::users),
    ("front-end", "Front end and detector, cu8 at 2.4 samples per chip", session::front_end),
    ("unlocked", "A session that never locks", session::unlocked),
    ("search", "Searching 10 s at 2 Msps for codes that are not there", hard::search),
    ("listening", "Listening to the same for bursts", hard::listening),
    ("frame-listening", "Listening to the same for frames", hard::frame_listening),
    ("frame-delay", "From a frame's end until it comes out", frames::delay),
    ("viterbi", "The K = 7 decoder beside GNU Radio's", frames::viterbi),
    ("fading", "8 users in fading", hard::fading),
    ("joint", "16 users, detected together", hard::joint),
    ("antennas", "Four antennas", hard::antennas),
    ("scaling", "Ten times the users, the antennas' samples or the bursts", hard::scaling),
    ("snb", "SNB against adapting every branch", session::snb),
    ("lengths", "Cost per chip by code length", session::lengths),
    ("delays", "Samples that the detector holds back", session::delays),
    ("sessions", "Ten times the sessions", session::sessions),
    ("samples", "Ten times the samples", process::samples),
    ("stream", "One stream through gRPC on loopback", network::stream),
    ("latency", "A stream's delay at half load", network::latency),
    ("distance", "One stream over a 50 ms round trip", network::distance),
    ("stream-length", "Ten times the samples on one stream", network::length),
    ("crowd", "Concurrent sessions paced at 32 kchip/s for 20 s", capacity::crowd),
    ("throng", "10,000 sessions paced at 400 chip/s for 80 s", capacity::throng),
    ("full", "A default server filled until it refuses, then sent the largest chunks", capacity::full),
    ("churn", "10,000 short sessions", capacity::churn),
    (
        "neighbours",
        "Beside a client that never reads, a flood, and fifty floods that never lock",
        load::neighbours,
    ),
    ("siblings", "Beside a stalled stream on the same connection", load::siblings),
    ("refusals", "Requests past the limits, under a 512 MiB cap", load::refusals),
];

fn main() -> anyhow::Result<ExitCode> {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let names: Vec<&str> = ROWS.iter().map(|row| row.0).collect();
    ensure!(wanted.iter().all(|name| names.contains(&name.as_str())), "the rows are: {}", names.join(", "));
    let mut score = Score::default();
    for (name, title, row) in
        ROWS.iter().filter(|row| wanted.is_empty() || wanted.iter().any(|it| it == row.0))
    {
        println!("\n{name}: {title}");
        if let Err(error) = measure::pin(1).and_then(|()| row(&mut score)) {
            score.fail(&error);
        }
    }
    Ok(score.close())
}
