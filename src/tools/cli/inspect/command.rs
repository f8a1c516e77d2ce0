//! The commands to try on an input, from what it showed.

use crate::settings::code::Selection;
use crate::tools::source::Info;
use crate::tools::survey::{Chips, Findings};
use crate::tools::values::{prefixed, quoted, simplest};

/// Only the ratio of the rates matters, so this one stands in if the input states none.
const NOMINAL_RATE_HZ: f64 = 1e6;
/// A chip rate is rounded by no more than this share, which the receiver tracks with room to spare.
const ROUNDING: f64 = 3e-5;
/// The carrier search, in symbol rates and in chip rates, of which the narrower holds.
const SEARCH_AROUND_CARRIER: [f64; 2] = [100.0, 0.008];
const SEARCH_AROUND_MIDDLE: [f64; 2] = [100.0, 0.1];
/// A period this close to a whole number of samples may be that many chips.
const WHOLE_SAMPLES: f64 = 0.02;
/// Chips that nothing has shaped fill this share of the spectrum or more.
const FULL_BAND: f64 = 0.85;

pub(super) struct Commands {
    pub decode: String,
    /// If a family has codes of the length that was found.
    pub scan: Option<String>,
}

/// The chip rate in the unit of `sample_rate`.
pub(super) fn chip_rate(chips: &Chips, sample_rate: f64) -> f64 {
    simplest(chips.rate * sample_rate, chips.rate_error.max(ROUNDING * chips.rate) * sample_rate)
}

/// The period in samples, if the input may have one sample for each chip.
pub(super) fn unshaped_chips(findings: &Findings) -> Option<f64> {
    let full = findings.occupied.as_ref().is_none_or(|band| band.end - band.start > FULL_BAND);
    findings
        .period
        .filter(|it| full && findings.chips.is_none() && (it - it.round()).abs() < WHOLE_SAMPLES)
        .map(f64::round)
}

/// `words` name the input. What the user must fill in is in capitals.
pub(super) fn suggest(words: &[String], info: &Info, findings: &Findings) -> Commands {
    let mut flags: Vec<_> = words.iter().map(|word| quoted(word)).collect();
    let rate = info.sample_rate_hz.unwrap_or(NOMINAL_RATE_HZ);
    let unshaped = unshaped_chips(findings).filter(|_| info.sample_rate_hz.is_none());
    if info.sample_rate_hz.is_none() && unshaped.is_none() {
        flags.push(format!(
            "--sample-rate {}",
            if findings.chips.is_some() { prefixed(rate) } else { "HZ".into() }
        ));
    }
    let middle = findings.occupied.as_ref().map(|band| (band.start + band.end) / 2.0);
    let (mut code, mut family) = ("--code-file CODE.txt", None);
    if let Some(chips) = &findings.chips {
        let chip_rate = chip_rate(chips, rate);
        flags.push(format!("--chip-rate {}", prefixed(chip_rate)));
        flags.extend(chips.rectangular.then(|| "--pulse rect".into()));
        flags.extend(chips.bpsk_carrier.map(|_| "--modulation dbpsk".into()));
        let [symbol_rates, chip_rates] =
            if chips.bpsk_carrier.is_some() { SEARCH_AROUND_CARRIER } else { SEARCH_AROUND_MIDDLE };
        let search = chip_rate * chip_rates.min(symbol_rates / chips.count as f64);
        let centre = simplest(chips.bpsk_carrier.or(middle).unwrap_or(0.0) * rate, search / 4.0);
        if centre != 0.0 || info.format.is_real() {
            flags.push(format!("--center-frequency {}", prefixed(centre)));
        }
        flags.push(format!("--max-carrier-offset {}", prefixed(simplest(search, search / 10.0))));
        let families = ["gold", "kasami", "walsh"].map(|name| format!("{name}:{}", chips.count));
        family = families.into_iter().find(|name| name.parse::<Selection>().is_ok());
        match (chips.count, (chip_rate / 1e3).round() as u64) {
            (1023, 1023) => (code, family) = ("--code gps-ca:PRN", Some("gps-ca".into())),
            (11, 11_000) => code = "--code barker:11:1",
            _ => {}
        }
    } else if unshaped.is_none() {
        flags.push("--chip-rate HZ".into());
        flags.extend(info.format.is_real().then(|| "--center-frequency HZ".into()));
    }
    let flags = flags.join(" ");
    Commands {
        decode: format!("barc decode {flags} --acquire {code}"),
        scan: family.map(|family| format!("barc scan {flags} --code {family}")),
    }
}
