//! Senders of bursts or frames, over a scenario's noise and its other users.

use std::ops::RangeInclusive;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::Exp1;

use super::fading::Fading;
use super::frames::{FrameSource, Framing};
use super::scenario::power;
use super::{Block, Scenario, Simulator};
use crate::settings::C32;
use crate::settings::code::Code;
use crate::settings::config::ConfigError;
use crate::signal::dsp::kernels::add_scaled;
use crate::signal::model::geometry::interleaved;

/// A sender is silent for at least so many symbols before each burst.
const SHORTEST_PAUSE: f64 = 8.0;
/// The random streams below this one belong to the simulator.
const FIRST_STREAM: u64 = 1 << 32;

/// Who sends bursts, and what they are like. Each has its own start, channel, level and carrier.
#[derive(Clone, Debug, PartialEq)]
pub struct Bursting {
    /// So many of the scenario's users, from the first on. The others never stop.
    pub senders: usize,
    /// A burst's length.
    pub symbols: RangeInclusive<usize>,
    /// The share of the time that each sender is on.
    pub duty: f64,
    /// A burst is up to this much stronger than the scenario's Eb/N0 says.
    pub spread_db: f64,
}

/// A burst as a faultless receiver outputs it. It begins with the scenario's sync word.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SentBurst {
    /// Its sender.
    pub user: usize,
    /// The chip at which it starts.
    pub chip: u64,
    /// One bit per byte; none for a frame.
    pub bits: Vec<u8>,
    /// What a frame carries.
    pub payload: Vec<u8>,
    /// Its energy per symbol, over that of the weakest possible burst.
    pub level_db: f64,
    /// In cycles per symbol.
    pub carrier: f64,
}

/// Generates the signal in constant memory. The result does not depend on how it is cut into blocks.
pub struct Traffic {
    scenario: Scenario,
    bursting: Bursting,
    background: Simulator,
    senders: Vec<Sender>,
    /// What the symbols sent so far leave after `chip`.
    echoes: Vec<C32>,
    chip: u64,
    /// No burst goes on past this chip.
    last_chip: u64,
}

struct Sender {
    rng: ChaCha8Rng,
    burst: SentBurst,
    symbols: usize,
    sent_symbols: usize,
    /// Without it, the symbols are random.
    frames: Option<FrameSource>,
    /// Each path's delay, in samples of all antennas together, and its gain at one antenna.
    paths: Vec<(usize, Fading)>,
    /// The code on the burst's carrier, of unit norm, as one antenna hears it.
    waveform: Vec<C32>,
    /// The latest symbol, in quarter turns.
    phase: u8,
}

impl Traffic {
    /// Traffic whose bursts all end within so many symbol `periods`.
    pub fn new(scenario: &Scenario, bursting: &Bursting, periods: u64) -> Result<Self, ConfigError> {
        scenario.validate()?;
        ConfigError::check("burst_senders", bursting.senders, 1..=scenario.users)?;
        let sync_symbols = scenario.sync_word.len().div_ceil(scenario.modulation.bits_per_symbol());
        ConfigError::check("burst_symbols", *bursting.symbols.start(), sync_symbols + 1..=1_000_000)?;
        ConfigError::check("burst_symbols", *bursting.symbols.end(), *bursting.symbols.start()..=1_000_000)?;
        ConfigError::check("burst_duty", bursting.duty, 1e-6..=1.0)?;
        ConfigError::check("burst_spread_db", bursting.spread_db, 0.0..=60.0)?;
        Self::start(scenario, bursting, None, periods)
    }

    /// The same with frames for bursts. The scenario's Eb/N0 then counts the bits before they are coded.
    pub fn with_frames(scenario: &Scenario, framing: &Framing, periods: u64) -> Result<Self, ConfigError> {
        let (scenario, bursting) = framing.plan(scenario)?;
        Self::start(&scenario, &bursting, Some(framing), periods)
    }

    fn start(
        scenario: &Scenario,
        bursting: &Bursting,
        framing: Option<&Framing>,
        periods: u64,
    ) -> Result<Self, ConfigError> {
        let background =
            Simulator::new(&Scenario { starts: vec![u64::MAX; bursting.senders], ..scenario.clone() })?;
        let sender = |user: usize| {
            let rng = scenario.stream(FIRST_STREAM + user as u64);
            let burst = SentBurst { user, ..SentBurst::default() };
            let frames = framing.map(|framing| FrameSource::new(framing, scenario.modulation));
            let (paths, waveform) = Default::default();
            let mut sender =
                Sender { rng, burst, symbols: 0, sent_symbols: 0, frames, paths, waveform, phase: 0 };
            sender.next_burst(scenario, bursting, &background.codes()[user]);
            sender
        };
        Ok(Self {
            senders: (0..bursting.senders).map(sender).collect(),
            scenario: scenario.clone(),
            bursting: bursting.clone(),
            background,
            echoes: Vec::new(),
            chip: 0,
            last_chip: periods.saturating_mul(scenario.chips() as u64),
        })
    }

    /// Every user's code.
    pub fn codes(&self) -> &[Code] {
        self.background.codes()
    }

    /// The samples' root mean square with every user sending, and one of them its loudest burst.
    pub fn rms(&self) -> f32 {
        let louder = (power(self.bursting.spread_db) - 1.0) / self.scenario.chips() as f64;
        self.background.rms().hypot(louder.sqrt() as f32)
    }

    /// The next `symbols` periods, and the bursts whose last symbol began in them. A sender of bursts has
    /// no bits in the block.
    pub fn block(&mut self, symbols: usize) -> (Block, Vec<SentBurst>) {
        let (mut block, mut sent) = (self.background.block(symbols), Vec::new());
        let (chips, tail, antennas) =
            (self.scenario.chips(), self.scenario.channel_chips(), self.scenario.antennas);
        block.bits[..self.senders.len()].fill(Vec::new());
        self.echoes.resize(block.samples.len() + (chips + tail) * antennas, C32::ZERO);
        let end = self.chip + (symbols * chips) as u64;
        for (sender, code) in self.senders.iter_mut().zip(self.background.codes()) {
            loop {
                let at = sender.burst.chip + (sender.sent_symbols * chips) as u64;
                let fits = sender.burst.chip + (sender.symbols * chips + tail) as u64 <= self.last_chip;
                if at >= end || !(fits || sender.is_endless()) {
                    break;
                }
                sender.send(&self.scenario, &mut self.echoes[(at - self.chip) as usize * antennas..]);
                if sender.sent_symbols == sender.symbols {
                    sent.push(sender.burst.clone());
                    sender.next_burst(&self.scenario, &self.bursting, code);
                }
            }
        }
        let echoes = self.echoes.drain(..block.samples.len());
        block.samples.iter_mut().zip(echoes).for_each(|(sample, echo)| *sample += echo);
        self.chip = end;
        (block, sent)
    }
}

impl Sender {
    fn is_endless(&self) -> bool {
        self.frames.as_ref().is_some_and(FrameSource::is_endless)
    }

    fn next_burst(&mut self, scenario: &Scenario, bursting: &Bursting, code: &Code) {
        if self.is_endless() && self.symbols > 0 {
            self.burst.chip += (self.symbols * scenario.chips()) as u64;
        } else {
            self.pause(scenario, bursting, code);
        }
        self.sent_symbols = 0;
        if let Some(frames) = &mut self.frames {
            self.burst.payload = frames.advance(&mut self.rng);
            self.symbols = frames.symbols.len();
        }
    }

    /// Draws the next start, length, level, carrier and channel.
    fn pause(&mut self, scenario: &Scenario, bursting: &Bursting, code: &Code) {
        let (rng, chips) = (&mut self.rng, scenario.chips());
        let mean_length = (bursting.symbols.start() + bursting.symbols.end()) as f64 / 2.0;
        let mean_pause = mean_length * (bursting.duty.recip() - 1.0);
        let pause = SHORTEST_PAUSE + (mean_pause - SHORTEST_PAUSE).max(1.0) * rng.sample::<f64, _>(Exp1);
        self.burst = SentBurst {
            user: self.burst.user,
            chip: self.burst.chip + ((self.symbols as f64 + pause) * chips as f64) as u64,
            bits: Vec::new(),
            payload: Vec::new(),
            level_db: bursting.spread_db * rng.random::<f64>(),
            carrier: scenario.carrier_spread * rng.random_range(-1.0..1.0),
        };
        self.symbols =
            rng.random_range(*bursting.symbols.start() as u64..=*bursting.symbols.end() as u64) as usize;
        let SentBurst { level_db, carrier, .. } = self.burst;
        let mut delay = 0;
        self.paths.clear();
        for db in &scenario.path_powers_db {
            let (gap, level) =
                (usize::from(rng.random_range(1..=2u8)), power(level_db + db) / scenario.profile_power());
            let taps = delay * scenario.antennas..(delay + 1) * scenario.antennas;
            self.paths.extend(taps.map(|tap| (tap, Fading::new(rng, level, scenario.doppler, carrier))));
            delay += gap;
        }
        self.waveform = interleaved(&Vec::from_iter(scenario.waveform(code, carrier, 0)), scenario.antennas);
    }

    /// Draws the next symbol and adds it to the samples.
    fn send(&mut self, scenario: &Scenario, samples: &mut [C32]) {
        let symbol = match &self.frames {
            Some(frames) => frames.symbols[self.sent_symbols],
            None => {
                // A differential burst's first symbol is the phase reference, and its sync word follows that.
                let place = self.sent_symbols.checked_sub(scenario.modulation.is_differential().into());
                self.phase = scenario.draw_symbol(&mut self.rng, place, self.phase, &mut self.burst.bits);
                C32::I.powu(self.phase.into())
            }
        };
        self.sent_symbols += 1;
        for (delay, gain) in &mut self.paths {
            let room = &mut samples[*delay..][..self.waveform.len()];
            add_scaled(room, gain.advance() * symbol, &self.waveform);
        }
    }
}
