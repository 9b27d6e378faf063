//! Gives every user and group a name, and aliases, that no other has.

use super::{Directory, Entity, ImportReport};
use crate::ids::{HashMap, HashSet};
use crate::limits;
use crate::text::{cite, nfc, normalize, shorten};

/// What [`free_name`] may have to add to a name.
const NUMBER_BYTES: usize = 32;

impl Directory {
    /// Makes all names final. No rule may be written before.
    pub fn settle_names(&mut self) {
        debug_assert!(self.rules.is_empty(), "a rule cites a name that may change");
        for entities in [&mut self.users, &mut self.groups] {
            let primary_names = settle_primary_names(entities, &mut self.report);
            settle_aliases(entities, &primary_names, &mut self.report);
        }
    }
}

/// The name, or the name with the first number that makes it free.
pub fn free_name(name: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let name = shorten(&nfc(name), limits::NAME_BYTES - NUMBER_BYTES).into_owned();
    if !name.is_empty() && !is_taken(&name) {
        return name;
    }
    (2..usize::MAX)
        .map(|number| format!("{name} ({number})"))
        .find(|name| !is_taken(name))
        .unwrap_or(name)
}

/// All who share a name give it up, so that an invariant cannot quietly watch the wrong one.
fn settle_primary_names(entities: &mut [Entity], report: &mut ImportReport) -> HashSet<String> {
    let mut uses: HashMap<String, usize> = HashMap::default();
    for entity in entities.iter() {
        *uses.entry(nfc(&entity.name).into()).or_default() += 1;
    }
    let mut names = HashSet::default();
    for entity in entities {
        let is_unique = uses.get(&*nfc(&entity.name)) == Some(&1);
        if entity.name.is_empty() || !is_unique {
            let heading = "names that several entries share were replaced by longer ones";
            report.warn(heading, cite(&entity.name));
            entity.name = std::mem::take(&mut entity.fallback);
        }
        entity.name = free_name(&entity.name, |name| names.contains(name));
        names.insert(entity.name.clone());
    }
    names
}

/// Keeps only the aliases that can mean nobody else.
fn settle_aliases(
    entities: &mut [Entity],
    primary_names: &HashSet<String>,
    report: &mut ImportReport,
) {
    let mut uses: HashMap<String, usize> = HashMap::default();
    uses.reserve(entities.len());
    for entity in entities.iter_mut() {
        tidy_aliases(entity);
        for alias in &entity.aka {
            *uses.entry(alias.clone()).or_default() += 1;
        }
    }
    for entity in entities {
        entity.aka.retain(|alias| {
            let is_own = uses.get(alias) == Some(&1) && !primary_names.contains(alias);
            if !is_own {
                let heading = "ids that several entries share were left out of `aka`";
                report.warn(heading, cite(alias));
            }
            is_own
        });
    }
}

/// Leaves each alias once, in its normal form, if a policy can spell it.
fn tidy_aliases(entity: &mut Entity) {
    for alias in &mut entity.aka {
        normalize(alias);
    }
    let fits = |alias: &str| (1..=limits::NAME_BYTES).contains(&alias.len());
    entity
        .aka
        .retain(|alias| *alias != entity.name && fits(alias));
    entity.aka.sort();
    entity.aka.dedup();
}
