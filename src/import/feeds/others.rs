//! The entries of a directory that are neither users nor groups, such as computers.
//!
//! Most records name an entry without its class. Its place in the tree is no evidence: a user can be put anywhere.

use crate::ids::HashSet;
use crate::import::ldif::{Kind, Record, normalize_dn, stable_id};
use crate::state::Change;

use super::{NOT_A_USER, NoEvent};

/// Further ones are taken for users, which hides nothing.
const MAX_NAMES: usize = 2_000_000;

/// By DN, SID and GUID.
#[derive(Clone, Default)]
pub struct OtherEntries(HashSet<String>);

impl OtherEntries {
    pub fn see_entry(&mut self, record: &Record) {
        let names = record
            .attributes
            .iter()
            .filter_map(stable_id)
            .chain([normalize_dn(&record.dn)]);
        self.see(names, record.kind());
    }

    /// A DN can pass from a computer to a user.
    pub(super) fn see(&mut self, names: impl IntoIterator<Item = String>, kind: Kind) {
        for name in names {
            if kind != Kind::Other {
                self.0.remove(&name);
            } else if self.0.len() < MAX_NAMES {
                self.0.insert(name);
            }
        }
    }

    /// Says whether it was one.
    pub(super) fn forget(&mut self, dn: &str) -> bool {
        self.0.remove(dn)
    }

    /// The changes without those about such entries. A SID decides where there is one, since none is ever reused.
    pub(super) fn leave_out(&self, mut changes: Vec<Change>) -> Result<Vec<Change>, NoEvent> {
        let before = changes.len();
        changes.retain(|change| {
            let Some(user) = change.user() else {
                return true;
            };
            let sid = user.aka.iter().find(|name| name.starts_with("S-1-"));
            !self.0.contains(sid.unwrap_or(&user.name))
        });
        for change in &mut changes {
            if let Change::ReplaceMembers { members, .. } = change.inner_mut() {
                members.retain(|member| !self.0.contains(member));
            }
        }
        if changes.is_empty() && before > 0 {
            Err(NOT_A_USER)
        } else {
            Ok(changes)
        }
    }
}
