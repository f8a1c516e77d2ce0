//! What stays fixed about one user.

use crate::signal::acquire::Signature;
use crate::signal::dsp::geometry::Geometry;
use crate::signal::receiver::Plan;
use crate::{SessionConfig, UserConfig};

/// The symbols that share one channel and one noise level. At a Doppler of 2·10⁻³ cycles per symbol,
/// that leaves an error near −28 dB.
pub(super) const SLOT: usize = 16;

pub(super) struct Profile {
    pub user: UserConfig,
    pub plan: Plan,
    pub geometry: Geometry,
    pub signature: Signature,
}

impl Profile {
    pub fn new(config: &SessionConfig, user: &UserConfig) -> Self {
        let plan = Plan::new(config, user);
        let signature = Signature::new(user.code.chips(), plan.geometry);
        Self { user: user.clone(), geometry: plan.geometry, plan, signature }
    }
}
