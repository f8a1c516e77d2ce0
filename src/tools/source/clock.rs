//! Time stamps among the samples, which reveal a loss when they run ahead of the count.

use std::time::SystemTime;

use super::{CALIBRATION, Event, dates};

/// How far a stated rate may be from the true one, in relation to it.
const RATE_ERROR: f64 = 1e-7;

/// Seconds in two parts, since one float cannot tell a date's samples apart.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Time {
    pub seconds: f64,
    pub fraction: f64,
}

impl Time {
    pub(super) fn date(self) -> Option<SystemTime> {
        dates::from_unix(self.seconds, self.fraction)
    }

    pub(super) fn since(self, earlier: Self) -> f64 {
        (self.seconds - earlier.seconds) + (self.fraction - earlier.fraction)
    }
}

/// Follows stamps that come from the radio's own sample clock, such as a USRP's `rx_time`.
#[derive(Default)]
pub(super) struct Clock {
    /// Of the samples as they arrive.
    rate_hz: Option<f64>,
    /// What the radio states, which passes a decimator unchanged.
    radio_hz: Option<f64>,
    /// The rate is the user's, or two stamps have borne it out.
    is_sure: bool,
    /// The last stamp, and its sample.
    last: Option<(Time, u64)>,
    warned: bool,
}

impl Clock {
    pub(super) fn new(rate_hz: Option<f64>) -> Self {
        Self { rate_hz, is_sure: rate_hz.is_some(), ..Self::default() }
    }

    pub(super) fn rate_hz(&self) -> Option<f64> {
        self.rate_hz
    }

    /// The radio states its rate. One that is not the samples' is worth a warning.
    pub(super) fn set_rate(&mut self, radio_hz: f64) -> Option<Event> {
        let earlier = self.radio_hz.replace(Some(radio_hz).filter(|rate| rate.is_finite() && *rate > 0.0)?);
        let old = *self.rate_hz.get_or_insert(radio_hz);
        let ratio = radio_hz / earlier.unwrap_or(old);
        let agrees = |ratio: f64| (ratio - 1.0).abs() <= CALIBRATION;
        // Stamps follow the radio's nominal rate, not a calibration of it.
        let decimation = if ratio < 1.0 { ratio.recip().round().recip() } else { ratio.round() };
        self.rate_hz = Some(match earlier {
            Some(_) => old * ratio,
            None if agrees(ratio / decimation) => radio_hz / decimation,
            None => old,
        });
        (!agrees(ratio)).then(|| {
            self.last.take_if(|_| earlier.is_some());
            Event::Warning(match earlier {
                Some(earlier) => format!("the radio states {radio_hz} samples per second, not {earlier}"),
                None => format!(
                    "the radio states {radio_hz} samples per second; taking them as resampled to {old}"
                ),
            })
        })
    }

    pub(super) fn restart(&mut self) {
        self.last = None;
    }

    /// What it means that `sample`, which counts the losses known otherwise, was taken at `time`.
    pub(super) fn stamp(&mut self, time: Time, sample: u64) -> Option<Event> {
        let (earlier, start) = self.last.replace((time, sample))?;
        let warning = match self.rate_hz {
            None => "its time stamps cannot reveal lost samples without --sample-rate",
            Some(rate) => {
                // lost = (t − t₀) · rate − (n − n₀)
                let counted = sample.checked_sub(start)? as f64;
                let lost = time.since(earlier) * rate - counted;
                // A resampler moves each tag to its nearest sample.
                let rounding = self
                    .radio_hz
                    .filter(|&radio| radio != rate)
                    .map_or(0.5, |radio| 1.01f64.max(rate / radio));
                let was_sure = self.is_sure;
                self.is_sure |= counted > 0.0;
                let decimation = (1.0 + lost / counted).round();
                // A loss is a whole multiple of the count only by chance, which must be small.
                let slack = if counted > 100.0 * decimation { decimation } else { 0.5 };
                if lost.is_nan() || lost.abs() < rounding + RATE_ERROR * counted {
                    return None;
                } else if !was_sure && decimation > 1.0 && (lost - (decimation - 1.0) * counted).abs() < slack
                {
                    let rate = *self.rate_hz.insert(rate / decimation);
                    return Some(Event::Warning(format!(
                        "its time stamps count {rate} samples per second, as behind a decimator; --sample-rate sets the rate"
                    )));
                } else if lost > 0.0 && lost < super::MAX_GAP {
                    return Some(Event::Gap(lost.round() as u64));
                }
                "its time stamps step back or leap, as when the radio's clock is set; no gap is marked there"
            }
        };
        (!std::mem::replace(&mut self.warned, true)).then(|| Event::Warning(warning.into()))
    }
}
