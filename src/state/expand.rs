//! Changes that only the state can spell out: "replace all", and a directory's names, which may be of either kind.
//!
//! The log holds what they came to, so a replay needs none of this.

use super::{Change, Fact, Op, World};
use crate::ids::{HashSet, IndexSet};
use crate::policy::print::name;
use crate::policy::{GroupId, ValueId};

impl World {
    /// The plain changes that a change amounts to. A `replace` that changes nothing stays as it is.
    pub(super) fn expand(&self, mut change: Change) -> Vec<Change> {
        let is_directory = std::mem::take(&mut change.directory);
        if let Some(subject) = is_directory
            .then(|| self.group_in_place_of_user(&change))
            .flatten()
        {
            let subject = self.vocabulary.group_name(subject);
            match change.op {
                Op::Assign | Op::Remove => return vec![nesting_changed(subject, &change.group)],
                Op::Create | Op::Drop => {
                    return vec![stale(
                        subject,
                        format!("the group {} was created or deleted", name(subject)),
                    )];
                }
                _ => {
                    change = Change {
                        user: String::new(),
                        group: subject.into(),
                        aka: Vec::new(),
                        ..change
                    }
                }
            }
        }
        if is_directory && !change.attribute.is_empty() {
            self.respell(&mut change);
        }
        let parts = match change.op {
            Op::Replace if change.attribute.is_empty() => {
                self.replace_members(&change, is_directory)
            }
            Op::Replace => self.replace_values(&change),
            _ => Vec::new(),
        };
        if parts.is_empty() {
            vec![change]
        } else {
            parts
        }
    }

    fn group_named(&self, name: &str) -> Option<GroupId> {
        self.find_group(name)
            .filter(|group| self.policy.declares_group(*group))
    }

    fn group_in_place_of_user(&self, change: &Change) -> Option<GroupId> {
        let is_unknown = !change.user.is_empty() && self.seen_user(&change.user).is_none();
        std::iter::once(&change.user)
            .chain(&change.aka)
            .filter(|_| is_unknown)
            .find_map(|name| self.find_group(name))
    }

    /// The direct values of the change's attribute that its user or group has.
    fn held(&self, change: &Change) -> impl Iterator<Item = ValueId> {
        let all = match change.group.as_str() {
            "" => self
                .find_user(&change.user)
                .map(|user| &self.user(user).holdings.values[..]),
            group => self.find_group(group).map(|group| self.groups.of(group)),
        };
        let attribute = self.vocabulary.find_attribute(&change.attribute);
        all.into_iter()
            .flatten()
            .copied()
            .filter(move |value| Some(self.vocabulary.attribute_of(*value)) == attribute)
    }

    /// A directory logs a value as it was typed, and matches it whatever its case.
    fn respell(&self, change: &mut Change) {
        let declared = self
            .vocabulary
            .find_attribute(&change.attribute)
            .map_or(&[][..], |x| self.policy.scope(x));
        let held: Vec<ValueId> = self.held(change).collect();
        for typed in std::iter::once(&mut change.value)
            .chain(&mut change.values)
            .filter(|typed| !typed.is_empty())
        {
            let folded = typed.to_lowercase();
            let spelling = |among: &[ValueId]| {
                let mut names = among.iter().map(|value| self.vocabulary.value_name(*value));
                names
                    .clone()
                    .find(|known| known == typed)
                    .or_else(|| names.find(|known| known.to_lowercase() == folded))
            };
            spelling(&held)
                .or_else(|| spelling(declared))
                .into_iter()
                .for_each(|known| known.clone_into(typed));
        }
    }

    /// Deletions come first, since a rule for a single-valued attribute allows an addition only to an empty one.
    fn replace_values(&self, change: &Change) -> Vec<Change> {
        let held: IndexSet<&str> = self
            .held(change)
            .map(|value| self.vocabulary.value_name(value))
            .collect();
        let wanted: IndexSet<&str> = change.values.iter().map(String::as_str).collect();
        let part = |op, value: &str| Change {
            group: change.group.clone(),
            attribute: change.attribute.clone(),
            value: value.into(),
            aka: change.aka.clone(),
            ..Change::on_user(op, &change.user)
        };
        let deletions = held
            .difference(&wanted)
            .map(|value| part(Op::Delete, value));
        deletions
            .chain(wanted.difference(&held).map(|value| part(Op::Add, value)))
            .collect()
    }

    fn replace_members(&self, change: &Change, is_directory: bool) -> Vec<Change> {
        let (mut wanted, mut nested) = (IndexSet::default(), HashSet::default());
        for member in &change.values {
            match (
                self.seen_user(member),
                self.group_named(member).filter(|_| is_directory),
            ) {
                (None, Some(group)) => _ = nested.insert(group),
                (user, _) => _ = wanted.insert(user.map_or(&**member, |user| self.user_name(user))),
            }
        }
        let group = self.find_group(&change.group);
        let members = self.live_users().filter(|user| {
            group.is_some_and(|group| self.view(*user).is_true(Fact::Member(group)))
        });
        let members: IndexSet<&str> = members.map(|user| self.user_name(user)).collect();
        let part = |op, user: &str| Change {
            group: change.group.clone(),
            ..Change::on_user(op, user)
        };
        let removals = members
            .difference(&wanted)
            .map(|user| part(Op::Remove, user));
        let mut parts: Vec<_> = removals
            .chain(
                wanted
                    .difference(&members)
                    .map(|user| part(Op::Assign, user)),
            )
            .collect();
        for (senior, declared) in self.policy.groups.iter().filter(|_| is_directory) {
            if group.is_some_and(|group| declared.juniors.contains(&group))
                != nested.contains(senior)
            {
                parts.push(nesting_changed(
                    self.vocabulary.group_name(*senior),
                    &change.group,
                ));
            }
        }
        parts
    }
}

fn stale(group: &str, what: String) -> Change {
    Change {
        group: group.into(),
        ..Change::stale(what)
    }
}

fn nesting_changed(member: &str, group: &str) -> Change {
    stale(
        group,
        format!(
            "the group {} has joined or left the group {}",
            name(member),
            name(group)
        ),
    )
}
