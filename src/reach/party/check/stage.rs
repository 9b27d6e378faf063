//! Questions about one person under a fixed set of roles. Every "cannot" has a proof that the checker has accepted.

use std::collections::BTreeSet;

use super::relevance::Relevance;
use crate::ids::HashMap;
use crate::policy::{Condition, Invariant, Object, Policy, RoleId};
use crate::reach::{self, Answer, Budget, Flaw, Ground, Proof, Question, Tactics};
use crate::state::{Authority, Flip, View};

/// What a person might come to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Aim {
    /// Holding a relevant role that is not among those of the stage.
    NewRole,
    /// Meeting the condition of a rule that impersonates, and counts.
    Impersonated,
    Forbidden,
}

pub struct Stage {
    /// By aim.
    provers: [Prover; 3],
    other_roles: Vec<RoleId>,
    /// By a sort of user, whether they act, and the aim.
    results: HashMap<(usize, bool, Aim), Option<Vec<RoleId>>>,
}

impl Stage {
    pub fn new(
        policy: &Policy,
        relevance: &Relevance,
        invariant: &Invariant,
        held: &BTreeSet<RoleId>,
    ) -> Self {
        let other_roles: Vec<RoleId> = relevance.held_roles.difference(held).copied().collect();
        let new_role = other_roles
            .iter()
            .filter_map(|role| policy.role(*role).held.clone());
        let mut takeovers = Vec::new();
        for rule in &policy.rules {
            if matches!(rule.action.object, Object::Account)
                && relevance.counts(policy, rule.role, held)
            {
                takeovers.push(rule.when.clone());
            }
        }
        // If this list is empty, so is the default that then takes its place.
        let roles: Vec<RoleId> = relevance
            .always_counted
            .iter()
            .chain(held)
            .copied()
            .collect();
        let aims = [
            Condition::any(new_role),
            Condition::any(takeovers),
            invariant.never.clone(),
        ];
        let prover = |never| {
            Prover::new(Invariant {
                never,
                roles: roles.clone(),
                ..invariant.clone()
            })
        };
        Self {
            provers: aims.map(prover),
            other_roles,
            results: HashMap::default(),
        }
    }

    /// `None` if the person cannot come to it. Otherwise the roles beyond the stage's that they hold when they do.
    pub fn may(
        &mut self,
        sort: usize,
        view: &View<'_>,
        aim: Aim,
        budget: &Budget,
    ) -> Result<Option<Vec<RoleId>>, Flaw> {
        let key = (sort, view.acts(), aim);
        if let Some(known) = self.results.get(&key) {
            return Ok(known.clone());
        }
        let mut result = None;
        if let Some(plan) = self.provers[aim as usize].plan(view, budget)? {
            let mut end = view.clone();
            for flip in plan {
                end.apply(flip);
            }
            let mut roles = self.other_roles.clone();
            roles.retain(|role| {
                view.policy
                    .role(*role)
                    .held
                    .as_ref()
                    .is_some_and(|held| end.meets(held))
            });
            if aim == Aim::NewRole && roles.is_empty() {
                return Err(Flaw::NoProof);
            }
            result = Some(roles);
        }
        self.results.insert(key, result.clone());
        Ok(result)
    }
}

/// Puts one invariant about a single user to the solver, and its proofs to the checker.
pub struct Prover {
    invariant: Invariant,
    ground: Option<Ground>,
    accepted: Vec<Proof>,
}

impl Prover {
    pub fn new(invariant: Invariant) -> Self {
        Self {
            invariant,
            ground: None,
            accepted: Vec::new(),
        }
    }

    /// `None` if it is certified that there is no plan. The groups' values must be the same in every call.
    pub fn plan(&mut self, view: &View<'_>, budget: &Budget) -> Result<Option<Vec<Flip>>, Flaw> {
        if self
            .accepted
            .iter()
            .any(|proof| reach::contains(proof, view))
        {
            return Ok(None);
        }
        if view.meets(&self.invariant.never) {
            return Ok(Some(Vec::new()));
        }
        let authority = Authority::new(view.policy, &self.invariant);
        let question = Question {
            goal: &self.invariant.never,
            authority: &authority,
        };
        if self.ground.is_none() {
            self.ground = Ground::new(view, question, budget);
        }
        let ground = self.ground.as_ref().ok_or(Flaw::OutOfTime)?;
        match reach::solve(ground, view, question, Tactics::default(), budget) {
            Answer::Reachable { plan, .. } => Ok(Some(plan)),
            Answer::Unknown => Err(Flaw::OutOfTime),
            Answer::Safe { proof, .. } => {
                // The rules are not those of the user's policy, so their numbers would mislead.
                match reach::certify(view.policy, &self.invariant, Some(view), &proof, budget) {
                    Ok(()) => self.accepted.push(proof),
                    Err(Flaw::OutOfTime) => return Err(Flaw::OutOfTime),
                    Err(_) => return Err(Flaw::NoProof),
                }
                Ok(None)
            }
        }
    }
}
