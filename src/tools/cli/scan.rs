//! `scan`: which of many codes are in a recording.

use indicatif::ProgressBar;
use serde_json::{Value, json};

use super::codes::CodeArgs;
use super::feed::{Feed, Plan};
use super::settings::{FrontEndArgs, SignalArgs};
use super::{found, progress, runtime, table};
use crate::network::client::{Chunk, Samples};
use crate::network::wire::{FoundCode, Scanned};
use crate::tools::source::SourceArgs;
use crate::{Reception, Session, SessionConfig, UserConfig, UserStats};

/// The most that one batch's session may hold.
const BATCH_BYTES: usize = 256 << 20;
const BATCH_CODES: usize = 16;
/// The most input that is kept to search in.
const STRETCH_BYTES: usize = 512 << 20;
/// Bursts may be far apart, so of a recording at least this much is listened to.
const LISTENED_CHIPS: f64 = 1_048_576.0;
/// A code that is locked for less of the time than this may be sending bursts.
const MOSTLY_LOCKED: f64 = 0.9;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    source: SourceArgs,
    #[command(flatten)]
    codes: CodeArgs,
    /// Search the first N symbol periods [default: twice what acquisition needs; for bursts in a
    /// file, at least a million chips]
    #[arg(long, value_name = "N", help_heading = "Scan", value_parser = clap::value_parser!(u32).range(1..))]
    symbols: Option<u32>,
    /// Do not listen for senders who only send bursts
    #[arg(long, help_heading = "Scan")]
    no_bursts: bool,
    /// Print the result as one JSON object
    #[arg(long, help_heading = "Scan")]
    json: bool,
    #[command(flatten)]
    front_end: FrontEndArgs,
    #[command(flatten)]
    signal: SignalArgs,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let (labels, codes): (Vec<_>, Vec<_>) = args.codes.load_families()?.into_iter().unzip();
    let users = args.signal.users(codes, true, None)?;
    let mut source = args.source.open()?;
    let config = args.front_end.session(source.info(), users)?;
    let (plan, frame_bytes) = (Plan::new(config.format, config.antennas), config.frame_bytes());

    let symbol_samples = config.users.iter().map(|user| config.samples_per_symbol(user)).fold(0.0, f64::max);
    let wanted =
        args.symbols.map_or(2 * config.acquisition_samples(), |n| (f64::from(n) * symbol_samples) as u64);
    // Listening for bursts triples a scan's time.
    let listens = !args.no_bursts && !args.codes.never_bursts();
    let listens_on = listens && args.symbols.is_none() && source.info().total_samples.is_some();
    let listened =
        if listens_on { wanted.max((LISTENED_CHIPS * config.samples_per_chip()) as u64) } else { wanted };
    let tip = source.info().tip.clone();
    let read = move |buffer: &mut [u8]| source.read(buffer);
    let mut feed = Feed::start(plan, read, Default::default(), ProgressBar::hidden())?;
    feed.excerpt.tip = tip;
    let stretch = runtime()?.block_on(first_stretch(&mut feed, listened, frame_bytes));
    if let Some(failure) = feed.failure.take() {
        return Err(failure);
    }
    let samples = stretch.iter().map(|chunk| (chunk.bytes.len() / frame_bytes) as u64).sum();

    let mut all = search(&config, &stretch, wanted)?;
    if listens {
        add_bursts(&config, &stretch, &mut all)?;
    }
    let codes = labels.iter().zip(&all).zip(&config.users);
    let found =
        codes.filter_map(|((label, stats), user)| FoundCode::of(label.clone(), stats.clone(), user, &config));
    let scanned = Scanned::new(labels.len(), samples, found.collect());
    table::print(&if args.json { found::json(&scanned, describe) } else { found::text(&scanned) })?;
    if scanned.found.is_empty() {
        eprintln!("nothing locked: {}", feed.excerpt.advice(&config, &all));
    }
    Ok(())
}

async fn first_stretch(feed: &mut Feed, samples: u64, sample_bytes: usize) -> Vec<Chunk> {
    let mut room = samples.min((STRETCH_BYTES / sample_bytes) as u64) as usize * sample_bytes;
    let mut stretch = Vec::new();
    while room > 0
        && let Some(mut chunk) = feed.next().await
    {
        chunk.bytes.truncate(room);
        room -= chunk.bytes.len();
        stretch.push(chunk);
    }
    stretch
}

/// Listens for the bursts of the users who were not locked throughout.
fn add_bursts(config: &SessionConfig, stretch: &[Chunk], all: &mut [UserStats]) -> anyhow::Result<()> {
    let unsure = config.users.iter().zip(all).filter(|(user, stats)| {
        config.antennas == 1 && user.repeats == 1 && stats.locked_fraction() < MOSTLY_LOCKED
    });
    let (users, all): (Vec<_>, Vec<_>) = unsure
        .map(|(user, stats)| (UserConfig { reception: Reception::Bursts, ..user.clone() }, stats))
        .unzip();
    if users.is_empty() {
        return Ok(());
    }
    for (stats, heard) in
        all.into_iter().zip(search(&SessionConfig { users, ..config.clone() }, stretch, u64::MAX)?)
    {
        if stats.locked_symbols == 0 {
            *stats = UserStats { symbols: stats.symbols, ..heard };
        } else {
            stats.bursts = heard.bursts;
        }
    }
    Ok(())
}

/// Every user's statistics after so many `samples` of the stretch.
fn search(config: &SessionConfig, stretch: &[Chunk], samples: u64) -> anyhow::Result<Vec<UserStats>> {
    let user_bytes = config.memory_bytes().div_ceil(config.users.len());
    let progress = progress::bar(Some(config.users.len() as u64), "codes");
    let mut all = Vec::new();
    for users in config.users.chunks((BATCH_BYTES / user_bytes).clamp(1, BATCH_CODES)) {
        let mut session = Session::new(SessionConfig { users: users.to_vec(), ..config.clone() })?;
        let mut room = (samples as usize).saturating_mul(config.frame_bytes());
        for (done, chunk) in (1..).zip(stretch) {
            if room == 0 {
                break;
            }
            let bytes = &chunk.bytes[..chunk.bytes.len().min(room)];
            room -= bytes.len();
            session.seek(chunk.sample_index)?;
            session.push(bytes);
            progress.set_position((all.len() + users.len() * done / stretch.len()) as u64);
        }
        session.finish();
        all.extend(session.user_stats());
    }
    Ok(all)
}

fn describe(FoundCode { label, stats, cn0_dbhz }: &FoundCode) -> Value {
    json!({
        "label": label,
        "code_phase_chips": stats.code_phase_chips,
        "carrier_offset_hz": stats.carrier_offset_hz,
        "carrier_offset_cycles_per_symbol": stats.carrier_offset_cycles_per_symbol,
        "sinr_db": stats.sinr_db,
        "cn0_dbhz": cn0_dbhz,
        "locked_fraction": stats.locked_fraction(),
        "bursts": stats.bursts,
    })
}
