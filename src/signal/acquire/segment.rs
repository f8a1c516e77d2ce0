//! Acquisition on a buffer that the user fills only in part: it starts late, stops, or jumps.

use std::ops::Range;

use super::buffer::{Buffer, Found};
use super::fit::FEWEST_SYMBOLS;
use super::locate::{best_fit, is_worth_running};
use super::obstacle::Obstacle;
use super::refine::fit_and_refine;
use super::strong::strong_user;
use crate::settings::C32;
use crate::signal::frontend::Timing;

/// A stretch that starts or ends within this many symbols of the buffer's own edge is not worth a cut.
const EDGE_SLACK: usize = 2;
/// The most times that the buffer is cut short.
const MOST_CUTS: usize = 3;

/// What an attempt came to.
pub(crate) struct Attempt {
    /// A filter for the buffer's first symbols, locked or not.
    pub found: Option<Found>,
    /// Later symbols that deserve an attempt of their own.
    pub later: Option<Range<usize>>,
    pub obstacle: Obstacle,
}

/// Like `locate`, but a lock holds from the first symbol on, and perhaps not to the last.
pub(crate) fn locate_first(buffer: &mut Buffer, timing: Timing, hint: Option<&[C32]>) -> Attempt {
    let mut outcome = Attempt { found: None, later: None, obstacle: Obstacle::NoCode };
    let mut fades = false;
    for _ in 0..MOST_CUTS {
        let best = best_fit(buffer, timing, hint);
        let Some(mut found) = strong_user(buffer, timing, best.as_ref().map(|it| &it.fit)).or(best) else {
            break;
        };
        outcome.obstacle = outcome.obstacle.max(found.fit.obstacle);
        let part = found.fit.presence.clone().filter(|presence| presence.abrupt || !found.fit.locked);
        fades |= part.as_ref().is_some_and(|it| !it.abrupt);
        let part = part.map(|it| it.symbols);
        let head = part.as_ref().map_or(0, |part| part.start);
        if head > EDGE_SLACK && !(found.fit.locked && head < FEWEST_SYMBOLS) {
            // Before this stretch the user may have been at another code phase.
            found.fit.locked = false;
            outcome.found.get_or_insert(found);
            (outcome.later, buffer.symbols) = (part, head);
            if head < FEWEST_SYMBOLS {
                break;
            }
            continue;
        }
        if let Some(part) =
            part.filter(|part| part.len() >= FEWEST_SYMBOLS && part.end + EDGE_SLACK < found.fit.symbols())
        {
            buffer.symbols = part.end;
            found = fit_and_refine(buffer, found.timing, Some(&found.fit.weights))
                .filter(|it| it.fit.locked)
                .unwrap_or(found);
        }
        found.fit.fades = fades;
        if found.fit.locked {
            return Attempt { found: Some(found), later: None, ..outcome };
        }
        outcome.found = outcome.found.or(Some(found).filter(|found| is_worth_running(buffer, found)));
        break;
    }
    outcome
}
