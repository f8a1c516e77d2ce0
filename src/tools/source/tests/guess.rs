use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::{Folder, assert_refused, read};

const FORMATS: [&str; 11] =
    ["cf32", "cs16", "cs8", "cu8", "cf64", "cs32", "cs16_be", "cf32_be", "cu16", "cs12", "cs24"];

/// Values within ±1 in one of the formats.
fn pack(values: &[f64], format: &str) -> Vec<u8> {
    let whole = |value: f64, bits: i32| {
        (value * 2f64.powi(bits - 1)).round().clamp(-2f64.powi(bits - 1), 2f64.powi(bits - 1) - 1.0) as i32
    };
    let number = |&value: &f64| match format {
        "cf32" => (value as f32).to_le_bytes().to_vec(),
        "cf32_be" => (value as f32).to_be_bytes().to_vec(),
        "cf64" => value.to_le_bytes().to_vec(),
        "cs16_be" => whole(value, 16).to_be_bytes()[2..].to_vec(),
        "cu8" => vec![whole(value, 8) as u8 ^ 0x80],
        "cu16" => (whole(value, 16) as u16 ^ 0x8000).to_le_bytes().to_vec(),
        signed => {
            let bits = signed[2..].parse().unwrap();
            whole(value, bits).to_le_bytes()[..bits as usize / 8].to_vec()
        }
    };
    let packed =
        |it: &[f64]| (whole(it[0], 12) & 0xFFF | whole(it[1], 12) << 12).to_le_bytes().into_iter().take(3);
    if format == "cs12" {
        values.chunks(2).flat_map(packed).collect()
    } else {
        values.iter().flat_map(number).collect()
    }
}

fn noise(level: f64) -> Vec<f64> {
    ChaCha8Rng::seed_from_u64(1)
        .sample_iter::<f64, _>(StandardNormal)
        .take(24_576)
        .map(|it| it * level)
        .collect()
}

#[test]
fn noise_is_recognised_at_any_usual_gain_after_any_silence() {
    let folder = Folder::new();
    for (format, level) in
        FORMATS.into_iter().flat_map(|format| [0.012, 0.05, 0.2].map(|level| (format, level)))
    {
        let samples = pack(&[vec![0.0; 20_000], noise(level)].concat(), format);
        assert_eq!(
            read(folder.write("a.bin", samples), "--max-samples 1").info.stored_format,
            format,
            "{level}"
        );
    }
    for (format, level) in
        [("cs16", 1e-4), ("cs16", 2e-3), ("cs8", 0.45), ("cu8", 0.45), ("cf32", 1e-6), ("cf32", 3e4)]
    {
        let path = folder.write("a.bin", pack(&noise(level), format));
        assert_eq!(read(path, "--max-samples 1").info.stored_format, format, "{level}");
    }
}

#[test]
fn a_sender_s_waveform_with_an_idle_q_is_not_taken_for_wider_numbers() {
    let folder = Folder::new();
    for (format, busy_from) in
        [("cs8", usize::MAX), ("cs8", 16_000), ("cs16", usize::MAX), ("cf32", usize::MAX)]
    {
        let value = |(at, value)| if at % 2 == 0 || at > busy_from { value } else { 0.0 };
        let path = folder
            .write("a.bin", pack(&noise(0.3).into_iter().enumerate().map(value).collect::<Vec<_>>(), format));
        assert_eq!(read(&path, "--max-samples 1").info.stored_format, format);
        assert_eq!(read(&path, &format!("--format {format}")).warnings, "");
    }
}

#[test]
fn evenly_spread_bytes_are_not_guessed_at() {
    let bytes: Vec<u8> = ChaCha8Rng::seed_from_u64(2).random_iter().take(30_000).collect();
    assert_refused(Folder::new().write("a.bin", bytes), "", "give --format");
}

#[test]
fn a_wrong_format_is_named() {
    let folder = Folder::new();
    for (packed, level) in FORMATS[..7].iter().flat_map(|format| [0.02, 0.25].map(|level| (format, level))) {
        let path = folder.write("a.bin", pack(&noise(level), packed));
        for stated in FORMATS[..4].iter().filter(|stated| *stated != packed) {
            let said = read(&path, &format!("--format {stated} --max-samples 13k")).warnings;
            assert!(
                said.ends_with(&format!("try --format {packed}")),
                "{packed} as {stated} at {level}: {said}"
            );
        }
    }
    assert!(read(folder.write("a.cu8", pack(&noise(0.45), "cs8")), "").warnings.contains("--format cs8"));
}

#[test]
fn a_right_format_is_not_doubted_whatever_the_signal() {
    let (folder, unit) = (Folder::new(), noise(1.0));
    let each = |shape: &dyn Fn(f64, f64) -> [f64; 2]| {
        unit.chunks(2).flat_map(|it| shape(it[0], it[1])).collect::<Vec<_>>()
    };
    let mut signals = vec![each(&|i, q| [0.6 + 0.02 * i, 0.6 + 0.02 * q]), each(&|i, q| [1.5 * i, 1.5 * q])];
    for level in [0.01, 0.3, 0.5, std::f64::consts::FRAC_1_SQRT_2, 0.95] {
        signals.push(each(&|i, q| [level * i.signum(), level * q.signum()]));
        signals.push(each(&|i, _| [level * i.signum(), 0.0]));
        signals.push(each(&|i, q| [level * i / i.hypot(q), level * q / i.hypot(q)]));
        signals.push(each(&|i, q| [level * i, level * q]));
    }
    let mut doubts = Vec::new();
    for ((at, signal), format) in
        signals.iter().enumerate().flat_map(|signal| FORMATS.map(|format| (signal, format)))
    {
        let path = folder.write("a.bin", pack(&signal[..6144], format));
        doubts.extend(
            Some((at, read(path, &format!("--format {format}")).warnings))
                .filter(|(_, said)| !said.is_empty()),
        );
    }
    assert_eq!(doubts, []);
}
