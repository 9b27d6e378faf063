//! Keycloak admin events. The path says what changed, since some versions mislabel `resourceType`.

use std::collections::BTreeSet;

use serde_json::Value;

use super::changes::{Subject, group_deleted};
use super::fields::{at, embedded, first, foreign, is, list, scalars, text, time};
use super::realm::role_value;
use super::{FAILED, FeedOptions, NoEvent, Reading, UNRELATED};
use crate::state::{Change, Event};
use crate::text::cite;

const NO_DETAILS: &str =
    "the event has no readable representation; turn on \"Include representation\" in the realm";
const ACCESS_TYPES: [&str; 3] = [
    "GROUP_MEMBERSHIP",
    "REALM_ROLE_MAPPING",
    "CLIENT_ROLE_MAPPING",
];

pub fn translate(record: &Value, options: &FeedOptions) -> Reading {
    let Some(operation) = text(record, "operationType") else {
        let is_login = text(record, "type").is_some() && text(record, "realmId").is_some();
        return Err(if is_login {
            UNRELATED
        } else {
            foreign("a Keycloak admin event", "operationType")
        });
    };
    if text(record, "error").is_some() {
        return Err(FAILED);
    }
    let operation = operation.to_ascii_uppercase();
    if !["CREATE", "UPDATE", "DELETE", "ACTION"].contains(&&*operation) {
        let known = "not CREATE, UPDATE, DELETE or ACTION; export it again";
        return Err(format!("`operationType` is {}, {known}", cite(&operation)).into());
    }
    let body = embedded(at(record, "representation"));
    let path = text(record, "resourcePath").unwrap_or_default();
    let changes = Call {
        record,
        body: &body,
        path: &path,
        options,
    }
    .changes(&operation)?;
    let time = time(text(record, "time"));
    // Older versions give no id. The daemon takes the changes into account too.
    let derived = || (!time.is_empty()).then(|| format!("{time}/{path}"));
    Ok(Event {
        changes: changes.into(),
        id: first(record, &["id", "uid"])
            .or_else(derived)
            .unwrap_or_default(),
        source: "keycloak".into(),
        actor: text(record, "authDetails.userId").unwrap_or_default(),
        time,
        ..Event::default()
    })
}

struct Call<'a> {
    record: &'a Value,
    body: &'a Value,
    path: &'a str,
    options: &'a FeedOptions,
}

impl Call<'_> {
    fn changes(&self, operation: &str) -> Result<Vec<Change>, NoEvent> {
        let Self {
            record,
            body,
            path,
            options,
        } = *self;
        let user = |id: &str, name: Option<String>| Subject::user([name, Some(id.into())]);
        let group = |id: &str| options.group(Some(id.into()), text(body, "path"));
        let unexpressed = |what: &str| vec![Change::stale(format!("{what} ({operation} {path})"))];
        let parts: Vec<_> = path.trim_matches('/').split('/').collect();
        Ok(match (operation, &parts[..]) {
            ("CREATE" | "DELETE", ["users", id, "groups", joined]) => {
                vec![
                    user(id, text(record, "details.username"))?
                        .member(operation == "CREATE", group(joined)?),
                ]
            }
            (
                "CREATE" | "DELETE",
                [kind @ ("users" | "groups"), id, "role-mappings", scope @ ..],
            ) => {
                let subject = if *kind == "users" {
                    user(id, None)?
                } else {
                    Subject::group((*id).into())
                };
                self.roles(&subject, operation == "CREATE", scope)
            }
            ("UPDATE", ["users", "profile"]) => {
                unexpressed("the attributes that users may edit changed")
            }
            ("CREATE", ["users", id]) => self.new_user(&user(id, username(body))?),
            ("UPDATE", ["users", id]) => {
                let user = user(id, username(body))?;
                let named = username(body).map(|_| user.created());
                let known = options.realm.as_ref().map(|realm| &realm.user_attributes);
                named
                    .into_iter()
                    .chain(self.updated(&user, known))
                    .collect()
            }
            ("DELETE", ["users", id]) => vec![user(id, None)?.dropped()],
            ("CREATE", ["groups", id]) => self.attributes(&Subject::group(group(id)?)),
            ("UPDATE", ["groups", id]) => self.updated(
                &Subject::group(group(id)?),
                options.realm.as_ref().map(|realm| &realm.group_attributes),
            ),
            ("DELETE", ["groups", id]) => group_deleted(group(id)?),
            (_, ["groups"] | ["groups", _, "children"]) => {
                unexpressed("the nesting of groups changed")
            }
            (
                _,
                ["roles" | "roles-by-id", _, "composites"]
                | ["clients", _, "roles", _, "composites"],
            ) => unexpressed("a composite role changed"),
            ("UPDATE" | "DELETE", ["roles" | "roles-by-id", _] | ["clients", _, "roles", _]) => {
                unexpressed("a role was edited or deleted")
            }
            ("DELETE", ["clients", _]) => unexpressed("a client was deleted with its roles"),
            (_, ["clients", _, "authz", ..] | [.., "management", "permissions"]) => {
                unexpressed("permissions changed")
            }
            (_, ["default-groups", ..]) => unexpressed("the default groups changed"),
            (
                _,
                ["partialImport"]
                | ["user-storage", _, "sync"]
                | ["user-storage", _, "mappers", _, "sync"],
            ) => unexpressed("users or groups were imported in bulk"),
            (_, ["identity-provider", "instances", _, "mappers", ..]) => {
                unexpressed("a provider's mappers changed")
            }
            _ if ACCESS_TYPES
                .iter()
                .any(|kind| is(record, "resourceType", kind)) =>
            {
                unexpressed("memberships or roles changed by a path that is not known")
            }
            _ => return Err(UNRELATED),
        })
    }

    fn report(&self, why: &str) -> Change {
        Change::stale(format!("{}: {why}", self.path))
    }

    fn roles(&self, subject: &Subject, gains: bool, scope: &[&str]) -> Vec<Change> {
        let realm = self.options.realm.as_ref();
        let client = match scope {
            ["clients", uuid] => {
                let exported = realm.and_then(|realm| realm.clients.get(*uuid).cloned());
                let Some(client) = exported.or_else(|| text(self.record, "details.clientId"))
                else {
                    return vec![self.report(
                        "the client is known by its uuid alone; give the realm with --imported",
                    )];
                };
                Some(client)
            }
            _ => None,
        };
        let (mut roles, mut doubt) = (Vec::new(), list(self.body).is_empty().then_some(NO_DETAILS));
        for given in list(self.body) {
            let Some(role) = text(given, "name").map(|name| role_value(client.as_deref(), &name))
            else {
                doubt = Some(NO_DETAILS);
                continue;
            };
            // The parts of a revoked role stay, since they may have been granted by themselves too.
            if at(given, "composite") == true
                && !(gains && realm.is_some_and(|realm| realm.has_role(&role)))
            {
                doubt = Some(
                    "the role is composite, and the event does not say what became of its parts",
                );
            }
            roles.push(role);
        }
        if let Some(realm) = realm.filter(|_| gains) {
            roles = realm.with_parts(roles.into_iter()).into_iter().collect();
        }
        let changes = roles
            .into_iter()
            .map(|(attribute, value)| subject.value(gains, attribute, value));
        changes.chain(doubt.map(|why| self.report(why))).collect()
    }

    /// The groups chosen at creation, and the realm's defaults, get no event of their own.
    fn new_user(&self, user: &Subject) -> Vec<Change> {
        let mut changes = vec![user.created()];
        changes.extend(self.attributes(user));
        let mut groups = scalars(at(self.body, "groups"));
        if let Some(realm) = &self.options.realm {
            groups.extend(realm.default_groups.iter().cloned());
            let roles = realm.with_parts(realm.default_roles.iter().cloned());
            changes.extend(
                roles
                    .into_iter()
                    .map(|(attribute, value)| user.value(true, attribute, value)),
            );
        } else {
            changes.push(
                self.report("the new user's default roles and groups are unknown; give the realm with --imported"),
            );
        }
        let rooted = |path: String| {
            if path.starts_with('/') {
                path
            } else {
                format!("/{path}")
            }
        };
        changes.extend(
            groups
                .into_iter()
                .map(|path| user.member(true, rooted(path))),
        );
        changes.extend((!self.body.is_object()).then(|| self.report(NO_DETAILS)));
        changes
    }

    fn attributes(&self, subject: &Subject) -> Vec<Change> {
        let given = at(self.body, "attributes")
            .as_object()
            .into_iter()
            .flatten();
        given
            .filter_map(|(name, values)| {
                Some(subject.replace(self.options.followed(name)?, scalars(values)))
            })
            .collect()
    }

    /// An update that has `attributes` removes those that it does not list, so their names must come from elsewhere.
    fn updated(&self, subject: &Subject, exported: Option<&BTreeSet<String>>) -> Vec<Change> {
        if !self.body.is_object() {
            return vec![self.report(NO_DETAILS)];
        }
        if !at(self.body, "attributes").is_object() {
            return Vec::new();
        }
        let mut changes = self.attributes(subject);
        let known = self
            .options
            .attributes
            .iter()
            .chain(exported.into_iter().flatten());
        for name in known.filter_map(|name| self.options.followed(name)) {
            if changes
                .iter()
                .all(|change| change.attribute() != Some(name))
            {
                changes.push(subject.replace(name, Vec::new()));
            }
        }
        if exported.is_none() && self.options.attributes.is_empty() {
            changes.push(self.report(
                "the update may have removed attributes; name them with --imported or --attribute",
            ));
        }
        changes
    }
}

/// Keycloak stores it in lower case, whatever was submitted.
fn username(user: &Value) -> Option<String> {
    text(user, "username").map(|name| name.to_lowercase())
}
