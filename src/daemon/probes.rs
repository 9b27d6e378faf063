//! `/livez` and `/readyz`. Anyone may ask them, so the cause of a failure stays in the log.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::routing::get;
use http::StatusCode;

use super::paths;
use super::shared::Shared;

type ProbeAnswer = (StatusCode, &'static str);

const OK: ProbeAnswer = (StatusCode::OK, "ok\n");
const FAILED: ProbeAnswer = (
    StatusCode::SERVICE_UNAVAILABLE,
    "failed; see the daemon's log\n",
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
    } else {
        OK
    }
}

async fn ready(State(shared): State<Arc<Shared>>) -> ProbeAnswer {
    if shared.failure().is_some() {
        FAILED
    } else if shared.is_stopping() {
        STOPPING
    } else if shared.progress.borrow().is_ready {
        OK
    } else {
        STARTING
    }
}
