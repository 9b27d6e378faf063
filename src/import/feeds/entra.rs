//! Microsoft Entra directory audits, from Graph, Azure Monitor or Log Analytics.

use serde_json::Value;

use super::changes::{Subject, group_deleted};
use super::fields::{
    at, check_result, embedded, first, foreign, is, lacks, list, scalars, text, time,
};
use super::{FeedOptions, NOT_A_USER, NoEvent, Reading, UNRELATED};
use crate::import::entra::DIRECTORY_ROLE;
use crate::state::{Change, Event};

/// Some exports number the results, with 0 for success.
const FAILURES: [&str; 7] = [
    "failure",
    "timeout",
    "clientError",
    "unknownFutureValue",
    "1",
    "2",
    "3",
];
/// The properties of a group that decide who may join it.
const GROUP_RULES: [&str; 3] = ["GroupType", "IsPublic", "Visibility"];

pub fn translate(outer: &Value, options: &FeedOptions) -> Reading {
    let record = Some(at(outer, "properties"))
        .filter(|inner| inner.is_object())
        .unwrap_or(outer);
    let Some(activity) =
        text(record, "activityDisplayName").or_else(|| text(outer, "operationName"))
    else {
        return Err(foreign("an Entra directory audit", "activityDisplayName"));
    };
    let changes = match changes(&activity, record, options) {
        Err(NoEvent::Skipped(why)) => return Err(NoEvent::Skipped(why)),
        changes => check_result(record, "result", &["success", "0"], &FAILURES).and(changes)?,
    };
    let actors = [
        "user.id",
        "user.userPrincipalName",
        "app.servicePrincipalId",
        "app.appId",
        "app.displayName",
    ];
    Ok(Event {
        changes: changes.into(),
        id: text(record, "id").unwrap_or_default(),
        source: "entra".into(),
        actor: first(&embedded(at(record, "initiatedBy")), &actors).unwrap_or_default(),
        time: time(
            text(record, "activityDateTime").or_else(|| first(outer, &["time", "TimeGenerated"])),
        ),
        ..Event::default()
    })
}

fn properties(target: &Value) -> &[Value] {
    list(at(target, "modifiedProperties"))
}

fn values(property: &Value, side: &str) -> Vec<String> {
    scalars(&embedded(at(property, side)))
}

fn changes(activity: &str, record: &Value, options: &FeedOptions) -> Result<Vec<Change>, NoEvent> {
    let targets = embedded(at(record, "targetResources"));
    let targets = list(&targets);
    let of_type = |kind| targets.iter().find(|target| is(target, "type", kind));
    let all_properties = || targets.iter().flat_map(properties);
    // An addition has it in the new value, a removal in the old.
    let property = |name: &str| {
        let found = all_properties().find(|property| is(property, "displayName", name))?;
        values(found, "newValue")
            .into_iter()
            .chain(values(found, "oldValue"))
            .next()
    };
    let group_of = |target: Option<&Value>| {
        let field = |name| target.and_then(|target| text(target, name));
        options.group(field("id"), field("displayName"))
    };
    let group = || {
        let field = |name| of_type("Group").and_then(|target| text(target, name));
        let name = property("Group.DisplayName").or_else(|| field("displayName"));
        options.group(property("Group.ObjectID").or_else(|| field("id")), name)
    };
    let person = of_type("User").unwrap_or(&Value::Null);
    let user = || Subject::user([text(person, "userPrincipalName"), text(person, "id")]);
    let has_other_member = || {
        targets.iter().any(|x| {
            !["Group", "Role", "User"]
                .iter()
                .any(|kind| is(x, "type", kind))
        })
    };
    let lower = activity
        .trim_end_matches('.')
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
        .to_lowercase();
    let gains = lower.starts_with("add");
    Ok(match &*lower {
        "add member to group" | "remove member from group" => {
            let groups: Vec<_> = targets
                .iter()
                .filter(|target| is(target, "type", "Group"))
                .collect();
            let is_member = |target: &&Value| {
                property("Group.ObjectID").is_some_and(|id| !is(target, "id", &id))
            };
            match person {
                Value::Null if has_other_member() => return Err(NOT_A_USER),
                Value::Null if groups.len() > 1 || groups.iter().any(is_member) => {
                    vec![Change::stale(format!(
                        "the groups nested in {} changed",
                        group()?
                    ))]
                }
                _ => vec![user()?.member(gains, group()?)],
            }
        }
        "add member to role" | "remove member from role" => {
            let member = match of_type("Group") {
                _ if !person.is_null() => user()?,
                None if has_other_member() => return Err(NOT_A_USER),
                target => Subject::group(group_of(target)?),
            };
            let role =
                property("Role.DisplayName").or_else(|| text(of_type("Role")?, "displayName"));
            vec![member.value(
                gains,
                DIRECTORY_ROLE,
                role.ok_or_else(|| lacks("the role"))?,
            )]
        }
        "add user" => [user()?.created()]
            .into_iter()
            .chain(updated(&user()?, person, options))
            .collect(),
        "update user" | "enable account" | "disable account" | "change user principal name" => {
            updated(&user()?, person, options)
        }
        // A deleted user's principal name has their id put in front. The hard deletion that comes weeks later is
        // ignored, since by then a new account with the same principal name may have taken the user's place.
        "delete user" => {
            vec![Subject::user([first(person, &["id", "userPrincipalName"])])?.dropped()]
        }
        "delete group" => group_deleted(group()?),
        "add group" | "update group" => {
            let is_dynamic =
                |x: &Value| text(x, "displayName").is_some_and(|x| x.starts_with("MembershipRule"));
            let is_renamed =
                !gains && options.groups_by_name() && property("DisplayName").is_some();
            let is_opened = !gains && GROUP_RULES.iter().any(|name| property(name).is_some());
            let matters = is_renamed || is_opened || all_properties().any(is_dynamic);
            if matters {
                vec![Change::stale(format!(
                    "the rule or the name of group {} changed",
                    group()?
                ))]
            } else {
                Vec::new()
            }
        }
        "add owner to group" | "remove owner from group" => {
            vec![Change::stale(format!("the owners of {} changed", group()?))]
        }
        "restore user" | "restore group" => vec![unexpressed(activity, targets)],
        _ if changes_packages(&lower) || changes_roles(&lower) => {
            vec![unexpressed(activity, targets)]
        }
        _ => return Err(UNRELATED),
    })
}

fn changes_packages(activity: &str) -> bool {
    let verbs = [
        "create",
        "update",
        "delete",
        "add",
        "remove",
        "fulfill",
        "partially fulfill",
    ];
    (activity.contains("access package") || activity.contains("incompatible"))
        && verbs.iter().any(|verb| activity.starts_with(verb))
}

/// Eligibility, assignments with a scope, and custom roles. PIM also logs requests, which change nothing yet.
fn changes_roles(activity: &str) -> bool {
    let has = |parts: &[&str]| parts.iter().any(|part| activity.contains(part));
    ["add", "remove", "update", "delete"]
        .iter()
        .any(|verb| activity.starts_with(verb))
        && has(&["eligible", "scoped", "role definition"])
        && !has(&["requested", "canceled"])
}

fn unexpressed(activity: &str, targets: &[Value]) -> Change {
    let target = targets
        .iter()
        .find_map(|target| first(target, &["userPrincipalName", "displayName", "id"]));
    Change::stale(format!(
        "{activity}: {}",
        target.as_deref().unwrap_or("the record names no target")
    ))
}

fn updated(user: &Subject, target: &Value, options: &FeedOptions) -> Vec<Change> {
    let change = |property: &Value| {
        let name = graph_name(&text(property, "displayName")?)?;
        if name == "userPrincipalName" {
            let mut named = user.as_user();
            named.aka.extend(values(property, "newValue"));
            return Some(Change::Create(named));
        }
        let new = embedded(at(property, "newValue"));
        let is_plain = list(&new)
            .iter()
            .all(|value| !value.is_object() && !value.is_array());
        options
            .followed(&name)
            .filter(|_| is_plain)
            .map(|name| user.replace(name, scalars(&new)))
    };
    properties(target).iter().filter_map(change).collect()
}

/// `None` for bookkeeping, such as `Included Updated Properties` and `TargetId.UserType`.
fn graph_name(audited: &str) -> Option<String> {
    let mut letters = audited.chars();
    match audited {
        _ if audited.contains([' ', '.']) => None,
        "PhysicalDeliveryOfficeName" => Some("officeLocation".into()),
        "Mobile" => Some("mobilePhone".into()),
        _ => Some(letters.next()?.to_lowercase().chain(letters).collect()),
    }
}
