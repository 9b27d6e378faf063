//! The ids that an entry keeps when it is renamed or moved, spelled as events spell them.

use super::{AttributeLine, LdifRecord};

/// Whether this is a Windows security identifier, as text.
pub fn is_sid(id: &str) -> bool {
    id.starts_with("S-1-")
}

/// The name by which a user's `gidNumber` finds the group.
pub fn gid_alias(number: &str) -> String {
    format!("gid/{}", number.trim())
}

/// The SID with this last part in the same domain, which is how `primaryGroupID` names a group.
pub fn sibling_sid(sid: &str, last: &str) -> Option<String> {
    if !is_sid(sid) {
        return None;
    }
    let (domain, _) = sid.rsplit_once('-')?;
    Some(format!("{domain}-{}", last.trim()))
}

impl LdifRecord {
    /// The entry's `entryUUID`, `nsUniqueId`, `objectGUID` and `objectSid`, as far as it has them.
    pub fn stable_ids(&self) -> impl Iterator<Item = String> {
        self.attributes.iter().filter_map(stable_id)
    }
}

fn stable_id(line: &AttributeLine) -> Option<String> {
    if line.is("objectSid") {
        return binary_sid(&line.value).or_else(|| written_sid(line.text()?));
    }
    if line.is("objectGUID")
        && let Ok(bytes) = line.value.as_slice().try_into()
    {
        return Some(binary_guid(bytes));
    }
    if !line.is_any(&["objectGUID", "entryUUID", "nsUniqueId"]) {
        return None;
    }
    let id = line.text()?.trim().trim_matches(['{', '}']);
    (!id.is_empty()).then(|| id.to_lowercase())
}

/// The bytes are a revision, a count of parts, six bytes of authority, and four for each part.
fn binary_sid(bytes: &[u8]) -> Option<String> {
    let [1, part_count, 0, 0, 0, 0, 0, authority, rest @ ..] = bytes else {
        return None;
    };
    if rest.len() != 4 * usize::from(*part_count) {
        return None;
    }
    let mut sid = format!("S-1-{authority}");
    let (parts, _) = rest.as_chunks();
    for part in parts {
        sid.push('-');
        sid.push_str(&u32::from_le_bytes(*part).to_string());
    }
    Some(sid)
}

fn written_sid(text: &str) -> Option<String> {
    let sid = text.trim().to_uppercase();
    is_sid(&sid).then_some(sid)
}

fn binary_guid(mut bytes: [u8; 16]) -> String {
    // Windows stores the first three fields little-endian.
    for field in [0..4, 4..6, 6..8] {
        bytes[field].reverse();
    }
    let fields = [0..4, 4..6, 6..8, 8..10, 10..16];
    fields.map(|field| hex::encode(&bytes[field])).join("-")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(name: &str, value: &[u8]) -> String {
        let line = AttributeLine {
            line: 1,
            name: name.into(),
            value: value.into(),
        };
        stable_id(&line).unwrap()
    }

    #[test]
    fn binary_ids_are_spelled_as_windows_spells_them() {
        let sid = [1, 2, 0, 0, 0, 0, 0, 5, 32, 0, 0, 0, 32, 2, 0, 0];
        assert_eq!(id("objectSid", &sid), "S-1-5-32-544");
        let guid: Vec<u8> = (0..16).collect();
        assert_eq!(
            id("objectGUID", &guid),
            "03020100-0504-0706-0809-0a0b0c0d0e0f"
        );
    }
}
