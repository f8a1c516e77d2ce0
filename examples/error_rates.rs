//! The tables of docs/joint.md and docs/bursts.md, and the count of false locks in docs/algorithm.md.
//!
//!     cargo run --release --example error_rates [-- joint | bursts | false-locks]

use barc::sim::{Bursting, Record, Scenario, Traffic, bit_errors, delivered, pack};
use barc::{C32, Code, Output, Reception, SampleFormat, Session, SessionConfig, UserConfig};

const SEEDS: u64 = 6;
const SYMBOLS: usize = 1500;
const BURST_SYMBOLS: usize = 6000;
const PATHS: usize = 9;

fn receive(
    scenario: &Scenario,
    codes: &[Code],
    samples: &[C32],
    adjust: impl Fn(&mut SessionConfig),
) -> [Output; 2] {
    let mut config = SessionConfig::new(codes.iter().cloned().map(UserConfig::new).collect());
    config.antennas = scenario.antennas;
    config.users.iter_mut().for_each(|user| user.repeats = scenario.repeats);
    adjust(&mut config);
    let mut session = Session::new(config).expect("the settings are valid");
    [session.push(&pack(samples, SampleFormat::Cf32, 1.0)), session.finish()]
}

fn seeded(scenario: &Scenario) -> impl Iterator<Item = Scenario> {
    (0..SEEDS).map(|seed| Scenario { seed, ..scenario.clone() })
}

fn crowd(users: usize, ebn0_db: f64) -> Scenario {
    Scenario { users, ebn0_db, ..Scenario::default() }
}

fn joint() {
    println!("| Scene | Eb/N0 | Separately | `--joint` | Linear |\n| --- | --- | --- | --- | --- |");
    for (name, scenario, known) in [
        ("16 users", crowd(16, 7.0), 16),
        ("24 users", crowd(24, 8.0), 24),
        ("32 users", crowd(32, 8.0), 32),
        ("40 users, with powers of 3 dB deviation", Scenario { power_spread_db: 3.0, ..crowd(40, 10.0) }, 40),
        ("12 known users and 12 unknown", crowd(24, 8.0), 12),
        ("8 users, Doppler 5·10⁻⁴", Scenario { doppler: 5e-4, ..crowd(8, 12.0) }, 8),
        ("8 users, Doppler 2·10⁻³", Scenario { doppler: 2e-3, ..crowd(8, 12.0) }, 8),
        ("32 users on two antennas", Scenario { antennas: 2, ..crowd(32, 6.0) }, 32),
        ("48 users on two antennas", Scenario { antennas: 2, ..crowd(48, 5.0) }, 48),
    ] {
        let (mut errors, mut bits) = ([0; 3], 0);
        for scenario in seeded(&scenario) {
            let record = Record::new(&scenario, SYMBOLS).expect("the scenario is valid");
            let [separate, joint] = [false, true].map(|joint| {
                receive(&scenario, &record.codes[..known], record.samples(), |it| it.joint = joint)
            });
            for (user, linear) in record.mmse_bits_of_all(PATHS).into_iter().enumerate().take(known) {
                let own = |outputs: &[Output]| -> Vec<u8> {
                    let batches = outputs.iter().flat_map(|output| &output.batches);
                    batches.filter(|batch| batch.user == user).flat_map(|batch| batch.bits.clone()).collect()
                };
                for (errors, got) in errors.iter_mut().zip([own(&separate), own(&joint), linear]) {
                    *errors += bit_errors(&record.bits[user], &got);
                }
                bits += record.bits[user].len();
            }
        }
        let [separate, joint, linear] = errors.map(|errors| errors as f64 / bits as f64);
        println!("| {name} | {} dB | {separate:.4} | {joint:.4} | {linear:.4} |", scenario.ebn0_db);
    }
}

fn bursts() {
    println!(
        "| Scene | Eb/N0 | Symbols | Sent | Delivered | Other lines |\n| --- | --- | --- | --- | --- | --- |"
    );
    let usual = Bursting { senders: 1, symbols: 24..=64, duty: 0.3, spread_db: 6.0 };
    let long = Bursting { symbols: 60..=120, ..usual.clone() };
    for (name, scenario, bursting) in [
        (
            "On 127 chips",
            Scenario { chips: 127, ..crowd(1, 14.0) },
            Bursting { symbols: 8..=16, duty: 0.1, ..usual.clone() },
        ),
        ("On 32 chips", crowd(1, 14.0), usual.clone()),
        ("Weak", crowd(1, 8.0), usual.clone()),
        ("Weaker, on two antennas", Scenario { antennas: 2, ..crowd(1, 6.0) }, usual.clone()),
        ("With `--repeats 4`", Scenario { repeats: 4, ..crowd(1, 14.0) }, usual.clone()),
        ("Levels 40 dB apart", crowd(1, 14.0), Bursting { spread_db: 40.0, ..usual.clone() }),
        ("On for 80% of the time", crowd(1, 14.0), Bursting { duty: 0.8, ..usual.clone() }),
        ("Beside 6 unknown users who never stop", crowd(7, 15.0), long.clone()),
        (
            "16 senders, each on for 20% of the time, with `--joint`",
            crowd(16, 14.0),
            Bursting { senders: 16, duty: 0.2, spread_db: 10.0, ..long },
        ),
    ] {
        let (mut total, mut right, mut lines) = (0, 0, 0);
        for scenario in seeded(&Scenario { carrier_spread: 0.03, ..scenario.clone() }) {
            let mut traffic =
                Traffic::new(&scenario, &bursting, BURST_SYMBOLS as u64).expect("the scenario is valid");
            let (block, sent) = traffic.block(BURST_SYMBOLS);
            let outputs =
                receive(&scenario, &traffic.codes()[..bursting.senders], &block.samples, |config| {
                    config.joint = true;
                    config.users.iter_mut().for_each(|user| user.reception = Reception::Bursts);
                });
            let got: Vec<_> = outputs.into_iter().flat_map(|output| output.bursts).collect();
            (total, right, lines) =
                (total + sent.len(), right + delivered(&sent, &got, 1.0).len(), lines + got.len());
        }
        let (shortest, longest) = bursting.symbols.into_inner();
        println!(
            "| {name} | {} dB | {shortest} to {longest} | {total} | {right} | {} |",
            scenario.ebn0_db,
            lines - right
        );
    }
}

fn false_locks() {
    const ABSENT: usize = 32;
    let (mut tried, mut locked) = (0, 0);
    let noise = Scenario { starts: vec![u64::MAX], ..crowd(1, 0.0) };
    for scenario in [noise, crowd(1, 30.0), crowd(8, 12.0), Scenario { doppler: 1e-3, ..crowd(4, 20.0) }]
        .iter()
        .flat_map(seeded)
    {
        let record = Record::new(&scenario, SYMBOLS).expect("the scenario is valid");
        let absent = Record::new(&Scenario { seed: scenario.seed + SEEDS, ..crowd(ABSENT, 0.0) }, 1)
            .expect("the scenario is valid");
        let outputs = receive(&scenario, &absent.codes, record.samples(), |config| {
            config.users.iter_mut().for_each(|user| user.acquire = true)
        });
        let batches = || outputs.iter().flat_map(|output| &output.batches);
        tried += ABSENT;
        locked += (0..ABSENT)
            .filter(|&user| batches().any(|it| it.user == user && it.locked.contains(&true)))
            .count();
    }
    println!("{locked} of {tried} absent codes locked");
}

fn main() {
    let wanted = std::env::args().nth(1);
    for (name, table) in [("joint", joint as fn()), ("bursts", bursts), ("false-locks", false_locks)] {
        if wanted.as_ref().is_none_or(|wanted| wanted == name) {
            table();
            println!();
        }
    }
}
