//! The Rust API of the releases, item by item. It stops compiling if one is removed or changes its type.

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::str::FromStr;

use barc::*;
use strum::VariantArray;

macro_rules! fields {
    ($($owner:ty { $($field:ident: $kind:ty),* $(,)? })*) => {
        $($(const _: fn(&mut $owner) -> &mut $kind = |it| &mut it.$field;)*)*
    };
}

macro_rules! functions {
    ($($function:path: $kind:ty;)*) => { $(const _: $kind = $function;)* };
}

macro_rules! traits {
    ($($owner:ty),* => $bounds:tt) => { $(traits!(@one $owner, $bounds);)* };
    (@one $owner:ty, [$($bounds:tt)*]) => {
        const _: () = {
            const fn holds<T: $($bounds)*>() {}
            holds::<$owner>()
        };
    };
}

fields! {
    SessionConfig {
        format: SampleFormat, swap_iq: bool, front_end: Option<FrontEndConfig>, users: Vec<UserConfig>,
        soft_symbols: bool, llrs: bool, antennas: usize, joint: bool,
    }
    UserConfig {
        code: Code, modulation: Modulation, paths: usize, detector: DetectorConfig, acquire: bool,
        max_carrier_offset_hz: f64, sync_word: Vec<u8>, acquisition_symbols: Option<usize>,
        resume: Option<ResumePoint>, center_frequency_hz: Option<f64>, repeats: usize, reception: Reception,
        resume_bursts: Option<u64>,
    }
    DetectorConfig {
        kind: DetectorKind, recursion: Recursion, target: Target, branch_rule: BranchRule,
        snb_threshold: Option<f32>, max_branches: Option<usize>, rank: Option<usize>,
        interpolator_taps: Option<usize>, order_selection: OrderSelection, decimation: Decimation,
        filter_sharing: FilterSharing, step_size: Option<f32>, forgetting_factor: Option<f32>,
        training_bits: Vec<u8>,
    }
    FrontEndConfig {
        sample_rate_hz: f64, chip_rate_hz: f64, pulse: Pulse, rolloff: f64, center_frequency_hz: f64,
        remove_dc: bool,
    }
    ConfigError { field: String, problem: String }
    RewindError { given: u64, expected: u64 }
    Output { batches: Vec<SymbolBatch>, gap: Option<Gap>, bursts: Vec<Burst>, burst_progress: Vec<BurstProgress> }
    Burst {
        user: usize, sample_index: u64, end_sample_index: u64, time_seconds: Option<f64>, symbols: usize,
        bits: Vec<u8>, soft: Vec<C32>, llrs: Vec<f32>, sinr_db: f64, level_db: f64,
        carrier_offset_cycles_per_symbol: f64, carrier_offset_hz: Option<f64>, phase_resolved: bool,
        sync_word_bit: Option<usize>, continued: bool, unfinished: bool,
    }
    BurstProgress { user: usize, sample_index: u64 }
    Gap { sample_index: u64, samples: u64 }
    SymbolBatch {
        user: usize, first_index: u64, bits: Vec<u8>, locked: Vec<bool>, phase_resolved: bool, soft: Vec<C32>,
        llrs: Vec<f32>, next: ResumePoint,
    }
    UserStats {
        symbols: u64, locked_symbols: u64, locked: bool, phase_resolved: bool, acquisitions: u64,
        avg_branches: f64, cm_error: f64, recent_branches: f64, recent_cm_error: f64, sinr_db: Option<f64>,
        carrier_offset_cycles_per_symbol: Option<f64>, carrier_offset_hz: Option<f64>,
        code_phase_chips: Option<f64>, clock_offset_ppm: Option<f64>, rank: usize, interpolator_taps: usize,
        channel: Vec<C32>, bursts: u64, burst_symbols: u64, state: ReceiverState, last_loss: Option<LossReason>,
        losses: BTreeMap<LossReason, u64>, obstacle: Option<Obstacle>, joint_rounds: Option<f64>,
        joint_gain_db: Option<f64>,
    }
    InputStats {
        samples: u64, next_sample_index: u64, blanked_samples: u64, gaps: u64, missing_samples: u64,
        pending_bytes: usize, impulses: u64,
    }
    C32 { re: f32, im: f32 }
}

/// The one struct that programs may build with a literal.
const _: ResumePoint = ResumePoint { symbol_index: 0_u64, sample_index: 0_u64 };

functions! {
    Code::new: fn(Vec<C32>) -> Result<Code, CodeError>;
    Code::named: fn(&str) -> Result<Code, CodeError>;
    Code::parse: fn(&[u8]) -> Result<Code, CodeError>;
    Code::chips: fn(&Code) -> &[C32];
    SessionConfig::new: fn(Vec<UserConfig>) -> SessionConfig;
    SessionConfig::validate: fn(&SessionConfig) -> Result<(), ConfigError>;
    UserConfig::new: fn(Code) -> UserConfig;
    FrontEndConfig::new: fn(f64, f64) -> FrontEndConfig;
    SampleFormat::bytes_per_sample: fn(SampleFormat) -> usize;
    SampleFormat::is_real: fn(SampleFormat) -> bool;
    Modulation::bits_per_symbol: fn(Modulation) -> usize;
    Modulation::is_differential: fn(Modulation) -> bool;
    Session::new: fn(SessionConfig) -> Result<Session, ConfigError>;
    Session::push: fn(&mut Session, &[u8]) -> Output;
    Session::seek: fn(&mut Session, u64) -> Result<Output, RewindError>;
    Session::finish: fn(&mut Session) -> Output;
    Session::suspend: fn(&mut Session) -> Output;
    Session::input_stats: fn(&Session) -> InputStats;
    Session::user_stats: fn(&Session) -> Vec<UserStats>;
    Session::add_user: fn(&mut Session, UserConfig) -> Result<usize, ConfigError>;
    Session::remove_user: fn(&mut Session, usize) -> Option<(Output, UserStats)>;
    Session::user_ids: fn(&Session) -> Vec<usize>;
    Session::config: fn(&Session) -> &SessionConfig;
    Session::set_checkpoint: fn(&mut Session, fn() -> bool);
    SessionConfig::frame_bytes: fn(&SessionConfig) -> usize;
    SessionConfig::warnings: fn(&SessionConfig) -> Vec<ConfigError>;
    SessionConfig::acquisition_samples: fn(&SessionConfig) -> u64;
    SessionConfig::memory_bytes: fn(&SessionConfig) -> usize;
    SymbolBatch::symbols: fn(&SymbolBatch) -> usize;
    UserStats::locked_fraction: fn(&UserStats) -> f64;
}

traits!(Session => [Send + Unpin]);
traits!(Code, SessionConfig, UserConfig => [Clone + Debug + PartialEq + Send + Sync]);
traits!(DetectorConfig, Output, SymbolBatch, UserStats, InputStats => [Clone + Debug + Default + PartialEq + Send + Sync]);
traits!(FrontEndConfig => [Copy + Debug + PartialEq]);
traits!(ResumePoint, Gap, RewindError => [Copy + Debug + Eq]);
traits!(ResumePoint, Reception, ReceiverState, BurstProgress => [Copy + Debug + Default + Eq]);
traits!(Burst => [Clone + Debug + Default + PartialEq + Send + Sync]);
traits!(LossReason, Obstacle => [Copy + Debug + Ord]);
traits!(LossReason => [std::hash::Hash]);
traits!(CodeError, ConfigError, RewindError => [Clone + Eq + Error + Send + Sync]);

/// The released variants keep their names and their order, and the first stays the default.
fn check<T>(released: &[T], names: &str)
where
    T: Copy + Debug + Default + Eq + Display + FromStr + VariantArray,
{
    assert_eq!((T::default(), &T::VARIANTS[..released.len()]), (released[0], released));
    assert_eq!(released.iter().map(T::to_string).collect::<Vec<_>>().join(" "), names);
    assert_eq!(names.split(' ').filter_map(|name| name.parse().ok()).collect::<Vec<T>>(), released);
}

#[test]
fn enums_keep_their_variants_names_and_defaults() {
    use DetectorKind::*;
    use OrderSelection::*;
    use SampleFormat::*;
    check(
        &[Barc, Rake, BarcPaper, Ccm, Cmv, Mswf, Jio, Eig, Avf, Lms, Rls, MswfTrained],
        "barc rake barc-paper ccm cmv mswf jio eig avf lms rls mswf-trained",
    );
    check(&[Recursion::Rls, Recursion::Sg, Recursion::Batch], "rls sg batch");
    check(&[Target::Decision, Target::ConstantModulus], "decision constant-modulus");
    check(&[BranchRule::Snb, BranchRule::SnbS, BranchRule::All], "snb snb-s all");
    check(
        &[Fixed, AutoRank, MultipleFilters, StoppingRule, CrossValidation],
        "fixed auto-rank multiple-filters stopping-rule cross-validation",
    );
    check(
        &[Decimation::PreStored, Decimation::Uniform, Decimation::Random, Decimation::Exhaustive],
        "pre-stored uniform random exhaustive",
    );
    check(&[FilterSharing::Shared, FilterSharing::PerBranch], "shared per-branch");
    check(&[Cf32, Cs16, Cs8, Cu8, Rf32, Rs16, Rs8, Ru8], "cf32 cs16 cs8 cu8 rf32 rs16 rs8 ru8");
    check(
        &[Modulation::Dqpsk, Modulation::Dbpsk, Modulation::Qpsk, Modulation::Bpsk],
        "dqpsk dbpsk qpsk bpsk",
    );
    check(&[Pulse::Rrc, Pulse::Rect], "rrc rect");
}

#[test]
fn reported_enums_keep_their_variants_and_names() {
    use LossReason::*;
    use Obstacle::*;
    use ReceiverState::*;
    fn names<T: Copy + Debug + Display + Eq + VariantArray>(released: &[T]) -> String {
        assert_eq!(&T::VARIANTS[..released.len()], released);
        released.iter().map(T::to_string).collect::<Vec<_>>().join(" ")
    }
    assert_eq!(names(&[Searching, Tracking, Coasting]), "searching tracking coasting");
    assert_eq!(names(&[Faded, Captured, Slipped, Silent, Swamped]), "faded captured slipped silent swamped");
    assert_eq!(
        names(&[NoCode, OtherSignal, TooWeak, WrongModulation, TooShort]),
        "no-code other-signal too-weak wrong-modulation too-short"
    );
    assert_eq!(
        [Reception::Continuous, Reception::Bursts, Reception::Both].map(|it| it == Reception::default()),
        [true, false, false]
    );
}
