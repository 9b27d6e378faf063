//! Roles, rules and their conditions.

use std::collections::{BTreeMap, BTreeSet};

use super::names::free_name;
use super::{Directory, Holder, Value};
use crate::policy::print::{self, name};

/// The names as several sets, so that each rule's line stays short.
fn sets(names: &[&str]) -> Vec<String> {
    const WIDTH: usize = 70;
    let mut used = 0;
    let fits = |last: &&str, next: &&str| {
        used += last.len() + 2;
        let fits = used + next.len() <= WIDTH;
        used = if fits { used } else { 0 };
        fits
    };
    names.chunk_by(fits).map(print::set).collect()
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Guard {
    Constant(bool),
    Test(String),
    Joined(String),
}

impl Guard {
    pub const TRUE: Self = Self::Constant(true);

    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(parts, " or ", true)
    }

    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(parts, " and ", false)
    }

    fn join(parts: impl IntoIterator<Item = Self>, word: &str, decisive: bool) -> Self {
        let mut parts: BTreeSet<_> = parts
            .into_iter()
            .filter(|part| *part != Self::Constant(!decisive))
            .collect();
        if parts.contains(&Self::Constant(decisive)) {
            return Self::Constant(decisive);
        }
        if parts.len() < 2 {
            return parts.pop_first().unwrap_or(Self::Constant(!decisive));
        }
        let word = if parts.len() > 3 {
            format!("\n   {word}")
        } else {
            word.into()
        };
        Self::Joined(
            parts
                .iter()
                .map(Self::operand)
                .collect::<Vec<_>>()
                .join(&word),
        )
    }

    pub fn negated(&self) -> Self {
        match self {
            Self::Constant(value) => Self::Constant(!value),
            other => Self::Test(format!("not {}", other.operand())),
        }
    }

    fn operand(&self) -> String {
        if let Self::Joined(text) = self {
            format!("({text})")
        } else {
            self.text()
        }
    }

    fn text(&self) -> String {
        match self {
            Self::Constant(value) => value.to_string(),
            Self::Test(text) | Self::Joined(text) => text.clone(),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verbs {
    Grant,
    Revoke,
    Both,
}

impl Verbs {
    fn pick<T>(self, grant: T, revoke: T) -> impl Iterator<Item = T> {
        (self != Self::Revoke)
            .then_some(grant)
            .into_iter()
            .chain((self != Self::Grant).then_some(revoke))
    }
}

impl Directory {
    pub fn is_in(&self, group: usize) -> Guard {
        Guard::Test(format!("in {}", name(&self.groups[group].name)))
    }

    pub fn is_directly_in(&self, group: usize) -> Guard {
        Guard::Test(format!("directly in {}", name(&self.groups[group].name)))
    }

    pub fn has(&self, value: Value) -> Guard {
        let (attribute, value) = self.pair(value);
        Guard::Test(format!("{} has {}", name(attribute), name(value)))
    }

    /// True of the group's members, or of the user. Conditions cannot name users, so a user gets the value as a mark.
    pub fn single_out(&mut self, holder: Holder, attribute: &str, value: &str) -> Guard {
        match holder {
            Holder::Group(group) => self.is_in(group),
            Holder::User(_) => self
                .give(holder, attribute, value)
                .map_or(Guard::TRUE, |mark| self.has(mark)),
        }
    }

    /// Declares a role, and returns the name that it got.
    pub fn role(
        &mut self,
        wanted: &str,
        trusted: bool,
        inherits: Option<&str>,
        held: &Guard,
    ) -> String {
        let role = free_name(wanted, |name| self.roles.contains_key(name));
        let trusted = if trusted { " trusted" } else { "" };
        let held = if *held == Guard::Constant(false) {
            String::new()
        } else {
            format!(" held if {}", held.text())
        };
        self.roles.insert(
            role.clone(),
            format!("{trusted}{}{held}", print::clause("inherits", inherits)),
        );
        role
    }

    /// A role whose requests count for every user and invariant.
    pub fn open_role(&mut self, role: &'static str) -> &'static str {
        self.roles
            .entry(role.into())
            .or_insert_with(|| " held if true".into());
        role
    }

    /// Lets the group's owners change its members. `held` says which of them are users of this directory.
    pub fn owners(&mut self, group: usize, held: &Guard) {
        let role = self.role(
            &format!("owner/{}", self.groups[group].name),
            false,
            None,
            held,
        );
        self.membership_rules(&role, Verbs::Both, &[group], &Guard::TRUE);
    }

    pub fn membership_rules(&mut self, role: &str, verbs: Verbs, groups: &[usize], when: &Guard) {
        let sets = sets(&Vec::from_iter(self.group_names(groups)));
        let actions = |verb| sets.iter().map(move |set| format!("{verb} {set}"));
        let actions = verbs.pick("assign", "remove").flat_map(actions).collect();
        self.add_rules(role, actions, when);
    }

    /// `subject` is `user` or `group`.
    pub fn value_rules(
        &mut self,
        role: &str,
        verbs: Verbs,
        values: &[Value],
        subject: &str,
        when: &Guard,
    ) {
        let mut by_attribute: BTreeMap<&str, BTreeSet<&str>> = BTreeMap::new();
        for (attribute, value) in values.iter().map(|value| self.pair(*value)) {
            by_attribute.entry(attribute).or_default().insert(value);
        }
        let mut actions = Vec::new();
        for (attribute, values) in by_attribute {
            let sets = sets(&Vec::from_iter(values));
            for (verb, direction) in verbs.pick(("add", "to"), ("delete", "from")) {
                actions.extend(
                    sets.iter().map(|set| {
                        format!("{verb} {} {set} {direction} {subject}", name(attribute))
                    }),
                );
            }
        }
        self.add_rules(role, actions, when);
    }

    fn add_rules(&mut self, role: &str, actions: Vec<String>, when: &Guard) {
        let when = match when {
            Guard::Constant(false) => return,
            Guard::Constant(true) => String::new(),
            when => format!(" if {}", when.text()),
        };
        self.rules.extend(
            actions
                .into_iter()
                .map(|action| format!("rule {} can {action}{when}", name(role))),
        );
    }
}
