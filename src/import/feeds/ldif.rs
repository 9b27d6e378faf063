//! LDIF change records, and the audit log in which slapd adds who made each and when.

use jiff::{Timestamp, civil};
use sha2::{Digest, Sha256};
use smallvec::SmallVec;

use super::changes::Subject;
use super::directory::{self, Meaning, NetEffect, meaning};
use super::fields::in_utc;
use super::{FeedOptions, NOT_A_USER, NoEvent, OtherEntries, Reading};
use crate::ids::{HashMap, IndexMap};
use crate::import::ldif::{
    Attribute, Kind, Record, first_value, gid_alias, kind_of, normalize_dn, sibling_sid, stable_id,
};
use crate::state::{Change, Event};
use crate::text::{NOT_TEXT, cite};

const MEMBERS: [&str; 3] = ["member", "uniqueMember", "memberUid"];

const RECORDS_A_SECOND: usize = 100_000;

/// Ids for records without an `entryCSN`: a change that recurs gets a new one, a file sent again gets the old ones.
#[derive(Default)]
pub struct Ids {
    /// A hash of all such records so far.
    chain: [u8; 32],
    second: Option<Timestamp>,
    /// How often each record of an audit log has come in that second.
    counts: HashMap<[u8; 32], u64>,
    pub bare: bool,
}

impl Ids {
    fn next(&mut self, record: &Record, second: Option<Timestamp>) -> String {
        if let Some(csn) = record.texts("entryCSN").next() {
            return csn.trim().into();
        }
        let mut hash = Sha256::new();
        let header = record
            .comments
            .last()
            .filter(|_| second.is_some())
            .map_or("", |comment| comment);
        let parts = record
            .attributes
            .iter()
            .flat_map(|line| [line.name.as_bytes(), &line.value]);
        for part in [header.as_bytes(), record.dn.as_bytes()]
            .into_iter()
            .chain(parts)
            .map(<[u8]>::trim_ascii_end)
        {
            hash.update((part.len() as u64).to_be_bytes());
            hash.update(part);
        }
        let own: [u8; 32] = hash.finalize().into();
        self.chain = Sha256::digest([self.chain, own].concat()).into();
        if std::mem::replace(&mut self.second, second) != second {
            self.counts.clear();
        }
        self.bare |= second.is_none();
        if second.is_none() || self.counts.len() >= RECORDS_A_SECOND {
            return hex::encode(&self.chain[..12]);
        }
        // The header has the time and the connection, so the id need not depend on where the log was rotated.
        let count = self.counts.entry(own).or_default();
        *count += 1;
        format!("{}-{count}", hex::encode(&own[..12]))
    }
}

/// The time and the actor in `# modify 1767605400 dc=example cn=admin,dc=example IP=… conn=7`.
fn header(comment: &str) -> Option<(Timestamp, &str)> {
    let (operation, rest) = comment.split_once(' ')?;
    let (seconds, rest) = rest
        .split_once(' ')
        .filter(|_| ["add", "modify", "modrdn", "delete"].contains(&operation))?;
    let names = [" IP=", " PATH=", " conn="]
        .iter()
        .fold(rest, |rest, tail| {
            rest.rsplit_once(tail).map_or(rest, |x| x.0)
        });
    // Both names may hold spaces. The actor starts at the first word that follows no comma and has a `=`.
    let starts_name = |at: &usize| {
        !names[..*at].ends_with(',')
            && names[at + 1..]
                .split([' ', ','])
                .next()
                .is_some_and(|word| word.contains('='))
    };
    let actor = names
        .match_indices(' ')
        .map(|(at, _)| at)
        .find(starts_name)
        .map_or("", |at| names[at..].trim());
    Some((Timestamp::from_second(seconds.parse().ok()?).ok()?, actor))
}

pub fn translate(
    record: &Record,
    options: &FeedOptions,
    ids: &mut Ids,
    others: &mut OtherEntries,
) -> Reading {
    let header = record
        .comments
        .iter()
        .rev()
        .find_map(|comment| header(comment));
    let id = ids.next(record, header.map(|(time, _)| time));
    let dn = normalize_dn(&record.dn);
    let is_container = ["ou=", "dc=", "o=", "c=", "l="]
        .iter()
        .any(|kind| dn.starts_with(kind))
        || dn.is_empty();
    let kind = record
        .texts("changetype")
        .next()
        .map(|kind| kind.trim().to_ascii_lowercase());
    let changes = match kind.as_deref() {
        Some("add") => {
            others.see_entry(record);
            added(record, &dn, options)?
        }
        Some("modify") if is_container && !record.attributes.iter().any(lists_members) => {
            return Err(NOT_A_USER);
        }
        Some("modify") => {
            // An entry becomes a user by gaining such a class.
            if kind_of(record.texts("objectClass")) != Kind::Other {
                others.forget(&dn);
            }
            modified(record, &dn, options)?
        }
        Some("delete") if is_container && record.texts("control").next().is_none() => {
            return Err(NOT_A_USER);
        }
        Some("delete") if is_container => {
            vec![Change::stale(format!(
                "{dn} was deleted, perhaps with the entries under it"
            ))]
        }
        Some("delete") if others.forget(&dn) => return Err(NOT_A_USER),
        Some("delete") => vec![Subject::user([Some(dn)])?.dropped()],
        Some("modrdn" | "moddn") if is_container => {
            vec![Change::stale(format!(
                "{dn} was moved, with the entries under it"
            ))]
        }
        Some("modrdn" | "moddn") => renamed(record, dn, others)?,
        Some(other) => {
            return Err(format!(
                "`changetype` is {}, not add, delete, modify or modrdn",
                cite(other)
            )
            .into());
        }
        None => {
            let why = "the record has no `changetype`; for an export, use `reachd import ldif` and `reachd sync`";
            return Err(String::from(why).into());
        }
    };
    let stamp = record.texts("modifyTimestamp").next();
    let stamp = stamp
        .and_then(|time| civil::DateTime::strptime("%Y%m%d%H%M%S", time.get(..14)?).ok())
        .and_then(in_utc);
    let actor = record
        .texts("modifiersName")
        .next()
        .or(header.map(|(_, actor)| actor));
    let mut changes: SmallVec<[Change; 1]> = others
        .leave_out(changes)?
        .into_iter()
        .map(directory::marked)
        .collect();
    // A new user is known to be one, even if a group has the same name.
    if kind.as_deref() == Some("add")
        && let Some(first) = changes.first_mut()
        && let Change::Create(user) = first.inner()
    {
        *first = Change::Create(user.clone());
    }
    Ok(Event {
        changes,
        id,
        source: "ldif".into(),
        actor: actor.map(normalize_dn).unwrap_or_default(),
        time: stamp
            .or(header.map(|(time, _)| time))
            .map(|time| time.to_string())
            .unwrap_or_default(),
        ..Event::default()
    })
}

fn lists_members(line: &Attribute) -> bool {
    MEMBERS
        .iter()
        .any(|name| line.is(name) || line.value.eq_ignore_ascii_case(name.as_bytes()))
}

fn value_of(line: &Attribute, meaning: Meaning<'_>) -> Result<String, NoEvent> {
    let text = line
        .text()
        .ok_or_else(|| format!("the value on line {} {NOT_TEXT}", line.line))?;
    Ok(meaning.normal(text))
}

fn added(record: &Record, dn: &str, options: &FeedOptions) -> Result<Vec<Change>, NoEvent> {
    let kind = record.kind();
    let logins = || {
        record
            .texts("sAMAccountName")
            .chain(record.texts("uid"))
            .map(|login| login.trim().to_owned())
    };
    let (mut changes, entry) = match kind {
        Kind::Group => (Vec::new(), Subject::group(dn.into())),
        Kind::Other => return Err(NOT_A_USER),
        Kind::User => {
            let names = logins()
                .chain([dn.into()])
                .chain(record.attributes.iter().filter_map(stable_id));
            let user = Subject::user(names.map(Some))?;
            (vec![user.created()], user)
        }
    };
    for line in &record.attributes {
        match meaning(&line.name, options) {
            None | Some(Meaning::Login) => {}
            Some(Meaning::Structure) if line.is("gidNumber") || line.is("primaryGroupID") => {
                let unknown = || {
                    Change::stale(format!(
                        "{dn} is new, and its primary group is known by a number alone"
                    ))
                };
                let change = primary_group(record, line)
                    .map_or_else(unknown, |group| entry.member(true, group));
                changes.extend((kind == Kind::User).then_some(change));
            }
            Some(Meaning::Structure) if kind == Kind::User => {}
            Some(Meaning::MemberOf) if kind == Kind::Group => {
                changes.push(Change::stale(format!("new group {dn} is nested")))
            }
            Some(meaning) => {
                let edit = NetEffect {
                    cleared: false,
                    values: vec![(value_of(line, meaning)?, true)],
                };
                changes.extend(directory::changes(&entry, dn, &line.name, meaning, edit)?);
            }
        }
    }
    Ok(changes)
}

fn primary_group(record: &Record, line: &Attribute) -> Option<String> {
    let number = line.text()?;
    if line.is("gidNumber") {
        return Some(gid_alias(number));
    }
    record
        .attributes
        .iter()
        .filter_map(stable_id)
        .find_map(|id| sibling_sid(&id, number))
}

/// The blocks of one attribute are folded into their net effect, which is all that the directory ever showed.
fn modified(record: &Record, dn: &str, options: &FeedOptions) -> Result<Vec<Change>, NoEvent> {
    type Values = IndexMap<String, (String, bool)>;
    let mut edits: IndexMap<String, (&str, Meaning<'_>, bool, Values)> = IndexMap::default();
    let body = record
        .attributes
        .iter()
        .position(|line| line.is("changetype"))
        .map_or(0, |at| at + 1);
    let mut rest = &record.attributes[body..];
    while let Some((head, after)) = rest.split_first() {
        rest = after;
        if head.name == "-" {
            continue;
        }
        let name = head.text().unwrap_or_default().trim();
        if name.is_empty()
            || !["add", "delete", "replace", "increment"]
                .iter()
                .any(|word| head.is(word))
        {
            let why = "should start a block, as `add:`, `delete:` or `replace:` with an attribute, or belong to one";
            return Err(format!("line {} {why}", head.line).into());
        }
        let base = name.split(';').next().unwrap_or_default();
        let (lines, after) = rest.split_at(rest.iter().take_while(|line| line.is(base)).count());
        rest = after;
        let Some(mut meaning) = meaning(name, options) else {
            continue;
        };
        // The new value of an increment is unknown, and so are the values under the other options of an attribute.
        let clears = head.is("replace") || (head.is("delete") && lines.is_empty());
        if head.is("increment") || (clears && name != base) {
            meaning = Meaning::Structure;
        }
        let (_, known, cleared, values) = edits
            .entry(name.to_ascii_lowercase())
            .or_insert_with(|| (name, meaning, false, Values::default()));
        if meaning == Meaning::Structure {
            *known = meaning;
        }
        if clears {
            *cleared = true;
            values.clear();
        }
        for line in lines {
            let value = value_of(line, meaning)?;
            values.insert(value.to_lowercase(), (value, !head.is("delete")));
        }
    }
    let (entry, mut changes) = (Subject::user([Some(dn.into())])?, Vec::new());
    for (name, meaning, cleared, values) in edits.into_values() {
        let edit = NetEffect {
            cleared,
            values: values.into_values().collect(),
        };
        changes.extend(directory::changes(&entry, dn, name, meaning, edit)?);
    }
    Ok(changes)
}

fn renamed(record: &Record, dn: String, others: &mut OtherEntries) -> Result<Vec<Change>, NoEvent> {
    let rdn = record
        .texts("newrdn")
        .next()
        .ok_or_else(|| String::from("a modrdn needs a `newrdn:` line"))?;
    let mut escaped = false;
    let parent = dn.split_once(|c| {
        let ends = c == ',' && !escaped;
        escaped = c == '\\' && !escaped;
        ends
    });
    let parent = record
        .texts("newsuperior")
        .next()
        .or(parent.map(|(_, parent)| parent))
        .unwrap_or_default();
    let new = normalize_dn(&format!("{rdn},{parent}"));
    if others.forget(&dn) {
        others.see([new], Kind::Other);
        return Err(NOT_A_USER);
    }
    others.forget(&new);
    let login = first_value(rdn).filter(|_| new.starts_with("uid="));
    Ok(vec![Subject::user([Some(dn), Some(new), login])?.created()])
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_actor_is_found_among_names_with_spaces() {
        let actor = |comment| super::header(comment).map(|(_, actor)| actor);
        assert_eq!(
            actor("delete 7 o=Big Co, c=de cn=Ann Lee,o=Big Co IP=127.0.0.1:9 conn=1"),
            Some("cn=Ann Lee,o=Big Co")
        );
        assert_eq!(actor("modify 7 dc=x  IP=127.0.0.1:9 conn=1"), Some(""));
        assert_eq!(actor("add the new staff"), None);
    }
}
