//! Windows events in XML, with or without a root element. Each is parsed alone, so a broken one
//! spoils no other.

use std::io::{self, BufRead, Read};

use quick_xml::XmlVersion;
use quick_xml::escape::{EscapeError, unescape};
use quick_xml::events::{BytesStart, Event as Xml};
use serde_json::{Map, Value};

use crate::limits;
use crate::text::{NOT_TEXT, printable, shorten};

/// How much of the XML parser's message is shown. It may quote the input.
const MAX_CAUSE_BYTES: usize = 200;

/// Why a stretch of XML is no event.
#[derive(Debug, thiserror::Error)]
pub enum XmlError {
    #[error("the event has no `</Event>`; export it again")]
    CutOff,
    #[error("an event ends here that never began; export it again")]
    NeverBegan,
    #[error("the file has no `<Event>`; export XML, as with `wevtutil qe Security /f:xml`")]
    NoEvents,
    #[error("the event is longer than the limit of {} MiB", limits::EVENT_LINE_BYTES >> 20)]
    TooLong,
    #[error("the event {NOT_TEXT}")]
    NotText,
    #[error("bad XML: {}; export the event again", brief(.0))]
    Syntax(#[from] quick_xml::Error),
    #[error("bad XML: {}; export the event again", brief(.0))]
    Escape(#[from] EscapeError),
}

fn brief(cause: &impl ToString) -> String {
    printable(&shorten(&cause.to_string(), MAX_CAUSE_BYTES)).into_owned()
}

/// An event as one flat object, after its first line.
type EventAtLine = (u64, Result<Value, XmlError>);

/// Gives `take` each event as one flat object, with its first line, until it answers false.
pub fn read(
    mut source: impl BufRead,
    mut take: impl FnMut(u64, Result<Value, XmlError>) -> bool,
) -> io::Result<()> {
    let mut splitter = EventSplitter::default();
    let mut piece = Vec::new();
    loop {
        piece.clear();
        let mut bounded = source.by_ref().take(limits::EVENT_LINE_BYTES as u64);
        if bounded.read_until(b'>', &mut piece)? == 0 {
            break;
        }
        if let Some((line, event)) = splitter.add(&piece)
            && !take(line, event)
        {
            return Ok(());
        }
    }
    if let Some((line, fault)) = splitter.finish() {
        take(line, fault);
    }
    Ok(())
}

/// Finds each `<Event>` and its `</Event>`, without parsing what lies between.
#[derive(Default)]
struct EventSplitter {
    line_ends: u64,
    /// The first line of the event that is open.
    open_since: Option<u64>,
    /// That event so far. It stops growing once it is over the limit.
    event: Vec<u8>,
    /// The first line with anything outside an event, other than a declaration.
    first_stray_line: Option<u64>,
    /// Whether some tag, such as an empty `<Events/>`, has shown that this is an event log.
    is_event_log: bool,
}

impl EventSplitter {
    /// Takes some text and the tag after it. Returns the event that this ends.
    fn add(&mut self, piece: &[u8]) -> Option<EventAtLine> {
        let tag_start = memchr::memrchr(b'<', piece).unwrap_or(piece.len());
        let (text, tag) = piece.split_at(tag_start);
        self.line_ends += count_line_ends(text);
        let line = self.line_ends + 1;
        self.line_ends += count_line_ends(tag);

        let name = local_name(tag);
        self.is_event_log |= name.starts_with(b"Event");
        if name == b"Event" && !tag.starts_with(b"</") {
            self.event.clear();
            self.event.extend_from_slice(tag);
            let unclosed = self.open_since.replace(line)?;
            return Some((unclosed, Err(XmlError::CutOff)));
        }
        if self.open_since.is_some() && self.event.len() <= limits::EVENT_LINE_BYTES {
            self.event.extend_from_slice(piece);
        }
        if name == b"Event" {
            return Some(match self.open_since.take() {
                Some(first_line) => (first_line, flatten(&self.event)),
                None => (line, Err(XmlError::NeverBegan)),
            });
        }
        if self.open_since.is_none() && !piece.trim_ascii().is_empty() && !tag.starts_with(b"<?") {
            self.first_stray_line.get_or_insert(line);
        }
        None
    }

    /// What is wrong with the input as a whole, now that it has ended.
    fn finish(self) -> Option<EventAtLine> {
        if let Some(line) = self.open_since {
            return Some((line, Err(XmlError::CutOff)));
        }
        if self.is_event_log {
            return None;
        }
        Some((self.first_stray_line?, Err(XmlError::NoEvents)))
    }
}

/// The name in an opening or closing tag, without its prefix.
fn local_name(tag: &[u8]) -> &[u8] {
    let inside = tag.get(1..).unwrap_or_default();
    let mut words = inside.split(|byte| *byte == b'>' || byte.is_ascii_whitespace());
    let qualified = words.next().unwrap_or_default();
    let mut parts = qualified.split(|byte| matches!(byte, b':' | b'/'));
    parts.rfind(|part| !part.is_empty()).unwrap_or_default()
}

/// LF, CRLF and CR each count once.
fn count_line_ends(text: &[u8]) -> u64 {
    let ends_line = |at: &usize| text[*at] == b'\n' || text.get(at + 1) != Some(&b'\n');
    memchr::memchr2_iter(b'\n', b'\r', text)
        .filter(ends_line)
        .count() as u64
}

/// The text of each innermost element, by its name. The first of each name counts:
/// `RenderingInfo` comes last, and repeats some in the reader's language.
fn flatten(event: &[u8]) -> Result<Value, XmlError> {
    if event.len() > limits::EVENT_LINE_BYTES {
        return Err(XmlError::TooLong);
    }
    let xml = str::from_utf8(event).map_err(|_| XmlError::NotText)?;
    let mut reader = quick_xml::Reader::from_str(xml);
    reader.config_mut().expand_empty_elements = true;
    let mut fields = Map::new();
    let mut key = None;
    let mut text = String::new();
    loop {
        match reader.read_event()? {
            Xml::Start(tag) => {
                text.clear();
                key = start_element(&tag, &mut fields)?;
            }
            Xml::Text(part) => text.push_str(&part.xml10_content()),
            Xml::CData(part) => text.push_str(&part.xml10_content()),
            Xml::GeneralRef(name) => text.push_str(&unescape(&format!("&{};", &*name))?),
            Xml::End(_) => {
                if let Some(key) = key.take() {
                    fields.entry(key).or_insert(text.trim().into());
                }
            }
            Xml::Eof => return Ok(fields.into()),
            _ => {}
        }
    }
}

/// The key for the element's text. An element whose value is in an attribute is stored at once.
fn start_element(
    tag: &BytesStart<'_>,
    fields: &mut Map<String, Value>,
) -> quick_xml::Result<Option<String>> {
    match tag.local_name().as_ref() {
        "Data" => attribute(tag, "Name"),
        "Provider" => {
            let name = attribute(tag, "Name")?;
            fields.entry("Provider").or_insert(name.into());
            Ok(None)
        }
        "TimeCreated" => {
            let time = attribute(tag, "SystemTime")?;
            fields.entry("SystemTime").or_insert(time.into());
            Ok(None)
        }
        other => Ok(Some(other.to_owned())),
    }
}

fn attribute(tag: &BytesStart<'_>, name: &str) -> quick_xml::Result<Option<String>> {
    let Some(attribute) = tag.try_get_attribute(name)? else {
        return Ok(None);
    };
    let value = attribute.normalized_value(XmlVersion::Explicit1_0)?;
    Ok(Some(value.into_owned()))
}
