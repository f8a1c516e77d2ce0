//! The receivers that a study compares, each run over one record.

use super::readings::{self, Reading};
use crate::research::sim::{Record, Scenario, demodulate};
use crate::settings::C32;
use crate::settings::code::Code;
use crate::settings::config::{ConfigError, DetectorConfig, Modulation, SessionConfig, UserConfig};
use crate::signal::baseline::adaptive::Origin;
use crate::signal::choice::{Choice, is_trained};
use crate::signal::detector::{Demodulator, Detector};
use crate::signal::dsp::lanes::BLOCK;
use crate::signal::dsp::rows::Rows;
use crate::signal::estimate::carrier::pll::Pll;
use crate::signal::model::decided::Decided;
use crate::signal::model::geometry::Geometry;
use crate::signal::model::signature::Signature;
use crate::signal::session::Session;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Receiver {
    /// The linear MMSE receiver, told every channel.
    Ideal,
    /// A whole session, with its blind acquisition.
    Acquired(DetectorConfig),
    /// The detector and the carrier loop alone, started from the code.
    Cold(DetectorConfig),
    /// `barc-paper`'s filters, started cold, under another reading of its switch.
    Reread(Reading, DetectorConfig),
}

/// What every receiver in a study is given.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Terms {
    /// The bound on the channel's length (Lp).
    pub paths: usize,
    /// The symbols that a trained detector knows.
    pub training_symbols: usize,
}

/// What a receiver made of a record.
#[derive(Default)]
pub(super) struct Trace {
    /// The outputs, with the carrier removed.
    pub soft: Vec<C32>,
    pub bits: Vec<u8>,
    /// B_avg.
    pub branches: f64,
}

impl Receiver {
    pub fn config_mut(&mut self) -> Option<&mut DetectorConfig> {
        match self {
            Self::Ideal => None,
            Self::Acquired(config) | Self::Cold(config) | Self::Reread(_, config) => Some(config),
        }
    }

    /// What it knows that a blind receiver does not.
    pub fn knowledge(&self, terms: Terms) -> Option<String> {
        match self {
            Self::Ideal => Some("knows all channels".into()),
            Self::Reread(reading, _) => reading.knowledge().map(Into::into),
            Self::Acquired(config) | Self::Cold(config) => {
                is_trained(config.kind).then(|| format!("trained on {}", terms.training_symbols))
            }
        }
    }

    /// Refuses settings that the detector would refuse in this scenario.
    pub fn check(&self, scenario: &Scenario, terms: Terms) -> Result<(), ConfigError> {
        let record = Record::new(scenario, terms.training_symbols)?;
        SessionConfig::new(vec![self.user(&record.codes[0], &record.bits[0], scenario.modulation, terms)])
            .validate()
    }

    fn user(&self, code: &Code, bits: &[u8], modulation: Modulation, terms: Terms) -> UserConfig {
        let mut user = UserConfig { modulation, paths: terms.paths, ..UserConfig::new(code.clone()) };
        user.detector = self.clone().config_mut().cloned().unwrap_or_default();
        if is_trained(user.detector.kind) {
            let known = terms.training_symbols * modulation.bits_per_symbol();
            user.detector.training_bits = bits.iter().copied().take(known).collect();
        }
        user
    }

    pub fn run(&self, record: &Record, modulation: Modulation, terms: Terms) -> Result<Trace, ConfigError> {
        let user = self.user(&record.codes[0], &record.bits[0], modulation, terms);
        let windows = record.windows(terms.paths);
        let mut trace = match self {
            Self::Acquired(_) => return through_session(record, user),
            Self::Ideal => Trace { soft: record.mmse_outputs(terms.paths), ..Trace::default() },
            Self::Cold(_) | Self::Reread(..) => {
                let signature = Signature::new(user.code.chips(), Geometry::of(&user));
                let origin = Origin::cold(&signature, windows.row(0));
                match self {
                    Self::Reread(reading, _) => {
                        track(readings::build(*reading, &user, &origin, record), windows, modulation)
                    }
                    _ => {
                        let detector = Choice::new(&user, Geometry::of(&user))?.build_cold(&origin);
                        let refusal =
                            || ConfigError::new("kind", "this detector cannot start without acquisition");
                        track(detector.ok_or_else(refusal)?, windows, modulation)
                    }
                }
            }
        };
        trace.bits = demodulate(modulation, &trace.soft);
        Ok(trace)
    }
}

fn through_session(record: &Record, user: UserConfig) -> Result<Trace, ConfigError> {
    let mut session = Session::new(SessionConfig { soft_symbols: true, ..SessionConfig::new(vec![user]) })?;
    let mut trace = Trace::default();
    let bytes = crate::research::sim::pack(record.samples(), Default::default(), 1.0);
    for batch in [session.push(&bytes), session.finish()].into_iter().flat_map(|output| output.batches) {
        trace.soft.extend(batch.soft);
        trace.bits.extend(batch.bits);
    }
    trace.soft.resize(record.symbols.len(), C32::ZERO);
    trace.branches = session.user_stats()[0].avg_branches;
    Ok(trace)
}

/// Runs a receiver's block loop, but never acquires again.
fn track(detector: Box<dyn Detector + '_>, windows: Rows, modulation: Modulation) -> Trace {
    let mut demodulator = Demodulator::new(detector, Pll::new(modulation, 0.0, 0.0));
    let (mut trace, mut decided) = (Trace::default(), Decided::default());
    for first in (0..windows.count()).step_by(BLOCK) {
        let count = BLOCK.min(windows.count() - first);
        demodulator.detect(windows.slice(first, count), &mut decided);
        demodulator.learn(windows.slice(first, count), &mut decided);
        trace.soft.extend((0..count).map(|i| decided.soft(modulation, i)));
        trace.branches +=
            f64::from(demodulator.detector.effort().branches) * count as f64 / windows.count() as f64;
    }
    trace
}
