//! An LDIF export as a directory.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::{
    DEFAULT_ATTRIBUTES, Kind, Reader, Record, first_value, gid_alias, normalize_dn, sibling_sid,
    stable_id,
};
use crate::files::Unreadable;
use crate::ids::{HashMap, IndexMap};
use crate::import::directory::{Directory, Guard, Holder, Verbs};
use crate::text::{Decoded, cite, printable};

const DANGLING: &str = "members that name no entry were skipped";

/// What one entry says of another, which may come later.
enum Link {
    Member(String),
    MemberUid(String),
    MemberOf(String),
    Owner(String),
    /// A `gidNumber` or a SID. Groups do not list those whose primary group they are.
    Primary(String),
    Dynamic,
}

#[derive(Default)]
struct Export<'a> {
    directory: Directory,
    attributes: Vec<&'a str>,
    /// `None` for what is neither a user nor a group.
    by_dn: HashMap<String, Option<Holder>>,
    by_uid: HashMap<String, Vec<Holder>>,
    by_number: HashMap<String, Vec<usize>>,
    links: Vec<(Holder, Link)>,
}

pub fn import<R: Read>(
    paths: &[PathBuf],
    open: impl Fn(&Path) -> io::Result<Decoded<R>>,
    chosen: &[String],
) -> Result<Directory, String> {
    let attributes = if chosen.is_empty() {
        DEFAULT_ATTRIBUTES.into()
    } else {
        chosen.iter().map(|x| &**x).collect()
    };
    let mut export = Export {
        attributes,
        ..Export::default()
    };
    for path in paths {
        let mut is_empty = true;
        read_entries(path, open(path), |record| {
            is_empty = false;
            export.entry(record);
        })?;
        if is_empty {
            let heading = "files hold no entries, as after a search that failed";
            export
                .directory
                .report
                .warn(heading, cite(&path.to_string_lossy()));
        }
    }
    Ok(export.link())
}

pub fn read_entries(
    path: &Path,
    source: io::Result<Decoded<impl Read>>,
    mut take: impl FnMut(&Record),
) -> Result<(), String> {
    let unreadable = |error| Unreadable::at(path)(error).to_string();
    let file = printable(&path.to_string_lossy()).into_owned();
    let mut reader = Reader::new(source.map_err(unreadable)?);
    while let Some(record) = reader.next().map_err(unreadable)? {
        // Going on without the record could hide a membership.
        let record = record.map_err(|bad| format!("{file}, line {}: {}", bad.line, bad.message))?;
        if record
            .texts("changetype")
            .any(|change| !change.trim().eq_ignore_ascii_case("add"))
        {
            let way_out = "send changes with `reachd ingest --format ldif`";
            return Err(format!(
                "{file}, line {}: this is a change, not an entry; {way_out}",
                record.line
            ));
        }
        take(&record);
    }
    if reader.cut_short {
        return Err(format!(
            "{file}: the search ended in an error, so entries are missing; export with paging"
        ));
    }
    Ok(())
}

impl Export<'_> {
    fn holder(&mut self, record: &Record) -> Option<Holder> {
        let dn = normalize_dn(&record.dn);
        if let Some(Some(holder)) = self.by_dn.get(&dn) {
            self.directory
                .report
                .warn("entries that come twice were merged", cite(&dn));
            return Some(*holder);
        }
        let own = first_value(&record.dn).unwrap_or_default();
        // Of several values, the one in the DN is the entry's name.
        let name = |attributes: &[&'static str]| {
            let values = |attribute: &'static str| {
                record
                    .texts(attribute)
                    .map(str::trim)
                    .filter(|x| !x.is_empty())
            };
            let best =
                |attribute| values(attribute).min_by_key(|value| !value.eq_ignore_ascii_case(&own));
            attributes
                .iter()
                .copied()
                .find_map(best)
                .unwrap_or(&own)
                .to_owned()
        };
        let (directory, aka) = (&mut self.directory, vec![dn.clone()]);
        let holder = match record.kind() {
            Kind::User => Some(Holder::User(directory.add_user(
                &name(&["uid", "sAMAccountName", "cn"]),
                &dn,
                aka,
            ))),
            Kind::Group => Some(Holder::Group(directory.add_group(&name(&["cn"]), &dn, aka))),
            Kind::Other => {
                directory
                    .report
                    .skip("entries that are neither users nor groups", cite(&dn));
                None
            }
        };
        self.by_dn.insert(dn, holder);
        holder
    }

    fn entry(&mut self, record: &Record) {
        let Some(holder) = self.holder(record) else {
            return;
        };
        let ids: Vec<_> = record.attributes.iter().filter_map(stable_id).collect();
        let sid = ids.iter().find(|id| id.starts_with("S-1-"));
        if let (Holder::Group(group), Some(sid)) = (holder, sid) {
            self.by_number.entry(sid.clone()).or_default().push(group);
        }
        let (mut ranged, mut last_range) = (false, false);
        for line in &record.attributes {
            let chosen = self.attributes.iter().find(|name| line.is(name));
            let Some(text) = line.text().map(str::trim) else {
                if let Some(name) = chosen {
                    let place = format!("{} on line {}", cite(name), line.line);
                    self.directory
                        .report
                        .warn("values that are not UTF-8 text were skipped", place);
                }
                continue;
            };
            if text.is_empty() {
                continue;
            }
            if let Some(name) = chosen {
                self.directory.give(holder, name, text);
            }
            let name = line.name.to_ascii_lowercase();
            ranged |= name.starts_with("member;range=");
            last_range |= name.starts_with("member;range=") && name.ends_with('*');
            let link = match (name.split(';').next().unwrap_or_default(), holder) {
                // In a nested role of 389 Directory Server, `nsRoleDN` names the roles that it contains.
                ("member" | "uniquemember" | "nsroledn", Holder::Group(_)) => {
                    Link::Member(normalize_dn(text))
                }
                ("memberuid", Holder::Group(_)) => Link::MemberUid(text.to_lowercase()),
                ("memberof" | "ismemberof" | "nsroledn", _) => Link::MemberOf(text.into()),
                (
                    "owner" | "managedby" | "msexchcomanagedbylink" | "membermanager",
                    Holder::Group(_),
                ) => Link::Owner(normalize_dn(text)),
                ("memberurl" | "nsrolefilter", Holder::Group(_)) => Link::Dynamic,
                ("gidnumber", Holder::User(_)) => Link::Primary(text.into()),
                ("primarygroupid", Holder::User(_)) => match sid
                    .and_then(|sid| sibling_sid(sid, text))
                {
                    Some(group) => Link::Primary(group),
                    None => {
                        let heading = "primary groups were skipped; export `objectSid` to get them";
                        self.directory.report.warn(heading, String::new());
                        continue;
                    }
                },
                ("gidnumber", Holder::Group(group)) => {
                    self.by_number.entry(text.into()).or_default().push(group);
                    self.directory.groups[group].aka.push(gid_alias(text));
                    continue;
                }
                ("uid" | "samaccountname", Holder::User(_)) => {
                    self.by_uid
                        .entry(text.to_lowercase())
                        .or_default()
                        .push(holder);
                    continue;
                }
                _ => continue,
            };
            self.links.push((holder, link));
        }
        if ranged && !last_range {
            let heading =
                "member lists stop at the end of a range; export the users' `memberOf` too";
            self.directory.report.warn(heading, cite(&record.dn));
        }
        self.directory.entity(holder).aka.extend(ids);
    }

    fn link(self) -> Directory {
        let Self {
            mut directory,
            mut by_dn,
            by_uid,
            by_number,
            links,
            ..
        } = self;
        for (holder, link) in &links {
            let Link::MemberOf(written) = link else {
                continue;
            };
            let dn = normalize_dn(written);
            let group = by_dn.entry(dn.clone()).or_insert_with(|| {
                directory.report.warn(
                    "groups are known only from `memberOf`, without owners or nesting",
                    cite(&dn),
                );
                let name = first_value(written).unwrap_or_default();
                Some(Holder::Group(directory.add_group(
                    &name,
                    &dn,
                    vec![dn.clone()],
                )))
            });
            match group {
                Some(Holder::Group(group)) => directory.join(*holder, *group),
                _ => directory.report.warn(
                    "`memberOf` values that name no group were skipped",
                    cite(&dn),
                ),
            }
        }
        directory.settle_names();
        let mut owners: IndexMap<usize, Vec<Guard>> = IndexMap::default();
        let mut by_gid = Vec::new();
        for (holder, link) in links {
            match (holder, link) {
                (Holder::User(user), Link::Primary(number)) => {
                    for &group in by_number.get(&number).into_iter().flatten() {
                        directory.join(holder, group);
                        by_gid.extend((!number.starts_with("S-1-")).then_some((user, group)));
                    }
                }
                (Holder::Group(group), Link::Member(dn)) => match by_dn.get(&dn) {
                    Some(Some(member)) => directory.join(*member, group),
                    Some(None) => directory
                        .report
                        .skip("members that are neither users nor groups", cite(&dn)),
                    None => directory.report.warn(DANGLING, cite(&dn)),
                },
                (Holder::Group(group), Link::MemberUid(uid)) => match by_uid.get(&uid) {
                    Some(users) => users.iter().for_each(|user| directory.join(*user, group)),
                    None => directory.report.warn(DANGLING, cite(&uid)),
                },
                (Holder::Group(group), Link::Owner(dn)) => {
                    let name = directory.groups[group].name.clone();
                    let owner = by_dn.get(&dn).copied().flatten();
                    owners
                        .entry(group)
                        .or_default()
                        .extend(owner.map(|x| directory.single_out(x, "owner-of", &name)));
                }
                (Holder::Group(group), Link::Dynamic) => {
                    let role = directory.open_role("automatic");
                    directory.membership_rules(role, Verbs::Both, &[group], &Guard::TRUE);
                    let name = cite(&directory.groups[group].name);
                    directory.report.widen(
                        "anyone may join or leave groups that have a `memberURL` or a filter",
                        name,
                    );
                }
                _ => {}
            }
        }
        for (group, held) in owners {
            directory.owners(group, &Guard::any(held));
        }
        directory.report.note(
            "access lists are not read, so who else may change entries is not in this policy",
        );
        directory.warn_if_there_are_no_rules();
        keep_primary_groups(&mut directory, by_gid);
        give_domain_users(&mut directory, &by_number);
        directory
    }
}

/// An event that replaces a group's `memberUid` takes these users out of it, although they stay members.
fn keep_primary_groups(directory: &mut Directory, members: Vec<(usize, usize)>) {
    let mut marks = IndexMap::default();
    for (user, group) in members {
        let name = directory.groups[group].name.clone();
        // A private group lists nobody, and a rule for each would swamp the policy.
        if name != directory.users[user].name {
            marks.insert(
                group,
                directory.single_out(Holder::User(user), "primary-group", &name),
            );
        }
    }
    for (group, marked) in marks {
        let role = directory.open_role("automatic");
        directory.membership_rules(role, Verbs::Grant, &[group], &marked);
    }
}

/// Active Directory puts a new user there without an event.
fn give_domain_users(directory: &mut Directory, by_number: &HashMap<String, Vec<usize>>) {
    for (_, groups) in by_number
        .iter()
        .filter(|(sid, _)| sid.starts_with("S-1-5-21-") && sid.ends_with("-513"))
    {
        let role = directory.open_role("defaults");
        directory.membership_rules(role, Verbs::Grant, groups, &Guard::TRUE);
        for group in groups {
            directory.report.widen(
                "anyone may get the defaults of new users",
                cite(&directory.groups[*group].name),
            );
        }
    }
}
