//! Who holds a fine-grained permission: Keycloak's policies, as guards.

use serde_json::Value as Json;

use super::{NAMED_BY, RealmImport, is_role};
use crate::ids::{HashMap, HashSet};
use crate::import::directory::{EntityRef, Guard};
use crate::import::documents::{LenientFields, items, scalars};
use crate::text::cite;

/// A list of a policy's `config`, which is JSON inside a string. `None` if it cannot be read.
fn config_list(policy: &Json, key: &str) -> Option<Vec<Json>> {
    match policy.at("config").at(key) {
        Json::String(text) => serde_json::from_str(text).ok(),
        other => Some(items(other).into()),
    }
}

/// The names in a list of a policy's `config`. `None` if it cannot be read.
pub fn config_names(policy: &Json, key: &str) -> Option<Vec<String>> {
    let list = Json::Array(config_list(policy, key)?);
    Some(scalars(&list).collect())
}

/// The policies of one client, by name and by id.
pub struct AdminPolicies<'a>(HashMap<&'a str, &'a Json>);

impl<'a> AdminPolicies<'a> {
    pub fn new(policies: &'a [Json]) -> Self {
        let mut by_key = HashMap::default();
        for field in ["name", "id"] {
            for policy in policies {
                if let Some(key) = policy.text(field) {
                    by_key.insert(key, policy);
                }
            }
        }
        Self(by_key)
    }

    /// A policy that the export lacks is null, which cannot be translated.
    fn get(&self, key: &str) -> &'a Json {
        self.0.get(key).copied().unwrap_or(&Json::Null)
    }
}

/// Whom one policy admits.
enum Admitted {
    Users(Guard),
    /// Whoever one of these other policies admits.
    ByPolicies(Vec<String>),
}

impl RealmImport<'_> {
    /// Whoever meets any of the policies that the permission applies, directly or through
    /// aggregates.
    pub(super) fn holders_of(&mut self, permission: &Json, policies: &AdminPolicies<'_>) -> Guard {
        let mut waiting = vec![permission];
        let mut seen = HashSet::default();
        let mut guards = Vec::new();
        while let Some(policy) = waiting.pop() {
            match self.admitted_by(policy) {
                Some(Admitted::Users(guard)) => guards.push(guard),
                Some(Admitted::ByPolicies(names)) => {
                    for name in names {
                        if seen.insert(name.clone()) {
                            waiting.push(policies.get(&name));
                        }
                    }
                }
                None => {
                    let heading = "anyone holds permissions whose policies cannot be translated";
                    let name = permission.text("name").unwrap_or_default();
                    self.directory.report.widen(heading, cite(name));
                    guards.push(Guard::TRUE);
                }
            }
        }
        Guard::any(guards)
    }

    /// `None` if the policy cannot be translated.
    fn admitted_by(&mut self, policy: &Json) -> Option<Admitted> {
        if policy.text("logic") == Some("NEGATIVE") {
            return None;
        }
        let kind = policy.text("type")?;
        if matches!(kind, "scope" | "resource" | "aggregate") {
            return config_names(policy, "applyPolicies").map(Admitted::ByPolicies);
        }
        let subjects = config_list(policy, &format!("{kind}s"))?;
        if subjects.is_empty() {
            return None;
        }
        let mut guards = Vec::new();
        for subject in &subjects {
            guards.push(match kind {
                "user" => self.is_user(subject, policy)?,
                "group" => self.is_in_group(subject, policy)?,
                "role" => self.has_role(subject)?,
                _ => return None,
            });
        }
        Some(Admitted::Users(Guard::any(guards)))
    }

    fn is_user(&mut self, subject: &Json, policy: &Json) -> Option<Guard> {
        let user = *self.users.get(&subject.as_str()?.to_lowercase())?;
        let mark = policy.text("name")?;
        Some(
            self.directory
                .single_out(EntityRef::User(user), NAMED_BY, mark),
        )
    }

    fn is_in_group(&self, subject: &Json, policy: &Json) -> Option<Guard> {
        // With a claim, the groups are whatever a token says.
        if policy.at("config").text("groupsClaim").is_some() {
            return None;
        }
        let group_by = |key| self.groups.get(subject.text(key)?);
        let group = group_by("path").or_else(|| group_by("id"))?;
        Some(self.directory.is_in(*group))
    }

    /// The subject's `id` is a role's name in some exports, and its id in others.
    fn has_role(&self, subject: &Json) -> Option<Guard> {
        let id = subject.text("id")?;
        let mut roles = self.directory.values_of(is_role);
        roles.retain(|role| self.directory.value_name(*role) == id);
        roles.extend(self.roles_by_id.get(id));
        if roles.is_empty() {
            return None;
        }
        Some(Guard::any(
            roles.into_iter().map(|role| self.directory.has(role)),
        ))
    }
}
