//! Text as it comes from people and goes back to them: decoding, normal form, and safe display.

mod decode;

use std::borrow::Cow;
use std::fmt::Write;

use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

pub use decode::{Decoded, Encoding, Lines, NOT_TEXT, read_file};

/// The form in which names are compared.
pub fn nfc(name: &str) -> Cow<'_, str> {
    if name.is_ascii() || is_nfc_quick(name.chars()) == IsNormalized::Yes {
        Cow::Borrowed(name)
    } else {
        Cow::Owned(name.nfc().collect())
    }
}

pub fn normalize(name: &mut String) {
    if let Cow::Owned(normal) = nfc(name) {
        *name = normal;
    }
}

/// Whether a character could end a line, drive a terminal or reorder the text around it.
pub fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

/// The text with every unsafe character spelled as a JSON escape.
pub fn printable(text: &str) -> Cow<'_, str> {
    if text.bytes().all(|b| (b' '..=b'~').contains(&b)) || !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut out = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if is_unsafe(c) {
            let _ = write!(out, "\\u{:04x}", u32::from(c));
        } else {
            out.push(c);
        }
    }
    Cow::Owned(out)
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
        let piece;
        (piece, text) = text.split_at(text.floor_char_boundary(bytes));
        Some(piece).filter(|piece| !piece.is_empty())
    })
}

/// A user's text inside one of our messages: short, printable and in backticks.
pub fn cite(text: &str) -> String {
    format!("`{}`", printable(&shorten(text, 120)))
}

/// The candidate that `typo` most likely stands for.
pub fn nearest<'a>(typo: &str, candidates: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    const LONGEST: usize = 100;
    let typo = typo.to_lowercase();
    let allowed = typo.chars().count().div_ceil(3).min(4);
    candidates
        .filter(|candidate| {
            candidate.len() <= LONGEST && candidate.len().abs_diff(typo.len()) <= 2 * allowed
        })
        .take(200_000)
        .map(|candidate| {
            (
                strsim::osa_distance(&typo, &candidate.to_lowercase()),
                candidate,
            )
        })
        .filter(|(distance, _)| *distance <= allowed)
        .min()
        .map(|(_, candidate)| candidate)
}

/// "; did you mean `x`?", or nothing.
pub fn suggestion<'a>(typo: &str, candidates: impl Iterator<Item = &'a str>) -> String {
    nearest(typo, candidates)
        .map(|name| format!("; did you mean {}?", cite(name)))
        .unwrap_or_default()
}

/// The innermost error, which is the one that says what happened.
pub fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| error.source())
        .last()
        .map(ToString::to_string)
        .unwrap_or_default()
}

/// Whether a URL's host is this machine.
pub fn is_loopback_host(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<std::net::IpAddr>();
    host.eq_ignore_ascii_case("localhost")
        || address.is_ok_and(|address| address.to_canonical().is_loopback())
}

/// 1234567 as "1,234,567".
pub fn number(n: impl TryInto<u64>) -> String {
    indicatif::HumanCount(n.try_into().unwrap_or(u64::MAX)).to_string()
}

/// "1 user", "2 users".
pub fn count(n: impl TryInto<u64>, noun: &str) -> String {
    match (n.try_into().unwrap_or(u64::MAX), noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (n, Some(stem)) => format!("{} {stem}ies", number(n)),
        (n, None) => format!("{} {noun}s", number(n)),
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
