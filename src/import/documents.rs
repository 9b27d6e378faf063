//! The JSON of a snapshot: whole documents, and lenient access to their fields.

use std::borrow::Cow;

use serde_json::Value;

use crate::policy::Source;
use crate::text::printable;

const BYTE_ORDER_MARK: char = '\u{feff}';

/// Why a file holds no JSON documents.
#[derive(Debug, thiserror::Error)]
pub enum DocumentError {
    #[error("{}: it is empty, as after a call that failed; export it again", printable(.file))]
    Empty { file: String },
    /// A syntax error gives the place and quotes nothing, so it cannot show a secret.
    #[error("{}: it is not JSON: {cause}; export it again", printable(.file))]
    NotJson {
        file: String,
        cause: serde_json::Error,
    },
}

/// The file's documents, which may follow one another or stand in an array.
pub fn documents(source: &Source) -> Result<Vec<Value>, DocumentError> {
    let text = without_byte_order_marks(&source.text);
    if text.trim().is_empty() {
        return Err(DocumentError::Empty {
            file: source.name.clone(),
        });
    }
    let mut all = Vec::new();
    for document in serde_json::Deserializer::from_str(&text).into_iter() {
        match document {
            Ok(Value::Array(items)) => all.extend(items),
            Ok(other) => all.push(other),
            Err(cause) => {
                let file = source.name.clone();
                return Err(DocumentError::NotJson { file, cause });
            }
        }
    }
    Ok(all)
}

/// Files that were joined end to end keep their marks.
fn without_byte_order_marks(text: &str) -> Cow<'_, str> {
    if text.contains(BYTE_ORDER_MARK) {
        Cow::Owned(text.replace(BYTE_ORDER_MARK, ""))
    } else {
        Cow::Borrowed(text)
    }
}

/// Access to an object's fields in any letter case, since tools that pass JSON on change it.
pub trait LenientFields {
    /// The field, even if it is null.
    fn field(&self, name: &str) -> Option<&Value>;

    /// Whether one of the fields is there, even if it is null.
    fn has_any(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.field(name).is_some())
    }

    /// The field, or null if it is missing.
    fn at(&self, name: &str) -> &Value {
        self.field(name).unwrap_or(&Value::Null)
    }

    /// The field, if it is a string that is not empty.
    fn text(&self, name: &str) -> Option<&str> {
        self.at(name).as_str().filter(|text| !text.is_empty())
    }

    /// The [`items`] of the field.
    fn list(&self, name: &str) -> &[Value] {
        items(self.at(name))
    }

    /// The keys and values of a field that is an object.
    fn entries(&self, name: &str) -> impl Iterator<Item = (&String, &Value)> {
        self.at(name).as_object().into_iter().flatten()
    }
}

impl LenientFields for Value {
    fn field(&self, name: &str) -> Option<&Value> {
        let fields = self.as_object()?;
        let (_, value) = fields
            .iter()
            .find(|(key, _)| key.eq_ignore_ascii_case(name))?;
        Some(value)
    }
}

/// The items of a list. PowerShell writes a list of one as its item.
pub fn items(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        Value::Null => &[],
        one => std::slice::from_ref(one),
    }
}

/// The strings, numbers and booleans of a list, as text.
pub fn scalars(value: &Value) -> impl Iterator<Item = String> {
    items(value).iter().filter_map(|item| match item {
        Value::String(text) => Some(text.clone()),
        Value::Number(_) | Value::Bool(_) => Some(item.to_string()),
        _ => None,
    })
}
