//! The rows for what costs more than a locked user: searching, listening, fading, cancelling and antennas.

use anyhow::ensure;
use barc::sim::{Bursting, RadioSettings, Scenario, Traffic};
use barc::{Code, Reception, Session, SessionConfig, UserConfig, UserStats};

use crate::frames;
use crate::measure::{DONGLE, Score, Signal, Times, USUAL, cf32, figure, pin};
use crate::session::{CHUNK_BYTES, Run};

const SAMPLE_RATE: f64 = 2e6;
const CHIP_RATE: f64 = 1e6;
const SECONDS: usize = 10;
/// Each time is the best of this many.
const RUNS: usize = 2;

/// A whole session, acquisition included.
struct Whole {
    /// The CPU time of each tenth of the signal.
    seconds: [f64; SECONDS],
    users: Vec<UserStats>,
}

impl Whole {
    /// The sessions take turns, a tenth of their bytes at a time, so that a change in the host's speed meets them all.
    fn in_turn<const N: usize>(trials: [(&[u8], &SessionConfig); N]) -> anyhow::Result<[Self; N]> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
        let mut all = trials.map(|_| Self { seconds: [f64::INFINITY; SECONDS], users: Vec::new() });
        for _ in 0..RUNS {
            let sessions = trials.iter().map(|&(_, config)| Session::new(config.clone()));
            let mut sessions = sessions.collect::<Result<Vec<_>, _>>()?;
            for second in 0..SECONDS {
                for ((whole, session), (bytes, _)) in all.iter_mut().zip(&mut sessions).zip(trials) {
                    let bytes = bytes.chunks(bytes.len().div_ceil(SECONDS)).nth(second).unwrap_or_default();
                    let push = || bytes.chunks(CHUNK_BYTES).for_each(|chunk| drop(session.push(chunk)));
                    whole.seconds[second] = whole.seconds[second].min(pool.install(|| Times::of(push)).cpu);
                    whole.users = session.user_stats();
                }
            }
        }
        Ok(all)
    }

    fn cpu(&self) -> f64 {
        self.seconds.iter().sum()
    }

    /// `cpu`, but it is an error unless the user stayed locked.
    fn locked(&self) -> anyhow::Result<f64> {
        ensure!(self.users[0].locked_fraction() > 0.95, "the user did not stay locked");
        Ok(self.cpu())
    }

    /// The same, and an error if anything was found.
    fn absent(&self) -> anyhow::Result<f64> {
        ensure!(
            self.users.iter().all(|user| user.locked_symbols + user.bursts + user.frames == 0),
            "an absent code was found"
        );
        Ok(self.cpu())
    }
}

/// Ten seconds at 2 Msps of so many users with Gold codes of this length. Without any, it is noise.
fn on_air(chips: usize, users: usize) -> anyhow::Result<Signal> {
    let (starts, users) = (if users == 0 { vec![u64::MAX] } else { Vec::new() }, users.max(1));
    let scenario = Scenario { users, starts, codes: gold(chips, 0..users)?, ..Scenario::default() };
    let radio = RadioSettings { carrier_hz: 1e3, ..RadioSettings::new(SAMPLE_RATE, CHIP_RATE) };
    Ok(Signal::of(&scenario, SECONDS * CHIP_RATE as usize / chips, Some(radio)))
}

fn gold(chips: usize, indices: std::ops::Range<usize>) -> anyhow::Result<Vec<Code>> {
    indices.map(|index| Ok(Code::named(&format!("gold:{chips}:{index}"))?)).collect()
}

/// The configuration that receives the signal's first user, but for these codes.
fn looking_for(codes: Vec<Code>, signal: &Signal) -> SessionConfig {
    let mut config = signal.config(1);
    let user = config.users.remove(0);
    for code in codes {
        config.users.push_mut(user.clone()).code = code;
    }
    config
}

pub fn search(score: &mut Score) -> anyhow::Result<()> {
    let noise = on_air(127, 0)?;
    for chips in [31, 127, 1023] {
        let crowd = on_air(chips, 8)?;
        let (one, many) =
            (looking_for(gold(chips, 20..21)?, &crowd), looking_for(gold(chips, 0..32)?, &crowd));
        let mut wide = one.clone();
        wide.users[0].max_carrier_offset_hz = 20e3;
        let [locked, one, beside, wide, many] = Whole::in_turn([
            (&crowd.bytes, &crowd.config(1)),
            (&noise.bytes, &one),
            (&crowd.bytes, &one),
            (&noise.bytes, &wide),
            (&noise.bytes, &many),
        ])?;
        let (locked, one) = (locked.locked()?, one.absent()?);
        figure(&format!("N = {chips}: a locked user"), format_args!("{locked:<9.3}s"));
        score.at_most("  searching noise at ±3 kHz, over that", one / locked, 5.0);
        figure("  the same among 8 other users", format_args!("{:.2}", beside.absent()? / locked));
        wide.absent()?;
        let worst = wide.seconds.into_iter().fold(0.0, f64::max);
        score.at_most("  noise at ±20 kHz: CPU of the worst second", worst, 0.25);
        score.at_most("  32 codes over one", many.absent()? / one, 12.0);
    }
    Ok(())
}

pub fn listening(score: &mut Score) -> anyhow::Result<()> {
    listening_as(score, |user| user.reception = Reception::Bursts)
}

pub fn frame_listening(score: &mut Score) -> anyhow::Result<()> {
    let format = frames::format(32)?;
    listening_as(score, |user| frames::listen(user, format.clone()))
}

fn listening_as(score: &mut Score, listen: impl Fn(&mut UserConfig)) -> anyhow::Result<()> {
    let noise = on_air(127, 0)?;
    for chips in [31, 127, 1023] {
        let crowd = on_air(chips, 8)?;
        let mut config = looking_for(gold(chips, 20..21)?, &crowd);
        listen(&mut config.users[0]);
        let tenth = &crowd.bytes[..crowd.bytes.len() / 10];
        let [locked, quiet, beside] =
            Whole::in_turn([(&crowd.bytes, &crowd.config(1)), (&noise.bytes, &config), (tenth, &config)])?;
        let (locked, quiet) = (locked.locked()?, quiet.absent()?);
        score.at_most(&format!("N = {chips}: noise at ±3 kHz, over a locked user"), quiet / locked, 10.0);
        figure("  the same among 8 other users", format_args!("{:.2}", 10.0 * beside.cpu() / locked));
    }
    Ok(())
}

pub fn fading(score: &mut Score) -> anyhow::Result<()> {
    let dopplers = [0.0, 1e-4, 5e-4, 2e-3];
    let signals = dopplers.map(|doppler| {
        Signal::of(&Scenario { doppler, ebn0_db: 14.0, ..Scenario::default() }, 1 << 17, None)
    });
    let configs = signals.each_ref().map(|signal| signal.config(1));
    let runs = Run::in_turn([0, 1, 2, 3].map(|k| (&signals[k], &configs[k])), 1)?;
    runs.iter().zip(dopplers).for_each(|(run, doppler)| run.show(&format!("Doppler {doppler}")));
    let [still, slow, usual, fast] = runs.map(|run| run.rate());
    figure("CPU at 1e-4 over a still channel's", format_args!("{:.2}", still / slow));
    score.at_most("CPU at 5e-4 over a still channel's", still / usual, 4.0);
    figure("CPU at 2e-3 over a still channel's", format_args!("{:.2}", still / fast));
    Ok(())
}

pub fn joint(score: &mut Score) -> anyhow::Result<()> {
    let together = |signal: &Signal| {
        let mut config = signal.config(16);
        config.joint = true;
        config
    };
    for (name, signal) in [("chip rate", &*USUAL), ("front end", &*DONGLE)] {
        let [apart, joint] = Run::locked_pair([(signal, &signal.config(16)), (signal, &together(signal))])?;
        joint.show(&format!("{name}: 16 users together"));
        score.at_most(&format!("{name}: CPU over the same apart"), apart.rate() / joint.rate(), 12.0);
    }
    pin(2)?;
    let speed = Run::locked(&DONGLE, &together(&DONGLE), 2)?.rate_by_clock() / 2.4;
    score.at_least("1 Mchip/s on two cores, times real time", speed, 1.0);
    Ok(())
}

pub fn antennas(score: &mut Score) -> anyhow::Result<()> {
    let signals = [1, 4]
        .map(|antennas| Signal::of(&Scenario { users: 16, antennas, ..Scenario::default() }, 1 << 17, None));
    let [one, four] =
        Run::locked_pair([(&signals[0], &signals[0].config(1)), (&signals[1], &signals[1].config(1))])?;
    one.show("one antenna");
    four.show("four antennas");
    score.at_most("CPU of four over one", one.rate() / four.rate(), 6.0);
    Ok(())
}

pub fn scaling(score: &mut Score) -> anyhow::Result<()> {
    let configs =
        [16, 160].map(|count| looking_for(USUAL.codes.iter().cycle().take(count).cloned().collect(), &USUAL));
    let [few, many] =
        Whole::in_turn(configs.each_ref().map(|config| (&USUAL.bytes[..USUAL.bytes.len() / 4], config)))?;
    score.at_most("CPU of 160 users over 16 (linear, +10%)", many.cpu() / few.cpu(), 11.0);

    let array = Signal::of(&Scenario { antennas: 4, ..Scenario::default() }, 100_000, None);
    let array_config = array.config(1);
    let bursting = Bursting { senders: 1, symbols: 24..=64, duty: 0.3, spread_db: 6.0 };
    let mut traffic = Traffic::new(&Scenario { users: 1, ..Scenario::default() }, &bursting, 200_000)?;
    let mut burst_config = looking_for(traffic.codes().to_vec(), &USUAL);
    burst_config.users[0].reception = Reception::Bursts;
    let bursts = cf32(&traffic.block(200_000).0.samples);
    for (name, bytes, config) in
        [("four antennas", &array.bytes, array_config), ("bursts", &bursts, burst_config)]
    {
        let (short, long) = (&bytes[..bytes.len() / 10], &bytes[..]);
        let [ten, one] = Whole::in_turn([(long, &config), (short, &config)])?;
        score.at_most(&format!("{name}: CPU of ten times the samples"), ten.cpu() / one.cpu(), 11.0);
        let peak = |bytes: &[u8]| -> anyhow::Result<f64> {
            let mut session = Session::new(config.clone())?;
            let push = || bytes.chunks(CHUNK_BYTES).for_each(|chunk| drop(session.push(chunk)));
            Ok(allocation_counter::measure(push).bytes_max as f64)
        };
        score.at_most(&format!("{name}: peak memory of the same"), peak(long)? / peak(short)?, 1.1);
    }
    Ok(())
}
