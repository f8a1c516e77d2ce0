use super::figure::Point;
use super::*;

struct Silent;

impl Progress for Silent {
    fn begin(&self, _steps: u64) {}
    fn advance(&self) {}
}

fn brief() -> Settings {
    let (terms, values) = (Terms { paths: 5, training_symbols: 50 }, vec![3.0]);
    let changes = Changes { chips: Some(12), users: Some(3), ..Changes::default() };
    Settings { runs: 2, symbols: 150, seed: 1, terms, changes, values, detectors: Vec::new() }
}

#[test]
fn every_study_gives_finite_points_and_labels_what_is_not_blind() {
    for &study in Study::VARIANTS {
        let values = if study == Study::Fading { vec![1e-3] } else { brief().values };
        let figure = study.run(&Settings { values, ..brief() }, &Silent).unwrap();
        let curves = || figure.panels.iter().flat_map(|panel| &panel.curves);
        assert!(curves().flat_map(|curve| &curve.points).all(|p| p.low <= p.y && p.y <= p.high), "{study}");
        for curve in curves() {
            let helped = ["MMSE", "oracle", "true", "avf", "lms", "trained"]
                .iter()
                .any(|word| curve.name.contains(word));
            assert!(!helped || curve.knowledge.is_some(), "{study}: {}", curve.name);
        }
        let rows = csv::Reader::from_reader(&figure.csv().unwrap()[..]).records().map(Result::unwrap).count();
        assert!(rows > 0 && rows == curves().map(|curve| curve.points.len()).sum::<usize>(), "{study}");
        assert!(figure.svg().unwrap().contains(&figure.panels[0].curves[0].name));
    }
}

#[test]
fn the_seed_fixes_the_figures_on_any_number_of_threads() {
    let csv = |seed, threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| Study::Rank.run(&Settings { seed, runs: 4, ..brief() }, &Silent))
            .unwrap()
            .csv()
            .unwrap()
    };
    assert_eq!(csv(1, 1), csv(1, 3));
    assert_ne!(csv(1, 1), csv(2, 1));
}

#[test]
fn the_published_switch_fails_where_the_default_and_the_oracle_do_not() {
    let (changes, values) = (Changes { doppler: Some(0.0), ..Changes::default() }, vec![5.0]);
    let terms = Terms { paths: 9, training_symbols: 300 };
    let figure = Study::Rank
        .run(&Settings { runs: 4, symbols: 900, terms, changes, values, ..brief() }, &Silent)
        .unwrap();
    let ber =
        |name: &str| figure.panels[0].curves.iter().find(|curve| curve.name == name).unwrap().points[0].y;
    assert!(ber("barc-paper") > 0.3);
    assert!(ber("barc-paper, a pair per branch, oracle") < 0.01 && ber("barc (acquires first)") < 0.01);
}

#[test]
fn intervals_are_two_standard_errors_wide() {
    let point = Point::mean(0.0, &[1.0, 3.0]);
    assert_eq!((point.y, point.high - point.y), (2.0, 1.96));
    let ratio = Point::ratio(0.0, &[2.0, 6.0], &[1.0, 3.0]).unwrap();
    assert_eq!((ratio.low, ratio.high), (2.0, 2.0));
    assert!(Point::ratio(0.0, &[1.0, 1.0], &[0.0, 0.0]).is_none());
}

#[test]
fn a_study_that_cannot_run_is_refused_before_it_starts() {
    let field = |study: Study, settings| study.check(&settings).unwrap_err().field;
    assert_eq!(field(Study::Rank, Settings { runs: 1, ..brief() }), "runs");
    assert_eq!(field(Study::Users, Settings { values: vec![0.0], ..brief() }), "users");
    assert!(field(Study::Rank, Settings { values: vec![99.0], ..brief() }).ends_with("rank"));
}
