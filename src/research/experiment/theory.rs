//! The simulator beside theory.

use rayon::prelude::*;

use super::figure::{Curve, Panel, Point, Scale};
use super::{Progress, Settings, seed};
use crate::research::sim::theory::{clarke_autocorrelation, rayleigh_ber, white_noise_ber};
use crate::research::sim::{Record, Scenario, bit_error_rate};
use crate::settings::config::{ConfigError, Modulation};
use crate::signal::dsp::kernels::dot;

const DOPPLER: f64 = 0.005;
const EBN0_DB: [f64; 5] = [0.0, 2.0, 4.0, 6.0, 8.0];

pub(super) fn measure(settings: &Settings, progress: &dyn Progress) -> Result<Vec<Panel>, ConfigError> {
    progress.begin(((2 * EBN0_DB.len() + 1) * settings.runs) as u64);
    let runs = |ebn0_db: f64, doppler: f64, read: &(dyn Fn(&Record) -> Vec<f64> + Sync)| {
        let run = |run: usize| {
            let (seed, modulation) = (seed(settings.seed, run), Modulation::Qpsk);
            let one_path = Scenario { users: 1, chips: 8, path_powers_db: vec![0.0], ..Scenario::default() };
            progress.advance();
            Ok(read(&Record::new(
                &Scenario { modulation, ebn0_db, doppler, seed, ..one_path },
                settings.symbols,
            )?))
        };
        (0..settings.runs).into_par_iter().map(run).collect::<Result<Vec<_>, ConfigError>>()
    };
    let mut rates = Vec::new();
    for (channel, doppler, theory) in
        [("White noise", 0.0, white_noise_ber as fn(f64) -> f64), ("Rayleigh", DOPPLER, rayleigh_ber)]
    {
        let ber = |record: &Record| vec![bit_error_rate(&record.bits[0], &record.mmse_bits(1))];
        let point = |x: &f64| Ok(Point::mean(*x, &runs(*x, doppler, &ber)?.concat()).at_least(0.0));
        let points = EBN0_DB.iter().map(point).collect::<Result<_, ConfigError>>()?;
        rates.extend(beside_theory(channel, points, theory));
    }

    let lags: Vec<usize> = (0..settings.symbols.min(400)).step_by(10).collect();
    let correlations = |record: &Record| {
        let at = |lag: usize| {
            let products = (lag..settings.symbols)
                .map(|i| dot(&record.signature(i - lag, 8), &record.signature(i, 8)).re);
            f64::from(products.sum::<f32>()) / (settings.symbols - lag) as f64
        };
        lags.iter().copied().map(at).collect()
    };
    let each = runs(0.0, DOPPLER, &correlations)?;
    let point = |(k, &lag)| {
        Point::mean(lag as f64 * DOPPLER, &each.iter().map(|run: &Vec<f64>| run[k]).collect::<Vec<_>>())
    };
    let fading =
        beside_theory("Clarke", lags.iter().enumerate().map(point).collect(), clarke_autocorrelation);
    let panel = |title: &str, x_label, y_label, scale, curves| Panel {
        title: title.into(),
        scenario: "One user, one path, coherent QPSK".into(),
        x_label,
        y_label,
        scale,
        curves,
    };
    Ok(vec![
        panel("The MMSE receiver's errors", "Eb/N0 (dB)", "BER", Scale::Log, rates),
        panel("The path's gain", "Lag in Doppler cycles", "Autocorrelation", Scale::Linear, fading.into()),
    ])
}

fn beside_theory(name: &str, points: Vec<Point>, theory: fn(f64) -> f64) -> [Curve; 2] {
    let exact = points.iter().map(|point| Point::exact(point.x, theory(point.x))).collect();
    [
        Curve { name: format!("{name}, simulated"), knowledge: None, points },
        Curve { name: name.into(), knowledge: Some("theory".into()), points: exact },
    ]
}
