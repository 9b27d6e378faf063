//! Notices as text. Every format but a template gives one line, with no control character in it.

mod abridge;
pub(super) mod alertmanager;
mod cef;
mod chat;
mod ecs;
mod escape;
mod native;
mod ocsf;
mod sentinel;
mod template;

use std::convert::Infallible;

use serde_json::Value;

pub use escape::BodySyntax;
pub use template::{Template, TemplateError, Values};

use super::config::DEFAULT_FIRING_TIME;
use super::{Format, Notice};
use crate::text::printable;
use abridge::Abridged;
use alertmanager::Role;

const VERSION: &str = env!("CARGO_PKG_VERSION");
/// No step or change takes fewer bytes than this in any format.
const MIN_ITEM_BYTES: usize = 32;

/// The fullest form that fits into `max_bytes`, or else the smallest there is.
pub fn render(notice: &Notice, format: Format, max_bytes: usize) -> String {
    let write = |abridged: &Abridged| Ok::<_, Infallible>(render_as(abridged, format));
    let Ok(text) = fit(notice, max_bytes, write);
    text
}

/// Cuts the notice down until what `write` makes of it fits, or nothing is left to cut.
fn fit<E>(
    notice: &Notice,
    max_bytes: usize,
    write: impl Fn(&Abridged) -> Result<String, E>,
) -> Result<String, E> {
    let mut abridged = Abridged::new(notice);
    let mut max_items = max_bytes / MIN_ITEM_BYTES;
    loop {
        abridged.cut(max_items);
        let text = write(&abridged)?;
        if text.len() <= max_bytes || max_items == 0 {
            return Ok(text);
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
        Format::Alertmanager => alertmanager::render(abridged, Role::Current, DEFAULT_FIRING_TIME),
        Format::Sentinel => sentinel::render(abridged),
    };
    one_line(&value)
}

fn one_line(value: &Value) -> String {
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
