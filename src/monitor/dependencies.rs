//! What a region rests on: the changes of state that can take a user out of it, and the rules that it reads.
//!
//! Both lists may have too much and must lack nothing, as the monitor takes a region to stand until one of them is hit.

use std::sync::Arc;

use super::trigger::{TestedOn, Topic, Trigger, add_threats};
use crate::ids::HashSet;
use crate::policy::{Head, Policy, Target, ValueId};
use crate::reach::{Ground, Proof, Question};
use crate::state::{Authority, Flip};

/// Both lists are sorted, and shared between the copies of a region.
#[derive(Clone, Default)]
pub struct Dependencies {
    /// A user stays inside until one of these fires.
    pub triggers: Arc<[Trigger]>,
    /// The region stays as it is while the rules for these do.
    pub heads: Arc<[Head]>,
}

impl Dependencies {
    /// Of the states that meet the goal.
    pub fn of_goal(policy: &Policy, question: Question<'_>) -> Self {
        let mut found = Collector::default();
        add_threats(
            policy,
            question.goal,
            true,
            TestedOn::User,
            &mut found.triggers,
        );
        found.finish()
    }

    /// Of the states from which the plan works.
    pub fn of_plan(policy: &Policy, question: Question<'_>, plan: &[Flip]) -> Self {
        let mut found = Collector::default();
        for step in distinct(plan.iter().copied()) {
            found.add_step(policy, question.authority, step);
        }
        // Meeting the goal takes a user out as well: that is `violated`.
        for truth in [true, false] {
            add_threats(
                policy,
                question.goal,
                truth,
                TestedOn::User,
                &mut found.triggers,
            );
        }
        found.finish()
    }

    /// Of the states that the proof has.
    pub fn of_proof(proof: &Proof) -> Self {
        let mut found = Collector::default();
        for exit in distinct(proof.exits()) {
            found.triggers.push(Trigger::of(exit));
            found.heads.push(exit.head());
        }
        for bound in &proof.bounds {
            found.add_gain_by_any_group(bound.value);
        }
        found.finish()
    }

    /// Of a verdict without evidence: all that bears on the question, which without a ground task may be anything.
    pub fn of_question(ground: Option<&Ground>) -> Self {
        let mut found = Collector::default();
        let Some(ground) = ground else {
            found.triggers.push(Trigger::ANY);
            return found.finish();
        };
        for flip in ground.flips() {
            found.triggers.push(Trigger::of(flip));
            found.triggers.push(Trigger::of(flip.opposite()));
            found.heads.push(flip.head());
        }
        for value in ground.bounded_values() {
            found.add_gain_by_any_group(value);
        }
        found.finish()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.triggers) + size_of_val(&*self.heads)
    }
}

/// A plan or a proof can repeat a flip very often, so the set grows as needed and is not sized for them all.
fn distinct(flips: impl Iterator<Item = Flip>) -> HashSet<Flip> {
    let mut distinct = HashSet::default();
    for flip in flips {
        distinct.insert(flip);
    }
    distinct
}

#[derive(Default)]
struct Collector {
    triggers: Vec<Trigger>,
    heads: Vec<Head>,
}

impl Collector {
    fn add_step(&mut self, policy: &Policy, authority: &Authority, step: Flip) {
        self.heads.push(step.head());
        // A step that was passed over must be taken once its fact changes.
        self.triggers.push(Trigger::of(step.opposite()));
        let mut tested_on = TestedOn::User;
        if let Some(group) = step.subject() {
            tested_on = TestedOn::Group;
            // The plan changes what this group hands down, which the state as it stands does not show.
            self.triggers
                .extend(Trigger::both_ways(Topic::Within(group)));
        }
        // Replay may use any rule for the step, so the guards of all of them count.
        for &id in policy.rules_for(step.head()) {
            let rule = policy.rule(id);
            add_threats(policy, &rule.when, true, tested_on, &mut self.triggers);
            if rule.for_self || authority.counted(rule.role).is_none() {
                for (_, held) in Authority::held(policy, rule.role) {
                    add_threats(policy, held, true, TestedOn::User, &mut self.triggers);
                }
            }
        }
    }

    fn add_gain_by_any_group(&mut self, value: ValueId) {
        self.triggers
            .push(Trigger::new(Topic::GroupValue(value), true));
        self.heads.push(Head {
            target: Target::GroupValue(value),
            grants: true,
        });
    }

    fn finish(mut self) -> Dependencies {
        self.triggers.sort_unstable();
        self.triggers.dedup();
        self.heads.sort_unstable();
        self.heads.dedup();
        Dependencies {
            triggers: self.triggers.into(),
            heads: self.heads.into(),
        }
    }
}
