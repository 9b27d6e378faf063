//! Other systems' logs. In each fixture a new auditor joins Payers, ann leaves Clerks, and one change needs an import.

use std::path::Path;

use serde_json::{Value, json};

use crate::harness::{Daemon, columns, copy_folder};

pub fn daemon() -> Daemon {
    let daemon = Daemon::on(include_str!("../fixtures/feeds/main.policy"));
    copy_folder(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/feeds"),
        &daemon.site.path(""),
    );
    daemon
}

/// The `user` statement of the state that starts so.
#[track_caller]
pub fn user(daemon: &Daemon, name: &str) -> String {
    let state = daemon.run("state").exits(0).out;
    let start = state
        .find(&format!("\nuser {name}"))
        .unwrap_or_else(|| panic!("no {name} in {state}"));
    state[start + 1..].lines().next().unwrap().into()
}

fn stale_alerts(daemon: &Daemon) -> usize {
    daemon
        .table("alerts", "kind")
        .iter()
        .filter(|kind| *kind == "stale")
        .count()
}

/// Gives ann's statement.
#[track_caller]
fn tells_the_story(arguments: &str, skipped: &str, first: &str) -> String {
    let daemon = daemon();
    daemon
        .run(&format!("ingest {arguments}"))
        .exits(0)
        .notes(skipped);
    assert_eq!(daemon.table("status", "safe violated"), ["1 1"]);
    assert_eq!(stale_alerts(&daemon), 1);
    let log = daemon.rows("log");
    let events: Vec<_> = log
        .iter()
        .filter_map(|entry| entry.get("event").cloned())
        .collect();
    assert_eq!(columns(&events, "source id actor time")[1], first);
    let answers = daemon.answers();
    assert!(!answers.contains("hunter2"));
    assert_eq!(
        daemon.table(&format!("ingest {arguments}"), "outcome"),
        vec!["duplicate"; events.len()]
    );
    assert_eq!(daemon.answers(), answers);
    let ann = user(&daemon, "ann");
    assert!(!ann.contains("Clerks"), "{ann}");
    assert!(!ann.contains("Payers"), "{ann}");
    ann
}

#[test]
fn keycloak() {
    let arguments = "keycloak.jsonl --format keycloak --imported realm.json";
    let ann = tells_the_story(
        arguments,
        "1 record: failed operation",
        "keycloak k2 u-9 2026-01-05T09:30:02Z",
    );
    assert!(
        ["approver", "ledger/pay", "ledger/read"]
            .iter()
            .all(|role| ann.contains(role)),
        "{ann}"
    );
    assert!(!ann.contains("Sales"), "{ann}");
}

#[test]
fn keycloak_without_its_export_reports_what_it_cannot_know() {
    let daemon = daemon();
    daemon
        .run("ingest keycloak.jsonl --format keycloak")
        .exits(0);
    daemon
        .run("alerts --json")
        .prints("known by its uuid alone")
        .prints("may have removed attributes");
}

#[test]
fn ldif() {
    let first =
        "ldif 20260105093002.000000Z#000000#000#000000 cn=root,dc=example 2026-01-05T09:30:02Z";
    let ann = tells_the_story(
        "audit.ldif --format ldif",
        "skipped 1 record: no change",
        first,
    );
    assert!(!ann.contains("Sales"));
}

#[test]
fn entra() {
    let first = "entra e2 u-9 2026-01-05T09:30:02.1234567Z";
    let ann = tells_the_story(
        "entra.jsonl --format entra",
        "neither a user nor a group",
        first,
    );
    assert!(ann.contains("Approver"));
}

#[test]
fn okta() {
    let first = "okta o2 root@example.com 2026-01-05T09:30:02.000Z";
    let ann = tells_the_story("okta.jsonl --format okta", "1 record: unrelated", first);
    assert!(ann.contains("(A, B)"));
}

#[test]
fn windows() {
    let first = "windows dc1/2/1767605402 S-1-5-21-7-500 2026-01-05T09:30:02.1234567Z";
    tells_the_story(
        "windows.xml --format windows",
        "1 record: failed operation",
        first,
    );
}

#[test]
fn a_windows_event_is_the_same_in_xml_and_json_however_it_is_saved() {
    let daemon = daemon();
    assert_eq!(
        daemon
            .rows("ingest winlogbeat.jsonl --format windows")
            .len(),
        4
    );
    let xml = daemon.site.read("windows.xml");
    let rootless = xml[xml.find("<Event ").unwrap()..]
        .replace("</Events>", "")
        .replace('\n', "");
    daemon.site.write(
        "wide",
        format!("\u{feff}{rootless}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    daemon.site.write(
        "latin",
        xml.replace("utf-8", "windows-1252")
            .chars()
            .map(|c| c as u8)
            .collect::<Vec<_>>(),
    );
    for file in ["windows.xml", "wide", "latin"] {
        assert_eq!(
            daemon.table(&format!("ingest {file} --format windows"), "outcome"),
            ["duplicate"; 4]
        );
    }
    daemon.site.write("cut", xml.replacen("</Event>", "", 1));
    daemon
        .run("ingest cut --format windows")
        .refuses("line 3: the event has no `</Event>`")
        .prints("3 duplicate");
}

#[test]
fn each_tools_json_gives_a_windows_event_its_id_and_time() {
    const PROVIDER: &str = "Microsoft-Windows-Security-Auditing";
    let daemon = daemon();
    let time = json!({"SystemTime": "2026-01-05T09:30:02.5Z"});
    let name = json!({"Name": PROVIDER});
    let data = json!({"MemberSid": "S-1-5-21-7-1101", "TargetSid": "S-1-5-21-7-2001"});
    let dump = json!({"Event": {"EventData": data, "System": {"EventID": 4751, "EventRecordID": 9, "Computer": "dc1",
        "Provider": {"#attributes": name}, "TimeCreated": {"#attributes": time}}}});
    let separate = json!({"Event": {"EventData": data, "System": {"EventID": 4751, "EventRecordID": 9, "Computer": "dc1",
        "Provider_attributes": name, "TimeCreated_attributes": time}}});
    let nxlog = json!({"EventID": 4751, "RecordNumber": 9, "Hostname": "dc1", "SourceName": PROVIDER,
        "EventTime": "2026-01-05T10:30:02.5+01:00", "Keywords": -9214364837600034816i64,
        "MemberSid": data["MemberSid"], "TargetSid": data["TargetSid"]});
    daemon
        .site
        .write("log", json!([dump, separate, nxlog]).to_string());
    let receipts = ["unauthorized", "duplicate", "duplicate"]
        .map(|outcome| format!("dc1/9/1767605402 {outcome}"));
    assert_eq!(
        daemon.table("ingest log --format windows", "id outcome"),
        receipts
    );
}

#[test]
fn windows_tells_of_moves_deletions_and_a_cleared_log() {
    let daemon = daemon();
    let send = |records: Value| {
        daemon.site.write("log", records.to_string());
        daemon.run("ingest log --format windows").exits(0);
    };
    send(json!([
        {"EventID": 5139, "ObjectClass": "user", "OldObjectDN": "UID=ann,DC=example", "NewObjectDN": "UID=ann,OU=new"},
        {"EventID": 4728, "MemberName": "UID=ann,OU=new", "TargetSid": "S-1-5-21-7-2001"},
        {"EventID": 4730, "TargetSid": "S-1-5-21-7-2002"},
        {"EventID": 1102, "SourceName": "Microsoft-Windows-Eventlog"},
    ]));
    let ann = user(&daemon, "ann");
    assert!(ann.contains("Payers"), "{ann}");
    assert!(!ann.contains("Clerks"), "{ann}");
    assert_eq!(stale_alerts(&daemon), 2);
    send(json!({"EventID": 4726, "TargetSid": "S-1-5-21-7-1101"}));
    assert!(daemon.rows("verdicts").is_empty());
}

fn records(daemon: &Daemon, file: &str) -> Vec<Value> {
    daemon
        .site
        .read(file)
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn arrays_pages_and_batches_hold_the_same_records() {
    let daemon = daemon();
    let entra = records(&daemon, "entra.jsonl");
    let okta = records(&daemon, "okta.jsonl");
    let wrapped: Vec<_> = entra
        .iter()
        .map(|record| json!({"category": "AuditLogs", "properties": record}))
        .collect();
    let own = json!({"op": "create", "user": "bo", "id": "1"});
    daemon.site.write("json.jsonl", own.to_string());
    let forms = [
        (
            "entra",
            json!({"@odata.context": "x", "value": entra, "@odata.nextLink": "y"}),
        ),
        ("entra", json!({"records": wrapped})),
        (
            "okta",
            json!({"eventType": "com.okta.event_hook", "data": {"events": okta}}),
        ),
        ("okta", json!(okta)),
        ("json", json!([own])),
        ("json", own),
    ];
    for (format, form) in forms {
        let clean = daemon.table(
            &format!("ingest {format}.jsonl --format {format}"),
            "id seq",
        );
        for text in [format!("{form}"), format!("{form:#}")] {
            daemon.site.write("form", text);
            assert_eq!(
                daemon.table(&format!("ingest form --format {format}"), "id seq"),
                clean
            );
        }
    }
}

#[test]
fn a_file_with_the_newest_record_first_is_turned_round() {
    let daemon = daemon();
    let call = |time, operation| json!({"id": time, "time": time, "operationType": operation, "resourcePath": "users/u-1/groups/g-1"});
    daemon.site.write(
        "page",
        json!([call(3, "CREATE"), call(2, "CREATE"), call(1, "DELETE")]).to_string(),
    );
    assert_eq!(
        daemon.table("ingest page --format keycloak", "id"),
        ["1", "2", "3"]
    );
    assert!(user(&daemon, "ann").contains("Payers"));
    daemon
        .run("ingest - --format keycloak < page")
        .exits(0)
        .notes("not in order of time");
}

#[test]
fn a_change_that_recurs_in_plain_ldif_counts_again() {
    let daemon = daemon();
    let change = |verb| {
        format!(
            "dn: cn=payers,dc=example\nchangetype: modify\n{verb}: member\nmember: uid=ann,dc=example\n\n"
        )
    };
    daemon
        .site
        .write("changes", ["add", "delete", "add"].map(change).concat());
    assert_eq!(
        daemon.table("ingest changes --format ldif", "outcome"),
        ["unauthorized", "authorized", "unauthorized"]
    );
    daemon
        .run("ingest changes --format ldif")
        .exits(0)
        .prints("3 duplicate")
        .notes("--source");
    assert_eq!(
        daemon.table("ingest changes --format ldif --source again", "outcome")[1],
        "authorized"
    );
}

#[test]
fn a_renamed_user_stays_one_user_and_a_renamed_group_is_reported() {
    let daemon = daemon();
    let rename = |old, new| {
        format!("dn: {old},dc=example\nchangetype: modrdn\nnewrdn: {new}\ndeleteoldrdn: 1\n\n")
    };
    let join = "dn: cn=payers,dc=example\nchangetype: modify\nadd: member\nmember: uid=anna,dc=example\n\n";
    daemon.site.write(
        "changes",
        rename("uid=ann", "uid=anna") + join + &rename("cn=clerks", "cn=staff"),
    );
    daemon.run("ingest changes --format ldif").exits(0);
    assert_eq!(daemon.table("verdicts", "user"), ["ann"]);
    assert!(user(&daemon, "ann").contains("Payers"));
    assert_eq!(stale_alerts(&daemon), 1);
}

#[test]
fn the_wrong_format_is_an_error() {
    let daemon = daemon();
    for (file, format) in [
        ("okta.jsonl", "entra"),
        ("entra.jsonl", "keycloak"),
        ("okta.jsonl", "windows"),
        ("audit.ldif", "okta"),
    ] {
        daemon
            .run(&format!("ingest {file} --format {format}"))
            .refuses("check --format");
    }
    daemon
        .run("ingest audit.ldif --format windows")
        .refuses("no `<Event>`");
    daemon
        .run("ingest audit.ldif --format ldif --attribute userPassword")
        .refuses("secret");
}

#[test]
fn a_garbled_keyword_is_refused_and_not_skipped() {
    let daemon = daemon();
    for (format, word) in [
        ("keycloak", "CREATE"),
        ("entra", "success"),
        ("okta", "SUCCESS"),
    ] {
        let clean = daemon.site.read(&format!("{format}.jsonl"));
        let sent = daemon.table(
            &format!("ingest {format}.jsonl --format {format}"),
            "id seq",
        );
        daemon
            .site
            .write("padded", clean.replace(word, &format!(" {word} ")));
        assert_eq!(
            daemon.table(&format!("ingest padded --format {format}"), "id seq"),
            sent
        );
        daemon
            .site
            .write("garbled", clean.replacen(word, "fine", 1));
        daemon
            .run(&format!("ingest garbled --format {format}"))
            .refuses("garbled, line 1");
    }
}

#[test]
fn a_change_too_large_to_send_spoils_only_itself() {
    let daemon = daemon();
    let head = "dn: cn=payers,dc=example\nchangetype: modify\nadd: memberUid\n";
    let many: String = (0..4000)
        .map(|n| format!("memberUid: {n}{}\n", "x".repeat(4000)))
        .collect();
    daemon
        .site
        .write("changes", format!("{head}{many}\n{head}memberUid: ann\n"));
    daemon
        .run("ingest changes --format ldif")
        .refuses("line 1: the change is larger")
        .prints("1 unauthorized");
}

#[test]
fn an_audited_deletion_keeps_its_id_wherever_the_log_was_rotated() {
    let daemon = daemon();
    let delete = |uid| {
        format!(
            "# delete 7 dc=example cn=root conn=1\ndn: uid={uid},dc=example\nchangetype: delete\n\n"
        )
    };
    daemon
        .site
        .write("whole", ["bo", "ann", "ann"].map(delete).concat());
    daemon.site.write("rotated", delete("ann"));
    assert_eq!(
        daemon.table("ingest whole --format ldif", "outcome"),
        ["redundant", "recorded", "redundant"]
    );
    assert_eq!(
        daemon.table("ingest rotated --format ldif", "outcome"),
        ["duplicate"]
    );
}
