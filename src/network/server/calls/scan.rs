//! Which of a family's codes are in a running session's samples.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;
use tonic::Status;

use crate::network::server::memory::Purpose;
use crate::network::server::pool::{Checkpoint, Worker};
use crate::network::server::registry::{Entry, Stretch};
use crate::network::server::shared::Shared;
use crate::network::server::tenants::Tenant;
use crate::network::wire::{FoundCode, Scanned, Search, UserProposal};
use crate::settings::code::{CodeError, Selection};
use crate::settings::config::{ConfigError, SessionConfig, UserConfig};
use crate::signal::output::UserStats;
use crate::signal::session::Session;

const NAME_BYTES: usize = 256;
/// More than the largest family has.
const MAX_CODES: usize = 4096;
/// The most codes that are tried side by side.
const BATCH_CODES: usize = 8;
/// Samples per call to the session, whose symbols are dropped after each.
const SLICE_SAMPLES: usize = 1 << 15;

pub(super) async fn run(
    shared: &Shared,
    tenant: &Arc<Tenant>,
    entry: &Entry,
    search: Search<UserProposal>,
) -> Result<Scanned, Status> {
    let selection = select(&search.codes)?;
    let (mut codes, listed) = (selection.codes().peekable(), selection.clone());
    let counted = tokio::task::spawn_blocking(move || listed.codes().take(MAX_CODES + 1).count()).await;
    let searched = counted.map_err(|error| Status::internal(error.to_string()))?;
    if !(1..=MAX_CODES).contains(&searched) {
        return Err(ConfigError::new("codes", format!("must name 1 to {MAX_CODES} codes")).into());
    }
    let user = search.user.check_for(&codes.peek().expect("there is one at least").1)?;
    let user = UserConfig { acquire: true, resume: None, ..user };
    let batch_codes = searched.min(BATCH_CODES).min(shared.pools.threads());
    let config = SessionConfig {
        users: vec![user.clone(); batch_codes],
        soft_symbols: false,
        llrs: false,
        joint: false,
        ..entry.view().roster.setup.config.clone()
    };
    config
        .validate()
        .map_err(|error| ConfigError::new(error.field.replace("users[0]", "user"), error.problem))?;
    shared.limits.check_user("user", &user, &config)?;

    let sample_bytes = config.frame_bytes();
    let samples = match search.symbols {
        None => 2 * config.acquisition_samples() as usize,
        Some(0) => return Err(ConfigError::new("symbols", "is 0; give more, or leave it out").into()),
        Some(count) => (f64::from(count) * config.samples_per_symbol(&user)) as usize,
    };
    let bytes = samples.saturating_mul(sample_bytes).saturating_add(config.memory_bytes());
    let mut lease = tenant.memory.lease(Purpose::Session);
    tenant.memory.check_fits("this scan", bytes)?;
    lease.require("this scan", bytes)?;
    let mut worker = Worker::new(shared.pools.own_crew(&config, tenant)?, tenant);
    let stretch = record(entry, samples, sample_bytes, shared.limits.silence_timeout).await?;
    let (samples, held) = ((stretch.bytes() / sample_bytes) as u64, Arc::new((stretch, lease)));

    let mut found = Vec::new();
    while codes.peek().is_some() {
        let batch = codes
            .by_ref()
            .take(batch_codes)
            .map(|(label, code)| (label, UserConfig { code, ..user.clone() }));
        let (labels, users): (Vec<_>, _) = batch.unzip();
        let (batch, held, checkpoint) =
            (SessionConfig { users, ..config.clone() }, held.clone(), worker.checkpoint());
        let all = worker.run(move || detect(batch, &held.0, checkpoint)).await??;
        let tried = labels.into_iter().zip(all);
        found.extend(tried.filter_map(|(label, stats)| FoundCode::of(label, stats, &user, &config)));
    }
    Ok(Scanned::new(searched, samples, found))
}

fn select(name: &str) -> Result<Selection, ConfigError> {
    match name.len() {
        0 => Err("is missing; name a family, such as gps-ca or gold:31".into()),
        1..=NAME_BYTES => name.parse().map_err(|error: CodeError| error.to_string()),
        _ => Err(format!("is over {NAME_BYTES} bytes; use ranges, such as gold:31:0-7")),
    }
    .map_err(|problem| ConfigError::new("codes", problem))
}

/// Copies the session's next samples, until there are enough or it ends or falls silent.
async fn record(
    entry: &Entry,
    samples: usize,
    sample_bytes: usize,
    patience: Duration,
) -> Result<Stretch, Status> {
    let (tap, mut before) = (entry.taps.open(samples, sample_bytes), 0);
    while timeout(patience, entry.closed.run_until_cancelled(tap.full.notified())).await.is_err() {
        if std::mem::replace(&mut before, tap.bytes()) == before && entry.backlog.read().is_silent(patience) {
            break;
        }
    }
    let silent = || Status::failed_precondition(format!("session {} gave no samples to scan", entry.id));
    Some(tap.take()).filter(|stretch| stretch.bytes() >= sample_bytes).ok_or_else(silent)
}

/// Every user's statistics after the stretch.
fn detect(
    config: SessionConfig,
    stretch: &Stretch,
    checkpoint: Checkpoint,
) -> Result<Vec<UserStats>, Status> {
    let slice_bytes = SLICE_SAMPLES * config.frame_bytes();
    let mut session = Session::new(config)?;
    session.set_checkpoint(move || checkpoint.pass());
    for (sample_index, bytes) in stretch.runs() {
        session.seek(sample_index).map_err(|error| Status::out_of_range(error.to_string()))?;
        bytes.chunks(slice_bytes).for_each(|slice| drop(session.push(slice)));
    }
    session.finish();
    Ok(session.user_stats())
}
