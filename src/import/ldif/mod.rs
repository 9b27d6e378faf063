//! LDIF (RFC 2849), and what snapshots and feeds must agree on about a directory's entries.

mod dn;
mod reader;
pub mod snapshot;

pub use dn::{first_value, normalize_dn};
pub use reader::{Attribute, Reader, Record};

/// The attributes that become values unless the user chooses others.
pub const DEFAULT_ATTRIBUTES: &[&str] = &[
    "businessCategory",
    "company",
    "department",
    "departmentNumber",
    "employeeType",
    "title",
];

/// Whether an attribute's name says that it holds a password, a key, a photo or other binary data.
pub fn is_secret(attribute: &str) -> bool {
    const PARTS: [&str; 22] = [
        "password",
        "passwd",
        "passphrase",
        "pwd",
        "secret",
        "credential",
        "token",
        "photo",
        "picture",
        "avatar",
        "certificate",
        "pkcs",
        "private",
        "keytab",
        "keydata",
        "keypackage",
        "nthash",
        "totp",
        "hotp",
        "recovery",
        "thumbnail",
        ";binary",
    ];
    let name = attribute.to_lowercase();
    let base = name.split(';').next().unwrap_or_default();
    PARTS.iter().any(|part| name.contains(part))
        || base.ends_with("key")
        || base.ends_with("keys")
        || matches!(
            base,
            "audio" | "otp" | "pin" | "ntsecuritydescriptor" | "krbextradata"
        )
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    User,
    Group,
    Other,
}

/// What an entry with these object classes is.
pub fn kind_of<'a>(classes: impl IntoIterator<Item = &'a str>) -> Kind {
    let (mut user, mut group, mut posix_group) = (false, false, false);
    for class in classes {
        match class.trim().to_ascii_lowercase().as_str() {
            // In Active Directory these have the class `user` or `person` too.
            "computer" | "contact" => return Kind::Other,
            "posixgroup" => posix_group = true,
            "group" | "ipausergroup" | "nestedgroup" => group = true,
            role if role.starts_with("ns") && role.ends_with("roledefinition") => group = true,
            "user" | "account" | "posixaccount" | "shadowaccount" | "inetuser" | "nsaccount"
            | "sambasamaccount" => {
                user = true;
            }
            class => {
                group |= class.starts_with("groupof");
                user |= class.ends_with("person");
            }
        }
    }
    // A user's private group may share the user's entry.
    match (group, user, posix_group) {
        (true, ..) | (_, false, true) => Kind::Group,
        (_, true, _) => Kind::User,
        _ => Kind::Other,
    }
}

impl Record {
    /// A search for chosen attributes often leaves the classes out.
    pub fn kind(&self) -> Kind {
        let has = |names: &[&str]| {
            self.attributes
                .iter()
                .any(|line| names.iter().any(|name| line.is(name)))
        };
        match kind_of(self.texts("objectClass")) {
            Kind::Other if has(&["member", "uniqueMember", "memberUid"]) => Kind::Group,
            Kind::Other if !has(&["objectClass"]) && has(&["groupType"]) => Kind::Group,
            Kind::Other if !has(&["objectClass"]) && has(&["uid", "sAMAccountName"]) => Kind::User,
            kind => kind,
        }
    }
}

/// The name by which a user's `gidNumber` finds the group.
pub fn gid_alias(number: &str) -> String {
    format!("gid/{}", number.trim())
}

/// The SID with this last part in the same domain, which is how `primaryGroupID` names a group.
pub fn sibling_sid(sid: &str, last: &str) -> Option<String> {
    let (domain, _) = sid.rsplit_once('-').filter(|_| sid.starts_with("S-1-"))?;
    Some(format!("{domain}-{}", last.trim()))
}

/// An `entryUUID`, `nsUniqueId`, `objectGUID` or `objectSid` as events spell it. `None` for any other attribute.
pub fn stable_id(attribute: &Attribute) -> Option<String> {
    let bytes = &attribute.value[..];
    if attribute.is("objectSid") {
        return match bytes {
            [1, parts, 0, 0, 0, 0, 0, authority, rest @ ..]
                if rest.len() == 4 * usize::from(*parts) =>
            {
                let parts = rest
                    .as_chunks()
                    .0
                    .iter()
                    .map(|part| format!("-{}", u32::from_le_bytes(*part)));
                Some(format!("S-1-{authority}{}", parts.collect::<String>()))
            }
            _ => attribute
                .text()
                .map(|sid| sid.trim().to_uppercase())
                .filter(|sid| sid.starts_with("S-1-")),
        };
    }
    if attribute.is("objectGUID") && bytes.len() == 16 {
        // Windows stores the first three fields little-endian.
        let fields: [&[usize]; 5] = [
            &[3, 2, 1, 0],
            &[5, 4],
            &[7, 6],
            &[8, 9],
            &[10, 11, 12, 13, 14, 15],
        ];
        return Some(
            fields
                .map(|field| hex::encode(field.iter().map(|at| bytes[*at]).collect::<Vec<_>>()))
                .join("-"),
        );
    }
    let is_id = ["objectGUID", "entryUUID", "nsUniqueId"]
        .iter()
        .any(|name| attribute.is(name));
    let id = attribute
        .text()
        .filter(|_| is_id)?
        .trim()
        .trim_matches(['{', '}']);
    (!id.is_empty()).then(|| id.to_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn computers_and_contacts_are_not_users() {
        assert_eq!(kind_of(["top", "person", "user"]), Kind::User);
        assert_eq!(kind_of(["person", "user", "Computer"]), Kind::Other);
        assert_eq!(kind_of(["posixAccount", "posixGroup"]), Kind::User);
        assert_eq!(kind_of(["groupOfUniqueNames"]), Kind::Group);
    }

    #[test]
    fn secrets_are_known_by_name() {
        for name in [
            "userPassword",
            "unicodePwd",
            "jpegPhoto",
            "sshPublicKey",
            "x;binary",
            "krbPrincipalKey",
        ] {
            assert!(is_secret(name), "{name}");
        }
        assert!(!DEFAULT_ATTRIBUTES.iter().any(|name| is_secret(name)));
    }

    #[test]
    fn binary_ids_are_spelled_as_windows_spells_them() {
        let id = |name: &str, value: &[u8]| {
            stable_id(&Attribute {
                line: 1,
                name: name.into(),
                value: value.into(),
            })
        };
        assert_eq!(
            id(
                "objectSid",
                &[1, 2, 0, 0, 0, 0, 0, 5, 32, 0, 0, 0, 32, 2, 0, 0]
            )
            .unwrap(),
            "S-1-5-32-544"
        );
        let bytes: Vec<u8> = (0..16).collect();
        assert_eq!(
            id("objectGUID", &bytes).unwrap(),
            "03020100-0504-0706-0809-0a0b0c0d0e0f"
        );
    }
}
