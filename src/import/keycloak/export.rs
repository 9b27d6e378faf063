//! Checks that the files are the export of one realm.

use std::collections::BTreeSet;

use serde_json::Value as Json;

use crate::import::documents::{DocumentError, LenientFields, documents};
use crate::policy::Source;
use crate::text::{cite, printable};

/// Why a realm cannot be imported.
#[derive(Debug, thiserror::Error)]
pub enum KeycloakError {
    #[error(transparent)]
    Document(#[from] DocumentError),
    #[error("{}: it is not a realm export; make one with `kc.sh export`", printable(.file))]
    NotAnExport { file: String },
    #[error("{}: the realm {} follows {}; export and import one realm at a \
        time", printable(.file), cite(.second), cite(.first))]
    SecondRealm {
        file: String,
        first: String,
        second: String,
    },
    #[error("{}: user number {number} has no `username`; export it again", printable(.file))]
    NamelessUser { file: String, number: usize },
}

/// The JSON of one realm, in which every user has a name or an id.
#[derive(Default)]
pub struct RealmExport {
    pub name: Option<String>,
    pub documents: Vec<Json>,
}

impl RealmExport {
    pub fn read(sources: &[Source]) -> Result<Self, KeycloakError> {
        let mut export = Self::default();
        for source in sources {
            for document in documents(source)? {
                export.add(document, source.name.clone())?;
            }
        }
        Ok(export)
    }

    fn add(&mut self, document: Json, file: String) -> Result<(), KeycloakError> {
        if !is_part_of_export(&document) {
            return Err(KeycloakError::NotAnExport { file });
        }
        if let Some(name) = document.text("realm") {
            let first = self.name.get_or_insert_with(|| name.to_owned());
            if first != name {
                return Err(KeycloakError::SecondRealm {
                    file,
                    first: first.clone(),
                    second: name.into(),
                });
            }
        }
        if let Some(index) = users_of(&document).position(|user| username(user).is_none()) {
            let number = index + 1;
            return Err(KeycloakError::NamelessUser { file, number });
        }
        self.documents.push(document);
        Ok(())
    }
}

/// A user from the admin API can have `groups` too, but only a user has a `username`.
fn is_part_of_export(document: &Json) -> bool {
    let keys = ["realm", "users", "groups", "roles"];
    keys.iter().any(|key| !document.at(key).is_null()) && document.field("username").is_none()
}

/// The local users, and those of a user federation.
pub fn users_of(document: &Json) -> impl Iterator<Item = &Json> {
    document
        .list("users")
        .iter()
        .chain(document.list("federatedUsers"))
}

/// A federated user may have only an id.
pub fn username(user: &Json) -> Option<&str> {
    user.text("username").or(user.text("id"))
}

/// The first gap among `REALM-users-0.json`, `REALM-users-1.json` and so on.
pub fn missing_users_file(sources: &[Source]) -> Option<String> {
    let numbered: BTreeSet<(&str, usize)> = sources
        .iter()
        .filter_map(|source| realm_and_number(&source.name))
        .collect();
    for &(realm, number) in &numbered {
        if let Some(before) = number.checked_sub(1)
            && !numbered.contains(&(realm, before))
        {
            return Some(format!("{realm}-users-{before}.json"));
        }
    }
    None
}

fn realm_and_number(path: &str) -> Option<(&str, usize)> {
    let file = path.rsplit('/').next()?;
    let (realm, number) = file.strip_suffix(".json")?.rsplit_once("-users-")?;
    Some((realm, number.parse().ok()?))
}
