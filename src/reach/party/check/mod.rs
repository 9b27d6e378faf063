//! The checker of a `safe` that involves several people. It shares nothing with the rest of `party/`.
//!
//! It makes the whole argument again, from the policy and every user's facts. Wherever it needs that something cannot
//! happen, it asks the ordinary solver for a proof, and believes only what [`certify`] accepts.
//!
//! 1. Users who agree on every fact that a relevant condition reads are interchangeable (`relevance`).
//! 2. A set of roles bounds a party if no member can come to hold another under them, and likewise for everyone whom
//!    they allow to impersonate. If none of those can reach the forbidden state either, the party cannot win (`stage`).
//! 3. A party without such a bound is written out as a policy about a single user, who has everyone's facts, and that
//!    policy is proven safe (`flatten`). `parties.rs` says why a few users of each sort are enough for this.
//!
//! [`certify`]: crate::reach::certify()

mod flatten;
mod relevance;
mod stage;

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::ids::{HashMap, IndexMap};
use crate::policy::{Invariant, Policy, RoleId};
use crate::reach::{Budget, Flaw};
use crate::state::{Fact, Holdings, UserId, View, World};
use relevance::Relevance;
use stage::{Aim, Stage};

/// Users who agree on all that is relevant. They go by their place among the sorts.
struct Sort {
    holdings: Holdings,
    is_trusted: bool,
    count: usize,
}

/// Certifies one invariant for one user after another.
pub struct PartyChecker<'a> {
    world: &'a World,
    invariant: Arc<Invariant>,
    relevance: Relevance,
    /// With the relevant rules alone.
    policy: Policy,
    sorts: IndexMap<(Vec<Fact>, bool), Sort>,
    /// By the held roles that count in them.
    stages: HashMap<BTreeSet<RoleId>, Stage>,
    checked: HashMap<usize, Result<(), Flaw>>,
}

/// What a party can come to, if it never loses a role.
struct Reach {
    may_win: bool,
    impersonated: Vec<usize>,
}

impl<'a> PartyChecker<'a> {
    /// For the world's users, under a policy that has the same names.
    pub fn new(world: &'a World, policy: &Policy, invariant: Arc<Invariant>) -> Self {
        let relevance = Relevance::new(policy, world.group_values(), &invariant);
        let mut sorts: IndexMap<_, Sort> = IndexMap::default();
        for user in world.live_users() {
            let key = sort_key(world, &relevance, user);
            let sort = sorts
                .entry(key)
                .or_insert_with_key(|(facts, is_trusted)| Sort {
                    holdings: Holdings::of(facts),
                    is_trusted: *is_trusted,
                    count: 0,
                });
            sort.count += 1;
        }
        Self {
            world,
            invariant,
            policy: policy.with_rules(relevance.rules(policy)),
            relevance,
            sorts,
            stages: HashMap::default(),
            checked: HashMap::default(),
        }
    }

    /// Checks that no allowed party of this live user can win.
    pub fn check(&mut self, user: UserId, budget: &Budget) -> Result<(), Flaw> {
        let key = sort_key(self.world, &self.relevance, user);
        let subject = self.sorts.get_index_of(&key).ok_or(Flaw::MissesTheStart)?;
        if let Some(known) = self.checked.get(&subject) {
            return *known;
        }
        let result = self.check_sort(subject, budget);
        self.checked.insert(subject, result);
        result
    }

    fn check_sort(&mut self, subject: usize, budget: &Budget) -> Result<(), Flaw> {
        let max_helpers = self.invariant.max_helpers();
        let mut candidates = Vec::new();
        for (index, sort) in self.sorts.values().enumerate() {
            if !sort.is_trusted {
                let others = sort.count - usize::from(index == subject);
                let copies = others.min(self.relevance.enough_copies()).min(max_helpers);
                candidates.extend(std::iter::repeat_n(index, copies));
            }
        }
        if !self.reach(subject, &candidates, budget)?.may_win {
            return Ok(());
        }
        // A larger party can do all that a smaller one can.
        let size = max_helpers.min(candidates.len());
        let mut unfinished = vec![(Vec::new(), 0)];
        while let Some((mut party, next)) = unfinished.pop() {
            if budget.is_spent() {
                return Err(Flaw::OutOfTime);
            }
            if party.len() == size {
                self.check_party(subject, &party, budget)?;
            } else if party.len() + candidates.len() - next >= size {
                let next_sort = candidates.partition_point(|sort| *sort <= candidates[next]);
                unfinished.push((party.clone(), next_sort));
                party.push(candidates[next]);
                unfinished.push((party, next + 1));
            }
        }
        Ok(())
    }

    fn check_party(
        &mut self,
        subject: usize,
        helpers: &[usize],
        budget: &Budget,
    ) -> Result<(), Flaw> {
        let reach = self.reach(subject, helpers, budget)?;
        if !reach.may_win {
            return Ok(());
        }
        let mut people = vec![(subject, !self.sorts[subject].is_trusted)];
        people.extend(helpers.iter().map(|helper| (*helper, true)));
        for sort in reach.impersonated {
            let taking_part = people.iter().filter(|(other, _)| *other == sort).count();
            let others = self.sorts[sort].count - taking_part;
            let copies = others.min(self.relevance.enough_copies());
            people.extend(std::iter::repeat_n((sort, false), copies));
        }
        let view = |(sort, acts): &(usize, bool)| self.view(*sort, *acts);
        let views: Vec<View<'_>> = people.iter().map(view).collect();
        flatten::check(
            &self.policy,
            &self.relevance,
            &self.invariant,
            &views,
            budget,
        )
    }

    fn view(&self, sort: usize, acts: bool) -> View<'_> {
        View::new(
            &self.policy,
            &self.sorts[sort].holdings,
            self.world.group_values(),
        )
        .acting(acts)
    }

    fn reach(&mut self, subject: usize, helpers: &[usize], budget: &Budget) -> Result<Reach, Flaw> {
        let subject_acts = !self.sorts[subject].is_trusted;
        let starters = helpers
            .iter()
            .copied()
            .chain(subject_acts.then_some(subject));
        let starters: BTreeSet<usize> = starters.collect();
        let mut roles = BTreeSet::new();
        let impersonated = loop {
            let mut impersonated = Vec::new();
            for sort in 0..self.sorts.len() {
                if self
                    .may(&roles, sort, Aim::Impersonated, false, budget)?
                    .is_some()
                {
                    impersonated.push(sort);
                }
            }
            let mut new_roles = Vec::new();
            for &member in starters.iter().chain(&impersonated) {
                new_roles.extend(self.may(&roles, member, Aim::NewRole, true, budget)?);
            }
            if new_roles.is_empty() {
                break impersonated;
            }
            roles.extend(new_roles.into_iter().flatten());
        };

        let mut may = |sort, aim, acts| Ok(self.may(&roles, sort, aim, acts, budget)?.is_some());
        let mut may_win = may(subject, Aim::Forbidden, subject_acts)?;
        for &account in &impersonated {
            may_win = may_win || may(account, Aim::Forbidden, true)?;
        }
        for &helper in helpers {
            may_win = may_win
                || (may(helper, Aim::Impersonated, true)? && may(helper, Aim::Forbidden, true)?);
        }
        Ok(Reach {
            may_win,
            impersonated,
        })
    }

    /// `None` if it is certified that a user of the sort cannot come to it. Otherwise the new roles that they then hold.
    fn may(
        &mut self,
        roles: &BTreeSet<RoleId>,
        sort: usize,
        aim: Aim,
        acts: bool,
        budget: &Budget,
    ) -> Result<Option<Vec<RoleId>>, Flaw> {
        if !self.stages.contains_key(roles) {
            let stage = Stage::new(&self.policy, &self.relevance, &self.invariant, roles);
            self.stages.insert(roles.clone(), stage);
        }
        let holdings = &self.sorts[sort].holdings;
        let view = View::new(&self.policy, holdings, self.world.group_values()).acting(acts);
        let stage = self.stages.get_mut(roles).ok_or(Flaw::OutOfTime)?;
        stage.may(sort, &view, aim, budget)
    }
}

fn sort_key(world: &World, relevance: &Relevance, user: UserId) -> (Vec<Fact>, bool) {
    let facts = world.user(user).holdings.facts();
    let relevant = facts.filter(|fact| relevance.reads(*fact));
    (relevant.collect(), world.is_trusted(user))
}
