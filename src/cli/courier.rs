//! The sending half of `reachd ingest`: batches go to the daemon, and stay at hand until their receipts come.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Code, Status};

use super::batches::{Batch, Slot};
use super::client::{Client, Remote, in_words};
use super::follow::Stop;
use super::output;
use crate::daemon::Failure;
use crate::wire::v1;

/// More than the daemon takes at once, so that it never waits for us.
const IN_FLIGHT: usize = 16;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// Takes the receipts of one batch, each with the line of its record.
pub trait Receipts: FnMut(Vec<(u64, v1::Receipt)>) -> Result<(), Failure> {}
impl<F: FnMut(Vec<(u64, v1::Receipt)>) -> Result<(), Failure>> Receipts for F {}

pub struct Courier {
    batches: mpsc::Receiver<Batch>,
    unanswered: VecDeque<Batch>,
    /// Whether events are kept, to be sent again.
    keeps_events: bool,
    /// Whether a daemon ever took the call. Until then a failure is more likely a wrong flag than a restart.
    was_accepted: bool,
    pause: Duration,
}

impl Courier {
    pub fn new(batches: mpsc::Receiver<Batch>) -> Self {
        Self {
            batches,
            unanswered: VecDeque::new(),
            keeps_events: false,
            was_accepted: false,
            pause: FIRST_PAUSE,
        }
    }

    /// Returns once the input has ended and all of it has receipts.
    pub async fn deliver(
        &mut self,
        mut client: Client,
        take: &mut impl Receipts,
    ) -> Result<(), Failure> {
        // A send fails only when the call has, and the responses then say why.
        let (requests, to_send) = mpsc::unbounded_channel();
        self.unanswered
            .iter()
            .for_each(|batch| drop(requests.send(batch.request.clone())));
        let mut responses = client
            .ingest(UnboundedReceiverStream::new(to_send))
            .await?
            .into_inner();
        if std::mem::replace(&mut self.was_accepted, true) {
            output::note("the daemon is back");
        }
        let mut requests = Some(requests);
        loop {
            tokio::select! {
                batch = self.batches.recv(), if requests.is_some() && self.unanswered.len() < IN_FLIGHT => {
                    match batch.zip(requests.as_ref()) {
                        Some((mut batch, requests)) => {
                            let request = &mut batch.request;
                            drop(requests.send(if self.keeps_events { request.clone() } else { std::mem::take(request) }));
                            self.unanswered.push_back(batch);
                        }
                        None => requests = None,
                    }
                }
                response = responses.message() => match response? {
                    Some(response) => take(self.pair(response.receipts)?)?,
                    None if requests.is_none() && self.unanswered.is_empty() => return Ok(()),
                    None => return Err(Status::unavailable("it ended the stream early").into()),
                },
            }
        }
    }

    fn pair(&mut self, receipts: Vec<v1::Receipt>) -> Result<Vec<(u64, v1::Receipt)>, Failure> {
        self.pause = FIRST_PAUSE;
        let batch = self
            .unanswered
            .pop_front()
            .ok_or("the daemon sent too many receipts")?;
        let mut receipts = receipts.into_iter();
        let pair = |Slot { line, refused }| Some((line, refused.or_else(|| receipts.next())?));
        Ok(batch
            .slots
            .into_iter()
            .map(pair)
            .collect::<Option<_>>()
            .ok_or("the daemon sent too few receipts")?)
    }

    /// As `deliver`, but it connects again when the daemon goes away, and first sends what has no receipt.
    pub async fn deliver_through_restarts(
        &mut self,
        mut client: Client,
        remote: &Remote,
        stop: &Stop,
        take: &mut impl Receipts,
    ) -> Result<(), Failure> {
        self.keeps_events = true;
        loop {
            match self.deliver(client, take).await {
                Err(error) if self.was_accepted && may_pass(&error) => {
                    output::warn(&format!(
                        "{}; trying again until it is back",
                        in_words(error)
                    ));
                }
                outcome => return outcome,
            }
            client = loop {
                let pause = self.pause.mul_f64(0.5 + fastrand::f64() / 2.0);
                self.pause = LONGEST_PAUSE.min(self.pause * 2);
                if tokio::time::timeout(pause, stop.raised()).await.is_ok() {
                    return self.give_up().await;
                }
                if let Ok(client) = remote.connect().await {
                    break client;
                }
            };
        }
    }

    async fn give_up(&mut self) -> Result<(), Failure> {
        if self.unanswered.is_empty() && self.batches.recv().await.is_none() {
            return Ok(());
        }
        Err("stopped while the daemon was away, so some events have no receipt; send the file again".into())
    }
}

/// A status without details is the transport's, not the daemon's.
fn may_pass(error: &Failure) -> bool {
    error.downcast_ref::<Status>().is_some_and(|status| {
        status.details().is_empty()
            || matches!(status.code(), Code::Unavailable | Code::ResourceExhausted)
    })
}
