//! A session's receivers, one for each user, found by an id that outlasts the others' coming and going.

use std::sync::Arc;

use rayon::prelude::*;

use crate::signal::acquire::Checkpoint;
use crate::signal::frontend::{MatchedFilter, Tape};
use crate::signal::receiver::{End, Receiver};
use crate::{ConfigError, SessionConfig};

pub(super) struct Roster {
    /// In the order of their ids.
    receivers: Vec<Receiver>,
    next_id: usize,
    filter: Option<Arc<MatchedFilter>>,
}

impl Roster {
    pub fn new(config: &SessionConfig) -> Self {
        let filter = config.front_end.map(|front_end| Arc::new(MatchedFilter::new(&front_end)));
        Self { receivers: Vec::with_capacity(config.users.len()), next_id: 0, filter }
    }

    /// Adds a receiver for the configuration's user at `index`.
    pub fn add(&mut self, config: &SessionConfig, index: usize) -> Result<&mut Receiver, ConfigError> {
        let (user, detector) = (&config.users[index], config.detector(index)?);
        let receiver = Receiver::new(self.next_id, config, user, detector, self.filter.clone());
        self.next_id += 1;
        Ok(self.receivers.push_mut(receiver))
    }

    /// Takes a receiver out, and says what place it had.
    pub fn remove(&mut self, id: usize) -> Option<(usize, Receiver)> {
        let place = self.receivers.binary_search_by_key(&id, |receiver| receiver.id).ok()?;
        Some((place, self.receivers.remove(place)))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Receiver> {
        self.receivers.iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Receiver> {
        self.receivers.iter_mut()
    }

    /// Lets every receiver take what it can of the tape.
    pub fn run(&mut self, tape: &Tape, end: Option<End>, checkpoint: &Checkpoint, parallel: bool) {
        if parallel && self.receivers.len() > 1 {
            self.receivers.par_iter_mut().for_each(|receiver| receiver.run(tape, end, checkpoint));
        } else {
            self.receivers.iter_mut().for_each(|receiver| receiver.run(tape, end, checkpoint));
        }
    }
}
