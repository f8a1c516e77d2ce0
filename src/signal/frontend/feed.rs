//! One antenna's way from unpacked samples to a tape: the blanker, and then the conditioner if there is one.

use super::blanker::Blanker;
use super::conditioner::{Conditioner, FRAME};
use super::tape::Tape;
use crate::settings::C32;
use crate::settings::config::SessionConfig;

/// The samples taken at a time, so that they stay in the first-level cache.
pub(super) const PIECE: usize = 2048;
/// The blanker's frame: in samples at chip rate, and in chips through the front end.
const CHIP_RATE_FRAME: usize = 128;
const FRAME_CHIPS: f64 = 64.0;

pub(super) struct Feed {
    blanker: Blanker,
    conditioner: Option<Conditioner>,
    /// The samples that the blanker is not done with.
    waiting: Vec<C32>,
}

impl Feed {
    pub fn new(config: &SessionConfig, longest_code: usize) -> Self {
        // Whole frames of the conditioner, and enough chips that a pulse of a few is short beside them.
        let frame = config.front_end.map_or(CHIP_RATE_FRAME, |front_end| {
            ((FRAME_CHIPS * front_end.samples_per_chip()) as usize).next_power_of_two().clamp(FRAME, PIECE)
        });
        Self {
            blanker: Blanker::new(frame, config.format.is_real()),
            conditioner: config.front_end.map(|front_end| Conditioner::new(&front_end, longest_code)),
            waiting: Vec::new(),
        }
    }

    /// The input that comes out as zero.
    pub fn silence(&self) -> C32 {
        self.conditioner.as_ref().map_or(C32::ZERO, Conditioner::silence)
    }

    /// The impulses blanked since the last call.
    pub fn take_impulses(&mut self) -> u64 {
        std::mem::take(&mut self.blanker.impulses)
    }

    /// Takes `count` samples, which `fill` writes from an offset on. If they are the `last`, none is held
    /// back. The work is done in place, in room at the end of the tape.
    pub fn push(
        &mut self,
        count: usize,
        last: bool,
        tape: &mut Tape,
        mut fill: impl FnMut(usize, &mut [C32]),
    ) {
        let room = tape.extend(self.waiting.len() + count);
        let (old, total, frame, mut done) = (self.waiting.len(), room.len(), self.blanker.frame, 0);
        room[..old].copy_from_slice(&self.waiting);
        // A frame at a time, so that the blanker works while the next one is fetched from memory.
        for start in (old..total).step_by(frame) {
            let end = total.min(start + frame);
            fill(start - old, &mut room[start..end]);
            done += self.blanker.process(&mut room[done..end], false);
        }
        if last {
            done += self.blanker.process(&mut room[done..], true);
        }
        self.waiting.clear();
        self.waiting.extend_from_slice(&room[done..]);
        let kept =
            self.conditioner.as_mut().map_or(done, |conditioner| conditioner.condition(&mut room[..done]));
        tape.retract(total - kept);
    }
}
