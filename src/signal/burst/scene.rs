//! Users whose bursts are subtracted from one residual: all of them with joint detection, otherwise
//! each by itself.

use std::ops::Range;
use std::sync::Arc;

use super::layout::Template;
use super::outlet::{Outlet, Ruler};
use super::residual::Residual;
use super::screen::{Seed, screen};
use super::seedling::{guess, prove};
use super::track::Track;
use crate::signal::acquire::Checkpoint;
use crate::signal::dsp::kernels::scale;

/// The most times that a window is searched, each time without the bursts found so far.
const SEARCHES: usize = 6;
/// The most rounds in which overlapping bursts are refined in turn, once no more are found.
const ROUNDS: usize = 4;
/// A user's seeds are tried best first, until so many have come to nothing in one search.
const FAILURES: usize = 4;
/// Two stretches of one code and delay with no more symbols than this between them may be one burst.
const SEAM_SYMBOLS: usize = 3;

/// One user. Its code carries one burst at a time.
#[derive(Clone)]
pub(super) struct Member {
    pub template: Arc<Template>,
    pub outlet: Outlet,
    /// In the order of time.
    tracks: Vec<Track>,
    /// Nothing new may begin before this position.
    floor: i64,
}

/// Where a window's decisions become final.
#[derive(Clone, Copy)]
pub(super) struct Lines {
    /// A burst that ends before this position is over.
    pub close: i64,
    /// One that goes on gives up its symbols before this position.
    pub commit: i64,
    /// The next window's first position.
    pub next: i64,
}

impl Member {
    pub fn new(template: Arc<Template>, outlet: Outlet, floor: i64) -> Self {
        Self { template, outlet, tracks: Vec::new(), floor }
    }

    /// The same user before any sample.
    pub fn restart(&mut self) {
        self.outlet.close();
        (self.tracks, self.floor) = (Vec::new(), i64::MIN);
    }

    pub fn rescale(&mut self, factor: f32) {
        self.tracks.iter_mut().for_each(|track| scale(&mut track.channel.signature, factor));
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
        self.tracks.retain(|track| track.symbols() > 0);
        any
    }

    /// Where a collision had cut a burst in two, gives the second piece back for the first to grow over.
    fn mend_seams(&mut self, residual: &mut Residual) {
        let template = &*self.template;
        let layout = &template.layout;
        self.tracks.dedup_by(|second, first| {
            let gap = second.span().start - first.span().end;
            let slip = gap.rem_euclid(layout.span(1)).min((-gap).rem_euclid(layout.span(1)));
            let near = gap < layout.span(SEAM_SYMBOLS + 1) && 2 * slip <= template.spread as i64;
            let mut grown = first.clone();
            let mut mended = near && !first.closed;
            if mended {
                let mut trial = residual.clone();
                second.rebuild(1.0, &mut trial);
                grown.detect(
                    template,
                    &mut trial,
                    &(first.grid.at(0)..second.end() + template.width() as i64),
                );
                mended = grown.end() + layout.span(SEAM_SYMBOLS) >= second.end();
                if mended {
                    (*first, *residual) = (grown, trial);
                }
            }
            mended
        });
    }

    /// Makes a track of the seed, unless its place is taken. Failing that, gives the positions tried.
    fn plant(&mut self, seed: &Seed, residual: &mut Residual) -> Result<bool, Range<i64>> {
        let template = &*self.template;
        let middle = seed.position + template.layout.span(seed.symbols / 2);
        let next = self.tracks.partition_point(|track| track.span().start <= middle);
        let room = self.room(next, next);
        let Some(track) = guess(seed, template, residual, &room) else { return Ok(false) };
        let track = prove(track, template, residual, &room)?;
        self.tracks.insert(next, track);
        Ok(true)
    }

    fn drop_doubtful(&mut self, residual: &mut Residual) {
        self.tracks.retain(|track| {
            let keep = track.committed > 0 || track.is_credible(&self.template);
            if !keep {
                track.rebuild(1.0, residual);
            }
            keep
        });
    }

    fn commit(&mut self, lines: Lines, ruler: &Ruler) {
        let (template, period) = (&*self.template, self.template.layout.span(1));
        for track in self.tracks.iter_mut().filter(|track| !track.closed) {
            track.closed = track.end() <= lines.close;
            let due = ((lines.commit - track.grid.at(0)) / period).clamp(0, track.symbols() as i64) as usize;
            self.outlet.commit(track, if track.closed { track.symbols() } else { due }, template, ruler);
            if !track.closed {
                break;
            }
            self.outlet.close();
            self.floor = track.span().end;
        }
        self.outlet.pass(ruler.sample_at(lines.next));
    }
}

/// Finds the members' bursts in the window, starting from their `seeds`, and passes on what is final.
pub(super) fn advance(
    members: &mut [Member],
    window: &Residual,
    seeds: Vec<Vec<Seed>>,
    (lines, ruler): (Lines, &Ruler),
    checkpoint: &Checkpoint,
) {
    for member in &mut *members {
        member.tracks.iter_mut().for_each(|track| track.enter(&member.template, window));
        member.tracks.retain(|track| track.symbols() > 0);
    }
    if members.iter().zip(&seeds).any(|(it, seeds)| !seeds.is_empty() || it.tracks.iter().any(|t| !t.closed))
    {
        Scene { members, residual: window.clone(), checkpoint }.resolve(seeds);
    }
    members.iter_mut().for_each(|member| member.commit(lines, ruler));
}

struct Scene<'a> {
    members: &'a mut [Member],
    residual: Residual,
    checkpoint: &'a Checkpoint,
}

impl Scene<'_> {
    fn resolve(&mut self, mut seeds: Vec<Vec<Seed>>) {
        let residual = &mut self.residual;
        self.members.iter().flat_map(|it| &it.tracks).for_each(|track| track.rebuild(-1.0, residual));
        let mut carried = false;
        for member in &mut *self.members {
            carried |= member.each_open(|track, template, room| track.detect(template, residual, room));
        }
        let mut changed = carried && self.refine();
        for search in 0..SEARCHES {
            let found = self.plant(seeds);
            // The first seeds came from the window as it is, in which carried bursts may hide others.
            let hidden = search == 0 && carried && self.members.len() > 1;
            if !(found || hidden) || self.checkpoint.is_cancelled() {
                break;
            }
            changed = self.refine();
            let templates: Vec<&Template> = self.members.iter().map(|it| &*it.template).collect();
            seeds = screen(&self.residual, &templates, self.checkpoint);
        }
        for _ in 0..ROUNDS {
            changed = changed && self.refine();
        }
        self.members.iter_mut().for_each(|member| member.drop_doubtful(&mut self.residual));
    }

    /// One round over all open tracks. Says whether it changed any decision.
    fn refine(&mut self) -> bool {
        let (residual, mut changed) = (&mut self.residual, false);
        for member in &mut *self.members {
            member.mend_seams(residual);
            changed |= member.each_open(|track, template, room| track.refine(template, residual, room, 1));
        }
        changed
    }

    /// Tries the seeds, strongest first. Says whether any was a burst.
    fn plant(&mut self, seeds: Vec<Vec<Seed>>) -> bool {
        let mut failures = vec![Vec::<(Seed, Range<i64>)>::new(); seeds.len()];
        let owned = |(member, seeds): (usize, Vec<Seed>)| seeds.into_iter().map(move |seed| (member, seed));
        let mut seeds: Vec<(usize, Seed)> = seeds.into_iter().enumerate().flat_map(owned).collect();
        seeds.sort_by(|a, b| b.1.evidence.total_cmp(&a.1.evidence));
        let mut found = false;
        for (index, seed) in seeds {
            let (member, failures) = (&mut self.members[index], &mut failures[index]);
            let layout = &member.template.layout;
            let same_pass = || failures.iter().filter(|(failed, _)| failed.training == seed.training);
            let middle = seed.position + layout.span(seed.symbols / 2);
            let repeats = |(failed, tried): &(Seed, Range<i64>)| {
                (tried.contains(&middle) || (failed.position - middle).abs() < layout.span(failed.symbols))
                    && (failed.position - seed.position) % layout.span(1) == 0
            };
            if same_pass().count() < FAILURES && !same_pass().any(repeats) {
                match member.plant(&seed, &mut self.residual) {
                    Ok(planted) => found |= planted,
                    Err(tried) => failures.push((seed, tried)),
                }
            }
        }
        found
    }
}
