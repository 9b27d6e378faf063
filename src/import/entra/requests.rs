//! Who may ask for an access package, and how they give it back.

use serde_json::Value as Json;

use super::kinds::ObjectKind;
use super::objects::listed_ids;
use super::{ELIGIBLE_FOR, Tenant};
use crate::import::directory::{Guard, Verbs};
use crate::import::documents::LenientFields;
use crate::text::cite;

const INCOMPATIBLE_LISTS: [&str; 2] = ["incompatibleAccessPackages", "incompatibleGroups"];

impl Tenant<'_> {
    /// Writes the rules of one package, which has these assignment policies.
    pub(super) fn request_rules(&mut self, package: usize, fields: &Json, policies: &[&Json]) {
        let name = self.directory.group_name(package).to_owned();
        let role = self.directory.open_role("requests");
        let heading = "every request for a package is approved";
        self.directory.report.widen(heading, String::new());
        let is_compatible = self.is_compatible(fields, &name);
        if policies.is_empty() {
            let heading = "anyone may ask for packages whose policies are not exported";
            self.directory.report.widen(heading, cite(&name));
            self.directory
                .membership_rules(role, Verbs::Grant, &[package], &is_compatible);
        }
        for policy in policies {
            let when = self.is_granted_by(policy, &is_compatible, &name);
            self.directory
                .membership_rules(role, Verbs::Grant, &[package], &when);
        }
        self.return_rules(role, package);
    }

    /// The export also lists a package's holders as members of its groups. Those go when the
    /// package does.
    fn return_rules(&mut self, role: &str, package: usize) {
        let directory = &mut self.directory;
        let given = directory.groups[package].groups.clone();
        let has_left = |group: &usize| directory.is_directly_in(*group).negated();
        let has_left_all = Guard::all(given.iter().map(has_left));
        directory.membership_rules(role, Verbs::Revoke, &given, &Guard::TRUE);
        directory.membership_rules(role, Verbs::Revoke, &[package], &has_left_all);
    }

    /// True of those who have nothing that the package is incompatible with.
    fn is_compatible(&mut self, fields: &Json, package: &str) -> Guard {
        if INCOMPATIBLE_LISTS
            .iter()
            .all(|list| fields.at(list).is_null())
        {
            let heading = "the export has no incompatibilities for";
            self.directory.report.widen(heading, cite(package));
        }
        let mut lacks_each = Vec::new();
        for id in INCOMPATIBLE_LISTS
            .iter()
            .flat_map(|list| listed_ids(fields, list))
        {
            let Some(other) = self.group(&id) else {
                let heading = "incompatibilities that name no entry are ignored";
                self.directory.report.widen(heading, cite(&id));
                continue;
            };
            let has_other = match self.kind_of(&id) {
                Some(ObjectKind::Package) => self.directory.is_in(other),
                _ => self.is_direct_member(other),
            };
            lacks_each.push(has_other.negated());
        }
        Guard::all(lacks_each)
    }

    /// What Entra calls a direct member: a package puts its holders into its groups.
    fn is_direct_member(&self, group: usize) -> Guard {
        let mut ways = vec![self.directory.is_directly_in(group)];
        if let Some(packages) = self.packages_giving.get(&group) {
            ways.extend(
                packages
                    .iter()
                    .map(|package| self.directory.is_in(*package)),
            );
        }
        Guard::any(ways)
    }

    /// True of those who can get the package under this policy.
    fn is_granted_by(&mut self, policy: &Json, is_compatible: &Guard, package: &str) -> Guard {
        let is_in_scope = self.is_in_scope(policy, package).unwrap_or_else(|| {
            let heading = "anyone may get packages whose policy cannot be translated";
            self.directory.report.widen(heading, cite(package));
            Guard::TRUE
        });
        if assigns_automatically(policy) {
            let heading = "automatic assignment ignores the incompatibilities of";
            self.directory.report.widen(heading, cite(package));
            return is_in_scope;
        }
        Guard::all([is_in_scope, is_compatible.clone()])
    }

    /// True of those whom the policy is for. `None` if it cannot be translated.
    fn is_in_scope(&mut self, policy: &Json, package: &str) -> Option<Guard> {
        let settings = policy.at("requestorSettings");
        let scope = policy
            .text("allowedTargetScope")
            .or(settings.text("scopeType"))?;
        let targets = match scope.to_lowercase().as_str() {
            "specificdirectoryusers" => policy.list("specificAllowedTargets"),
            "specificdirectorysubjects" => settings.list("allowedRequestors"),
            "alldirectoryusers" | "allexistingdirectorysubjects" => return Some(Guard::TRUE),
            _ => return None,
        };
        if targets.is_empty() {
            return None;
        }
        let mut guards = Vec::new();
        for target in targets {
            guards.push(self.is_target(target, package)?);
        }
        Some(Guard::any(guards))
    }

    /// A target is a membership rule, a group or a user.
    fn is_target(&mut self, target: &Json, package: &str) -> Option<Guard> {
        if let Some(rule) = target.text("membershipRule") {
            return Some(self.translate_rule(rule, package).may_hold);
        }
        let id = ["groupId", "userId", "id"]
            .iter()
            .find_map(|key| target.text(key))?;
        let entity = self.entity(id)?;
        Some(self.directory.single_out(entity, ELIGIBLE_FOR, package))
    }
}

fn assigns_automatically(policy: &Json) -> bool {
    policy
        .entries("automaticRequestSettings")
        .any(|(_, setting)| !setting.is_null())
}
