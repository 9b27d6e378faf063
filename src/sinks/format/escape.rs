//! How text stays text inside a body that a template makes.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use crate::text::printable;

/// All but the characters that RFC 3986 leaves unreserved.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

/// The syntax of a request's body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BodySyntax {
    Json,
    Xml,
    Form,
    Text,
}

impl BodySyntax {
    pub const ALL: [Self; 4] = [Self::Json, Self::Xml, Self::Form, Self::Text];

    /// `None` for a content type whose escapes we do not know.
    pub fn of(content_type: &str) -> Option<Self> {
        let media_type = content_type.split(';').next()?.trim().to_ascii_lowercase();
        match media_type.as_str() {
            "application/json" => Some(Self::Json),
            "application/xml" | "text/xml" => Some(Self::Xml),
            "application/x-www-form-urlencoded" => Some(Self::Form),
            "text/plain" => Some(Self::Text),
            other if other.ends_with("+json") => Some(Self::Json),
            other if other.ends_with("+xml") => Some(Self::Xml),
            _ => None,
        }
    }

    /// For JSON, this is what goes between the quotes of a string.
    pub fn escape(self, text: &str) -> String {
        match self {
            Self::Json => {
                let quoted = Value::from(text).to_string();
                printable(&quoted[1..quoted.len() - 1]).into_owned()
            }
            Self::Xml => {
                let lines: Vec<_> = text.split('\n').map(escape_xml_line).collect();
                lines.join("&#10;")
            }
            Self::Form => utf8_percent_encode(text, RESERVED).to_string(),
            Self::Text => printable(text).into_owned(),
        }
    }
}

/// XML cannot hold most control characters, nor U+FFFE and U+FFFF, even as references.
fn escape_xml_line(line: &str) -> String {
    let line = printable(line).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    quick_xml::escape::escape(line).into_owned()
}
