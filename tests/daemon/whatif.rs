//! `whatif`, as a command and as a call.

use tonic::Code;

use crate::grpc::{assert_fails, membership, v1};
use crate::harness::{Daemon, Site, columns};
use crate::samples::{COMPANY, COMPANY_EVENTS, ROOM_EVENTS, ROOMS, rings};

const FIELDS: &str = "seq invariant from to user_count users open_count event_id";

impl Daemon {
    #[track_caller]
    fn whatif(&self, events: &str, flags: &str) -> crate::harness::Ran {
        self.site.write("proposal.jsonl", events);
        self.run(&format!("whatif --events proposal.jsonl {flags}"))
    }
}

#[test]
fn it_logs_nothing_and_prints_the_alerts_that_then_follow() {
    let daemon = Daemon::on(COMPANY);
    let before = daemon.answers();
    let last = daemon.rows("alerts").len();
    let foretold = daemon.whatif(COMPANY_EVENTS, "--json").exits(1).rows();
    assert_eq!(daemon.answers(), before);
    daemon.ingest(COMPANY_EVENTS);
    assert_eq!(
        columns(&foretold, FIELDS),
        daemon.table(&format!("alerts --after {last}"), FIELDS)
    );
    assert_eq!(foretold.len(), 9);
}

#[test]
fn only_what_gets_worse_fails() {
    let daemon = Daemon::on(ROOMS);
    let admit = r#"{"op":"assign","user":"alice","group":"G1"}"#;
    daemon
        .whatif(admit, "")
        .exits(1)
        .prints("two-rooms would be reachable for alice (from safe)")
        .prints("1. RoomAdmin");
    daemon
        .whatif(r#"{"op":"create","user":"carol"}"#, "")
        .exits(0)
        .prints("No verdict would change.");
    daemon.ingest(ROOM_EVENTS);
    let revoke = r#"{"op":"delete","group":"G2","attribute":"roomAcc","value":"2.01"}"#;
    daemon
        .whatif(revoke, "")
        .exits(0)
        .prints("(from violated)")
        .notes("warning: no rule allows this change");
}

#[test]
fn a_duplicate_or_a_denied_request_changes_nothing() {
    let daemon = Daemon::on(ROOMS);
    let admit = "{\"id\":\"1\",\"op\":\"assign\",\"user\":\"alice\",\"group\":\"G1\"}\n";
    let expel = "{\"op\":\"remove\",\"user\":\"alice\",\"group\":\"G1\"}\n";
    let ran = daemon.whatif(&[admit, expel, admit].concat(), "--json");
    assert_eq!(columns(&ran.exits(1).rows(), "to"), ["reachable", "safe"]);
    daemon.ingest([admit, expel].concat());
    daemon
        .whatif(admit, "")
        .exits(0)
        .notes("the log already has this event");
    let request = r#"{"op":"add","user":"bob","attribute":"status","value":"Grad","request":true}"#;
    daemon.whatif(request, "").exits(0).notes("would be denied");
}

#[test]
fn a_policy_is_tried_on_the_live_state_and_before_the_events() {
    let daemon = Daemon::on(ROOMS);
    daemon.ingest(r#"{"op":"create","user":"carol"}"#);
    daemon.site.write(
        "open.policy",
        ROOMS.replace("DeptAdmin trusted", "DeptAdmin"),
    );
    let rows = daemon
        .run("whatif --policy open.policy --json")
        .exits(1)
        .rows();
    assert_eq!(
        columns(&rows, "to users"),
        [r#"reachable ["alice","bob","carol"]"#]
    );
    daemon.site.write(
        "closed.policy",
        ROOMS.replace("to group G2", "to group G2 if false"),
    );
    daemon
        .whatif(
            r#"{"op":"assign","user":"alice","group":"G1"}"#,
            "--policy closed.policy",
        )
        .exits(0);
    daemon
        .site
        .write("broken.policy", "rule Nobody can assign G1");
    daemon
        .run("whatif --policy broken.policy")
        .refuses("broken.policy:1:6");
}

#[test]
fn bad_input_is_refused_and_an_undecided_answer_is_not_fine() {
    let daemon = Site::new(&rings(40)).serve("--memory-mib 64");
    daemon.run("whatif").refuses("--events");
    daemon
        .whatif(
            "{\"op\":\"create\",\"user\":\"x\"}\n{\"op\":\"assign\"}",
            "",
        )
        .refuses("proposal.jsonl:2: `assign` needs");
    let ring = r#"{"op":"add","user":"u","attribute":"ring","value":"r0"}"#;
    let ran = daemon.whatif(ring, "--timeout 0.05 --json").exits(3);
    assert_eq!(ran.notes("1 verdict would be unknown").out, "");
}

#[test]
fn what_cannot_be_judged_does_not_pass_and_a_new_user_is_pointed_out() {
    let daemon = Daemon::on(ROOMS);
    for event in [
        r#"{"op":"assign","user":"G2","group":"G1","directory":true}"#,
        r#"{"op":"assign","user":"G2","group":"G2"}"#,
        r#"{"op":"assign","user":"alice","group":"G9"}"#,
        r#"{"op":"stale","value":"an access list changed"}"#,
    ] {
        let ran = daemon.whatif(event, "").exits(3);
        ran.notes("cannot be judged").prints("It cannot be told");
    }
    daemon
        .whatif(r#"{"op":"remove","user":"Alice","group":"G1"}"#, "")
        .exits(0)
        .notes("there is no user `Alice`, so this would create one");
}

#[tokio::test]
async fn the_call_gives_outcomes_and_plans() {
    let daemon = Daemon::on(ROOMS);
    let mut client = daemon.client().await;
    let ask = |events| {
        tokio_stream::once(v1::WhatIfRequest {
            events,
            ..Default::default()
        })
    };
    let events = vec![
        membership("", v1::Op::Assign, "alice"),
        membership("", v1::Op::Remove, "bob"),
    ];
    let reply = client.what_if(ask(events)).await.unwrap().into_inner();
    assert_eq!(
        reply.outcomes().collect::<Vec<_>>(),
        [v1::Outcome::Authorized, v1::Outcome::Redundant]
    );
    let [
        v1::Alert {
            kind: Some(v1::alert::Kind::Verdict(change)),
            ..
        },
    ] = &reply.alerts[..]
    else {
        panic!("{reply:?}")
    };
    assert_eq!(reply.seq, 1);
    assert_eq!(reply.decision(), v1::Decision::Fail);
    assert_eq!(change.plan.len(), 2);
    assert_fails(
        client.what_if(ask(vec![v1::Event::default()])).await,
        Code::InvalidArgument,
        "INVALID_REQUEST",
    );
}
