//! The JSON of a snapshot: whole documents, and lenient access to their fields.

use serde_json::Value;

use crate::policy::Source;
use crate::text::printable;

/// The file's documents, which may follow one another or stand in an array.
pub fn documents(source: &Source) -> Result<Vec<Value>, String> {
    // Files that were joined end to end keep their byte-order marks.
    let joined = source
        .text
        .contains('\u{feff}')
        .then(|| source.text.replace('\u{feff}', ""));
    let text = joined.as_deref().unwrap_or(&source.text);
    if text.trim().is_empty() {
        return Err(fault(
            source,
            "it is empty, as after a call that failed; export it again",
        ));
    }
    let mut all = Vec::new();
    for document in serde_json::Deserializer::from_str(text).into_iter() {
        // A syntax error gives the place and quotes nothing, so it cannot show a secret.
        match document
            .map_err(|error| fault(source, &format!("it is not JSON: {error}; export it again")))?
        {
            Value::Array(items) => all.extend(items),
            other => all.push(other),
        }
    }
    Ok(all)
}

pub fn fault(source: &Source, message: &str) -> String {
    format!("{}: {message}", printable(&source.name))
}

pub trait Fields {
    /// The field in any letter case, even if it is null.
    fn field(&self, name: &str) -> Option<&Value>;

    fn at(&self, name: &str) -> &Value {
        self.field(name).unwrap_or(&Value::Null)
    }

    /// A string that is not empty.
    fn text(&self, name: &str) -> Option<&str> {
        self.at(name).as_str().filter(|text| !text.is_empty())
    }

    fn list(&self, name: &str) -> &[Value] {
        items(self.at(name))
    }

    fn entries(&self, name: &str) -> impl Iterator<Item = (&String, &Value)> {
        self.at(name).as_object().into_iter().flatten()
    }
}

impl Fields for Value {
    fn field(&self, name: &str) -> Option<&Value> {
        let fields = self.as_object()?;
        fields
            .iter()
            .find(|(key, _)| key.eq_ignore_ascii_case(name))
            .map(|(_, value)| value)
    }
}

/// PowerShell writes a list of one as its item.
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
