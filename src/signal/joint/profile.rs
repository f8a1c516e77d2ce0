//! What stays fixed about one user.

use crate::settings::config::{SessionConfig, UserConfig};
use crate::signal::model::geometry::Geometry;
use crate::signal::model::plan::Plan;
use crate::signal::model::signature::Signature;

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
