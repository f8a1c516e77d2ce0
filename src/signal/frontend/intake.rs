//! The way from unpacked samples to the tape, for one antenna or several.

use super::conditioner::decimation;
use super::feed::{Feed, PIECE};
use super::planes::pick;
use super::spatial::{FRAME, SpatialWhitener};
use super::tape::Tape;
use crate::settings::C32;
use crate::settings::config::SessionConfig;

/// A new spatial whitener would cut a burst in two. So where bursts are sought, only a signal that lasts this many
/// symbols is whitened.
const LASTING_SYMBOLS: f64 = 2048.0;

pub(crate) struct Intake {
    feeds: Vec<Feed>,
    array: Option<Array>,
}

/// What several antennas need besides their feeds.
struct Array {
    unpacked: Vec<C32>,
    /// Each feed's output, and the position up to which they have gone on to the shared tape.
    planes: Vec<Tape>,
    merged: i64,
    whitener: SpatialWhitener,
}

impl Intake {
    pub fn new(config: &SessionConfig, longest_code: usize) -> Self {
        let (antennas, bursting) =
            (config.antennas, config.users.iter().filter(|user| user.is_listened_for()));
        let symbol = bursting.map(|user| config.samples_per_symbol(user)).fold(0.0, f64::max);
        let patience = LASTING_SYMBOLS * symbol / config.front_end.as_ref().map_or(1, decimation) as f64;
        let array = (antennas > 1).then(|| Array {
            unpacked: Vec::new(),
            planes: (0..antennas).map(|_| Tape::default()).collect(),
            merged: 0,
            whitener: SpatialWhitener::new(antennas, patience as usize),
        });
        Self { feeds: (0..antennas).map(|_| Feed::new(config, longest_code)).collect(), array }
    }

    /// Takes `count` samples. `fill` writes those from an offset on into the room that it is given,
    /// with the antennas interleaved.
    pub fn push(&mut self, count: usize, tape: &mut Tape, mut fill: impl FnMut(usize, &mut [C32])) {
        let piece = (PIECE / self.feeds.len()).max(FRAME);
        for first in (0..count).step_by(piece) {
            self.pass(piece.min(count - first), false, tape, |offset, room| fill(first + offset, room));
        }
    }

    /// Puts every sample that is held back on the tape, at the end of the stream.
    pub fn flush(&mut self, tape: &mut Tape) {
        self.pass(0, true, tape, |_, _| {});
    }

    /// Each antenna's input that comes out as zero.
    pub fn silence(&self) -> Vec<C32> {
        self.feeds.iter().map(Feed::silence).collect()
    }

    /// The impulses blanked since the last call, on all antennas.
    pub fn take_impulses(&mut self) -> u64 {
        self.feeds.iter_mut().map(Feed::take_impulses).sum()
    }

    fn pass(&mut self, count: usize, last: bool, tape: &mut Tape, mut fill: impl FnMut(usize, &mut [C32])) {
        let antennas = self.feeds.len();
        let Some(Array { unpacked, planes, merged, whitener }) = &mut self.array else {
            return self.feeds[0].push(count, last, tape, fill);
        };
        unpacked.resize(count * antennas, C32::ZERO);
        fill(0, unpacked);
        for (antenna, (feed, plane)) in self.feeds.iter_mut().zip(&mut *planes).enumerate() {
            feed.push(count, last, plane, |first, room| {
                pick(&unpacked[first * antennas..], antennas, antenna, room)
            });
        }
        let end = planes.iter().map(Tape::end).min().unwrap_or(0);
        while end - *merged >= if last { 1 } else { FRAME as i64 } {
            let frame = *merged..end.min(*merged + FRAME as i64);
            let views: Vec<_> = planes.iter().map(|plane| plane.view(frame.clone()).samples()).collect();
            whitener.whiten(&views, tape.extend((frame.end - frame.start) as usize));
            *merged = frame.end;
        }
        planes.iter_mut().for_each(|plane| plane.release(*merged));
    }
}
