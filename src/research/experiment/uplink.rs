//! The studies of a base station, which wants every user: joint detection, antennas and fast fading.

use rayon::prelude::*;

use super::axis::Axis;
use super::figure::{Curve, Panel, Point, Scale};
use super::{Progress, Settings, Study, seed};
use crate::research::sim::{Record, Scenario, bit_errors, pack};
use crate::settings::config::{ConfigError, DetectorKind, SampleFormat, SessionConfig, UserConfig};
use crate::signal::session::Session;

const NAMES: [&str; 4] = ["Ideal linear (MMSE)", "barc --joint", "barc", "RAKE"];

/// The study's axis, and its scenario at each value. None for the other studies.
fn sweep(study: Study, settings: &Settings) -> Option<(Axis, Vec<(f64, Scenario)>)> {
    let (axis, values, users, ebn0_db): (_, &[f64], _, _) = match study {
        Study::Joint => (Axis::Users, &[4.0, 8.0, 16.0, 24.0, 32.0, 40.0, 48.0], 8, 9.0),
        Study::Antennas => (Axis::Antennas, &[1.0, 2.0, 3.0, 4.0], 32, 2.0),
        Study::Fading => (Axis::Doppler, &[1e-4, 5e-4, 1e-3, 2e-3, 3e-3], 8, 12.0),
        _ => return None,
    };
    let usual = settings.changes.applied(Scenario { users, ebn0_db, ..Scenario::default() });
    let values = if settings.values.is_empty() { values } else { &settings.values };
    Some((axis, values.iter().map(|&x| axis.vary(usual.clone(), x)).collect()))
}

/// The scenarios of one of these studies.
pub(super) fn scenarios(study: Study, settings: &Settings) -> Option<Vec<Scenario>> {
    sweep(study, settings).map(|(_, points)| points.into_iter().map(|(_, scenario)| scenario).collect())
}

/// Refuses a scenario that a session could not receive, or whose bits could not be scored.
pub(super) fn check(scenario: &Scenario, settings: &Settings) -> Result<(), ConfigError> {
    if !scenario.modulation.is_differential() {
        return Err(ConfigError::new(
            "modulation",
            "this study scores bits as they come; use dqpsk or dbpsk",
        ));
    }
    config(scenario, &Record::new(scenario, 1)?, settings).validate()
}

pub(super) fn measure(
    study: Study,
    settings: &Settings,
    progress: &dyn Progress,
) -> Result<Vec<Panel>, ConfigError> {
    let Some((axis, points)) = sweep(study, settings) else { return Ok(Vec::new()) };
    progress.begin((points.len() * settings.runs) as u64);
    let mut curves = NAMES.map(|name| Curve { name: name.into(), knowledge: None, points: Vec::new() });
    curves[0].knowledge = Some("knows all channels".into());
    for (x, scenario) in &points {
        let run = |run: usize| {
            let rates =
                error_rates(&Scenario { seed: seed(settings.seed, run), ..scenario.clone() }, settings);
            progress.advance();
            rates
        };
        let runs = (0..settings.runs).into_par_iter().map(run).collect::<Result<Vec<_>, _>>()?;
        for (index, curve) in curves.iter_mut().enumerate() {
            curve.points.push(
                Point::mean(*x, &runs.iter().map(|rates| rates[index]).collect::<Vec<_>>()).at_least(0.0),
            );
        }
    }
    Ok(vec![Panel {
        title: "Every user's bits".into(),
        scenario: axis.describe(&points[0].1),
        x_label: axis.label(),
        y_label: "BER",
        scale: Scale::Log,
        curves: curves.into(),
    }])
}

fn config(scenario: &Scenario, record: &Record, settings: &Settings) -> SessionConfig {
    let user = |code| UserConfig {
        modulation: scenario.modulation,
        paths: settings.terms.paths,
        ..UserConfig::new(code)
    };
    SessionConfig {
        antennas: scenario.antennas,
        ..SessionConfig::new(record.codes.iter().cloned().map(user).collect())
    }
}

/// Each receiver's BER over all users of one record, in the order of `NAMES`.
fn error_rates(scenario: &Scenario, settings: &Settings) -> Result<[f64; 4], ConfigError> {
    let record = Record::new(scenario, settings.symbols)?;
    let (bytes, separate) =
        (pack(record.samples(), SampleFormat::Cf32, 1.0), config(scenario, &record, settings));
    let receive = |config: SessionConfig| {
        let (mut session, mut bits) = (Session::new(config)?, vec![Vec::new(); scenario.users]);
        let batches = [session.push(&bytes), session.finish()].into_iter().flat_map(|output| output.batches);
        batches.for_each(|batch| bits[batch.user].extend(batch.bits));
        Ok(bits)
    };
    let (joint, mut rake) = (SessionConfig { joint: true, ..separate.clone() }, separate.clone());
    rake.users.iter_mut().for_each(|user| user.detector.kind = DetectorKind::Rake);
    let all =
        [record.mmse_bits_of_all(settings.terms.paths), receive(joint)?, receive(separate)?, receive(rake)?];
    Ok(all.map(|received| {
        let errors: usize = record.bits.iter().zip(&received).map(|(sent, got)| bit_errors(sent, got)).sum();
        errors as f64 / (scenario.users * record.bits[0].len()) as f64
    }))
}
