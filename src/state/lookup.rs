//! Finds what a caller names, or says that there is no such thing and what they may have meant.

use std::sync::Arc;

use super::{UserId, World};
use crate::ids::HashSet;
use crate::policy::{GroupId, Invariant};
use crate::text::{cite, nfc, suggestion};

/// The kinds of things that a caller can name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameKind {
    User,
    Group,
    Invariant,
    RegisteredInvariant,
    Waiver,
}

impl NameKind {
    fn noun(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Group => "group",
            Self::Invariant => "invariant",
            Self::RegisteredInvariant => "registered invariant",
            Self::Waiver => "waiver",
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("there is no {} {}{hint}", .kind.noun(), cite(.name))]
pub struct UnknownName {
    pub kind: NameKind,
    name: String,
    hint: String,
}

impl UnknownName {
    /// With a hint at the nearest of the known names, if one is near.
    pub fn new<'a>(kind: NameKind, name: &str, known: impl Iterator<Item = &'a str>) -> Self {
        Self {
            kind,
            name: name.into(),
            hint: suggestion(name, known),
        }
    }

    pub(super) fn waiver(id: u64) -> Self {
        Self {
            kind: NameKind::Waiver,
            name: id.to_string(),
            hint: " in force; `reachd waiver list` shows the ids".into(),
        }
    }
}

impl World {
    /// The live user who has this name or alias.
    pub fn require_user(&self, name: &str) -> Result<UserId, UnknownName> {
        self.find_user(&nfc(name)).ok_or_else(|| {
            let known = self.live_users().map(|user| self.user_name(user));
            UnknownName::new(NameKind::User, name, known)
        })
    }

    /// The same for a user who may have been dropped since.
    pub fn require_seen_user(&self, name: &str) -> Result<UserId, UnknownName> {
        self.seen_user(&nfc(name)).ok_or_else(|| {
            let known = self.users.keys().map(|name| name.as_str());
            UnknownName::new(NameKind::User, name, known)
        })
    }

    pub fn require_group(&self, name: &str) -> Result<GroupId, UnknownName> {
        self.find_group(&nfc(name)).ok_or_else(|| {
            let groups = self.vocabulary.groups();
            let known = groups.map(|group| self.vocabulary.group_name(group));
            UnknownName::new(NameKind::Group, name, known)
        })
    }

    pub fn require_invariant(&self, name: &str) -> Result<&Arc<Invariant>, UnknownName> {
        self.find_invariant(&nfc(name))
            .ok_or_else(|| self.unknown_invariant(name))
    }

    pub fn unknown_invariant(&self, name: &str) -> UnknownName {
        let known = self.invariants().map(|invariant| invariant.name.as_str());
        UnknownName::new(NameKind::Invariant, name, known)
    }

    /// These invariants in the world's order, or all for no names. The error is a name that none has.
    pub fn invariants_named<'n>(
        &self,
        names: &'n [String],
    ) -> Result<Vec<&Arc<Invariant>>, &'n str> {
        let known: HashSet<&str> = self.invariants().map(|one| one.name.as_str()).collect();
        let mut wanted = HashSet::default();
        for name in names {
            wanted.insert(*known.get(&*nfc(name)).ok_or(name.as_str())?);
        }
        let is_wanted = |invariant: &&Arc<Invariant>| {
            names.is_empty() || wanted.contains(invariant.name.as_str())
        };
        Ok(self.invariants().filter(is_wanted).collect())
    }
}
