//! Distinguished names (RFC 4514), which a directory matches whatever their case, spacing and escapes.

use crate::text::nfc;

/// The one spelling of all DNs that name the same entry: lower case, no optional spaces, the fewest escapes.
pub fn normalize_dn(dn: &str) -> String {
    let mut out = String::with_capacity(dn.len());
    let mut rdn = Vec::new();
    let mut rest = bare(dn);
    while !rest.is_empty() {
        let Some((kind, value, separator, after)) = component(rest) else {
            return dn.trim().to_lowercase();
        };
        let mut pair = kind.to_lowercase() + "=";
        for (index, word) in nfc(&value.to_lowercase()).split_whitespace().enumerate() {
            pair.push_str(if index > 0 { " " } else { "" });
            for c in word.chars() {
                pair.push_str(if matches!(c, ',' | '+' | '"' | '\\' | '<' | '>' | ';') {
                    "\\"
                } else {
                    ""
                });
                pair.push(c);
            }
        }
        rdn.push(pair);
        rest = after;
        if separator != Some(b'+') || rest.is_empty() {
            rdn.sort();
            out.push_str(if out.is_empty() { "" } else { "," });
            out.push_str(&rdn.join("+"));
            rdn.clear();
        }
    }
    out
}

/// `Ann Lee` for `cn=Ann Lee,dc=example`.
pub fn first_value(dn: &str) -> Option<String> {
    component(bare(dn))
        .map(|(_, value, ..)| value.trim().to_owned())
        .filter(|value| !value.is_empty())
}

/// Without Active Directory's `<GUID=…>;` and `<TTL=…>,` in front, or a `uniqueMember`'s `#'0101'B` behind.
fn bare(dn: &str) -> &str {
    let mut dn = dn.trim_start();
    while let Some((_, rest)) = dn.strip_prefix('<').and_then(|rest| rest.split_once('>')) {
        dn = rest.trim_start_matches([';', ',']);
    }
    match dn
        .strip_suffix("'B")
        .and_then(|rest| rest.rsplit_once("#'"))
    {
        Some((name, bits)) if bits.bytes().all(|bit| matches!(bit, b'0' | b'1')) => name,
        _ => dn,
    }
}

/// The first `type=value` with its escapes undone, the sign that ended it, and what follows.
fn component(text: &str) -> Option<(&str, String, Option<u8>, &str)> {
    let (kind, rest) = text.split_once('=')?;
    let rest = rest.trim_start();
    let bytes = rest.as_bytes();
    let mut quoted = rest.starts_with('"');
    let (mut value, mut at) = (Vec::new(), usize::from(quoted));
    while let Some(&byte) = bytes.get(at) {
        match byte {
            b'\\' => {
                let coded = bytes
                    .get(at + 1..at + 3)
                    .and_then(|digits| hex::decode(digits).ok());
                at += if coded.is_some() { 2 } else { 1 };
                value.extend(coded.unwrap_or_else(|| bytes.get(at).into_iter().copied().collect()));
            }
            b'"' if quoted => quoted = false,
            b',' | b';' | b'+' if !quoted => break,
            _ => value.push(byte),
        }
        at += 1;
    }
    let after = rest.get(at + 1..).unwrap_or_default().trim_start();
    Some((
        kind.trim(),
        String::from_utf8(value).ok()?,
        bytes.get(at).copied(),
        after,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_name_agree() {
        for dn in [
            "CN=Lee\\, Zoë, DC=X",
            "cn = lee\\2C  zo\\C3\\AB ,dc=x",
            "<TTL=9>,cn=\"Lee, Zoë\";dc=x#'01'B",
        ] {
            assert_eq!(normalize_dn(dn), "cn=lee\\, zoë,dc=x");
        }
        assert_eq!(normalize_dn("uid=b+cn=a,dc=x"), "cn=a+uid=b,dc=x");
        assert_eq!(normalize_dn("Not a DN\\"), "not a dn\\");
        assert_eq!(first_value("CN=Lee\\, Ann,dc=x").unwrap(), "Lee, Ann");
    }
}
