//! What `inspect` prints.

use serde_json::{Value, json};

use super::command::{Commands, chip_rate, unshaped_chips};
use crate::InputStats;
use crate::settings::text::printable;
use crate::tools::source::Info;
use crate::tools::source::clipping::CLIPPED;
use crate::tools::survey::{Findings, Level};
use crate::tools::values::{prefixed, simplest};

pub(super) struct Report<'a> {
    pub info: &'a Info,
    pub input: &'a InputStats,
    /// The input was read to its end.
    pub whole: bool,
    pub level: &'a Level,
    /// The share of values at full scale.
    pub clipped: f64,
    pub findings: &'a Findings,
    pub commands: Commands,
}

fn decibels(power: f64) -> Option<f64> {
    (power > 0.0).then(|| 10.0 * power.log10())
}

/// To about four digits.
fn short(value: f64) -> f64 {
    simplest(value, value.abs() * 3e-4)
}

impl Report<'_> {
    fn samples(&self) -> Option<u64> {
        if self.whole { Some(self.input.samples) } else { self.info.total_samples }
    }

    fn start(&self) -> Option<String> {
        self.info.dates.of(0, self.info.sample_rate_hz.unwrap_or(f64::INFINITY))
    }

    fn period(&self) -> Option<f64> {
        self.findings.chips.as_ref().map(|chips| chips.count as f64 / chips.rate).or(self.findings.period)
    }

    pub(super) fn json(&self) -> Value {
        let (rate, chips, band) =
            (self.info.sample_rate_hz, self.findings.chips.as_ref(), self.findings.occupied.as_ref());
        json!({
            "kind": self.info.kind,
            "format": self.info.stored_format,
            "sample_rate_hz": rate,
            "frequency_hz": self.info.frequency_hz,
            "start_utc": self.start(),
            "samples": self.samples(),
            "samples_read": self.input.samples,
            "seconds": self.samples().zip(rate).map(|(samples, rate)| samples as f64 / rate),
            "gaps": self.input.gaps,
            "missing_samples": self.input.missing_samples,
            "blanked_samples": self.input.blanked_samples,
            "level_dbfs": decibels(self.level.power()),
            "peak": self.level.peak,
            "clipped_fraction": self.clipped,
            "dc": [self.level.dc().re, self.level.dc().im],
            "band_cycles_per_sample": band.map(|band| [band.start, band.end]),
            "band_hz": band.zip(rate).map(|(band, rate)| [band.start * rate, band.end * rate]),
            "samples_per_chip": chips.map(|chips| chips.rate.recip()),
            "chip_rate_hz": chips.zip(rate).map(|(chips, rate)| chip_rate(chips, rate)),
            "carrier_hz": chips.and_then(|chips| Some(chips.bpsk_carrier? * rate?)),
            "code_length": chips.map(|chips| chips.count),
            "period_samples": self.period(),
            "period_seconds": self.period().zip(rate).map(|(period, rate)| period / rate),
            "decode_command": self.commands.decode,
            "scan_command": self.commands.scan,
        })
    }

    pub(super) fn text(&self) -> String {
        let Info { kind, stored_format, sample_rate_hz, frequency_hz, format, .. } = self.info;
        let real = if format.is_real() { ", real" } else { "" };
        let advice = if self.clipped > CLIPPED { "; lower the gain" } else { "" };
        let clipping = format!("{:.1}% of values are at full scale{advice}", 100.0 * self.clipped);
        let rows = [
            ("input", Some(kind.clone())),
            ("format", Some(format!("{stored_format}{real}"))),
            (
                "sample rate",
                Some(
                    sample_rate_hz
                        .map_or("not stated; give --sample-rate".into(), |it| format!("{}sps", prefixed(it))),
                ),
            ),
            ("tuned to", frequency_hz.map(|it| format!("{}Hz", prefixed(it)))),
            ("started", self.start()),
            ("length", Some(self.length())),
            ("level", Some(self.level())),
            ("clipping", Some(if self.clipped > 0.0 { clipping } else { "none".into() })),
            ("DC", self.dc()),
            ("band", Some(self.band())),
            ("chip rate", Some(self.chip_rate())),
            ("code period", Some(self.code_period())),
            ("try", Some(self.commands.decode.clone())),
            ("or", self.commands.scan.clone()),
        ];
        let lines =
            rows.into_iter().filter_map(|(name, value)| Some(format!("{name:13}{}\n", printable(&value?))));
        lines.collect()
    }

    fn length(&self) -> String {
        let InputStats { samples: read, gaps, missing_samples, blanked_samples, .. } = *self.input;
        let samples = self.samples().unwrap_or(read);
        let mut text =
            format!("{}{samples} samples", if self.samples().is_none() { "at least " } else { "" });
        text.extend(self.info.sample_rate_hz.map(|rate| format!(", {} s", short(samples as f64 / rate))));
        text.extend((samples > read).then(|| format!("; the first {read} were read")));
        text.extend((gaps > 0).then(|| format!("; {missing_samples} missing in {gaps} gap(s)")));
        text.extend((blanked_samples > 0).then(|| format!("; {blanked_samples} NaN or infinite")));
        text
    }

    fn level(&self) -> String {
        match (decibels(self.level.power()), decibels(f64::from(self.level.peak).powi(2))) {
            (Some(mean), Some(peak)) => format!("{mean:.1} dBFS, with peaks at {peak:.1}"),
            _ => "silent".into(),
        }
    }

    fn dc(&self) -> Option<String> {
        let (dc, mean) = (self.level.dc(), decibels(self.level.power())?);
        Some(
            decibels(dc.norm_sqr())
                .map_or("none".into(), |db| format!("{:.1} dB against the rest", db - mean)),
        )
    }

    fn band(&self) -> String {
        let Some(band) = &self.findings.occupied else {
            return "none stands out; the spectrum is flat".into();
        };
        let (rate, width) = (self.info.sample_rate_hz.unwrap_or(1.0), band.end - band.start);
        let [start, end, width] =
            [band.start, band.end, width].map(|it| prefixed(simplest(it * rate, width * rate / 200.0)));
        match self.info.sample_rate_hz {
            Some(_) => format!("{start}Hz to {end}Hz, {width}Hz wide"),
            None => format!("{start} to {end} cycles per sample, {width} wide"),
        }
    }

    fn chip_rate(&self) -> String {
        match (&self.findings.chips, self.info.sample_rate_hz) {
            (Some(chips), Some(rate)) => format!(
                "{}cps, {} samples per chip",
                prefixed(chip_rate(chips, rate)),
                short(chips.rate.recip())
            ),
            (Some(chips), None) => format!("{} samples per chip", short(chips.rate.recip())),
            _ if unshaped_chips(self.findings).is_some() => {
                "cannot tell; there may be one sample per chip".into()
            }
            _ => "cannot tell".into(),
        }
    }

    fn code_period(&self) -> String {
        let Some(period) = self.period() else { return "cannot tell".into() };
        let mut time = format!("{} samples", short(period));
        time.extend(self.info.sample_rate_hz.map(|rate| format!(", {} ms", short(1e3 * period / rate))));
        match &self.findings.chips {
            Some(chips) => format!("{} chips, {time}", chips.count),
            None => format!("cannot tell, but something repeats after {time}"),
        }
    }
}
