//! Groups nested in a cycle, which a policy cannot have.
//!
//! Each cycle gets one more group, which inherits all of its groups and has all of their members. Merging the groups
//! would be wrong: whoever left one of them would seem to have left them all.

use super::names::free_name;
use super::{Directory, Entity, Guard, Verbs};
use crate::ids::HashSet;
use crate::text::cite;

const WARNING: &str =
    "groups are nested in a cycle; a group `cycle/NAME` gives their members all of them";

impl Directory {
    pub(super) fn break_cycles(&mut self) {
        let mut names: HashSet<String> =
            self.groups.iter().map(|group| group.name.clone()).collect();
        let mut whole_of = vec![None; self.groups.len()];
        for (index, group) in self.groups.iter_mut().enumerate() {
            if group.groups.contains(&index) {
                group.groups.retain(|other| *other != index);
                self.report.warn(
                    "groups are members of themselves, a cycle that changes nothing",
                    cite(&group.name),
                );
            }
        }
        let mut cycles = components(&self.groups);
        cycles.retain(|cycle| cycle.len() > 1);
        for cycle in &cycles {
            let first = self.group_names(cycle).first().copied().unwrap_or_default();
            let name = free_name(&format!("cycle/{first}"), |name| names.contains(name));
            let whole = self.add_group(&name, "", Vec::new());
            names.insert(name);
            self.groups[whole].groups.clone_from(cycle);
            for &group in cycle {
                whole_of[group] = Some(whole);
                self.report.warn(WARNING, cite(&self.groups[group].name));
            }
            // Events know nothing of the new group, so a rule keeps it in step.
            let inside = Guard::any(cycle.iter().map(|group| self.is_directly_in(*group)));
            let role = self.open_role("automatic");
            self.membership_rules(role, Verbs::Grant, &[whole], &inside);
            self.membership_rules(role, Verbs::Revoke, &[whole], &inside.negated());
        }
        let users = self.users.iter_mut().map(|user| (user, None));
        for (entity, own) in users.chain(self.groups.iter_mut().zip(whole_of.iter().copied())) {
            entity
                .groups
                .retain(|group| own.is_none() || whole_of[*group] != own);
            let wholes: Vec<_> = entity
                .groups
                .iter()
                .filter_map(|group| whole_of[*group])
                .collect();
            entity.groups.extend(wholes);
        }
    }
}

/// Strongly connected components, by Kosaraju's method, without recursion.
fn components(groups: &[Entity]) -> Vec<Vec<usize>> {
    let (mut seen, mut finished) = (vec![false; groups.len()], Vec::new());
    let mut heirs = vec![Vec::new(); groups.len()];
    for root in 0..groups.len() {
        groups[root]
            .groups
            .iter()
            .for_each(|parent| heirs[*parent].push(root));
        if std::mem::replace(&mut seen[root], true) {
            continue;
        }
        let mut path = vec![(root, groups[root].groups.iter())];
        while let Some((group, parents)) = path.last_mut() {
            if let Some(&parent) =
                parents.find(|parent| !std::mem::replace(&mut seen[**parent], true))
            {
                path.push((parent, groups[parent].groups.iter()));
            } else {
                finished.push(*group);
                path.pop();
            }
        }
    }
    let mut all = Vec::new();
    for root in finished.into_iter().rev() {
        let (mut component, mut waiting) = (Vec::new(), vec![root]);
        while let Some(group) = waiting.pop() {
            if std::mem::take(&mut seen[group]) {
                component.push(group);
                waiting.extend(&heirs[group]);
            }
        }
        all.push(component);
    }
    all
}
