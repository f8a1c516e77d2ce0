//! How well a format of integers suits some bytes.

use std::f64::consts::{E, TAU};

use super::clipping::integer_values;
use super::encoding::Encoding;

/// How many of 256 levels beside zero, and beside the ends, show which of the two the values gather at.
const ZONE_LEVELS: i32 = 4;
/// Near zero there must be this many times the values near the ends, and more by so many standard deviations.
const ZONE_RATIO: f64 = 1.2;
const ZONE_DEVIATIONS: f64 = 5.0;
/// The most by which the powers of I and Q differ, and the most of their sum that is DC.
const IMBALANCE: f64 = 3.0;
const MAX_DC: f64 = 0.9;
/// With this share of Q at exactly zero, the samples may be a sender's: BPSK without noise.
const IDLE_Q: f64 = 0.25;

pub(super) struct Fit {
    /// What each byte would cost to store, were the values Gaussian around zero.
    pub bits: f64,
    /// I and Q are centred, and alike in power.
    pub like_a_radio: bool,
    /// Many more values lie near zero than near the ends. Taking the sign wrongly exchanges the two.
    pub gathers_at_zero: bool,
}

/// The moments of I or of Q.
struct Lane {
    mean: f64,
    power: f64,
    /// The share of values that are not zero.
    busy: f64,
}

impl Lane {
    fn of(values: &[i32], first: usize) -> Self {
        let mean = |term: fn(f64) -> f64| {
            values.iter().skip(first).step_by(2).map(|&it| term(it.into())).sum::<f64>()
                / (values.len() / 2) as f64
        };
        Self { mean: mean(|it| it), power: mean(|it| it * it), busy: mean(|it| (it != 0.0).into()) }
    }
}

impl Fit {
    /// `None` for floats, and for less than a sample.
    pub(super) fn of(bytes: &[u8], encoding: Encoding) -> Option<Self> {
        let width = encoding.number.bits() as i32;
        let values = integer_values(bytes, encoding).filter(|values| values.len() > 1)?;
        let (i, q) = (Lane::of(&values, 0), Lane::of(&values, 1));
        let alike = |a: f64, b: f64| a.max(b) <= IMBALANCE * a.min(b);
        let idle_q = q.busy < 1.0 - IDLE_Q
            && i.busy > 0.0
            && (q.busy == 0.0 || alike(i.power / i.busy, q.power / q.busy));

        // Bits that no value uses cost nothing, as when 12 lie at the top of 16.
        let step = 2f64.powi(values.iter().fold(0, |all, value| all | value).trailing_zeros().min(31) as i32);
        // h = ½ log₂(2πe (σ² + Δ²/12) / Δ²)
        let entropy = |power: f64| (TAU * E * (power / step / step + 1.0 / 12.0)).log2() / 2.0;
        let mut bits = entropy((i.power + q.power) / 2.0);
        if idle_q {
            // An idle Q costs only the bit that says so.
            let choice = |share: f64| -share * share.max(f64::MIN_POSITIVE).log2();
            let each = entropy((i.power + q.power) / (1.0 + q.busy));
            bits = bits.min(((1.0 + q.busy) * each + choice(q.busy) + choice(1.0 - q.busy)) / 2.0);
        }

        // The very ends are left out, where clipping piles values up, and so are their images 0 and −1.
        let level = |value: &i32| (value ^ value >> 31) >> (32 - width);
        let (zone, top) = (ZONE_LEVELS << (width - 8), i32::MAX >> (32 - width));
        let near_zero = values.iter().filter(|value| (1..=zone).contains(&level(value))).count() as f64;
        let near_ends =
            values.iter().filter(|value| (top - zone..top).contains(&level(value))).count() as f64;
        let centred = i.mean.powi(2) + q.mean.powi(2) < MAX_DC * (i.power + q.power);
        Some(Self {
            bits: bits * 8.0 / f64::from(width),
            like_a_radio: centred && (idle_q || alike(i.power, q.power)),
            gathers_at_zero: near_zero - ZONE_RATIO * near_ends
                > ZONE_DEVIATIONS * (near_zero + near_ends).sqrt(),
        })
    }
}
