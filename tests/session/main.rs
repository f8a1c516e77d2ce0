//! The signal path through the public `Session`, on seeded simulations.

mod antennas;
mod bursts;
mod chunking;
mod codes;
mod detection;
mod faults;
mod frames;
mod joint;
mod memory;
mod modes;
mod output;
mod radio;
mod signals;
mod trust;

use barc::sim::{Record, Scenario, pack};
use barc::{C32, Output, SampleFormat, Session, SessionConfig, UserConfig, UserStats};

/// The first user's whole output.
#[derive(Debug, Default, PartialEq)]
struct Received {
    /// Each batch's first index and symbol count, with batches that follow on joined.
    runs: Vec<(u64, usize)>,
    bits: Vec<u8>,
    locked: Vec<bool>,
    resolved: Vec<bool>,
    soft: Vec<C32>,
    llrs: Vec<f32>,
    stats: UserStats,
}

impl Received {
    fn take(&mut self, output: Output) {
        for batch in output.batches.into_iter().filter(|batch| batch.user == 0) {
            match self.runs.last_mut() {
                Some((first, count)) if *first + *count as u64 == batch.first_index => {
                    *count += batch.symbols()
                }
                _ => self.runs.push((batch.first_index, batch.symbols())),
            }
            self.resolved.extend(vec![batch.phase_resolved; batch.symbols()]);
            self.bits.extend(batch.bits);
            self.locked.extend(batch.locked);
            self.soft.extend(batch.soft);
            self.llrs.extend(batch.llrs);
        }
    }

    fn finish(mut self, mut session: Session) -> Self {
        self.take(session.finish());
        Self { stats: session.user_stats().remove(0), ..self }
    }
}

fn receive(config: &SessionConfig, bytes: &[u8]) -> Received {
    let (mut session, mut received) = (Session::new(config.clone()).unwrap(), Received::default());
    received.take(session.push(bytes));
    received.finish(session)
}

fn cf32(samples: &[C32]) -> Vec<u8> {
    pack(samples, SampleFormat::Cf32, 1.0)
}

/// A recording and the default settings for its first user.
fn scene(scenario: &Scenario, symbols: usize) -> (Record, SessionConfig) {
    let record = Record::new(scenario, symbols).unwrap();
    let mut user = UserConfig::new(record.codes[0].clone());
    (user.modulation, user.repeats) = (scenario.modulation, scenario.repeats);
    let mut config = SessionConfig::new(vec![user]);
    config.antennas = scenario.antennas;
    (record, config)
}

/// A few users far above the noise, so that a working receiver makes no error.
fn clean(seed: u64) -> Scenario {
    Scenario { users: 4, ebn0_db: 18.0, seed, ..Scenario::default() }
}
