//! `/livez` and `/readyz`. Anyone may ask them, so the cause of a failure stays in the log.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::routing::get;
use http::StatusCode;

use super::paths;
use super::shared::Shared;

/// A writer that has not answered for this long makes the daemon unready.
const HELD_UP: Duration = Duration::from_secs(10);
/// After this long it is taken to be stuck. The largest sync or policy takes less, and must not cause a restart.
const STUCK: Duration = Duration::from_secs(300);
const BETWEEN_PINGS: Duration = Duration::from_secs(1);

type ProbeAnswer = (StatusCode, &'static str);

const OK: ProbeAnswer = (StatusCode::OK, "ok\n");
const FAILED: ProbeAnswer = (
    StatusCode::SERVICE_UNAVAILABLE,
    "failed; see the daemon's log\n",
);
const NOT_WRITING: ProbeAnswer = (
    StatusCode::SERVICE_UNAVAILABLE,
    "the writer does not answer\n",
);
const STOPPING: ProbeAnswer = (StatusCode::SERVICE_UNAVAILABLE, "stopping\n");
const STARTING: ProbeAnswer = (StatusCode::SERVICE_UNAVAILABLE, "starting\n");

pub fn routes(shared: Arc<Shared>) -> Router {
    Router::new()
        .route(paths::LIVE, get(live))
        .route(paths::READY, get(ready))
        .with_state(shared)
}

async fn live(State(shared): State<Arc<Shared>>) -> ProbeAnswer {
    if shared.failure().is_some() {
        FAILED
    } else if shared.writer.ping_wait() >= STUCK {
        NOT_WRITING
    } else {
        OK
    }
}

async fn ready(State(shared): State<Arc<Shared>>) -> ProbeAnswer {
    if shared.failure().is_some() {
        FAILED
    } else if shared.is_stopping() {
        STOPPING
    } else if shared.writer.ping_wait() >= HELD_UP {
        NOT_WRITING
    } else if shared.progress.borrow().is_ready {
        OK
    } else {
        STARTING
    }
}

/// Whether an event that was sent now could expect its receipt.
pub fn takes_events(shared: &Shared) -> bool {
    shared.failure().is_none() && shared.writer.ping_wait() < HELD_UP
}

/// A disk that hangs reports no error, so the writer is asked again and again whether it still answers.
pub async fn watch_writer(shared: Arc<Shared>) {
    while !shared.writer.is_closed() {
        let mut ping = std::pin::pin!(shared.writer.ping());
        if tokio::time::timeout(HELD_UP, &mut ping).await.is_err() {
            tracing::warn!(
                "the writer has not answered for {} s, so events wait: the disk is slow, or an entry is very large",
                HELD_UP.as_secs()
            );
            ping.await;
            tracing::info!("the writer answers again");
        }
        tokio::time::sleep(BETWEEN_PINGS).await;
    }
}
