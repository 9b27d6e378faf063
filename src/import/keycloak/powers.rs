//! What changes a realm without fine-grained permissions: administrators, composites, defaults and users themselves.

use serde_json::Value as Json;

use super::{NAMED_BY, Realm, is_plain};
use crate::ids::{HashSet, IndexMap};
use crate::import::directory::{Guard, Value, Verbs};
use crate::import::documents::{Fields, scalars};
use crate::text::cite;

pub const MANAGE_USERS: &str = "manage-users";
/// Each can get what `manage-users` has: by a composite, a mapper, a permission or another's session.
const AS_STRONG: [&str; 6] = [
    "realm-admin",
    "manage-realm",
    "manage-clients",
    "manage-authorization",
    "manage-identity-providers",
    "impersonation",
];

impl Realm<'_> {
    pub(super) fn write_rules(&mut self, is_master: bool) {
        self.defaults();
        self.administrators(is_master);
        self.permissions();
        self.self_service();
        self.follow_composites();
        // Last, so that it covers the roles that the others declared.
        let (groups, values) = (
            self.all_groups(),
            self.directory.values_of(|attribute| attribute != NAMED_BY),
        );
        self.directory
            .membership_rules(MANAGE_USERS, Verbs::Both, &groups, &Guard::TRUE);
        self.may_set(MANAGE_USERS, &values, &["user", "group"]);
    }

    pub(super) fn all_groups(&self) -> Vec<usize> {
        (0..self.directory.groups.len()).collect()
    }

    pub(super) fn may_set(&mut self, role: &str, values: &[Value], subjects: &[&str]) {
        for subject in subjects {
            self.directory
                .value_rules(role, Verbs::Both, values, subject, &Guard::TRUE);
        }
    }

    fn administrators(&mut self, is_master: bool) {
        let client = if is_master {
            "master-realm"
        } else {
            "realm-management"
        };
        for name in [MANAGE_USERS].into_iter().chain(AS_STRONG) {
            let value = if is_master && name == "realm-admin" {
                self.role(None, "admin")
            } else {
                self.role(Some(client), name)
            };
            let held = Guard::any(value.map(|value| self.directory.has(value)));
            self.directory.role(
                name,
                true,
                (name != MANAGE_USERS).then_some(MANAGE_USERS),
                &held,
            );
            self.directory.report.widen(
                "administrators may change any user, group and role mapping",
                cite(name),
            );
        }
        self.directory.report.note(
            "administrators are `trusted`: they count for users who hold or can get their role, and for everyone in \
             an invariant with `by manage-users`",
        );
        let has_providers = |part: &Json| {
            !part.list("identityProviderMappers").is_empty()
                || !part
                    .at("components")
                    .list("org.keycloak.storage.UserStorageProvider")
                    .is_empty()
        };
        if self.parts.iter().any(has_providers) {
            let heading = "identity providers or user federation can grant groups and roles by rules that are not in \
                this policy; `by manage-users` in an invariant covers them";
            self.directory.report.warn(heading, String::new());
        }
        for organization in self
            .parts
            .iter()
            .flat_map(|part| part.list("organizations"))
        {
            let name = cite(organization.text("name").unwrap_or_default());
            self.directory.report.warn(
                "organizations are not read, nor what their members get",
                name,
            );
        }
    }

    /// A new user gets these without an event.
    fn defaults(&mut self) {
        for part in self.parts {
            let names =
                scalars(part.at("defaultRoles")).chain(scalars(part.at("defaultRole").at("name")));
            let mut roles: Vec<_> = names.filter_map(|name| self.role(None, &name)).collect();
            for client in part.list("clients") {
                roles.extend(
                    scalars(client.at("defaultRoles"))
                        .filter_map(|x| self.role(client.text("clientId"), &x)),
                );
            }
            let groups: Vec<_> = scalars(part.at("defaultGroups"))
                .map(|path| self.group_at(&path))
                .collect();
            let directory = &mut self.directory;
            let names = roles.iter().map(|role| directory.pair(*role).1);
            let names: Vec<_> = names
                .chain(groups.iter().map(|x| &*directory.groups[*x].name))
                .map(cite)
                .collect();
            if names.is_empty() {
                continue;
            }
            names.into_iter().for_each(|name| {
                directory
                    .report
                    .widen("anyone may get the defaults of new users", name)
            });
            let role = directory.open_role("defaults");
            directory.value_rules(role, Verbs::Grant, &roles, "user", &Guard::TRUE);
            directory.membership_rules(role, Verbs::Grant, &groups, &Guard::TRUE);
        }
    }

    /// Without a user profile, Keycloak before 24 lets users write any attribute of their own.
    fn self_service(&mut self) {
        let providers = self.parts.iter().flat_map(|x| {
            x.at("components")
                .list("org.keycloak.userprofile.UserProfileProvider")
        });
        let mut texts = providers
            .flat_map(|provider| scalars(provider.at("config").at("kc.user.profile.config")));
        let profile = texts
            .next()
            .map(|text| serde_json::from_str::<Json>(&text).ok());
        let major = |version: &str| version.split('.').next()?.parse::<u32>().ok();
        let recent = self
            .parts
            .iter()
            .filter_map(|part| major(part.text("keycloakVersion")?))
            .any(|major| major >= 24);
        let editable = |attribute: &str| match &profile {
            Some(Some(profile)) if recent => {
                match profile
                    .list("attributes")
                    .iter()
                    .find(|entry| entry.text("name") == Some(attribute))
                {
                    Some(entry) => {
                        scalars(entry.at("permissions").at("edit")).any(|who| who == "user")
                    }
                    None => profile.text("unmanagedAttributePolicy") == Some("ENABLED"),
                }
            }
            None => !recent,
            Some(_) => true,
        };
        let values = self
            .directory
            .values_of(|attribute| is_plain(attribute) && editable(attribute));
        for value in values.iter().filter(|(_, place)| *place == 0) {
            let name = cite(self.directory.pair(*value).0);
            self.directory.report.widen(
                "users may edit attributes that the export does not protect",
                name,
            );
        }
        if !values.is_empty() {
            let role = self.directory.open_role("self-service");
            self.may_set(role, &values, &["user"]);
        }
    }

    /// An event maps the composite alone, so rules let what it implies come and go with it.
    fn follow_composites(&mut self) {
        let Self {
            directory,
            composites,
            ..
        } = self;
        for holder in directory.users.iter_mut().chain(&mut directory.groups) {
            let mut seen: HashSet<Value> = holder.values.iter().copied().collect();
            let mut next = 0;
            while let Some(implied) = holder.values.get(next).map(|value| composites.get(value)) {
                holder.values.extend(
                    implied
                        .into_iter()
                        .flatten()
                        .filter(|value| seen.insert(**value)),
                );
                next += 1;
            }
        }
        let mut implied_by: IndexMap<Value, Vec<Guard>> = IndexMap::default();
        for (composite, implied) in composites.iter().filter(|(_, implied)| !implied.is_empty()) {
            implied.iter().for_each(|role| {
                implied_by
                    .entry(*role)
                    .or_default()
                    .push(directory.has(*composite))
            });
            let heading = "holders of a composite role hold its parts directly, and may gain or lose them with it";
            directory
                .report
                .widen(heading, cite(directory.pair(*composite).1));
        }
        for (value, composites) in implied_by {
            let (role, held) = (directory.open_role("composites"), Guard::any(composites));
            directory.value_rules(role, Verbs::Grant, &[value], "user", &held);
            for subject in ["user", "group"] {
                directory.value_rules(role, Verbs::Revoke, &[value], subject, &held.negated());
            }
        }
    }
}
