//! GNU Radio and liquid-dsp, each at the best of several settings.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Context;
use barc::sim::demodulate;
use barc::{C32, Modulation};
use tempfile::TempDir;

use crate::measure::{RUNS, Score, Signal, USUAL, cf32, figure, output};
use crate::session::Run;

const TRAINING_SYMBOLS: usize = 2000;
/// Enough symbols to choose a setting on, and all that `eqrls` gets.
const TRIAL_SYMBOLS: usize = 30_000;

fn driver(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/compare/peers").join(name)
}

/// Runs a driver in the Python that has GNU Radio.
pub fn gnuradio_driver(name: &str) -> Command {
    let mut command = Command::new(std::env::var_os("GNURADIO_PYTHON").unwrap_or("/usr/bin/python3".into()));
    command.arg(driver(name));
    command
}

/// A signal in files, for other programs to read.
pub struct Bench<'a> {
    signal: &'a Signal,
    folder: TempDir,
}

/// The seconds that a peer printed, and its bit error rate.
pub struct Outcome {
    pub seconds: Vec<f64>,
    pub ber: f64,
}

impl<'a> Bench<'a> {
    pub fn new(signal: &'a Signal) -> anyhow::Result<Self> {
        let bench = Self { signal, folder: TempDir::new()? };
        let mut symbol = C32::ONE;
        let turned = signal.bits[0].chunks(2).take(TRAINING_SYMBOLS).map(|pair| {
            symbol *= C32::i().powu((2 * pair[0] + (pair[0] ^ pair[1])).into());
            symbol
        });
        std::fs::write(bench.path("training"), cf32(&turned.collect::<Vec<_>>()))?;
        std::fs::write(bench.path("code"), cf32(signal.codes[0].chips()))?;
        std::fs::write(bench.path("trial.cf32"), &signal.bytes[..TRIAL_SYMBOLS * 32 * 8])?;
        std::fs::write(bench.path("signal.cf32"), &signal.bytes)?;
        Ok(bench)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Runs a peer, then recovers the carrier for it, free of charge, and scores its symbols.
    fn outcome(&self, command: &mut Command) -> anyhow::Result<Outcome> {
        let printed = output(command.arg(self.path("outputs")))?;
        let seconds = printed
            .lines()
            .last()
            .unwrap_or_default()
            .split(' ')
            .map(str::parse)
            .collect::<Result<_, _>>()?;
        let bytes = std::fs::read(self.path("outputs"))?;
        let mut outputs: Vec<C32> = bytes.chunks_exact(8).map(bytemuck::pod_read_unaligned).collect();
        let mut turn = C32::ONE;
        for block in outputs.chunks_mut(256) {
            turn *= C32::cis(-block.iter().map(|z| (z * turn).powu(4)).sum::<C32>().arg() / 4.0);
            block.iter_mut().for_each(|z| *z *= turn);
        }
        Ok(Outcome { seconds, ber: self.signal.ber(&demodulate(Modulation::Dqpsk, &outputs)) })
    }

    pub fn gnuradio(&self, file: &str, step: f64) -> anyhow::Result<Outcome> {
        let mut command = gnuradio_driver("gnuradio_cma.py");
        command.args([self.path(file), self.path("code")]).arg(step.to_string());
        self.outcome(&mut command).context("GNU Radio (Debian's gnuradio; GNURADIO_PYTHON names its Python)")
    }

    pub fn gnuradio_step(&self) -> anyhow::Result<f64> {
        best_setting(&[1e-3, 2e-3, 4e-3, 8e-3], |step| self.gnuradio("trial.cf32", step))
    }

    fn liquid(&self, kind: &str, symbols: usize, setting: f64) -> anyhow::Result<Outcome> {
        let mut command = Command::new(self.path("liquid"));
        command.arg(kind).args([self.path("signal.cf32"), self.path("training")]);
        self.outcome(command.args([symbols.to_string(), setting.to_string()]))
    }
}

fn best_setting(settings: &[f64], run: impl Fn(f64) -> anyhow::Result<Outcome>) -> anyhow::Result<f64> {
    let bers = settings
        .iter()
        .map(|&setting| Ok((run(setting)?.ber, setting)))
        .collect::<anyhow::Result<Vec<_>>>()?;
    Ok(bers.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).context("no settings")?.1)
}

/// The least that each of a peer's times took over several runs.
pub fn fastest(runs: usize, run: impl Fn() -> anyhow::Result<Outcome>) -> anyhow::Result<Outcome> {
    let mut best = run()?;
    for _ in 1..runs {
        best.seconds.iter_mut().zip(run()?.seconds).for_each(|(least, new)| *least = least.min(new));
    }
    Ok(best)
}

pub fn compare(score: &mut Score) -> anyhow::Result<()> {
    let (bench, ours) = (Bench::new(&USUAL)?, Run::locked(&USUAL, &USUAL.config(1), 1)?);
    let show = |name: &str, rate: f64, ber: f64| {
        figure(
            name,
            format_args!("{rate:<9.2}Mchip/s   BER {ber:.5}   barc is {:.1} times that", ours.rate() / rate),
        );
    };
    figure("barc, blind", format_args!("{:<9.2}Mchip/s   BER {:.5}", ours.rate(), ours.ber));
    let all_symbols = USUAL.bits[0].len() / 2;
    let rate = |symbols: usize, seconds: f64| 32.0 * symbols as f64 / seconds / 1e6;

    let step = bench.gnuradio_step()?;
    let cma = fastest(RUNS, || bench.gnuradio("signal.cf32", step))?;
    let cma_rate = rate(all_symbols, cma.seconds[0] - cma.seconds[1]);
    show(&format!("GNU Radio CMA, blind from the code, step {step}"), cma_rate, cma.ber);
    score.at_least("times GNU Radio's CMA", ours.rate() / cma_rate, 10.0);

    let mut compile = Command::new("cc");
    compile.arg("-O2").arg(driver("liquid.c")).args(["-lliquid", "-lm", "-o"]).arg(bench.path("liquid"));
    output(&mut compile).context("liquid-dsp (Debian's libliquid-dev)")?;
    let step = best_setting(&[0.025, 0.05, 0.1, 0.2], |step| bench.liquid("lms", TRIAL_SYMBOLS, step))?;
    let lms = fastest(RUNS, || bench.liquid("lms", all_symbols, step))?;
    show(&format!("liquid-dsp eqlms, trained, step {step}"), rate(all_symbols, lms.seconds[0]), lms.ber);
    let forgetting = best_setting(&[0.999, 1.0], |factor| bench.liquid("rls", TRIAL_SYMBOLS / 3, factor))?;
    let rls = bench.liquid("rls", TRIAL_SYMBOLS, forgetting)?;
    show(
        &format!("liquid-dsp eqrls, trained, forgetting {forgetting}"),
        rate(TRIAL_SYMBOLS, rls.seconds[0]),
        rls.ber,
    );
    Ok(())
}
