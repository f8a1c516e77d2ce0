//! Time stamps among the samples, which reveal a loss when they run ahead of the count.

use super::Event;

/// How far a stated rate may be from the true one, in relation to it.
const RATE_ERROR: f64 = 1e-7;

/// Seconds in two parts, since one float cannot tell a date's samples apart.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Time {
    pub seconds: f64,
    pub fraction: f64,
}

impl Time {
    pub(super) fn since(self, earlier: Self) -> f64 {
        (self.seconds - earlier.seconds) + (self.fraction - earlier.fraction)
    }
}

/// Follows stamps that come from the radio's own sample clock, such as a USRP's `rx_time`.
#[derive(Default)]
pub(super) struct Clock {
    rate_hz: Option<f64>,
    /// The last stamp, and its sample.
    last: Option<(Time, u64)>,
    warned: bool,
}

impl Clock {
    pub(super) fn new(rate_hz: Option<f64>) -> Self {
        Self { rate_hz, ..Self::default() }
    }

    /// The radio states its rate. A change is worth a warning.
    pub(super) fn set_rate(&mut self, rate_hz: f64) -> Option<Event> {
        let old = self.rate_hz.replace(Some(rate_hz).filter(|rate| rate.is_finite() && *rate > 0.0)?)?;
        ((rate_hz / old - 1.0).abs() > super::CALIBRATION).then(|| {
            self.last = None;
            Event::Warning(format!("the radio states {rate_hz} samples per second, not {old}"))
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
                if lost.is_nan() || lost.abs() < 0.5 + RATE_ERROR * counted {
                    return None;
                } else if lost > 0.0 && lost < super::MAX_GAP {
                    return Some(Event::Gap(lost.round() as u64));
                }
                "its time stamps step back or leap, as when the radio's clock is set; no gap is marked there"
            }
        };
        (!std::mem::replace(&mut self.warned, true)).then(|| Event::Warning(warning.into()))
    }
}
