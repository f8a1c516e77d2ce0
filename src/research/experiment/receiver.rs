//! The receivers that a study compares, each run over one record.

use super::readings::{self, Reading};
use crate::research::sim::{Record, Scenario, demodulate};
use crate::signal::acquire::Signature;
use crate::signal::detector::adaptive::{self, Origin, is_trained};
use crate::signal::detector::{Detector, Feedback};
use crate::signal::dsp::carrier::{BLOCK, Carrier, Decided};
use crate::signal::dsp::rows::Rows;
use crate::{C32, Code, ConfigError, DetectorConfig, Modulation, Session, SessionConfig, UserConfig};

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
                let signature = Signature::new(user.code.chips(), user.paths);
                let origin = Origin::cold(&signature, windows.row(0));
                match self {
                    Self::Reread(reading, _) => {
                        track(&mut *readings::build(*reading, &user, &origin, record), windows, modulation)
                    }
                    _ => track(&mut *adaptive::build(&user, &origin), windows, modulation),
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

/// Runs a detector and the carrier loop as a session does, but never acquires again.
fn track(detector: &mut dyn Detector, windows: Rows, modulation: Modulation) -> Trace {
    let (mut carrier, mut decided) = (Carrier::new(modulation, 0.0, 0.0), Decided::default());
    let mut trace = Trace::default();
    for first in (0..windows.count()).step_by(BLOCK) {
        let count = BLOCK.min(windows.count() - first);
        let block = windows.slice(first, count);
        let (outputs, refined) = (&mut [C32::ZERO; BLOCK][..count], &mut [C32::ZERO; BLOCK][..count]);
        detector.filter(block, outputs);
        carrier.decide(outputs, &mut decided);
        if detector.adapt(block, &Feedback { outputs, decided: &decided }, refined) {
            carrier.decide(refined, &mut decided);
        }
        trace.soft.extend((0..count).map(|i| carrier.soft(&decided, i)));
        carrier.advance(count, &decided);
        trace.branches += f64::from(detector.effort().branches) * count as f64 / windows.count() as f64;
    }
    trace
}
