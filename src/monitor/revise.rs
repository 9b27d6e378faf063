//! What a new policy or an edited invariant leaves standing.

use std::sync::Arc;

use super::invariant::{InvariantMonitor, Moment};
use super::region::{Evidence, Region};
use super::region_cache::{RegionCache, RegionId};
use super::trigger::Trigger;
use crate::ids::{HashMap, HashSet};
use crate::policy::{AttributeId, Condition, Head, Invariant, Policy, Rule};
use crate::reach::{self, Method};
use crate::state::{Authority, UserId};

/// How two policies differ, apart from their rules and roles.
pub struct Edit<'a> {
    old: &'a Policy,
    new: &'a Policy,
    same_groups: bool,
    rescoped: HashSet<AttributeId>,
}

impl<'a> Edit<'a> {
    pub fn new(old: &'a Policy, new: &'a Policy) -> Self {
        let differs = |attribute: &&AttributeId| {
            let values = old.scope(**attribute);
            values.len() != new.scope(**attribute).len()
                || !values.iter().all(|value| new.declares_value(*value))
        };
        let rescoped = new.scopes.keys().filter(differs).copied().collect();
        Self {
            old,
            new,
            same_groups: old.group_order.same_as(&new.group_order),
            rescoped,
        }
    }

    fn means_the_same(&self, old: &Condition, new: &Condition) -> bool {
        old == new
            && !new.any_test(|test, _| {
                matches!(test, Condition::Values { attribute, exact: true, .. } if self.rescoped.contains(attribute))
            })
    }

    fn same_rules(&self, head: Head, old_authority: &Authority, new_authority: &Authority) -> bool {
        let (old, new) = (
            counting(self.old, old_authority, head),
            counting(self.new, new_authority, head),
        );
        old.len() == new.len()
            && old
                .iter()
                .zip(&new)
                .all(|((old, old_held), (new, new_held))| {
                    old.only() == new.only()
                        && self.means_the_same(&old.when, &new.when)
                        && old_held.len() == new_held.len()
                        && old_held
                            .iter()
                            .zip(new_held)
                            .all(|(old, new)| self.means_the_same(old, new))
                })
    }
}

/// The head's rules that can count, each with the conditions of which one must hold for it to count.
fn counting<'a>(
    policy: &'a Policy,
    authority: &Authority,
    head: Head,
) -> Vec<(&'a Rule, Vec<&'a Condition>)> {
    let rules = policy.rules_for(head).iter().map(|id| policy.rule(*id));
    let with_conditions = rules.map(|rule| match authority.counted(rule.role) {
        Some(_) => (rule, vec![const { &Condition::TRUE }]),
        None => (
            rule,
            Authority::held(policy, rule.role)
                .map(|(_, held)| held)
                .collect(),
        ),
    });
    with_conditions
        .filter(|(_, conditions)| !conditions.is_empty())
        .collect()
}

impl InvariantMonitor {
    /// Carries the watch over to the invariant's new definition, and gives the users to look at again.
    pub fn revise(
        &mut self,
        now: Moment<'_>,
        edit: &Edit<'_>,
        invariant: Arc<Invariant>,
    ) -> Vec<UserId> {
        let same_frame =
            edit.same_groups && edit.means_the_same(&self.invariant().never, &invariant.never);
        let new_authority = Authority::new(edit.new, &invariant.roles);
        let mut same_heads = HashMap::default();
        let mut stands = |region: &Region| {
            let mut same = |head: &Head| {
                *same_heads.entry(*head).or_insert_with(|| {
                    edit.same_rules(*head, &self.cache.authority, &new_authority)
                })
            };
            same_frame
                && !region.is_triggered_by(Trigger::ANY)
                && region.heads.iter().all(&mut same)
        };
        let mut touched: Vec<RegionId> = self
            .cache
            .regions()
            .filter(|(_, x)| !stands(x))
            .map(|(id, _)| id)
            .collect();

        (self.cache.invariant, self.cache.authority) = (invariant, new_authority);
        self.cache.forget_ground();
        touched.retain(|id| !carry_over(&mut self.cache, now, *id));
        if self.read_scope(now.world) {
            return now.world.seen_users();
        }
        self.users_in(|id| touched.contains(&id))
    }
}

/// Renews a region that the edit may have touched, and tells whether all of its users are still inside.
fn carry_over(cache: &mut RegionCache, now: Moment<'_>, id: RegionId) -> bool {
    let policy = now.world.policy();
    let Some(region) = cache.region(id) else {
        return true;
    };
    let evidence = match &region.evidence {
        Evidence::Goal => Evidence::Goal,
        Evidence::Plan(plan) => Evidence::Plan(plan.clone()),
        // Checking a proof beats finding it again, unless the cut found it.
        Evidence::Proof(proof)
            if region.users > 0
                && region.method > Some(Method::Cut)
                && reach::certify(policy, &cache.invariant, None, proof, &(now.budgets)(0))
                    .is_ok() =>
        {
            return true;
        }
        Evidence::Proof(_) | Evidence::None(_) => Evidence::None(region.verdict()),
    };
    if region.users == 0 && matches!(evidence, Evidence::None(_)) {
        cache.remove(id);
    } else {
        cache.put(id, Region::new(evidence, policy, cache.question(), None));
    }
    false
}
