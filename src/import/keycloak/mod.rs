//! A Keycloak realm export, in one file or several.
//!
//! Roles become the values of two attributes, and groups are named by their paths.

mod export;
mod permissions;
mod policies;
mod powers;
mod read;

use serde_json::Value as Json;

pub use self::export::KeycloakError;
use self::export::{RealmExport, missing_users_file};
use super::directory::{Directory, ValueRef};
use super::documents::LenientFields;
use crate::ids::{HashMap, IndexMap};
use crate::policy::Source;
use crate::text::cite;

/// The attribute whose values are the realm's roles.
pub const REALM_ROLE: &str = "realm-role";
/// The attribute whose values are the clients' roles, as `CLIENT/ROLE`.
pub const CLIENT_ROLE: &str = "client-role";
/// The attribute that marks the users whom a fine-grained policy names.
const NAMED_BY: &str = "admin-policy";
/// The role of the policy that may change anything.
const MANAGE_USERS: &str = "manage-users";

/// A realm on its way to being a directory.
#[derive(Default)]
struct RealmImport<'a> {
    directory: Directory,
    documents: &'a [Json],
    /// The attributes that become values. Empty for all.
    chosen: &'a [String],
    /// By name and by id, in lower case.
    users: HashMap<String, usize>,
    /// By path and by id.
    groups: HashMap<String, usize>,
    roles_by_id: HashMap<&'a str, ValueRef>,
    /// The roles that each composite names.
    composites: IndexMap<ValueRef, Vec<ValueRef>>,
}

/// Reads the files as one realm. The `chosen` attributes become values, or else all of them.
pub fn import(sources: &[Source], chosen: &[String]) -> Result<Directory, KeycloakError> {
    let export = RealmExport::read(sources)?;
    let mut realm = RealmImport {
        documents: &export.documents,
        chosen,
        ..RealmImport::default()
    };
    realm.read();
    if let Some(missing) = missing_users_file(sources) {
        let heading = "a file of users is missing from the numbered ones";
        realm.directory.report.warn(heading, cite(&missing));
    }
    realm.directory.settle_names();
    realm.write_rules(export.name.as_deref() == Some("master"));
    Ok(realm.directory)
}

fn is_role(attribute: &str) -> bool {
    [REALM_ROLE, CLIENT_ROLE].contains(&attribute)
}

/// Whether an attribute of the realm may have this name, which the import itself does not use.
pub fn is_plain(attribute: &str) -> bool {
    !is_role(attribute) && attribute != NAMED_BY
}

/// Whether the attribute becomes values. Keycloak tells names apart by letter case.
pub fn is_chosen(attribute: &str, chosen: &[String]) -> bool {
    chosen.is_empty() || chosen.iter().any(|name| name == attribute)
}

impl<'a> RealmImport<'a> {
    /// The items of one list, from all documents.
    fn all(&self, key: &'static str) -> impl Iterator<Item = &'a Json> + use<'a> {
        self.documents
            .iter()
            .flat_map(move |document| document.list(key))
    }

    /// Declares a role of the client, or of the realm, as a value.
    fn declare_role(&mut self, client: Option<&str>, name: &str) -> Option<ValueRef> {
        match client {
            Some(client) => self
                .directory
                .declare(CLIENT_ROLE, &format!("{client}/{name}")),
            None => self.directory.declare(REALM_ROLE, name),
        }
    }
}
