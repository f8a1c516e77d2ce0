//! Signals, clocks, pinning and verdicts.

use std::fmt::Display;
use std::hint::black_box;
use std::process::{Command, ExitCode};
use std::sync::LazyLock;
use std::time::Instant;

use anyhow::{Context, ensure};
use barc::sim::{Radio, RadioSettings, Scenario, Simulator, bit_error_rate, pack};
use barc::{C32, Code, FrontEndConfig, SampleFormat, SessionConfig, UserConfig};

/// Each time is the best of this many.
pub const RUNS: usize = 5;
/// Symbols that every receiver gets to converge on before its errors count.
pub const SETTLING_SYMBOLS: usize = 4000;

/// A recording, with its answers.
pub struct Signal {
    pub bytes: Vec<u8>,
    pub codes: Vec<Code>,
    pub bits: Vec<Vec<u8>>,
    antennas: usize,
    radio: Option<RadioSettings>,
}

/// What most rows run on: 64 MiB, which is more than the caches hold.
pub static USUAL: LazyLock<Signal> = LazyLock::new(|| Signal::new(32, 1 << 18, None));
/// The same users through a dongle whose clock and carrier are off.
pub static DONGLE: LazyLock<Signal> = LazyLock::new(|| {
    let radio = RadioSettings { clock_ppm: 20.0, carrier_hz: 1e3, ..RadioSettings::new(2.4e6, 1e6) };
    Signal::new(32, 1 << 16, Some(radio))
});

impl Signal {
    /// The usual 16 users.
    pub fn new(chips: usize, symbols: usize, radio: Option<RadioSettings>) -> Self {
        Self::of(&Scenario { users: 16, chips, ..Scenario::default() }, symbols, radio)
    }

    /// Chip-rate cf32 with the first user at unit energy per symbol, or cu8 from a radio.
    pub fn of(scenario: &Scenario, symbols: usize, radio: Option<RadioSettings>) -> Self {
        let mut simulator = Simulator::new(scenario).unwrap();
        let block = simulator.block(symbols);
        let bytes = match radio {
            None => pack(&block.samples, SampleFormat::Cf32, 1.0),
            Some(settings) => {
                let samples = Radio::new(settings).unwrap().push(&block.samples);
                pack(&samples, SampleFormat::Cu8, 0.25 / simulator.rms())
            }
        };
        Self {
            bytes,
            codes: simulator.codes().to_vec(),
            bits: block.bits,
            antennas: scenario.antennas,
            radio,
        }
    }

    /// The default configuration for the first `users`.
    pub fn config(&self, users: usize) -> SessionConfig {
        let mut config =
            SessionConfig::new(self.codes[..users].iter().cloned().map(UserConfig::new).collect());
        config.antennas = self.antennas;
        if let Some(radio) = self.radio {
            config.format = SampleFormat::Cu8;
            config.front_end = Some(FrontEndConfig::new(radio.sample_rate_hz, radio.chip_rate_hz));
            for user in &mut config.users {
                (user.acquire, user.max_carrier_offset_hz) = (true, 3e3);
            }
        }
        config
    }

    /// The first user's bit error rate after settling, at the best alignment within two symbols.
    pub fn ber(&self, bits: &[u8]) -> f64 {
        let (from, to) =
            (2 * SETTLING_SYMBOLS.min(self.bits[0].len() / 8), self.bits[0].len().min(bits.len()));
        let sent = self.bits[0].get(from..to.saturating_sub(8)).filter(|sent| !sent.is_empty());
        let at = |shift: usize| sent.map_or(1.0, |sent| bit_error_rate(sent, &bits[from + 2 * shift - 4..]));
        (0..5).map(at).fold(1.0, f64::min)
    }
}

pub fn cf32(values: &[C32]) -> Vec<u8> {
    pack(values, SampleFormat::Cf32, 1.0)
}

/// Seconds of this process's CPU time, and of the clock.
#[derive(Clone, Copy)]
pub struct Times {
    pub cpu: f64,
    pub wall: f64,
}

impl Times {
    pub const WORST: Self = Self { cpu: f64::INFINITY, wall: f64::INFINITY };

    pub fn of(work: impl FnOnce()) -> Self {
        let (cpu, wall) = (cpu_time::ProcessTime::now(), Instant::now());
        work();
        Self { cpu: cpu.elapsed().as_secs_f64(), wall: wall.elapsed().as_secs_f64() }
    }

    pub fn min(self, other: Self) -> Self {
        Self { cpu: self.cpu.min(other.cpu), wall: self.wall.min(other.wall) }
    }
}

/// The f32 multiply-adds per second that this core sustains on registers alone.
pub fn fma_peak() -> f64 {
    struct Chains;

    impl pulp::WithSimd for Chains {
        type Output = usize;

        #[inline(always)]
        fn with_simd<S: pulp::Simd>(self, simd: S) -> usize {
            const ROUNDS: usize = 10_000_000;
            let half = black_box(simd.splat_f32s(0.5));
            // Enough independent sums to hide the instruction's latency.
            let mut sums = black_box([half; 12]);
            for _ in 0..ROUNDS {
                for sum in &mut sums {
                    *sum = simd.mul_add_f32s(*sum, half, half);
                }
            }
            ROUNDS * size_of_val(&black_box(sums)) / size_of::<f32>()
        }
    }

    let once = |_| {
        let mut count = 0;
        let seconds = Times::of(|| count = pulp::Arch::new().dispatch(Chains)).cpu;
        count as f64 / seconds
    };
    (0..RUNS).map(once).fold(0.0, f64::max)
}

/// Runs a program to its end and returns its standard output.
pub fn output(command: &mut Command) -> anyhow::Result<String> {
    let program = command.get_program().display().to_string();
    let done = command.output().with_context(|| format!("cannot run {program}"))?;
    ensure!(done.status.success(), "{program}: {}", String::from_utf8_lossy(&done.stderr).trim());
    Ok(String::from_utf8(done.stdout)?)
}

/// Confines this process, and those it starts, to so many of the cores that it began with.
pub fn pin(cores: usize) -> anyhow::Result<()> {
    static ALLOWED: LazyLock<Vec<String>> = LazyLock::new(|| {
        let list = process_status("self", "Cpus_allowed_list").unwrap_or_default();
        let range = |entry: &str| {
            let (first, last) = entry.split_once('-').unwrap_or((entry, entry));
            Some(first.parse::<usize>().ok()?..=last.parse().ok()?)
        };
        list.split(',').filter_map(range).flatten().map(|core| core.to_string()).collect()
    });
    let list =
        ALLOWED.get(..cores).with_context(|| format!("this needs Linux and {cores} core(s)"))?.join(",");
    let apply = || output(Command::new("taskset").args(["-apc", &list, &std::process::id().to_string()]));
    // It fails if a thread of the last row's pool ends meanwhile.
    (0..10).fold(apply(), |done, _| done.or_else(|_| apply())).map(drop)
}

/// A field of `/proc/PID/status`.
pub fn process_status(pid: impl Display, field: &str) -> anyhow::Result<String> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status"))?;
    let value = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
    Ok(value.with_context(|| format!("no {field} in /proc"))?.trim().into())
}

pub fn figure(what: &str, value: impl Display) {
    println!("  {what:<52}{value}");
}

/// The targets met and missed.
#[derive(Default)]
pub struct Score {
    met: usize,
    missed: usize,
}

impl Score {
    pub fn at_least(&mut self, what: &str, value: f64, target: f64) {
        self.judge(what, format!("{value:<9.2}at least {target}"), value >= target);
    }

    pub fn at_most(&mut self, what: &str, value: f64, target: f64) {
        self.judge(what, format!("{value:<9.2}at most {target}"), value <= target);
    }

    fn judge(&mut self, what: &str, text: String, met: bool) {
        figure(what, format_args!("{text:<26}{}", if met { "met" } else { "MISSED" }));
        *(if met { &mut self.met } else { &mut self.missed }) += 1;
    }

    pub fn fail(&mut self, error: &anyhow::Error) {
        println!("  NOT MEASURED: {error:#}");
        self.missed += 1;
    }

    pub fn close(self) -> ExitCode {
        println!("\n{} met, {} missed or not measured", self.met, self.missed);
        if self.missed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
    }
}
