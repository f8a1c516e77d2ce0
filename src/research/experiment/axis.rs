//! What a panel varies.

use super::lineup::Entry;
use super::trial::{Measure, Plan, Trial};
use crate::research::sim::Scenario;
use crate::settings::config::DetectorKind;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Axis {
    Rank,
    Taps,
    Branches,
    Ebn0,
    Users,
    Doppler,
    Antennas,
    /// The place in the record.
    Time,
}

impl Axis {
    /// Every entry at every value.
    pub fn plan(
        self,
        title: &str,
        scenario: &Scenario,
        values: &[f64],
        entries: Vec<Entry>,
        measure: Measure,
    ) -> Plan {
        let curve = |(name, receiver): Entry| {
            let trial = Trial { scenario: scenario.clone(), receiver };
            (name, values.iter().map(|&x| self.set(trial.clone(), x)).collect())
        };
        let curves = entries.into_iter().map(curve).collect();
        Plan {
            title: title.into(),
            scenario: self.describe(scenario),
            x_label: self.label(),
            measure,
            curves,
        }
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Rank => "Rank (D)",
            Self::Taps => "Interpolator taps (I)",
            Self::Branches => "Branches (B)",
            Self::Ebn0 => "Eb/N0 (dB)",
            Self::Users => "Users (K)",
            Self::Doppler => "Doppler (cycles per symbol)",
            Self::Antennas => "Antennas (A)",
            Self::Time => "Symbols received",
        }
    }

    /// The trial at `x`, and `x` as it was applied. A receiver without that setting stays as it is.
    fn set(self, mut trial: Trial, x: f64) -> (f64, Trial) {
        let count = x.round() as usize;
        let config = trial.receiver.config_mut().filter(|config| config.kind != DetectorKind::Ccm);
        match (self, config) {
            (Self::Rank, Some(config)) => config.rank = Some(count),
            (Self::Taps, Some(config)) => config.interpolator_taps = Some(count),
            (Self::Branches, Some(config)) => config.max_branches = Some(count),
            _ => {}
        }
        let (x, scenario) = self.vary(trial.scenario, x);
        (x, Trial { scenario, ..trial })
    }

    /// The same for a scenario alone.
    pub fn vary(self, mut scenario: Scenario, x: f64) -> (f64, Scenario) {
        let count = x.round() as usize;
        match self {
            Self::Users => scenario.users = count,
            Self::Antennas => scenario.antennas = count,
            Self::Ebn0 => scenario.ebn0_db = x,
            Self::Doppler => scenario.doppler = x,
            _ => {}
        }
        (if matches!(self, Self::Ebn0 | Self::Doppler) { x } else { count as f64 }, scenario)
    }

    /// What stays fixed.
    pub fn describe(self, scenario: &Scenario) -> String {
        let Scenario { chips, users, ebn0_db, doppler, near_far_db, modulation, .. } = scenario;
        let parts = [
            (true, format!("N = {chips}")),
            (self != Self::Users, format!("K = {users}")),
            (self != Self::Ebn0, format!("Eb/N0 = {ebn0_db} dB")),
            (self != Self::Doppler, format!("Doppler {doppler}")),
            (self != Self::Antennas && scenario.antennas > 1, format!("A = {}", scenario.antennas)),
            (*near_far_db != 0.0, format!("near-far {near_far_db} dB")),
            (true, modulation.to_string()),
            (!modulation.is_differential(), "phase from the truth".into()),
        ];
        parts.into_iter().filter_map(|(shown, part)| shown.then_some(part)).collect::<Vec<_>>().join(", ")
    }
}
