//! Windows security events, as Winlogbeat, NXLog or `evtx_dump` write them in JSON, or flattened from XML.

use jiff::Timestamp;
use serde_json::Value;

use super::changes::{Subject, group_deleted};
use super::directory::{self, NetEffect, meaning};
use super::fields::{at, first, foreign, is, lacks, text, time};
use super::{
    FAILED, FeedOptions, NOT_A_USER, NOT_FOLLOWED, NoEvent, OtherEntries, Reading, UNRELATED,
};
use crate::import::ldif::{Kind, kind_of, normalize_dn};
use crate::state::{Change, Event};

const AUDIT_FAILURE: u64 = 0x0010_0000_0000_0000;
const LOG_CLEARED: &str = "1102";
/// Where each tool puts it.
const PROVIDER: &[&str] = &[
    "provider_name",
    "SourceName",
    "Provider",
    "Provider.#attributes.Name",
    "Provider_attributes.Name",
];
const TIME: &[&str] = &[
    "SystemTime",
    "TimeCreated.#attributes.SystemTime",
    "TimeCreated_attributes.SystemTime",
    "time_created",
];

struct Data<'a>(&'a Value);

impl Data<'_> {
    /// Windows writes a dash for a field that has no value.
    fn get(&self, name: &str) -> Option<String> {
        text(self.0, name).filter(|text| text != "-")
    }

    fn sid(&self, name: &str) -> Option<String> {
        self.get(name)
            .map(|sid| sid.trim_matches(['%', '{', '}']).to_owned())
    }

    fn dn(&self, name: &str) -> Option<String> {
        self.get(name).map(|dn| normalize_dn(&dn))
    }

    fn entry(&self, dn: &str) -> Result<Subject, NoEvent> {
        let guid = self
            .get("ObjectGUID")
            .map(|guid| guid.trim_matches(['{', '}']).to_lowercase());
        Subject::user([self.dn(dn), guid, self.dn("NewObjectDN")])
    }

    fn kind(&self) -> Kind {
        self.get("ObjectClass")
            .map_or(Kind::User, |class| kind_of([&*class]))
    }
}

pub fn translate(record: &Value, options: &FeedOptions, others: &mut OtherEntries) -> Reading {
    let or_record = |paths: &[&str]| {
        paths
            .iter()
            .map(|path| at(record, path))
            .find(|x| x.is_object())
            .unwrap_or(record)
    };
    let system = or_record(&["winlog", "Event.System", "System"]);
    let data = Data(or_record(&[
        "winlog.event_data",
        "Event.EventData",
        "EventData",
        "event_data",
    ]));
    let Some(code) = first(system, &["event_id", "EventID", "EventID.#text"])
        .or_else(|| text(record, "event.code"))
    else {
        return Err(foreign("a Windows event", "EventID"));
    };
    let provider = first(system, PROVIDER).map(|name| name.to_lowercase());
    if provider.is_some_and(|name| {
        !name.contains(if code == LOG_CLEARED {
            "eventlog"
        } else {
            "security"
        })
    }) {
        return Err(UNRELATED);
    }
    match &*code {
        "4741" | "4742" => others.see(data.sid("TargetSid"), Kind::Other),
        "5136" | "5137" | "5139" => {
            others.see(data.dn("ObjectDN").or(data.dn("NewObjectDN")), data.kind())
        }
        _ => {}
    }
    let group = || options.group(data.sid("TargetSid"), data.get("TargetUserName"));
    let member = || Subject::user([data.dn("MemberName"), data.sid("MemberSid")]);
    let changes = || match &*code {
        "4728" | "4732" | "4756" | "4746" | "4751" | "4761" => {
            Ok(vec![member()?.member(true, group()?)])
        }
        "4729" | "4733" | "4757" | "4747" | "4752" | "4762" => {
            Ok(vec![member()?.member(false, group()?)])
        }
        "4726" => Ok(vec![Subject::user([data.sid("TargetSid")])?.dropped()]),
        "4730" | "4734" | "4758" | "4748" | "4753" | "4763" => Ok(group_deleted(group()?)),
        "4765" => Ok(vec![Change::stale(format!(
            "{} got a SID history",
            data.get("TargetUserName").unwrap_or_default()
        ))]),
        "5138" if data.kind() != Kind::Other => Ok(vec![Change::stale(format!(
            "{} was restored",
            data.dn("NewObjectDN").unwrap_or_default()
        ))]),
        LOG_CLEARED => Ok(vec![Change::stale(
            "the security log was cleared, so changes may be lost",
        )]),
        "5136" => modified(&data, options),
        "5139" if data.kind() == Kind::User => Ok(vec![data.entry("OldObjectDN")?.created()]),
        "5139" if data.kind() == Kind::Group || is(data.0, "ObjectClass", "organizationalUnit") => {
            Ok(vec![Change::stale(format!(
                "{} was moved",
                data.dn("OldObjectDN").unwrap_or_default()
            ))])
        }
        _ => Err(UNRELATED),
    };
    let changes = match changes() {
        Err(NoEvent::Skipped(why)) => return Err(NoEvent::Skipped(why)),
        _ if has_failed(record, system) => return Err(FAILED),
        changes => others.leave_out(changes?)?,
    };
    let written = first(system, TIME);
    // NXLog's `EventTime` is local, so it is kept as it is.
    let written = written.or_else(|| text(record, "@timestamp"));
    let time = if written.is_some() {
        time(written)
    } else {
        text(record, "EventTime").unwrap_or_default()
    };
    // Record numbers start again when a log is cleared. Whole seconds, since tools differ in the digits they keep.
    let second = time
        .parse::<Timestamp>()
        .map_or_else(|_| time.clone(), |time| time.as_second().to_string());
    let computer = first(system, &["computer_name", "Computer", "Hostname"]).unwrap_or_default();
    let number = first(
        system,
        &[
            "record_id",
            "EventRecordID",
            "RecordNumber",
            "record_number",
        ],
    );
    Ok(Event {
        changes: changes.into_iter().map(directory::marked).collect(),
        id: number
            .map(|number| format!("{computer}/{number}/{second}"))
            .unwrap_or_default(),
        source: "windows".into(),
        actor: data
            .sid("SubjectUserSid")
            .or_else(|| data.get("SubjectUserName"))
            .unwrap_or_default(),
        time,
        ..Event::default()
    })
}

fn has_failed(record: &Value, system: &Value) -> bool {
    let bits = |word: &str| match word.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => word
            .parse()
            .ok()
            .or_else(|| word.parse().ok().map(i64::cast_unsigned)),
    };
    let says_so = |word: &String| {
        word.eq_ignore_ascii_case("Audit Failure")
            || bits(word.trim()).is_some_and(|bits| bits & AUDIT_FAILURE != 0)
    };
    super::fields::scalars(at(system, "Keywords"))
        .iter()
        .any(says_so)
        || is(record, "event.outcome", "failure")
        || is(record, "EventType", "AUDIT_FAILURE")
}

fn modified(data: &Data<'_>, options: &FeedOptions) -> Result<Vec<Change>, NoEvent> {
    if data.kind() == Kind::Other {
        return Err(NOT_A_USER);
    }
    let attribute = data
        .get("AttributeLDAPDisplayName")
        .ok_or_else(|| lacks("the attribute"))?;
    let meaning = meaning(&attribute, options).ok_or(NOT_FOLLOWED)?;
    let gains = match &*data.get("OperationType").unwrap_or_default().to_lowercase() {
        "%%14674" | "value added" => true,
        "%%14675" | "value deleted" => false,
        _ => {
            return Err(String::from(
                "`OperationType` is neither %%14674 nor %%14675; export the raw event",
            )
            .into());
        }
    };
    let dn = data.dn("ObjectDN").ok_or_else(|| lacks("the entry"))?;
    let entry = match (data.kind(), meaning) {
        (Kind::Group, directory::Meaning::Login) => return Err(NOT_FOLLOWED),
        (Kind::Group, _) => Subject::group(dn.clone()),
        _ => data.entry("ObjectDN")?,
    };
    let value = text(data.0, "AttributeValue").ok_or_else(|| lacks("the value"))?;
    let edit = NetEffect {
        cleared: false,
        values: vec![(meaning.normal(&value), gains)],
    };
    directory::changes(&entry, &dn, &attribute, meaning, edit)
}
