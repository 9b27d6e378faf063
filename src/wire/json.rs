//! The JSON forms of events, steps, entries and alerts.

use std::borrow::Cow;
use std::io::{self, Write};

use serde::ser::{SerializeMap, Serializer};
use serde::{Deserialize, Serialize};
use serde_json::json;
use serde_json::value::RawValue;

use crate::monitor::{Alert, Counts, Detail, Transition, USERS_SHOWN};
use crate::policy::Vocabulary;
use crate::policy::print::name;
use crate::reach::Proof;
use crate::state::{
    Body, BorrowedFields, Change, ChangeFields, Entry, Event, Fact, Flip, Op, Step, Verdict, Waiver,
};
use crate::text::printable;

/// A core type in its JSON form. The core types themselves stay free to change.
pub struct Json<'a, T: ?Sized>(pub &'a T);

/// Writes one line of JSON that is safe on a terminal.
pub fn write_line(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    value.serialize(&mut serde_json::Serializer::with_formatter(
        &mut *out, Printable,
    ))?;
    out.write_all(b"\n")
}

/// JSON itself asks only for the escape of controls below U+0020.
struct Printable;

impl serde_json::ser::Formatter for Printable {
    fn write_string_fragment<W: ?Sized + Write>(
        &mut self,
        out: &mut W,
        fragment: &str,
    ) -> io::Result<()> {
        out.write_all(printable(fragment).as_bytes())
    }
}

fn put_texts<M: SerializeMap>(map: &mut M, fields: &[(&str, &str)]) -> Result<(), M::Error> {
    fields
        .iter()
        .filter(|(_, text)| !text.is_empty())
        .try_for_each(|(key, text)| map.serialize_entry(key, text))
}

fn put_change<M: SerializeMap>(map: &mut M, change: &Change) -> Result<(), M::Error> {
    let BorrowedFields {
        op,
        user,
        group,
        attribute,
        value,
        aka,
        values,
        ..
    } = change.fields();
    map.serialize_entry("op", &op)?;
    put_texts(
        map,
        &[
            ("user", user),
            ("group", group),
            ("attribute", attribute),
            ("value", value),
        ],
    )?;
    if op == Op::Replace {
        map.serialize_entry("values", values)?;
    }
    if aka.is_empty() {
        Ok(())
    } else {
        map.serialize_entry("aka", aka)
    }
}

impl<T> Serialize for Json<'_, [T]>
where
    for<'a> Json<'a, T>: Serialize,
{
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(Json))
    }
}

impl Serialize for Json<'_, Change> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        put_change(&mut map, self.0)?;
        map.end()
    }
}

impl Serialize for Json<'_, Counts> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let verdicts = [
            Verdict::Safe,
            Verdict::Reachable,
            Verdict::Violated,
            Verdict::Unknown,
        ];
        let counts = verdicts
            .into_iter()
            .map(|verdict| (verdict.word(), self.0.of(verdict)));
        serializer.collect_map(counts.chain([("waived", self.0.waived)]))
    }
}

impl Serialize for Json<'_, Waiver> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Waiver {
            id,
            invariant,
            users,
            reason,
            owner,
            expires,
        } = self.0;
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("id", id)?;
        put_texts(
            &mut map,
            &[
                ("invariant", invariant),
                ("reason", reason),
                ("owner", owner),
            ],
        )?;
        map.serialize_entry("expires", &format_args!("{expires}"))?;
        if !users.is_empty() {
            map.serialize_entry("users", users)?;
        }
        map.end()
    }
}

fn put_finding<M: SerializeMap>(map: &mut M, moved: &Transition) -> Result<(), M::Error> {
    map.serialize_entry("user_count", &moved.user_count)?;
    map.serialize_entry("users", &moved.users[..moved.users.len().min(USERS_SHOWN)])?;
    map.serialize_entry("open_count", &moved.open_count)?;
    if moved.waived_count > 0 {
        map.serialize_entry("waived_count", &moved.waived_count)?;
        map.serialize_entry("unwaived_users", &moved.unwaived_users)?;
    }
    if !moved.unwaived_plan.is_empty() {
        map.serialize_entry("unwaived_plan", &Json(&moved.unwaived_plan[..]))?;
    }
    if moved.to == Verdict::Reachable {
        map.serialize_entry("plan", &Json(&moved.plan[..]))
    } else {
        Ok(())
    }
}

impl Serialize for Json<'_, Step> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        put_change(&mut map, &self.0.change)?;
        put_texts(&mut map, &[("role", &self.0.role), ("rule", &self.0.rule)])?;
        map.end()
    }
}

impl Serialize for Json<'_, Event> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Event {
            changes,
            id,
            source,
            actor,
            role,
            time,
            request,
            ..
        } = self.0;
        let mut map = serializer.serialize_map(None)?;
        match &changes[..] {
            [only] => put_change(&mut map, only)?,
            several => map.serialize_entry("changes", &Json(several))?,
        }
        put_texts(
            &mut map,
            &[
                ("role", role),
                ("source", source),
                ("id", id),
                ("actor", actor),
                ("time", time),
            ],
        )?;
        if *request {
            map.serialize_entry("request", request)?;
        }
        map.end()
    }
}

impl Serialize for Json<'_, Entry> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Entry {
            seq,
            time,
            caller,
            body,
        } = self.0;
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("seq", seq)?;
        map.serialize_entry("time", &format_args!("{time}"))?;
        map.serialize_entry("caller", caller)?;
        map.serialize_entry("kind", &self.0.kind())?;
        match body {
            Body::Event(event, outcome) => {
                map.serialize_entry("outcome", outcome)?;
                map.serialize_entry("event", &Json(event))?;
            }
            Body::Policy(sources) => {
                map.serialize_entry(
                    "files",
                    &sources
                        .iter()
                        .map(|source| &source.name)
                        .collect::<Vec<_>>(),
                )?;
            }
            Body::Register { name, statement } => {
                put_texts(&mut map, &[("invariant", name), ("declaration", statement)])?;
            }
            Body::Silence { source, seconds } => {
                map.serialize_entry("source", source)?;
                map.serialize_entry("seconds", seconds)?;
            }
            Body::Sync(changes) => {
                map.serialize_entry("changes", &Json(&changes[..]))?;
            }
            Body::Waive(waiver) => {
                map.serialize_entry("waiver", &Json(&**waiver))?;
            }
            Body::EndWaiver { id, .. } => {
                map.serialize_entry("waiver_id", id)?;
            }
            Body::Unregister { name } => {
                map.serialize_entry("invariant", name)?;
            }
            Body::Settlement {
                invariant,
                user,
                verdict,
            } => {
                put_texts(&mut map, &[("invariant", invariant), ("user", user)])?;
                map.serialize_entry("verdict", verdict)?;
            }
        }
        map.end()
    }
}

impl Serialize for Json<'_, Alert> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Alert {
            id,
            seq,
            time,
            caller,
            cause,
            event,
            severity,
            detail,
        } = self.0;
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("id", id)?;
        map.serialize_entry("kind", &self.0.kind())?;
        map.serialize_entry("severity", severity)?;
        map.serialize_entry("time", &format_args!("{time}"))?;
        map.serialize_entry("seq", seq)?;
        map.serialize_entry("caller", caller)?;
        map.serialize_entry("cause", cause)?;
        if let Some(event) = event {
            put_texts(&mut map, &[("event_id", &event.id)])?;
            map.serialize_entry("event", &Json(event))?;
        }
        match detail {
            Detail::Verdict(moved) => {
                put_texts(
                    &mut map,
                    &[
                        ("invariant", &moved.invariant),
                        ("statement", &moved.statement),
                    ],
                )?;
                map.serialize_entry("from", &moved.from)?;
                map.serialize_entry("to", &moved.to)?;
                put_finding(&mut map, moved)?;
            }
            Detail::Waiver {
                waiver,
                action,
                finding,
            } => {
                put_texts(
                    &mut map,
                    &[
                        ("invariant", &finding.invariant),
                        ("statement", &finding.statement),
                    ],
                )?;
                map.serialize_entry("action", action)?;
                map.serialize_entry("waiver", &Json(waiver))?;
                map.serialize_entry("verdict", &finding.to)?;
                put_finding(&mut map, finding)?;
            }
            Detail::Unauthorized | Detail::Denied => {}
            Detail::Drift {
                change_count,
                changes,
            } => {
                map.serialize_entry("change_count", change_count)?;
                map.serialize_entry("changes", &Json(&changes[..]))?;
            }
            Detail::Stale { reason } => map.serialize_entry("reason", reason)?,
            Detail::Silence { source, seconds } => {
                map.serialize_entry("source", source)?;
                map.serialize_entry("seconds", seconds)?;
            }
            Detail::Unmodelled {
                group,
                attribute,
                value,
            } => {
                put_texts(
                    &mut map,
                    &[("group", group), ("attribute", attribute), ("value", value)],
                )?;
            }
            Detail::Invariant {
                name,
                before,
                after,
            } => {
                put_texts(
                    &mut map,
                    &[("invariant", name), ("before", before), ("after", after)],
                )?;
            }
        }
        map.end()
    }
}

/// A proof as the clauses that every reachable state satisfies. Each test is in the policy language.
pub fn proof(proof: &Proof, words: &Vocabulary) -> serde_json::Value {
    let value_test = |value| {
        let (attribute, value) = words.pair(value);
        format!("{} directly has {}", name(attribute), name(value))
    };
    let test = |flip: &Flip| {
        let not = if flip.to { "" } else { "not " };
        match flip.fact {
            Fact::Value(value) => format!("{not}{}", value_test(value)),
            Fact::Member(group) => format!("{not}directly in {}", name(words.group_name(group))),
            Fact::GroupValue(group, value) => {
                format!(
                    "group {}: {not}{}",
                    name(words.group_name(group)),
                    value_test(value)
                )
            }
        }
    };
    let tests = |flips: &[Flip]| flips.iter().map(test).collect::<Vec<_>>();
    let never = proof
        .never
        .chunks(1)
        .chain(proof.nogoods.iter().map(|nogood| &nogood[..]))
        .map(tests);
    let holders = proof.bounds.iter().map(|frame| {
        let (attribute, value) = words.pair(frame.value);
        let groups: Vec<_> = frame
            .groups
            .iter()
            .map(|group| words.group_name(*group))
            .collect();
        json!({"attribute": attribute, "value": value, "groups": groups})
    });
    let within = proof.envelopes.iter().map(|envelope| {
        let cases: Vec<Vec<usize>> = envelope
            .cases
            .iter()
            .map(|case| case.ones().collect())
            .collect();
        json!({"tests": tests(&envelope.flips), "cases": cases})
    });
    json!({"never_all": never.collect::<Vec<_>>(), "only_groups": holders.collect::<Vec<_>>(), "within": within.collect::<Vec<_>>()})
}

/// Values stay raw until they are read, so that a number keeps its spelling and an error can name its field.
#[derive(Deserialize)]
#[serde(expecting = "an event, as a JSON object")]
struct Fields<'a> {
    #[serde(borrow)]
    op: Option<&'a RawValue>,
    user: Option<&'a RawValue>,
    group: Option<&'a RawValue>,
    attribute: Option<&'a RawValue>,
    value: Option<&'a RawValue>,
    aka: Option<Vec<&'a RawValue>>,
    values: Option<Vec<&'a RawValue>>,
    directory: Option<bool>,
    changes: Option<Vec<Fields<'a>>>,
    id: Option<&'a RawValue>,
    source: Option<&'a RawValue>,
    actor: Option<&'a RawValue>,
    role: Option<&'a RawValue>,
    time: Option<&'a RawValue>,
    request: Option<bool>,
}

fn text<'a>(field: &str, raw: Option<&'a RawValue>) -> Result<Cow<'a, str>, String> {
    let raw = raw.map_or("\"\"", RawValue::get);
    match raw.as_bytes() {
        [b'"', inner @ .., b'"'] if !inner.contains(&b'\\') => Ok(raw[1..raw.len() - 1].into()),
        [b'"', ..] => serde_json::from_str::<String>(raw)
            .map(Cow::from)
            .map_err(|_| format!("`{field}` has a bad escape")),
        [b'-' | b'0'..=b'9', ..] => Ok(raw.into()),
        _ => Err(format!("`{field}` must be a string or a number")),
    }
}

impl Fields<'_> {
    fn change(&self) -> Result<Change, String> {
        let texts = |field, raw: &Option<Vec<&RawValue>>| {
            raw.iter()
                .flatten()
                .map(|name| text(field, Some(name)).map(String::from))
                .collect::<Result<_, _>>()
        };
        let fields = ChangeFields {
            op: match &*text("op", self.op)? {
                "" => return Err("`op` is missing; for another system's log, give --format".into()),
                "replace" if self.values.is_none() => {
                    return Err("`replace` needs `values`, which may be `[]`".into());
                }
                op => op.parse().map_err(|error| format!("`op`: {error}"))?,
            },
            user: text("user", self.user)?.into(),
            group: text("group", self.group)?.into(),
            attribute: text("attribute", self.attribute)?.into(),
            value: text("value", self.value)?.into(),
            aka: texts("aka", &self.aka)?,
            values: texts("values", &self.values)?,
            directory: self.directory.unwrap_or_default(),
        };
        Change::try_from(fields).map_err(|error| error.to_string())
    }

    fn event(&self) -> Result<Event, String> {
        let changes = match (&self.changes, self.op) {
            (Some(changes), None) => changes
                .iter()
                .map(Fields::change)
                .collect::<Result<_, _>>()?,
            _ => [self.change()?].into(),
        };
        Ok(Event {
            changes,
            id: text("id", self.id)?.into(),
            source: text("source", self.source)?.into(),
            actor: text("actor", self.actor)?.into(),
            role: text("role", self.role)?.into(),
            time: text("time", self.time)?.into(),
            request: self.request.unwrap_or_default(),
            sent_as: None,
        })
    }
}

/// Text that is no event: why, and its `id` if that much could be read.
#[derive(Debug, PartialEq)]
pub struct Unreadable {
    pub id: String,
    pub reason: String,
}

impl From<String> for Unreadable {
    fn from(reason: String) -> Self {
        Self {
            id: String::new(),
            reason,
        }
    }
}

/// Reads one event, with its names in their normal form.
pub fn read_event(json: &str) -> Result<Event, Unreadable> {
    if !json.trim_start().starts_with('{') {
        return Err(String::from("an event is a JSON object, which starts with `{`").into());
    }
    let fields: Fields<'_> = serde_json::from_str(json).map_err(|error| describe(&error))?;
    fields
        .event()
        .and_then(|mut event| {
            event
                .prepare()
                .map(|()| event)
                .map_err(|error| error.to_string())
        })
        .map_err(|reason| {
            let id = text("id", fields.id).unwrap_or_default();
            Unreadable {
                id: crate::text::shorten(&id, crate::limits::NAME_BYTES).into(),
                reason,
            }
        })
}

/// Without serde's line, which counts from the start of the record and not of the file.
pub fn describe(error: &serde_json::Error) -> String {
    let message = error.to_string();
    let cause = message
        .rsplit_once(" at line ")
        .map_or(&*message, |(cause, _)| cause);
    format!(
        "bad JSON at column {}: {}",
        error.column(),
        printable(&crate::text::shorten(cause, 200))
    )
}
