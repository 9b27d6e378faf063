//! Finds out who is at fault when a receiver refuses a notice.
//!
//! A status such as 400 proves nothing: a wrong key or port gets it for every notice. So later notices are tried out of
//! turn. One that the receiver takes is a *witness* that the sink works.
//!
//! Invariant: a notice is at fault only if the receiver has taken a witness, and has refused the notice both before and
//! after that.

use std::collections::VecDeque;

use super::shared::Shared;
use super::sink_batch;
use crate::sinks::{Cursor, Notice, SendError, Sink};
use crate::store::StoreError;

/// How many notices that were never tried are tried after one refusal.
const NEW_TRIES: usize = 200;
/// How often a notice is tried again after the witness. Twice, as a load balancer may alternate a sound server and a bad one.
const CONFIRMATIONS: usize = 2;
/// How many notices are set aside before the receiver must take the witness anew.
const CREDIT: usize = 20;

/// What an inquiry has found.
pub enum Outcome {
    /// The receiver has taken the notice after all.
    Delivered,
    /// The fault is the notice's own, for this reason.
    AtFault(String),
    /// The notice must be tried again after a pause.
    Undecided(SendError),
}

/// What is known since the receiver last took a notice in its turn.
#[derive(Default)]
pub struct Inquiry {
    /// Tries each later notice once.
    forward: Option<Scout>,
    /// Goes over them again, one at a time, since the receiver may have been mended meanwhile.
    repeating: Option<Scout>,
    witness: Option<Notice>,
    /// How many more notices the witness may speak against.
    credit: usize,
}

/// A place in the sink's queue, ahead of its cursor.
#[derive(Clone)]
pub struct Scout {
    due: VecDeque<Notice>,
    cursor: Cursor,
}

/// What a scout has found.
enum Search {
    Taken(Box<Notice>),
    AllRefused,
    NothingLeft,
    Failed(SendError),
}

impl Scout {
    /// `due` are the notices before `cursor` that are still to be sent.
    pub fn new(due: &[Notice], cursor: &Cursor) -> Self {
        Self {
            due: due.iter().cloned().collect(),
            cursor: cursor.clone(),
        }
    }

    fn next(&mut self, shared: &Shared, sink: &Sink) -> Result<Option<Notice>, StoreError> {
        while self.due.is_empty() {
            let before = self.cursor.clone();
            self.due = sink_batch::next(shared, &sink.config, &mut self.cursor, 1)?.into();
            if self.cursor == before {
                break;
            }
        }
        Ok(self.due.pop_front())
    }

    fn search(
        &mut self,
        shared: &Shared,
        sink: &mut Sink,
        tries: usize,
    ) -> Result<Search, StoreError> {
        for _ in 0..tries {
            let Some(notice) = self.next(shared, sink)? else {
                return Ok(Search::NothingLeft);
            };
            match sink.send_one(&notice) {
                Ok(()) => return Ok(Search::Taken(Box::new(notice))),
                Err(error) if error.is_refusal => {}
                Err(error) => {
                    self.due.push_front(notice);
                    return Ok(Search::Failed(error));
                }
            }
        }
        Ok(Search::AllRefused)
    }
}

impl Inquiry {
    pub fn has_witness(&self) -> bool {
        self.witness.is_some()
    }

    /// Whether the receiver has this notice already, as the last that it took.
    pub fn is_witness(&self, notice: &Notice) -> bool {
        let witness = self.witness.as_ref();
        witness.is_some_and(|witness| witness.uid() == notice.uid())
    }

    /// A receiver that fails in some other way has changed, so what it took before no longer counts.
    pub fn drop_witness(&mut self) {
        if self.has_witness() {
            *self = Self::default();
        }
    }

    /// Looks into the refusal of `notice`. `later` stands just after that notice.
    pub fn examine(
        &mut self,
        shared: &Shared,
        sink: &mut Sink,
        notice: &Notice,
        refusal: SendError,
        later: &Scout,
    ) -> Result<Outcome, StoreError> {
        if self.credit == 0 {
            let search = match self.witness.take() {
                Some(witness) => self.recall(sink, witness),
                None => self.search(shared, sink, later)?,
            };
            match search {
                Search::Taken(witness) => self.witness = Some(*witness),
                Search::Failed(error) => return Ok(Outcome::Undecided(error)),
                Search::AllRefused | Search::NothingLeft => return Ok(undecided(refusal)),
            }
            self.credit = CREDIT;
        }
        for _ in 0..CONFIRMATIONS {
            match sink.send_one(notice) {
                Ok(()) => return Ok(Outcome::Delivered),
                Err(error) if error.is_refusal => {}
                Err(error) => {
                    self.drop_witness();
                    return Ok(Outcome::Undecided(error));
                }
            }
        }
        self.credit -= 1;
        Ok(Outcome::AtFault(refusal.reason))
    }

    fn recall(&mut self, sink: &mut Sink, witness: Notice) -> Search {
        match sink.send_one(&witness) {
            Ok(()) => Search::Taken(Box::new(witness)),
            Err(error) => {
                *self = Self::default();
                Search::Failed(error)
            }
        }
    }

    fn search(
        &mut self,
        shared: &Shared,
        sink: &mut Sink,
        later: &Scout,
    ) -> Result<Search, StoreError> {
        let is_first_search = self.forward.is_none();
        let forward = self.forward.get_or_insert_with(|| later.clone());
        let search = forward.search(shared, sink, NEW_TRIES)?;
        if is_first_search || matches!(search, Search::Taken(_) | Search::Failed(_)) {
            return Ok(search);
        }
        let repeating = self.repeating.get_or_insert_with(|| later.clone());
        let search = repeating.search(shared, sink, 1)?;
        if matches!(search, Search::NothingLeft) {
            self.repeating = None;
        }
        Ok(search)
    }
}

fn undecided(refusal: SendError) -> Outcome {
    Outcome::Undecided(SendError {
        reason: format!("{refusal}; it has taken no later alert either, so all stay queued"),
        ..refusal
    })
}
