//! Reads what a sink is to send next.

use super::shared::Shared;
use crate::sinks::{Content, Cursor, Notice, Origin, SinkConfig};
use crate::store::StoreError;

/// Alerts that are filtered out move the cursor too, after this many.
const ALERTS_AT_ONCE: usize = 5000;

/// Moves the cursor over the next alerts until `size` notices are due, and gives those.
///
/// New alerts come before those that are sent again.
pub fn next(
    shared: &Shared,
    config: &SinkConfig,
    cursor: &mut Cursor,
    size: usize,
) -> Result<Vec<Notice>, StoreError> {
    let store = &shared.store;
    let has_new_alerts = cursor.alert_id < store.alerts.head().seq;
    let again = cursor.resending.first().filter(|_| !has_new_alerts);
    let (after, count) = match &again {
        Some(ids) => (
            ids.start().saturating_sub(1),
            ids.clone().take(ALERTS_AT_ONCE).count(),
        ),
        None => (cursor.alert_id, ALERTS_AT_ONCE),
    };
    let mut due = Vec::new();
    for alert in store.stored_alerts(after).take(count) {
        match again {
            Some(_) => cursor.pass_again(config, alert?, &mut due),
            None => cursor.pass(config, alert?, &mut due),
        }
        if due.len() >= size {
            break;
        }
    }
    Ok(notices(shared, due))
}

pub fn notices(shared: &Shared, contents: Vec<Content>) -> Vec<Notice> {
    let notice = |content| Notice {
        origin: Origin(shared.log_id.clone()),
        content,
    };
    contents.into_iter().map(notice).collect()
}
