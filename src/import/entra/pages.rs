//! Microsoft Graph's responses, in any order, as one object for each id.

use serde_json::{Map, Value as Json};

use super::paging::Paging;
use crate::ids::IndexMap;
use crate::import::directory::Report;
use crate::import::documents::{Fields, documents, fault, items};
use crate::policy::Source;
use crate::text::cite;

/// Lists that Graph serves under an object's own URL.
const RELATIONS: [&str; 7] = [
    "members",
    "owners",
    "memberOf",
    "incompatibleAccessPackages",
    "incompatibleGroups",
    "resourceRoleScopes",
    "assignmentPolicies",
];
/// `$expand` stops at this many members or owners, and does not say so.
const EXPAND_LIMIT: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    User,
    Group,
    Package,
    Policy,
    Assignment,
    Role,
    RoleAssignment,
    RoleEligibility,
    /// To be a member or an owner, now or on activation.
    GroupEligibility,
    Other,
}

pub struct Object {
    /// `None` while nothing has shown what it is.
    pub kind: Option<Kind>,
    pub fields: Json,
}

/// By id in lower case.
pub type Objects = IndexMap<String, Object>;

/// The id of an object, or of a reference to one.
pub fn id_of(item: &Json) -> Option<String> {
    let link = || item.text("@odata.id")?.rsplit('/').next();
    item.as_str()
        .or(item.text("id"))
        .or_else(link)
        .map(str::to_lowercase)
}

fn kind_named(name: &str) -> Option<Kind> {
    Some(match name.to_lowercase().trim_end_matches('s') {
        "user" => Kind::User,
        "group" | "incompatiblegroup" => Kind::Group,
        "accesspackage" | "incompatibleaccesspackage" => Kind::Package,
        "assignmentpolicie"
        | "accesspackageassignmentpolicy"
        | "accesspackageassignmentpolicie" => Kind::Policy,
        "assignment" | "accesspackageassignment" => Kind::Assignment,
        "directoryrole" | "roledefinition" | "unifiedroledefinition" | "directoryroletemplate" => {
            Kind::Role
        }
        name if name.starts_with("privilegedaccessgroup") => Kind::GroupEligibility,
        name if name.contains("roleeligibility") => Kind::RoleEligibility,
        name if name.contains("roleassignment") && !name.starts_with("app") => Kind::RoleAssignment,
        "device" | "serviceprincipal" | "orgcontact" | "application" | "administrativeunit"
        | "catalog" => Kind::Other,
        _ => return None,
    })
}

fn kind_of(item: &Json, collection: Option<Kind>) -> Option<Kind> {
    let by_type = item
        .text("@odata.type")
        .and_then(|name| kind_named(name.rsplit('.').next()?));
    let signs: [(Kind, &[&str]); 9] = [
        (Kind::GroupEligibility, &["accessId"]),
        (Kind::User, &["userPrincipalName"]),
        (Kind::RoleAssignment, &["roleDefinitionId"]),
        (Kind::Role, &["roleTemplateId", "rolePermissions"]),
        (Kind::Other, &["appId", "deviceId"]),
        (Kind::Policy, &["allowedTargetScope", "requestorSettings"]),
        (Kind::Assignment, &["target", "targetId"]),
        (
            Kind::Package,
            &[
                "isHidden",
                "incompatibleAccessPackages",
                "incompatibleGroups",
                "resourceRoleScopes",
                "assignmentPolicies",
            ],
        ),
        (
            Kind::Group,
            &[
                "groupTypes",
                "securityEnabled",
                "mailEnabled",
                "membershipRule",
            ],
        ),
    ];
    let by_shape = || {
        signs
            .iter()
            .find(|(_, keys)| keys.iter().any(|key| item.field(key).is_some()))
            .map(|x| x.0)
    };
    by_type.or(collection).or_else(by_shape)
}

/// `users` for `…$metadata#users(id,mail)/$entity`.
fn collection(context: &str) -> String {
    let mut depth = 0usize;
    let outside = |c: &char| {
        depth += usize::from(*c == '(');
        let keep = depth == 0;
        depth = depth.saturating_sub(usize::from(*c == ')'));
        keep
    };
    let path: String = context
        .rsplit("$metadata#")
        .next()
        .unwrap_or_default()
        .chars()
        .filter(outside)
        .collect();
    path.rsplit('/')
        .find(|part| !part.starts_with('$'))
        .unwrap_or_default()
        .into()
}

/// The object and the list that a URL or a file's path names, as in `groups('ID')/members` or `ID.members.json`.
fn relation_in(place: &str) -> Option<(String, &'static str)> {
    let words: Vec<_> = place
        .split(|c: char| !c.is_alphanumeric() && c != '-')
        .filter(|x| !x.is_empty())
        .collect();
    words.windows(2).rev().find_map(|pair| {
        let relation = RELATIONS
            .iter()
            .find(|relation| relation.eq_ignore_ascii_case(pair[1]))?;
        let is_guid = pair[0].len() == 36
            && pair[0]
                .bytes()
                .all(|byte| byte == b'-' || byte.is_ascii_hexdigit());
        (is_guid || place.contains(&format!("('{}')/{}", pair[0], pair[1])))
            .then(|| (pair[0].into(), *relation))
    })
}

pub fn read(sources: &[Source], report: &mut Report) -> Result<Objects, String> {
    let mut objects = Objects::default();
    let mut paging = Paging::default();
    for source in sources {
        for mut document in documents(source)? {
            if let Some(code) = document.at("error").text("code") {
                return Err(fault(
                    source,
                    &format!("it holds Graph's error {}; make the call again", cite(code)),
                ));
            }
            let context = document.text("@odata.context").unwrap_or_default();
            let next = document.text("@odata.nextLink");
            let parent = [context, next.unwrap_or_default(), &source.name]
                .into_iter()
                .find_map(relation_in);
            let name = collection(context);
            let list = parent
                .as_ref()
                .map_or(name.clone(), |(id, relation)| format!("{id}/{relation}"));
            paging.see(list, &document);
            let fields = document.as_object_mut().into_iter().flatten();
            let page = match fields
                .into_iter()
                .find(|(key, _)| key.eq_ignore_ascii_case("value"))
            {
                Some((_, Json::Array(page))) => std::mem::take(page),
                _ => vec![document],
            };
            let stored = match parent {
                Some((id, relation)) => {
                    let fields =
                        Map::from_iter([("id".into(), id.into()), (relation.into(), page.into())]);
                    store(&mut objects, fields.into(), None)
                }
                None if name == "directoryObjects" => {
                    Err("it lists members or owners, but not whose; name the file \
                    GROUP-ID.members.json or GROUP-ID.owners.json")
                }
                None => page.into_iter().try_for_each(|item| {
                    warn_of_cut_lists(&item, report);
                    store(&mut objects, item, kind_named(&name))
                }),
            };
            stored.map_err(|message| fault(source, message))?;
        }
    }
    paging.report(report);
    objects.sort_unstable_keys();
    Ok(objects)
}

fn warn_of_cut_lists(item: &Json, report: &mut Report) {
    let is_cut = |list: &str| item.list(list).len() == EXPAND_LIMIT;
    let goes_on = |key: &String| {
        key.strip_suffix("@odata.nextLink")
            .is_some_and(|list| !list.is_empty())
    };
    if ["members", "owners", "memberOf"].into_iter().any(is_cut)
        || item
            .as_object()
            .is_some_and(|fields| fields.keys().any(goes_on))
    {
        let heading =
            "`$expand` cuts lists short, members and owners at 20; fetch the whole lists of";
        report.warn(
            heading,
            cite(
                item.text("displayName")
                    .or(item.text("id"))
                    .unwrap_or_default(),
            ),
        );
    }
}

/// The JSON parser bounds the depth.
fn store(
    objects: &mut Objects,
    mut item: Json,
    collection: Option<Kind>,
) -> Result<(), &'static str> {
    // Graph's PowerShell module keeps there what its own types lack.
    if let Some(fields) = item.as_object_mut()
        && let Some(Json::Object(more)) = fields.remove("AdditionalProperties")
    {
        fields.extend(more);
    }
    if item.field("@removed").is_some() {
        return Err(
            "it is a later round of a delta query, not a snapshot; export the whole collection",
        );
    }
    let kind = kind_of(&item, collection);
    let id = id_of(&item).or_else(|| item.text("userPrincipalName").map(str::to_lowercase));
    let is_link = matches!(
        kind,
        Some(
            Kind::RoleAssignment
                | Kind::RoleEligibility
                | Kind::GroupEligibility
                | Kind::Assignment
                | Kind::Policy
        )
    );
    let id = id.or_else(|| is_link.then(|| format!("#{}", objects.len())));
    let (Some(id), Json::Object(fields)) = (id, item) else {
        return Err(
            "it holds something other than Graph's objects with their `id`; add `id` to `$select`",
        );
    };
    let mut kept = Vec::with_capacity(fields.len());
    for (key, mut value) in fields {
        let relation = RELATIONS
            .iter()
            .find(|x| x.eq_ignore_ascii_case(key.trim_end_matches("@delta")));
        let Some(&relation) = relation.filter(|_| !value.is_null()) else {
            kept.push((key, value));
            continue;
        };
        let mut list = if let Json::Array(list) = &mut value {
            std::mem::take(list)
        } else {
            items(&value).into()
        };
        if !["resourceRoleScopes", "assignmentPolicies"].contains(&relation) {
            for other in list.iter_mut().filter(|other| other.text("id").is_some()) {
                let id = id_of(other).into();
                store(objects, std::mem::replace(other, id), None)?;
            }
        }
        kept.push((relation.into(), list.into()));
    }
    let object = objects.entry(id).or_insert_with(|| Object {
        kind: None,
        fields: Map::new().into(),
    });
    object.kind = object.kind.or(kind);
    let Json::Object(fields) = &mut object.fields else {
        return Ok(());
    };
    for (key, value) in kept {
        match (fields.entry(key).or_insert(Json::Null), value) {
            (Json::Array(old), Json::Array(new)) => old.extend(new),
            (_, Json::Null) => {}
            (old, new) => *old = new,
        }
    }
    Ok(())
}
