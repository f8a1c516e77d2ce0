//! Follows a sender whose sync words lie inside a code that never ends.
//!
//! Its symbols are demodulated in overlapping blocks. Those that a block shares with the last one stand in for a sync
//! word, and carry the phase over. The first block has none, and starts from the code's despread power.

use super::delivery::Delivery;
use super::demodulator::{Channel, Demodulator, TRAINING_SYMBOLS};
use super::framer::Framer;
use super::search::Search;
use super::sizes::Sizes;
use crate::settings::C32;
use crate::settings::frame::FrameFormat;
use crate::signal::checkpoint::Checkpoint;
use crate::signal::dsp::kernels::energy;
use crate::signal::estimate::carrier::aided::Carrier;
use crate::signal::estimate::verify::burst::Verdict;
use crate::signal::frontend::Tape;
use crate::signal::model::clock::End;
use crate::signal::model::symbol::SoftSymbol;
use crate::signal::model::template::Template;
use crate::signal::model::transmission::Grid;
use crate::signal::model::window::Window;

/// The new symbols in a block: a quarter of a frame, which bounds the delay.
const BLOCKS: (usize, usize) = (128, 512);
/// The symbols after those, which a block is fitted to but leaves to the next.
const LOOKAHEAD: usize = 32;
/// The symbols before them.
const OVERLAP: usize = TRAINING_SYMBOLS / 2;

pub(super) fn block_symbols(sizes: Sizes) -> usize {
    (sizes.shortest / 4).clamp(BLOCKS.0, BLOCKS.1)
}

/// What one block hands on to the next.
struct Lock {
    /// Counted from the overlap's first symbol.
    grid: Grid,
    /// In cycles per symbol.
    carrier: f32,
    /// The overlap's expected values.
    means: Vec<C32>,
}

/// It moves only by whole blocks, so its output does not depend on how the input was cut.
pub(super) struct EndlessReceiver {
    pub window: Window,
    pub delivery: Delivery,
    template: Template,
    framer: Framer,
    sizes: Sizes,
    /// The position of the next symbol's received vector.
    next: i64,
    lock: Option<Lock>,
}

impl EndlessReceiver {
    pub fn new(window: Window, template: Template, format: &FrameFormat, delivery: Delivery) -> Self {
        let sizes = Sizes::new(format, template.modulation, &template.layout);
        let (framer, next) = (Framer::new(format, template.modulation), -template.layout.span(1));
        Self { window, delivery, template, framer, sizes, next, lock: None }
    }

    /// Starts at `position` on a tape whose first sample has the index `origin`.
    pub fn start(&mut self, origin: u64, position: i64) {
        self.window.start(origin, position);
        self.framer.restart();
        (self.next, self.lock) = (-self.template.layout.span(1), None);
    }

    /// Takes every block that the tape allows. With an `end`, no more samples will come.
    pub fn run(&mut self, tape: &Tape, end: Option<End>, checkpoint: &Checkpoint) {
        let (block, last) = (block_symbols(self.sizes), self.window.clock.position_of(tape.end()));
        // Later frames may lack symbols, or those after them that the decoder needs.
        let whole =
            self.window.clock.sample_at(last - self.template.layout.span(self.sizes.longest + LOOKAHEAD));
        while end.is_none() || self.next < last {
            let ahead =
                if self.lock.is_some() { block + LOOKAHEAD + 2 } else { Search::symbols(search_hop(block)) };
            let until = self.window.residual.end().max(self.next + self.template.layout.span(ahead));
            if (end.is_none() && self.window.needs_until(until) > tape.end()) || checkpoint.is_cancelled() {
                return;
            }
            self.window.slide(tape, self.next - self.template.layout.span(TRAINING_SYMBOLS)..until);
            self.advance(block, checkpoint);
            self.delivery.pass(self.framer.earliest_start().min(whole));
        }
        self.framer.finish(&mut self.delivery);
        match end {
            Some(End::Suspend) => self.delivery.pass(whole),
            _ => self.delivery.release(self.window.clock.sample_at(last)),
        }
    }

    fn advance(&mut self, block: usize, checkpoint: &Checkpoint) {
        let (template, window) = (&self.template, &self.window);
        let (demodulator, first) = match self.lock.take() {
            Some(lock) => (follow(template, window, lock, block), OVERLAP),
            None => (acquire(template, window, self.next, block, checkpoint), 0),
        };
        let Some(demodulator) = demodulator else {
            let start = window.clock.sample_at(self.next);
            self.next += template.layout.span(block);
            let samples = start..window.clock.sample_at(self.next);
            return self.framer.push(
                &vec![SoftSymbol::MISSING; block],
                samples,
                (0.0, 0.0),
                &mut self.delivery,
            );
        };
        let Demodulator { symbols, paths, transmission, .. } = &demodulator;
        // The next block has the strongest path in its middle again.
        let grid = transmission.grid().delayed(paths.strongest as i64 - template.spread as i64);
        let (new, chips) = (first..first + block, paths.first_chips(transmission.grid(), &template.layout));
        let [start, end] = [new.start, new.end].map(|it| window.clock.sample_at(chips.at(it as i64)));
        let power = window.clock.input_power(demodulator.energy(), &template.layout);
        self.framer.push(&symbols[new.clone()], start..end, (power, paths.carrier), &mut self.delivery);

        let evidence: f32 = symbols[new.clone()].iter().map(|it| it.evidence(template.modulation)).sum();
        self.lock = (evidence > 0.0 && demodulator.code != Verdict::Foreign).then(|| Lock {
            grid: grid.counted_from((new.end - OVERLAP) as i64),
            carrier: paths.carrier,
            means: demodulator.means(&[])[new.end - OVERLAP..new.end].to_vec(),
        });
        self.next = grid.at(new.end as i64);
    }
}

/// The search covers a block and what follows it.
fn search_hop(block: usize) -> usize {
    block / 2 + OVERLAP
}

/// The first block from `start` on, if the code is there.
fn acquire<'a>(
    template: &'a Template,
    window: &'a Window,
    start: i64,
    block: usize,
    checkpoint: &Checkpoint,
) -> Option<Demodulator<'a>> {
    let window = &window.residual;
    let search = Search::new(window, &template.layout, start, search_hop(block));
    search.signals(template, checkpoint).into_iter().find_map(|(candidate, outputs)| {
        // One path's outputs stand in for the symbols, as in the power method.
        let outputs = outputs.into_iter().max_by(|a, b| energy(a).total_cmp(&energy(b)))?;
        let (count, level) = (outputs.len(), (energy(&outputs) / outputs.len() as f32).sqrt());
        let turns = Carrier { cycles: candidate.carrier, phase: 0.0 }.turns(count);
        let guesses: Vec<C32> = outputs.iter().zip(turns).map(|(y, turn)| y * turn.conj() / level).collect();
        let block = (candidate.grid(template), count);
        let mut demodulator = Demodulator::new(template, window, block, candidate.carrier, &guesses)?;
        demodulator.acquire_clock(count);
        demodulator.acquire(&[], Channel::Aliased);
        if demodulator.code == Verdict::Foreign {
            return None;
        }
        demodulator.acquire(&[], Channel::Still);
        demodulator.refine(&demodulator.means(&[]));
        (demodulator.code == Verdict::Ours && demodulator.margin_over_noise() > 0.0).then_some(demodulator)
    })
}

/// The block after a `lock`.
fn follow<'a>(
    template: &'a Template,
    window: &'a Window,
    lock: Lock,
    block: usize,
) -> Option<Demodulator<'a>> {
    let mut demodulator =
        Demodulator::new(template, &window.residual, (lock.grid, OVERLAP), lock.carrier, &lock.means)?;
    demodulator.extend(OVERLAP + block + LOOKAHEAD);
    demodulator.acquire(&lock.means, Channel::Still);
    demodulator.refine(&demodulator.means(&[]));
    if demodulator.transmission.signatures.count() > 1 {
        demodulator.track(&lock.means);
        demodulator.refine(&demodulator.means(&[]));
    }
    Some(demodulator)
}
