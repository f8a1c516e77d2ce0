//! A session's configuration, to and from the wire.

use super::enums::WireEnum;
use super::{narrow, pb, read_bits, spell_bits};
use crate::settings::C32;
use crate::settings::code::Code;
use crate::settings::config::{
    ConfigError, DetectorConfig, FrontEndConfig, MAX_INDEX, SessionConfig, UserConfig,
};
use crate::settings::frame::FrameFormat;
use crate::settings::text::printable;

const MIN_STATS_INTERVAL: u64 = 64;

/// A session's configuration, and what only the service needs to know about it.
#[derive(Clone, Debug, PartialEq)]
pub struct Setup {
    /// The session's id; empty to let the server choose.
    pub id: String,
    /// Each user's name. A missing or empty one becomes the user's index.
    pub labels: Vec<String>,
    /// What to detect.
    pub config: SessionConfig,
    /// How often replies carry statistics; once a second without it.
    pub stats_interval_samples: Option<u64>,
}

impl Setup {
    /// A session without names of its own.
    pub fn new(config: SessionConfig) -> Self {
        Self { id: String::new(), labels: Vec::new(), config, stats_interval_samples: None }
    }

    /// Makes up an id, unless there is one.
    pub(crate) fn ensure_id(&mut self) {
        if self.id.is_empty() {
            self.id = format!("{:016x}", rand::random::<u64>());
        }
    }

    /// Refuses an id that could not travel in a header.
    pub(crate) fn check_id(field: &str, id: &str) -> Result<(), ConfigError> {
        match id.chars().find(|&c| !c.is_ascii_alphanumeric() && !"._:-".contains(c)) {
            Some(c) => Err(ConfigError::new(field, format!("has {c:?}; use only letters, digits and ._:-"))),
            None => Ok(()),
        }
    }
}

impl From<&Setup> for pb::StreamRequest {
    fn from(setup: &Setup) -> Self {
        Self { payload: Some(pb::stream_request::Payload::Config(setup.into())) }
    }
}

impl From<&Setup> for pb::Config {
    fn from(Setup { id, labels, config, stats_interval_samples }: &Setup) -> Self {
        let SessionConfig { format, swap_iq, antennas, front_end, ref users, soft_symbols, llrs, joint } =
            *config;
        let label = |index: usize| labels.get(index).cloned().unwrap_or_default();
        Self {
            session_id: id.clone(),
            users: users.iter().enumerate().map(|(index, user)| write_user(user, label(index))).collect(),
            format: format.number(),
            swap_iq,
            antennas: Some(narrow(antennas)),
            front_end: front_end.map(write_front_end),
            soft_symbols,
            llrs,
            joint,
            stats_interval_samples: *stats_interval_samples,
        }
    }
}

impl TryFrom<pb::Config> for Setup {
    type Error = ConfigError;

    fn try_from(wire: pb::Config) -> Result<Self, ConfigError> {
        Self::check_id("session_id", &wire.session_id)?;
        if let Some(interval) = wire.stats_interval_samples {
            ConfigError::check("stats_interval_samples", interval, MIN_STATS_INTERVAL..=MAX_INDEX)?;
        }
        let (mut labels, mut users) = (Vec::new(), Vec::new());
        for (index, user) in wire.users.into_iter().enumerate() {
            let within = |error: ConfigError| error.within(&format!("users[{index}]"));
            labels.push(read_label(&user.label, &labels).map_err(within)?);
            users.push(read_user(user).map_err(within)?);
        }
        let config = SessionConfig {
            format: WireEnum::from_number("format", wire.format)?,
            swap_iq: wire.swap_iq,
            antennas: widen(wire.antennas).unwrap_or(1),
            front_end: wire.front_end.map(read_front_end).transpose()?,
            users,
            soft_symbols: wire.soft_symbols,
            llrs: wire.llrs,
            joint: wire.joint,
        };
        config.validate()?;
        Ok(Self { id: wire.session_id, labels, config, stats_interval_samples: wire.stats_interval_samples })
    }
}

fn read_label(label: &str, earlier: &[String]) -> Result<String, ConfigError> {
    let label = if label.is_empty() { earlier.len().to_string() } else { label.to_owned() };
    check_printable("label", &label)?;
    match earlier.iter().position(|other| *other == label) {
        Some(other) => {
            Err(ConfigError::new("label", format!("is also that of user {other}; give each its own")))
        }
        None => Ok(label),
    }
}

pub(super) fn check_printable(field: &str, text: &str) -> Result<(), ConfigError> {
    if printable(text) != text {
        return Err(ConfigError::new(field, "has a control character; use printable text"));
    }
    Ok(())
}

fn write_front_end(front_end: FrontEndConfig) -> pb::FrontEndConfig {
    let FrontEndConfig {
        sample_rate_hz, chip_rate_hz, pulse, rolloff, center_frequency_hz, remove_dc, ..
    } = front_end;
    let (pulse, rolloff, remove_dc) = (pulse.number(), Some(rolloff), Some(remove_dc));
    pb::FrontEndConfig { sample_rate_hz, chip_rate_hz, pulse, rolloff, center_frequency_hz, remove_dc }
}

fn read_front_end(wire: pb::FrontEndConfig) -> Result<FrontEndConfig, ConfigError> {
    let default = FrontEndConfig::new(wire.sample_rate_hz, wire.chip_rate_hz);
    Ok(FrontEndConfig {
        pulse: WireEnum::from_number("front_end.pulse", wire.pulse)?,
        rolloff: wire.rolloff.unwrap_or(default.rolloff),
        center_frequency_hz: wire.center_frequency_hz,
        remove_dc: wire.remove_dc.unwrap_or(default.remove_dc),
        ..default
    })
}

pub(super) fn write_user(user: &UserConfig, label: String) -> pb::UserConfig {
    pb::UserConfig {
        label,
        code: Some(write_code(&user.code)),
        modulation: user.modulation.number(),
        paths: Some(narrow(user.paths)),
        detector: Some(write_detector(&user.detector)),
        acquire: user.acquire,
        max_carrier_offset_hz: user.max_carrier_offset_hz,
        sync_word: spell_bits(user.sync_word.iter().copied()),
        acquisition_symbols: user.acquisition_symbols.map(narrow),
        center_frequency_hz: user.center_frequency_hz,
        repeats: Some(narrow(user.repeats)),
        resume: user.resume.map(Into::into),
        reception: user.reception.number(),
        resume_bursts_sample_index: user.resume_bursts,
        frame: user.frame.as_ref().map(Into::into),
        resume_frames_sample_index: user.resume_frames,
    }
}

pub(super) fn read_user(wire: pb::UserConfig) -> Result<UserConfig, ConfigError> {
    let default = UserConfig::new(read_code(wire.code.unwrap_or_default())?);
    Ok(UserConfig {
        code: default.code,
        modulation: WireEnum::from_number("modulation", wire.modulation)?,
        paths: widen(wire.paths).unwrap_or(default.paths),
        detector: read_detector(wire.detector.unwrap_or_default()).map_err(|e| e.within("detector"))?,
        acquire: wire.acquire,
        max_carrier_offset_hz: wire.max_carrier_offset_hz,
        sync_word: read_bits("sync_word", wire.sync_word)?,
        acquisition_symbols: widen(wire.acquisition_symbols),
        center_frequency_hz: wire.center_frequency_hz,
        repeats: widen(wire.repeats).unwrap_or(default.repeats),
        resume: wire.resume.map(Into::into),
        reception: WireEnum::from_number("reception", wire.reception)?,
        resume_bursts: wire.resume_bursts_sample_index,
        frame: wire.frame.map(FrameFormat::try_from).transpose().map_err(|e| e.within("frame"))?,
        resume_frames: wire.resume_frames_sample_index,
    })
}

fn write_code(code: &Code) -> pb::Code {
    let chips: Vec<f32> = code.chips().iter().map(|chip| chip.re).collect();
    // Imaginary parts, even if zero, keep a code of all ones from being read as bits.
    let real = code.chips().iter().all(|chip| chip.im == 0.0) && !are_bits(&chips);
    let chips_imag = if real { Vec::new() } else { code.chips().iter().map(|chip| chip.im).collect() };
    pb::Code { name: String::new(), chips, chips_imag }
}

fn read_code(pb::Code { name, chips, chips_imag }: pb::Code) -> Result<Code, ConfigError> {
    let chips: Vec<C32> = match (name.is_empty(), chips.len(), chips_imag.len()) {
        (true, 0, 0) => return Err(ConfigError::new("code", "is missing; give its `name` or its `chips`")),
        (false, 0, 0) => return Code::named(&name).map_err(|e| ConfigError::new("code.name", e.to_string())),
        (false, ..) => {
            return Err(ConfigError::new("code", "has both a name and chips; give one of the two"));
        }
        (true, _, 0) if are_bits(&chips) => chips.iter().map(|bit| C32::from(1.0 - 2.0 * bit)).collect(),
        (true, _, 0) => chips.iter().map(C32::from).collect(),
        (true, real, imaginary) if real != imaginary => {
            let problem = format!("has {imaginary} numbers for {real} chips; give one for each, or none");
            return Err(ConfigError::new("code.chips_imag", problem));
        }
        _ => chips.iter().zip(&chips_imag).map(|(&re, &im)| C32::new(re, im)).collect(),
    };
    Code::new(chips).map_err(|e| ConfigError::new("code.chips", e.to_string()))
}

fn are_bits(chips: &[f32]) -> bool {
    chips.iter().all(|&chip| chip == 0.0 || chip == 1.0)
}

fn write_detector(detector: &DetectorConfig) -> pb::DetectorConfig {
    pb::DetectorConfig {
        kind: detector.kind.number(),
        recursion: detector.recursion.number(),
        target: detector.target.number(),
        branch_rule: detector.branch_rule.number(),
        snb_threshold: detector.snb_threshold,
        max_branches: detector.max_branches.map(narrow),
        rank: detector.rank.map(narrow),
        interpolator_taps: detector.interpolator_taps.map(narrow),
        order_selection: detector.order_selection.number(),
        decimation: detector.decimation.number(),
        filter_sharing: detector.filter_sharing.number(),
        step_size: detector.step_size,
        forgetting_factor: detector.forgetting_factor,
        training_bits: spell_bits(detector.training_bits.iter().copied()),
    }
}

fn read_detector(wire: pb::DetectorConfig) -> Result<DetectorConfig, ConfigError> {
    Ok(DetectorConfig {
        kind: WireEnum::from_number("kind", wire.kind)?,
        recursion: WireEnum::from_number("recursion", wire.recursion)?,
        target: WireEnum::from_number("target", wire.target)?,
        branch_rule: WireEnum::from_number("branch_rule", wire.branch_rule)?,
        snb_threshold: wire.snb_threshold,
        max_branches: widen(wire.max_branches),
        rank: widen(wire.rank),
        interpolator_taps: widen(wire.interpolator_taps),
        order_selection: WireEnum::from_number("order_selection", wire.order_selection)?,
        decimation: WireEnum::from_number("decimation", wire.decimation)?,
        filter_sharing: WireEnum::from_number("filter_sharing", wire.filter_sharing)?,
        step_size: wire.step_size,
        forgetting_factor: wire.forgetting_factor,
        training_bits: read_bits("training_bits", wire.training_bits)?,
    })
}

fn widen(count: Option<u32>) -> Option<usize> {
    count.map(|count| count as usize)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::config::{
        BranchRule, Modulation, Pulse, Recursion, ResumePoint, SampleFormat, Target,
    };

    #[test]
    fn a_configuration_crosses_the_wire_unchanged() {
        let complex = Code::new((0..16).map(|k| C32::from_polar(3.0, k as f32)).collect()).unwrap();
        let mut user = UserConfig::new(complex);
        (user.modulation, user.paths, user.acquire) = (Modulation::Bpsk, 3, true);
        (user.max_carrier_offset_hz, user.sync_word) = (500.0, vec![1, 0, 1, 1, 0, 0, 1, 0, 1]);
        user.acquisition_symbols = Some(100);
        (user.reception, user.resume_bursts) = (crate::Reception::Both, Some(90));
        user.resume = Some(ResumePoint { symbol_index: 5, sample_index: 160 });
        user.detector = DetectorConfig {
            recursion: Recursion::Sg,
            target: Target::ConstantModulus,
            branch_rule: BranchRule::SnbS,
            snb_threshold: Some(1.5),
            max_branches: Some(3),
            rank: Some(4),
            interpolator_taps: Some(2),
            step_size: Some(0.1),
            forgetting_factor: Some(0.99),
            ..Default::default()
        };
        let mut config = SessionConfig::new(vec![user, UserConfig::new(Code::named("walsh:8:0").unwrap())]);
        (config.format, config.swap_iq, config.llrs) = (SampleFormat::Cu8, true, true);
        config.joint = true;
        let front_end = FrontEndConfig::new(2e6, 1e6);
        config.front_end = Some(FrontEndConfig {
            pulse: Pulse::Rect,
            center_frequency_hz: -1e3,
            remove_dc: false,
            ..front_end
        });
        let labels = vec!["é \"a\"".into(), "b".into()];
        let setup = Setup { id: "roof-1".into(), labels, config, stats_interval_samples: Some(4096) };
        assert_eq!(Setup::try_from(pb::Config::from(&setup)), Ok(setup));
    }

    #[test]
    fn a_code_alone_gets_the_library_defaults() {
        let code = pb::Code { chips: vec![0.0, 0.0, 0.0, 1.0, 0.0], ..Default::default() };
        let users = vec![pb::UserConfig { code: Some(code), ..Default::default() }];
        let setup = Setup::try_from(pb::Config { users, ..Default::default() }).unwrap();
        assert_eq!(setup.config, SessionConfig::new(vec![UserConfig::new(Code::named("barker:5").unwrap())]));
        assert_eq!(setup.labels, ["0"]);
    }
}
