//! The smallest set of rules that meets every demand, by branch and bound.
//!
//! A demand has *options*, each a list of rules, and a set meets it if it has all the rules of one option. The search
//! asks whether some number of rules will do, and raises that number by one until it does. A new demand can only raise
//! it further, so the search goes on from where it stood.

use super::mend::{Demand, RuleUnit};
use crate::ids::{HashSet, IndexSet};
use crate::reach::Budget;

/// The demands so far, and a set of rules that meets them.
#[derive(Default)]
pub struct HittingSet {
    /// No two share a rule, so each is solved by itself. The one that changed last is last.
    clusters: Vec<Cluster>,
}

/// Demands that are linked by the rules that they share.
#[derive(Default)]
struct Cluster {
    demands: Vec<Demand>,
    /// All the rules that they name.
    units: HashSet<RuleUnit>,
    chosen: IndexSet<RuleUnit>,
    /// No smaller set meets its demands.
    least: usize,
}

/// The rules of an option that have yet to be chosen.
fn lacking<'a>(
    option: &'a [RuleUnit],
    chosen: &'a IndexSet<RuleUnit>,
) -> impl Iterator<Item = RuleUnit> {
    option.iter().copied().filter(|unit| !chosen.contains(unit))
}

/// The fewest further rules that meet the demand.
fn cost(demand: &Demand, chosen: &IndexSet<RuleUnit>) -> usize {
    let costs = demand.iter().map(|option| lacking(option, chosen).count());
    costs.min().unwrap_or(0)
}

/// The rules of which each alone, beside the chosen ones, meets the demand.
fn completions(demand: &Demand, chosen: &IndexSet<RuleUnit>) -> IndexSet<RuleUnit> {
    let mut completions = IndexSet::default();
    for option in demand {
        let missing: Vec<_> = lacking(option, chosen).collect();
        if let [only] = missing[..] {
            completions.insert(only);
        }
    }
    completions
}

impl HittingSet {
    /// Adds a demand, which stays unmet until [`Self::meet_with_fewest`].
    pub fn add(&mut self, demand: Demand) {
        let units = || demand.iter().flatten();
        let mut merged = Cluster {
            units: units().copied().collect(),
            ..Cluster::default()
        };
        let is_touched = |cluster: &mut Cluster| units().any(|unit| cluster.units.contains(unit));
        for cluster in self.clusters.extract_if(.., is_touched) {
            merged.demands.extend(cluster.demands);
            merged.units.extend(cluster.units);
            merged.chosen.extend(cluster.chosen);
            merged.least += cluster.least;
        }
        merged.demands.push(demand);
        self.clusters.push(merged);
    }

    /// The rules of the set.
    pub fn chosen(&self) -> impl Iterator<Item = RuleUnit> {
        self.clusters
            .iter()
            .flat_map(|cluster| cluster.chosen.iter().copied())
    }

    /// Meets the demand that was added last. If the budget ends first, it does so with what comes to hand, and gives false.
    pub fn meet_with_fewest(&mut self, budget: &Budget) -> bool {
        let Some(cluster) = self.clusters.last_mut() else {
            return true;
        };
        let demands: Vec<_> = cluster.demands.iter().collect();
        while !budget.is_spent() {
            let mut search = BranchAndBound {
                chosen: IndexSet::default(),
                barred: Vec::new(),
                budget,
            };
            if search.finds(&demands, cluster.least) {
                cluster.chosen = search.chosen;
                return true;
            }
            // A search that was cut short has ruled out nothing.
            if !budget.is_spent() {
                cluster.least += 1;
            }
        }
        let extra_rules = |option: &&Vec<RuleUnit>| lacking(option, &cluster.chosen).count();
        if let Some(newest) = cluster.demands.last()
            && let Some(cheapest) = newest.iter().min_by_key(extra_rules)
        {
            cluster.chosen.extend(cheapest);
        }
        false
    }

    /// The rules of which each alone could stand in for `unit`, beside the `others`, as far as the demands tell.
    pub fn substitutes(&self, unit: RuleUnit, others: &IndexSet<RuleUnit>) -> Vec<RuleUnit> {
        let demands = self.clusters.iter().flat_map(|cluster| &cluster.demands);
        let common = demands
            .filter(|demand| cost(demand, others) > 0)
            .map(|demand| completions(demand, others))
            .reduce(|common, more| &common & &more)
            .unwrap_or_default();
        common.into_iter().filter(|other| *other != unit).collect()
    }
}

struct BranchAndBound<'a> {
    chosen: IndexSet<RuleUnit>,
    /// Rules with which an earlier branch has failed.
    barred: Vec<RuleUnit>,
    budget: &'a Budget,
}

impl BranchAndBound<'_> {
    /// Whether `room` more rules can meet the demands. If so, they are added to `chosen`.
    fn finds(&mut self, demands: &[&Demand], room: usize) -> bool {
        let unmet: Vec<_> = demands
            .iter()
            .copied()
            .filter(|demand| cost(demand, &self.chosen) > 0)
            .collect();
        // The demand with the fewest options gives the fewest branches.
        let Some(narrowest) = unmet.iter().min_by_key(|demand| demand.len()) else {
            return true;
        };
        if self.lower_bound(&unmet) > room || self.budget.is_spent() {
            return false;
        }
        let chosen_before = self.chosen.len();
        let barred_before = self.barred.len();
        for option in *narrowest {
            let more: Vec<_> = lacking(option, &self.chosen).collect();
            if more.len() > room || more.iter().any(|unit| self.barred.contains(unit)) {
                continue;
            }
            self.chosen.extend(&more);
            if self.finds(&unmet, room - more.len()) {
                return true;
            }
            self.chosen.truncate(chosen_before);
            // Every set with this one rule has now been tried.
            if let [only] = more[..] {
                self.barred.push(only);
            }
        }
        self.barred.truncate(barred_before);
        false
    }

    /// Demands that share no rule must each be paid for.
    fn lower_bound(&self, unmet: &[&Demand]) -> usize {
        let mut taken = HashSet::default();
        let mut bound = 0;
        for demand in unmet {
            let units = || {
                demand
                    .iter()
                    .flat_map(|option| lacking(option, &self.chosen))
            };
            if !units().any(|unit| taken.contains(&unit)) {
                taken.extend(units());
                bound += cost(demand, &self.chosen);
            }
        }
        bound
    }
}
