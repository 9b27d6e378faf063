//! Access packages. Each is a group that inherits the groups that it gives.

use serde_json::Value as Json;

use super::Tenant;
use super::pages::{Kind, id_of};
use super::roles::DIRECTORY_ROLE;
use crate::ids::HashMap;
use crate::import::directory::{Guard, Holder, Verbs};
use crate::import::documents::{Fields, items};
use crate::text::cite;

/// The field under its name in Graph v1.0, or in beta.
fn either<'a>(object: &'a Json, stable: &str, beta: &str) -> &'a Json {
    if object.at(stable).is_null() {
        object.at(beta)
    } else {
        object.at(stable)
    }
}

impl Tenant<'_> {
    fn package_of(&mut self, entry: &Json) -> Option<usize> {
        let package =
            id_of(either(entry, "accessPackage", "accessPackageId")).and_then(|id| self.group(&id));
        if package.is_none() {
            let heading = "policies or assignments name no exported package; fetch them with `$expand=accessPackage`";
            self.directory
                .report
                .warn(heading, cite(entry.text("id").unwrap_or_default()));
        }
        package
    }

    pub(super) fn packages(&mut self) {
        let packages: Vec<_> = self
            .all(Kind::Package)
            .filter_map(|(id, x)| Some((self.group(id)?, x)))
            .collect();
        let mut policies: HashMap<usize, Vec<&Json>> = HashMap::default();
        for (_, policy) in self.all(Kind::Policy) {
            if let Some(package) = self.package_of(policy) {
                policies.entry(package).or_default().push(policy);
            }
        }
        self.assignments();
        if !packages.is_empty() && self.all(Kind::Assignment).next().is_none() {
            self.directory.report.warn(
                "the export has no assignments, so nobody holds a package yet",
                String::new(),
            );
        }
        packages
            .iter()
            .for_each(|(package, fields)| self.resources(*package, fields));
        for (package, fields) in packages {
            let mut policies = policies.remove(&package).unwrap_or_default();
            policies.extend(items(either(
                fields,
                "assignmentPolicies",
                "accessPackageAssignmentPolicies",
            )));
            self.request_rules(package, fields, &policies);
        }
    }

    fn assignments(&mut self) {
        for (_, assignment) in self.all(Kind::Assignment) {
            let state = either(assignment, "state", "assignmentState")
                .as_str()
                .unwrap_or_default();
            if state.eq_ignore_ascii_case("expired") {
                self.directory.report.skip(
                    "expired assignments",
                    cite(assignment.text("id").unwrap_or_default()),
                );
                continue;
            }
            let target = assignment.at("target");
            let id = target
                .text("objectId")
                .or(assignment.text("targetId"))
                .or(target.text("id"));
            if let (Some(package), Some(user)) = (
                self.package_of(assignment),
                self.member(id.unwrap_or_default()),
            ) {
                self.directory.join(user, package);
            }
        }
    }

    fn resources(&mut self, package: usize, fields: &Json) {
        let name = self.directory.groups[package].name.clone();
        let resources = either(
            fields,
            "resourceRoleScopes",
            "accessPackageResourceRoleScopes",
        );
        if resources.is_null() {
            let heading =
                "what packages give is unknown; fetch `resourceRoleScopes($expand=role,scope)` for";
            self.directory.report.warn(heading, cite(&name));
        }
        for resource in items(resources) {
            let role = either(resource, "role", "accessPackageResourceRole");
            let scope = either(resource, "scope", "accessPackageResourceScope");
            let (role_id, role_name) = (
                role.text("originId").unwrap_or_default(),
                role.text("displayName"),
            );
            let id = scope
                .text("originId")
                .or(role_id.rsplit('_').next())
                .unwrap_or_default();
            match (
                self.group(id),
                scope.text("originSystem").or(role.text("originSystem")),
            ) {
                (Some(group), _) if role_id.starts_with("Owner") || role_name == Some("Owner") => {
                    self.owners
                        .entry(group)
                        .or_default()
                        .push(self.directory.is_in(package));
                }
                (Some(group), _) => {
                    self.directory.join(Holder::Group(package), group);
                    self.givers.entry(group).or_default().push(package);
                }
                (None, Some("DirectoryRole")) => {
                    let role = self.role_name(id);
                    self.directory
                        .give(Holder::Group(package), DIRECTORY_ROLE, &role);
                }
                (None, Some("AadGroup") | None) => {
                    self.directory
                        .report
                        .warn("packages give groups that the export lacks", cite(&name));
                }
                (None, Some(_)) => {
                    let value = format!("{id}/{}", role_name.unwrap_or(role_id));
                    self.directory
                        .give(Holder::Group(package), "resource-role", &value);
                }
            }
        }
    }

    /// What Entra calls a direct member: a package puts its holders into its groups.
    fn is_member(&self, group: usize) -> Guard {
        let givers = self
            .givers
            .get(&group)
            .into_iter()
            .flatten()
            .map(|package| self.directory.is_in(*package));
        Guard::any(givers.chain([self.directory.is_directly_in(group)]))
    }

    fn request_rules(&mut self, package: usize, fields: &Json, policies: &[&Json]) {
        let name = self.directory.groups[package].name.clone();
        let role = self.directory.open_role("requests");
        self.directory
            .report
            .widen("every request for a package is approved", String::new());
        if fields.at("incompatibleAccessPackages").is_null()
            && fields.at("incompatibleGroups").is_null()
        {
            self.directory
                .report
                .widen("the export has no incompatibilities for", cite(&name));
        }
        let mut compatible = Vec::new();
        let is_package = |id: &str| {
            self.objects
                .get(id)
                .is_some_and(|object| object.kind == Some(Kind::Package))
        };
        let others = fields
            .list("incompatibleAccessPackages")
            .iter()
            .chain(fields.list("incompatibleGroups"));
        for id in others.filter_map(id_of) {
            match self.group(&id) {
                Some(other) if is_package(&id) => {
                    compatible.push(self.directory.is_in(other).negated())
                }
                Some(other) => compatible.push(self.is_member(other).negated()),
                None => self.directory.report.widen(
                    "incompatibilities that name no entry are ignored",
                    cite(&id),
                ),
            }
        }
        let compatible = Guard::all(compatible);
        if policies.is_empty() {
            self.directory.report.widen(
                "anyone may ask for packages whose policies are not exported",
                cite(&name),
            );
            self.directory
                .membership_rules(role, Verbs::Grant, &[package], &compatible);
        }
        for policy in policies {
            let eligible = self.eligible(policy, &name).unwrap_or_else(|| {
                self.directory.report.widen(
                    "anyone may get packages whose policy cannot be translated",
                    cite(&name),
                );
                Guard::TRUE
            });
            let mut when = vec![eligible];
            if policy
                .at("automaticRequestSettings")
                .as_object()
                .is_some_and(|x| x.values().any(|x| !x.is_null()))
            {
                self.directory.report.widen(
                    "automatic assignment ignores the incompatibilities of",
                    cite(&name),
                );
            } else {
                when.push(compatible.clone());
            }
            self.directory
                .membership_rules(role, Verbs::Grant, &[package], &Guard::all(when));
        }
        // The export also lists a package's holders as members of its groups. Those go when the package does.
        let given = self.directory.groups[package].groups.clone();
        let left = Guard::all(
            given
                .iter()
                .map(|group| self.directory.is_directly_in(*group).negated()),
        );
        self.directory
            .membership_rules(role, Verbs::Revoke, &given, &Guard::TRUE);
        self.directory
            .membership_rules(role, Verbs::Revoke, &[package], &left);
    }

    fn eligible(&mut self, policy: &Json, package: &str) -> Option<Guard> {
        let settings = policy.at("requestorSettings");
        let targets = match policy
            .text("allowedTargetScope")
            .or(settings.text("scopeType"))?
            .to_lowercase()
            .as_str()
        {
            "specificdirectoryusers" => policy.list("specificAllowedTargets"),
            "specificdirectorysubjects" => settings.list("allowedRequestors"),
            "alldirectoryusers" | "allexistingdirectorysubjects" => return Some(Guard::TRUE),
            _ => return None,
        };
        let guard = |target: &Json| match target.text("membershipRule") {
            Some(rule) => Some(self.translate(rule, package).may_hold),
            None => {
                let holder = self.holder(
                    ["groupId", "userId", "id"]
                        .iter()
                        .find_map(|key| target.text(key))?,
                )?;
                Some(self.directory.single_out(holder, "eligible-for", package))
            }
        };
        targets
            .iter()
            .map(guard)
            .collect::<Option<Vec<_>>>()
            .filter(|guards| !guards.is_empty())
            .map(Guard::any)
    }
}
