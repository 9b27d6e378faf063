//! Gives every user and group a name, and aliases, that no other has.

use super::{Directory, Entity, Report};
use crate::ids::{HashMap, HashSet};
use crate::limits;
use crate::text::{cite, nfc, shorten};

impl Directory {
    pub fn settle_names(&mut self) {
        settle(&mut self.users, &mut self.report);
        settle(&mut self.groups, &mut self.report);
    }
}

/// The name, or the name with the first number that makes it free.
pub fn free_name(name: &str, taken: impl Fn(&str) -> bool) -> String {
    const ROOM_FOR_A_NUMBER: usize = 32;
    let name = shorten(&nfc(name), limits::NAME_BYTES - ROOM_FOR_A_NUMBER).into_owned();
    if !name.is_empty() && !taken(&name) {
        return name;
    }
    (2..usize::MAX)
        .map(|number| format!("{name} ({number})"))
        .find(|name| !taken(name))
        .unwrap_or(name)
}

fn settle(entities: &mut [Entity], report: &mut Report) {
    let mut uses: HashMap<String, usize> = HashMap::default();
    for entity in entities.iter() {
        *uses.entry(nfc(&entity.name).into()).or_default() += 1;
    }
    // All who share a name give it up, so that an invariant cannot quietly watch the wrong one.
    let mut names = HashSet::default();
    for entity in entities.iter_mut() {
        if entity.name.is_empty() || uses.get(&*nfc(&entity.name)) != Some(&1) {
            report.warn(
                "names that several entries share were replaced by longer ones",
                cite(&entity.name),
            );
            entity.name = std::mem::take(&mut entity.fallback);
        }
        entity.name = free_name(&entity.name, |name| names.contains(name));
        names.insert(entity.name.clone());
    }
    uses.clear();
    for Entity { name, aka, .. } in entities.iter_mut() {
        aka.iter_mut().for_each(crate::text::normalize);
        aka.retain(|alias| alias != name && (1..=limits::NAME_BYTES).contains(&alias.len()));
        aka.sort();
        aka.dedup();
        aka.iter()
            .for_each(|alias| *uses.entry(alias.clone()).or_default() += 1);
    }
    for entity in entities {
        entity.aka.retain(|alias| {
            let own = uses.get(alias) == Some(&1) && !names.contains(alias);
            if !own {
                report.warn(
                    "ids that several entries share were left out of `aka`",
                    cite(alias),
                );
            }
            own
        });
    }
}
