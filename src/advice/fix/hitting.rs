//! The smallest set of rules that meets every demand, by branch and bound.

use super::trial::Unit;
use crate::ids::{HashSet, IndexSet};
use crate::reach::Budget;

/// It is met by a set that has all the rules of one of these lists.
pub type Demand = Vec<Vec<Unit>>;

#[derive(Default)]
pub struct Demands {
    /// No two share a rule, so each is solved by itself. The one that changed last is last.
    clusters: Vec<Cluster>,
}

#[derive(Default)]
struct Cluster {
    demands: Vec<Demand>,
    units: HashSet<Unit>,
    chosen: IndexSet<Unit>,
    /// No smaller set meets its demands.
    least: usize,
}

fn lacking<'a>(option: &'a [Unit], chosen: &'a IndexSet<Unit>) -> impl Iterator<Item = Unit> {
    option.iter().copied().filter(|unit| !chosen.contains(unit))
}

fn cost(demand: &Demand, chosen: &IndexSet<Unit>) -> usize {
    demand
        .iter()
        .map(|option| lacking(option, chosen).count())
        .min()
        .unwrap_or(0)
}

impl Demands {
    pub fn add(&mut self, demand: Demand) {
        let mut merged = Cluster {
            units: demand.iter().flatten().copied().collect(),
            ..Cluster::default()
        };
        let touched = |cluster: &mut Cluster| {
            demand
                .iter()
                .flatten()
                .any(|unit| cluster.units.contains(unit))
        };
        for Cluster {
            demands,
            units,
            chosen,
            least,
        } in self.clusters.extract_if(.., touched)
        {
            merged.demands.extend(demands);
            merged.units.extend(units);
            merged.chosen.extend(chosen);
            merged.least += least;
        }
        merged.demands.push(demand);
        self.clusters.push(merged);
    }

    pub fn chosen(&self) -> impl Iterator<Item = Unit> {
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
            let mut search = Search {
                chosen: IndexSet::default(),
                barred: Vec::new(),
                budget,
            };
            if search.finds(&demands, cluster.least) {
                cluster.chosen = search.chosen;
                return true;
            }
            cluster.least += usize::from(!budget.is_spent());
        }
        let options = cluster.demands.last().into_iter().flatten();
        let cheapest = options.min_by_key(|option| lacking(option, &cluster.chosen).count());
        cluster.chosen.extend(cheapest.into_iter().flatten());
        false
    }

    /// The rules of which each alone could stand in for `unit`, beside the `others`, as far as the demands tell.
    pub fn substitutes(&self, unit: Unit, others: &IndexSet<Unit>) -> Vec<Unit> {
        let demands = self.clusters.iter().flat_map(|cluster| &cluster.demands);
        let mut unmet = demands
            .filter(|demand| cost(demand, others) > 0)
            .map(|demand| {
                let missing = demand
                    .iter()
                    .map(|option| lacking(option, others).collect::<Vec<_>>());
                missing
                    .filter(|units| units.len() == 1 && units[0] != unit)
                    .flatten()
                    .collect::<IndexSet<_>>()
            });
        let first = unmet.next().unwrap_or_default();
        unmet
            .fold(first, |common, more| &common & &more)
            .into_iter()
            .collect()
    }
}

struct Search<'a> {
    chosen: IndexSet<Unit>,
    /// Rules with which an earlier branch has failed.
    barred: Vec<Unit>,
    budget: &'a Budget,
}

impl Search<'_> {
    /// Whether `room` more rules can meet the demands. If so, they are added to `chosen`.
    fn finds(&mut self, demands: &[&Demand], room: usize) -> bool {
        let unmet: Vec<_> = demands
            .iter()
            .copied()
            .filter(|demand| cost(demand, &self.chosen) > 0)
            .collect();
        let Some(narrowest) = unmet.iter().min_by_key(|demand| demand.len()) else {
            return true;
        };
        if self.lower_bound(&unmet) > room || self.budget.is_spent() {
            return false;
        }
        let (chosen, barred) = (self.chosen.len(), self.barred.len());
        for option in *narrowest {
            let more: Vec<_> = lacking(option, &self.chosen).collect();
            if more.len() <= room && !more.iter().any(|unit| self.barred.contains(unit)) {
                self.chosen.extend(&more);
                if self.finds(&unmet, room - more.len()) {
                    return true;
                }
                self.chosen.truncate(chosen);
                self.barred.extend((more.len() == 1).then(|| more[0]));
            }
        }
        self.barred.truncate(barred);
        false
    }

    /// Demands that share no rule must each be paid for.
    fn lower_bound(&self, unmet: &[&Demand]) -> usize {
        let (mut taken, mut bound) = (HashSet::default(), 0);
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
