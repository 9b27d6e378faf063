//! A user's or a group's values, with where each comes from.

use std::collections::BTreeMap;

use crate::daemon::errors::Error;
use crate::policy::{GroupId, ValueId};
use crate::state::{UserId, World};
use crate::text::nfc;
use crate::wire::v1::get_subject_request::Subject;
use crate::wire::v1::get_subject_response::{Group, Value};
use crate::wire::v1::{GetSubjectRequest, GetSubjectResponse};

pub fn find_user(world: &World, name: &str) -> Result<UserId, Error> {
    let unknown = || {
        Error::not_found(
            "user",
            name,
            world.live_users().map(|user| world.user_name(user)),
        )
    };
    world.find_user(&nfc(name)).ok_or_else(unknown)
}

pub fn describe(world: &World, request: GetSubjectRequest) -> Result<GetSubjectResponse, Error> {
    let words = world.vocabulary();
    match request.subject {
        Some(Subject::User(name)) => {
            let user = find_user(world, &name)?;
            let holdings = &world.user(user).holdings;
            Ok(sources(
                world,
                world.user_name(user),
                &holdings.values,
                &holdings.groups,
            ))
        }
        Some(Subject::Group(name)) => {
            let unknown = || {
                Error::not_found(
                    "group",
                    &name,
                    words.groups().map(|group| words.group_name(group)),
                )
            };
            let group = world.find_group(&nfc(&name)).ok_or_else(unknown)?;
            let juniors = world
                .policy()
                .groups
                .get(&group)
                .map_or(&[][..], |declared| &declared.juniors);
            Ok(sources(
                world,
                words.group_name(group),
                world.group_values().of(group),
                juniors,
            ))
        }
        None => Err(Error::BadRequest("name a `user` or a `group`".into())),
    }
}

fn sources(
    world: &World,
    name: &str,
    own_values: &[ValueId],
    own_groups: &[GroupId],
) -> GetSubjectResponse {
    let (policy, words) = (world.policy(), world.vocabulary());
    let mut through: BTreeMap<(&str, GroupId), Vec<String>> = BTreeMap::new();
    for &direct in own_groups {
        through
            .entry((words.group_name(direct), direct))
            .or_default();
        for &junior in policy
            .group_order
            .below(direct)
            .iter()
            .filter(|junior| **junior != direct)
        {
            through
                .entry((words.group_name(junior), junior))
                .or_default()
                .push(words.group_name(direct).into());
        }
    }
    let mut holders: BTreeMap<_, Vec<String>> = own_values
        .iter()
        .map(|value| ((words.pair(*value), *value), vec![]))
        .collect();
    for &(name, group) in through
        .keys()
        .filter(|(_, group)| policy.declares_group(*group))
    {
        world.group_values().of(group).iter().for_each(|value| {
            holders
                .entry((words.pair(*value), *value))
                .or_default()
                .push(name.into())
        });
    }
    let values = holders
        .into_iter()
        .map(|(((attribute, value), id), groups)| Value {
            attribute: attribute.into(),
            value: value.into(),
            direct: own_values.contains(&id),
            groups,
            unmodelled: !policy.declares_value(id),
        });
    let groups = through.into_iter().map(|((name, id), through)| Group {
        name: name.into(),
        direct: own_groups.contains(&id),
        through,
        unmodelled: !policy.declares_group(id),
    });
    GetSubjectResponse {
        name: name.into(),
        values: values.collect(),
        groups: groups.collect(),
    }
}
