//! What a change to one attribute of an LDAP entry means, whether LDIF or Windows reports it.

use super::changes::{Subject, members};
use super::{FeedOptions, NoEvent};
use crate::import::ldif::normalize_dn;
use crate::state::Change;

/// The net effect of an operation on one attribute.
#[derive(Default)]
pub struct NetEffect {
    /// Whether all earlier values went.
    pub cleared: bool,
    /// Each with whether it is there afterwards.
    pub values: Vec<(String, bool)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Meaning<'a> {
    MemberDns,
    MemberLogins,
    MemberOf,
    Login,
    /// It bears on rules or on memberships that no record lists.
    Structure,
    Value(&'a str),
}

pub fn meaning<'a>(attribute: &'a str, options: &'a FeedOptions) -> Option<Meaning<'a>> {
    let base = attribute.split(';').next().unwrap_or_default();
    Some(match &*base.to_ascii_lowercase() {
        "member" | "uniquemember" => Meaning::MemberDns,
        "memberuid" => Meaning::MemberLogins,
        "memberof" | "ismemberof" | "nsroledn" => Meaning::MemberOf,
        "uid" | "samaccountname" => Meaning::Login,
        "owner"
        | "managedby"
        | "msexchcomanagedbylink"
        | "membermanager"
        | "memberurl"
        | "nsrolefilter"
        | "primarygroupid"
        | "gidnumber" => Meaning::Structure,
        _ => Meaning::Value(options.followed(base)?),
    })
}

impl Meaning<'_> {
    pub fn normal(self, value: &str) -> String {
        if matches!(self, Self::MemberDns | Self::MemberOf) {
            normalize_dn(value)
        } else {
            value.trim().into()
        }
    }
}

/// `entry` is the subject of values and of `memberOf`; `dn` is the group of members.
pub fn changes(
    entry: &Subject,
    dn: &str,
    attribute: &str,
    meaning: Meaning<'_>,
    edit: NetEffect,
) -> Result<Vec<Change>, NoEvent> {
    let values = edit
        .values
        .into_iter()
        .filter(|(value, _)| !value.is_empty());
    let kept = values
        .clone()
        .filter(|(_, there)| *there)
        .map(|(value, _)| value);
    Ok(match (meaning, edit.cleared) {
        (Meaning::MemberDns | Meaning::MemberLogins, true) => {
            vec![members(dn.into(), kept.collect())]
        }
        (Meaning::MemberDns | Meaning::MemberLogins, false) => values
            .map(|(member, joins)| Ok(Subject::user([Some(member)])?.member(joins, dn.into())))
            .collect::<Result<_, NoEvent>>()?,
        (Meaning::MemberOf, false) => values
            .map(|(group, joins)| entry.member(joins, group))
            .collect(),
        (Meaning::MemberOf, true) => {
            let report = Change::stale(format!("all of {attribute} was replaced on {dn}"));
            kept.map(|group| entry.member(true, group))
                .chain([report])
                .collect()
        }
        (Meaning::Login, _) => {
            let mut named = entry.as_user();
            let before = named.aka.len();
            named.aka.extend(kept);
            if named.aka.len() > before {
                vec![Change::Create(named)]
            } else {
                Vec::new()
            }
        }
        (Meaning::Structure, _) => vec![Change::stale(format!("{attribute} changed on {dn}"))],
        (Meaning::Value(name), true) => vec![entry.replace(name, kept.collect())],
        (Meaning::Value(name), false) => values
            .map(|(value, gains)| entry.value(gains, name, value))
            .collect(),
    })
}

/// Has the daemon tell users from groups, and match values as a directory does.
pub fn marked(change: Change) -> Change {
    change.in_directory()
}
