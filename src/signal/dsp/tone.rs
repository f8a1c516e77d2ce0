//! Complex exponentials.

use num_complex::Complex64;

use super::kernels::add_scaled;
use crate::settings::C32;

/// e^(j · frequency · i) for `count` values of i.
pub(crate) fn tone(frequency: f32, count: usize) -> Vec<C32> {
    let (mut tone, mut turn) = (vec![C32::ZERO; count], Complex64::cis(frequency.into()));
    tone.iter_mut().take(1).for_each(|first| *first = C32::ONE);
    for done in (0..usize::BITS).map(|doublings| 1 << doublings).take_while(|&done| done < count) {
        let (known, rest) = tone.split_at_mut(done);
        let more = done.min(rest.len());
        add_scaled(&mut rest[..more], C32::new(turn.re as f32, turn.im as f32), &known[..more]);
        turn *= turn;
    }
    tone
}
