//! The bounds on which `safe` answers rest, and which of them a new class breaks.
//!
//! Invariant: a bound that is not broken is closed for every class that is present and has been put to `admit`.

use std::sync::Arc;

use super::census::{Census, ClassId};
use super::closure::{Oracle, Situation};
use super::decide::RoleBound;
use super::person::Output;
use crate::ids::{HashMap, IndexSet, index_type};
use crate::policy::RoleId;
use crate::reach::Budget;

index_type!(BoundId);

#[derive(Clone, Default)]
pub struct Bounds {
    /// By id. `None` for one that is broken.
    all: Vec<Option<Arc<RoleBound>>>,
    whole: HashMap<Arc<RoleBound>, BoundId>,
    /// The bounds that have each role. Broken ones stay listed.
    by_role: HashMap<RoleId, Vec<BoundId>>,
    for_everyone: Vec<BoundId>,
}

impl Bounds {
    /// The bound must be closed for the classes that are present.
    pub fn add(&mut self, bound: RoleBound) -> BoundId {
        if let Some(&known) = self.whole.get(&bound) {
            return known;
        }
        let id = BoundId::new(self.all.len());
        for &role in &bound.roles {
            self.by_role.entry(role).or_default().push(id);
        }
        if bound.admits_everyone {
            self.for_everyone.push(id);
        }
        let bound = Arc::new(bound);
        self.whole.insert(bound.clone(), id);
        self.all.push(Some(bound));
        id
    }

    pub fn is_whole(&self, id: BoundId) -> bool {
        self.all[id.index()].is_some()
    }

    /// With the broken ones.
    pub fn len(&self) -> usize {
        self.all.len()
    }

    /// Breaks the bounds that do not hold with a user of this class about, and tells whether there were any.
    pub fn admit(
        &mut self,
        census: &Census,
        class: ClassId,
        oracle: &mut Oracle,
        budget: &Budget,
    ) -> bool {
        let mut at_stake: IndexSet<BoundId> = IndexSet::default();
        if census.class(class).as_helper.is_some() {
            at_stake.extend(&self.for_everyone);
        }
        for (output, _) in &census.class(class).person.outputs {
            match output {
                Output::TakenBy(Some(role)) => {
                    at_stake.extend(self.by_role.get(role).into_iter().flatten())
                }
                Output::TakenBy(None) => at_stake.extend((0..self.all.len()).map(BoundId::new)),
                Output::Forbidden | Output::Holds(_) => {}
            }
        }
        let mut has_broken = false;
        for id in at_stake {
            let breaks =
                |bound: &mut Arc<RoleBound>| bound.is_broken_by(census, class, oracle, budget);
            if let Some(broken) = self.all[id.index()].take_if(breaks) {
                self.whole.remove(&broken);
                has_broken = true;
            }
        }
        has_broken
    }
}

impl RoleBound {
    pub fn is_broken_by(
        &self,
        census: &Census,
        class: ClassId,
        oracle: &mut Oracle,
        budget: &Budget,
    ) -> bool {
        let has_role = |role| self.roles.binary_search(&role).is_ok();
        let in_party = Situation::new(census, class, has_role, true);
        if self.admits_everyone && !census.class(class).is_trusted && in_party.helps(oracle, budget)
        {
            return true;
        }
        in_party.adds_or_wins(oracle, budget)
            && Situation::new(census, class, has_role, false)
                .takeover(oracle, budget)
                .is_some()
    }
}
