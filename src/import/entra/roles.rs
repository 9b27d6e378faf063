//! Directory roles: who has them, and what they may change.

use super::Tenant;
use super::pages::{Kind, id_of};
use crate::import::directory::{Guard, Holder, Verbs};
use crate::import::documents::Fields;
use crate::text::cite;

pub const DIRECTORY_ROLE: &str = "directory-role";
/// Built-in roles that can grant any role, or take over someone who can.
const GLOBAL: [&str; 8] = [
    "Global Administrator",
    "Company Administrator",
    "Privileged Role Administrator",
    "Privileged Authentication Administrator",
    "Application Administrator",
    "Cloud Application Administrator",
    "Hybrid Identity Administrator",
    "Partner Tier2 Support",
];

/// Any other role may be able to change users or groups; custom ones have names that nobody can foresee.
fn only_reads(role: &str) -> bool {
    role.ends_with(" Reader") || role.ends_with(" Readers")
}

impl Tenant<'_> {
    pub(super) fn role_name(&mut self, id: &str) -> String {
        self.role_names.get(&id.to_lowercase()).map_or_else(
            || {
                let heading = "roles are known by id alone, and may change anything; export `roleDefinitions` too";
                self.directory.report.warn(heading, cite(id));
                id.into()
            },
            |name| (*name).into(),
        )
    }

    pub(super) fn assign_roles(&mut self) {
        for (id, role) in self.all(Kind::Role) {
            let Some(name) = role.text("displayName") else {
                continue;
            };
            let ids = [
                Some(id),
                role.text("roleTemplateId"),
                role.text("templateId"),
            ];
            self.role_names.extend(
                ids.into_iter()
                    .flatten()
                    .map(|id| (id.to_lowercase(), name)),
            );
            self.directory.declare(DIRECTORY_ROLE, name);
        }
        for (id, role) in self.all(Kind::Role) {
            for member in role.list("members").iter().filter_map(id_of) {
                let name = self.role_name(id);
                self.role_holder(&member, &name)
                    .and_then(|holder| self.directory.give(holder, DIRECTORY_ROLE, &name));
            }
        }
        for (id, object) in self.objects {
            for parent in object.fields.list("memberOf").iter().filter_map(id_of) {
                if let (Some(name), Some(holder)) = (self.role_names.get(&parent), self.holder(id))
                {
                    self.directory.give(holder, DIRECTORY_ROLE, name);
                }
            }
        }
        for kind in [Kind::RoleAssignment, Kind::RoleEligibility] {
            for (_, entry) in self.all(kind) {
                let name = match entry.at("roleDefinition").text("displayName") {
                    Some(name) => name.into(),
                    None => self.role_name(entry.text("roleDefinitionId").unwrap_or_default()),
                };
                let principal = entry
                    .text("principalId")
                    .or(entry.at("principal").text("id"))
                    .unwrap_or_default();
                let Some(holder) = self.role_holder(principal, &name) else {
                    continue;
                };
                if entry
                    .text("directoryScopeId")
                    .is_some_and(|scope| scope != "/")
                {
                    self.directory.report.widen(
                        "roles with a narrower scope act on the whole tenant",
                        cite(&name),
                    );
                }
                if kind == Kind::RoleAssignment {
                    self.directory.give(holder, DIRECTORY_ROLE, &name);
                } else {
                    self.let_activate(holder, &name);
                }
            }
        }
    }

    fn role_holder(&mut self, id: &str, role: &str) -> Option<Holder> {
        let holder = self.member(id);
        if holder.is_none() && !only_reads(role) {
            let heading = "applications or unknown entries hold roles, and whoever controls them is not in this policy";
            self.directory.report.warn(heading, cite(role));
        }
        holder
    }

    fn let_activate(&mut self, holder: Holder, name: &str) {
        let Some(value) = self.directory.declare(DIRECTORY_ROLE, name) else {
            return;
        };
        let eligible = self.directory.single_out(holder, "eligible-for", name);
        let role = self.directory.open_role("activation");
        self.directory
            .value_rules(role, Verbs::Both, &[value], "user", &eligible);
    }

    pub(super) fn administrators(&mut self) {
        let custom = self
            .all(Kind::Role)
            .filter(|(_, role)| *role.at("isBuiltIn") == false);
        let custom: Vec<_> = custom
            .filter_map(|(_, role)| role.text("displayName"))
            .collect();
        let directory = &mut self.directory;
        let roles = directory.values_of(|attribute| attribute == DIRECTORY_ROLE);
        if roles.is_empty() {
            return directory.report.note(
                "the export has no directory roles, so administrators are not in this policy",
            );
        }
        let (mut global, mut lesser) = (Vec::new(), Vec::new());
        for &role in &roles {
            let name = directory.pair(role).1;
            let is_id = name.len() == 36 && name.matches('-').count() == 4;
            if GLOBAL.contains(&name) || is_id {
                global.push(directory.has(role));
            } else if !only_reads(name) || custom.contains(&name) {
                lesser.push(directory.has(role));
                directory.report.widen(
                    "roles may change any group's members and any user's properties",
                    cite(name),
                );
            }
        }
        let lesser = directory.role("user-admin", true, None, &Guard::any(lesser));
        let global = directory.role("global-admin", true, Some(&lesser), &Guard::any(global));
        let groups = Vec::from_iter(0..directory.groups.len());
        directory.membership_rules(&lesser, Verbs::Both, &groups, &Guard::TRUE);
        let values = directory.values_of(|attribute| self.properties.contains(&attribute));
        directory.value_rules(&lesser, Verbs::Both, &values, "user", &Guard::TRUE);
        for subject in ["user", "group"] {
            directory.value_rules(&global, Verbs::Both, &roles, subject, &Guard::TRUE);
        }
        directory.report.note(
            "administrators are `trusted`: they count for users who hold or can get their role, and for everyone in \
             an invariant with `by global-admin`",
        );
    }
}
