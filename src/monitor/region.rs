//! A region: a set of states that share a verdict, with the evidence for it.

use std::sync::Arc;

use fixedbitset::FixedBitSet;

use super::trigger::{Topic, Trigger, against};
use crate::ids::HashSet;
use crate::policy::{GroupId, Head, Policy, Target};
use crate::reach::{Ground, Method, Proof, Question};
use crate::state::{Authority, Fact, Flip, Holdings, Verdict, View};

#[derive(Clone)]
pub enum Evidence {
    /// The states that meet the goal.
    Goal,
    /// The states from which this plan works, once the steps that change nothing are passed over.
    Plan(Arc<[Flip]>),
    Proof(Arc<Proof>),
    /// No set at all. Its users keep their verdict until something changes that bears on the question.
    None(Verdict),
}

#[derive(Clone)]
pub struct Region {
    pub evidence: Evidence,
    pub method: Option<Method>,
    pub users: usize,
    /// Sorted. A user stays inside until one of these fires.
    pub triggers: Arc<[Trigger]>,
    /// Sorted. The region stays as it is while the rules for these do.
    pub heads: Arc<[Head]>,
    /// For a proof.
    demands: Option<Arc<UserDemands>>,
    /// For a proof: whether the groups' values fit it, as of which version of them.
    groups_fit: Option<(u64, bool)>,
}

impl Region {
    /// `ground` is needed only where there is no evidence.
    pub fn new(
        evidence: Evidence,
        policy: &Policy,
        question: Question<'_>,
        ground: Option<&Ground>,
    ) -> Self {
        let (mut triggers, mut heads) = (Vec::new(), Vec::new());
        let group_gains = |value| Head {
            target: Target::GroupValue(value),
            grants: true,
        };
        match (&evidence, ground) {
            (Evidence::Goal, _) => against(policy, question.goal, true, true, &mut triggers),
            (Evidence::Plan(plan), _) => {
                let mut steps = HashSet::default();
                plan.iter().for_each(|step| _ = steps.insert(*step));
                heads.extend(steps.iter().map(|step| step.head()));
                steps
                    .into_iter()
                    .for_each(|step| against_step(policy, question.authority, step, &mut triggers));
                // Meeting the goal takes a user out as well: that is `violated`.
                [true, false]
                    .into_iter()
                    .for_each(|sign| against(policy, question.goal, sign, true, &mut triggers));
            }
            (Evidence::Proof(proof), _) => {
                let mut exits = HashSet::default();
                proof.exits().for_each(|exit| _ = exits.insert(exit));
                triggers.extend(exits.iter().copied().map(Trigger::of));
                triggers.extend(
                    proof
                        .bounds
                        .iter()
                        .map(|frame| Trigger::new(Topic::GroupValue(frame.value), true)),
                );
                heads.extend(
                    exits
                        .into_iter()
                        .map(Flip::head)
                        .chain(proof.bounds.iter().map(|x| group_gains(x.value))),
                );
            }
            (Evidence::None(_), Some(ground)) => {
                triggers.extend(
                    ground
                        .flips()
                        .flat_map(|flip| [Trigger::of(flip), Trigger::of(flip.opposite())]),
                );
                triggers.extend(
                    ground
                        .bounded_values()
                        .map(|value| Trigger::new(Topic::GroupValue(value), true)),
                );
                heads.extend(
                    ground
                        .flips()
                        .map(Flip::head)
                        .chain(ground.bounded_values().map(group_gains)),
                );
            }
            (Evidence::None(_), None) => triggers.push(Trigger::ANY),
        }
        triggers.sort_unstable();
        triggers.dedup();
        heads.sort_unstable();
        heads.dedup();
        let demands = if let Evidence::Proof(proof) = &evidence {
            Some(Arc::new(UserDemands::of(proof)))
        } else {
            None
        };
        let (triggers, heads) = (triggers.into(), heads.into());
        Self {
            evidence,
            method: None,
            users: 0,
            triggers,
            heads,
            demands,
            groups_fit: None,
        }
    }

    pub fn verdict(&self) -> Verdict {
        match self.evidence {
            Evidence::Goal => Verdict::Violated,
            Evidence::Plan(_) => Verdict::Reachable,
            Evidence::Proof(_) => Verdict::Safe,
            Evidence::None(verdict) => verdict,
        }
    }

    /// Whether it is empty, and the groups did not fit it when it was last tried.
    pub fn is_deserted(&self) -> bool {
        self.users == 0 && matches!(self.groups_fit, Some((_, false)))
    }

    pub fn is_triggered_by(&self, trigger: Trigger) -> bool {
        self.triggers.binary_search(&trigger).is_ok()
    }

    /// Whether a state that does not meet the goal is inside. `groups_version` changes with any group's values.
    pub fn covers(&mut self, view: &View<'_>, question: Question<'_>, groups_version: u64) -> bool {
        match &self.evidence {
            Evidence::Goal | Evidence::None(_) => false,
            Evidence::Plan(plan) => view
                .clone()
                .follows(plan, question.authority, question.goal),
            Evidence::Proof(proof) => {
                let fit = match self.groups_fit {
                    Some((version, fit)) if version == groups_version => fit,
                    _ => {
                        self.groups_fit
                            .insert((groups_version, groups_fit(proof, view)))
                            .1
                    }
                };
                fit && self
                    .demands
                    .as_ref()
                    .is_some_and(|demands| demands.are_met(view))
                    && proof.clauses_hold(view)
            }
        }
    }

    /// Which of its users a change to a group's value, which triggers the region, may have taken out.
    pub fn reach_of(&self, view: &View<'_>, group: GroupId, flip: Flip) -> Reach {
        match &self.evidence {
            Evidence::Proof(proof)
                if groups_fit(proof, view) && !proof.exits().any(|exit| exit == flip) =>
            {
                Reach::Nobody
            }
            Evidence::Proof(_) | Evidence::None(_) => Reach::Everyone,
            Evidence::Goal => Reach::Members,
            Evidence::Plan(plan) => {
                let inherits = |senior| view.policy.group_order.inherits(senior, group);
                let involved = |step: &Flip| matches!(step.fact, Fact::Member(x) | Fact::GroupValue(x, _) if inherits(x));
                if plan.iter().any(involved) {
                    Reach::Everyone
                } else {
                    Reach::Members
                }
            }
        }
    }

    pub fn bytes(&self) -> usize {
        let evidence = match &self.evidence {
            Evidence::Plan(plan) => size_of_val(&**plan),
            Evidence::Proof(proof) => proof.bytes(),
            Evidence::Goal | Evidence::None(_) => 0,
        };
        let demands = self
            .demands
            .as_ref()
            .map_or(0, |x| (x.barred_values.len() + x.barred_groups.len()) / 8);
        evidence + demands + size_of_val(&*self.triggers) + size_of_val(&*self.heads)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    Nobody,
    /// Those who are effectively in the group.
    Members,
    Everyone,
}

/// Replay may use any rule for the step, so the guards of all of them are watched.
fn against_step(policy: &Policy, authority: &Authority, step: Flip, out: &mut Vec<Trigger>) {
    // A step that was passed over must be taken once its fact changes.
    out.push(Trigger::of(step.opposite()));
    // The plan changes what this group hands down, which the state as it stands does not show.
    out.extend(
        step.subject()
            .into_iter()
            .flat_map(|group| Trigger::both_ways(Topic::Within(group))),
    );
    for rule in policy
        .rules_for(step.head())
        .iter()
        .map(|id| policy.rule(*id))
    {
        against(policy, &rule.when, true, step.subject().is_none(), out);
        if authority.counted(rule.role).is_none() {
            Authority::held(policy, rule.role)
                .for_each(|(_, held)| against(policy, held, true, true, out));
        }
    }
}

/// The proof's single facts about the user, and about groups. The latter sort last.
fn halves(proof: &Proof) -> (&[Flip], &[Flip]) {
    proof
        .never
        .split_at(proof.never.partition_point(|flip| flip.subject().is_none()))
}

fn groups_fit(proof: &Proof, view: &View<'_>) -> bool {
    halves(proof).1.iter().all(|flip| !view.agrees(*flip))
        && proof.bounds.iter().all(|frame| frame.holds(view))
}

/// A proof's single facts about the user. It can bar a thousand groups, and a user is in a few, so the test runs over
/// what the user holds.
#[derive(Default)]
struct UserDemands {
    barred_values: FixedBitSet,
    barred_groups: FixedBitSet,
    required: Vec<Fact>,
}

impl UserDemands {
    fn of(proof: &Proof) -> Self {
        let mut demands = Self::default();
        for flip in halves(proof).0 {
            match flip.fact {
                Fact::Value(value) if flip.to => {
                    demands.barred_values.grow_and_insert(value.index())
                }
                Fact::Member(group) if flip.to => {
                    demands.barred_groups.grow_and_insert(group.index())
                }
                fact => demands.required.push(fact),
            }
        }
        demands
    }

    fn are_met(&self, view: &View<'_>) -> bool {
        let Holdings { values, groups } = view.holdings();
        !groups
            .iter()
            .any(|group| self.barred_groups.contains(group.index()))
            && !values
                .iter()
                .any(|value| self.barred_values.contains(value.index()))
            && self.required.iter().all(|fact| view.is_true(*fact))
    }
}
