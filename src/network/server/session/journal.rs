//! What the log says of a running session.

use std::time::{Duration, Instant};

use tracing::info;

use crate::network::server::registry::View;

/// A user at the edge of lock must not flood the log; the counters have every loss.
const LOSS_PERIOD: Duration = Duration::from_secs(1);
/// Nor must bursts, frames, or a level that keeps changing.
const INPUT_PERIOD: Duration = Duration::from_secs(60);
/// A smaller change of level is no news.
const LEVEL_STEP_DB: f64 = 6.0;

#[derive(Default)]
pub(super) struct Journal {
    loss_logged: Option<Instant>,
    /// When the input was last described, with its level and the bursts, frames and failed frames so far.
    input_logged: Option<(Instant, f64, [u64; 3])>,
}

impl Journal {
    pub fn note(&mut self, before: &View, after: &View) {
        let setup = &after.roster.setup;
        let mut users = before.stats.users.iter().zip(&after.stats.users).zip(&setup.labels);
        if before.roster.ids == after.roster.ids
            && let Some(((_, user), label)) = users.find(|((was, is), _)| was.losses != is.losses)
            && self.loss_logged.is_none_or(|logged| logged.elapsed() >= LOSS_PERIOD)
        {
            let reason = user.last_loss.map(|reason| reason.to_string());
            info!(session = %setup.id, user = label, reason, state = %user.state, "lock lost");
            self.loss_logged = Some(Instant::now());
        }

        let Some(level_dbfs) = after.level_dbfs else { return };
        let counts @ [bursts, frames, failed_frames] =
            [after.total(|it| it.bursts), after.total(|it| it.frames), after.total(|it| it.failed_frames)];
        let (logged, level, counted) = *self.input_logged.get_or_insert((Instant::now(), f64::NAN, [0; 3]));
        let has_news = counts != counted || level.is_nan() || (level_dbfs - level).abs() >= LEVEL_STEP_DB;
        let has_first = counted.into_iter().zip(counts).any(|(before, now)| before == 0 && now > 0);
        if has_news && logged.elapsed() >= INPUT_PERIOD || has_first {
            info!(session = %setup.id, bursts, level_dbfs = tenths(level_dbfs), frames, failed_frames, "receiving");
            self.input_logged = Some((Instant::now(), level_dbfs, counts));
        }
    }
}

pub(super) fn tenths(value: f64) -> f64 {
    (10.0 * value).round() / 10.0
}
