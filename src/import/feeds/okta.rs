//! The Okta System Log.

use serde_json::Value;

use super::changes::{Subject, group_deleted};
use super::fields::{
    at, check_result, embedded, first, foreign, is, lacks, list, scalars, text, time,
};
use super::{FeedOptions, NoEvent, Reading, UNRELATED};
use crate::state::{Change, Event};

const FAILURES: [&str; 10] = [
    "FAILURE",
    "SKIPPED",
    "DENY",
    "CHALLENGE",
    "UNKNOWN",
    "RATE_LIMIT",
    "DEFERRED",
    "SCHEDULED",
    "ABANDONED",
    "UNANSWERED",
];
const ADMIN_ROLE: &str = "admin-role";
const APPLICATION: &str = "application";

pub fn translate(record: &Value, options: &FeedOptions) -> Reading {
    // Amazon EventBridge wraps the record.
    let record = Some(at(record, "detail"))
        .filter(|inner| inner.is_object())
        .unwrap_or(record);
    let kind = text(record, "eventType")
        .ok_or_else(|| foreign("an Okta System Log record", "eventType"))?;
    let changes = match changes(&kind, record, options) {
        Err(NoEvent::Skipped(why)) => return Err(NoEvent::Skipped(why)),
        changes => {
            check_result(record, "outcome.result", &["SUCCESS", "ALLOW"], &FAILURES).and(changes)?
        }
    };
    Ok(Event {
        changes: changes.into(),
        id: text(record, "uuid").unwrap_or_default(),
        source: "okta".into(),
        actor: login(at(record, "actor"))
            .or_else(|| text(record, "actor.id"))
            .unwrap_or_default(),
        time: time(text(record, "published")),
        ..Event::default()
    })
}

fn login(party: &Value) -> Option<String> {
    text(party, "alternateId").filter(|login| login != "unknown")
}

fn changes(kind: &str, record: &Value, options: &FeedOptions) -> Result<Vec<Change>, NoEvent> {
    let targets = embedded(at(record, "target"));
    let target = |kind| {
        list(&targets)
            .iter()
            .find(|target| is(target, "type", kind))
            .unwrap_or(&Value::Null)
    };
    let user = || Subject::user([login(target("User")), text(target("User"), "id")]);
    let group = || {
        options.group(
            text(target("UserGroup"), "id"),
            text(target("UserGroup"), "displayName"),
        )
    };
    // `displayName` is the kind of application, which several may share; `alternateId` is its label.
    let application = || {
        let application = target("AppInstance");
        login(application)
            .or_else(|| first(application, &["displayName", "id"]))
            .ok_or_else(|| lacks("the application"))
    };
    let detail = |name| text(at(record, "debugContext.debugData"), name);
    let gains = kind.ends_with(".add");
    Ok(match kind {
        "group.user_membership.add" | "group.user_membership.remove" => {
            vec![user()?.member(gains, group()?)]
        }
        "application.user_membership.add" | "application.user_membership.remove" => {
            vec![user()?.value(gains, APPLICATION, application()?)]
        }
        "group.application_assignment.add" | "group.application_assignment.remove" => {
            vec![Subject::group(group()?).value(gains, APPLICATION, application()?)]
        }
        "user.lifecycle.create" => vec![user()?.created()],
        "user.lifecycle.delete.initiated" | "user.lifecycle.delete.completed" => {
            vec![user()?.dropped()]
        }
        "group.lifecycle.delete" => group_deleted(group()?),
        "group.profile.update" if options.groups_by_name() => {
            vec![Change::stale(format!("group {} may be renamed", group()?))]
        }
        "user.account.privilege.grant" | "group.privilege.grant" => {
            let subject = if kind.starts_with("user") {
                user()?
            } else {
                Subject::group(group()?)
            };
            match detail("privilegeGranted") {
                Some(all) => vec![subject.replace(ADMIN_ROLE, roles(&all))],
                None => vec![Change::stale(
                    "an administrator role was granted, and the record does not say which",
                )],
            }
        }
        "user.account.privilege.revoke" => vec![user()?.replace(ADMIN_ROLE, Vec::new())],
        "group.privilege.revoke" => vec![Subject::group(group()?).replace(ADMIN_ROLE, Vec::new())],
        "user.account.update_profile" => profile(
            &user()?,
            target("User"),
            detail("changedAttributes"),
            options,
        ),
        _ => return Err(UNRELATED),
    })
}

/// A comma in brackets, as in `Group administrator (Sales, Legal)`, divides nothing.
fn roles(all: &str) -> Vec<String> {
    let mut depth = 0usize;
    let parts = all.split(|c| {
        depth = (depth + usize::from(c == '(')).saturating_sub(usize::from(c == ')'));
        c == ',' && depth == 0
    });
    parts
        .map(str::trim)
        .filter(|role| !role.is_empty())
        .map(String::from)
        .collect()
}

/// Okta names the attributes that changed, and seldom their values.
fn profile(
    user: &Subject,
    target: &Value,
    changed: Option<String>,
    options: &FeedOptions,
) -> Vec<Change> {
    let who = user.as_user().name;
    let given = at(target, "changeDetails.to").as_object();
    if changed.is_none() && given.is_none() {
        return vec![Change::stale(format!(
            "the profile of {who} changed, and the record does not say how"
        ))];
    }
    let followed = given
        .into_iter()
        .flatten()
        .filter_map(|(name, values)| Some((options.followed(name)?, values)));
    let mut changes: Vec<_> = followed
        .map(|(name, values)| user.replace(name, scalars(values)))
        .collect();
    let named = changed
        .iter()
        .flat_map(|names| names.split(','))
        .filter_map(|name| options.followed(name.trim()));
    let unknown: Vec<_> = named
        .filter(|name| {
            changes
                .iter()
                .all(|change| change.attribute() != Some(name))
        })
        .collect();
    if !unknown.is_empty() {
        changes.push(Change::stale(format!(
            "{} of {who} changed, and the record has no values",
            unknown.join(", ")
        )));
    }
    changes
}
