//! Windows events in XML, with or without a root element. Each is parsed alone, so a broken one spoils no other.

use std::io::{self, BufRead, Read};

use quick_xml::XmlVersion;
use quick_xml::events::{BytesStart, Event as Xml};
use serde_json::{Map, Value};

use crate::limits;
use crate::text::{NOT_TEXT, printable, shorten};

const CUT_OFF: &str = "the event has no `</Event>`; export it again";

/// Gives `take` each event as one flat object, with its first line, until it answers false.
pub fn read(
    mut source: impl BufRead,
    mut take: impl FnMut(u64, Result<Value, String>) -> bool,
) -> io::Result<()> {
    let (mut piece, mut event) = (Vec::new(), Vec::new());
    let (mut line, mut start, mut stray, mut known) = (1, None, None, false);
    loop {
        piece.clear();
        if source
            .by_ref()
            .take(limits::EVENT_LINE_BYTES as u64)
            .read_until(b'>', &mut piece)?
            == 0
        {
            break;
        }
        let (before, tag) = piece.split_at(memchr::memrchr(b'<', &piece).unwrap_or(piece.len()));
        line += line_ends(before);
        let name = tag
            .get(1..)
            .unwrap_or_default()
            .split(|byte| *byte == b'>' || byte.is_ascii_whitespace())
            .next();
        let name = name.unwrap_or_default();
        let closes = name.starts_with(b"/");
        let name = name
            .split(|byte| matches!(byte, b':' | b'/'))
            .rfind(|part| !part.is_empty())
            .unwrap_or_default();
        known |= name.starts_with(b"Event");
        let mut done = None;
        if name == b"Event" && !closes {
            done = start.replace(line).map(|line| (line, Err(CUT_OFF.into())));
            event.clear();
            event.extend_from_slice(tag);
        } else if let Some(first) = start {
            if event.len() <= limits::EVENT_LINE_BYTES {
                event.extend_from_slice(&piece);
            }
            if name == b"Event" {
                (done, start) = (Some((first, flatten(&event))), None);
            }
        } else if name == b"Event" {
            done = Some((
                line,
                Err("an event ends here that never began; export it again".into()),
            ));
        } else if !piece.trim_ascii().is_empty() && !tag.starts_with(b"<?") {
            stray.get_or_insert(line);
        }
        if done.is_some_and(|(line, event)| !take(line, event)) {
            return Ok(());
        }
        line += line_ends(tag);
    }
    if let Some(line) = start {
        take(line, Err(CUT_OFF.into()));
    } else if let Some(line) = stray.filter(|_| !known) {
        take(
            line,
            Err(
                "the file has no `<Event>`; export XML, as with `wevtutil qe Security /f:xml`"
                    .into(),
            ),
        );
    }
    Ok(())
}

fn line_ends(text: &[u8]) -> u64 {
    let ends = |at: &usize| text[*at] == b'\n' || text.get(at + 1) != Some(&b'\n');
    memchr::memchr2_iter(b'\n', b'\r', text)
        .filter(ends)
        .count() as u64
}

fn flatten(event: &[u8]) -> Result<Value, String> {
    if event.len() > limits::EVENT_LINE_BYTES {
        return Err(format!(
            "the event is longer than the limit of {} MiB",
            limits::EVENT_LINE_BYTES >> 20
        ));
    }
    let xml = str::from_utf8(event).map_err(|_| format!("the event {NOT_TEXT}"))?;
    fields(xml).map_err(|error| {
        format!(
            "bad XML: {}; export the event again",
            printable(&shorten(&error.to_string(), 200))
        )
    })
}

/// The first of each name counts: `RenderingInfo` comes last, and repeats some in the reader's language.
fn fields(xml: &str) -> Result<Value, Box<dyn std::error::Error>> {
    let attribute =
        |tag: &BytesStart<'_>, name: &str| -> Result<Option<String>, quick_xml::Error> {
            let found = tag.try_get_attribute(name)?;
            found
                .map(|found| {
                    Ok(found
                        .normalized_value(XmlVersion::Explicit1_0)?
                        .into_owned())
                })
                .transpose()
        };
    let (mut reader, mut fields) = (quick_xml::Reader::from_str(xml), Map::new());
    reader.config_mut().expand_empty_elements = true;
    let (mut key, mut text) = (None, String::new());
    loop {
        match reader.read_event()? {
            Xml::Start(tag) => {
                text.clear();
                key = match tag.local_name().as_ref() {
                    "Data" => attribute(&tag, "Name")?,
                    "Provider" => {
                        fields
                            .entry("Provider")
                            .or_insert(attribute(&tag, "Name")?.into());
                        None
                    }
                    "TimeCreated" => {
                        fields
                            .entry("SystemTime")
                            .or_insert(attribute(&tag, "SystemTime")?.into());
                        None
                    }
                    other => Some(other.to_owned()),
                };
            }
            Xml::Text(part) => text.push_str(&part.xml10_content()),
            Xml::CData(part) => text.push_str(&part.xml10_content()),
            Xml::GeneralRef(name) => {
                text.push_str(&quick_xml::escape::unescape(&format!("&{};", &*name))?)
            }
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
