//! The rows that run the `barc` binary.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, ensure};

use crate::measure::{RUNS, Score, Signal, USUAL, figure, output, process_status};
use crate::peers::{Bench, fastest};

/// `barc decode` for a signal's first user.
fn decode(signal: &Signal, input: &Path, folder: &Path) -> anyhow::Result<Command> {
    let chips: Vec<_> = signal.codes[0].chips().iter().map(|chip| chip.re.to_string()).collect();
    std::fs::write(folder.join("code.txt"), chips.join(" "))?;
    let mut command = Command::new(env!("CARGO_BIN_EXE_barc"));
    command.current_dir(folder).arg("decode").arg(input);
    command.args(["--format", "cf32", "--code-file", "code.txt", "--bits-out", "bits"]);
    Ok(command)
}

pub fn file(score: &mut Score) -> anyhow::Result<()> {
    let signal = Signal::new(32, 512_000_000 / (32 * 8), None);
    let bench = Bench::new(&signal)?;
    std::fs::File::open(bench.path("signal.cf32"))?.sync_all()?;
    let mut ours = f64::INFINITY;
    for _ in 0..RUNS {
        let (mut command, started) =
            (decode(&signal, &bench.path("signal.cf32"), &bench.path(""))?, Instant::now());
        output(&mut command)?;
        ours = ours.min(started.elapsed().as_secs_f64());
    }
    let ber = signal.ber(&std::fs::read(bench.path("bits"))?);
    figure("barc decode, start to exit", format_args!("{ours:<9.3}s   BER {ber:.5}"));
    let step = bench.gnuradio_step()?;
    let cma = fastest(RUNS, || bench.gnuradio("signal.cf32", step))?;
    figure(
        "GNU Radio's flowgraph, without Python's start",
        format_args!("{:<9.3}s   BER {:.5}", cma.seconds[2], cma.ber),
    );
    score.at_least("times GNU Radio's speed", cma.seconds[2] / ours, 4.0);
    Ok(())
}

pub fn samples(score: &mut Score) -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let piped = |repeats: usize| -> anyhow::Result<(f64, f64)> {
        let (mut least, mut peak_mib) = (f64::INFINITY, 0f64);
        for _ in 0..3 {
            let (mut command, started) = (decode(&USUAL, Path::new("-"), folder.path())?, Instant::now());
            let mut child = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn()?;
            let mut pipe = child.stdin.take().context("no pipe")?;
            (0..repeats).try_for_each(|_| pipe.write_all(&USUAL.bytes))?;
            let peak_kib: f64 = process_status(child.id(), "VmHWM")?.trim_end_matches(" kB").parse()?;
            drop(pipe);
            ensure!(child.wait()?.success(), "barc decode failed");
            (least, peak_mib) = (least.min(started.elapsed().as_secs_f64()), peak_mib.max(peak_kib / 1024.0));
        }
        figure(
            &format!("{} MiB through a pipe", 64 * repeats),
            format_args!("{least:<9.3}s   peak {peak_mib:.1} MiB"),
        );
        Ok((least, peak_mib))
    };
    let (short, long) = (piped(2)?, piped(20)?);
    score.at_most("time, long over short (linear, +10%)", long.0 / short.0, 11.0);
    score.at_most("peak memory, long over short (equal, +10%)", long.1 / short.1, 1.1);
    Ok(())
}
