//! The operation counts of the paper's Tables I to III, beside measured time.

use cpu_time::ProcessTime;

use super::figure::{Curve, Panel, Point, Scale};
use super::lineup::{config, paper};
use super::receiver::Receiver;
use super::{Progress, Settings, seed};
use crate::DetectorKind::{Avf, Barc, Ccm, Jio, Lms, Mswf, MswfTrained, Rls};
use crate::research::sim::{Record, Scenario};
use crate::settings::config::{
    BranchRule, ConfigError, DetectorConfig, DetectorKind, OrderSelection, Recursion,
};

const CHIPS: [usize; 4] = [16, 32, 64, 128];
/// Time varies little from record to record.
const MOST_RUNS: usize = 3;
/// Long enough that starting up hardly counts.
const SYMBOLS: usize = 8192;
/// The paper's B for these tables, and its ranges of D and I under order selection.
const BRANCHES: f64 = 8.0;
const RANKS: (f64, f64) = (3.0, 6.0);
const TAPS: (f64, f64) = (2.0, 6.0);

/// Complex additions and multiplications per symbol.
type Count = [f64; 2];

/// An algorithm, its count for M and Lp, and the detector that implements it.
struct Row {
    name: &'static str,
    count: Option<fn(f64, f64) -> Count>,
    receiver: Receiver,
}

fn barc_sg(m: f64, d: f64, i: f64) -> Count {
    let b = BRANCHES;
    [4.0 * d + b * d + 4.0 * i + (i - 1.0) * m - 2.0, 4.0 * d + b * (d + 1.0) + 5.0 * i + i * m + 4.0]
}

fn barc_rls(m: f64, d: f64, i: f64) -> Count {
    let b = BRANCHES;
    [
        6.0 * d * d + (b + 1.0) * d + 6.0 * i * i + i + (i - 1.0) * m + 8.0,
        7.0 * d * d + (b + 8.0) * d + 7.0 * i * i + 7.0 * i + i * m + 3.0,
    ]
}

fn row(name: &'static str, config: DetectorConfig, count: fn(f64, f64) -> Count) -> Row {
    Row { name, count: Some(count), receiver: Receiver::Cold(config) }
}

fn ranked(kind: DetectorKind, recursion: Recursion, rank: usize) -> DetectorConfig {
    DetectorConfig { rank: Some(rank), ..config(kind, recursion) }
}

fn every_branch(recursion: Recursion) -> DetectorConfig {
    DetectorConfig { max_branches: Some(BRANCHES as usize), branch_rule: BranchRule::All, ..paper(recursion) }
}

fn default_row(recursion: Recursion) -> Row {
    Row { name: "barc, whole session", count: None, receiver: Receiver::Acquired(config(Barc, recursion)) }
}

fn table_one() -> Vec<Row> {
    const D: f64 = 4.0;
    let (sg, rank) = (Recursion::Sg, D as usize);
    vec![
        row("barc-paper", every_branch(sg), |m, _| barc_sg(m, 5.0, 3.0)),
        row("lms", config(Lms, sg), |m, _| [2.0 * m, 2.0 * m + 1.0]),
        row("mswf-trained, D = 4", ranked(MswfTrained, sg, rank), |m, _| {
            let additions = 2.0 * (D - 1.0).powi(2) + 2.0 * D * (m - 1.0) + (D - 1.0) * (m - 1.0) + m;
            [additions, D * D + 3.0 * D + 2.0 * D * m + m + 1.0]
        }),
        row("ccm", config(Ccm, sg), |m, paths| [8.0 * m + m * paths + 2.0, 7.0 * m + m * paths + 2.0]),
        row("mswf, D = 4", ranked(Mswf, sg, rank), |m, paths| {
            let additions = D * m * m + 3.0 * (D - 1.0).powi(2) + 2.0 * D + 3.0 * D * m + 4.0 * m + 3.0;
            [additions, D * m * m + 2.0 * D * D + 7.0 * D + 2.0 * D * m + m * paths + 2.0]
        }),
        row("jio, D = 4", ranked(Jio, sg, rank), |m, _| {
            [4.0 * D * m + m + 2.0 * D - 2.0, 4.0 * D * m + m + 7.0 * D + 6.0]
        }),
        default_row(sg),
    ]
}

fn table_two() -> Vec<Row> {
    const D: f64 = 5.0;
    let (rls, rank) = (Recursion::Rls, D as usize);
    vec![
        row("barc-paper", every_branch(rls), |m, _| barc_rls(m, D, 3.0)),
        row("rls", config(Rls, rls), |m, _| {
            [3.0 * (m - 1.0).powi(2) + m * m + 2.0 * m, 3.0 * m * m + 2.0 * m + 2.0]
        }),
        row("mswf-trained, D = 5", ranked(MswfTrained, rls, rank), |m, paths| {
            let additions = D * D + 2.0 * (D - 1.0).powi(2) + 2.0 * D * (m - 1.0) + m + (D - 1.0) * (m - 1.0);
            [additions, 4.0 * D * D + 3.0 * D + 2.0 * D * m + m * paths + 4.0]
        }),
        row("ccm", config(Ccm, rls), |m, paths| {
            let additions = 5.0 * (m - 1.0).powi(2) + m * m + 5.0 * m - 1.0 + 3.0 * (paths - 1.0).powi(2);
            [additions, 4.0 * m * m + 5.0 * m + paths * paths + m * paths + paths + 4.0]
        }),
        row("mswf, D = 5", ranked(Mswf, rls, rank), |m, paths| {
            let additions = D * m * m + 5.0 * D * D + 2.0 * D * m + (m - 1.0) * paths + (D - 1.0) * (m + 1.0);
            [additions, D * m * m + 6.0 * D * D + 2.0 * D * m + (D - 1.0) * m + 7.0 * D + m * paths + 4.0]
        }),
        row("jio, D = 5", ranked(Jio, rls, rank), |m, _| {
            let additions = 5.0 * m * m + D * m + 5.0 * D * D + 3.0 * D - 1.0;
            [additions, 6.0 * m * m + (2.0 * D + 6.0) * m + 5.0 * D * D + 9.0 * D + 3.0]
        }),
        default_row(rls),
        row("avf, D = 8", ranked(Avf, rls, 8), |m, _| {
            [8.0 * (3.0 * m * m - 2.0 * m) + 2.0 * m - 1.0, 8.0 * (4.0 * m * m + 3.0 * m) + 4.0 * m + 2.0]
        }),
    ]
}

/// Table III gives what each method adds; these are totals, with the RLS filters that it needs.
fn table_three() -> Vec<Row> {
    const SPAN: f64 = RANKS.1 - RANKS.0;
    fn total(m: f64, extra: Count) -> Count {
        let filters = barc_rls(m, RANKS.1, TAPS.1);
        [filters[0] + extra[0], filters[1] + extra[1]]
    }
    let with = |order_selection| DetectorConfig { order_selection, ..every_branch(Recursion::Rls) };
    vec![
        row("auto-rank", with(OrderSelection::AutoRank), |m, _| {
            total(m, [2.0 * (SPAN + TAPS.1 - TAPS.0) + 2.0, 0.0])
        }),
        row("stopping-rule", with(OrderSelection::StoppingRule), |m, _| {
            total(m, [2.0 * (2.0 * m - 1.0) * SPAN + 1.0, (m * m + m + 1.0) * (SPAN + 1.0)])
        }),
        row("cross-validation", with(OrderSelection::CrossValidation), |m, _| {
            total(m, [(2.0 * m - 1.0) * (2.0 * SPAN + 1.0), (SPAN + 1.0) * m + 1.0])
        }),
        row("multiple-filters", with(OrderSelection::MultipleFilters), |m, _| {
            let ranks = (RANKS.0 as u8..=RANKS.1 as u8).map(|d| barc_rls(m, d.into(), TAPS.0));
            let taps = (TAPS.0 as u8..=TAPS.1 as u8).map(|i| barc_rls(m, RANKS.1, i.into()));
            let choosing = [2.0 * SPAN + 1.0, 2.0 * (TAPS.1 - TAPS.0) + 1.0];
            ranks.chain(taps).fold(choosing, |sum, pair| [sum[0] + pair[0], sum[1] + pair[1]])
        }),
    ]
}

fn tables() -> [(&'static str, Vec<Row>); 3] {
    [
        ("Table I, SG", table_one()),
        ("Table II, RLS", table_two()),
        ("Table III, order selection", table_three()),
    ]
}

fn lengths(settings: &Settings) -> Vec<usize> {
    settings.changes.chips.map_or(CHIPS.to_vec(), |chips| vec![chips])
}

fn scenario(settings: &Settings, chips: usize) -> Scenario {
    settings.changes.applied(Scenario { chips, users: 4, ..Scenario::default() })
}

/// Each scenario with the receivers that are timed in it.
pub(super) fn trials(settings: &Settings) -> Vec<(Scenario, Vec<Receiver>)> {
    let receivers = || tables().into_iter().flat_map(|(_, rows)| rows).map(|row| row.receiver).collect();
    lengths(settings).into_iter().map(|chips| (scenario(settings, chips), receivers())).collect()
}

/// Runs on one thread, since the time taken is the whole process's.
pub(super) fn measure(settings: &Settings, progress: &dyn Progress) -> Result<Vec<Panel>, ConfigError> {
    let (tables, lengths) = (tables(), lengths(settings));
    let (runs, terms) = (settings.runs.min(MOST_RUNS), settings.terms);
    let window = |chips: usize| (chips + terms.paths - 1) as f64;
    progress.begin((tables.iter().map(|(_, rows)| rows.len()).sum::<usize>() * lengths.len()) as u64);
    let timed = |receiver: &Receiver, chips: usize| {
        let scenario = scenario(settings, chips);
        let time = |run: usize| {
            let record =
                Record::new(&Scenario { seed: seed(settings.seed, run), ..scenario.clone() }, SYMBOLS)?;
            let begun = ProcessTime::now();
            receiver.run(&record, scenario.modulation, terms)?;
            Ok(begun.elapsed().as_secs_f64() * 1e9 / SYMBOLS as f64)
        };
        let times = (0..runs).map(time).collect::<Result<Vec<_>, ConfigError>>()?;
        progress.advance();
        Ok(Point::mean(window(chips), &times).at_least(0.0))
    };
    let mut panels = Vec::new();
    for (title, rows) in &tables {
        let curve = |row: &Row, points| Curve {
            name: row.name.into(),
            knowledge: row.receiver.knowledge(terms),
            points,
        };
        let counted = |which: usize| {
            let point = |row: &Row, m: f64| Some(Point::exact(m, row.count?(m, terms.paths as f64)[which]));
            rows.iter()
                .map(|row| curve(row, lengths.iter().filter_map(|&n| point(row, window(n))).collect()))
                .collect()
        };
        let measured = |row: &Row| {
            Ok(curve(row, lengths.iter().map(|&n| timed(&row.receiver, n)).collect::<Result<_, _>>()?))
        };
        let measured = rows.iter().map(measured).collect::<Result<_, ConfigError>>()?;
        for (scenario, y_label, curves) in [
            ("The paper's count", "Additions per symbol", counted(0)),
            ("The paper's count", "Multiplications per symbol", counted(1)),
            ("Measured, with channel estimator and carrier loop", "CPU nanoseconds per symbol", measured),
        ] {
            let (title, scenario, x_label) = (title.to_string(), scenario.into(), "Window (M)");
            panels.push(Panel { title, scenario, x_label, y_label, scale: Scale::Log, curves });
        }
    }
    Ok(panels)
}

#[test]
fn the_counts_match_the_tables_worked_by_hand() {
    let at_forty =
        |rows: Vec<Row>| rows.iter().filter_map(|row| Some(row.count?(40.0, 9.0))).collect::<Vec<_>>();
    assert_eq!(at_forty(table_one())[..2], [[150.0, 207.0], [80.0, 81.0]]);
    assert_eq!(at_forty(table_two())[..2], [[340.0, 462.0], [6243.0, 4882.0]]);
}
