//! Sources that have gone silent. A feed that has died looks just like a company in which nothing changes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::writer::Writer;
use super::{ITSELF, Shared};
use crate::state::Body;

const TICK: Duration = Duration::from_millis(500);

fn seconds_since(time: Timestamp) -> u64 {
    u64::try_from(Timestamp::now().duration_since(time).as_secs()).unwrap_or(0)
}

/// The configured sources and all that have spoken, each with the seconds since its last event.
pub fn ages(shared: &Shared) -> Vec<(String, Option<u64>)> {
    let mut ages: BTreeMap<_, _> = shared
        .config
        .sources
        .keys()
        .map(|source| (source.clone(), None))
        .collect();
    ages.extend(
        shared
            .progress
            .borrow()
            .sources
            .iter()
            .map(|(source, heard)| (source.clone(), heard.last_event.map(seconds_since))),
    );
    ages.into_iter().collect()
}

/// The writer decides, so that no event can come between the look and the entry.
pub async fn watch(shared: Arc<Shared>) {
    let started = Timestamp::now();
    while !shared.config.sources.is_empty() {
        tokio::time::sleep(TICK).await;
        let sources = shared.config.sources.clone();
        let look = move |writer: &mut Writer| {
            for (source, limits) in sources {
                let heard = writer
                    .world
                    .sources()
                    .get(&source)
                    .copied()
                    .unwrap_or_default();
                let seconds = seconds_since(heard.last_event.unwrap_or(started));
                if !heard.is_silent && seconds >= limits.silence_seconds.get().into() {
                    writer.append(ITSELF, Body::Silence { source, seconds });
                }
            }
            Ok(())
        };
        if shared.writer.run(look).await.is_err() {
            return;
        }
    }
}
