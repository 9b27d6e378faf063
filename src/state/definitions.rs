//! Changes of definition: a new policy, and invariants that are registered or removed.

use std::sync::Arc;

use super::{Effect, SeedEdits, World};
use crate::ids::IndexMap;
use crate::policy::{Diagnostics, Invariant, Policy, Source};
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

fn as_source(statement: &str) -> Source {
    Source::new("invariant", statement)
}

impl World {
    /// The world that a policy describes.
    pub fn of(sources: Arc<[Source]>) -> Result<Self, Refusal> {
        let mut world = Self::default();
        world.load_policy(sources, &mut Vec::new())?;
        Ok(world)
    }

    /// Puts a policy in force.
    pub fn load_policy(
        &mut self,
        sources: Arc<[Source]>,
        effects: &mut Vec<Effect>,
    ) -> Result<SeedEdits, Refusal> {
        let statements = self
            .registered
            .values()
            .map(|(statement, _)| statement.clone())
            .collect();
        let earlier = self.policy.clone();
        self.define(sources, statements)?;
        self.redefined(effects);
        Ok(self.seed(&earlier, effects))
    }

    /// Replaces the policy and the registered invariants, and seeds nothing.
    pub fn define(
        &mut self,
        sources: Arc<[Source]>,
        statements: Vec<String>,
    ) -> Result<(), Refusal> {
        let policy = Policy::parse(sources, &self.vocabulary)?;
        let mut registered = IndexMap::default();
        for (index, statement) in statements.into_iter().enumerate() {
            let is_user =
                |name: &str| self.users.contains_key(name) || self.aliases.contains_key(name);
            let invariant = policy
                .parse_invariant(as_source(&statement), &is_user)
                .map_err(|errors| {
                    let name = self
                        .registered
                        .get_index(index)
                        .map(|(name, _)| name.clone())
                        .unwrap_or_default();
                    Refusal::Orphaned { name, errors }
                })?;
            if policy
                .invariants
                .iter()
                .any(|other| other.name == invariant.name)
            {
                return Err(Refusal::Clash(invariant.name));
            }
            registered.insert(invariant.name.clone(), (statement, Arc::new(invariant)));
        }
        self.vocabulary = policy.vocabulary.clone();
        (self.policy, self.registered) = (Arc::new(policy), registered);
        Ok(())
    }

    /// Reads an `invariant` statement that is to be registered.
    pub fn read_invariant(&self, statement: &str) -> Result<Invariant, Refusal> {
        let invariant = self.read_question(statement)?;
        self.refuse_if_in_files(&invariant.name)?;
        Ok(invariant)
    }

    /// Reads an `invariant` statement that is only asked about.
    pub fn read_question(&self, statement: &str) -> Result<Invariant, Diagnostics> {
        self.policy
            .parse_invariant(as_source(statement), &|name| self.seen_user(name).is_some())
    }

    pub fn register(&mut self, statement: String, invariant: Invariant, effects: &mut Vec<Effect>) {
        self.registered
            .insert(invariant.name.clone(), (statement, Arc::new(invariant)));
        self.redefined(effects);
    }

    pub fn unregister(&mut self, name: &str, effects: &mut Vec<Effect>) -> Result<(), Refusal> {
        self.refuse_if_in_files(name)?;
        self.registered
            .shift_remove(name)
            .ok_or_else(|| Refusal::NotRegistered(name.into()))?;
        self.redefined(effects);
        Ok(())
    }

    fn redefined(&mut self, effects: &mut Vec<Effect>) {
        self.let_waivers_lapse();
        effects.push(Effect::Redefined);
    }

    fn refuse_if_in_files(&self, name: &str) -> Result<(), Refusal> {
        let in_files = self
            .policy
            .invariants
            .iter()
            .any(|invariant| invariant.name == name);
        if in_files {
            Err(Refusal::InFiles(name.into()))
        } else {
            Ok(())
        }
    }
}

#[cfg(test)]
impl World {
    pub fn from_text(text: &str) -> Self {
        Self::of([Source::new("test.policy", text)].into())
            .unwrap_or_else(|errors| panic!("{errors}\n{text}"))
    }
}
