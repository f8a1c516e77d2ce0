//! Fits a filter to a buffer without knowing the symbols, and judges whether it found the user.

use super::envelope::{gains_against_steps, without_loud_windows};
use super::least_squares::{BlindFit, CLEAN, Solution, Starts};
use super::obstacle::Obstacle;
use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::kernels::{correlated, energy};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;
use crate::signal::estimate::carrier::feedforward::CarrierFit;
use crate::signal::estimate::interference::dense::{DENSE_LIMIT, Statistics};
use crate::signal::estimate::interference::subspace::{MAX_COMPONENTS, reduced_basis};
use crate::signal::estimate::presence::power::{Presence, presence};
use crate::signal::estimate::verify::filter::{
    AGAINST_NOISE, Correlation, code_significance, code_thresholds, is_borrowed, is_stationary,
    path_significance, psk_significance,
};
use crate::signal::frontend::apply_gains;
use crate::signal::model::signature::Signature;

/// Fewer symbols than this never count as a lock.
pub(super) const FEWEST_SYMBOLS: usize = 16;
/// A fit of this quality has nothing to gain from levelling.
const FLAWLESS: f32 = 0.97;
/// A matched filter that passes this many times its floor has a strong user: no absent code's does.
const STRONG: f32 = 6.0;
/// An interferer counts as averaged out once it is this many times weaker than the user in mean(r t*).
const AVERAGING: f32 = 100.0;

/// The best filter found for a buffer.
#[derive(Clone, Debug)]
pub(crate) struct Fit {
    /// The filter a, scaled so that aᴴr is near the unit circle.
    pub weights: Vec<C32>,
    /// The channel h, at the input's scale and in phase with `weights`.
    pub channel: Vec<C32>,
    /// One filter per tap, which give the channel from mean(r t*) with the interference suppressed.
    pub channel_estimator: Matrix,
    /// The carrier and decisions, each symbol's from a filter fitted without it.
    pub recovered: CarrierFit,
    /// Whether it passed the lock test.
    pub locked: bool,
    /// If not, why not.
    pub obstacle: Obstacle,
    /// Whether the decisions seem to belong to the wanted code, good or not.
    pub own: bool,
    /// The symbols in which the user seems to be on the air, if only in some.
    pub presence: Option<Presence>,
    /// Whether the user is known to fade, from symbols other than the fit's own.
    pub fades: bool,
    /// Each symbol's gain, if steps in the input's level were taken out first; otherwise empty.
    pub gains: Vec<f32>,
    pub statistics: Statistics,
}

/// What a fit is asked.
#[derive(Clone, Copy)]
pub(super) struct FitRequest<'a> {
    pub signature: &'a Signature,
    pub modulation: Modulation,
    pub starts: Starts<'a>,
    /// The delays and carriers from which the search picked this one.
    pub hypotheses: f32,
}

impl FitRequest<'_> {
    fn code_thresholds(&self) -> (f32, f32) {
        code_thresholds(self.signature.geometry.chips, self.hypotheses.ln())
    }

    fn path_significance(&self, windows: Rows, symbols: &[C32]) -> f32 {
        // The thresholds allow for the delays that were searched, but the path may be any in the window.
        let choice = (self.signature.geometry.paths as f32 / self.hypotheses).ln().max(0.0);
        path_significance(&correlated(windows, symbols), self.signature) - choice
    }
}

impl Fit {
    /// The symbols that it was fitted to.
    pub fn symbols(&self) -> usize {
        self.recovered.symbols.len()
    }

    /// Orders fits from worst to best.
    pub(super) fn rank(&self) -> (bool, bool, f32) {
        (self.locked, self.own, self.recovered.quality)
    }
}

/// Fits a filter. Gives `None` for a silent buffer.
pub(super) fn fit(windows: Rows, request: FitRequest) -> Option<Fit> {
    let rows = |chips| Rows::new(chips, windows.stride(), windows.width(), windows.count());
    let blanked = without_loud_windows(windows);
    let plain = fit_level(blanked.as_deref().map_or(windows, rows), request);
    if plain.as_ref().is_some_and(|fit| fit.locked && fit.recovered.quality > FLAWLESS) {
        return plain;
    }
    let Some(gains) = gains_against_steps(windows) else { return plain };
    // The change may be the receiver's gain, or only the interference. Whichever fits better is right.
    let mut chips = windows.data().to_vec();
    apply_gains(&mut chips, windows.stride(), &gains);
    let levelled = fit_level(rows(&chips), request).map(|fit| Fit { gains, ..fit });
    levelled
        .filter(|fit| fit.locked && plain.as_ref().is_none_or(|plain| fit.rank() > plain.rank()))
        .or(plain)
}

/// Fits to windows whose level is taken to be steady.
fn fit_level(windows: Rows, request: FitRequest) -> Option<Fit> {
    let FitRequest { signature, modulation, starts, .. } = request;
    let is_on_path =
        |symbols: &[C32]| request.path_significance(windows, symbols) > request.code_thresholds().0;
    // A covariance says little with fewer vectors than twice its size, but its strongest part does.
    if windows.width() <= DENSE_LIMIT.min((windows.count() / 2).max(2 * MAX_COMPONENTS)) {
        let solution = BlindFit::new(windows, signature, modulation, &is_on_path)?.solve(starts)?;
        return Some(judge(solution, windows, &signature.constraints, None, request));
    }
    let basis = reduced_basis(windows, signature);
    let reduced = Signature {
        geometry: signature.geometry,
        constraints: basis.projected_each(signature.constraints.rows()),
        basis: basis.projected_each(signature.basis.rows()),
    };
    let coordinates = basis.projected_each(windows);
    let problem = BlindFit::new(coordinates.rows(), &reduced, modulation, &is_on_path)?;
    let solution = match starts {
        Starts::All(Some(hint)) => problem.solve(Starts::All(Some(&basis.projected(hint)))),
        other => problem.solve(other),
    }?;
    let mut fit = judge(solution, windows, &reduced.constraints, Some(&basis), request);
    fit.weights = basis.combine(&fit.weights);
    fit.channel_estimator = basis.combine_each(fit.channel_estimator.rows());
    fit.statistics.whitener = basis.combine_each(fit.statistics.whitener.rows());
    fit.statistics.covariance = None;
    Some(fit)
}

/// The lock test. The solution and `delays` are in the coordinates of the `basis`, if there is one.
fn judge(
    solution: Solution,
    windows: Rows,
    delays: &Matrix,
    basis: Option<&Matrix>,
    request: FitRequest,
) -> Fit {
    let Solution { weights, channel, channel_estimator, recovered, own, usable, statistics, .. } = solution;
    let (search, presence) = (request.hypotheses.ln(), presence(&solution.powers, solution.quality > CLEAN));
    let is_psk =
        psk_significance(request.modulation, solution.quality, statistics.support, statistics.freedom)
            > AGAINST_NOISE;
    // The matched filter's correlation, if noise cannot account for it.
    let correlation = |windows: Rows| {
        let correlation =
            (windows.count() > 1).then(|| Correlation::new(windows, request.signature, &channel));
        correlation.filter(|it| it.significance > AGAINST_NOISE + search)
    };
    let significance = |whitener: &Matrix| {
        code_significance(whitener, &solution.correlation, delays, basis, request.signature)
    };
    // Nulling many users leaves few dimensions to tell codes apart in. A long buffer averages them out instead.
    let averaged = || {
        let loading = energy(&delays.combine(&channel)) * statistics.support as f32 / AVERAGING;
        statistics.covariance.as_ref().map_or(0.0, |covariance| significance(&covariance.whitener(loading)))
    };
    let stationary = || {
        is_stationary(
            windows,
            request.signature.geometry,
            &basis.map_or(weights.clone(), |basis| basis.combine(&weights)),
        )
    };
    let is_code = || {
        let (timed, untimed) = request.code_thresholds();
        let nulled = significance(&solution.whitener);
        let nats = if nulled > untimed {
            nulled
        } else {
            nulled.max(averaged()).max(request.path_significance(windows, &recovered.symbols))
        };
        (nats > untimed || nats > timed && windows.count() > 1 && !stationary())
            && !is_borrowed(windows, request.signature, &recovered.symbols)
    };
    let long_enough = statistics.support >= FEWEST_SYMBOLS;
    let locked = own && usable && long_enough && (is_psk || correlation(windows).is_some()) && is_code();
    let part =
        presence.as_ref().filter(|it| it.abrupt).map(|it| windows.slice(it.symbols.start, it.symbols.len()));
    let obstacle = if locked || matches!(request.starts, Starts::First) {
        Obstacle::NoCode
    } else {
        let is_own = |it: &Correlation| {
            part.is_some()
                || !long_enough
                || statistics.covariance.as_ref().is_none_or(|covariance| {
                    it.survives_nulling(covariance, statistics.support, &delays.combine(&channel))
                })
        };
        match correlation(part.unwrap_or(windows)).filter(is_own).map(|it| it.ratio) {
            Some(STRONG..) if part.is_some() || !long_enough => Obstacle::TooShort,
            Some(STRONG..) if own && !usable => Obstacle::WrongModulation,
            Some(_) if own && is_code() => Obstacle::TooWeak,
            _ if is_psk => Obstacle::OtherSignal,
            _ => Obstacle::NoCode,
        }
    };
    Fit {
        weights,
        channel,
        channel_estimator,
        recovered,
        locked,
        obstacle,
        own,
        presence,
        fades: false,
        gains: Vec::new(),
        statistics,
    }
}
