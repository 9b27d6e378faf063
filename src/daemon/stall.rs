//! How long a call has been waiting for its client. Time in which the daemon works, or has nothing to say, is no stall.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use axum::body::{Body, Bytes};
use http_body::Frame;
use parking_lot::Mutex;
use tokio::sync::Notify;

#[derive(Default)]
pub struct StallClock {
    /// Since when the rest of the request has been due.
    unsent_since: Mutex<Option<Instant>>,
    /// Since when a piece of the response has been waiting to be taken.
    unread_since: Mutex<Option<Instant>>,
    cut_short: Notify,
}

impl StallClock {
    pub fn stalled_for(&self) -> Duration {
        let unsent = self.unsent_since.lock().map(|since| since.elapsed());
        let unread = self.unread_since.lock().map(|since| since.elapsed());
        unsent.max(unread).unwrap_or_default()
    }

    /// Returns once the call has stalled for this long, or has been cut short.
    pub async fn runs_out(&self, limit: Duration) {
        while let Some(left) = limit.checked_sub(self.stalled_for()) {
            let cut_short = tokio::time::timeout(left, self.cut_short.notified());
            if cut_short.await.is_ok() {
                return;
            }
        }
    }

    /// Makes the clock run out now.
    pub fn cut_short(&self) {
        self.cut_short.notify_one();
    }

    /// Counts the time that it takes to hand a piece of the response to the client.
    pub async fn time_delivery<T>(&self, delivery: impl Future<Output = T>) -> T {
        *self.unread_since.lock() = Some(Instant::now());
        let delivered = delivery.await;
        *self.unread_since.lock() = None;
        delivered
    }

    /// Counts the time in which more of this request is asked for, and none comes.
    pub fn time_upload(self: Arc<Self>, request: Body) -> Body {
        Body::new(TimedUpload {
            request,
            clock: self,
        })
    }
}

struct TimedUpload {
    request: Body,
    clock: Arc<StallClock>,
}

impl http_body::Body for TimedUpload {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let polled = Pin::new(&mut self.request).poll_frame(context);
        let mut since = self.clock.unsent_since.lock();
        if polled.is_pending() {
            since.get_or_insert_with(Instant::now);
        } else {
            *since = None;
        }
        polled
    }
}

impl Drop for TimedUpload {
    fn drop(&mut self) {
        *self.clock.unsent_since.lock() = None;
    }
}
