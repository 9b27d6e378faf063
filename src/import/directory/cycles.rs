//! Groups nested in a cycle, which a policy cannot have.
//!
//! Each cycle gets one more group, its *cycle group*, which inherits all of its groups and has all
//! of their members. Merging the groups would be wrong: whoever left one of them would seem to have
//! left them all.

use super::names::free_name;
use super::{Directory, Entity, Guard, Verbs};
use crate::ids::HashSet;
use crate::text::cite;

impl Directory {
    pub(super) fn break_cycles(&mut self) {
        self.remove_self_nesting();
        let mut names: HashSet<String> =
            self.groups.iter().map(|group| group.name.clone()).collect();
        // It covers only the groups of the export, so the cycle groups keep what they inherit.
        let mut cycle_group_of = vec![None; self.groups.len()];
        for component in components(&self.groups) {
            if component.len() > 1 {
                let cycle_group = self.add_cycle_group(&component, &mut names);
                for group in component {
                    cycle_group_of[group] = Some(cycle_group);
                }
            }
        }
        for user in &mut self.users {
            join_cycle_groups(user, &cycle_group_of);
        }
        for (group, own_cycle) in self.groups.iter_mut().zip(&cycle_group_of) {
            if own_cycle.is_some() {
                group
                    .groups
                    .retain(|parent| cycle_group_of[*parent] != *own_cycle);
            }
            join_cycle_groups(group, &cycle_group_of);
        }
    }

    fn remove_self_nesting(&mut self) {
        for (index, group) in self.groups.iter_mut().enumerate() {
            if group.groups.contains(&index) {
                group.groups.retain(|parent| *parent != index);
                let heading = "groups are members of themselves, a cycle that changes nothing";
                self.report.warn(heading, cite(&group.name));
            }
        }
    }

    fn add_cycle_group(&mut self, cycle: &[usize], names: &mut HashSet<String>) -> usize {
        let first = self
            .sorted_group_names(cycle)
            .pop_first()
            .unwrap_or_default();
        let name = free_name(&format!("cycle/{first}"), |name| names.contains(name));
        let cycle_group = self.add_group(&name, "", Vec::new());
        names.insert(name);
        self.groups[cycle_group].groups = cycle.to_vec();
        for &group in cycle {
            let heading = "groups are nested in a cycle; a group `cycle/NAME` gives their \
                members all of them";
            self.report.warn(heading, cite(&self.groups[group].name));
        }
        // Events know nothing of the new group, so rules keep it in step.
        let inside = Guard::any(cycle.iter().map(|group| self.is_directly_in(*group)));
        let role = self.open_role("automatic");
        self.membership_rules(role, Verbs::Grant, &[cycle_group], &inside);
        self.membership_rules(role, Verbs::Revoke, &[cycle_group], &inside.negated());
        cycle_group
    }
}

/// Whoever is in a group of a cycle is in its cycle group too.
fn join_cycle_groups(entity: &mut Entity, cycle_group_of: &[Option<usize>]) {
    let cycle_groups: Vec<usize> = entity
        .groups
        .iter()
        .filter_map(|group| cycle_group_of[*group])
        .collect();
    entity.groups.extend(cycle_groups);
}

/// The largest sets of groups that all inherit one another: the strongly connected components, by
/// Kosaraju's method. It does not recurse, since nesting may be as deep as the export likes.
fn components(groups: &[Entity]) -> Vec<Vec<usize>> {
    let mut children = vec![Vec::new(); groups.len()];
    for (child, group) in groups.iter().enumerate() {
        for &parent in &group.groups {
            children[parent].push(child);
        }
    }
    // In this order, a search against the edges cannot leave its component.
    let roots = finishing_order(groups).into_iter().rev();
    let mut is_placed = vec![false; groups.len()];
    let mut all = Vec::new();
    for root in roots {
        let mut component = Vec::new();
        let mut waiting = vec![root];
        while let Some(group) = waiting.pop() {
            if !is_placed[group] {
                is_placed[group] = true;
                component.push(group);
                waiting.extend(&children[group]);
            }
        }
        if !component.is_empty() {
            all.push(component);
        }
    }
    all
}

/// The groups in the order in which a depth-first search towards the parents is done with them.
fn finishing_order(groups: &[Entity]) -> Vec<usize> {
    let mut is_seen = vec![false; groups.len()];
    let mut finished = Vec::new();
    for root in 0..groups.len() {
        if is_seen[root] {
            continue;
        }
        is_seen[root] = true;
        let mut path = vec![(root, groups[root].groups.iter())];
        while let Some((group, parents)) = path.last_mut() {
            if let Some(&parent) = parents.find(|parent| !is_seen[**parent]) {
                is_seen[parent] = true;
                path.push((parent, groups[parent].groups.iter()));
            } else {
                finished.push(*group);
                path.pop();
            }
        }
    }
    finished
}
