//! The binary sequences behind the named codes. `true` is the chip −1.

/// How many chips each satellite's G2 sequence is delayed by, from PRN 1 on (IS-GPS-200).
pub(super) const GPS_G2_DELAYS: [usize; 210] = [
    5, 6, 7, 8, 17, 18, 139, 140, 141, 251, 252, 254, 255, 256, 257, 258, 469, 470, 471, 472, 473, 474, 509,
    512, 513, 514, 515, 516, 859, 860, 861, 862, 863, 950, 947, 948, 950, 67, 103, 91, 19, 679, 225, 625,
    946, 638, 161, 1001, 554, 280, 710, 709, 775, 864, 558, 220, 397, 55, 898, 759, 367, 299, 1018, 729, 695,
    780, 801, 788, 732, 34, 320, 327, 389, 407, 525, 405, 221, 761, 260, 326, 955, 653, 699, 422, 188, 438,
    959, 539, 879, 677, 586, 153, 792, 814, 446, 264, 1015, 278, 536, 819, 156, 957, 159, 712, 885, 461, 248,
    713, 126, 807, 279, 122, 197, 693, 632, 771, 467, 647, 203, 145, 175, 52, 21, 237, 235, 886, 657, 634,
    762, 355, 1012, 176, 603, 130, 359, 595, 68, 386, 797, 456, 499, 883, 307, 127, 211, 121, 118, 163, 628,
    853, 484, 289, 811, 202, 1021, 463, 568, 904, 670, 230, 911, 684, 309, 644, 932, 12, 314, 891, 212, 185,
    675, 503, 150, 395, 345, 846, 798, 992, 357, 995, 877, 112, 144, 476, 193, 109, 445, 291, 87, 399, 292,
    901, 339, 208, 711, 189, 263, 537, 663, 942, 173, 900, 30, 500, 935, 556, 373, 85, 652, 310,
];

/// The states of a shift register. Bit k of `taps` is the coefficient of xᵏ in the recurrence's
/// polynomial, and bit k of a state is the output k steps later.
pub(super) fn states_from(seed: u32, degree: u32, taps: u32) -> impl Iterator<Item = u32> {
    let step = move |&state: &u32| Some(state >> 1 | ((state & taps).count_ones() & 1) << (degree - 1));
    std::iter::successors(Some(seed), step)
}

fn states(degree: u32, taps: u32) -> impl Iterator<Item = u32> {
    states_from((1 << degree) - 1, degree, taps)
}

fn period(degree: u32, taps: u32) -> Vec<bool> {
    states(degree, taps).take((1 << degree) - 1).map(|state| state & 1 == 1).collect()
}

/// The taps of every primitive polynomial, in rising numerical order.
fn primitive_taps(degree: u32) -> impl Iterator<Item = u32> {
    let ones = (1 << degree) - 1;
    let maximal = move |&taps: &u32| states(degree, taps).take(ones as usize).skip(1).all(|s| s != ones);
    (1..=ones).step_by(2).filter(maximal)
}

fn degree(length: usize) -> u32 {
    (length + 1).ilog2()
}

/// How many m-sequences have this length: φ(length) / degree.
pub(super) fn m_sequence_count(length: usize) -> usize {
    fn gcd(a: usize, b: usize) -> usize {
        if b == 0 { a } else { gcd(b, a % b) }
    }
    (1..length).filter(|&k| gcd(length, k) == 1).count() / degree(length) as usize
}

pub(super) fn m_sequence(length: usize, index: usize) -> Vec<bool> {
    let taps = primitive_taps(degree(length)).nth(index).expect("the index is below the count");
    period(degree(length), taps)
}

/// Every `step`-th bit, from the first phase at which that is not all zeros.
fn decimated(bits: &[bool], step: usize) -> Vec<bool> {
    let from = |phase| (0..bits.len()).map(|i| bits[(phase + i * step) % bits.len()]).collect::<Vec<_>>();
    (0..bits.len()).map(from).find(|taken| taken.contains(&true)).unwrap_or_default()
}

fn sum(first: &[bool], second: &[bool], advance: usize) -> Vec<bool> {
    first.iter().zip(second.iter().cycle().skip(advance)).map(|(a, b)| a ^ b).collect()
}

/// A preferred pair's sums at every shift, then the pair itself.
pub(super) fn gold(length: usize, index: usize) -> Vec<bool> {
    let first = m_sequence(length, 0);
    let second = decimated(&first, if degree(length) % 2 == 1 { 3 } else { 5 });
    match index.checked_sub(length) {
        None => sum(&first, &second, index),
        Some(0) => first,
        Some(_) => second,
    }
}

pub(super) fn kasami_count(length: usize) -> usize {
    1 << (degree(length) / 2)
}

/// The small set: an m-sequence plus each shift of its short decimation, then the m-sequence itself.
pub(super) fn kasami(length: usize, index: usize) -> Vec<bool> {
    let (long, count) = (m_sequence(length, 0), kasami_count(length));
    if index + 1 == count { long } else { sum(&long, &decimated(&long, count + 1), index) }
}

/// A row of Sylvester's Hadamard matrix.
pub(super) fn walsh(length: usize, index: usize) -> Vec<bool> {
    (0..length).map(|chip| (chip & index).count_ones() % 2 == 1).collect()
}

/// The sequence as textbooks list it, or backwards; either way signed so that it starts with +1.
pub(super) fn barker(length: usize, reversed: bool) -> Vec<bool> {
    let all = ["++-+", "+++-+", "+++--+-", "+++---+--+-", "+++++--++-+-+"];
    let mut signs: Vec<_> = all.iter().filter(|it| it.len() == length).flat_map(|it| it.chars()).collect();
    if reversed {
        signs.reverse();
    }
    signs.iter().map(|&sign| sign != signs[0]).collect()
}

pub(super) fn gps_ca(prn: usize) -> Vec<bool> {
    // G1 = 1 + x³ + x¹⁰ and G2 = 1 + x² + x³ + x⁶ + x⁸ + x⁹ + x¹⁰, where stage k is bit 10 − k.
    let (g1, g2) = (period(10, 0b00_1000_0001), period(10, 0b01_1001_0111));
    sum(&g1, &g2, g2.len() - GPS_G2_DELAYS[prn - 1])
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn correlation(a: &[bool], b: &[bool]) -> i32 {
        a.iter().zip(b).map(|(a, b)| if a == b { 1 } else { -1 }).sum()
    }

    /// Every periodic correlation among `codes`, but for each one's own peak.
    fn sidelobes(codes: &[Vec<bool>]) -> BTreeSet<i32> {
        let mut values = BTreeSet::new();
        for (i, a) in codes.iter().enumerate() {
            let twice = a.repeat(2);
            for (j, b) in codes.iter().enumerate().skip(i) {
                values.extend((usize::from(i == j)..a.len()).map(|shift| correlation(&twice[shift..], b)));
            }
        }
        values
    }

    #[test]
    fn m_sequences_have_flat_sidelobes_and_the_known_counts() {
        for (degree, count) in (3..=12).zip([2, 2, 6, 6, 18, 16, 48, 60, 176, 144]) {
            let length = (1 << degree) - 1;
            assert_eq!((m_sequence_count(length), primitive_taps(degree).count()), (count, count));
            assert_eq!(sidelobes(&[m_sequence(length, count - 1)]), [-1].into());
        }
    }

    #[test]
    fn gold_correlations_take_three_values() {
        for (length, t) in [(7, 5), (31, 9), (63, 17), (127, 17), (511, 33), (1023, 65), (2047, 65)] {
            let codes = [0, 3, length, length + 1].map(|index| gold(length, index));
            assert_eq!(sidelobes(&codes), [-t, -1, t - 2].into(), "{length}");
        }
    }

    #[test]
    fn kasami_correlations_take_three_values() {
        for (length, s) in [(15, 5), (63, 9), (255, 17), (1023, 33), (4095, 65)] {
            let codes = [0, 1, kasami_count(length) - 1].map(|index| kasami(length, index));
            assert_eq!(sidelobes(&codes), [-s, -1, s - 2].into(), "{length}");
        }
    }

    #[test]
    fn walsh_rows_are_orthogonal() {
        for (i, j) in (0..16).flat_map(|i| (0..16).map(move |j| (i, j))) {
            assert_eq!(correlation(&walsh(16, i), &walsh(16, j)), if i == j { 16 } else { 0 });
        }
    }

    #[test]
    fn barker_sidelobes_are_at_most_one() {
        for (length, reversed) in [4, 5, 7, 11, 13].into_iter().flat_map(|it| [(it, false), (it, true)]) {
            let code = barker(length, reversed);
            assert_eq!(code.len(), length);
            assert!((1..length).all(|shift| correlation(&code[shift..], &code).abs() <= 1));
        }
    }

    #[test]
    fn gps_codes_start_with_the_published_chips() {
        let octal = [
            0o1440, 0o1620, 0o1710, 0o1744, 0o1133, 0o1455, 0o1131, 0o1454, 0o1626, 0o1504, 0o1642, 0o1750,
            0o1764, 0o1772, 0o1775, 0o1776, 0o1156, 0o1467, 0o1633, 0o1715, 0o1746, 0o1763, 0o1063, 0o1706,
            0o1743, 0o1761, 0o1770, 0o1774, 0o1127, 0o1453, 0o1625, 0o1712,
        ];
        let later = [(33, 0o1745), (37, 0o1713), (120, 0o0671), (131, 0o1226)];
        for (prn, first_ten) in (1..).zip(octal).chain(later) {
            assert_eq!(gps_ca(prn)[..10].iter().fold(0, |all, &bit| all << 1 | u32::from(bit)), first_ten);
        }
        // Only PRNs 34 and 37 share a code.
        assert_eq!((1..=210).map(gps_ca).collect::<BTreeSet<_>>().len(), 209);
        assert_eq!(sidelobes(&[gps_ca(1), gps_ca(26)]), [-65, -1, 63].into());
    }
}
