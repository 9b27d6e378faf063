//! What can change a tenant and is not in its policy. Each such thing is told, since it could make a `safe` wrong.

use super::Tenant;
use super::pages::Kind;
use crate::import::documents::Fields;
use crate::text::cite;

const NOT_READ: &str = "not read: the powers of applications, service principals and their owners, administrative \
    units, the roles of catalogs, and the self-service settings of security groups";

/// The fields without which a group's members or rules are unknown.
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
        let lacks = |kind| self.all(kind).next().is_none();
        let notes = [
            (true, NOT_READ),
            (
                lacks(Kind::GroupEligibility),
                "the export has no PIM eligibility for groups, so nobody activates one",
            ),
            (
                lacks(Kind::RoleEligibility),
                "the export has no PIM eligibility for roles, so nobody activates one",
            ),
        ];
        let has_no_assignments = lacks(Kind::RoleAssignment);
        for (_, note) in notes.into_iter().filter(|(applies, _)| *applies) {
            self.directory.report.note(note);
        }
        for (id, group) in self.all(Kind::Group) {
            let name = cite(group.text("displayName").unwrap_or(id));
            for (_, heading) in GROUP_FIELDS
                .into_iter()
                .filter(|(field, _)| group.at(field).is_null())
            {
                self.directory.report.warn(heading, name.clone());
            }
            if *group.at("onPremisesSyncEnabled") == true {
                let heading = "groups come from Active Directory, and who may change them there is not in this policy";
                self.directory.report.warn(heading, name);
            }
        }
        for (id, role) in self
            .all(Kind::Role)
            .filter(|(_, role)| has_no_assignments && role.at("members").is_null())
        {
            let heading =
                "the export has neither `roleAssignments` nor a `members` list for the roles";
            self.directory
                .report
                .warn(heading, cite(role.text("displayName").unwrap_or(id)));
        }
        for property in &self.partly_known {
            let heading = "the export has properties for some users only; add them to `$select`";
            self.directory.report.warn(heading, cite(property));
        }
    }
}
