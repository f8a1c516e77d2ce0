//! The flags that describe a simulated signal.

use crate::Modulation;
use crate::research::sim::Scenario;
use crate::tools::values::choice;

#[derive(clap::Args)]
#[command(next_help_heading = "Simulated signal")]
pub(super) struct ScenarioArgs {
    /// How many users send at once [default: 8, or 24 in a joint demo]
    #[arg(long, value_name = "K")]
    users: Option<usize>,
    /// Chips per symbol of the random codes
    #[arg(long, value_name = "N", default_value_t = 32)]
    chips: usize,
    /// Named codes for the first users, such as gold:31:0-7; the others get random ones
    #[arg(long, value_name = "SPEC", conflicts_with = "chips")]
    code: Vec<crate::settings::code::Selection>,
    /// How bits map to symbols
    #[arg(long, value_parser = choice::<Modulation>(), ignore_case = true, default_value = "dqpsk")]
    modulation: Modulation,
    /// The first user's energy per bit over the noise density, on each antenna
    #[arg(long, value_name = "DB", default_value_t = 12.0, allow_negative_numbers = true)]
    ebn0_db: f64,
    /// The receiver's antennas, each with its own channels and noise; their samples are interleaved
    #[arg(long, value_name = "A", default_value_t = 1)]
    antennas: usize,
    /// The fading's Doppler frequency in cycles per symbol; 0 keeps the channels still
    #[arg(long, value_name = "CYCLES", default_value_t = 0.0)]
    doppler: f64,
    /// How much stronger than the first user the others are
    #[arg(long, value_name = "DB", default_value_t = 0.0, allow_negative_numbers = true)]
    near_far_db: f64,
    /// Fixes the codes, channels, data and noise
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

impl ScenarioArgs {
    /// The names of the named codes.
    pub(super) fn labels(&self) -> Vec<String> {
        self.code.iter().flat_map(|selection| selection.codes()).map(|(label, _)| label).collect()
    }

    pub(super) fn scenario(&self) -> anyhow::Result<Scenario> {
        self.with_usual_users(Scenario::default().users)
    }

    /// The scenario, with so many users unless the flag says otherwise.
    pub(super) fn with_usual_users(&self, usual: usize) -> anyhow::Result<Scenario> {
        let &Self { users, antennas, chips, modulation, ebn0_db, doppler, near_far_db, seed, .. } = self;
        let mut codes = Vec::new();
        for selection in &self.code {
            codes.extend(selection.clone().explicit()?.codes().map(|(_, code)| code));
        }
        let scenario = Scenario {
            users: users.unwrap_or(usual),
            antennas,
            chips,
            codes,
            modulation,
            ebn0_db,
            doppler,
            near_far_db,
            seed,
            ..Scenario::default()
        };
        scenario.validate().map_err(|error| super::settings::by_flag(&error, 1))?;
        Ok(scenario)
    }
}
