//! The data from which the script of the one-file report puts users' pages together.
//!
//! A page is a list of parts, and a part is a list of pieces of HTML. Each distinct part and piece is
//! held once and referred to by its index, which keeps the file small for a great many users.

use super::timeline::Timeline;
use super::{Site, anchor, user};
use crate::ids::{HashMap, IndexSet};
use crate::report::profile;
use crate::report::{Findings, MonitorExcerpt};

/// The users, parts, pieces and invariants, as JSON in which nothing can end a script element.
pub fn directory(
    excerpt: &MonitorExcerpt,
    findings: &mut [Findings<'_>],
    history: &Timeline,
) -> String {
    let world = &excerpt.world;
    let changes = changes_by_user(history);
    let mut users = Vec::new();
    let mut distinct_parts = IndexSet::default();
    for user in world.users_by_name() {
        let name = world.user_name(user);
        let own_changes = changes.get(name).map_or(&[][..], Vec::as_slice);
        let page = profile::parts(world, findings, user, own_changes);
        users.push((name, intern_all(&mut distinct_parts, page)));
    }

    let mut parts = Vec::new();
    let mut distinct_pieces = IndexSet::default();
    for part in &distinct_parts {
        let html = user::part(Site::File, excerpt, history, part).into_string();
        // Plans differ from user to user far more than their steps do.
        let pieces = html.split_inclusive("</li>").map(String::from);
        parts.push(intern_all(&mut distinct_pieces, pieces));
    }
    let pieces = Vec::from_iter(distinct_pieces);

    let mut invariants = Vec::new();
    for monitor in &excerpt.monitors {
        let name = &monitor.invariant().name;
        invariants.push((name, anchor(name)));
    }
    let json = serde_json::to_string(&(users, parts, pieces, invariants)).unwrap_or_default();
    json.replace("</", "<\\/").replace("<!", "\\u003c!")
}

/// For each user's name, the indices in the history of the alerts that moved them.
fn changes_by_user(history: &Timeline) -> HashMap<&str, Vec<usize>> {
    let mut changes: HashMap<&str, Vec<usize>> = HashMap::default();
    for (index, alert) in history.alerts.iter().enumerate() {
        if let Some(transition) = alert.finding() {
            for name in &transition.users {
                changes.entry(name).or_default().push(index);
            }
        }
    }
    changes
}

/// The index of each item in `distinct`, to which the new ones are added.
fn intern_all<T: std::hash::Hash + Eq>(
    distinct: &mut IndexSet<T>,
    items: impl IntoIterator<Item = T>,
) -> Vec<usize> {
    let mut indices = Vec::new();
    for item in items {
        let (index, _) = distinct.insert_full(item);
        indices.push(index);
    }
    indices
}
