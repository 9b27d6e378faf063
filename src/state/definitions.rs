//! Changes of definition: a new policy, and invariants that are registered or removed.
//!
//! Invariant: no two invariants of a world share a name, and each registered one was read against the policy in force.

use std::sync::Arc;

use super::seed::SeedEdits;
use super::{Effect, NameKind, QuestionText, Refusal, UnknownName, World};
use crate::ids::IndexMap;
use crate::policy::{Diagnostics, Invariant, Policy, Severity, Source, print};

/// An invariant that came over gRPC, and not from the policy files.
#[derive(Clone, Debug)]
pub(super) struct Registered {
    /// It is read again under each new policy.
    pub statement: String,
    pub invariant: Arc<Invariant>,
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

    /// Puts a policy in force, and seeds what is new in it.
    pub(super) fn load_policy(
        &mut self,
        sources: Arc<[Source]>,
        effects: &mut Vec<Effect>,
    ) -> Result<SeedEdits, Refusal> {
        let earlier = self.policy.clone();
        self.define(sources, self.registered_statements())?;
        self.redefined(effects);
        Ok(self.seed(&earlier, effects))
    }

    pub(super) fn registered_statements(&self) -> Vec<String> {
        let registered = self.registered.values();
        registered.map(|one| one.statement.clone()).collect()
    }

    /// Replaces the policy and the registered invariants, and seeds nothing.
    pub(super) fn define(
        &mut self,
        sources: Arc<[Source]>,
        statements: Vec<String>,
    ) -> Result<(), Refusal> {
        let policy = Policy::parse(sources, &self.vocabulary).map_err(Refusal::InvalidPolicy)?;
        let is_user = |name: &str| self.users.contains_key(name) || self.aliases.contains_key(name);
        let mut registered = IndexMap::default();
        for (index, statement) in statements.into_iter().enumerate() {
            let invariant = policy
                .parse_invariant(as_source(&statement), &is_user)
                .map_err(|errors| self.orphaned(index, errors))?;
            if is_in_files(&policy, &invariant.name) {
                return Err(Refusal::Clash(invariant.name));
            }
            let invariant = Arc::new(invariant);
            registered.insert(
                invariant.name.clone(),
                Registered {
                    statement,
                    invariant,
                },
            );
        }
        self.vocabulary = policy.vocabulary.clone();
        self.policy = Arc::new(policy);
        self.registered = registered;
        Ok(())
    }

    fn orphaned(&self, index: usize, errors: Diagnostics) -> Refusal {
        let name = self.registered.keys().nth(index).cloned();
        Refusal::Orphaned {
            name: name.unwrap_or_default(),
            errors,
        }
    }

    /// The question as an `invariant` statement. The condition is read by itself first, so that its text cannot add
    /// clauses and its errors point into what the caller wrote.
    pub(super) fn statement(
        &self,
        name: &str,
        question: &QuestionText,
        severity: Severity,
    ) -> Result<String, Refusal> {
        // An alias may be gone after the next reload; a primary name is remembered for good.
        let mut users = Vec::new();
        for name in &question.users {
            users.push(self.user_name(self.require_user(name)?));
        }
        let condition = self
            .policy
            .parse_condition(Source::new("condition", &*question.condition))
            .map_err(Refusal::InvalidInvariant)?;
        Ok(format!(
            "invariant {}: never {}{}{} severity {severity}",
            print::name(name),
            self.policy.condition_text(&condition),
            print::clause("for", &users),
            print::clause("by", &question.roles),
        ))
    }

    /// The invariant that a one-off question stands for.
    pub fn read_question(&self, question: &QuestionText) -> Result<Invariant, Refusal> {
        self.parse_statement(&self.statement("query", question, Severity::default())?)
    }

    /// Reads an `invariant` statement that is to be registered.
    pub(super) fn read_invariant(&self, statement: &str) -> Result<Invariant, Refusal> {
        let invariant = self.parse_statement(statement)?;
        if is_in_files(&self.policy, &invariant.name) {
            return Err(Refusal::InFiles(invariant.name));
        }
        Ok(invariant)
    }

    fn parse_statement(&self, statement: &str) -> Result<Invariant, Refusal> {
        let is_user = |name: &str| self.seen_user(name).is_some();
        self.policy
            .parse_invariant(as_source(statement), &is_user)
            .map_err(Refusal::InvalidInvariant)
    }

    /// It replaces a registered invariant of the same name.
    pub(super) fn register(
        &mut self,
        statement: &str,
        effects: &mut Vec<Effect>,
    ) -> Result<(), Refusal> {
        let invariant = Arc::new(self.read_invariant(statement)?);
        let name = invariant.name.clone();
        let registered = Registered {
            statement: statement.into(),
            invariant,
        };
        self.registered.insert(name, registered);
        self.redefined(effects);
        Ok(())
    }

    pub(super) fn unregister(
        &mut self,
        name: &str,
        effects: &mut Vec<Effect>,
    ) -> Result<(), Refusal> {
        if is_in_files(&self.policy, name) {
            return Err(Refusal::InFiles(name.into()));
        }
        if self.registered.shift_remove(name).is_none() {
            let kind = NameKind::RegisteredInvariant;
            return Err(UnknownName::new(kind, name, std::iter::empty()).into());
        }
        self.redefined(effects);
        Ok(())
    }

    fn redefined(&mut self, effects: &mut Vec<Effect>) {
        self.let_waivers_lapse();
        effects.push(Effect::Redefined);
    }
}

fn is_in_files(policy: &Policy, name: &str) -> bool {
    let mut invariants = policy.invariants.iter();
    invariants.any(|invariant| invariant.name == name)
}

#[cfg(test)]
impl World {
    /// Names keep the ids that they have in `other`, so that conditions can be compared.
    pub fn from_text_with_ids_of(other: &Self, text: &str) -> Self {
        let mut world = Self {
            vocabulary: other.vocabulary.clone(),
            ..Self::default()
        };
        let sources = [Source::new("test.policy", text)];
        world.load_policy(sources.into(), &mut Vec::new()).unwrap();
        world
    }

    pub fn from_text(text: &str) -> Self {
        Self::of([Source::new("test.policy", text)].into())
            .unwrap_or_else(|errors| panic!("{errors}\n{text}"))
    }
}
