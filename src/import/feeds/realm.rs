//! What Keycloak's admin events leave out and its realm export has.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::ids::IndexSet;
use crate::import::keycloak::{CLIENT_ROLE, REALM_ROLE};
use crate::wire::json::describe;

#[derive(Clone, Default)]
pub struct Realm {
    /// `clientId` by uuid.
    pub(super) clients: BTreeMap<String, String>,
    pub(super) user_attributes: BTreeSet<String>,
    pub(super) group_attributes: BTreeSet<String>,
    /// A new user gets these without an event.
    pub(super) default_roles: Vec<RoleValue>,
    pub(super) default_groups: Vec<String>,
    /// False while only files of users have been read.
    pub has_settings: bool,
    parts: BTreeMap<RoleValue, Vec<RoleValue>>,
}

/// An attribute and a value.
pub type RoleValue = (&'static str, String);

pub fn role_value(client: Option<&str>, name: &str) -> RoleValue {
    client.map_or_else(
        || (REALM_ROLE, name.into()),
        |client| (CLIENT_ROLE, format!("{client}/{name}")),
    )
}

/// Roles of the realm and of its clients.
#[derive(Deserialize)]
struct Scoped<T> {
    realm: Option<Vec<T>>,
    client: Option<BTreeMap<String, Vec<T>>>,
}

impl<T> Scoped<T> {
    fn all(&self) -> impl Iterator<Item = (Option<&str>, &T)> {
        let of_clients = self
            .client
            .iter()
            .flatten()
            .flat_map(|(id, roles)| roles.iter().map(|x| (Some(&**id), x)));
        self.realm
            .iter()
            .flatten()
            .map(|role| (None, role))
            .chain(of_clients)
    }
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Export {
    realm: Option<String>,
    clients: Vec<Client>,
    users: Vec<Holder>,
    groups: Vec<Holder>,
    roles: Option<Scoped<Role>>,
    default_role: Option<Role>,
    default_roles: Vec<String>,
    default_groups: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Client {
    id: Option<String>,
    client_id: Option<String>,
    default_roles: Vec<String>,
}

#[derive(Deserialize)]
struct Role {
    name: String,
    composites: Option<Scoped<String>>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Holder {
    attributes: Option<BTreeMap<String, IgnoredAny>>,
    sub_groups: Option<Vec<Holder>>,
}

fn collect_names(holders: Vec<Holder>, names: &mut BTreeSet<String>) {
    for holder in holders {
        names.extend(holder.attributes.unwrap_or_default().into_keys());
        collect_names(holder.sub_groups.unwrap_or_default(), names);
    }
}

impl Realm {
    /// Adds one file of an export.
    pub fn read(&mut self, text: &str) -> io::Result<()> {
        let refuse = |why: String| {
            io::Error::other(format!(
                "{why}; --imported takes a file that `kc.sh export` wrote"
            ))
        };
        let export: Export = serde_json::from_str(text)
            .map_err(|error| refuse(format!("line {}: {}", error.line(), describe(&error))))?;
        export
            .realm
            .ok_or_else(|| refuse("it has no `realm`".into()))?;
        self.has_settings |=
            export.roles.is_some() || export.default_role.is_some() || !export.clients.is_empty();
        for Client {
            id,
            client_id,
            default_roles,
        } in export.clients
        {
            self.default_roles.extend(
                default_roles
                    .iter()
                    .map(|name| role_value(client_id.as_deref(), name)),
            );
            self.clients.extend(id.zip(client_id));
        }
        collect_names(export.users, &mut self.user_attributes);
        collect_names(export.groups, &mut self.group_attributes);
        for (client, role) in export.roles.iter().flat_map(Scoped::all) {
            let parts = role
                .composites
                .iter()
                .flat_map(Scoped::all)
                .map(|(client, name)| role_value(client, name));
            self.parts
                .entry(role_value(client, &role.name))
                .or_default()
                .extend(parts);
        }
        let defaults = export
            .default_roles
            .into_iter()
            .chain(export.default_role.map(|role| role.name));
        self.default_roles
            .extend(defaults.map(|name| role_value(None, &name)));
        self.default_groups.extend(export.default_groups);
        Ok(())
    }

    pub(super) fn has_role(&self, role: &RoleValue) -> bool {
        self.parts.contains_key(role)
    }

    /// The roles with all that they contain, which an import gives to their holders too.
    pub(super) fn with_parts(&self, roles: impl Iterator<Item = RoleValue>) -> IndexSet<RoleValue> {
        let (mut all, mut next): (IndexSet<_>, _) = (roles.collect(), 0);
        while let Some(parts) = all.get_index(next).map(|role| self.parts.get(role)) {
            all.extend(parts.into_iter().flatten().cloned());
            next += 1;
        }
        all
    }
}
