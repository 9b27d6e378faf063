//! Directory roles: who has them, and what they may change.

use serde_json::Value as Json;

use super::kinds::ObjectKind;
use super::objects::listed_ids;
use super::{DIRECTORY_ROLE, ELIGIBLE_FOR, Tenant};
use crate::import::directory::{EntityRef, Guard, RuleTarget, Trust, Verbs};
use crate::import::documents::LenientFields;
use crate::text::cite;

/// Built-in roles that can grant any role, or take over someone who can.
const GLOBAL_ROLES: [&str; 8] = [
    "Global Administrator",
    "Company Administrator",
    "Privileged Role Administrator",
    "Privileged Authentication Administrator",
    "Application Administrator",
    "Cloud Application Administrator",
    "Hybrid Identity Administrator",
    "Partner Tier2 Support",
];

/// Any other role may be able to change users or groups; custom ones have names that nobody can
/// foresee.
fn only_reads(role: &str) -> bool {
    role.ends_with(" Reader") || role.ends_with(" Readers")
}

/// A role that is known by its id alone could be any.
fn may_grant_any_role(role: &str) -> bool {
    let is_id = role.len() == 36 && role.matches('-').count() == 4;
    is_id || GLOBAL_ROLES.contains(&role)
}

impl<'a> Tenant<'a> {
    /// The role's name, or its id with a warning.
    pub(super) fn role_name(&mut self, id: &str) -> String {
        if let Some(&name) = self.role_names.get(&id.to_lowercase()) {
            return name.into();
        }
        let heading =
            "roles are known by id alone, and may change anything; export `roleDefinitions` too";
        self.directory.report.warn(heading, cite(id));
        id.into()
    }

    /// Gives users and groups their roles, from each of the places where Graph tells of them.
    pub(super) fn assign_roles(&mut self) {
        for (id, role) in self.all(ObjectKind::Role) {
            self.declare_role(id, role);
        }
        for (id, role) in self.all(ObjectKind::Role) {
            self.give_role_to_members(id, role);
        }
        for (id, object) in self.objects {
            self.give_roles_in_member_of(id, &object.fields);
        }
        for (_, assignment) in self.all(ObjectKind::RoleAssignment) {
            if let Some((holder, role)) = self.holder_and_role(assignment) {
                self.directory.give(holder, DIRECTORY_ROLE, &role);
            }
        }
        for (_, eligibility) in self.all(ObjectKind::RoleEligibility) {
            if let Some((holder, role)) = self.holder_and_role(eligibility) {
                self.let_activate_role(holder, &role);
            }
        }
    }

    fn declare_role(&mut self, id: &str, role: &'a Json) {
        let Some(name) = role.text("displayName") else {
            return;
        };
        self.role_names.insert(id.to_lowercase(), name);
        for key in ["roleTemplateId", "templateId"] {
            if let Some(template) = role.text(key) {
                self.role_names.insert(template.to_lowercase(), name);
            }
        }
        self.directory.declare(DIRECTORY_ROLE, name);
    }

    fn give_role_to_members(&mut self, id: &str, role: &Json) {
        for member in listed_ids(role, "members") {
            let name = self.role_name(id);
            if let Some(holder) = self.role_holder(&member, &name) {
                self.directory.give(holder, DIRECTORY_ROLE, &name);
            }
        }
    }

    fn give_roles_in_member_of(&mut self, id: &str, fields: &Json) {
        for parent in listed_ids(fields, "memberOf") {
            if let Some(name) = self.role_names.get(&parent)
                && let Some(holder) = self.entity(id)
            {
                self.directory.give(holder, DIRECTORY_ROLE, name);
            }
        }
    }

    /// Whom an assignment or an eligibility is for, and the name of its role.
    fn holder_and_role(&mut self, entry: &Json) -> Option<(EntityRef, String)> {
        let role = match entry.at("roleDefinition").text("displayName") {
            Some(name) => name.into(),
            None => self.role_name(entry.text("roleDefinitionId").unwrap_or_default()),
        };
        let principal = entry
            .text("principalId")
            .or(entry.at("principal").text("id"));
        let holder = self.role_holder(principal.unwrap_or_default(), &role)?;
        if entry.text("directoryScopeId").unwrap_or("/") != "/" {
            let heading = "roles with a narrower scope act on the whole tenant";
            self.directory.report.widen(heading, cite(&role));
        }
        Some((holder, role))
    }

    /// The user or group, with a warning if something else holds a role that matters.
    fn role_holder(&mut self, id: &str, role: &str) -> Option<EntityRef> {
        let holder = self.member(id);
        if holder.is_none() && !only_reads(role) {
            let heading = "applications or unknown entries hold roles, and whoever controls them \
                is not in this policy";
            self.directory.report.warn(heading, cite(role));
        }
        holder
    }

    fn let_activate_role(&mut self, holder: EntityRef, name: &str) {
        let directory = &mut self.directory;
        let Some(value) = directory.declare(DIRECTORY_ROLE, name) else {
            return;
        };
        let is_eligible = directory.single_out(holder, ELIGIBLE_FOR, name);
        let role = directory.self_service_role("activation");
        directory.value_rules(role, Verbs::Both, &[value], RuleTarget::User, &is_eligible);
    }

    /// Two roles of the policy stand for all directory roles: `user-admin` changes memberships and
    /// properties, and `global-admin` grants directory roles too.
    pub(super) fn administrator_rules(&mut self) {
        let custom_roles = self.custom_role_names();
        let directory = &mut self.directory;
        let roles = directory.values_of(|attribute| attribute == DIRECTORY_ROLE);
        if roles.is_empty() {
            let note =
                "the export has no directory roles, so administrators are not in this policy";
            directory.report.note(note);
            return;
        }
        let mut global_holders = Vec::new();
        let mut lesser_holders = Vec::new();
        for &role in &roles {
            let name = directory.value_name(role);
            if may_grant_any_role(name) {
                global_holders.push(directory.has(role));
            } else if !only_reads(name) || custom_roles.contains(&name) {
                lesser_holders.push(directory.has(role));
                let heading = "roles may change any group's members and any user's properties";
                directory.report.widen(heading, cite(name));
            }
        }

        let held = Guard::any(lesser_holders);
        let user_admin = directory.add_role("user-admin", Trust::Trusted, None, &held);
        let groups = directory.all_groups();
        directory.membership_rules(&user_admin, Verbs::Both, &groups, &Guard::TRUE);
        let values = directory.values_of(|attribute| self.properties.contains(&attribute));
        directory.free_value_rules(&user_admin, &values, &[RuleTarget::User]);

        let held = Guard::any(global_holders);
        let global_admin =
            directory.add_role("global-admin", Trust::Trusted, Some(&user_admin), &held);
        directory.free_value_rules(&global_admin, &roles, &RuleTarget::BOTH);

        directory.report.note(
            "administrators are `trusted`: they count for users who hold or can get their role, \
             and for everyone in an invariant with `by global-admin`",
        );
    }

    fn custom_role_names(&self) -> Vec<&'a str> {
        self.all(ObjectKind::Role)
            .filter(|(_, role)| *role.at("isBuiltIn") == false)
            .filter_map(|(_, role)| role.text("displayName"))
            .collect()
    }
}
