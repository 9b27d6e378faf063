//! The second pass over an LDIF export: what its entries say of one another becomes memberships
//! and rules.

use super::entries::{EntryIndex, LdifExport, Link};
use super::{first_value, is_sid, normalize_dn};
use crate::ids::IndexMap;
use crate::import::directory::{Directory, EntityRef, Guard, Verbs};
use crate::text::cite;

const NO_SUCH_MEMBER: &str = "members that name no entry were skipped";

/// A user who is in a group by their `gidNumber`.
struct GidMember {
    user: usize,
    group: usize,
}

struct LinkResolver {
    directory: Directory,
    index: EntryIndex,
    /// For each group that has owners, which users they are.
    owners: IndexMap<usize, Vec<Guard>>,
    gid_members: Vec<GidMember>,
}

/// Completes the directory, once all entries are known.
pub fn resolve(export: LdifExport<'_>) -> Directory {
    let mut resolver = LinkResolver {
        directory: export.directory,
        index: export.index,
        owners: IndexMap::default(),
        gid_members: Vec::new(),
    };
    // `memberOf` can add groups, so it comes before the names are settled.
    for link in &export.links {
        if let Link::MemberOf { member, written_dn } = link {
            resolver.add_member_of(*member, written_dn);
        }
    }
    resolver.directory.settle_names();
    for link in export.links {
        match link {
            Link::MemberOf { .. } => {}
            Link::Member { group, dn } => resolver.add_member(group, &dn),
            Link::MemberUid { group, uid } => resolver.add_member_by_uid(group, &uid),
            Link::Owner { group, dn } => resolver.add_owner(group, &dn),
            Link::PrimaryGroup { user, number } => resolver.add_primary_group(user, &number),
            Link::Dynamic { group } => resolver.open_to_anyone(group),
        }
    }
    resolver.finish()
}

impl LinkResolver {
    /// A group that the export lacks is made up, so that no membership is lost.
    fn add_member_of(&mut self, member: EntityRef, written_dn: &str) {
        let directory = &mut self.directory;
        let dn = normalize_dn(written_dn);
        let named = self.index.by_dn.entry(dn.clone()).or_insert_with(|| {
            let heading = "groups are known only from `memberOf`, without owners or nesting";
            directory.report.warn(heading, cite(&dn));
            let name = first_value(written_dn).unwrap_or_default();
            let group = directory.add_group(&name, &dn, vec![dn.clone()]);
            Some(EntityRef::Group(group))
        });
        if let Some(EntityRef::Group(group)) = *named {
            directory.join(member, group);
        } else {
            let heading = "`memberOf` values that name no group were skipped";
            directory.report.warn(heading, cite(&dn));
        }
    }

    fn add_member(&mut self, group: usize, dn: &str) {
        match self.index.by_dn.get(dn) {
            Some(Some(member)) => self.directory.join(*member, group),
            Some(None) => {
                let heading = "members that are neither users nor groups";
                self.directory.report.skip(heading, cite(dn));
            }
            None => self.directory.report.warn(NO_SUCH_MEMBER, cite(dn)),
        }
    }

    fn add_member_by_uid(&mut self, group: usize, uid: &str) {
        let Some(users) = self.index.users_by_uid.get(uid) else {
            self.directory.report.warn(NO_SUCH_MEMBER, cite(uid));
            return;
        };
        for &user in users {
            self.directory.join(EntityRef::User(user), group);
        }
    }

    /// The group gets an owners' role even if the export lacks this owner.
    fn add_owner(&mut self, group: usize, dn: &str) {
        let owners = self.owners.entry(group).or_default();
        if let Some(&Some(owner)) = self.index.by_dn.get(dn) {
            let name = self.directory.group_name(group).to_owned();
            owners.push(self.directory.single_out(owner, "owner-of", &name));
        }
    }

    fn add_primary_group(&mut self, user: usize, number: &str) {
        let Some(groups) = self.index.groups_by_number.get(number) else {
            return;
        };
        for &group in groups {
            self.directory.join(EntityRef::User(user), group);
            if !is_sid(number) {
                self.gid_members.push(GidMember { user, group });
            }
        }
    }

    fn open_to_anyone(&mut self, group: usize) {
        let directory = &mut self.directory;
        let role = directory.open_role("automatic");
        directory.membership_rules(role, Verbs::Both, &[group], &Guard::TRUE);
        let heading = "anyone may join or leave groups that have a `memberURL` or a filter";
        directory
            .report
            .widen(heading, cite(directory.group_name(group)));
    }

    fn finish(self) -> Directory {
        let mut directory = self.directory;
        for (group, owners) in self.owners {
            directory.owner_rules(group, &Guard::any(owners));
        }
        let note =
            "access lists are not read, so who else may change entries is not in this policy";
        directory.report.note(note);
        directory.warn_if_there_are_no_rules();
        keep_gid_members(&mut directory, self.gid_members);
        for (number, groups) in &self.index.groups_by_number {
            if is_domain_users(number) {
                give_to_new_users(&mut directory, groups);
            }
        }
        directory
    }
}

/// An event that replaces a group's `memberUid` takes these users out of it, although they stay
/// members. A rule lets them back in.
fn keep_gid_members(directory: &mut Directory, members: Vec<GidMember>) {
    let mut marks = IndexMap::default();
    for GidMember { user, group } in members {
        let name = directory.group_name(group).to_owned();
        // A private group lists nobody, and a rule for each would swamp the policy.
        if name != directory.users[user].name {
            let is_marked = directory.single_out(EntityRef::User(user), "primary-group", &name);
            marks.insert(group, is_marked);
        }
    }
    for (group, is_marked) in marks {
        let role = directory.open_role("automatic");
        directory.membership_rules(role, Verbs::Grant, &[group], &is_marked);
    }
}

/// Whether this is the SID of Domain Users, where Active Directory puts a new user without an
/// event.
fn is_domain_users(number: &str) -> bool {
    number.starts_with("S-1-5-21-") && number.ends_with("-513")
}

fn give_to_new_users(directory: &mut Directory, groups: &[usize]) {
    let role = directory.open_role("defaults");
    directory.membership_rules(role, Verbs::Grant, groups, &Guard::TRUE);
    for &group in groups {
        let heading = "anyone may get the defaults of new users";
        directory
            .report
            .widen(heading, cite(directory.group_name(group)));
    }
}
