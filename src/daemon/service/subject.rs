//! `GetSubject`: a user's or a group's values, with where each comes from.

use std::collections::BTreeMap;

use super::Service;
use crate::daemon::call_error::{BadRequest, CallError};
use crate::ids::HashSet;
use crate::policy::{GroupId, ValueId};
use crate::state::World;
use crate::wire::v1::get_subject_request::Subject;
use crate::wire::v1::get_subject_response::{Group, Value};
use crate::wire::v1::{GetSubjectRequest, GetSubjectResponse};

pub async fn get_subject(
    service: &Service,
    request: GetSubjectRequest,
) -> Result<GetSubjectResponse, CallError> {
    service
        .inspect(|monitor| Ok(Direct::of(&monitor.world, request)?.describe()))
        .await
}

/// What a user or a group has directly. A group's groups are those that it inherits.
struct Direct<'a> {
    world: &'a World,
    name: &'a str,
    values: &'a [ValueId],
    groups: &'a [GroupId],
}

impl<'a> Direct<'a> {
    fn of(world: &'a World, request: GetSubjectRequest) -> Result<Self, CallError> {
        match request.subject.ok_or(BadRequest::NoSubject)? {
            Subject::User(name) => {
                let user = world.require_user(&name)?;
                let holdings = &world.user(user).holdings;
                Ok(Self {
                    world,
                    name: world.user_name(user),
                    values: &holdings.values,
                    groups: &holdings.groups,
                })
            }
            Subject::Group(name) => {
                let group = world.require_group(&name)?;
                let declared = world.policy().groups.get(&group);
                Ok(Self {
                    world,
                    name: world.vocabulary().group_name(group),
                    values: world.group_values().of(group),
                    groups: declared.map_or(&[], |declared| &declared.juniors),
                })
            }
        }
    }

    fn describe(&self) -> GetSubjectResponse {
        let groups = self.effective_groups();
        let ids: Vec<_> = groups.iter().map(|(id, _)| *id).collect();
        GetSubjectResponse {
            name: self.name.into(),
            values: self.effective_values(&ids),
            groups: groups.into_iter().map(|(_, group)| group).collect(),
        }
    }

    /// Sorted by name.
    fn effective_groups(&self) -> Vec<(GroupId, Group)> {
        let policy = self.world.policy();
        let name_of = |group| self.world.vocabulary().group_name(group);
        let direct_groups: HashSet<_> = self.groups.iter().collect();
        let row = |id| {
            let group = Group {
                name: name_of(id).into(),
                direct: direct_groups.contains(&id),
                through: Vec::new(),
                unmodelled: !policy.declares_group(id),
            };
            (id, group)
        };
        let mut rows = BTreeMap::new();
        for &direct in self.groups {
            rows.entry(name_of(direct)).or_insert_with(|| row(direct));
            for &junior in policy.group_order.below(direct) {
                if junior != direct {
                    let (_, group) = rows.entry(name_of(junior)).or_insert_with(|| row(junior));
                    group.through.push(name_of(direct).into());
                }
            }
        }
        rows.into_values().collect()
    }

    /// Sorted by attribute and value. A group that the policy lacks hands nothing down.
    fn effective_values(&self, groups: &[GroupId]) -> Vec<Value> {
        let policy = self.world.policy();
        let vocabulary = self.world.vocabulary();
        let row = |id, direct| {
            let (attribute, value) = vocabulary.pair(id);
            Value {
                attribute: attribute.into(),
                value: value.into(),
                direct,
                groups: Vec::new(),
                unmodelled: !policy.declares_value(id),
            }
        };
        let mut rows = BTreeMap::new();
        for &value in self.values {
            rows.insert(vocabulary.pair(value), row(value, true));
        }
        for &group in groups.iter().filter(|group| policy.declares_group(**group)) {
            for &value in self.world.group_values().of(group) {
                let held = rows
                    .entry(vocabulary.pair(value))
                    .or_insert_with(|| row(value, false));
                held.groups.push(vocabulary.group_name(group).into());
            }
        }
        rows.into_values().collect()
    }
}
