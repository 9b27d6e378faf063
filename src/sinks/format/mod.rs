//! Notices as text. Every format gives one line, with no control character in it.

mod abridge;
mod alertmanager;
mod cef;
mod chat;
mod ecs;
mod native;
mod ocsf;

use serde_json::Value;

use super::{Format, Notice};
use crate::text::printable;
use abridge::Abridged;

const VERSION: &str = env!("CARGO_PKG_VERSION");
/// No step or change takes fewer bytes than this in any format.
const MIN_ITEM_BYTES: usize = 32;

/// The fullest form that fits into `max_bytes`, or else the smallest there is.
pub fn render(notice: &Notice, format: Format, max_bytes: usize) -> String {
    let mut abridged = Abridged::new(notice);
    let mut max_items = max_bytes / MIN_ITEM_BYTES;
    loop {
        abridged.cut(max_items);
        let text = render_as(&abridged, format);
        if text.len() <= max_bytes || max_items == 0 {
            return text;
        }
        max_items = max_items * 2 / 3;
    }
}

fn render_as(abridged: &Abridged, format: Format) -> String {
    let value = match format {
        Format::Cef => return cef::render(abridged),
        Format::Json => native::render(abridged),
        Format::Ocsf => ocsf::render(abridged),
        Format::Ecs => ecs::render(abridged),
        Format::Slack => chat::slack(abridged),
        Format::Teams => chat::teams(abridged),
        Format::Alertmanager => alertmanager::render(abridged),
    };
    // The escapes that this adds are JSON's own, so the value stays the same.
    printable(&value.to_string()).into_owned()
}

/// Schemas refuse `null`, so what is absent is left out.
fn without_nulls(mut value: Value) -> Value {
    remove_nulls(&mut value);
    value
}

fn remove_nulls(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            for field in fields.values_mut() {
                remove_nulls(field);
            }
        }
        Value::Array(items) => {
            for item in items {
                remove_nulls(item);
            }
        }
        _ => {}
    }
}
