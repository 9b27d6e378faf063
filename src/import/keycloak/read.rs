//! The realm's roles, groups and users, as they are now.

use serde_json::Value as Json;

use super::export::{username, users_of};
use super::{REALM_ROLE, RealmImport, is_chosen, is_plain};
use crate::ids::HashSet;
use crate::import::directory::{EntityRef, ValueRef};
use crate::import::documents::{LenientFields, items, scalars};
use crate::import::ldif::is_secret;
use crate::text::cite;

/// How many ancestors are made up for a group that the export lacks.
const MAX_ANCESTORS: usize = 100;

/// The keys under which an object lists roles.
struct RoleKeys {
    realm: &'static str,
    clients: &'static str,
}

/// Old versions call clients applications, and have no second key for the realm's roles.
const KEYS_OF_COMPOSITES: [RoleKeys; 2] = [
    RoleKeys {
        realm: "realm",
        clients: "client",
    },
    RoleKeys {
        realm: "",
        clients: "application",
    },
];
const KEYS_OF_HOLDERS: [RoleKeys; 2] = [
    RoleKeys {
        realm: "realmRoles",
        clients: "clientRoles",
    },
    RoleKeys {
        realm: "",
        clients: "applicationRoles",
    },
];

impl<'a> RealmImport<'a> {
    /// Reads roles, then groups, then users, since each can name the ones before.
    pub(super) fn read(&mut self) {
        for document in self.documents {
            self.read_roles(document.at("roles"));
        }
        for group in self.all("groups") {
            self.read_group(group, "", None);
        }
        for user in self.documents.iter().flat_map(users_of) {
            self.read_user(user);
        }
        self.add_service_accounts();
    }

    fn read_roles(&mut self, roles: &'a Json) {
        for (client, list) in roles.entries("client").chain(roles.entries("application")) {
            for role in items(list) {
                self.read_role(Some(client), role);
            }
        }
        for role in roles.list("realm") {
            self.read_role(None, role);
        }
    }

    fn read_role(&mut self, client: Option<&str>, role: &'a Json) {
        let name = role.text("name");
        let Some(value) = name.and_then(|name| self.declare_role(client, name)) else {
            let heading = "roles without a `name` were skipped, with their composites";
            let place = role.text("id").or(client).unwrap_or(REALM_ROLE);
            self.directory.report.warn(heading, cite(place));
            return;
        };
        if let Some(id) = role.text("id") {
            self.roles_by_id.insert(id, value);
        }
        let parts = self.listed_roles(role.at("composites"), &KEYS_OF_COMPOSITES);
        self.composites.entry(value).or_default().extend(parts);
    }

    /// The roles that an object lists. Those that the export never declares count too.
    fn listed_roles(&mut self, object: &Json, all_keys: &[RoleKeys]) -> Vec<ValueRef> {
        let mut roles = Vec::new();
        for keys in all_keys {
            roles.extend(self.declare_roles(None, object.at(keys.realm)));
            for (client, names) in object.entries(keys.clients) {
                roles.extend(self.declare_roles(Some(client), names));
            }
        }
        roles
    }

    /// Declares each role in a list of names, as the iterator comes to it.
    pub(super) fn declare_roles(
        &mut self,
        client: Option<&str>,
        names: &Json,
    ) -> impl Iterator<Item = ValueRef> {
        scalars(names).filter_map(move |name| self.declare_role(client, &name))
    }

    /// Reads what users and groups have alike: roles, an id and attributes.
    fn read_values(&mut self, holder: EntityRef, entry: &Json) {
        let roles = self.listed_roles(entry, &KEYS_OF_HOLDERS);
        let entity = self.directory.entity_mut(holder);
        entity.values.extend(roles);
        if let Some(id) = entry.text("id") {
            entity.aka.push(id.into());
        }
        for (name, values) in entry.entries("attributes") {
            self.read_attribute(holder, name, values);
        }
    }

    fn read_attribute(&mut self, holder: EntityRef, name: &str, values: &Json) {
        let report = &mut self.directory.report;
        if is_secret(name) {
            report.skip("attributes that may hold secrets or photos", cite(name));
        } else if !is_plain(name) {
            let heading = "attributes with a name that the import uses were skipped";
            report.warn(heading, cite(name));
        } else if !is_chosen(name, self.chosen) {
            report.skip("attributes that no --attribute names", cite(name));
        } else {
            for value in scalars(values) {
                self.directory.give(holder, name, &value);
            }
        }
    }

    /// Finds or adds the group, and nests it in the parent.
    fn declare_group(&mut self, path: &str, parent: Option<usize>) -> usize {
        let known = self.groups.entry(path.into());
        let group = *known.or_insert_with(|| self.directory.add_group(path, path, Vec::new()));
        if let Some(parent) = parent {
            self.directory.join(EntityRef::Group(group), parent);
        }
        group
    }

    /// Reads the group and all below it. The JSON parser bounds the depth.
    fn read_group(&mut self, entry: &Json, parent_path: &str, parent: Option<usize>) {
        let path_by_name = format!("{parent_path}/{}", entry.text("name").unwrap_or_default());
        let path = entry.text("path").unwrap_or(&path_by_name);
        let group = self.declare_group(path, parent);
        if let Some(id) = entry.text("id") {
            self.groups.insert(id.into(), group);
        }
        self.read_values(EntityRef::Group(group), entry);
        for child in entry.list("subGroups") {
            self.read_group(child, path, Some(group));
        }
    }

    /// The group at a path. One that the export lacks is made up, with its ancestors, so that no
    /// membership is lost.
    pub(super) fn group_at(&mut self, written: &str) -> usize {
        let path = format!("/{}", written.trim_start_matches('/'));
        if let Some(group) = self.groups.get(written).or(self.groups.get(&path)) {
            return *group;
        }
        let heading = "groups are used but not declared, so their roles are unknown";
        self.directory.report.warn(heading, cite(&path));
        let mut parent = None;
        for (end, _) in path.match_indices('/').skip(1).take(MAX_ANCESTORS) {
            parent = Some(self.declare_group(&path[..end], parent));
        }
        self.declare_group(&path, parent)
    }

    /// Finds or adds the user.
    fn declare_user(&mut self, name: &str) -> usize {
        let known = self.users.entry(name.to_lowercase());
        *known.or_insert_with(|| self.directory.add_user(name, name, Vec::new()))
    }

    fn read_user(&mut self, entry: &Json) {
        let user = self.declare_user(username(entry).unwrap_or_default());
        if let Some(id) = entry.text("id") {
            self.users.insert(id.to_lowercase(), user);
        }
        self.read_values(EntityRef::User(user), entry);
        for path in scalars(entry.at("groups")) {
            let group = self.group_at(&path);
            self.directory.join(EntityRef::User(user), group);
        }
    }

    /// Keycloak makes the account for a client whose export has none.
    fn add_service_accounts(&mut self) {
        let users = || self.documents.iter().flat_map(users_of);
        let clients_with_account: HashSet<&str> = users()
            .filter_map(|user| user.text("serviceAccountClientId"))
            .collect();
        if self.users.is_empty() || users().count() == clients_with_account.len() {
            let heading = "the export has no people, as one from the admin console has \
                none; use `kc.sh export`";
            self.directory.report.warn(heading, String::new());
        }
        for client in self.all("clients") {
            if *client.at("serviceAccountsEnabled") == true
                && let Some(id) = client.text("clientId")
                && !clients_with_account.contains(id)
            {
                self.declare_user(&format!("service-account-{}", id.to_lowercase()));
            }
        }
    }
}
