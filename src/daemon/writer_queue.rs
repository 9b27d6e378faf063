//! The way to the writer: commands go in, and each reply comes back once what it reports is on disk.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};

use super::ITSELF;
use super::call_error::CallError;
use crate::state::{Command, DedupReader, ParsedPolicy, Reply, World};

/// How many jobs may wait. Beyond that callers wait too, which is the back-pressure on clients.
pub const QUEUED_JOBS: usize = 64;

pub type ReplySender = oneshot::Sender<Result<Reply, CallError>>;

/// The writer's policy, which it sets before it commits.
pub type LatestPolicy = Arc<Mutex<ParsedPolicy>>;

/// What the writer's thread is asked to do.
pub enum Job {
    Execute {
        caller: String,
        command: Command,
        reply: ReplySender,
    },
    /// The writer's world is ahead of the monitor's, and so has a new policy first.
    CopyWorld(oneshot::Sender<World>),
    /// Takes no more jobs, and answers once all before it are on disk.
    Close(ReplySender),
}

/// A reply that is still to come.
pub struct PendingReply(oneshot::Receiver<Result<Reply, CallError>>);

impl PendingReply {
    pub async fn wait(self) -> Result<Reply, CallError> {
        self.0.await.unwrap_or(Err(CallError::Stopping))
    }
}

pub struct WriterQueue {
    jobs: mpsc::Sender<Job>,
    /// The writer's index of duplicates.
    pub ids: DedupReader,
    pub policy: LatestPolicy,
    /// When the ping that is still unanswered was sent.
    pinged: Mutex<Option<Instant>>,
}

impl WriterQueue {
    /// The queue, and the writer's end of it.
    pub fn new(ids: DedupReader, policy: LatestPolicy) -> (Self, mpsc::Receiver<Job>) {
        let (jobs, receiver) = mpsc::channel(QUEUED_JOBS);
        let pinged = Mutex::default();
        (
            Self {
                jobs,
                ids,
                policy,
                pinged,
            },
            receiver,
        )
    }

    /// A job that a closed queue refuses is dropped, and with it its sender, which tells whoever waits.
    async fn send(&self, job: Job) {
        let _ = self.jobs.send(job).await;
    }

    /// Waits only for room in the queue.
    pub async fn submit(&self, caller: &str, command: Command) -> PendingReply {
        let (reply, receiver) = oneshot::channel();
        let job = Job::Execute {
            caller: caller.into(),
            command,
            reply,
        };
        self.send(job).await;
        PendingReply(receiver)
    }

    /// Waits until the command's entries are on disk.
    pub async fn execute(&self, caller: &str, command: Command) -> Result<Reply, CallError> {
        self.submit(caller, command).await.wait().await
    }

    /// For a command whose reply is only the entry as of which it is in effect.
    pub async fn execute_for_seq(&self, caller: &str, command: Command) -> Result<u64, CallError> {
        match self.execute(caller, command).await? {
            Reply::Done { seq } => Ok(seq),
            _ => Err(CallError::Internal),
        }
    }

    /// Goes the whole way of an event, through the queue and a commit, and logs nothing.
    pub async fn ping(&self) {
        *self.pinged.lock() = Some(Instant::now());
        // A failure is an answer too, and the writer has reported it.
        let _ = self.execute(ITSELF, Command::Ingest(Vec::new())).await;
        *self.pinged.lock() = None;
    }

    /// For how long a ping has been waiting.
    pub fn ping_wait(&self) -> Duration {
        self.pinged
            .lock()
            .map_or(Duration::ZERO, |sent| sent.elapsed())
    }

    pub async fn copy_world(&self) -> Result<World, CallError> {
        let (sender, receiver) = oneshot::channel();
        self.send(Job::CopyWorld(sender)).await;
        receiver.await.map_err(|_| CallError::Stopping)
    }

    /// Returns once all that was queued is on disk.
    pub async fn close(&self) {
        let (sender, receiver) = oneshot::channel();
        self.send(Job::Close(sender)).await;
        let _ = receiver.await;
    }

    pub fn is_closed(&self) -> bool {
        self.jobs.is_closed()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::DedupIndex;

    #[tokio::test]
    async fn a_ping_waits_for_as_long_as_the_writer_does_not_answer() {
        const PAUSE: Duration = Duration::from_millis(20);
        let (queue, mut jobs) = WriterQueue::new(
            DedupIndex::default().reader(),
            LatestPolicy::new(World::default().parsed_policy().into()),
        );
        let writer = async {
            let job = jobs.recv().await;
            tokio::time::sleep(PAUSE).await;
            assert!(queue.ping_wait() >= PAUSE);
            drop(job);
        };
        tokio::join!(queue.ping(), writer);
        assert_eq!(queue.ping_wait(), Duration::ZERO);
    }
}
