//! Successive interference cancellation (SIC) of bursts. The users share one residual with joint detection, and
//! otherwise each has its own.

use std::ops::Range;
use std::sync::Arc;

use super::assembler::Assembler;
use super::cfar::{Detection, detect_stretches};
use super::confirm::{confirm, initial_track};
use super::track::Track;
use crate::signal::checkpoint::Checkpoint;
use crate::signal::dsp::kernels::scale;
use crate::signal::model::residual::Residual;
use crate::signal::model::template::Template;
use crate::signal::model::window::WindowClock;

/// The most times that a window is searched, each time without the bursts found so far.
const SEARCHES: usize = 6;
/// The most rounds in which overlapping bursts are refined in turn, once no more are found.
const ROUNDS: usize = 4;
/// A user's detections are tried best first, until so many have come to nothing in one search.
const FAILURES: usize = 4;
/// Two stretches of one code and delay with no more symbols than this between them may be one burst.
const JOINED_GAP: usize = 3;

/// One user. Its code carries one burst at a time.
#[derive(Clone)]
pub(super) struct BurstUser {
    pub template: Arc<Template>,
    pub assembler: Assembler,
    /// In the order of time.
    tracks: Vec<Track>,
    /// Nothing new may begin before this position.
    floor: i64,
}

/// Where a window's decisions become final.
#[derive(Clone, Copy)]
pub(super) struct Deadlines {
    /// A burst that ends before this position is over.
    pub close: i64,
    /// One that goes on gives up its symbols before this position.
    pub commit: i64,
    /// The next window's first position.
    pub next: i64,
}

impl BurstUser {
    pub fn new(template: Arc<Template>, assembler: Assembler, floor: i64) -> Self {
        Self { template, assembler, tracks: Vec::new(), floor }
    }

    /// The same user before any sample.
    pub fn restart(&mut self) {
        self.assembler.close();
        (self.tracks, self.floor) = (Vec::new(), i64::MIN);
    }

    pub fn rescale(&mut self, factor: f32) {
        self.tracks.iter_mut().for_each(|track| scale(track.transmission.signatures.data_mut(), factor));
    }

    /// The samples that a burst may use between the track before `next` and that at `after`. Its
    /// received vectors may reach half a symbol into theirs.
    fn room(&self, next: usize, after: usize) -> Range<i64> {
        let template = &*self.template;
        let slack = (template.layout.period / 2 + template.spread) as i64;
        let start = self.tracks[..next].last().map_or(self.floor, |it| it.span().end.max(self.floor));
        let end = self.tracks.get(after).map_or(i64::MAX, |it| it.span().start + slack);
        start.saturating_sub(slack)..end
    }

    /// Runs `step` on each track that is still open. Says whether any step returned true.
    fn each_open(&mut self, mut step: impl FnMut(&mut Track, &Template, &Range<i64>) -> bool) -> bool {
        let mut any = false;
        for index in 0..self.tracks.len() {
            let room = self.room(index, index + 1);
            any |= !self.tracks[index].closed && step(&mut self.tracks[index], &self.template, &room);
        }
        self.tracks.retain(|track| track.count() > 0);
        any
    }

    /// Where a collision had cut a burst in two, gives the second piece back for the first to grow over.
    fn join_pieces(&mut self, residual: &mut Residual) {
        let template = &*self.template;
        let layout = &template.layout;
        self.tracks.dedup_by(|second, first| {
            let gap = second.span().start - first.span().end;
            let slip = gap.rem_euclid(layout.span(1)).min((-gap).rem_euclid(layout.span(1)));
            let near = gap < layout.span(JOINED_GAP + 1) && 2 * slip <= template.spread as i64;
            let mut grown = first.clone();
            let mut mended = near && !first.closed;
            if mended {
                let mut trial = residual.clone();
                trial.add(1.0, &second.transmission);
                grown.detect(
                    template,
                    &mut trial,
                    &(first.grid().at(0)..second.end() + template.width() as i64),
                );
                mended = grown.end() + layout.span(JOINED_GAP) >= second.end();
                if mended {
                    (*first, *residual) = (grown, trial);
                }
            }
            mended
        });
    }

    /// Makes a track of the detection, unless its place is taken. Failing that, gives the positions tried.
    fn confirm_at(&mut self, detection: &Detection, residual: &mut Residual) -> Result<bool, Range<i64>> {
        let template = &*self.template;
        let middle = detection.position + template.layout.span(detection.symbols / 2);
        let next = self.tracks.partition_point(|track| track.span().start <= middle);
        let room = self.room(next, next);
        let Some(track) = initial_track(detection, template, residual, &room) else { return Ok(false) };
        let track = confirm(track, template, residual, &room)?;
        self.tracks.insert(next, track);
        Ok(true)
    }

    fn drop_doubtful(&mut self, residual: &mut Residual) {
        self.tracks.retain(|track| {
            let keep = track.committed > 0 || track.is_credible(&self.template);
            if !keep {
                residual.add(1.0, &track.transmission);
            }
            keep
        });
    }

    fn commit(&mut self, deadlines: Deadlines, clock: &WindowClock) {
        let (template, period) = (&*self.template, self.template.layout.span(1));
        for track in self.tracks.iter_mut().filter(|track| !track.closed) {
            track.closed = track.end() <= deadlines.close;
            let due =
                ((deadlines.commit - track.grid().at(0)) / period).clamp(0, track.count() as i64) as usize;
            self.assembler.commit(track, if track.closed { track.count() } else { due }, template, clock);
            if !track.closed {
                break;
            }
            self.assembler.close();
            self.floor = track.span().end;
        }
        self.assembler.pass(clock.sample_at(deadlines.next));
    }
}

/// Finds the users' bursts in the window, starting from their `detections`, and passes on what is final.
pub(super) fn advance(
    users: &mut [BurstUser],
    window: &Residual,
    detections: Vec<Vec<Detection>>,
    (deadlines, clock): (Deadlines, &WindowClock),
    checkpoint: &Checkpoint,
) {
    for user in &mut *users {
        user.tracks.iter_mut().for_each(|track| track.enter(&user.template, window));
        user.tracks.retain(|track| track.count() > 0);
    }
    if users
        .iter()
        .zip(&detections)
        .any(|(it, detections)| !detections.is_empty() || it.tracks.iter().any(|t| !t.closed))
    {
        BurstCanceller { users, residual: window.clone(), checkpoint }.resolve(detections);
    }
    users.iter_mut().for_each(|user| user.commit(deadlines, clock));
}

struct BurstCanceller<'a> {
    users: &'a mut [BurstUser],
    residual: Residual,
    checkpoint: &'a Checkpoint,
}

impl BurstCanceller<'_> {
    fn resolve(&mut self, mut detections: Vec<Vec<Detection>>) {
        let residual = &mut self.residual;
        self.users.iter().flat_map(|it| &it.tracks).for_each(|track| residual.add(-1.0, &track.transmission));
        let mut carried = false;
        for user in &mut *self.users {
            carried |= user.each_open(|track, template, room| track.detect(template, residual, room));
        }
        let mut changed = carried && self.refine();
        for search in 0..SEARCHES {
            let found = self.confirm_at(detections);
            // The first detections came from the window as it is, in which carried bursts may hide others.
            let hidden = search == 0 && carried && self.users.len() > 1;
            if !(found || hidden) || self.checkpoint.is_cancelled() {
                break;
            }
            changed = self.refine();
            let templates: Vec<&Template> = self.users.iter().map(|it| &*it.template).collect();
            detections = detect_stretches(&self.residual, &templates, self.checkpoint);
        }
        for _ in 0..ROUNDS {
            changed = changed && self.refine();
        }
        self.users.iter_mut().for_each(|user| user.drop_doubtful(&mut self.residual));
    }

    /// One round over all open tracks. Says whether it changed any decision.
    fn refine(&mut self) -> bool {
        let (residual, mut changed) = (&mut self.residual, false);
        for user in &mut *self.users {
            user.join_pieces(residual);
            changed |= user.each_open(|track, template, room| track.refine(template, residual, room, 1));
        }
        changed
    }

    /// Tries the detections, strongest first. Says whether any was a burst.
    fn confirm_at(&mut self, detections: Vec<Vec<Detection>>) -> bool {
        let mut failures = vec![Vec::<(Detection, Range<i64>)>::new(); detections.len()];
        let owned = |(user, detections): (usize, Vec<Detection>)| {
            detections.into_iter().map(move |detection| (user, detection))
        };
        let mut detections: Vec<(usize, Detection)> =
            detections.into_iter().enumerate().flat_map(owned).collect();
        detections.sort_by(|a, b| b.1.evidence.total_cmp(&a.1.evidence));
        let mut found = false;
        for (index, detection) in detections {
            let (user, failures) = (&mut self.users[index], &mut failures[index]);
            let layout = &user.template.layout;
            let same_pass = || failures.iter().filter(|(failed, _)| failed.training == detection.training);
            let middle = detection.position + layout.span(detection.symbols / 2);
            let repeats = |(failed, tried): &(Detection, Range<i64>)| {
                (tried.contains(&middle) || (failed.position - middle).abs() < layout.span(failed.symbols))
                    && (failed.position - detection.position) % layout.span(1) == 0
            };
            if same_pass().count() < FAILURES && !same_pass().any(repeats) {
                match user.confirm_at(&detection, &mut self.residual) {
                    Ok(confirmed) => found |= confirmed,
                    Err(tried) => failures.push((detection, tried)),
                }
            }
        }
        found
    }
}
