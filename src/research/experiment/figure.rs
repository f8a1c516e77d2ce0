//! A study's results, and their CSV.

/// The half-width of a 95% interval, in standard errors.
const CONFIDENCE: f64 = 1.96;
/// The least SINR shown, as a ratio; an estimate of none at all can come out below zero.
const LEAST_SINR: f64 = 1e-2;

pub(crate) struct Figure {
    pub title: String,
    /// What all panels share, in one line.
    pub caption: String,
    pub panels: Vec<Panel>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Scale {
    Linear,
    Log,
}

pub(crate) struct Panel {
    pub title: String,
    /// What stays fixed.
    pub scenario: String,
    pub x_label: &'static str,
    pub y_label: &'static str,
    pub scale: Scale,
    pub curves: Vec<Curve>,
}

pub(crate) struct Curve {
    pub name: String,
    /// What it knows that a blind receiver does not.
    pub knowledge: Option<String>,
    pub points: Vec<Point>,
}

/// A value with its 95% confidence interval.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Point {
    pub x: f64,
    pub y: f64,
    pub low: f64,
    pub high: f64,
    /// B_avg, for a detector that has branches.
    pub branches: Option<f64>,
}

impl Point {
    pub fn exact(x: f64, y: f64) -> Self {
        Self { x, y, low: y, high: y, branches: None }
    }

    /// The mean of independent runs. Errors within a run cluster, so the run is the unit.
    pub fn mean(x: f64, runs: &[f64]) -> Self {
        let count = runs.len() as f64;
        let y = runs.iter().sum::<f64>() / count;
        let variance = runs.iter().map(|run| (run - y).powi(2)).sum::<f64>() / (count - 1.0).max(1.0);
        let margin = CONFIDENCE * (variance / count).sqrt();
        Self { low: y - margin, high: y + margin, ..Self::exact(x, y) }
    }

    /// The ratio of two means over the same runs, with the delta method's interval.
    pub fn ratio(x: f64, runs: &[f64], baseline: &[f64]) -> Option<Self> {
        let base = Some(Self::mean(x, baseline).y).filter(|&base| base > 0.0)?;
        let ratio = Self::mean(x, runs).y / base;
        let linearized: Vec<f64> =
            runs.iter().zip(baseline).map(|(a, b)| ratio + (a - ratio * b) / base).collect();
        Some(Self::mean(x, &linearized).at_least(0.0))
    }

    pub fn at_least(self, floor: f64) -> Self {
        self.map(|y| y.max(floor))
    }

    pub fn in_decibels(self) -> Self {
        self.map(|y| 10.0 * y.max(LEAST_SINR).log10())
    }

    fn map(self, f: impl Fn(f64) -> f64) -> Self {
        Self { y: f(self.y), low: f(self.low), high: f(self.high), ..self }
    }
}

impl Figure {
    /// One row per point.
    pub fn csv(&self) -> anyhow::Result<Vec<u8>> {
        let mut csv = csv::Writer::from_writer(Vec::new());
        csv.write_record([
            "panel",
            "scenario",
            "curve",
            "knowledge",
            "x_name",
            "x",
            "y_name",
            "y",
            "y_low",
            "y_high",
            "avg_branches",
        ])?;
        for panel in &self.panels {
            for curve in &panel.curves {
                for point in &curve.points {
                    let [x, y, low, high] = [point.x, point.y, point.low, point.high].map(rounded);
                    let branches = point.branches.map(rounded).unwrap_or_default();
                    let knowledge = curve.knowledge.as_deref().unwrap_or_default();
                    let (x_name, y_name) = (panel.x_label, panel.y_label);
                    csv.write_record([
                        &panel.title,
                        &panel.scenario,
                        &curve.name,
                        knowledge,
                        x_name,
                        &x,
                        y_name,
                        &y,
                        &low,
                        &high,
                        &branches,
                    ])?;
                }
            }
        }
        Ok(csv.into_inner()?)
    }
}

/// To six significant digits.
pub(super) fn rounded(value: f64) -> String {
    format!("{value:.5e}").parse().map_or(value, |value: f64| value + 0.0).to_string()
}
