//! The file `snapshot`: the state and the verdicts after some entry. It is only a cache, and any doubt discards it.

use prost::Message;

use super::chain::{seal, unseal};
use super::{Past, Store, StoreError, write_private};
use crate::ids::IndexMap;
use crate::monitor::{Monitor, RecordedVerdicts};
use crate::policy::{AttributeId, GroupId, ValueId};
use crate::state::{Body, Heard, Holdings, Standing, Undeclared, User, UserId, Verdict, World};
use crate::wire;

/// Raise it when a field changes its meaning; older snapshots are then passed over.
const LAYOUT: u32 = 1;
const STANDINGS: [Standing; 3] = [Standing::Seeded, Standing::Reported, Standing::Dropped];

#[derive(Message)]
pub struct Snapshot {
    #[prost(uint32, tag = "1")]
    layout: u32,
    #[prost(uint64, tag = "2")]
    seq: u64,
    #[prost(uint64, tag = "3")]
    alert_id: u64,
    /// Of the log at `seq` and of the alerts at `alert_id`, which ties the snapshot to them.
    #[prost(bytes, tag = "4")]
    hashes: Vec<u8>,
    #[prost(uint64, tag = "5")]
    policy_seq: u64,
    #[prost(string, repeated, tag = "6")]
    registered: Vec<String>,
    #[prost(string, repeated, tag = "7")]
    attributes: Vec<String>,
    /// With the attribute of each.
    #[prost(message, repeated, tag = "8")]
    values: Vec<Named>,
    /// With the values of each, and whether it was seeded.
    #[prost(message, repeated, tag = "9")]
    groups: Vec<Named>,
    /// With the values, the groups and the standing of each.
    #[prost(message, repeated, tag = "10")]
    users: Vec<Named>,
    /// With the user of each.
    #[prost(message, repeated, tag = "11")]
    aliases: Vec<Named>,
    /// Three times the id, plus 0 for an attribute, 1 for a value or 2 for a group.
    #[prost(uint64, repeated, tag = "12")]
    undeclared: Vec<u64>,
    #[prost(message, repeated, tag = "13")]
    verdicts: Vec<Verdicts>,
    #[prost(message, repeated, tag = "14")]
    sources: Vec<Source>,
    #[prost(message, repeated, tag = "15")]
    waivers: Vec<Covered>,
}

#[derive(Message)]
struct Covered {
    /// The entry that has its terms.
    #[prost(uint64, tag = "1")]
    waiver: u64,
    /// Twice the id, plus 1 if a violation is covered.
    #[prost(uint64, repeated, tag = "2")]
    users: Vec<u64>,
}

#[derive(Message)]
struct Source {
    #[prost(string, tag = "1")]
    name: String,
    #[prost(message, optional, tag = "2")]
    last_event: Option<prost_types::Timestamp>,
    #[prost(bool, tag = "3")]
    is_silent: bool,
}

#[derive(Message)]
struct Named {
    #[prost(string, tag = "1")]
    name: String,
    #[prost(uint32, tag = "2")]
    number: u32,
    #[prost(uint32, repeated, tag = "3")]
    values: Vec<u32>,
    #[prost(uint32, repeated, tag = "4")]
    groups: Vec<u32>,
}

#[derive(Message)]
struct Verdicts {
    #[prost(string, tag = "1")]
    invariant: String,
    /// For each user, an index into `Verdict::ALL`.
    #[prost(bytes, tag = "2")]
    users: Vec<u8>,
}

fn named(name: &str, number: usize, values: &[ValueId], groups: &[GroupId]) -> Named {
    Named {
        name: name.into(),
        number: number as u32,
        values: values.iter().map(|value| value.index() as u32).collect(),
        groups: groups.iter().map(|group| group.index() as u32).collect(),
    }
}

impl Snapshot {
    pub fn of(monitor: &Monitor, policy_seq: u64) -> Self {
        let (world, words) = (&monitor.world, &monitor.world.vocabulary);
        let group = |id| {
            named(
                words.group_name(id),
                usize::from(world.seeded_groups.contains(&id)),
                world.groups.of(id),
                &[],
            )
        };
        let user = |name: &str, user: &User| {
            named(
                name,
                user.standing as usize,
                &user.holdings.values,
                &user.holdings.groups,
            )
        };
        let undeclared = |name: &Undeclared| match name {
            Undeclared::Attribute(id) => 3 * id.index() as u64,
            Undeclared::Value(id) => 3 * id.index() as u64 + 1,
            Undeclared::Group(id) => 3 * id.index() as u64 + 2,
        };
        let verdicts = |(invariant, users): (String, Vec<Verdict>)| Verdicts {
            invariant,
            users: users.into_iter().map(|verdict| verdict as u8).collect(),
        };
        let mut waivers: IndexMap<u64, Vec<u64>> = world
            .waivers
            .all()
            .map(|waiver| (waiver.id, Vec::new()))
            .collect();
        for (user, cover) in world.waivers.covers() {
            waivers
                .entry(cover.waiver)
                .or_default()
                .push(2 * user.index() as u64 + u64::from(cover.of_violation));
        }
        Self {
            layout: LAYOUT,
            waivers: waivers
                .into_iter()
                .map(|(waiver, users)| Covered { waiver, users })
                .collect(),
            sources: world
                .sources
                .iter()
                .map(|(name, x)| Source {
                    name: name.clone(),
                    last_event: x.last_event.map(wire::stamp),
                    is_silent: x.is_silent,
                })
                .collect(),
            seq: monitor.seq,
            alert_id: monitor.alert_id,
            hashes: Vec::new(),
            policy_seq,
            registered: world
                .registered
                .values()
                .map(|(statement, _)| statement.clone())
                .collect(),
            attributes: words
                .attributes()
                .map(|id| words.attribute_name(id).into())
                .collect(),
            values: words
                .values()
                .map(|id| {
                    named(
                        words.value_name(id),
                        words.attribute_of(id).index(),
                        &[],
                        &[],
                    )
                })
                .collect(),
            groups: words.groups().map(group).collect(),
            users: world.users.iter().map(|(name, x)| user(name, x)).collect(),
            aliases: world
                .aliases
                .iter()
                .map(|(alias, user)| named(alias, user.index(), &[], &[]))
                .collect(),
            undeclared: world.undeclared.iter().map(undeclared).collect(),
            verdicts: monitor.recorded().0.into_iter().map(verdicts).collect(),
        }
    }

    /// The world without its policy, and the recorded.
    fn unpack(self) -> Option<(World, RecordedVerdicts)> {
        let mut world = World::default();
        let words = &mut world.vocabulary;
        for name in &self.attributes {
            words.intern_attribute(name);
        }
        for value in &self.values {
            words.intern_value(AttributeId::new(value.number as usize), &value.name);
        }
        for group in &self.groups {
            let id = words.intern_group(&group.name);
            world
                .seeded_groups
                .extend((group.number == 1).then_some(id));
            for value in &group.values {
                world.groups.set(id, ValueId::new(*value as usize), true);
            }
        }
        world.users.reserve(self.users.len());
        for Named {
            name,
            number,
            values,
            groups,
        } in self.users
        {
            let holdings = Holdings {
                values: values
                    .into_iter()
                    .map(|value| ValueId::new(value as usize))
                    .collect(),
                groups: groups
                    .into_iter()
                    .map(|group| GroupId::new(group as usize))
                    .collect(),
            };
            world.users.insert(
                name.into(),
                User {
                    holdings,
                    standing: *STANDINGS.get(number as usize)?,
                },
            );
        }
        let heard = |x: Source| {
            (
                x.name,
                Heard {
                    last_event: wire::time(x.last_event).ok(),
                    is_silent: x.is_silent,
                },
            )
        };
        world.sources = std::sync::Arc::new(self.sources.into_iter().map(heard).collect());
        world.aliases.extend(
            self.aliases
                .into_iter()
                .map(|x| (x.name.into(), UserId::new(x.number as usize))),
        );
        world.undeclared.extend(self.undeclared.iter().map(|code| {
            match (code % 3, (code / 3) as usize) {
                (0, id) => Undeclared::Attribute(AttributeId::new(id)),
                (1, id) => Undeclared::Value(ValueId::new(id)),
                (_, id) => Undeclared::Group(GroupId::new(id)),
            }
        }));
        let verdicts = self
            .verdicts
            .into_iter()
            .map(|Verdicts { invariant, users }| {
                let users = users
                    .into_iter()
                    .map(|index| Verdict::ALL.get(usize::from(index)).copied());
                Some((invariant, users.collect::<Option<_>>()?))
            });
        Some((world, RecordedVerdicts(verdicts.collect::<Option<_>>()?)))
    }
}

impl Store {
    fn hashes(&self, snapshot: &Snapshot) -> Option<Vec<u8>> {
        Some(
            [
                self.log.head_at(snapshot.seq).ok()??.hash,
                self.alerts.head_at(snapshot.alert_id).ok()??.hash,
            ]
            .concat(),
        )
    }

    /// The alerts that the snapshot reflects must be stored.
    pub fn save_snapshot(&self, mut snapshot: Snapshot) -> Result<(), StoreError> {
        self.sync()?;
        snapshot.hashes = self.hashes(&snapshot).unwrap_or_default();
        let bytes = seal(&lz4_flex::compress_prepend_size(&snapshot.encode_to_vec()));
        write_private(&self.folder.place.file("snapshot"), &bytes)
            .map_err(|error| self.folder.place.io(error))
    }

    /// The snapshot, if it is sound and not of a later entry than `through`.
    pub(super) fn load_snapshot(&self, through: u64) -> Option<Past> {
        let sealed = std::fs::read(self.folder.place.file("snapshot")).ok()?;
        let mut snapshot = unseal(&sealed)
            .and_then(|packed| lz4_flex::decompress_size_prepended(packed).ok())
            .and_then(|bytes| Snapshot::decode(&bytes[..]).ok())
            .filter(|snapshot| {
                snapshot.layout == LAYOUT
                    && self.hashes(snapshot).as_ref() == Some(&snapshot.hashes)
            })
            .or_else(|| {
                tracing::warn!(
                    "the snapshot is damaged or out of date; the log is replayed instead"
                );
                None
            })
            .filter(|snapshot| snapshot.seq <= through)?;
        let Body::Policy(sources) = self.entry(snapshot.policy_seq).ok()??.body else {
            return None;
        };
        let Snapshot {
            seq,
            policy_seq,
            alert_id,
            ..
        } = snapshot;
        let (registered, waivers) = (
            std::mem::take(&mut snapshot.registered),
            std::mem::take(&mut snapshot.waivers),
        );
        let (mut world, recorded) = snapshot.unpack()?;
        world.define(sources, registered).ok()?;
        for Covered { waiver, users } in waivers {
            let Body::Waive(waiver) = self.entry(waiver).ok()??.body else {
                return None;
            };
            world.put_in_force(
                waiver,
                users
                    .into_iter()
                    .map(|code| (UserId::new(code as usize / 2), code % 2 == 1))
                    .collect(),
            );
        }
        Some(Past {
            seq,
            policy_seq,
            alert_id,
            world,
            recorded,
        })
    }
}
