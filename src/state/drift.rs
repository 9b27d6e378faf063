//! The changes that make the state equal to a snapshot of the directory.

use std::collections::BTreeSet;

use super::{Change, Fact, Op, World};
use crate::ids::{HashSet, IndexMap};
use crate::text::number;

/// A directory of this many users or memberships is large, and losing over a quarter of them is suspect.
const LARGE: usize = 100;

#[derive(Debug)]
pub struct Drift {
    pub changes: Vec<Change>,
    /// Why the snapshot looks like an export that was cut off, if it does.
    pub suspicion: Option<String>,
    /// The snapshot's groups that the policy in force lacks, or nests otherwise. Only a new policy mends that.
    pub other_groups: Vec<String>,
}

/// A fact in the names of the live world: a group, and an attribute with a value. An empty name is an absent one.
type Named<'a> = (&'a str, (&'a str, &'a str));

/// Each fact that is only on one side, as a change. Those that take away come first.
fn mend(
    user: &str,
    held: &BTreeSet<Named<'_>>,
    wanted: &BTreeSet<Named<'_>>,
    out: &mut Vec<Change>,
) {
    let differences = held
        .difference(wanted)
        .map(|fact| (fact, false))
        .chain(wanted.difference(held).map(|fact| (fact, true)));
    out.extend(differences.map(|(&(group, (attribute, value)), to)| {
        Change::of_names(user, group, attribute, value, to)
    }));
}

impl World {
    fn named(&self, fact: Fact) -> Named<'_> {
        let (group, value) = fact.parts();
        (
            group.map_or("", |group| self.vocabulary.group_name(group)),
            value.map_or(("", ""), |value| self.vocabulary.pair(value)),
        )
    }

    fn group_facts(&self) -> impl Iterator<Item = Fact> {
        self.vocabulary.groups().flat_map(|group| {
            self.groups
                .of(group)
                .iter()
                .map(move |value| Fact::GroupValue(group, *value))
        })
    }

    /// Users and groups are matched by any of their names, so a rename in the directory is no drift.
    pub fn drift_from(&self, snapshot: &Self) -> Drift {
        let group_names: IndexMap<&str, &str> = (snapshot.policy.groups.iter())
            .map(|(id, group)| {
                let theirs = snapshot.vocabulary.group_name(*id);
                let known = std::iter::once(theirs)
                    .chain(group.aka.iter().map(|alias| &**alias))
                    .filter_map(|x| self.find_group(x));
                let ours = known
                    .clone()
                    .find(|group| self.policy.declares_group(*group))
                    .or(known.clone().next());
                (
                    theirs,
                    ours.map_or(theirs, |group| self.vocabulary.group_name(group)),
                )
            })
            .collect();
        let translate = |fact| {
            let (group, value) = snapshot.named(fact);
            (group_names.get(group).copied().unwrap_or_default(), value)
        };

        let mut changes = Vec::new();
        let mut wanted: IndexMap<&str, BTreeSet<Named<'_>>> = IndexMap::default();
        for (theirs, seed) in &snapshot.policy.users {
            let names = || std::iter::once(theirs).chain(&seed.aka).map(|name| &**name);
            let known = names()
                .find_map(|name| self.find_user(name))
                .or_else(|| names().find_map(|name| self.seen_user(name)));
            let ours = known.map_or(&**theirs, |user| self.user_name(user));
            if !known.is_some_and(|user| self.is_live(user)) && !wanted.contains_key(ours) {
                let aka = names()
                    .filter(|name| *name != ours)
                    .map(String::from)
                    .collect();
                changes.push(Change {
                    aka,
                    ..Change::on_user(Op::Create, ours)
                });
            }
            let facts = snapshot
                .find_user(theirs)
                .into_iter()
                .flat_map(|user| snapshot.user(user).holdings.facts());
            wanted.entry(ours).or_default().extend(facts.map(translate));
        }
        for (name, wanted) in &wanted {
            let held = self
                .find_user(name)
                .into_iter()
                .flat_map(|user| self.user(user).holdings.facts());
            mend(
                name,
                &held.map(|fact| self.named(fact)).collect(),
                wanted,
                &mut changes,
            );
        }
        let gone = self
            .live_users()
            .map(|user| self.user_name(user))
            .filter(|name| !wanted.contains_key(name));
        changes.extend(gone.map(|name| Change::on_user(Op::Drop, name)));
        let held = self.group_facts().map(|fact| self.named(fact)).collect();
        mend(
            "",
            &held,
            &snapshot.group_facts().map(translate).collect(),
            &mut changes,
        );

        let is_nested_alike = |(theirs, ours): (&&str, &&str)| {
            let translated: HashSet<_> = snapshot
                .juniors(theirs)?
                .filter_map(|junior| group_names.get(junior).copied())
                .collect();
            Some(translated == self.juniors(ours)?.collect())
        };
        let other_groups = group_names
            .iter()
            .filter(|names| is_nested_alike(*names) != Some(true));
        Drift {
            suspicion: self.suspicion(&changes),
            other_groups: other_groups.map(|(name, _)| name.to_string()).collect(),
            changes,
        }
    }

    /// `None` if the group is not declared.
    fn juniors(&self, group: &str) -> Option<impl Iterator<Item = &str>> {
        let declared = self.policy.groups.get(&self.find_group(group)?)?;
        Some(
            declared
                .juniors
                .iter()
                .map(|junior| self.vocabulary.group_name(*junior)),
        )
    }

    /// An export that ends early lacks users or, if groups come last in it, their members.
    fn suspicion(&self, changes: &[Change]) -> Option<String> {
        let memberships = self
            .live_users()
            .map(|user| self.user(user).holdings.groups.len())
            .sum();
        [
            (Op::Drop, self.live_users().count(), "users"),
            (Op::Remove, memberships, "memberships"),
        ]
        .into_iter()
        .find_map(|(op, all, what)| {
            let lost = changes.iter().filter(|change| change.op == op).count();
            (all >= LARGE && 4 * lost > all).then(|| {
                format!(
                    "the snapshot lacks {} of {} {what}",
                    number(lost),
                    number(all)
                )
            })
        })
    }
}
