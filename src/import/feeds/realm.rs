//! What Keycloak's admin events leave out and its realm export has.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;

use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::limits;
use crate::text::{Encoding, read_file};
use crate::wire::json::describe;

#[derive(Clone, Default)]
pub struct Realm {
    /// `clientId` by uuid.
    pub(super) clients: BTreeMap<String, String>,
    pub(super) user_attributes: BTreeSet<String>,
    pub(super) group_attributes: BTreeSet<String>,
    /// A new user gets these without an event.
    pub(super) default_role: Option<String>,
    pub(super) default_groups: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Export {
    realm: Option<String>,
    clients: Vec<Client>,
    users: Vec<Holder>,
    groups: Vec<Holder>,
    default_role: Option<Role>,
    default_groups: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Client {
    id: Option<String>,
    client_id: Option<String>,
}

#[derive(Deserialize)]
struct Role {
    name: Option<String>,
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
    pub fn read(&mut self, path: &Path, encoding: Encoding) -> io::Result<()> {
        let refuse = |why: String| io::Error::other(format!("{why}; --realm takes a file that `kc.sh export` wrote"));
        let export: Export = serde_json::from_str(&read_file(path, encoding, limits::POLICY_BYTES)?)
            .map_err(|error| refuse(format!("line {}: {}", error.line(), describe(&error))))?;
        export.realm.ok_or_else(|| refuse("it has no `realm`".into()))?;
        self.clients.extend(export.clients.into_iter().filter_map(|client| client.id.zip(client.client_id)));
        collect_names(export.users, &mut self.user_attributes);
        collect_names(export.groups, &mut self.group_attributes);
        self.default_role = export.default_role.and_then(|role| role.name).or(self.default_role.take());
        self.default_groups.extend(export.default_groups);
        Ok(())
    }
}
