//! What the log says of a running session.

use std::time::{Duration, Instant};

use tracing::info;

use crate::network::server::registry::View;

/// A user at the edge of lock must not flood the log; the counters have every loss.
const LOSS_PERIOD: Duration = Duration::from_secs(1);
/// Nor must bursts, or a level that keeps changing.
const INPUT_PERIOD: Duration = Duration::from_secs(60);
/// A smaller change of level is no news.
const LEVEL_STEP_DB: f64 = 6.0;

#[derive(Default)]
pub(super) struct Journal {
    loss_logged: Option<Instant>,
    /// When the input was last described, with its level and the bursts so far.
    input_logged: Option<(Instant, f64, u64)>,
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

        let (Some(level_dbfs), bursts) = (after.level_dbfs, after.bursts()) else { return };
        let (logged, level, counted) = *self.input_logged.get_or_insert((Instant::now(), f64::NAN, 0));
        let has_news = bursts != counted || level.is_nan() || (level_dbfs - level).abs() >= LEVEL_STEP_DB;
        if has_news && logged.elapsed() >= INPUT_PERIOD || counted == 0 && bursts > 0 {
            info!(session = %setup.id, bursts, level_dbfs = tenths(level_dbfs), "receiving");
            self.input_logged = Some((Instant::now(), level_dbfs, bursts));
        }
    }
}

pub(super) fn tenths(value: f64) -> f64 {
    (10.0 * value).round() / 10.0
}
