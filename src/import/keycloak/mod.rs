//! A Keycloak realm export, in one file or several.

mod permissions;
mod powers;

use std::collections::BTreeSet;

use serde_json::Value as Json;

use super::directory::{Directory, Holder, Value};
use super::documents::{Fields, documents, fault, items, scalars};
use super::ldif::is_secret;
use crate::ids::{HashMap, HashSet, IndexMap};
use crate::policy::Source;
use crate::text::cite;

pub const REALM_ROLE: &str = "realm-role";
pub const CLIENT_ROLE: &str = "client-role";
/// Marks the users that a fine-grained policy names.
const NAMED_BY: &str = "admin-policy";

#[derive(Default)]
struct Realm<'a> {
    directory: Directory,
    parts: &'a [Json],
    chosen: &'a [String],
    /// By name or path, and by id.
    users: HashMap<String, usize>,
    groups: HashMap<String, usize>,
    roles_by_id: HashMap<&'a str, Value>,
    /// The roles that each composite names.
    composites: IndexMap<Value, Vec<Value>>,
}

pub fn import(sources: &[Source], chosen: &[String]) -> Result<Directory, String> {
    let (mut parts, mut name) = (Vec::new(), None);
    for source in sources {
        for part in documents(source)? {
            if ["realm", "users", "groups", "roles"]
                .iter()
                .all(|key| part.at(key).is_null())
                || part.field("username").is_some()
            {
                return Err(fault(
                    source,
                    "it is not a realm export; make one with `kc.sh export`",
                ));
            }
            if let Some(realm) = part.text("realm")
                && let first = name.get_or_insert_with(|| realm.to_owned())
                && first != realm
            {
                let realms = format!("the realm {} follows {}", cite(realm), cite(first));
                return Err(fault(
                    source,
                    &format!("{realms}; export and import one realm at a time"),
                ));
            }
            if let Some(index) =
                users_of(&part).position(|user| user.text("username").or(user.text("id")).is_none())
            {
                return Err(fault(
                    source,
                    &format!(
                        "user number {} has no `username`; export it again",
                        index + 1
                    ),
                ));
            }
            parts.push(part);
        }
    }
    let mut realm = Realm {
        parts: &parts,
        chosen,
        ..Realm::default()
    };
    parts.iter().for_each(|part| realm.read_roles(part));
    for group in parts.iter().flat_map(|part| part.list("groups")) {
        realm.read_group(group, "", None);
    }
    parts
        .iter()
        .flat_map(users_of)
        .for_each(|user| realm.read_user(user));
    realm.add_service_accounts();
    if let Some(missing) = missing_file(sources) {
        realm.directory.report.warn(
            "a file of users is missing from the numbered ones",
            cite(&missing),
        );
    }
    realm.directory.settle_names();
    realm.write_rules(name.as_deref() == Some("master"));
    Ok(realm.directory)
}

/// The first gap among `REALM-users-0.json`, `REALM-users-1.json` and so on.
fn missing_file(sources: &[Source]) -> Option<String> {
    let numbered = sources.iter().filter_map(|source| {
        let (start, number) = source
            .name
            .rsplit('/')
            .next()?
            .strip_suffix(".json")?
            .rsplit_once("-users-")?;
        Some((start, number.parse::<usize>().ok()?))
    });
    let numbered: BTreeSet<_> = numbered.collect();
    let (start, after) = numbered
        .iter()
        .find(|(start, n)| *n > 0 && !numbered.contains(&(*start, n - 1)))?;
    Some(format!("{start}-users-{}.json", after - 1))
}

fn users_of(part: &Json) -> impl Iterator<Item = &Json> {
    part.list("users").iter().chain(part.list("federatedUsers"))
}

fn is_role(attribute: &str) -> bool {
    [REALM_ROLE, CLIENT_ROLE].contains(&attribute)
}

/// Whether the name is free for an attribute of the realm.
pub fn is_plain(attribute: &str) -> bool {
    !is_role(attribute) && attribute != NAMED_BY
}

/// Keycloak tells names apart by letter case.
pub fn is_chosen(attribute: &str, chosen: &[String]) -> bool {
    chosen.is_empty() || chosen.iter().any(|name| name == attribute)
}

impl<'a> Realm<'a> {
    fn clients(&self) -> impl Iterator<Item = &'a Json> + use<'a> {
        self.parts.iter().flat_map(|part| part.list("clients"))
    }

    fn role(&mut self, client: Option<&str>, name: &str) -> Option<Value> {
        match client {
            Some(client) => self
                .directory
                .declare(CLIENT_ROLE, &format!("{client}/{name}")),
            None => self.directory.declare(REALM_ROLE, name),
        }
    }

    /// Roles that are used but never declared count too.
    fn roles_in(&mut self, holder: &Json, realm_key: &str, client_key: &str) -> Vec<Value> {
        let mut roles: Vec<_> = scalars(holder.at(realm_key))
            .filter_map(|name| self.role(None, &name))
            .collect();
        for (client, names) in holder.entries(client_key) {
            roles.extend(scalars(names).filter_map(|name| self.role(Some(client), &name)));
        }
        roles
    }

    fn read_roles(&mut self, part: &'a Json) {
        let roles = part.at("roles");
        let of_clients = ["client", "application"]
            .into_iter()
            .flat_map(|key| roles.entries(key));
        let of_clients = of_clients.map(|(client, list)| (Some(&**client), list));
        for (client, list) in of_clients.chain([(None, roles.at("realm"))]) {
            for role in items(list) {
                let Some(value) = role.text("name").and_then(|name| self.role(client, name)) else {
                    let heading = "roles without a `name` were skipped, with their composites";
                    self.directory.report.warn(
                        heading,
                        cite(role.text("id").or(client).unwrap_or(REALM_ROLE)),
                    );
                    continue;
                };
                self.roles_by_id
                    .extend(role.text("id").map(|id| (id, value)));
                let mut implied = self.roles_in(role.at("composites"), "realm", "client");
                implied.extend(self.roles_in(role.at("composites"), "", "application"));
                self.composites.entry(value).or_default().extend(implied);
            }
        }
    }

    fn read_values(&mut self, holder: Holder, entry: &Json) {
        let mut roles = self.roles_in(entry, "realmRoles", "clientRoles");
        roles.extend(self.roles_in(entry, "", "applicationRoles"));
        self.directory.entity(holder).values.extend(roles);
        self.directory
            .entity(holder)
            .aka
            .extend(entry.text("id").map(String::from));
        for (name, values) in entry.entries("attributes") {
            if is_secret(name) {
                self.directory
                    .report
                    .skip("attributes that may hold secrets or photos", cite(name));
            } else if !is_plain(name) {
                self.directory.report.warn(
                    "attributes with a name that the import uses were skipped",
                    cite(name),
                );
            } else if is_chosen(name, self.chosen) {
                for value in scalars(values) {
                    self.directory.give(holder, name, &value);
                }
            } else {
                self.directory
                    .report
                    .skip("attributes that no --attribute names", cite(name));
            }
        }
    }

    fn group(&mut self, path: &str) -> usize {
        *self
            .groups
            .entry(path.into())
            .or_insert_with(|| self.directory.add_group(path, path, Vec::new()))
    }

    /// The JSON parser bounds the depth.
    fn read_group(&mut self, entry: &Json, above: &str, parent: Option<usize>) {
        let by_name = format!("{above}/{}", entry.text("name").unwrap_or_default());
        let path = entry.text("path").unwrap_or(&by_name);
        let group = self.group(path);
        self.groups
            .extend(entry.text("id").map(|id| (id.into(), group)));
        self.directory.groups[group].groups.extend(parent);
        self.read_values(Holder::Group(group), entry);
        entry
            .list("subGroups")
            .iter()
            .for_each(|child| self.read_group(child, path, Some(group)));
    }

    /// A group that the export lacks is made up, with its ancestors, so that no membership is lost.
    fn group_at(&mut self, written: &str) -> usize {
        let path = format!("/{}", written.trim_start_matches('/'));
        if let Some(group) = self.groups.get(written).or(self.groups.get(&path)) {
            return *group;
        }
        self.directory.report.warn(
            "groups are used but not declared, so their roles are unknown",
            cite(&path),
        );
        let mut parent = None;
        for (end, _) in path.match_indices('/').skip(1).take(100) {
            let ancestor = self.group(&path[..end]);
            self.directory.groups[ancestor]
                .groups
                .extend(parent.replace(ancestor));
        }
        let group = self.group(&path);
        self.directory.groups[group].groups.extend(parent);
        group
    }

    fn user(&mut self, name: &str) -> usize {
        *self
            .users
            .entry(name.to_lowercase())
            .or_insert_with(|| self.directory.add_user(name, name, Vec::new()))
    }

    fn read_user(&mut self, entry: &Json) {
        let user = self.user(
            entry
                .text("username")
                .or(entry.text("id"))
                .unwrap_or_default(),
        );
        self.users
            .extend(entry.text("id").map(|id| (id.to_lowercase(), user)));
        self.read_values(Holder::User(user), entry);
        for path in scalars(entry.at("groups")) {
            let group = self.group_at(&path);
            self.directory.join(Holder::User(user), group);
        }
    }

    /// Keycloak makes the account for a client whose export has none.
    fn add_service_accounts(&mut self) {
        let served = self
            .parts
            .iter()
            .flat_map(users_of)
            .filter_map(|user| user.text("serviceAccountClientId"));
        let served: HashSet<_> = served.collect();
        if self.users.is_empty() || self.parts.iter().flat_map(users_of).count() == served.len() {
            let heading = "the export has no people, as one from the admin console has none; use `kc.sh export`";
            self.directory.report.warn(heading, String::new());
        }
        let enabled = self
            .clients()
            .filter(|client| *client.at("serviceAccountsEnabled") == true);
        for client in enabled
            .filter_map(|client| client.text("clientId"))
            .filter(|id| !served.contains(id))
        {
            self.user(&format!("service-account-{}", client.to_lowercase()));
        }
    }
}
