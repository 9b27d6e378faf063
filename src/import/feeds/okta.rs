//! The Okta System Log.

use serde_json::Value;

use super::changes::{Subject, group_deleted, only_stale, touches};
use super::fields::{
    ResultField, at, embedded, field_is, first_text, normalize_time, scalars, text, unwrapped,
};
use super::{FeedOptions, NoEvent, Reading};
use crate::import::documents::items;
use crate::state::{Change, Event};

const RESULT: ResultField = ResultField {
    path: "outcome.result",
    successes: &["SUCCESS", "ALLOW"],
    failures: &[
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
    ],
};
/// The attribute whose values are administrator roles.
const ADMIN_ROLE: &str = "admin-role";
/// The attribute whose values are assigned applications.
const APPLICATION: &str = "application";

/// Translates one record of the log.
pub fn translate(record: &Value, options: &FeedOptions) -> Reading {
    // Amazon EventBridge wraps the record.
    let record = unwrapped(record, &["detail"]);
    let event_type = text(record, "eventType")
        .ok_or_else(|| NoEvent::other_format("an Okta System Log record", "eventType"))?;
    let targets = embedded(at(record, "target"));
    let okta = OktaRecord {
        record,
        targets: items(&targets),
        options,
    };
    let changes = RESULT.check(record, okta.changes(&event_type))?;
    let actor = login(at(record, "actor")).or_else(|| text(record, "actor.id"));
    Ok(Event {
        changes: changes.into(),
        id: text(record, "uuid").unwrap_or_default(),
        source: "okta".into(),
        actor: actor.unwrap_or_default(),
        time: normalize_time(text(record, "published")),
        ..Event::default()
    })
}

/// The readable name of an actor or a target.
fn login(party: &Value) -> Option<String> {
    text(party, "alternateId").filter(|login| login != "unknown")
}

struct OktaRecord<'a> {
    record: &'a Value,
    targets: &'a [Value],
    options: &'a FeedOptions,
}

impl OktaRecord<'_> {
    fn changes(&self, event_type: &str) -> Result<Vec<Change>, NoEvent> {
        let gains = event_type.ends_with(".add");
        Ok(match event_type {
            "group.user_membership.add" | "group.user_membership.remove" => {
                vec![self.user()?.member(gains, self.group_name()?)]
            }
            "application.user_membership.add" | "application.user_membership.remove" => {
                vec![self.user()?.value(gains, APPLICATION, self.application()?)]
            }
            "group.application_assignment.add" | "group.application_assignment.remove" => {
                vec![self.group()?.value(gains, APPLICATION, self.application()?)]
            }
            "user.lifecycle.create" => vec![self.user()?.created()],
            "user.lifecycle.delete.initiated" | "user.lifecycle.delete.completed" => {
                vec![self.user()?.dropped()]
            }
            "group.lifecycle.delete" => group_deleted(self.group_name()?),
            "group.profile.update" if self.options.groups_by_name() => {
                only_stale(format!("group {} may be renamed", self.group_name()?))
            }
            "user.account.privilege.grant" => self.privileges_granted(&self.user()?),
            "group.privilege.grant" => self.privileges_granted(&self.group()?),
            "user.account.privilege.revoke" => vec![self.user()?.replace(ADMIN_ROLE, Vec::new())],
            "group.privilege.revoke" => vec![self.group()?.replace(ADMIN_ROLE, Vec::new())],
            "user.account.update_profile" => self.profile_updated(&self.user()?),
            _ => return Err(NoEvent::UNRELATED),
        })
    }

    /// The first target of this type, or null.
    fn target(&self, kind: &str) -> &Value {
        let mut targets = self.targets.iter();
        targets
            .find(|target| field_is(target, "type", kind))
            .unwrap_or(&Value::Null)
    }

    fn debug_detail(&self, name: &str) -> Option<String> {
        text(at(self.record, "debugContext.debugData"), name)
    }

    fn user(&self) -> Result<Subject, NoEvent> {
        let user = self.target("User");
        Subject::user([login(user), text(user, "id")])
    }

    fn group_name(&self) -> Result<String, NoEvent> {
        let group = self.target("UserGroup");
        self.options
            .group(text(group, "id"), text(group, "displayName"))
    }

    fn group(&self) -> Result<Subject, NoEvent> {
        self.group_name().map(Subject::group)
    }

    /// `displayName` is the kind of application, which several may share; `alternateId` is its
    /// label.
    fn application(&self) -> Result<String, NoEvent> {
        let application = self.target("AppInstance");
        login(application)
            .or_else(|| first_text(application, &["displayName", "id"]))
            .ok_or_else(|| NoEvent::lacks("the application"))
    }

    /// A grant lists all the roles that its subject now has.
    fn privileges_granted(&self, subject: &Subject) -> Vec<Change> {
        match self.debug_detail("privilegeGranted") {
            Some(roles) => vec![subject.replace(ADMIN_ROLE, split_roles(&roles))],
            None => {
                only_stale("an administrator role was granted, and the record does not say which")
            }
        }
    }

    /// Okta names the attributes that changed, and seldom their values.
    fn profile_updated(&self, user: &Subject) -> Vec<Change> {
        let who = user.as_user().name;
        let changed_names = self.debug_detail("changedAttributes");
        let new_values = at(self.target("User"), "changeDetails.to").as_object();
        if changed_names.is_none() && new_values.is_none() {
            return only_stale(format!(
                "the profile of {who} changed, and the record does not say how"
            ));
        }
        let mut changes = Vec::new();
        for (name, values) in new_values.into_iter().flatten() {
            if let Some(attribute) = self.options.followed(name) {
                changes.push(user.replace(attribute, scalars(values)));
            }
        }
        let mut without_values = Vec::new();
        for name in changed_names.as_deref().unwrap_or_default().split(',') {
            if let Some(attribute) = self.options.followed(name.trim())
                && !touches(&changes, attribute)
            {
                without_values.push(attribute);
            }
        }
        if !without_values.is_empty() {
            let attributes = without_values.join(", ");
            let reason = format!("{attributes} of {who} changed, and the record has no values");
            changes.push(Change::stale(reason));
        }
        changes
    }
}

/// A comma in brackets, as in `Group administrator (Sales, Legal)`, divides nothing.
fn split_roles(roles: &str) -> Vec<String> {
    let mut depth = 0usize;
    let parts = roles.split(|c| {
        match c {
            '(' => depth += 1,
            ')' => depth = depth.saturating_sub(1),
            _ => {}
        }
        c == ',' && depth == 0
    });
    parts
        .map(str::trim)
        .filter(|role| !role.is_empty())
        .map(String::from)
        .collect()
}
