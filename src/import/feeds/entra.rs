//! Microsoft Entra directory audits, from Graph, Azure Monitor or Log Analytics.

use serde_json::Value;

use super::changes::{Subject, group_deleted, only_stale};
use super::fields::{
    ResultField, at, embedded, field_is, first_text, normalize_time, scalars, text, unwrapped,
};
use super::{FeedOptions, NoEvent, Reading};
use crate::import::documents::items;
use crate::import::entra::DIRECTORY_ROLE;
use crate::state::{Change, Event};

/// Some exports number the results, with 0 for success.
const RESULT: ResultField = ResultField {
    path: "result",
    successes: &["success", "0"],
    failures: &[
        "failure",
        "timeout",
        "clientError",
        "unknownFutureValue",
        "1",
        "2",
        "3",
    ],
};
/// Where `initiatedBy` names the actor, the best first.
const ACTOR_PATHS: [&str; 5] = [
    "user.id",
    "user.userPrincipalName",
    "app.servicePrincipalId",
    "app.appId",
    "app.displayName",
];
/// The properties of a group that decide who may join it.
const JOINING_PROPERTIES: [&str; 3] = ["GroupType", "IsPublic", "Visibility"];

/// Translates one audit record, which Azure Monitor wraps in an `outer` one.
pub fn translate(outer: &Value, options: &FeedOptions) -> Reading {
    let record = unwrapped(outer, &["properties"]);
    let activity = text(record, "activityDisplayName")
        .or_else(|| text(outer, "operationName"))
        .ok_or_else(|| NoEvent::other_format("an Entra directory audit", "activityDisplayName"))?;
    let targets = embedded(at(record, "targetResources"));
    let audit = DirectoryAudit {
        activity: &activity,
        targets: items(&targets),
        options,
    };
    let changes = RESULT.check(record, audit.changes())?;
    let initiator = embedded(at(record, "initiatedBy"));
    let time =
        text(record, "activityDateTime").or_else(|| first_text(outer, &["time", "TimeGenerated"]));
    Ok(Event {
        changes: changes.into(),
        id: text(record, "id").unwrap_or_default(),
        source: "entra".into(),
        actor: first_text(&initiator, &ACTOR_PATHS).unwrap_or_default(),
        time: normalize_time(time),
        ..Event::default()
    })
}

/// What was done, and to which objects.
struct DirectoryAudit<'a> {
    /// As the record spells it.
    activity: &'a str,
    targets: &'a [Value],
    options: &'a FeedOptions,
}

impl DirectoryAudit<'_> {
    fn changes(&self) -> Result<Vec<Change>, NoEvent> {
        let activity = normalize_activity(self.activity);
        let adds = activity.starts_with("add");
        Ok(match activity.as_str() {
            "add member to group" | "remove member from group" => {
                vec![self.group_membership(adds)?]
            }
            "add member to role" | "remove member from role" => vec![self.role_membership(adds)?],
            "add user" => {
                let user = self.user()?;
                let mut changes = vec![user.created()];
                changes.extend(self.user_properties(&user));
                changes
            }
            "update user" | "enable account" | "disable account" | "change user principal name" => {
                self.user_properties(&self.user()?)
            }
            // A deleted user's principal name has their id put in front. The hard deletion that
            // comes weeks later is ignored, since by then a new account with the same principal
            // name may have taken the user's place.
            "delete user" => {
                let name = first_text(self.target("User"), &["id", "userPrincipalName"]);
                vec![Subject::user([name])?.dropped()]
            }
            "delete group" => group_deleted(self.group()?),
            "add group" | "update group" if self.alters_rule_or_name(adds) => {
                let group = self.group()?;
                only_stale(format!("the rule or the name of group {group} changed"))
            }
            "add group" | "update group" => Vec::new(),
            "add owner to group" | "remove owner from group" => {
                only_stale(format!("the owners of {} changed", self.group()?))
            }
            "restore user" | "restore group" => self.inexpressible(),
            other if changes_packages(other) || changes_roles(other) => self.inexpressible(),
            _ => return Err(NoEvent::UNRELATED),
        })
    }

    fn targets_of_type(&self, kind: &str) -> impl Iterator<Item = &Value> {
        self.targets
            .iter()
            .filter(move |target| field_is(target, "type", kind))
    }

    /// The first target of this type, or null.
    fn target(&self, kind: &str) -> &Value {
        self.targets_of_type(kind).next().unwrap_or(&Value::Null)
    }

    fn has_target(&self, kind: &str) -> bool {
        !self.target(kind).is_null()
    }

    /// Whether a target is a device, an application or the like.
    fn has_other_target(&self) -> bool {
        let is_known = |target| {
            ["Group", "Role", "User"]
                .iter()
                .any(|kind| field_is(target, "type", kind))
        };
        !self.targets.iter().all(is_known)
    }

    fn properties(&self) -> impl Iterator<Item = &Value> {
        self.targets.iter().flat_map(modified_properties)
    }

    /// An addition has it in the new value, a removal in the old.
    fn property(&self, name: &str) -> Option<String> {
        let property = self
            .properties()
            .find(|property| field_is(property, "displayName", name))?;
        let first_value = |side| values(property, side).into_iter().next();
        first_value("newValue").or_else(|| first_value("oldValue"))
    }

    fn user(&self) -> Result<Subject, NoEvent> {
        let user = self.target("User");
        Subject::user([text(user, "userPrincipalName"), text(user, "id")])
    }

    fn group(&self) -> Result<String, NoEvent> {
        let target = self.target("Group");
        let id = self
            .property("Group.ObjectID")
            .or_else(|| text(target, "id"));
        let name = self
            .property("Group.DisplayName")
            .or_else(|| text(target, "displayName"));
        self.options.group(id, name)
    }

    fn group_membership(&self, joins: bool) -> Result<Change, NoEvent> {
        if !self.has_target("User") {
            if self.has_other_target() {
                return Err(NoEvent::NOT_A_USER);
            }
            if self.member_is_group() {
                let group = self.group()?;
                return Ok(Change::stale(format!(
                    "the groups nested in {group} changed"
                )));
            }
        }
        Ok(self.user()?.member(joins, self.group()?))
    }

    /// Whether the record names a group beside the one whose members change.
    fn member_is_group(&self) -> bool {
        match self.targets_of_type("Group").count() {
            0 => false,
            1 => self
                .property("Group.ObjectID")
                .is_some_and(|id| !field_is(self.target("Group"), "id", &id)),
            _ => true,
        }
    }

    fn role_membership(&self, gains: bool) -> Result<Change, NoEvent> {
        let member = if self.has_target("User") {
            self.user()?
        } else if !self.has_target("Group") && self.has_other_target() {
            return Err(NoEvent::NOT_A_USER);
        } else {
            let group = self.target("Group");
            Subject::group(
                self.options
                    .group(text(group, "id"), text(group, "displayName"))?,
            )
        };
        let role = self
            .property("Role.DisplayName")
            .or_else(|| text(self.target("Role"), "displayName"))
            .ok_or_else(|| NoEvent::lacks("the role"))?;
        Ok(member.value(gains, DIRECTORY_ROLE, role))
    }

    /// Whether a group that was added or updated now differs from what the policy has.
    fn alters_rule_or_name(&self, is_new: bool) -> bool {
        let mut names = self
            .properties()
            .filter_map(|property| text(property, "displayName"));
        if names.any(|name| name.starts_with("MembershipRule")) {
            return true;
        }
        if is_new {
            return false;
        }
        let is_renamed = self.options.groups_by_name() && self.property("DisplayName").is_some();
        is_renamed
            || JOINING_PROPERTIES
                .iter()
                .any(|name| self.property(name).is_some())
    }

    /// Reports an activity that events cannot express.
    fn inexpressible(&self) -> Vec<Change> {
        let name_of = |target| first_text(target, &["userPrincipalName", "displayName", "id"]);
        let target = self.targets.iter().find_map(name_of);
        let target = target.as_deref().unwrap_or("the record names no target");
        only_stale(format!("{}: {target}", self.activity))
    }

    fn user_properties(&self, user: &Subject) -> Vec<Change> {
        let properties = modified_properties(self.target("User")).iter();
        properties
            .filter_map(|property| self.user_property(user, property))
            .collect()
    }

    fn user_property(&self, user: &Subject, property: &Value) -> Option<Change> {
        let name = graph_name(&text(property, "displayName")?)?;
        let new_values = embedded(at(property, "newValue"));
        if name == "userPrincipalName" {
            return Some(user.also_named(scalars(&new_values)));
        }
        let attribute = self.options.followed(&name)?;
        if items(&new_values)
            .iter()
            .any(|value| value.is_object() || value.is_array())
        {
            return None;
        }
        Some(user.replace(attribute, scalars(&new_values)))
    }
}

/// In lower case, with single spaces and without a full stop.
fn normalize_activity(activity: &str) -> String {
    let words: Vec<&str> = activity.trim_end_matches('.').split_whitespace().collect();
    words.join(" ").to_lowercase()
}

fn modified_properties(target: &Value) -> &[Value] {
    items(at(target, "modifiedProperties"))
}

/// `side` is `newValue` or `oldValue`.
fn values(property: &Value, side: &str) -> Vec<String> {
    scalars(&embedded(at(property, side)))
}

fn starts_with_any(activity: &str, verbs: &[&str]) -> bool {
    verbs.iter().any(|verb| activity.starts_with(verb))
}

fn contains_any(activity: &str, parts: &[&str]) -> bool {
    parts.iter().any(|part| activity.contains(part))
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
    starts_with_any(activity, &verbs) && contains_any(activity, &["access package", "incompatible"])
}

/// Eligibility, assignments with a scope, and custom roles. PIM also logs requests, which change
/// nothing yet.
fn changes_roles(activity: &str) -> bool {
    starts_with_any(activity, &["add", "remove", "update", "delete"])
        && contains_any(activity, &["eligible", "scoped", "role definition"])
        && !contains_any(activity, &["requested", "canceled"])
}

/// Graph's name for a property that an audit names. `None` for bookkeeping, such as
/// `Included Updated Properties` and `TargetId.UserType`.
fn graph_name(audited: &str) -> Option<String> {
    match audited {
        _ if audited.contains([' ', '.']) => None,
        "PhysicalDeliveryOfficeName" => Some("officeLocation".into()),
        "Mobile" => Some("mobilePhone".into()),
        _ => {
            let mut letters = audited.chars();
            let initial = letters.next()?;
            Some(initial.to_lowercase().chain(letters).collect())
        }
    }
}
