//! Who is who: the one rule by which events, statements and snapshots are matched to the log's users.
//!
//! A *claim* says that some names are one person's. Each name that is known links the claim to a record.
//!
//! 1. An id beats a name. A record goes to the claim with the strongest link: a SID, UUID or Okta id, then any other id, then
//!    the record's primary name, then an address or an earlier name.
//! 2. A link is refuted where both sides have a stronger kind of id, and those differ: the name has moved on.
//! 3. All records that one claim gets are one person, and merge.
//!
//! The result is a list of [`Naming`]s. The log holds those, so a replay needs none of this, and the rule can improve.

mod naming;
mod shape;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;

use smallvec::SmallVec;

pub use naming::Naming;
pub(super) use shape::Shape;

use super::{Standing, UserId, UserRef, World};
use crate::ids::{HashMap, HashSet, IndexSet};
use crate::policy::{Policy, UserSeed};
use shape::{IdKinds, is_dn};

/// Only this many of someone's names are searched for ids, so that the cost of an event follows its own size.
const NAMES_SEARCHED: usize = 64;

/// Some names that are said to be one person's.
pub(super) struct Claim<'a> {
    name: &'a str,
    aka: SmallVec<[&'a str; 4]>,
}

impl<'a> Claim<'a> {
    fn of_user(user: &'a UserRef) -> Self {
        Self {
            name: &user.name,
            aka: user.aka.iter().map(String::as_str).collect(),
        }
    }

    fn of_statement(name: &'a str, seed: &'a UserSeed) -> Self {
        Self {
            name,
            aka: seed.aka.iter().map(|alias| &**alias).collect(),
        }
    }

    fn names(&self) -> impl Iterator<Item = &'a str> {
        std::iter::once(self.name).chain(self.aka.iter().copied())
    }
}

/// Where claims come from, which tells how complete they are.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    /// It may add an id of another system, and does not choose the primary name.
    Event,
    /// A person may have edited it, so an id of no known shape may simply have been corrected.
    Statement,
    /// It has all of everyone's ids.
    Snapshot,
}

/// How much a shared name proves, the least first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Strength {
    Alias,
    PrimaryName,
    OtherId,
    StableId,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Link {
    strength: Reverse<Strength>,
    is_dropped: bool,
    /// Whether the claim calls the record by another name than it has.
    is_renamed: bool,
    claim: usize,
    record: UserId,
}

/// The records of one person, the strongest link first.
pub(super) type Records = SmallVec<[UserId; 1]>;

/// Claims of distinct people, and the records that each has got.
pub(super) struct Matching<'a> {
    world: &'a World,
    origin: Origin,
    claims: Vec<Claim<'a>>,
    records: Vec<Records>,
    matched: HashSet<UserId>,
}

impl<'a> Matching<'a> {
    /// The records in `reserved` belong to someone who makes no claim.
    fn new(
        world: &'a World,
        origin: Origin,
        claims: Vec<Claim<'a>>,
        reserved: HashSet<UserId>,
    ) -> Self {
        let mut matching = Self {
            world,
            origin,
            records: vec![Records::new(); claims.len()],
            claims,
            matched: reserved,
        };
        let mut has_id_link = vec![false; matching.claims.len()];
        for link in matching.links() {
            let Reverse(strength) = link.strength;
            // An address that comes with someone's id has moved to them, if its holder is known to be someone else.
            let has_moved = strength == Strength::Alias
                && has_id_link[link.claim]
                && matching.has_an_id(link.record);
            if has_moved || matching.matched.contains(&link.record) || matching.is_refuted(link) {
                continue;
            }
            has_id_link[link.claim] |= strength >= Strength::OtherId;
            matching.matched.insert(link.record);
            matching.records[link.claim].push(link.record);
        }
        matching.keep_the_declared_apart();
        matching.leave_out_the_dropped();
        matching
    }

    /// The strongest first.
    fn links(&self) -> Vec<Link> {
        let mut links = Vec::new();
        for (index, claim) in self.claims.iter().enumerate() {
            for name in claim.names() {
                let Some(record) = self.world.seen_user(name) else {
                    continue;
                };
                links.push(Link {
                    strength: Reverse(self.strength(claim, name, record)),
                    is_dropped: !self.world.is_live(record),
                    is_renamed: self.world.user_name(record) != claim.name,
                    claim: index,
                    record,
                });
            }
        }
        links.sort_unstable();
        links
    }

    fn strength(&self, claim: &Claim<'_>, name: &str, record: UserId) -> Strength {
        let shape = Shape::of(name);
        if shape.is_stable() {
            Strength::StableId
        } else if self.world.user_name(record) == name {
            Strength::PrimaryName
        } else if shape == Shape::Other && self.may_be_id(claim, name) {
            Strength::OtherId
        } else {
            Strength::Alias
        }
    }

    /// A name that someone goes by, or went by, is no id. An event may put an id first.
    fn may_be_id(&self, claim: &Claim<'_>, name: &str) -> bool {
        (self.origin == Origin::Event || name != claim.name)
            && self.world.record_named(name).is_none()
    }

    fn add_ids_of(&self, record: UserId, ids: &mut IdKinds<'a>) {
        let world = self.world;
        ids.add(world.user_name(record), false);
        for alias in world.aliases_of(record).take(NAMES_SEARCHED) {
            ids.add(alias, world.record_named(alias).is_none());
        }
    }

    /// Whether the claim, with the records that it has got by now, has ids that this record's contradict.
    fn is_refuted(&self, link: Link) -> bool {
        let Reverse(strength) = link.strength;
        if strength == Strength::StableId {
            return false;
        }
        let claim = &self.claims[link.claim];
        let mut claimed = IdKinds::default();
        for name in claim.names().take(NAMES_SEARCHED) {
            let is_complete = self.origin == Origin::Snapshot;
            claimed.add(name, is_complete && self.may_be_id(claim, name));
        }
        if self.may_tell_of_a_second_system(link) {
            claimed.has_uuid = false;
        }
        for record in self.records[link.claim].iter().take(NAMES_SEARCHED) {
            self.add_ids_of(*record, &mut claimed);
        }
        let mut own = IdKinds::default();
        self.add_ids_of(link.record, &mut own);
        claimed.share_a_stable_kind(&own)
            || (strength < Strength::OtherId && claimed.has_other && own.has_other)
    }

    /// An event gives a user's UUID in a second system beside their primary name. Where both sides have a DN, they
    /// speak of one directory.
    fn may_tell_of_a_second_system(&self, link: Link) -> bool {
        if self.origin != Origin::Event || link.is_renamed || link.is_dropped {
            return false;
        }
        let mut claimed = self.claims[link.claim].names().take(NAMES_SEARCHED);
        let mut own = self.world.aliases_of(link.record).take(NAMES_SEARCHED);
        !(claimed.any(is_dn) && own.any(is_dn))
    }

    fn has_an_id(&self, record: UserId) -> bool {
        let mut ids = IdKinds::default();
        self.add_ids_of(record, &mut ids);
        !ids.is_empty()
    }

    /// Where both of two users are declared, an alias that goes from one to the other does not merge them.
    fn keep_the_declared_apart(&mut self) {
        if self.records.iter().all(|records| records.len() < 2) {
            return;
        }
        let names = self.claims.iter().map(|claim| claim.name);
        let claim_named: HashMap<&str, usize> = names.zip(0..).collect();
        for index in 0..self.claims.len() {
            for record in self.records[index].clone() {
                let Some(&claim) = claim_named.get(self.world.user_name(record)) else {
                    continue;
                };
                let link = Link {
                    strength: Reverse(Strength::PrimaryName),
                    is_dropped: false,
                    is_renamed: false,
                    claim,
                    record,
                };
                if self.records[index].len() > 1
                    && self.records[claim].is_empty()
                    && !self.is_refuted(link)
                {
                    self.records[index].retain(|other| *other != record);
                    self.records[claim].push(record);
                }
            }
        }
    }

    /// A dropped record has nothing to add to a person who has another.
    fn leave_out_the_dropped(&mut self) {
        for records in &mut self.records {
            if records.len() < 2 {
                continue;
            }
            let strongest = records[0];
            let has_live = records.iter().any(|record| self.world.is_live(*record));
            records.retain(|record| {
                let is_kept = self.world.is_live(*record) || (!has_live && *record == strongest);
                if !is_kept {
                    self.matched.remove(record);
                }
                is_kept
            });
        }
    }

    /// The records of each claim, in the order of the claims.
    pub fn records(&self) -> &[Records] {
        &self.records
    }

    /// The primary name that the claim's person is to have.
    fn primary_name(&self, index: usize) -> &'a str {
        let world = self.world;
        let claimed = self.claims[index].name;
        if self.origin != Origin::Event {
            return claimed;
        }
        let records = self.records[index].iter();
        let fittest = records.min_by_key(|record| {
            let name = world.user_name(**record);
            let is_declared = world.user(**record).standing == Standing::Seeded;
            (!is_declared, Shape::of(name).is_stable(), name != claimed)
        });
        fittest.map_or(claimed, |record| world.user_name(*record))
    }

    /// What it takes for each claim's names to lead to its person. Those who must give up their name come first.
    pub fn namings(&self) -> Vec<Naming> {
        let mut claimed: Vec<Naming> = Vec::new();
        for index in 0..self.claims.len() {
            claimed.extend(self.naming(index));
        }
        let mut namings = self.displacements(&claimed);
        namings.append(&mut claimed);
        namings
    }

    /// `None` if all is as it should be, or the entry's own changes will make it so.
    fn naming(&self, index: usize) -> Option<Naming> {
        let world = self.world;
        let records = &self.records[index];
        let own: HashSet<UserId> = records.iter().copied().collect();
        let primary = self.primary_name(index);
        let learns_names =
            self.origin == Origin::Snapshot && records.iter().any(|record| world.is_live(*record));

        let mut naming = Naming::default();
        let mut is_name_in_use = false;
        for name in self.claims[index].names().collect::<IndexSet<_>>() {
            let is_gained = match world.seen_user(name) {
                Some(owner) if own.contains(&owner) => false,
                Some(owner) => {
                    is_name_in_use = true;
                    if world.is_live(owner) {
                        naming.taken.push(name.into());
                    }
                    true
                }
                None => learns_names,
            };
            if is_gained && name != primary {
                naming.aka.push(name.into());
            }
        }
        let is_renamed = records
            .iter()
            .any(|record| world.user_name(*record) != primary);
        if !is_renamed && !is_name_in_use && naming.aka.is_empty() {
            return None;
        }
        naming.user = primary.into();
        let was = records.iter().map(|record| world.user_name(*record));
        naming.was = was.map(String::from).collect();
        naming.was.sort_by_key(|name| name != primary);
        Some(naming)
    }

    /// Someone whose primary name goes to another person is called by one of their other names from then on.
    fn displacements(&self, claimed: &[Naming]) -> Vec<Naming> {
        let world = self.world;
        let mut displaced = IndexSet::default();
        for naming in claimed {
            for name in std::iter::once(&naming.user).chain(&naming.aka) {
                let record = world.record_named(name);
                displaced.extend(record.filter(|record| !self.matched.contains(record)));
            }
        }
        if displaced.is_empty() {
            return Vec::new();
        }
        let in_use: HashSet<&str> = self.claims.iter().flat_map(Claim::names).collect();
        let mut namings = Vec::new();
        for record in displaced {
            if let Some(user) = self.spare_name(record, &in_use) {
                namings.push(Naming {
                    user,
                    was: vec![world.user_name(record).into()],
                    ..Naming::default()
                });
            }
        }
        namings
    }

    /// The newest of the record's names that nobody claims. A dropped record without one is simply given up.
    fn spare_name(&self, record: UserId, in_use: &HashSet<&str>) -> Option<String> {
        let world = self.world;
        let free = || {
            let newest_first = world.aliases_of(record).rev();
            newest_first.filter(|name| !in_use.contains(name))
        };
        let not_a_dn = free().find(|name| !is_dn(name));
        if let Some(name) = not_a_dn.or_else(|| free().next()) {
            return Some(name.into());
        }
        if !world.is_live(record) {
            return None;
        }
        let mut numbered = (2u64..).map(|number| format!("{} ({number})", world.user_name(record)));
        numbered.find(|name| world.seen_user(name).is_none() && !in_use.contains(&**name))
    }
}

impl World {
    fn match_user<'a>(&'a self, user: &'a UserRef) -> Matching<'a> {
        let claims = vec![Claim::of_user(user)];
        Matching::new(self, Origin::Event, claims, HashSet::default())
    }

    /// The one record that all known names lead to, if no unknown one could refute that. This is nearly every event.
    fn evident_user(&self, user: &UserRef) -> Option<Option<UserId>> {
        let mut found = None;
        let mut has_new_id = false;
        for name in user.names() {
            match self.seen_user(name) {
                Some(record) if *found.get_or_insert(record) != record => return None,
                Some(_) => {}
                None => has_new_id |= Shape::of(name).is_stable(),
            }
        }
        (found.is_none() || !has_new_id).then_some(found)
    }

    /// The primary name of the person whom an event names, if the log knows them.
    pub(super) fn primary_name_of(&self, user: &UserRef) -> Option<&str> {
        let record = match self.evident_user(user) {
            Some(record) => record?,
            None => {
                let matching = self.match_user(user);
                matching.records[0].first()?;
                self.record_named(matching.primary_name(0))?
            }
        };
        Some(self.user_name(record))
    }

    /// What an event's names for a user prove about who is who.
    pub(super) fn namings_for_event(&self, user: &UserRef) -> Vec<Naming> {
        if user.aka.is_empty() || self.evident_user(user).is_some() {
            return Vec::new();
        }
        self.match_user(user).namings()
    }

    /// What the statements of a new policy prove. One whose names are as they were says nothing new: the log may
    /// know better by now.
    pub(super) fn namings_for_policy(&self, policy: &Policy) -> Vec<Naming> {
        if self.users.is_empty() {
            return Vec::new();
        }
        let mut claims = Vec::new();
        let mut reserved = HashSet::default();
        for (name, seed) in &policy.users {
            if self.policy.names_user_so(name, &seed.aka) {
                reserved.extend(self.record_named(name));
            } else {
                claims.push(Claim::of_statement(name, seed));
            }
        }
        Matching::new(self, Origin::Statement, claims, reserved).namings()
    }

    /// Matches every user that a fresh import declares, in its order.
    pub(super) fn match_snapshot<'a>(&'a self, snapshot: &'a Policy) -> Matching<'a> {
        let statements = snapshot.users.iter();
        let claims = statements.map(|(name, seed)| Claim::of_statement(name, seed));
        Matching::new(self, Origin::Snapshot, claims.collect(), HashSet::default())
    }

    /// By the ids of another world's declared users: the live user here who is the same person.
    pub fn counterparts_of(&self, other: &Self) -> HashMap<UserId, UserId> {
        let matching = self.match_snapshot(&other.policy);
        let mut counterparts = HashMap::default();
        for (name, records) in other.policy.users.keys().zip(matching.records()) {
            let here = records.first().filter(|record| self.is_live(**record));
            if let (Some(there), Some(here)) = (other.record_named(name), here) {
                counterparts.insert(there, *here);
            }
        }
        counterparts
    }
}
