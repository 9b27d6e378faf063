//! The way to the writer: commands go in, and each reply comes back once what it reports is on disk.

use tokio::sync::{mpsc, oneshot};

use super::call_error::CallError;
use crate::state::{Command, DedupReader, Reply, World};

/// How many jobs may wait. Beyond that callers wait too, which is the back-pressure on clients.
pub const QUEUED_JOBS: usize = 64;

pub type ReplySender = oneshot::Sender<Result<Reply, CallError>>;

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
}

impl WriterQueue {
    /// The queue, and the writer's end of it.
    pub fn new(ids: DedupReader) -> (Self, mpsc::Receiver<Job>) {
        let (jobs, receiver) = mpsc::channel(QUEUED_JOBS);
        (Self { jobs, ids }, receiver)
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
