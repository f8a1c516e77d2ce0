//! The summary that ends `decode` and `stream`.

use serde_json::{Value, json};

use super::table::{self, number, percent};
use crate::signal::output::Weighted;
use crate::{InputStats, SessionConfig, UserStats};

pub(super) struct Report<'a> {
    pub labels: &'a [String],
    pub config: &'a SessionConfig,
    pub users: &'a [UserStats],
    pub input: &'a InputStats,
    pub seconds: f64,
    pub reconnections: u64,
    pub interrupted: bool,
    /// Present when nothing was received.
    pub advice: Option<String>,
}

impl Report<'_> {
    /// The leading keys cover all users together.
    pub(super) fn json(&self) -> Value {
        let total = |count: fn(&UserStats) -> u64| self.users.iter().map(count).sum::<u64>();
        let (symbols, locked) = (total(|user| user.symbols), total(|user| user.locked_symbols));
        let mean = |of: fn(&UserStats) -> Weighted| {
            self.users.iter().map(of).sum::<Weighted>().mean().unwrap_or(0.0)
        };
        json!({
            "symbols": symbols,
            "locked_fraction": locked as f64 / symbols.max(1) as f64,
            "avg_branches": mean(UserStats::weighted_branches),
            "cm_error": mean(UserStats::weighted_cm_error),
            "bursts": total(|user| user.bursts),
            "frames": total(|user| user.frames),
            "failed_frames": total(|user| user.failed_frames),
            "corrected_errors": total(|user| user.corrected_errors),
            "samples": self.input.samples,
            "blanked_samples": self.input.blanked_samples,
            "impulses": self.input.impulses,
            "gaps": self.input.gaps,
            "missing_samples": self.input.missing_samples,
            "seconds": self.seconds,
            "reconnections": self.reconnections,
            "interrupted": self.interrupted,
            "advice": self.advice,
            "users": (0..self.users.len()).map(|index| self.user_json(index)).collect::<Value>(),
        })
    }

    fn user_json(&self, index: usize) -> Value {
        let mut user = stats_json(&self.labels[index], &self.users[index]);
        user["detector"] = self.config.users[index].detector.kind.to_string().into();
        user["code_length"] = self.config.users[index].code.chips().len().into();
        user
    }

    pub(super) fn text(&self) -> String {
        let users = self.labels.iter().zip(&self.config.users).zip(self.users);
        let rows = users.map(|((label, config), user)| {
            let continuous = config.reception.is_continuous();
            let of_frames = |count: u64| config.frame.is_some().then(|| count.to_string());
            let phase = if user.phase_resolved { "resolved" } else { "ambiguous" };
            [
                Some(label.clone()),
                Some(config.code.chips().len().to_string()),
                continuous.then(|| user.symbols.to_string()),
                percent(user.locked_fraction()).filter(|_| continuous),
                config.reception.has_bursts().then(|| user.bursts.to_string()),
                of_frames(user.frames),
                of_frames(user.failed_frames),
                of_frames(user.corrected_errors),
                number(user.weighted_branches().mean(), 1),
                number(user.weighted_cm_error().mean(), 3),
                number(user.sinr_db, 1),
                number(user.joint_gain_db, 1),
                number(user.code_phase_chips.filter(|_| config.acquire), 2),
                number(user.carrier_offset_hz, 0),
                number(user.clock_offset_ppm, 1),
                user.last_loss.map(|reason| reason.to_string()),
                (continuous && !config.modulation.is_differential()).then(|| phase.into()),
            ]
        });
        let heading = [
            "user",
            "chips",
            "symbols",
            "locked",
            "bursts",
            "frames",
            "failed",
            "errors corrected",
            "branches",
            "CM error",
            "SINR dB",
            "joint gain dB",
            "delay chips",
            "carrier Hz",
            "clock ppm",
            "last loss",
            "phase",
        ];
        table::render(heading, &rows.collect::<Vec<_>>()) + &self.input_line()
    }

    fn input_line(&self) -> String {
        let InputStats { samples, blanked_samples, gaps, missing_samples, .. } = *self.input;
        let rate = samples as f64 / self.seconds.max(1e-9);
        let mut line = format!("{samples} samples in {:.2} s ({:.1} Msps", self.seconds, rate / 1e6);
        if let Some(front_end) = self.config.front_end {
            line += &format!(", {:.1} times real time", rate / front_end.sample_rate_hz);
        }
        line += ")";
        if gaps > 0 {
            line += &format!("; {missing_samples} missing in {gaps} gap(s)");
        }
        if blanked_samples > 0 {
            line += &format!("; {blanked_samples} NaN or infinite, and blanked");
        }
        if self.input.impulses > 0 {
            line += &format!("; {} impulse(s) blanked", self.input.impulses);
        }
        line + "\n"
    }
}

pub(super) fn stats_json(label: &str, user: &UserStats) -> Value {
    json!({
        "label": label,
        "symbols": user.symbols,
        "locked_fraction": user.locked_fraction(),
        "locked": user.locked,
        "phase_resolved": user.phase_resolved,
        "acquisitions": user.acquisitions,
        "bursts": user.bursts,
        "burst_symbols": user.burst_symbols,
        "frames": user.frames,
        "frame_symbols": user.frame_symbols,
        "failed_frames": user.failed_frames,
        "corrected_errors": user.corrected_errors,
        "state": user.state.to_string(),
        "obstacle": user.obstacle.map(|obstacle| obstacle.to_string()),
        "last_loss": user.last_loss.map(|reason| reason.to_string()),
        "losses": user.losses.iter().map(|(reason, &count)| (reason.to_string(), count)).collect::<Value>(),
        "filter": user.filter.map(|filter| filter.to_string()),
        "branch_symbols": user.branch_symbols,
        "avg_branches": user.avg_branches,
        "cm_error": user.cm_error,
        "sinr_db": user.sinr_db,
        "joint_rounds": user.joint_rounds,
        "joint_gain_db": user.joint_gain_db,
        "carrier_offset_cycles_per_symbol": user.carrier_offset_cycles_per_symbol,
        "carrier_offset_hz": user.carrier_offset_hz,
        "code_phase_chips": user.code_phase_chips,
        "clock_offset_ppm": user.clock_offset_ppm,
        "rank": user.rank,
        "interpolator_taps": user.interpolator_taps,
        "channel": user.channel.iter().map(|tap| json!([tap.re, tap.im])).collect::<Value>(),
    })
}
