//! A session's continuous users, each found by an id that outlasts the others' coming and going.

use std::sync::Arc;

use rayon::prelude::*;

use crate::settings::config::{ConfigError, SessionConfig};
use crate::signal::acquire::SearchCache;
use crate::signal::checkpoint::Checkpoint;
use crate::signal::frontend::{MatchedFilter, Tape};
use crate::signal::joint::{JointDetector, JointUser, Stages};
use crate::signal::model::clock::End;
use crate::signal::model::symbol::SymbolSink;
use crate::signal::output::{OutputStage, SymbolBatch, UserStats};
use crate::signal::receiver::Receiver;

/// One user's way from the tape to its batches.
struct Chain {
    id: usize,
    receiver: Receiver,
    /// With joint detection, the stage between the other two.
    joint: Option<JointUser>,
    output: OutputStage,
}

impl Chain {
    fn run(&mut self, tape: &Tape, end: Option<End>, checkpoint: &Checkpoint, cache: &SearchCache) {
        let sink: &mut dyn SymbolSink = match &mut self.joint {
            Some(joint) => &mut joint.history,
            None => &mut self.output,
        };
        self.receiver.run(tape, end, checkpoint, cache, sink);
    }

    fn stages(&mut self) -> Option<Stages<'_>> {
        Some(Stages { receiver: &mut self.receiver, user: self.joint.as_mut()?, output: &mut self.output })
    }

    fn stats(&self) -> UserStats {
        let mut stats = self.receiver.stats();
        self.joint.iter().for_each(|joint| joint.report(&self.receiver, &mut stats));
        self.output.report(&mut stats);
        stats
    }
}

pub(super) struct ReceiverBank {
    /// In the rising order of their ids. A user who gives only bursts has none.
    chains: Vec<Chain>,
    filter: Option<Arc<MatchedFilter>>,
    joint: Option<JointDetector>,
}

impl ReceiverBank {
    pub fn new(config: &SessionConfig) -> Self {
        let filter = config.front_end.map(|front_end| Arc::new(MatchedFilter::new(&front_end)));
        let joint = config.joint.then(|| JointDetector::new(config, filter.clone()));
        Self { chains: Vec::with_capacity(config.users.len()), filter, joint }
    }

    /// Adds the configuration's user at `index` under a new `id`. Gives its receiver, if it has one.
    pub fn add(
        &mut self,
        id: usize,
        config: &SessionConfig,
        index: usize,
    ) -> Result<Option<&mut Receiver>, ConfigError> {
        let (user, detector) = (&config.users[index], config.detector(index)?);
        let chain = user.reception.is_continuous().then(|| Chain {
            id,
            receiver: Receiver::new(config, user, detector, self.filter.clone()),
            joint: config.joint.then(|| JointUser::new(config, user)),
            output: OutputStage::new(config, user, id),
        });
        Ok(chain.map(|chain| &mut self.chains.push_mut(chain).receiver))
    }

    /// Takes a user out. Gives its last symbols on the `tape`, and its statistics.
    pub fn remove(
        &mut self,
        id: usize,
        tape: Option<&Tape>,
        checkpoint: &Checkpoint,
    ) -> (Vec<SymbolBatch>, UserStats) {
        let Some(place) = self.place(id) else { return Default::default() };
        if let Some(tape) = tape {
            self.chains[place].run(tape, Some(End::Suspend), checkpoint, &SearchCache::default());
            self.with_joint(|joint, users| joint.flush(tape, users, Some(place), checkpoint));
            self.chains[place].output.flush(End::Suspend);
        }
        let mut chain = self.chains.remove(place);
        (chain.output.batches().collect(), chain.stats())
    }

    fn place(&self, id: usize) -> Option<usize> {
        self.chains.binary_search_by_key(&id, |chain| chain.id).ok()
    }

    fn with_joint(&mut self, work: impl FnOnce(&mut JointDetector, &mut [Stages])) {
        if let Some(joint) = &mut self.joint {
            work(joint, &mut self.chains.iter_mut().filter_map(Chain::stages).collect::<Vec<_>>());
        }
    }

    /// Says that so many chips are about to arrive.
    pub fn expect(&mut self, chips: usize) {
        self.chains.iter_mut().for_each(|chain| chain.output.expect(chips));
    }

    /// Has the tape filter its new samples once, if several receivers would each do so.
    pub fn share_prefilter(&self, tape: &mut Tape) {
        if let Some(filter) = &self.filter {
            let starts = || self.chains.iter().filter_map(|chain| chain.receiver.prefilters_from());
            tape.share_prefilter(filter, starts().min().filter(|_| starts().count() > 1));
        }
    }

    /// Lets every receiver take what it can of the tape. With an `end`, no more samples will come.
    pub fn run(&mut self, tape: &Tape, end: Option<End>, checkpoint: &Checkpoint, parallel: bool) {
        let cache = SearchCache::default();
        let run = |chain: &mut Chain| chain.run(tape, end, checkpoint, &cache);
        if parallel && self.chains.len() > 1 {
            self.chains.par_iter_mut().for_each(run);
        } else {
            self.chains.iter_mut().for_each(run);
        }
        if let Some(end) = end.filter(|_| !checkpoint.is_cancelled()) {
            self.with_joint(|joint, users| joint.flush(tape, users, None, checkpoint));
            self.chains.iter_mut().for_each(|chain| chain.output.flush(end));
        }
    }

    /// Begins a tape whose first sample has the index `origin`: the stream's `first`, or one after a long gap.
    pub fn start_tape(&mut self, origin: u64, first: bool) {
        self.joint.iter_mut().for_each(|joint| joint.restart(origin));
        for chain in &mut self.chains {
            if first {
                chain.receiver.join(origin, 0, origin)
            } else {
                chain.receiver.restart(origin)
            }
            chain.joint.iter_mut().for_each(JointUser::restart);
            chain.output.interrupt();
        }
    }

    /// Does the work across users, now that every receiver has run to the end of an epoch.
    pub fn end_epoch(&mut self, tape: &Tape, checkpoint: &Checkpoint) {
        self.with_joint(|joint, users| joint.advance(tape, users, checkpoint));
    }

    /// The earliest tape position that may still be read.
    pub fn needs_from(&self) -> Option<i64> {
        let receivers = self.chains.iter().map(|chain| chain.receiver.needs_from());
        receivers.chain(self.joint.as_ref().map(JointDetector::needs_from)).min()
    }

    /// The symbols emitted since the last call.
    pub fn batches(&mut self) -> Vec<SymbolBatch> {
        self.chains.iter_mut().flat_map(|chain| chain.output.batches()).collect()
    }

    pub fn stats(&self, id: usize) -> UserStats {
        self.place(id).map(|place| self.chains[place].stats()).unwrap_or_default()
    }
}
