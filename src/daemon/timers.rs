//! Commands that the passing of time brings about.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::ITSELF;
use super::shared::Shared;
use crate::state::{Command, SilenceLimit};

const SILENCE_TICK: Duration = Duration::from_millis(500);
const WAIVER_TICK: Duration = Duration::from_millis(250);

/// A feed that has died looks just like a company in which nothing changes. The machine decides whether one has, so
/// that no event can come between the look and the entry.
pub async fn report_silence(shared: Arc<Shared>) {
    let mut watched_since = Timestamp::now();
    let mut last_tick = watched_since;
    let mut limits = Vec::new();
    for (source, config) in &shared.config.sources {
        limits.push(SilenceLimit {
            source: source.clone(),
            seconds: config.silence_seconds.get().into(),
        });
    }
    if limits.is_empty() {
        return;
    }
    loop {
        tokio::time::sleep(SILENCE_TICK).await;
        let now = Timestamp::now();
        if now < last_tick {
            // The clock was set back, so what it showed before tells nothing.
            watched_since = now;
        }
        last_tick = now;
        let command = Command::ReportSilence {
            limits: limits.clone(),
            watched_since,
        };
        if shared.writer.execute(ITSELF, command).await.is_err() {
            return;
        }
    }
}

/// The writer ends expired waivers before each batch. This wakes one that has nothing else to do.
pub async fn expire_waivers(shared: Arc<Shared>) {
    loop {
        tokio::time::sleep(WAIVER_TICK).await;
        let waivers = shared.progress.borrow().waivers.clone();
        let now = Timestamp::now();
        if waivers.all().all(|waiver| waiver.expires > now) {
            continue;
        }
        let expired = shared.writer.execute(ITSELF, Command::ExpireWaivers).await;
        if expired.is_err() {
            return;
        }
    }
}
