//! What a table's columns mean, by their names and units before their places.

use anyhow::{Result, bail, ensure};

use super::cells::{number, real};
use crate::settings::text::{Part, names_phase, names_time, part_named, seconds_in};
use crate::tools::source::name;
use crate::tools::values::simplest;

/// How far rounded times may be from an even grid, in steps.
const ROUNDED: f64 = 0.4;
/// Times without a unit that step by more than this may be counts or milliseconds.
const LONGEST_STEP_SECONDS: f64 = 1e-3;

/// The first rows of a table.
pub(super) struct Columns<'a> {
    /// One for each column, or none.
    pub names: &'a [String],
    pub units: &'a [String],
    /// Not empty, and all of one width.
    pub rows: &'a [&'a Vec<String>],
    pub complex_cells: bool,
}

impl Columns<'_> {
    /// A column's values, if they count up.
    fn counter(&self, at: usize) -> Option<Vec<f64>> {
        self.rows.iter().map(|row| real(&row[at])).collect::<Option<Vec<_>>>().filter(|it| {
            self.rows[0].len() > 1
                && it.len() > 3
                && it.is_sorted()
                && 2 * it.chunk_by(|a, b| a == b).count() > it.len()
        })
    }

    /// The columns that hold samples, with I before Q.
    pub(super) fn samples(&self) -> Result<Vec<usize>> {
        let (names, width) = (self.names, self.rows[0].len());
        let named =
            |part| (0..names.len()).filter(|&at| part_named(&names[at]) == Some(part)).collect::<Vec<_>>();
        let (mut i, q) = (named(Part::Real), named(Part::Imaginary));
        if i.len() > q.len() {
            i.retain(|&at| self.counter(at).is_none());
        }
        if !i.is_empty() && i.len() == q.len() && !self.complex_cells {
            return Ok(i.into_iter().zip(q).flat_map(|(i, q)| [i, q]).collect());
        }
        ensure!(
            self.complex_cells || !names.iter().chain(self.units).any(|name| names_phase(name)),
            "its columns hold magnitude and phase; save I and Q"
        );
        let is_complex = |at: usize| self.rows.iter().any(|row| number(&row[at]).is_some_and(|it| it.1));
        let is_number = |at: usize| self.rows.iter().all(|row| number(&row[at]).is_some());
        let is_count = |at: usize| {
            names.get(at).is_some_and(|name| names_time(name) && width > 1 || self.counter(at).is_some())
        };
        let mut read: Vec<_> = (0..width)
            .skip_while(|&at| self.counter(at).is_some() || !is_number(at))
            .filter(|&at| is_number(at) && !is_count(at) && (!self.complex_cells || is_complex(at)))
            .collect();
        if read.is_empty() || !self.complex_cells && read.len() > 1 && read.len() % 2 == 1 {
            bail!("its {width} columns do not pair up as I and Q; head those two with \"I\" and \"Q\"");
        }
        // One name is enough to tell the two apart.
        if let [first, second] = read[..]
            && !self.complex_cells
            && (q.contains(&first) && !q.contains(&second) || i.contains(&second) && !i.contains(&first))
        {
            read.reverse();
        }
        Ok(read)
    }

    /// Among whole numbers under 1000, `1,234` and `1.234` may have a mark for the thousands.
    pub(super) fn refuse_thousands(&self, read: &[usize]) -> Result<()> {
        let cells = self.rows.iter().flat_map(|row| read.iter().map(|&at| row[at].trim_start_matches('-')));
        let (marked, whole): (Vec<_>, Vec<_>) = cells.partition(|cell| cell.contains(['.', ',']));
        let is_grouped = |cell: &&str| {
            cell.split_once(['.', ','])
                .is_some_and(|(high, low)| high.len() < 4 && low.len() == 3 && !high.starts_with('0'))
        };
        if let [first, ..] = marked[..]
            && marked.iter().all(is_grouped)
            && whole.iter().map(|cell| cell.len()).max() == Some(3)
            && whole.iter().any(|cell| cell.len() == 3 && cell.parse::<u16>().is_ok())
        {
            bail!(
                "{first} may be in thousands or have decimals; save the numbers without a mark for thousands"
            );
        }
        Ok(())
    }

    /// The column of times, its step, and the rate that this gives, if most steps are alike.
    pub(super) fn times(&self) -> Option<(usize, f64, Option<f64>)> {
        let (at, times) = (0..self.names.len())
            .filter(|&at| names_time(&self.names[at]) || seconds_in(&self.names[at]).is_some())
            .find_map(|at| Some((at, self.counter(at)?)))?;
        let steps = || times.windows(2).map(|pair| pair[1] - pair[0]);
        let mut sorted: Vec<_> = steps().collect();
        sorted.sort_by(f64::total_cmp);
        // Rows may be missing, and times are rounded to their last digit.
        let usual: Vec<_> = steps().filter(|&step| step <= 1.5 * sorted[sorted.len() / 2]).collect();
        let step = usual.iter().sum::<f64>() / usual.len() as f64;
        let drift = usual.iter().scan(0.0, |ahead, own| {
            *ahead += own / step - 1.0;
            Some(f64::abs(*ahead))
        });
        let drift = drift.fold(0.0, f64::max);
        if !(drift < ROUNDED && 10 * usual.len() >= 9 * sorted.len() && step > 0.0) {
            return None;
        }
        let unit = self.units.get(at).filter(|unit| !["", "-"].contains(&unit.as_str()));
        let seconds = match unit.map_or(seconds_in(&self.names[at]), |unit| seconds_in(unit)) {
            Some(seconds) => Some(step * seconds),
            None => Some(step).filter(|&step| unit.is_none() && step <= LONGEST_STEP_SECONDS),
        };
        let error = 2.0 * drift / usual.len() as f64;
        let rate = seconds
            .map(f64::recip)
            .filter(|rate| rate.is_finite())
            .map(|rate| name::rounded(simplest(rate, rate * error)));
        Some((at, step, rate))
    }
}
