//! Fine-grained admin permissions, of both versions. Each that can change something becomes a role.
//!
//! Keycloak wants several permissions to agree, and one denial wins. Here any one is enough, which
//! allows more.

use serde_json::Value as Json;

use super::policies::{AdminPolicies, config_names};
use super::{CLIENT_ROLE, MANAGE_USERS, RealmImport, is_plain, is_role};
use crate::ids::HashSet;
use crate::import::directory::{Guard, RuleTarget, Trust, ValueRef, Verbs};
use crate::import::documents::LenientFields;
use crate::text::cite;

/// The clients whose authorization settings are about the realm itself.
const ADMIN_CLIENTS: [&str; 3] = ["admin-permissions", "realm-management", "master-realm"];
/// Beside those that only view, these change no user, group or role mapping.
const HARMLESS_SCOPES: [&str; 4] = [
    "map-role-client-scope",
    "map-roles-client-scope",
    "token-exchange",
    "user-impersonated",
];
/// Version 1 names a resource `KIND.resource.ID`.
const RESOURCE_INFIX: &str = ".resource.";

/// What a permission lets its holders change.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Power {
    Membership,
    GroupAttributes,
    UserAttributes,
    Roles,
    Everything,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ResourceKind {
    Users,
    Groups,
    Roles,
    Clients,
    Unknown,
}

impl ResourceKind {
    fn named(name: &str) -> Self {
        match name {
            "users" => Self::Users,
            "groups" => Self::Groups,
            "roles" => Self::Roles,
            "clients" => Self::Clients,
            _ => Self::Unknown,
        }
    }

    /// What a scope allows on this kind. One that is not known may allow anything.
    fn powers(self, scope: &str) -> &'static [Power] {
        if scope.starts_with("view") || HARMLESS_SCOPES.contains(&scope) {
            return &[];
        }
        match (self, scope) {
            (Self::Groups, "manage-membership") | (Self::Users, "manage-group-membership") => {
                &[Power::Membership]
            }
            (Self::Groups, "manage") => &[Power::Membership, Power::GroupAttributes],
            (Self::Groups, "manage-members") => &[Power::UserAttributes],
            (Self::Roles | Self::Clients, _) | (Self::Users, "map-roles") => &[Power::Roles],
            _ => &[Power::Everything],
        }
    }
}

/// What a permission is about.
struct Resources {
    kind: ResourceKind,
    /// Empty for all of that kind.
    ids: Vec<String>,
}

impl Resources {
    fn of(permission: &Json) -> Self {
        let names = config_names(permission, "resources").unwrap_or_default();
        let kind = if let Some(kind) = permission.at("config").text("defaultResourceType") {
            kind.to_lowercase()
        } else {
            let first = names.first().map_or("", String::as_str);
            match first.split_once(RESOURCE_INFIX) {
                Some((singular, _)) => format!("{singular}s"),
                None => first.to_lowercase(),
            }
        };
        let id_in = |name: String| match name.split_once(RESOURCE_INFIX) {
            Some((_, id)) => id.to_owned(),
            None => name,
        };
        Self {
            kind: ResourceKind::named(&kind),
            ids: names.into_iter().map(id_in).collect(),
        }
    }
}

fn powers_of(permission: &Json, kind: ResourceKind) -> Vec<Power> {
    let scopes = config_names(permission, "scopes").unwrap_or_default();
    if scopes.is_empty() {
        return vec![Power::Everything];
    }
    scopes
        .iter()
        .flat_map(|scope| kind.powers(scope))
        .copied()
        .collect()
}

impl RealmImport<'_> {
    pub(super) fn permission_rules(&mut self) {
        for client in self.all("clients") {
            let id = client.text("clientId").unwrap_or_default();
            if ADMIN_CLIENTS.contains(&id) {
                self.read_authorization_settings(client.at("authorizationSettings"));
            }
        }
    }

    fn read_authorization_settings(&mut self, settings: &Json) {
        if let Some(mode) = settings.text("policyEnforcementMode")
            && mode != "ENFORCING"
        {
            let role = "permission/unenforced";
            self.directory
                .add_role(role, Trust::Untrusted, Some(MANAGE_USERS), &Guard::TRUE);
            let heading = "anyone may change anything, since the enforcement mode is";
            self.directory.report.widen(heading, cite(mode));
        }
        // Permissions and the policies that they apply stand in one list.
        let listed = settings.list("policies");
        let policies = AdminPolicies::new(listed);
        for entry in listed {
            if matches!(entry.text("type"), Some("scope" | "resource")) {
                self.read_permission(entry, &policies);
            }
        }
    }

    fn read_permission(&mut self, permission: &Json, policies: &AdminPolicies<'_>) {
        // Version 1 makes empty permissions for every resource. They grant nothing.
        if config_names(permission, "applyPolicies").is_some_and(|applied| applied.is_empty()) {
            return;
        }
        let resources = Resources::of(permission);
        let powers = powers_of(permission, resources.kind);
        if powers.is_empty() {
            return;
        }
        let name = permission.text("name").unwrap_or_default();
        let heading = "permissions act on any user, whatever other permissions deny";
        self.directory.report.widen(heading, cite(name));
        let held = self.holders_of(permission, policies);
        let inherits = powers.contains(&Power::Everything).then_some(MANAGE_USERS);
        let wanted_name = format!("permission/{name}");
        let role = self
            .directory
            .add_role(&wanted_name, Trust::Untrusted, inherits, &held);
        for power in powers {
            self.power_rules(&role, power, &resources, name);
        }
    }

    /// Resources that cannot be found are taken for all groups, or all roles.
    fn power_rules(&mut self, role: &str, power: Power, resources: &Resources, permission: &str) {
        match power {
            Power::Membership => {
                let groups = self
                    .groups_under(resources)
                    .unwrap_or_else(|| self.directory.all_groups());
                self.directory
                    .membership_rules(role, Verbs::Both, &groups, &Guard::TRUE);
            }
            Power::GroupAttributes => {
                let values = self.directory.values_of(is_plain);
                self.directory
                    .free_value_rules(role, &values, &[RuleTarget::Group]);
            }
            Power::UserAttributes => {
                let values = self.directory.values_of(is_plain);
                self.directory
                    .free_value_rules(role, &values, &[RuleTarget::User]);
                let heading = "permissions can reset the passwords of a group's members; if an \
                    administrator is among those, use `by manage-users` in invariants";
                self.directory.report.warn(heading, cite(permission));
            }
            Power::Roles => {
                let roles = self
                    .roles_among(resources)
                    .unwrap_or_else(|| self.directory.values_of(is_role));
                self.directory
                    .free_value_rules(role, &roles, &RuleTarget::BOTH);
            }
            // The role inherits its rules.
            Power::Everything => {
                let heading = "permissions may change anything";
                self.directory.report.widen(heading, cite(permission));
            }
        }
    }

    /// The groups among the resources, with all below them. `None` stands for all groups.
    fn groups_under(&self, resources: &Resources) -> Option<Vec<usize>> {
        if resources.kind != ResourceKind::Groups || resources.ids.is_empty() {
            return None;
        }
        let mut found = HashSet::default();
        for id in &resources.ids {
            found.insert(*self.groups.get(id)?);
        }
        // One pass is enough, since a parent is always read before its children.
        for (index, group) in self.directory.groups.iter().enumerate() {
            if group.groups.iter().any(|parent| found.contains(parent)) {
                found.insert(index);
            }
        }
        Some(found.into_iter().collect())
    }

    /// The roles among the resources, or those of the clients. `None` stands for all roles.
    fn roles_among(&self, resources: &Resources) -> Option<Vec<ValueRef>> {
        if resources.ids.is_empty() {
            return None;
        }
        let mut roles = Vec::new();
        for id in &resources.ids {
            match resources.kind {
                ResourceKind::Roles => roles.push(*self.roles_by_id.get(id.as_str())?),
                ResourceKind::Clients => roles.extend(self.roles_of_client(id)?),
                _ => return None,
            }
        }
        Some(roles)
    }

    fn roles_of_client(&self, id: &str) -> Option<Vec<ValueRef>> {
        let client = self
            .all("clients")
            .find(|client| client.text("id") == Some(id))?;
        let prefix = format!("{}/", client.text("clientId")?);
        let mut roles = self
            .directory
            .values_of(|attribute| attribute == CLIENT_ROLE);
        roles.retain(|role| self.directory.value_name(*role).starts_with(&prefix));
        Some(roles)
    }
}
