//! Text as it comes from people and goes back to them: decoding, normal form, and safe display.

mod decode;
mod lines;

use std::borrow::Cow;
use std::error::Error;
use std::net::IpAddr;

use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

pub use decode::{Decoded, Encoding, NOT_TEXT, read_file};
pub use lines::{LineError, Lines};

/// How much of a user's text a message quotes.
const MAX_CITED_BYTES: usize = 120;
/// Bounds on the search for a suggestion, which must stay cheap among any number of names.
const MAX_CANDIDATES: usize = 200_000;
const MAX_CANDIDATE_BYTES: usize = 100;
const MAX_EDITS: usize = 4;

/// The form in which names are compared.
pub fn nfc(name: &str) -> Cow<'_, str> {
    if name.is_ascii() || is_nfc_quick(name.chars()) == IsNormalized::Yes {
        Cow::Borrowed(name)
    } else {
        Cow::Owned(name.nfc().collect())
    }
}

/// Brings a name to the form in which names are compared.
pub fn normalize(name: &mut String) {
    if let Cow::Owned(normal) = nfc(name) {
        *name = normal;
    }
}

/// Whether a character could end a line, drive a terminal or reorder the text around it.
pub fn is_unsafe(c: char) -> bool {
    match c {
        // The Arabic letter mark, and the left-to-right and right-to-left marks.
        '\u{61c}' | '\u{200e}' | '\u{200f}' => true,
        // The line and paragraph separators, and the bidi embeddings and overrides.
        '\u{2028}'..='\u{202e}' => true,
        // The bidi isolates, and the byte-order mark.
        '\u{2066}'..='\u{2069}' | '\u{feff}' => true,
        _ => c.is_control(),
    }
}

/// The text with every unsafe character spelled as a JSON escape.
pub fn printable(text: &str) -> Cow<'_, str> {
    // Most text is plain ASCII, and that is quicker to see by its bytes.
    let is_plain = text.bytes().all(|byte| (b' '..=b'~').contains(&byte));
    if is_plain || !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if is_unsafe(c) {
            escaped += &format!("\\u{:04x}", u32::from(c));
        } else {
            escaped.push(c);
        }
    }
    Cow::Owned(escaped)
}

/// At most `bytes` bytes of the text, ending in an ellipsis if some were left out.
pub fn shorten(text: &str, bytes: usize) -> Cow<'_, str> {
    if text.len() <= bytes {
        return Cow::Borrowed(text);
    }
    let end = text.floor_char_boundary(bytes.saturating_sub('…'.len_utf8()));
    Cow::Owned(format!("{}…", &text[..end]))
}

/// The text in pieces of at most `bytes` bytes, which must be room for a character.
pub fn pieces(mut text: &str, bytes: usize) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let (piece, rest) = text.split_at(text.floor_char_boundary(bytes));
        text = rest;
        (!piece.is_empty()).then_some(piece)
    })
}

/// A user's text inside one of our messages: short, printable and in backticks.
pub fn cite(text: &str) -> String {
    format!("`{}`", printable(&shorten(text, MAX_CITED_BYTES)))
}

/// The candidate that `typo` most likely stands for.
pub fn nearest<'a>(typo: &str, candidates: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let typo = typo.to_lowercase();
    // A longer word may be off by more: by one edit in three characters.
    let allowed_edits = typo.chars().count().div_ceil(3).min(MAX_EDITS);
    let has_similar_length = |candidate: &&str| {
        let difference = candidate.len().abs_diff(typo.len());
        candidate.len() <= MAX_CANDIDATE_BYTES && difference <= 2 * allowed_edits
    };
    let mut best = None;
    for candidate in candidates.filter(has_similar_length).take(MAX_CANDIDATES) {
        let edits = strsim::osa_distance(&typo, &candidate.to_lowercase());
        // Ties go by the name, so that the order of the candidates does not matter.
        let rank = (edits, candidate);
        if edits <= allowed_edits && best.is_none_or(|best| rank < best) {
            best = Some(rank);
        }
    }
    best.map(|(_, candidate)| candidate)
}

/// "; did you mean `x`?", or nothing.
pub fn suggestion<'a>(typo: &str, candidates: impl Iterator<Item = &'a str>) -> String {
    match nearest(typo, candidates) {
        Some(name) => format!("; did you mean {}?", cite(name)),
        None => String::new(),
    }
}

/// The message of the innermost error, which is the one that says what happened.
pub fn root_cause(mut error: &(dyn Error + 'static)) -> String {
    while let Some(cause) = error.source() {
        error = cause;
    }
    error.to_string()
}

/// Whether a URL's host is this machine.
pub fn is_loopback_host(host: &str) -> bool {
    match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => address.to_canonical().is_loopback(),
        Err(_) => host.eq_ignore_ascii_case("localhost"),
    }
}

/// 1234567 as "1,234,567".
pub fn number(n: impl TryInto<u64>) -> String {
    indicatif::HumanCount(n.try_into().unwrap_or(u64::MAX)).to_string()
}

/// "1 user", "2 users".
pub fn count(n: impl TryInto<u64>, noun: &str) -> String {
    let n = n.try_into().unwrap_or(u64::MAX);
    if n == 1 {
        return format!("1 {noun}");
    }
    match noun.strip_suffix('y') {
        Some(stem) => format!("{} {stem}ies", number(n)),
        None => format!("{} {noun}s", number(n)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_become_escapes() {
        assert_eq!(
            printable("a\nb\u{1b}[2J\u{9b}\u{202e}é"),
            "a\\u000ab\\u001b[2J\\u009b\\u202eé"
        );
    }

    #[test]
    fn shortening_respects_characters() {
        assert_eq!(shorten("ééééé", 8), "éé…");
        assert_eq!(shorten("éé", 4), "éé");
    }

    #[test]
    fn only_close_names_are_suggested() {
        assert_eq!(
            nearest("romAcc", ["status", "roomAcc"].into_iter()),
            Some("roomAcc")
        );
        assert_eq!(nearest("zebra", ["status", "roomAcc"].into_iter()), None);
    }
}
