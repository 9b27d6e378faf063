//! What changes a realm without fine-grained permissions: administrators, composites, defaults and
//! users themselves.

use serde_json::Value as Json;

use super::{MANAGE_USERS, NAMED_BY, RealmImport, is_plain};
use crate::ids::{HashSet, IndexMap};
use crate::import::directory::{Guard, RuleTarget, Trust, ValueRef, Verbs};
use crate::import::documents::{LenientFields, scalars};
use crate::text::cite;

/// Each can get what `manage-users` has: by a composite, a mapper, a permission or another's
/// session.
const AS_STRONG_AS_MANAGE_USERS: [&str; 6] = [
    "realm-admin",
    "manage-realm",
    "manage-clients",
    "manage-authorization",
    "manage-identity-providers",
    "impersonation",
];
/// From this version of Keycloak on, the user profile always decides who may edit an attribute.
const USER_PROFILE_VERSION: u32 = 24;

impl RealmImport<'_> {
    /// Writes all roles and rules.
    pub(super) fn write_rules(&mut self, is_master: bool) {
        for document in self.documents {
            self.default_rules(document);
        }
        self.administrator_roles(is_master);
        self.report_unread_sources();
        self.permission_rules();
        self.self_service_rules();
        self.give_parts_of_composites();
        self.composite_rules();
        // Last, so that it covers the roles that the others declared.
        self.manage_users_rules();
    }

    fn manage_users_rules(&mut self) {
        let directory = &mut self.directory;
        let groups = directory.all_groups();
        let values = directory.values_of(|attribute| attribute != NAMED_BY);
        directory.membership_rules(MANAGE_USERS, Verbs::Both, &groups, &Guard::TRUE);
        directory.free_value_rules(MANAGE_USERS, &values, &RuleTarget::BOTH);
    }

    fn administrator_roles(&mut self, is_master: bool) {
        self.administrator_role(MANAGE_USERS, None, is_master);
        for name in AS_STRONG_AS_MANAGE_USERS {
            self.administrator_role(name, Some(MANAGE_USERS), is_master);
        }
        self.directory.report.note(
            "administrators are `trusted`: they count for users who hold or can get their role, \
             and for everyone in an invariant with `by manage-users`",
        );
    }

    /// A role of the policy, which is held by whoever has Keycloak's role of that name.
    fn administrator_role(&mut self, name: &str, inherits: Option<&str>, is_master: bool) {
        let value = if !is_master {
            self.declare_role(Some("realm-management"), name)
        } else if name == "realm-admin" {
            self.declare_role(None, "admin")
        } else {
            self.declare_role(Some("master-realm"), name)
        };
        let directory = &mut self.directory;
        let held = value.map_or(Guard::FALSE, |value| directory.has(value));
        directory.add_role(name, Trust::Trusted, inherits, &held);
        let heading = "administrators may change any user, group and role mapping";
        directory.report.widen(heading, cite(name));
    }

    /// Warns of what can grant groups and roles, and is not translated.
    fn report_unread_sources(&mut self) {
        if self.documents.iter().any(has_providers) {
            let heading = "identity providers or user federation can grant groups and roles by \
                rules that are not in this policy; `by manage-users` in an invariant covers them";
            self.directory.report.warn(heading, String::new());
        }
        for organization in self.all("organizations") {
            let heading = "organizations are not read, nor what their members get";
            let name = organization.text("name").unwrap_or_default();
            self.directory.report.warn(heading, cite(name));
        }
    }

    /// A new user gets the defaults without an event, so anyone may.
    fn default_rules(&mut self, document: &Json) {
        let roles = self.default_roles(document);
        let groups: Vec<usize> = scalars(document.at("defaultGroups"))
            .map(|path| self.group_at(&path))
            .collect();
        if roles.is_empty() && groups.is_empty() {
            return;
        }
        let directory = &mut self.directory;
        let heading = "anyone may get the defaults of new users";
        for &role in &roles {
            directory
                .report
                .widen(heading, cite(directory.value_name(role)));
        }
        for &group in &groups {
            directory
                .report
                .widen(heading, cite(directory.group_name(group)));
        }
        let role = directory.open_role("defaults");
        directory.value_rules(role, Verbs::Grant, &roles, RuleTarget::User, &Guard::TRUE);
        directory.membership_rules(role, Verbs::Grant, &groups, &Guard::TRUE);
    }

    fn default_roles(&mut self, document: &Json) -> Vec<ValueRef> {
        let mut roles = Vec::new();
        roles.extend(self.declare_roles(None, document.at("defaultRoles")));
        roles.extend(self.declare_roles(None, document.at("defaultRole").at("name")));
        for client in document.list("clients") {
            roles.extend(self.declare_roles(client.text("clientId"), client.at("defaultRoles")));
        }
        roles
    }

    fn self_service_rules(&mut self) {
        let editable = SelfEditable::of(self.documents);
        let directory = &mut self.directory;
        let values =
            directory.values_of(|attribute| is_plain(attribute) && editable.includes(attribute));
        if values.is_empty() {
            return;
        }
        let mut attributes: Vec<&str> = values
            .iter()
            .map(|value| directory.attribute_name(*value))
            .collect();
        attributes.dedup();
        let cited: Vec<String> = attributes.into_iter().map(cite).collect();
        for attribute in cited {
            let heading = "users may edit attributes that the export does not protect";
            directory.report.widen(heading, attribute);
        }
        let role = directory.self_service_role("self-service");
        directory.free_value_rules(role, &values, &[RuleTarget::User]);
    }

    /// Whoever holds a composite gets its parts, and theirs.
    fn give_parts_of_composites(&mut self) {
        let directory = &mut self.directory;
        for holder in directory.users.iter_mut().chain(&mut directory.groups) {
            let mut held: HashSet<ValueRef> = holder.values.iter().copied().collect();
            // The list grows as it is walked.
            let mut next = 0;
            while let Some(value) = holder.values.get(next) {
                if let Some(parts) = self.composites.get(value) {
                    holder
                        .values
                        .extend(parts.iter().filter(|part| held.insert(**part)));
                }
                next += 1;
            }
        }
    }

    /// An event maps the composite alone, so rules let its parts come and go with it.
    fn composite_rules(&mut self) {
        let directory = &mut self.directory;
        let mut composites_by_part: IndexMap<ValueRef, Vec<Guard>> = IndexMap::default();
        for (&composite, parts) in &self.composites {
            if parts.is_empty() {
                continue;
            }
            for &part in parts {
                composites_by_part
                    .entry(part)
                    .or_default()
                    .push(directory.has(composite));
            }
            let heading = "holders of a composite role hold its parts directly, and may \
                gain or lose them with it";
            directory
                .report
                .widen(heading, cite(directory.value_name(composite)));
        }
        for (part, composites) in composites_by_part {
            let role = directory.open_role("composites");
            let has_composite = Guard::any(composites);
            directory.value_rules(
                role,
                Verbs::Grant,
                &[part],
                RuleTarget::User,
                &has_composite,
            );
            for target in RuleTarget::BOTH {
                directory.value_rules(
                    role,
                    Verbs::Revoke,
                    &[part],
                    target,
                    &has_composite.negated(),
                );
            }
        }
    }
}

fn has_providers(document: &Json) -> bool {
    let federations = document
        .at("components")
        .list("org.keycloak.storage.UserStorageProvider");
    !document.list("identityProviderMappers").is_empty() || !federations.is_empty()
}

/// Which of their own attributes users may write.
enum SelfEditable {
    All,
    Nothing,
    ByProfile(Json),
}

impl SelfEditable {
    fn of(documents: &[Json]) -> Self {
        let enforces_profile = documents
            .iter()
            .filter_map(major_version)
            .any(|major| major >= USER_PROFILE_VERSION);
        if !enforces_profile {
            return Self::All;
        }
        match documents.iter().find_map(user_profile) {
            // One that cannot be read may allow anything.
            Some(text) => serde_json::from_str(&text).map_or(Self::All, Self::ByProfile),
            None => Self::Nothing,
        }
    }

    fn includes(&self, attribute: &str) -> bool {
        let profile = match self {
            Self::All => return true,
            Self::Nothing => return false,
            Self::ByProfile(profile) => profile,
        };
        let managed = profile.list("attributes");
        match managed
            .iter()
            .find(|entry| entry.text("name") == Some(attribute))
        {
            Some(entry) => scalars(entry.at("permissions").at("edit")).any(|who| who == "user"),
            None => profile.text("unmanagedAttributePolicy") == Some("ENABLED"),
        }
    }
}

fn major_version(document: &Json) -> Option<u32> {
    let version = document.text("keycloakVersion")?;
    version.split('.').next()?.parse().ok()
}

/// The realm's user profile, which is JSON inside a string.
fn user_profile(document: &Json) -> Option<String> {
    let providers = document
        .at("components")
        .list("org.keycloak.userprofile.UserProfileProvider");
    providers
        .iter()
        .find_map(|provider| scalars(provider.at("config").at("kc.user.profile.config")).next())
}
