//! Departures from a study's own scenario, and the flags that ask for them.

use crate::research::sim::Scenario;
use crate::settings::config::Modulation;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Scenario (by default, each study's own)")]
pub(crate) struct Changes {
    /// How many users send at once
    #[arg(long, value_name = "K")]
    pub users: Option<usize>,
    /// Chips per symbol of the random codes
    #[arg(long, value_name = "N")]
    pub chips: Option<usize>,
    /// The receiver's antennas, for the joint and fading studies
    #[arg(long, value_name = "A")]
    pub antennas: Option<usize>,
    /// How bits map to symbols; for qpsk and bpsk the true symbols remove the phase ambiguity
    #[arg(long, ignore_case = true)]
    pub modulation: Option<Modulation>,
    /// The wanted user's energy per bit over the noise density
    #[arg(long, value_name = "DB", allow_negative_numbers = true)]
    pub ebn0_db: Option<f64>,
    /// The fading's Doppler frequency in cycles per symbol; 0 keeps the channels still
    #[arg(long, value_name = "CYCLES")]
    pub doppler: Option<f64>,
    /// How much stronger than the wanted user the others are
    #[arg(long, value_name = "DB", allow_negative_numbers = true)]
    pub near_far_db: Option<f64>,
    /// The standard deviation of the other users' log-normal powers
    #[arg(long, value_name = "DB")]
    pub power_spread_db: Option<f64>,
    /// The paths' relative powers; each is one or two chips later than the last
    #[arg(long, value_name = "DB,DB", value_delimiter = ',', allow_hyphen_values = true)]
    pub path_powers_db: Option<Vec<f64>>,
}

impl Changes {
    pub(super) fn applied(&self, own: Scenario) -> Scenario {
        Scenario {
            users: self.users.unwrap_or(own.users),
            chips: self.chips.unwrap_or(own.chips),
            antennas: self.antennas.unwrap_or(own.antennas),
            modulation: self.modulation.unwrap_or(own.modulation),
            ebn0_db: self.ebn0_db.unwrap_or(own.ebn0_db),
            doppler: self.doppler.unwrap_or(own.doppler),
            near_far_db: self.near_far_db.unwrap_or(own.near_far_db),
            power_spread_db: self.power_spread_db.unwrap_or(own.power_spread_db),
            path_powers_db: self.path_powers_db.clone().unwrap_or(own.path_powers_db),
            ..own
        }
    }
}
