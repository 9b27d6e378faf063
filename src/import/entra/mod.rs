//! A Microsoft Entra tenant, from Graph's JSON.
//!
//! `pages` merges the responses into one object for each id. The other files each turn one
//! feature of Entra into memberships and rules.

mod dynamic;
mod error;
mod gaps;
mod groups;
mod kinds;
mod objects;
mod packages;
mod pages;
mod paging;
mod requests;
mod roles;

use serde_json::Value as Json;

pub use self::error::EntraError;
use self::kinds::ObjectKind;
use self::objects::{GraphObject, GraphObjects};
use super::directory::{Directory, EntityRef, Guard};
use super::documents::{LenientFields, scalars};
use crate::ids::{HashMap, IndexMap};
use crate::policy::Source;
use crate::text::cite;

/// The attribute whose values are the tenant's directory roles.
pub const DIRECTORY_ROLE: &str = "directory-role";
/// The attribute that marks the users who may activate or ask for something.
const ELIGIBLE_FOR: &str = "eligible-for";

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
    let defaults = if chosen.is_empty() {
        DEFAULT_PROPERTIES
    } else {
        &[]
    };
    chosen
        .iter()
        .map(|name| usual_spelling(name))
        .chain(defaults.iter().copied())
}

fn usual_spelling(property: &str) -> &str {
    let mut usual = DEFAULT_PROPERTIES.iter().copied();
    usual
        .find(|usual| usual.eq_ignore_ascii_case(property))
        .unwrap_or(property)
}

/// Reads the files as one tenant. The `chosen` properties become values, or else the usual ones.
pub fn import(sources: &[Source], chosen: &[String]) -> Result<Directory, EntraError> {
    let mut directory = Directory::default();
    let objects = pages::read(sources, &mut directory.report)?;
    let mut tenant = Tenant::new(directory, &objects, chosen);
    for (id, object) in &objects {
        tenant.declare(id, object);
    }
    tenant.directory.settle_names();
    for (id, object) in &objects {
        tenant.read_memberships(id, &object.fields);
    }
    tenant.assign_roles();
    tenant.group_eligibility_rules();
    tenant.read_packages();
    tenant.dynamic_group_rules();
    // These cover the values and the owners that the steps above have added.
    tenant.administrator_rules();
    tenant.report_gaps();
    for (group, owners) in tenant.owners {
        tenant.directory.owner_rules(group, &Guard::any(owners));
    }
    Ok(tenant.directory)
}

/// A tenant on its way to being a directory.
struct Tenant<'a> {
    directory: Directory,
    objects: &'a GraphObjects,
    /// The users, groups and access packages, by id in lower case.
    entities: HashMap<&'a str, EntityRef>,
    /// The chosen properties that the export has, as Graph spells them.
    properties: Vec<&'a str>,
    /// Those of them that were not fetched for every user. Graph writes null for one that is
    /// merely empty.
    partly_known: Vec<&'a str>,
    /// For each group that has owners, which users they are.
    owners: IndexMap<usize, Vec<Guard>>,
    /// For each group, the access packages that give it.
    packages_giving: HashMap<usize, Vec<usize>>,
    /// By the role's id or its template's, in lower case.
    role_names: HashMap<String, &'a str>,
}

impl<'a> Tenant<'a> {
    fn new(directory: Directory, objects: &'a GraphObjects, chosen: &'a [String]) -> Self {
        let mut tenant = Self {
            directory,
            objects,
            entities: HashMap::default(),
            properties: Vec::new(),
            partly_known: Vec::new(),
            owners: IndexMap::default(),
            packages_giving: HashMap::default(),
            role_names: HashMap::default(),
        };
        for property in properties(chosen) {
            let has_it = |(_, user): (&str, &Json)| user.field(property).is_some();
            if tenant.all(ObjectKind::User).any(has_it) {
                tenant.properties.push(property);
                if !tenant.all(ObjectKind::User).all(has_it) {
                    tenant.partly_known.push(property);
                }
            }
        }
        tenant
    }

    /// The id and the fields of each object of one kind.
    fn all(&self, kind: ObjectKind) -> impl Iterator<Item = (&'a str, &'a Json)> + use<'a> {
        self.objects
            .iter()
            .filter(move |(_, object)| object.kind == Some(kind))
            .map(|(id, object)| (id.as_str(), &object.fields))
    }

    fn has_none(&self, kind: ObjectKind) -> bool {
        self.all(kind).next().is_none()
    }

    /// `id` is in lower case.
    fn kind_of(&self, id: &str) -> Option<ObjectKind> {
        self.objects.get(id)?.kind
    }

    fn entity(&self, id: &str) -> Option<EntityRef> {
        self.entities.get(id.to_lowercase().as_str()).copied()
    }

    /// A group or an access package.
    fn group(&self, id: &str) -> Option<usize> {
        match self.entity(id)? {
            EntityRef::Group(group) => Some(group),
            EntityRef::User(_) => None,
        }
    }

    /// The user or group, with a warning if the export lacks it.
    fn member(&mut self, id: &str) -> Option<EntityRef> {
        let entity = self.entity(id);
        if entity.is_none() && self.kind_of(&id.to_lowercase()).is_none() {
            let heading = "members that name no entry were skipped";
            self.directory.report.warn(heading, cite(id));
        }
        entity
    }

    /// Adds a user, a group or an access package to the directory.
    fn declare(&mut self, id: &'a str, object: &GraphObject) {
        let fields = &object.fields;
        let name = fields.text("displayName").unwrap_or(id);
        let aka = vec![fields.text("id").unwrap_or(id).to_owned()];
        let entity = match object.kind {
            Some(ObjectKind::User) => self.declare_user(id, fields, aka),
            Some(ObjectKind::Group) => self.declare_group(id, name, aka),
            Some(ObjectKind::Package) => self.declare_group(id, &format!("package/{name}"), aka),
            Some(ObjectKind::Other) => {
                let heading = "devices, applications and contacts";
                self.directory.report.skip(heading, cite(name));
                return;
            }
            None if fields.has_any(&["displayName", "principalId"]) => {
                let heading = "objects of an unknown type were skipped";
                self.directory.report.warn(heading, cite(name));
                return;
            }
            _ => return,
        };
        self.entities.insert(id, entity);
    }

    fn declare_user(&mut self, id: &str, fields: &Json, aka: Vec<String>) -> EntityRef {
        let name = fields.text("userPrincipalName").unwrap_or(id);
        let user = EntityRef::User(self.directory.add_user(name, id, aka));
        for property in &self.properties {
            for value in scalars(fields.at(property)) {
                self.directory.give(user, property, &value);
            }
        }
        user
    }

    fn declare_group(&mut self, id: &str, name: &str, aka: Vec<String>) -> EntityRef {
        let fallback = format!("{name} ({id})");
        EntityRef::Group(self.directory.add_group(name, &fallback, aka))
    }
}
