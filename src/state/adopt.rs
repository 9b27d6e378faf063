//! Changes of definition: a new policy, and invariants that are registered or removed.

use std::sync::Arc;

use super::{Effect, Fact, Flip, Holdings, Standing, UserId, World};
use crate::ids::{IndexMap, IndexSet};
use crate::policy::{Diagnostics, GroupId, Invariant, Policy, Source, UserSeed};
use crate::text::cite;

/// Why a policy or an invariant is not taken. The world is then as it was.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Invalid(#[from] Diagnostics),
    #[error(
        "the invariant {} is both in the policy files and registered over gRPC; rename one, or take the registered \
         one away with `reachd invariant remove`", cite(.0)
    )]
    Clash(String),
    #[error(
        "the registered invariant {} does not fit this policy; keep the names that it uses, or first take it away \
         with `reachd invariant remove`\n{errors}", cite(.name)
    )]
    Orphaned { name: String, errors: Diagnostics },
    #[error("the invariant {} stands in the policy files; change it there", cite(.0))]
    InFiles(String),
    #[error("no invariant {} is registered; `reachd invariant list` shows the names", cite(.0))]
    NotRegistered(String),
}

/// The users and groups whose statement now says something else, which changes nothing: the log owns the state.
#[derive(Debug, Default)]
pub struct SeedEdits {
    pub users: Vec<String>,
    pub groups: Vec<String>,
}

fn as_source(statement: &str) -> Source {
    Source::new("invariant", statement)
}

impl World {
    /// The world that a policy describes.
    pub fn of(sources: Arc<[Source]>) -> Result<Self, Refusal> {
        let mut world = Self::default();
        world.adopt(sources, &mut Vec::new())?;
        Ok(world)
    }

    /// Puts a policy in force.
    pub fn adopt(&mut self, sources: Arc<[Source]>, effects: &mut Vec<Effect>) -> Result<SeedEdits, Refusal> {
        let statements = self.registered.values().map(|(statement, _)| statement.clone()).collect();
        let earlier = self.policy.clone();
        self.define(sources, statements)?;
        effects.push(Effect::Redefined);
        let policy = self.policy.clone();
        let mut edits = SeedEdits::default();
        for (&group, declared) in &policy.groups {
            let aliases: Vec<_> = declared.aka.iter().filter_map(|alias| self.vocabulary.find_group(alias)).collect();
            let mut seeded = !self.seeded_groups.insert(group);
            for alias in aliases.into_iter().filter(|alias| *alias != group) {
                seeded |= self.seeded_groups.contains(&alias);
                self.merge_group(alias, group, effects);
            }
            if !seeded {
                for value in &declared.seed {
                    self.flip(None, Flip { fact: Fact::GroupValue(group, *value), to: true }, effects);
                }
            } else if earlier.groups.get(&group).is_none_or(|before| before.seed != declared.seed)
                && self.groups.of(group) != declared.seed
            {
                edits.groups.push(self.vocabulary.group_name(group).into());
            }
        }
        self.users.reserve(policy.users.len().saturating_sub(self.users.len()));
        for (name, seed) in &policy.users {
            let user = self.seed_user(name, seed, effects);
            let now = &self.user(user).holdings;
            let is_seed = |groups: &[_], values: &[_]| *groups == *seed.groups && *values == *seed.values;
            if !is_seed(&now.groups, &now.values)
                && !earlier.users.get(name).is_some_and(|before| is_seed(&before.groups, &before.values))
            {
                edits.users.push(name.to_string());
            }
        }
        Ok(edits)
    }

    /// Replaces the policy and the registered invariants, and seeds nothing.
    pub fn define(&mut self, sources: Arc<[Source]>, statements: Vec<String>) -> Result<(), Refusal> {
        let policy = Policy::parse(sources, &self.vocabulary)?;
        let mut registered = IndexMap::default();
        for (index, statement) in statements.into_iter().enumerate() {
            let is_user = |name: &str| self.seen_user(name).is_some();
            let invariant = policy.parse_invariant(as_source(&statement), &is_user).map_err(|errors| {
                let name = self.registered.get_index(index).map(|(name, _)| name.clone()).unwrap_or_default();
                Refusal::Orphaned { name, errors }
            })?;
            if policy.invariants.iter().any(|other| other.name == invariant.name) {
                return Err(Refusal::Clash(invariant.name));
            }
            registered.insert(invariant.name.clone(), (statement, Arc::new(invariant)));
        }
        self.vocabulary = policy.vocabulary.clone();
        (self.policy, self.registered) = (Arc::new(policy), registered);
        Ok(())
    }

    /// What events recorded under a name that has become an alias now belongs to the group itself.
    fn merge_group(&mut self, alias: GroupId, group: GroupId, effects: &mut Vec<Effect>) {
        for value in self.groups.of(alias).to_vec() {
            self.flip(None, Flip { fact: Fact::GroupValue(alias, value), to: false }, effects);
            self.flip(None, Flip { fact: Fact::GroupValue(group, value), to: true }, effects);
        }
        let members: Vec<_> = self.live_users().filter(|user| self.view(*user).is_true(Fact::Member(alias))).collect();
        for user in members {
            self.flip(Some(user), Flip { fact: Fact::Member(alias), to: false }, effects);
            self.flip(Some(user), Flip { fact: Fact::Member(group), to: true }, effects);
        }
    }

    /// Seeds a user that the log has never seen. Users known by what is now an alias are merged into them.
    fn seed_user(&mut self, name: &str, seed: &UserSeed, effects: &mut Vec<Effect>) -> UserId {
        let known_as = |alias| self.users.get_index_of(alias).map(UserId::new).or(self.aliases.get(alias).copied());
        let is_double = |id: &UserId| self.is_live(*id) && !self.policy.users.contains_key(self.user_name(*id));
        let doubles: Vec<UserId> = seed.aka.iter().filter_map(known_as).filter(is_double).collect();
        let seen = self.seen_user(name).filter(|id| !doubles.contains(id));
        if let (Some(user), []) = (seen, &doubles[..]) {
            return user;
        }
        self.aliases.swap_remove(name);
        let user = self.ensure_user(name, Standing::Seeded, effects);
        let renamed = doubles.iter().any(|double| self.user(*double).standing == Standing::Seeded);
        if seen.is_none() && !renamed {
            self.users[user.index()].holdings =
                Holdings { values: seed.values[..].into(), groups: seed.groups[..].into() };
        }
        for double in doubles.into_iter().collect::<IndexSet<_>>() {
            for fact in self.user(double).holdings.clone().facts() {
                self.flip(Some(user), Flip { fact, to: true }, effects);
            }
            self.drop_user(double, effects);
            self.aliases.values_mut().filter(|id| **id == double).for_each(|id| *id = user);
        }
        user
    }

    /// Reads an `invariant` statement that is to be registered.
    pub fn read_invariant(&self, statement: &str) -> Result<Invariant, Refusal> {
        let invariant = self.read_question(statement)?;
        self.refuse_if_in_files(&invariant.name)?;
        Ok(invariant)
    }

    /// Reads an `invariant` statement that is only asked about.
    pub fn read_question(&self, statement: &str) -> Result<Invariant, Diagnostics> {
        self.policy.parse_invariant(as_source(statement), &|name| self.seen_user(name).is_some())
    }

    pub fn register(&mut self, statement: String, invariant: Invariant, effects: &mut Vec<Effect>) {
        self.registered.insert(invariant.name.clone(), (statement, Arc::new(invariant)));
        effects.push(Effect::Redefined);
    }

    pub fn unregister(&mut self, name: &str, effects: &mut Vec<Effect>) -> Result<(), Refusal> {
        self.refuse_if_in_files(name)?;
        self.registered.shift_remove(name).ok_or_else(|| Refusal::NotRegistered(name.into()))?;
        effects.push(Effect::Redefined);
        Ok(())
    }

    fn refuse_if_in_files(&self, name: &str) -> Result<(), Refusal> {
        let in_files = self.policy.invariants.iter().any(|invariant| invariant.name == name);
        if in_files { Err(Refusal::InFiles(name.into())) } else { Ok(()) }
    }
}

#[cfg(test)]
impl World {
    pub fn from_text(text: &str) -> Self {
        Self::of([Source::new("test.policy", text)].into()).unwrap_or_else(|errors| panic!("{errors}\n{text}"))
    }
}
