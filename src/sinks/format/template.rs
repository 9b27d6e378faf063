//! A webhook's body, from the operator's own template in Jinja's syntax.
//!
//! Invariant: all that a template prints is escaped for the body's syntax, and no filter or block turns that off.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use minijinja::value::{Object, ObjectRepr, Serde};
use minijinja::{AutoEscape, Environment, ErrorKind, Output, UndefinedBehavior};
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use super::escape::BodySyntax;
use super::{Abridged, fit, native};
use crate::monitor::Alert;
use crate::sinks::Notice;
use crate::sinks::sample::{closing_sample, sample};
use crate::text::{cite, printable, suggestion};

const NAME: &str = "template";

/// The sink's `values`, by name. Some may be secrets.
pub type Values = BTreeMap<String, String>;

/// Why a template gives no body. No message quotes the body, which may hold a secret.
#[derive(Debug, thiserror::Error)]
pub enum TemplateError {
    #[error(
        "reachd cannot escape values for the `content_type` {}; choose JSON, XML, \
         application/x-www-form-urlencoded or text/plain",
        cite(.0)
    )]
    UnknownContentType(String),
    #[error("`template`, line {}: {}", .0.line().unwrap_or(1), describe(.0))]
    Jinja(#[from] minijinja::Error),
    #[error("`template` uses {}, which is not defined{hint}", cite(.name))]
    UnknownVariable { name: String, hint: String },
    #[error(
        "`template` does not give JSON: {0}. Write \"{{{{ name }}}}\" in quotes, or {{{{ name | tojson }}}} without"
    )]
    NotJson(serde_json::Error),
}

fn describe(error: &minijinja::Error) -> String {
    match error.detail() {
        Some(detail) => format!("{}: {}", error.kind(), printable(detail)),
        None => error.kind().to_string(),
    }
}

pub struct Template {
    environment: Environment<'static>,
    syntax: BodySyntax,
}

impl Template {
    /// Parses the template, and tries it on alerts that open and close a finding.
    pub fn new(source: String, content_type: &str, values: &Values) -> Result<Self, TemplateError> {
        let syntax = BodySyntax::of(content_type)
            .ok_or_else(|| TemplateError::UnknownContentType(content_type.into()))?;
        let mut environment = Environment::new();
        // Kinds of alert differ in their fields, and a field that one lacks prints as nothing.
        environment.set_undefined_behavior(UndefinedBehavior::Chainable);
        environment.set_auto_escape_callback(|_| AutoEscape::None);
        environment.set_formatter(move |out, _, value| print(syntax, out, value));
        environment.add_filter("tojson", to_json);
        environment.add_template_owned(NAME, source)?;
        let template = Self {
            environment,
            syntax,
        };
        template.check_variables(values)?;
        for notice in [sample(), closing_sample()] {
            template.render(&notice, values, usize::MAX)?;
        }
        Ok(template)
    }

    /// A misspelt name would print as nothing.
    fn check_variables(&self, values: &Values) -> Result<(), TemplateError> {
        let mut known = Vec::new();
        if let Value::Object(fields) = variables(&Abridged::new(&sample()), values) {
            known.extend(fields.keys().cloned());
        }
        known.extend(values.keys().map(|name| format!("values.{name}")));
        known.extend(self.environment.globals().map(|(name, _)| name.to_owned()));
        let template = self.environment.get_template(NAME)?;
        for path in template.undeclared_variables(true) {
            let depth = if path.starts_with("values.") { 2 } else { 1 };
            let name = path.split('.').take(depth).collect::<Vec<_>>().join(".");
            if !known.contains(&name) {
                let hint = suggestion(&name, known.iter().map(String::as_str));
                return Err(TemplateError::UnknownVariable { name, hint });
            }
        }
        Ok(())
    }

    /// The fullest body that fits into `max_bytes`, or else the smallest there is.
    pub fn render(
        &self,
        notice: &Notice,
        values: &Values,
        max_bytes: usize,
    ) -> Result<String, TemplateError> {
        let template = self.environment.get_template(NAME)?;
        let body = fit(notice, max_bytes, |abridged| {
            template.render(Serde(variables(abridged, values)))
        })?;
        if self.syntax == BodySyntax::Json {
            serde_json::from_str::<IgnoredAny>(&body).map_err(TemplateError::NotJson)?;
        }
        Ok(body)
    }
}

/// What a template can use. A text that the notice lacks is empty.
fn variables(abridged: &Abridged, values: &Values) -> Value {
    let notice = &abridged.notice;
    json!({
        "uid": notice.uid(),
        "finding": abridged.whole.finding(),
        "activity": notice.activity(),
        "kind": notice.kind(),
        "severity": notice.severity().map_or("", |severity| severity.word()),
        "time": format!("{:.3}", notice.time()),
        "message": notice.headline(),
        "details": abridged.particulars().join("\n"),
        "invariant": notice.alert().and_then(Alert::invariant).unwrap_or_default(),
        "actor": notice.actor().unwrap_or_default(),
        "users": notice.users(),
        "alert": native::render(abridged),
        "values": values,
    })
}

/// What `tojson` gives: the only thing that goes into a JSON body as it is.
#[derive(Debug)]
struct JsonText(String);

impl Object for JsonText {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Plain
    }

    fn render(self: &Arc<Self>, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

fn to_json(value: &minijinja::Value) -> Result<minijinja::Value, minijinja::Error> {
    let text = serde_json::to_string(value)
        .map_err(|error| minijinja::Error::new(ErrorKind::InvalidOperation, error.to_string()))?;
    let text = printable(&text).into_owned();
    Ok(minijinja::Value::from_object(JsonText(text)))
}

fn print(
    syntax: BodySyntax,
    out: &mut Output<'_>,
    value: &minijinja::Value,
) -> Result<(), minijinja::Error> {
    let text = match value.downcast_object_ref::<JsonText>() {
        Some(JsonText(text)) if syntax == BodySyntax::Json => text.clone(),
        _ if value.is_none() || value.is_undefined() => String::new(),
        _ => syntax.escape(&value.to_string()),
    };
    Ok(out.write_str(&text)?)
}
