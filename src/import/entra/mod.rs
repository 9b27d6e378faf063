//! A Microsoft Entra tenant, from Graph's JSON.

mod dynamic;
mod gaps;
mod packages;
mod pages;
mod paging;
mod roles;

use serde_json::Value as Json;

use self::pages::{Kind, Object, Objects, id_of};
pub use self::roles::DIRECTORY_ROLE;
use super::directory::{Directory, Guard, Holder, Verbs};
use super::documents::{Fields, scalars};
use crate::ids::{HashMap, IndexMap};
use crate::policy::Source;
use crate::text::cite;

/// The properties of users that become values unless the user chooses others.
const DEFAULT_PROPERTIES: &[&str] = &[
    "accountEnabled",
    "city",
    "companyName",
    "country",
    "department",
    "employeeType",
    "jobTitle",
    "officeLocation",
    "state",
    "usageLocation",
    "userType",
];

/// The properties that become values, spelled the same for an import and a feed.
pub fn properties(chosen: &[String]) -> impl Iterator<Item = &str> {
    let usual = |name: &str| {
        DEFAULT_PROPERTIES
            .iter()
            .copied()
            .find(|usual| usual.eq_ignore_ascii_case(name))
    };
    let defaults = DEFAULT_PROPERTIES
        .iter()
        .copied()
        .filter(|_| chosen.is_empty());
    chosen
        .iter()
        .map(move |name| usual(name).unwrap_or(name))
        .chain(defaults)
}

struct Tenant<'a> {
    directory: Directory,
    objects: &'a Objects,
    holders: HashMap<&'a str, Holder>,
    /// The chosen properties that the export has, as Graph spells them.
    properties: Vec<&'a str>,
    /// Those of them that were not fetched for every user. Graph writes null for one that is merely empty.
    partly_known: Vec<&'a str>,
    /// For each group that has owners, which users they are.
    owners: IndexMap<usize, Vec<Guard>>,
    /// For each group, the access packages that give it.
    givers: HashMap<usize, Vec<usize>>,
    /// By the role's id or its template's.
    role_names: HashMap<String, &'a str>,
}

pub fn import(sources: &[Source], chosen: &[String]) -> Result<Directory, String> {
    let mut directory = Directory::default();
    let mut objects = pages::read(sources, &mut directory.report)?;
    for object in objects.values_mut().filter(|object| object.kind.is_none()) {
        let has_people = ["members", "owners"]
            .iter()
            .any(|list| object.fields.field(list).is_some());
        object.kind = has_people.then_some(Kind::Group);
    }
    let users = || {
        objects
            .values()
            .filter(|object| object.kind == Some(Kind::User))
            .map(|user| &user.fields)
    };
    let properties: Vec<_> = properties(chosen)
        .filter(|name| users().any(|x| x.field(name).is_some()))
        .collect();
    let partly_known = properties
        .iter()
        .copied()
        .filter(|name| users().any(|x| x.field(name).is_none()))
        .collect();
    let (holders, owners, givers, role_names) = Default::default();
    let mut tenant = Tenant {
        directory,
        objects: &objects,
        holders,
        properties,
        partly_known,
        owners,
        givers,
        role_names,
    };
    objects
        .iter()
        .for_each(|(id, object)| tenant.declare(id, object));
    tenant.directory.settle_names();
    objects
        .iter()
        .for_each(|(id, object)| tenant.link(id, &object.fields));
    tenant.assign_roles();
    tenant.group_eligibility();
    tenant.packages();
    tenant.dynamic_groups();
    tenant.administrators();
    tenant.report_gaps();
    for (group, held) in tenant.owners {
        tenant.directory.owners(group, &Guard::any(held));
    }
    Ok(tenant.directory)
}

impl<'a> Tenant<'a> {
    fn all(&self, kind: Kind) -> impl Iterator<Item = (&'a str, &'a Json)> + use<'a> {
        self.objects
            .iter()
            .filter(move |(_, object)| object.kind == Some(kind))
            .map(|(id, x)| (&**id, &x.fields))
    }

    fn holder(&self, id: &str) -> Option<Holder> {
        self.holders.get(&*id.to_lowercase()).copied()
    }

    fn group(&self, id: &str) -> Option<usize> {
        if let Holder::Group(group) = self.holder(id)? {
            Some(group)
        } else {
            None
        }
    }

    fn declare(&mut self, id: &'a str, Object { kind, fields }: &Object) {
        let aka = vec![fields.text("id").unwrap_or(id).to_owned()];
        let name = fields.text("displayName").unwrap_or(id);
        let holder = match kind {
            Some(Kind::User) => {
                let name = fields.text("userPrincipalName").unwrap_or(id);
                let user = Holder::User(self.directory.add_user(name, id, aka));
                for property in &self.properties {
                    for value in scalars(fields.at(property)) {
                        self.directory.give(user, property, &value);
                    }
                }
                user
            }
            Some(Kind::Group | Kind::Package) => {
                let name = if *kind == Some(Kind::Package) {
                    format!("package/{name}")
                } else {
                    name.into()
                };
                Holder::Group(
                    self.directory
                        .add_group(&name, &format!("{name} ({id})"), aka),
                )
            }
            Some(Kind::Other) => {
                return self
                    .directory
                    .report
                    .skip("devices, applications and contacts", cite(name));
            }
            None if ["displayName", "principalId"]
                .iter()
                .any(|key| fields.field(key).is_some()) =>
            {
                return self
                    .directory
                    .report
                    .warn("objects of an unknown type were skipped", cite(name));
            }
            _ => return,
        };
        self.holders.insert(id, holder);
    }

    /// The user or group, with a warning if the export lacks it.
    fn member(&mut self, id: &str) -> Option<Holder> {
        let holder = self.holder(id);
        if holder.is_none()
            && self
                .objects
                .get(&id.to_lowercase())
                .is_none_or(|object| object.kind.is_none())
        {
            self.directory
                .report
                .warn("members that name no entry were skipped", cite(id));
        }
        holder
    }

    fn link(&mut self, id: &str, fields: &Json) {
        let Some(holder) = self.holders.get(id).copied() else {
            return;
        };
        for parent in fields.list("memberOf").iter().filter_map(id_of) {
            if let Some(Holder::Group(group)) = self.member(&parent) {
                self.directory.join(holder, group);
            }
        }
        let Holder::Group(group) = holder else { return };
        let name = self.directory.groups[group].name.clone();
        for member in fields.list("members").iter().filter_map(id_of) {
            if let Some(member) = self.member(&member) {
                self.directory.join(member, group);
            }
        }
        // Nobody can change a dynamic group's members, but its owners can change its rule.
        for owner in fields.list("owners").iter().filter_map(id_of) {
            let held = self
                .holder(&owner)
                .map(|owner| self.directory.single_out(owner, "owner-of", &name));
            self.owners.entry(group).or_default().extend(held);
        }
        if scalars(fields.at("groupTypes")).any(|kind| kind == "Unified") {
            let is_public = fields
                .text("visibility")
                .is_none_or(|visibility| visibility.eq_ignore_ascii_case("public"));
            // Members may leave a private group too.
            let verbs = if is_public {
                Verbs::Both
            } else {
                Verbs::Revoke
            };
            let role = self.directory.open_role("self-service");
            self.directory
                .membership_rules(role, verbs, &[group], &Guard::TRUE);
            if is_public {
                self.directory.report.widen(
                    "anyone may join Microsoft 365 groups that are not private",
                    cite(&name),
                );
            }
        }
    }

    fn group_eligibility(&mut self) {
        for (_, entry) in self.all(Kind::GroupEligibility) {
            let id = entry.text("groupId").unwrap_or_default();
            let Some(group) = self.group(id) else {
                self.directory
                    .report
                    .warn("PIM schedules name groups that the export lacks", cite(id));
                continue;
            };
            let principal = self.member(entry.text("principalId").unwrap_or_default());
            let name = self.directory.groups[group].name.clone();
            if entry
                .text("accessId")
                .is_some_and(|access| access.eq_ignore_ascii_case("owner"))
            {
                let held =
                    principal.map(|owner| self.directory.single_out(owner, "owner-of", &name));
                self.owners.entry(group).or_default().extend(held);
            } else if let Some(principal) = principal {
                let eligible = self.directory.single_out(principal, "eligible-for", &name);
                let role = self.directory.open_role("activation");
                self.directory
                    .membership_rules(role, Verbs::Both, &[group], &eligible);
            }
        }
    }
}
