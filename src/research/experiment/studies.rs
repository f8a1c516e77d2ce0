//! What each Monte Carlo study compares, and in which scenario.

use strum::VariantArray;

use super::axis::Axis;
use super::lineup::{
    Entry, acquired, barc, cold, config, core, ideal, oracle, paper, per_branch, reread, rival,
};
use super::readings::Reading;
use super::trial::{Measure, Plan};
use super::{Settings, Study};
use crate::DetectorKind::{Avf, Barc, BarcPaper, Ccm, Eig, Jio, Mswf, Rake};
use crate::Recursion::{Batch, Rls, Sg};
use crate::research::sim::Scenario;
use crate::settings::config::{
    BranchRule, Decimation, DetectorConfig, DetectorKind, OrderSelection, Recursion,
};
use crate::signal::baseline::paper::exhaustive_count;

/// The one Doppler frequency that the paper's text gives, for its interpolator study.
const FAST_FADING: f64 = 5e-4;

/// Where the paper's text leaves a scenario open, this is it.
fn usual() -> Scenario {
    Scenario { doppler: 1e-4, ..Scenario::default() }
}

fn form(recursion: Recursion) -> String {
    recursion.to_string().to_uppercase()
}

/// The study's panels; none for a study that is measured in its own way.
pub(super) fn plans(study: Study, settings: &Settings) -> Vec<Plan> {
    let plan = |title: &str, scenario: Scenario, axis: Axis, values: &[f64], entries: Vec<Entry>| {
        let measure = match (study, axis) {
            (Study::Snb, _) => Measure::SinrOverTime,
            (Study::Detectors, _) => Measure::BerOverIdeal,
            (_, Axis::Time) => Measure::BerOverTime,
            _ => Measure::SettledBer,
        };
        let values = if settings.values.is_empty() || axis == Axis::Time { values } else { &settings.values };
        axis.plan(title, &settings.changes.applied(scenario), values, entries, measure)
    };
    let over_time = |title: &str, entries| plan(title, usual(), Axis::Time, &[0.0], entries);
    let lengths = settings.changes.chips.map_or(vec![32, 64], |chips| vec![chips]).into_iter();
    match study {
        Study::Rank => {
            let entries = [core(Rls), [Mswf, Jio, Eig, Avf, Ccm].map(rival).into()].concat();
            vec![plan("RLS", usual(), Axis::Rank, &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0, 12.0, 16.0], entries)]
        }
        Study::Interpolator => {
            let (fast, taps) =
                (Scenario { doppler: FAST_FADING, ..usual() }, [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0]);
            // At this Doppler the default solves for its filter, and so bypasses the interpolator. A rank keeps it adapting.
            let adapting = |r| {
                acquired("barc, D = 5 (acquires first)", DetectorConfig { rank: Some(5), ..config(Barc, r) })
            };
            [Sg, Rls]
                .map(|r| {
                    plan(&form(r), fast.clone(), Axis::Taps, &taps, [core(r), vec![adapting(r)]].concat())
                })
                .into()
        }
        Study::Decimation => {
            let window = settings
                .changes
                .applied(usual())
                .chips
                .saturating_add(settings.terms.paths)
                .saturating_sub(1);
            let decimation = |base, reading| decimation(base, reading, window);
            vec![
                over_time("As published", decimation(paper(Rls), None)),
                over_time("A pair per branch", decimation(per_branch(Rls), None)),
                over_time(
                    "A pair per branch, oracle switch",
                    decimation(per_branch(Rls), Some(Reading::Oracle)),
                ),
            ]
        }
        Study::Branches => {
            let with_rank = |rank: usize| {
                let mut entries = core(Rls);
                entries
                    .iter_mut()
                    .filter_map(|(_, receiver)| receiver.config_mut())
                    .for_each(|c| c.rank = Some(rank));
                plan(&format!("D = {rank}"), usual(), Axis::Branches, &[1.0, 2.0, 4.0, 8.0, 16.0], entries)
            };
            [3, 5, 8].map(with_rank).into()
        }
        Study::Order => {
            let shared =
                [Sg, Rls].map(|r| over_time(&format!("{}, as published", form(r)), orders(paper(r))));
            let each = [Sg, Rls]
                .map(|r| over_time(&format!("{}, a pair per branch", form(r)), orders(per_branch(r))));
            shared.into_iter().chain(each).collect()
        }
        Study::Snb => [Sg, Rls].map(|r| over_time(&form(r), branch_rules(r))).into(),
        Study::Ebn0 => {
            let values = [0.0, 4.0, 8.0, 12.0, 16.0, 20.0];
            let scenario = |chips: usize| Scenario { chips, users: (chips / 4).max(1), ..usual() };
            lengths
                .map(|n| plan(&format!("N = {n}"), scenario(n), Axis::Ebn0, &values, contenders()))
                .collect()
        }
        Study::Users => {
            let values = |n: usize| [1, 2, 3, 4, 5, 6].map(|eighths| (n * eighths).div_ceil(8) as f64);
            lengths
                .map(|n| {
                    plan(
                        &format!("N = {n}"),
                        Scenario { chips: n, ..usual() },
                        Axis::Users,
                        &values(n),
                        contenders(),
                    )
                })
                .collect()
        }
        Study::Readings => {
            let against_ebn0 =
                |title, entries| plan(title, Scenario::default(), Axis::Ebn0, &[4.0, 8.0, 12.0], entries);
            let longer = DetectorConfig { interpolator_taps: Some(8), ..per_branch(Rls) };
            vec![
                against_ebn0("One pair of filters", readings(paper(Rls))),
                against_ebn0("A pair per branch", readings(per_branch(Rls))),
                against_ebn0("A pair per branch, I = 8: each sees every chip", readings(longer)),
            ]
        }
        Study::Detectors => {
            let (dopplers, users) = ([1e-4, 2e-4, 5e-4, 1e-3], [4.0, 8.0, 16.0, 24.0]);
            let still = Scenario { ebn0_db: 8.0, ..Scenario::default() };
            let both = |r: Recursion| {
                let loaded = plan(
                    &format!("{}, static channels", form(r)),
                    still.clone(),
                    Axis::Users,
                    &users,
                    detectors(settings, r),
                );
                let fading = plan(
                    &format!("{}, fading", form(r)),
                    usual(),
                    Axis::Doppler,
                    &dopplers,
                    detectors(settings, r),
                );
                // Values that the caller gives are numbers of users.
                [loaded].into_iter().chain(settings.values.is_empty().then_some(fading))
            };
            [Rls, Sg].into_iter().flat_map(both).collect()
        }
        Study::Complexity | Study::Theory | Study::Joint | Study::Antennas | Study::Fading => Vec::new(),
    }
}

fn decimation(base: DetectorConfig, reading: Option<Reading>, window: usize) -> Vec<Entry> {
    // At D = 5 there are 658,008 patterns of 40 chips, and at D = 3 still too many for a pair each.
    let rank =
        (1..=window.min(5)).take_while(|&rank| exhaustive_count(window, rank).is_some()).last().unwrap_or(1);
    let exhaustive = format!(", one pair, D = {rank}");
    let scheme = |decimation: Decimation| {
        let (config, note) = match decimation {
            Decimation::Exhaustive => (DetectorConfig { rank: Some(rank), ..paper(Rls) }, &exhaustive[..]),
            Decimation::Uniform => (paper(Rls), ""),
            _ => (base.clone(), ""),
        };
        let (name, config) =
            (format!("barc-paper, {decimation}{note}"), DetectorConfig { decimation, ..config });
        match reading {
            Some(reading) => reread(name, reading, config),
            None => cold(name, config),
        }
    };
    let schemes = Decimation::VARIANTS.iter().copied().map(scheme);
    [ideal(), barc(Rls)].into_iter().chain(schemes).chain([Mswf, Eig, Ccm].map(rival)).collect()
}

fn orders(base: DetectorConfig) -> Vec<Entry> {
    let fixed = |(rank, taps)| {
        let config = DetectorConfig { rank: Some(rank), interpolator_taps: Some(taps), ..base.clone() };
        cold(format!("barc-paper, D = {rank}, I = {taps}"), config)
    };
    let chosen = |&order_selection: &OrderSelection| {
        cold(format!("barc-paper, {order_selection}"), DetectorConfig { order_selection, ..base.clone() })
    };
    let auto_rank =
        DetectorConfig { order_selection: OrderSelection::AutoRank, ..config(Barc, base.recursion) };
    let first = [ideal(), barc(base.recursion), acquired("barc, auto-rank (acquires first)", auto_rank)];
    first
        .into_iter()
        .chain([(3, 2), (6, 6)].map(fixed))
        .chain(OrderSelection::VARIANTS[1..].iter().map(chosen))
        .collect()
}

fn branch_rules(recursion: Recursion) -> Vec<Entry> {
    let rules = [("B = 16", BranchRule::All), ("SNB", BranchRule::Snb), ("SNB-S", BranchRule::SnbS)];
    let with =
        |kind, branch_rule| DetectorConfig { branch_rule, max_branches: Some(16), ..config(kind, recursion) };
    let published =
        |rule| DetectorConfig { order_selection: OrderSelection::AutoRank, ..with(BarcPaper, rule) };
    let mut entries = vec![ideal()];
    entries.extend(
        rules.map(|(name, rule)| acquired(format!("barc, {name} (acquires first)"), with(Barc, rule))),
    );
    entries.extend(rules.map(|(name, rule)| cold(format!("barc-paper, {name}"), published(rule))));
    entries.push(cold(
        "barc-paper, B = 1",
        DetectorConfig { max_branches: Some(1), ..published(BranchRule::All) },
    ));
    entries.push(oracle(recursion));
    entries
}

/// The paper's last comparison, in which BARC has Auto-Rank and SNB-S.
fn contenders() -> Vec<Entry> {
    let (branch_rule, order_selection) = (BranchRule::SnbS, OrderSelection::AutoRank);
    let published = |r| {
        cold(format!("barc-paper, {}", form(r)), DetectorConfig { branch_rule, order_selection, ..paper(r) })
    };
    let mut entries = vec![ideal(), barc(Rls), acquired("barc, SG (acquires first)", config(Barc, Sg))];
    entries.extend([Rls, Sg].map(published));
    entries.push(cold(
        "barc-paper, RLS, a pair per branch",
        DetectorConfig { order_selection, ..per_branch(Rls) },
    ));
    entries.extend([Avf, Mswf, Ccm].map(rival));
    entries
}

fn readings(base: DetectorConfig) -> Vec<Entry> {
    let mut entries = vec![ideal(), barc(Rls), acquired("rake (acquires first)", config(Rake, Rls))];
    entries.push(cold("as published", base.clone()));
    entries.push(cold("one branch", DetectorConfig { max_branches: Some(1), ..base.clone() }));
    entries.push(cold("batch design", DetectorConfig { recursion: Batch, ..base.clone() }));
    let readings = [
        ("every branch meets the constraint", Reading::Constrained),
        ("least mean CM error", Reading::LeastMeanError),
        ("nearest constellation point", Reading::NearestPoint),
        ("branches averaged", Reading::Combined),
        ("despread first", Reading::Despread),
        ("true signature", Reading::TrueChannel),
        ("oracle switch", Reading::Oracle),
    ];
    entries.extend(readings.map(|(name, reading)| reread(name, reading, base.clone())));
    entries
}

/// The detectors that have this form, as a session runs them.
fn detectors(settings: &Settings, recursion: Recursion) -> Vec<Entry> {
    let kinds = if settings.detectors.is_empty() { DetectorKind::VARIANTS } else { &settings.detectors };
    let has_form = |kind: &&DetectorKind| match kind {
        Rake | Avf | DetectorKind::Rls => recursion == Rls,
        DetectorKind::Lms => recursion == Sg,
        _ => true,
    };
    let entry = |&kind: &DetectorKind| acquired(kind.to_string(), config(kind, recursion));
    [ideal()].into_iter().chain(kinds.iter().filter(has_form).map(entry)).collect()
}
