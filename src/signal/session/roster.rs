//! A session's receivers, one for each user, found by an id that outlasts the others' coming and going.

use std::sync::Arc;

use rayon::prelude::*;

use crate::signal::acquire::{Checkpoint, Commons};
use crate::signal::frontend::{MatchedFilter, Tape};
use crate::signal::joint::{Joint, first_stage};
use crate::signal::receiver::{End, Receiver};
use crate::{ConfigError, SessionConfig, SymbolBatch, UserStats};

pub(super) struct Roster {
    /// Every user's id, in rising order.
    pub ids: Vec<usize>,
    /// In the same order. A user who gives only bursts has none.
    receivers: Vec<Receiver>,
    next_id: usize,
    filter: Option<Arc<MatchedFilter>>,
    /// With joint detection, the stage that takes the receivers' symbols.
    joint: Option<Joint>,
}

impl Roster {
    pub fn new(config: &SessionConfig) -> Self {
        let filter = config.front_end.map(|front_end| Arc::new(MatchedFilter::new(&front_end)));
        let joint = config.joint.then(|| Joint::new(config, filter.clone()));
        Self { ids: Vec::new(), receivers: Vec::with_capacity(config.users.len()), next_id: 0, filter, joint }
    }

    /// Adds the configuration's user at `index`. Gives its id, and its receiver if it has one.
    pub fn add(
        &mut self,
        config: &SessionConfig,
        index: usize,
    ) -> Result<(usize, Option<&mut Receiver>), ConfigError> {
        let (user, detector) = (&config.users[index], config.detector(index)?);
        let id = self.next_id;
        self.next_id += 1;
        self.ids.push(id);
        if !user.reception.is_continuous() {
            return Ok((id, None));
        }
        let new = |config, user| Receiver::new(id, config, user, detector, self.filter.clone());
        let staged = self.joint.as_mut().map(|joint| {
            joint.add(config, user, id);
            first_stage(config, user)
        });
        let receiver = match &staged {
            Some((config, user)) => new(config, user),
            None => new(config, user),
        };
        Ok((id, Some(self.receivers.push_mut(receiver))))
    }

    /// Takes a user out. Gives the place that it had, its last symbols on the `tape` and its statistics.
    pub fn remove(
        &mut self,
        id: usize,
        tape: Option<&Tape>,
        checkpoint: &Checkpoint,
    ) -> Option<(usize, Vec<SymbolBatch>, UserStats)> {
        let user_place = self.ids.binary_search(&id).ok()?;
        self.ids.remove(user_place);
        let Some(place) = self.place(id) else { return Some((user_place, Vec::new(), UserStats::default())) };
        if let Some(tape) = tape {
            self.receivers[place].run(tape, Some(End::Suspend), checkpoint, &Commons::default());
            if let Some(joint) = &mut self.joint {
                joint.flush(tape, &mut self.receivers, Some(place), checkpoint);
            }
        }
        let mut receiver = self.receivers.remove(place);
        let mut stats = receiver.stats();
        let batches = match &mut self.joint {
            Some(joint) => joint.remove(place, &receiver, &mut stats),
            None => receiver.batches().collect(),
        };
        Some((user_place, batches, stats))
    }

    /// Where a user's receiver is among the others.
    fn place(&self, id: usize) -> Option<usize> {
        self.receivers.binary_search_by_key(&id, |receiver| receiver.id).ok()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Receiver> {
        self.receivers.iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Receiver> {
        self.receivers.iter_mut()
    }

    /// Has the tape filter its new samples once, if several receivers would each do so.
    pub fn share_prefilter(&self, tape: &mut Tape) {
        if let Some(filter) = &self.filter {
            let starts = || self.iter().filter_map(Receiver::prefilters_from);
            tape.share_prefilter(filter, starts().min().filter(|_| starts().count() > 1));
        }
    }

    /// Lets every receiver take what it can of the tape.
    pub fn run(&mut self, tape: &Tape, end: Option<End>, checkpoint: &Checkpoint, parallel: bool) {
        let commons = Commons::default();
        if parallel && self.receivers.len() > 1 {
            self.receivers.par_iter_mut().for_each(|receiver| receiver.run(tape, end, checkpoint, &commons));
        } else {
            self.receivers.iter_mut().for_each(|receiver| receiver.run(tape, end, checkpoint, &commons));
        }
        if let Some(joint) = self.joint.as_mut().filter(|_| end.is_some() && !checkpoint.is_cancelled()) {
            joint.flush(tape, &mut self.receivers, None, checkpoint);
        }
    }

    /// Says that a new tape begins, whose first sample has the index `origin`.
    pub fn start_tape(&mut self, origin: u64) {
        self.joint.iter_mut().for_each(|joint| joint.restart(origin));
    }

    /// Does the work across users, now that every receiver has run to the end of an epoch.
    pub fn end_epoch(&mut self, tape: &Tape, checkpoint: &Checkpoint) {
        self.joint.iter_mut().for_each(|joint| joint.advance(tape, &mut self.receivers, checkpoint));
    }

    /// The earliest tape position that may still be read.
    pub fn needs_from(&self) -> Option<i64> {
        self.iter().map(Receiver::needs_from).chain(self.joint.as_ref().map(Joint::needs_from)).min()
    }

    /// The symbols emitted since the last call.
    pub fn batches(&mut self) -> Vec<SymbolBatch> {
        match &mut self.joint {
            Some(joint) => joint.batches().collect(),
            None => self.receivers.iter_mut().flat_map(Receiver::batches).collect(),
        }
    }

    /// In the order of the ids.
    pub fn stats(&self) -> Vec<UserStats> {
        let mut all: Vec<_> = self.iter().map(Receiver::stats).collect();
        if let Some(joint) = &self.joint {
            all.iter_mut()
                .enumerate()
                .for_each(|(place, stats)| joint.report(place, &self.receivers[place], stats));
        }
        self.ids
            .iter()
            .map(|&id| self.place(id).map(|place| std::mem::take(&mut all[place])).unwrap_or_default())
            .collect()
    }
}
