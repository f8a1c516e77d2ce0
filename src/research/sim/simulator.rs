//! The endless chip-rate signal.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::Scenario;
use super::fading::Fading;
use super::scenario::power;
use crate::settings::C32;
use crate::settings::code::Code;
use crate::settings::config::ConfigError;
use crate::signal::dsp::kernels::correlate;
use crate::signal::dsp::matrix::Matrix;

const POINTS: [C32; 4] = [C32::new(1.0, 0.0), C32::new(0.0, 1.0), C32::new(-1.0, 0.0), C32::new(0.0, -1.0)];

/// The first random stream that no user's own has.
const FURTHER_ANTENNAS: usize = 1 << 16;

/// Consecutive symbol periods.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Block {
    /// One sample per chip and antenna, with the antennas interleaved.
    pub samples: Vec<C32>,
    /// Each user's bits, one per byte, as a faultless receiver outputs them.
    pub bits: Vec<Vec<u8>>,
}

/// Generates a scenario's signal. The result does not depend on how it is cut into blocks.
#[derive(Clone, Debug)]
pub struct Simulator {
    scenario: Scenario,
    codes: Vec<Code>,
    senders: Vec<Sender>,
    /// The delayed code of each path of each user at each antenna, of unit norm.
    pub(super) waveforms: Matrix,
    /// The gain of each waveform in the latest symbol.
    pub(super) gains: Vec<C32>,
    /// The conjugate of each gain times its user's symbol.
    coefficients: Vec<C32>,
    /// The present symbol period, and what echoes into later ones.
    pending: Vec<C32>,
    noise: ChaCha8Rng,
    noise_deviation: f32,
    mean_power: f64,
    index: u64,
}

#[derive(Clone, Debug)]
struct Sender {
    data: ChaCha8Rng,
    paths: Vec<Fading>,
    start: u64,
    /// The latest symbol, in quarter turns.
    phase: u8,
}

impl Simulator {
    /// Checks the scenario, and draws its codes, delays and powers.
    pub fn new(scenario: &Scenario) -> Result<Self, ConfigError> {
        scenario.validate()?;
        let (chips, paths) = (scenario.chips(), scenario.path_powers_db.len());
        let antennas = scenario.antennas;
        let width = (chips + scenario.channel_chips() - 1) * antennas;
        let (stream, profile_power) =
            (|number: usize| scenario.stream(number as u64), scenario.profile_power());
        let mut waveforms = Matrix::zeros(scenario.users * paths * antennas, width);
        let (mut codes, mut senders, mut energy) = (Vec::new(), Vec::new(), 0.0);
        for user in 0..scenario.users {
            let mut rng = stream(2 * user + 1);
            // Further antennas draw from elsewhere, so that the first hears the same without them.
            let mut further = stream(FURTHER_ANTENNAS + user);
            let random =
                (0..scenario.code_chips()).map(|_| POINTS[2 * usize::from(rng.random::<bool>())]).collect();
            let random = Code::new(random).map_err(|e| ConfigError::new("chips", e.to_string()))?;
            let code = scenario.codes.get(user).cloned().unwrap_or(random);
            let spread_db = scenario.power_spread_db * rng.sample::<f64, _>(StandardNormal);
            let level = if user == 0 { 1.0 } else { power(scenario.near_far_db + spread_db) };
            let offset = scenario.carrier_spread * rng.random_range(-1.0..1.0);
            let (mut delay, mut fadings) = (0, Vec::new());
            for (path, &db) in scenario.path_powers_db.iter().enumerate() {
                for antenna in 0..antennas {
                    let row = waveforms.row_mut((user * paths + path) * antennas + antenna);
                    for (at, chip) in (delay..).zip(scenario.waveform(&code, offset, delay)) {
                        row[at * antennas + antenna] = chip;
                    }
                }
                delay += rng.random_range(1..=2u8) as usize;
                let fading = |rng: &mut ChaCha8Rng| {
                    Fading::new(rng, level * power(db) / profile_power, scenario.doppler, offset)
                };
                fadings.push(fading(&mut rng));
                for _ in 1..antennas {
                    fadings.push(fading(&mut further));
                }
            }
            let start = scenario.starts.get(user).copied().unwrap_or(0);
            senders.push(Sender { data: stream(2 * user + 2), paths: fadings, start, phase: 0 });
            codes.push(code);
            energy += level;
        }
        Ok(Self {
            scenario: scenario.clone(),
            codes,
            senders,
            gains: vec![C32::ZERO; waveforms.count()],
            coefficients: vec![C32::ZERO; waveforms.count()],
            waveforms,
            pending: vec![C32::ZERO; width],
            noise: stream(0),
            noise_deviation: (scenario.noise_power() / 2.0).sqrt() as f32,
            mean_power: energy / chips as f64 + scenario.noise_power(),
            index: 0,
        })
    }

    /// Every user's code.
    pub fn codes(&self) -> &[Code] {
        &self.codes
    }

    /// The samples' expected root mean square, with every user sending.
    pub fn rms(&self) -> f32 {
        self.mean_power.sqrt() as f32
    }

    /// The next `symbols` periods.
    pub fn block(&mut self, symbols: usize) -> Block {
        let mut block = Block::default();
        block.samples.reserve(symbols * self.scenario.stride());
        (0..symbols).for_each(|_| self.append_symbol(&mut block));
        block.bits.resize(self.senders.len(), Vec::new());
        block
    }

    pub(super) fn append_symbol(&mut self, block: &mut Block) {
        block.bits.resize(self.senders.len(), Vec::new());
        let mut row = 0;
        for (sender, bits) in self.senders.iter_mut().zip(&mut block.bits) {
            let symbol = sender.send(&self.scenario, self.index, bits);
            for path in &mut sender.paths {
                let gain = path.advance();
                self.gains[row] = if self.index < sender.start { C32::ZERO } else { gain };
                self.coefficients[row] = (self.gains[row] * symbol).conj();
                row += 1;
            }
        }
        correlate(self.waveforms.rows(), &self.coefficients, &mut self.pending);
        let (stride, width) = (self.scenario.stride(), self.pending.len());
        block.samples.extend(self.pending[..stride].iter().map(|signal| {
            let noise = C32::new(self.noise.sample(StandardNormal), self.noise.sample(StandardNormal));
            signal + noise * self.noise_deviation
        }));
        self.pending.copy_within(stride.., 0);
        self.pending[width - stride..].fill(C32::ZERO);
        self.index += 1;
    }

    /// The symbol that `user` sent last.
    pub(super) fn latest_symbol(&self, user: usize) -> C32 {
        POINTS[usize::from(self.senders[user].phase)]
    }
}

impl Sender {
    /// Draws symbol `index` and appends its bits.
    fn send(&mut self, scenario: &Scenario, index: u64, bits: &mut Vec<u8>) -> C32 {
        let is_reference = scenario.modulation.is_differential() && index == 0;
        let place = (!is_reference).then_some((index % scenario.frame_symbols) as usize);
        self.phase = scenario.draw_symbol(&mut self.data, place, self.phase, bits);
        POINTS[usize::from(self.phase)]
    }
}
