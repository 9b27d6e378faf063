//! Plain HTTP: probes and metrics.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::routing::get;
use http::StatusCode;
use http::header::CONTENT_TYPE;

use super::{Shared, metrics};

fn answer(fault: Option<&'static str>) -> (StatusCode, &'static str) {
    fault.map_or((StatusCode::OK, "ok\n"), |fault| {
        (StatusCode::SERVICE_UNAVAILABLE, fault)
    })
}

/// Anyone may ask, so the cause stays in the log.
fn failure(shared: &Shared) -> Option<&'static str> {
    shared
        .progress
        .borrow()
        .failure
        .is_some()
        .then_some("failed; see the daemon's log\n")
}

pub fn probes(shared: Arc<Shared>) -> Router {
    let live = async |State(shared): State<Arc<Shared>>| answer(failure(&shared));
    let ready = async |State(shared): State<Arc<Shared>>| {
        let is_ready = shared.progress.borrow().is_ready;
        answer(
            failure(&shared)
                .or(shared.is_stopping().then_some("stopping\n"))
                .or((!is_ready).then_some("starting\n")),
        )
    };
    Router::new()
        .route("/livez", get(live))
        .route("/readyz", get(ready))
        .with_state(shared)
}

pub fn routes(shared: Arc<Shared>) -> Router {
    let scrape = async |State(shared): State<Arc<Shared>>| {
        (
            [(CONTENT_TYPE, metrics::CONTENT_TYPE)],
            metrics::render(&shared),
        )
    };
    Router::new()
        .route("/metrics", get(scrape))
        .with_state(shared.clone())
        .merge(probes(shared))
}
