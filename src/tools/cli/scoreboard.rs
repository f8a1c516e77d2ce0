//! The demo's count of each receiver's errors, and its table.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde_json::{Value, json};

use super::table::{self, number, percent};
use crate::research::sim::bit_errors;
use crate::{SymbolBatch, UserStats};

/// The receivers that are compared.
#[derive(Clone, Copy)]
pub(super) enum Entrant {
    /// The one behind the server.
    Served,
    Rake,
    /// Beside joint detection: the same receivers without it, and the ideal linear one.
    Separate,
    Ideal,
}

/// One receiver's errors on one user.
#[derive(Clone, Default)]
struct Score {
    /// The bits that have not come back yet.
    sent: VecDeque<u8>,
    bits: u64,
    errors: u64,
}

/// Each user's score with each entrant.
#[derive(Clone)]
pub(super) struct Scoreboard {
    scores: Arc<Mutex<Vec<[Score; 4]>>>,
    joint: bool,
}

impl Scoreboard {
    pub fn new(users: usize, joint: bool) -> Self {
        Self { scores: Arc::new(Mutex::new(vec![Default::default(); users])), joint }
    }

    fn lock(&self) -> MutexGuard<'_, Vec<[Score; 4]>> {
        self.scores.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes each user's next `bits`, which the entrant is to give back.
    pub fn expect(&self, entrant: Entrant, bits: &[Vec<u8>]) {
        self.lock()
            .iter_mut()
            .zip(bits)
            .for_each(|(scores, bits)| scores[entrant as usize].sent.extend(bits));
    }

    /// Counts every bit, locked or not, but for a coherent modulation's before its sync word.
    pub fn count(&self, entrant: Entrant, batch: &SymbolBatch) {
        let score = &mut self.lock()[batch.user][entrant as usize];
        let sent: Vec<u8> = score.sent.drain(..batch.bits.len().min(score.sent.len())).collect();
        if batch.phase_resolved {
            score.bits += sent.len() as u64;
            score.errors += bit_errors(&sent, &batch.bits) as u64;
        }
    }

    /// Each entrant's BER on one user, or on all together.
    fn rates(&self, user: Option<usize>) -> [Option<f64>; 4] {
        let all = self.lock();
        let users = user.map_or(&all[..], |user| &all[user..=user]);
        std::array::from_fn(|entrant| {
            let total = |count: fn(&Score) -> u64| {
                users.iter().map(|scores| count(&scores[entrant])).sum::<u64>() as f64
            };
            Some(total(|score| score.errors) / total(|score| score.bits)).filter(|rate| rate.is_finite())
        })
    }

    pub fn text(&self, stats: &[UserStats]) -> String {
        if self.joint {
            return self.comparison(stats);
        }
        let row = |(index, stats): (usize, &UserStats)| {
            let [served, rake, ..] = self.rates(Some(index));
            [
                Some(label(index)),
                percent(stats.locked_fraction()),
                number(served, 5),
                number(rake, 5),
                number(stats.weighted_branches().mean(), 1),
                number(stats.weighted_cm_error().mean(), 3),
                number(stats.sinr_db, 1),
            ]
        };
        let rows: Vec<_> = stats.iter().enumerate().map(row).collect();
        table::render(["user", "locked", "BER", "RAKE's BER", "branches", "CM error", "SINR dB"], &rows)
    }

    /// The receivers from worst to best, with a last row for all users.
    fn comparison(&self, stats: &[UserStats]) -> String {
        let row = |user: Option<usize>| {
            let ([joint, rake, separate, ideal], stats) = (self.rates(user), user.map(|user| &stats[user]));
            [
                Some(user.map_or("all".into(), label)),
                number(rake, 5),
                number(separate, 5),
                number(ideal, 5),
                number(joint, 5),
                stats.and_then(|stats| percent(stats.locked_fraction())),
                number(stats.and_then(|stats| stats.sinr_db), 1),
                number(stats.and_then(|stats| stats.joint_gain_db), 1),
            ]
        };
        let rows: Vec<_> = (0..stats.len()).map(Some).chain([None]).map(row).collect();
        table::render(
            ["user", "BER: RAKE", "separate", "ideal linear", "joint", "locked", "SINR dB", "gained dB"],
            &rows,
        )
    }

    pub fn json(&self, stats: &[UserStats]) -> Value {
        let rates = |user| {
            let [served, rake, separate, ideal] = self.rates(user);
            json!({"ber": served, "rake_ber": rake, "separate_ber": separate, "ideal_linear_ber": ideal})
        };
        let user = |(index, stats): (usize, &UserStats)| {
            let mut user = rates(Some(index));
            user["label"] = label(index).into();
            user["symbols"] = stats.symbols.into();
            user["locked_fraction"] = stats.locked_fraction().into();
            user["avg_branches"] = stats.avg_branches.into();
            user["cm_error"] = stats.cm_error.into();
            user["sinr_db"] = stats.sinr_db.into();
            user["joint_rounds"] = stats.joint_rounds.into();
            user["joint_gain_db"] = stats.joint_gain_db.into();
            user
        };
        let mut all = rates(None);
        all["users"] = stats.iter().enumerate().map(user).collect();
        all
    }
}

pub(super) fn label(index: usize) -> String {
    format!("user-{index}")
}
