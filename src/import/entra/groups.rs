//! Who is in a group, who owns it, and who may join it by themselves.

use serde_json::Value as Json;

use super::kinds::ObjectKind;
use super::objects::listed_ids;
use super::{ELIGIBLE_FOR, Tenant};
use crate::import::directory::{EntityRef, Guard, Verbs};
use crate::import::documents::{LenientFields, scalars};
use crate::text::cite;

impl Tenant<'_> {
    /// Reads the lists of one object, which may name members from either side.
    pub(super) fn read_memberships(&mut self, id: &str, fields: &Json) {
        let Some(&entity) = self.entities.get(id) else {
            return;
        };
        for parent in listed_ids(fields, "memberOf") {
            if let Some(EntityRef::Group(group)) = self.member(&parent) {
                self.directory.join(entity, group);
            }
        }
        let EntityRef::Group(group) = entity else {
            return;
        };
        for member in listed_ids(fields, "members") {
            if let Some(member) = self.member(&member) {
                self.directory.join(member, group);
            }
        }
        // Nobody can change a dynamic group's members, but its owners can change its rule.
        for owner in listed_ids(fields, "owners") {
            self.add_owner(group, self.entity(&owner));
        }
        if scalars(fields.at("groupTypes")).any(|kind| kind == "Unified") {
            self.self_service_rules(group, fields);
        }
    }

    /// The group gets an owners' role even if the export lacks this owner.
    fn add_owner(&mut self, group: usize, owner: Option<EntityRef>) {
        let owners = self.owners.entry(group).or_default();
        if let Some(owner) = owner {
            let name = self.directory.group_name(group).to_owned();
            owners.push(self.directory.single_out(owner, "owner-of", &name));
        }
    }

    /// Members may leave a Microsoft 365 group, and anyone may join a public one.
    fn self_service_rules(&mut self, group: usize, fields: &Json) {
        let directory = &mut self.directory;
        let role = directory.self_service_role("self-service");
        directory.membership_rules(role, Verbs::Revoke, &[group], &Guard::TRUE);
        let visibility = fields.text("visibility").unwrap_or("public");
        if visibility.eq_ignore_ascii_case("public") {
            directory.membership_rules(role, Verbs::Grant, &[group], &Guard::TRUE);
            let heading = "anyone may join Microsoft 365 groups that are not private";
            directory
                .report
                .widen(heading, cite(directory.group_name(group)));
        }
    }

    /// Whom Privileged Identity Management (PIM) lets become a member or an owner.
    pub(super) fn group_eligibility_rules(&mut self) {
        for (_, schedule) in self.all(ObjectKind::GroupEligibility) {
            let group_id = schedule.text("groupId").unwrap_or_default();
            let Some(group) = self.group(group_id) else {
                let heading = "PIM schedules name groups that the export lacks";
                self.directory.report.warn(heading, cite(group_id));
                continue;
            };
            let principal = self.member(schedule.text("principalId").unwrap_or_default());
            let access = schedule.text("accessId").unwrap_or_default();
            if access.eq_ignore_ascii_case("owner") {
                self.add_owner(group, principal);
            } else if let Some(principal) = principal {
                self.let_activate_group(principal, group);
            }
        }
    }

    fn let_activate_group(&mut self, principal: EntityRef, group: usize) {
        let directory = &mut self.directory;
        let name = directory.group_name(group).to_owned();
        let is_eligible = directory.single_out(principal, ELIGIBLE_FOR, &name);
        let role = directory.self_service_role("activation");
        directory.membership_rules(role, Verbs::Both, &[group], &is_eligible);
    }
}
