//! The rows that drive a `Session` on samples in memory.

use std::hint::black_box;

use anyhow::ensure;
use barc::{BranchRule, Code, Session, SessionConfig, UserStats};

use crate::measure::{DONGLE, RUNS, Score, Signal, Times, USUAL, figure, fma_peak, pin};

/// What `barc stream` sends.
pub const CHUNK_BYTES: usize = 256 << 10;

/// A session's cost after the first quarter of a signal, in which it acquires.
pub struct Run {
    times: Times,
    samples: f64,
    pub ber: f64,
    users: Vec<UserStats>,
}

impl Run {
    pub fn new(signal: &Signal, config: &SessionConfig, threads: usize) -> anyhow::Result<Self> {
        Self::in_turn([(signal, config)], threads).map(|[run]| run)
    }

    /// The same for several, which take turns so that a change in the host's speed meets them all.
    pub fn in_turn<const N: usize>(
        trials: [(&Signal, &SessionConfig); N],
        threads: usize,
    ) -> anyhow::Result<[Self; N]> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
        let mut runs =
            trials.map(|_| Self { times: Times::WORST, samples: 0.0, ber: 1.0, users: Vec::new() });
        for _ in 0..RUNS {
            for (run, (signal, config)) in runs.iter_mut().zip(trials) {
                pool.install(|| run.repeat(signal, config))?;
            }
        }
        Ok(runs)
    }

    fn repeat(&mut self, signal: &Signal, config: &SessionConfig) -> anyhow::Result<()> {
        let (start, rest) = signal.bytes.split_at(signal.bytes.len() / 256 * 64);
        let (mut session, mut bits) =
            (Session::new(config.clone())?, Vec::with_capacity(signal.bits[0].len()));
        let mut push = |bytes: &[u8]| {
            for batch in bytes.chunks(CHUNK_BYTES).flat_map(|chunk| session.push(chunk).batches) {
                bits.extend_from_slice(if batch.user == 0 { &batch.bits } else { &[] });
            }
        };
        push(start);
        self.times = self.times.min(Times::of(|| push(rest)));
        self.samples = (rest.len() / config.format.bytes_per_sample() / config.antennas) as f64;
        (self.ber, self.users) = (signal.ber(&bits), session.user_stats());
        Ok(())
    }

    /// `new`, but it is an error unless every user stayed locked.
    pub fn locked(signal: &Signal, config: &SessionConfig, threads: usize) -> anyhow::Result<Self> {
        Self::new(signal, config, threads).and_then(|run| run.check_locked().map(|()| run))
    }

    /// The same for two that take turns on one thread.
    pub fn locked_pair(trials: [(&Signal, &SessionConfig); 2]) -> anyhow::Result<[Self; 2]> {
        let runs = Self::in_turn(trials, 1)?;
        runs.iter().try_for_each(Self::check_locked).map(|()| runs)
    }

    fn check_locked(&self) -> anyhow::Result<()> {
        let least = self.users.iter().map(UserStats::locked_fraction).fold(1.0, f64::min);
        ensure!(least > 0.95, "a user was locked for only {:.0}% of its symbols", 100.0 * least);
        Ok(())
    }

    /// Millions of samples per second of CPU time.
    pub fn rate(&self) -> f64 {
        self.samples / self.times.cpu / 1e6
    }

    /// The same per second of elapsed time.
    pub fn rate_by_clock(&self) -> f64 {
        self.samples / self.times.wall / 1e6
    }

    pub fn show(&self, what: &str) {
        let branches = self.users[0].avg_branches;
        figure(what, format_args!("{:<9.1}Msps   BER {:.5}   {branches:.1} branches", self.rate(), self.ber));
    }
}

fn signals() -> [(&'static str, &'static Signal); 2] {
    [("chip rate", &USUAL), ("front end", &DONGLE)]
}

pub fn locked(_: &mut Score) -> anyhow::Result<()> {
    let run = Run::locked(&USUAL, &USUAL.config(1), 1)?;
    run.show("cf32, one sample per chip");
    // Each symbol's 40 chips are filtered, and one in four's added to the gradient, at 4 FMAs per complex product.
    let (used, peak) = (run.rate() / 32.0 * 1.25 * 40.0 * 4.0 / 1e3, fma_peak() / 1e9);
    let share = 100.0 * used / peak;
    figure(
        "FMAs in the filter and gradient alone",
        format_args!("{used:<9.1}G/s    {share:.0}% of a peak of {peak:.1}"),
    );
    Ok(())
}

pub fn users(score: &mut Score) -> anyhow::Result<()> {
    for (name, signal) in signals() {
        pin(1)?;
        let [one, eight] = Run::locked_pair([(signal, &signal.config(1)), (signal, &signal.config(8))])?;
        eight.show(&format!("{name}: eight users, one core"));
        score.at_most(
            &format!("{name}: CPU of eight over one"),
            eight.times.cpu / one.times.cpu,
            if signal.config(1).front_end.is_some() { 5.0 } else { 6.0 },
        );
        pin(2)?;
        let shared = Run::locked(signal, &signal.config(8), 2)?;
        score.at_least(&format!("{name}: two cores over one"), eight.times.wall / shared.times.wall, 1.7);
    }
    Ok(())
}

pub fn front_end(score: &mut Score) -> anyhow::Result<()> {
    let run = Run::locked(&DONGLE, &DONGLE.config(1), 1)?;
    run.show("20 ppm and 1 kHz off");
    score.at_least("Msps on one core", run.rate(), 40.0);
    Ok(())
}

pub fn unlocked(score: &mut Score) -> anyhow::Result<()> {
    for (name, signal) in signals() {
        let mut config = signal.config(1);
        config.users[0].code = Code::new([Code::named("gold:31:7")?.chips(), &[1.0.into()]].concat())?;
        let [locked, absent] = Run::in_turn([(signal, &signal.config(1)), (signal, &config)], 1)?;
        locked.check_locked()?;
        ensure!(absent.users[0].locked_fraction() < 0.02, "an absent code locked");
        score.at_most(&format!("{name}: CPU over a locked session's"), locked.rate() / absent.rate(), 5.0);
    }
    Ok(())
}

pub fn snb(score: &mut Score) -> anyhow::Result<()> {
    let with = |rule: BranchRule| {
        let mut config = USUAL.config(1);
        config.users[0].detector.branch_rule = rule;
        Run::locked(&USUAL, &config, 1).inspect(|run| run.show(&rule.to_string()))
    };
    let (all, snb) = (with(BranchRule::All)?, with(BranchRule::Snb)?);
    with(BranchRule::SnbS)?;
    score.at_least("CPU that SNB saves, percent", 100.0 * (1.0 - all.rate() / snb.rate()), 1.0);
    Ok(())
}

pub fn lengths(score: &mut Score) -> anyhow::Result<()> {
    let (mut slowest, mut fastest) = (f64::INFINITY, 0f64);
    for chips in [32, 64, 127, 255, 511, 1023] {
        let signal = Signal::new(chips, (1 << 23) / chips, None);
        let run = Run::locked(&signal, &signal.config(1), 1)?;
        run.show(&format!("N = {chips}"));
        (slowest, fastest) = (slowest.min(run.rate()), fastest.max(run.rate()));
    }
    score.at_most("dearest over cheapest", fastest / slowest, 2.0);
    Ok(())
}

pub fn delays(_: &mut Score) -> anyhow::Result<()> {
    for (name, signal) in signals() {
        let config = signal.config(1);
        let per_chip = config.front_end.map_or(1.0, |it| it.sample_rate_hz / it.chip_rate_hz);
        let step_bytes = 8 * config.format.bytes_per_sample();
        let mut session = Session::new(config)?;
        let (mut acquisition, mut block) = (0f64, 0f64);
        for chunk in signal.bytes.chunks(step_bytes).take(100_000) {
            for batch in session.push(chunk).batches {
                let arrived = session.input_stats().samples as f64 / per_chip / 32.0;
                let held = arrived - (batch.first_index + 1) as f64;
                let longest = if batch.first_index < 2000 { &mut acquisition } else { &mut block };
                *longest = longest.max(held);
            }
        }
        figure(&format!("{name}: longest wait while acquiring"), format_args!("{acquisition:<9.0}symbols"));
        figure(&format!("{name}: longest wait when locked"), format_args!("{block:<9.0}symbols"));
    }
    Ok(())
}

pub fn sessions(score: &mut Score) -> anyhow::Result<()> {
    let cost = |count: usize| -> anyhow::Result<f64> {
        let mut best = Times::WORST;
        for _ in 0..RUNS {
            let mut all = (0..count).map(|_| Session::new(USUAL.config(1))).collect::<Result<Vec<_>, _>>()?;
            best = best.min(Times::of(|| {
                for chunk in USUAL.bytes.chunks(CHUNK_BYTES).take(16) {
                    all.iter_mut().for_each(|session| drop(black_box(session.push(chunk))));
                }
            }));
        }
        Ok(best.cpu)
    };
    score.at_most("CPU of 100 interleaved over 10 (linear, +10%)", cost(100)? / cost(10)?, 11.0);
    Ok(())
}
