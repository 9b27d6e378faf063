//! Fine-grained admin permissions, of both versions. Each that can change something becomes a role.
//!
//! Keycloak wants several permissions to agree, and one denial wins. Here any one is enough, which allows more.

use serde_json::Value as Json;

use super::powers::MANAGE_USERS;
use super::{CLIENT_ROLE, NAMED_BY, Realm, is_plain, is_role};
use crate::ids::{HashMap, HashSet};
use crate::import::directory::{Guard, Holder, Value, Verbs};
use crate::import::documents::{Fields, items, scalars};
use crate::text::cite;

/// A list of a policy's `config`, which is JSON inside a string. `None` if it cannot be read.
fn setting(policy: &Json, key: &str) -> Option<Vec<Json>> {
    match policy.at("config").at(key) {
        Json::String(text) => serde_json::from_str(text).ok(),
        other => Some(items(other).into()),
    }
}

fn names(policy: &Json, key: &str) -> Option<Vec<String>> {
    Some(scalars(&Json::Array(setting(policy, key)?)).collect())
}

#[derive(Clone, Copy)]
enum Power {
    Membership,
    GroupAttributes,
    UserAttributes,
    Roles,
    Everything,
}

fn powers(kind: &str, scope: &str) -> &'static [Power] {
    match (kind, scope) {
        (
            _,
            "map-role-client-scope"
            | "map-roles-client-scope"
            | "token-exchange"
            | "user-impersonated",
        ) => &[],
        (_, scope) if scope.starts_with("view") => &[],
        ("groups", "manage-membership") | ("users", "manage-group-membership") => {
            &[Power::Membership]
        }
        ("groups", "manage") => &[Power::Membership, Power::GroupAttributes],
        ("groups", "manage-members") => &[Power::UserAttributes],
        ("roles", _) | ("clients", _) | ("users", "map-roles") => &[Power::Roles],
        _ => &[Power::Everything],
    }
}

impl Realm<'_> {
    pub(super) fn permissions(&mut self) {
        let is_admin =
            |id: &str| ["admin-permissions", "realm-management", "master-realm"].contains(&id);
        for client in self
            .clients()
            .filter(|client| client.text("clientId").is_some_and(is_admin))
        {
            let settings = client.at("authorizationSettings");
            if let Some(mode) = settings
                .text("policyEnforcementMode")
                .filter(|mode| *mode != "ENFORCING")
            {
                self.directory.role(
                    "permission/unenforced",
                    false,
                    Some(MANAGE_USERS),
                    &Guard::TRUE,
                );
                self.directory.report.widen(
                    "anyone may change anything, since the enforcement mode is",
                    cite(mode),
                );
            }
            let all = settings.list("policies");
            let policies = all
                .iter()
                .filter_map(|policy| Some((policy.text("name")?, policy)));
            let by_id = all
                .iter()
                .filter_map(|policy| Some((policy.text("id")?, policy)));
            let policies = policies.chain(by_id).collect();
            for permission in all
                .iter()
                .filter(|policy| matches!(policy.text("type"), Some("scope" | "resource")))
            {
                self.permission(permission, &policies);
            }
        }
    }

    fn permission(&mut self, permission: &Json, policies: &HashMap<&str, &Json>) {
        // Version 1 makes empty permissions for every resource. They grant nothing.
        if names(permission, "applyPolicies").is_some_and(|applied| applied.is_empty()) {
            return;
        }
        let resources = names(permission, "resources").unwrap_or_default();
        let kind = match (
            permission.at("config").text("defaultResourceType"),
            resources.first(),
        ) {
            (Some(kind), _) => kind.to_lowercase(),
            (None, Some(first)) => first
                .split_once(".resource.")
                .map_or(first.to_lowercase(), |x| format!("{}s", x.0)),
            (None, None) => String::new(),
        };
        let ids: Vec<_> = resources
            .iter()
            .map(|name| name.split_once(".resource.").map_or(&**name, |x| x.1))
            .collect();
        let powers: Vec<Power> =
            match names(permission, "scopes").filter(|scopes| !scopes.is_empty()) {
                Some(scopes) => scopes
                    .iter()
                    .flat_map(|scope| powers(&kind, scope))
                    .copied()
                    .collect(),
                None => vec![Power::Everything],
            };
        if powers.is_empty() {
            return;
        }
        let name = permission.text("name").unwrap_or_default();
        let heading = "permissions act on any user, whatever other permissions deny";
        self.directory.report.widen(heading, cite(name));
        let held = self.holders(permission, policies);
        let inherits = powers
            .iter()
            .any(|power| matches!(power, Power::Everything))
            .then_some(MANAGE_USERS);
        let role = self
            .directory
            .role(&format!("permission/{name}"), false, inherits, &held);
        for power in powers {
            match power {
                Power::Membership => {
                    let groups = self
                        .subtrees(&ids)
                        .filter(|_| kind == "groups")
                        .unwrap_or_else(|| self.all_groups());
                    self.directory
                        .membership_rules(&role, Verbs::Both, &groups, &Guard::TRUE);
                }
                Power::GroupAttributes => {
                    self.may_set(&role, &self.directory.values_of(is_plain), &["group"])
                }
                Power::UserAttributes => {
                    self.may_set(&role, &self.directory.values_of(is_plain), &["user"]);
                    let heading = "permissions can reset the passwords of a group's members; if an administrator is \
                        among those, use `by manage-users` in invariants";
                    self.directory.report.warn(heading, cite(name));
                }
                Power::Roles => {
                    let roles = self
                        .roles_named(&kind, &ids)
                        .unwrap_or_else(|| self.directory.values_of(is_role));
                    self.may_set(&role, &roles, &["user", "group"]);
                }
                Power::Everything => self
                    .directory
                    .report
                    .widen("permissions may change anything", cite(name)),
            }
        }
    }

    /// The groups with all below them. `None` stands for all groups.
    fn subtrees(&self, ids: &[&str]) -> Option<Vec<usize>> {
        let mut found: HashSet<usize> = ids
            .iter()
            .map(|id| self.groups.get(*id).copied())
            .collect::<Option<_>>()?;
        // A parent is always read before its children.
        for (index, group) in self.directory.groups.iter().enumerate() {
            if group.groups.iter().any(|parent| found.contains(parent)) {
                found.insert(index);
            }
        }
        (!found.is_empty()).then(|| found.into_iter().collect())
    }

    /// `None` stands for all roles.
    fn roles_named(&self, kind: &str, ids: &[&str]) -> Option<Vec<Value>> {
        let mut roles = Vec::new();
        for id in ids {
            if kind == "roles" {
                roles.push(*self.roles_by_id.get(id)?);
                continue;
            }
            let client = self
                .clients()
                .find(|client| kind == "clients" && client.text("id") == Some(id))?;
            let prefix = format!("{}/", client.text("clientId")?);
            let all = self
                .directory
                .values_of(|attribute| attribute == CLIENT_ROLE);
            roles.extend(
                all.into_iter()
                    .filter(|role| self.directory.pair(*role).1.starts_with(&prefix)),
            );
        }
        (!ids.is_empty()).then_some(roles)
    }

    /// Whoever meets any of the policies that the permission applies, directly or through aggregates.
    fn holders(&mut self, permission: &Json, policies: &HashMap<&str, &Json>) -> Guard {
        let (mut waiting, mut seen, mut guards) =
            (vec![Some(permission)], HashSet::default(), Vec::new());
        while let Some(policy) = waiting.pop() {
            let positive = policy.filter(|policy| policy.text("logic") != Some("NEGATIVE"));
            let guard = positive.and_then(|policy| match policy.text("type")? {
                "scope" | "resource" | "aggregate" => {
                    let applied = names(policy, "applyPolicies")?
                        .into_iter()
                        .filter(|name| seen.insert(name.clone()));
                    waiting.extend(applied.map(|name| policies.get(&*name).copied()));
                    Some(Guard::Constant(false))
                }
                kind => self.subjects(policy, kind),
            });
            guards.push(guard.unwrap_or_else(|| {
                let name = cite(permission.text("name").unwrap_or_default());
                self.directory.report.widen(
                    "anyone holds permissions whose policies cannot be translated",
                    name,
                );
                Guard::TRUE
            }));
        }
        Guard::any(guards)
    }

    fn subjects(&mut self, policy: &Json, kind: &str) -> Option<Guard> {
        let listed = setting(policy, &format!("{kind}s")).filter(|listed| !listed.is_empty())?;
        let guard = |subject: &Json| match kind {
            "user" => {
                let user = *self.users.get(&subject.as_str()?.to_lowercase())?;
                Some(
                    self.directory
                        .single_out(Holder::User(user), NAMED_BY, policy.text("name")?),
                )
            }
            // With a claim, the groups are whatever a token says.
            "group" if policy.at("config").text("groupsClaim").is_none() => {
                let group = ["path", "id"]
                    .iter()
                    .find_map(|key| self.groups.get(subject.text(key)?))?;
                Some(self.directory.is_in(*group))
            }
            "role" => {
                let id = subject.text("id")?;
                let roles = self.directory.values_of(is_role);
                let named = roles
                    .into_iter()
                    .filter(|role| self.directory.pair(*role).1 == id);
                let found: Vec<_> = named.chain(self.roles_by_id.get(id).copied()).collect();
                (!found.is_empty())
                    .then(|| Guard::any(found.into_iter().map(|role| self.directory.has(role))))
            }
            _ => None,
        };
        listed
            .iter()
            .map(guard)
            .collect::<Option<Vec<_>>>()
            .map(Guard::any)
    }
}
