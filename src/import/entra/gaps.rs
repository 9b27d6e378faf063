//! What can change a tenant and is not in its policy. Each such thing is told, since it could make
//! a `safe` wrong.

use super::Tenant;
use super::kinds::ObjectKind;
use crate::import::documents::LenientFields;
use crate::text::cite;

const NEVER_READ: &str = "not read: the powers of applications, service principals and their \
    owners, administrative units, the roles of catalogs, and the self-service settings of security \
    groups";

/// The fields without which a group's members or rules are unknown, each with its warning.
const GROUP_FIELDS: [(&str, &str); 3] = [
    ("members", "the export has no `members` list for the groups"),
    (
        "owners",
        "the export has no `owners` list, so owners' rules are missing, for the groups",
    ),
    (
        "groupTypes",
        "the export has no `groupTypes`, so dynamic and public groups are not known, among",
    ),
];

impl Tenant<'_> {
    pub(super) fn report_gaps(&mut self) {
        self.directory.report.note(NEVER_READ);
        self.report_missing_eligibility();
        self.report_gaps_in_groups();
        self.report_missing_role_holders();
        for property in &self.partly_known {
            let heading = "the export has properties for some users only; add them to `$select`";
            self.directory.report.warn(heading, cite(property));
        }
    }

    fn report_missing_eligibility(&mut self) {
        if self.has_none(ObjectKind::GroupEligibility) {
            let note = "the export has no PIM eligibility for groups, so nobody activates one";
            self.directory.report.note(note);
        }
        if self.has_none(ObjectKind::RoleEligibility) {
            let note = "the export has no PIM eligibility for roles, so nobody activates one";
            self.directory.report.note(note);
        }
    }

    fn report_gaps_in_groups(&mut self) {
        for (id, group) in self.all(ObjectKind::Group) {
            let name = group.text("displayName").unwrap_or(id);
            for (field, heading) in GROUP_FIELDS {
                if group.at(field).is_null() {
                    self.directory.report.warn(heading, cite(name));
                }
            }
            if *group.at("onPremisesSyncEnabled") == true {
                let heading = "groups come from Active Directory, and who may change them there \
                    is not in this policy";
                self.directory.report.warn(heading, cite(name));
            }
        }
    }

    fn report_missing_role_holders(&mut self) {
        if !self.has_none(ObjectKind::RoleAssignment) {
            return;
        }
        for (id, role) in self.all(ObjectKind::Role) {
            if role.at("members").is_null() {
                let heading =
                    "the export has neither `roleAssignments` nor a `members` list for the roles";
                let name = role.text("displayName").unwrap_or(id);
                self.directory.report.warn(heading, cite(name));
            }
        }
    }
}
