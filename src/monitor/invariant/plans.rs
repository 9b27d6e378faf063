//! The plans of users who are `reachable`.

use std::sync::Arc;

use super::{InvariantMonitor, Move};
use crate::ids::IndexSet;
use crate::monitor::narrator::{Narrator, Setting};
use crate::monitor::region::Evidence;
use crate::reach;
use crate::state::{Flip, OTHERS_SHOWN, Plan, Step, UserId, Verdict, World};

impl InvariantMonitor {
    /// The plan of the user's region, which may have steps that this user does not need.
    pub(super) fn shared_plan(&self, user: UserId) -> Option<&Arc<[Flip]>> {
        match self.region_of(user)?.evidence() {
            Evidence::Plan(plan) => Some(plan),
            _ => None,
        }
    }

    fn fitted(&self, world: &World, user: UserId, shared: &[Flip]) -> Plan {
        Plan::alone(reach::fit_plan(
            &world.view(user),
            self.cache.question(),
            shared,
        ))
    }

    /// The plan of a user who is `reachable`, unless their evidence was given up.
    pub fn plan(&self, world: &World, user: UserId) -> Option<Plan> {
        match self.party() {
            Some(party) => party.plan(user),
            None => Some(self.fitted(world, user, self.shared_plan(user)?)),
        }
    }

    /// The same plan, replayed.
    pub fn steps(&self, world: &World, user: UserId, narrator: &mut Narrator) -> Option<Vec<Step>> {
        self.narrate(world, user, &self.plan(world, user)?, narrator)
    }

    /// The steps of a user who has just become `reachable`.
    pub(in crate::monitor) fn steps_after(&self, world: &World, moved: &Move) -> Option<Vec<Step>> {
        if moved.to != Verdict::Reachable {
            return None;
        }
        let evicted = || Some(self.fitted(world, moved.user, self.evicted_plans.get(&moved.user)?));
        let plan = self.plan(world, moved.user).or_else(evicted)?;
        self.narrate(world, moved.user, &plan, &mut Narrator::default())
    }

    pub fn narrate(
        &self,
        world: &World,
        user: UserId,
        plan: &Plan,
        narrator: &mut Narrator,
    ) -> Option<Vec<Step>> {
        let setting = Setting {
            world,
            policy: world.policy(),
            question: self.cache.question(),
            party: self.party(),
        };
        narrator.steps(setting, user, plan)
    }

    /// Those whom an excerpt must have to give the user's steps as this monitor does.
    pub fn people_in_steps(&self, world: &World, user: UserId) -> Vec<UserId> {
        let mut narrator = Narrator::default();
        let steps = self.steps(world, user, &mut narrator).unwrap_or_default();
        let mut people: Vec<UserId> = narrator.stand_ins().collect();
        let roles = steps.iter().filter(|step| step.actor.is_empty());
        for role in roles.filter_map(|step| world.policy().find_role(&step.role)) {
            let mut holders = IndexSet::default();
            for holder in world.holders_of(role) {
                holders.insert(holder);
                if holders.len() > OTHERS_SHOWN {
                    break;
                }
            }
            people.extend(holders);
        }
        people
    }
}
