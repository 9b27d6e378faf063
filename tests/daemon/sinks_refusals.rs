//! Receivers that answer 400, and `sink resend`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::harness::{Daemon, columns, wait_until};
use crate::receiver::{Receiver, WITH_SINKS, file_sink, reply, status, trespasses};
use crate::samples::ROOMS;

/// A webhook that refuses alerts by their id until it is mended.
struct Picky {
    receiver: Receiver,
    is_mended: Arc<AtomicBool>,
    taken: Arc<Mutex<Vec<u64>>>,
}

impl Picky {
    fn new(mut refuses: impl FnMut(u64) -> bool + Send + 'static) -> Self {
        let is_mended = Arc::new(AtomicBool::new(false));
        let taken = Arc::new(Mutex::new(Vec::new()));
        let (mended, kept) = (is_mended.clone(), taken.clone());
        let receiver = Receiver::new(move |request| {
            let id = request.data()["id"].as_u64().unwrap();
            if !mended.load(Ordering::SeqCst) && refuses(id) {
                return status(400);
            }
            kept.lock().push(id);
            status(200)
        });
        Self {
            receiver,
            is_mended,
            taken,
        }
    }

    fn serve(&self) -> Daemon {
        Daemon::with_sinks(ROOMS, &self.receiver.sink("hook", "webhook", ""))
    }

    fn mend(&self) {
        self.is_mended.store(true, Ordering::SeqCst);
    }

    fn taken(&self) -> Vec<u64> {
        self.taken.lock().clone()
    }
}

#[track_caller]
fn wait_for_failures(daemon: &Daemon, count: u64) {
    daemon.run("status").exits(0);
    let is_over = |sink: &Value| sink["failures"].as_u64() >= Some(count) || sink["backlog"] == 0;
    wait_until("failures", || daemon.rows("sink list").iter().all(is_over));
}

#[test]
fn a_receiver_that_refuses_everything_loses_nothing() {
    let hook = Picky::new(|_| true);
    let daemon = hook.serve();
    daemon.ingest(trespasses("eve", 0..50));
    wait_for_failures(&daemon, 3);
    assert_eq!(daemon.table("sink list", "backlog set_aside"), ["50 0"]);
    daemon.run("sink list").prints("all stay queued");
    hook.mend();
    assert_eq!(columns(&daemon.drain(), "delivered set_aside"), ["50 0"]);
    // A later alert may have been on trial at the moment of the mending.
    assert!(hook.taken().ends_with(&(1..=50).collect::<Vec<_>>()));
}

#[test]
fn no_type_of_sink_gives_up_what_is_refused_across_the_board() {
    let mut sinks = String::new();
    for (name, error) in [
        ("shards", "validation_exception"),
        ("pipeline", "illegal_argument_exception"),
        ("mapping", "document_parsing_exception"),
    ] {
        let elastic = Receiver::new(move |request| {
            let item = json!({"create": {"status": 400, "error": {"type": error}}});
            reply(
                200,
                json!({"items": vec![item; request.values().len() / 2]}),
            )
        });
        sinks += &elastic.sink(name, "elasticsearch", "index = 'iam'");
    }
    sinks += &Receiver::new(|_| reply(400, json!({"code": 6}))).sink("splunk", "splunk", "");
    sinks += &Receiver::new(|_| status(400)).sink("manager", "alertmanager", "");
    sinks += &Receiver::new(|_| status(400)).sink("teams", "webhook", "format = 'teams'");
    sinks += &Receiver::new(|_| status(413)).sink("small", "webhook", "");
    sinks += &Receiver::new(|_| status(422)).sink("strict", "webhook", "");
    let daemon = Daemon::with_sinks(ROOMS, &sinks);
    daemon.ingest(trespasses("eve", 0..20));
    wait_for_failures(&daemon, 3);
    assert_eq!(daemon.table("sink list", "backlog set_aside"), ["20 0"; 8]);
}

#[test]
fn a_refused_alert_waits_until_the_receiver_takes_a_later_one() {
    let hook = Picky::new(|id| id == 2);
    let daemon = hook.serve();
    daemon.ingest(trespasses("eve", 0..2));
    wait_for_failures(&daemon, 2);
    assert_eq!(daemon.table("sink list", "backlog set_aside"), ["1 0"]);
    daemon.ingest(trespasses("eve", 2..4));
    assert_eq!(columns(&daemon.drain(), "delivered set_aside"), ["3 1"]);
    assert_eq!(hook.taken(), [1, 3, 4]);
}

#[test]
fn a_receiver_that_recovers_just_after_a_refusal_gets_that_alert_too() {
    let mut refusals = 0;
    let hook = Picky::new(move |id| {
        refusals += usize::from(id == 2);
        id == 2 && refusals == 1
    });
    let daemon = Daemon::with_sinks(ROOMS, "");
    daemon.ingest(trespasses("eve", 0..3));
    daemon.run("status").exits(0);
    let sink = hook.receiver.sink("hook", "webhook", "start = 'beginning'");
    let daemon = daemon.stop().configure(&sink).serve(WITH_SINKS);
    assert_eq!(columns(&daemon.drain(), "delivered set_aside"), ["3 0"]);
    // The alert that overtook it comes again, so the last word is the newest.
    assert_eq!(hook.taken(), [1, 3, 2, 3]);
}

#[test]
fn one_bad_server_behind_a_balancer_costs_no_alert() {
    let mut is_bad_turn = false;
    let hook = Picky::new(move |_| {
        is_bad_turn = !is_bad_turn;
        is_bad_turn
    });
    let daemon = hook.serve();
    daemon.ingest(trespasses("eve", 0..10));
    assert_eq!(columns(&daemon.drain(), "delivered set_aside"), ["10 0"]);
}

#[test]
fn a_long_run_of_bad_alerts_does_not_block_the_good_one_behind_it() {
    let hook = Picky::new(|id| id <= 250);
    let daemon = hook.serve();
    daemon.ingest(trespasses("eve", 0..251));
    assert_eq!(columns(&daemon.drain(), "delivered set_aside"), ["1 250"]);
    hook.mend();
    assert_eq!(daemon.table("sink resend hook", "queued"), ["250"]);
    daemon.drain();
    assert!(hook.taken().ends_with(&(1..=250).collect::<Vec<_>>()));
}

#[test]
fn a_bad_alert_is_passed_once_an_outage_that_refused_all_is_over() {
    let is_down = Arc::new(AtomicBool::new(true));
    let down = is_down.clone();
    let hook = Picky::new(move |id| id == 1 || down.load(Ordering::SeqCst));
    let daemon = hook.serve();
    daemon.ingest(trespasses("eve", 0..3));
    wait_for_failures(&daemon, 2);
    is_down.store(false, Ordering::SeqCst);
    assert_eq!(columns(&daemon.drain(), "delivered set_aside"), ["2 1"]);
}

#[test]
fn what_was_set_aside_is_sent_again_with_its_uid_even_through_a_kill() {
    let hook = Picky::new(|id| id == 2 || id == 4);
    let daemon = hook.serve();
    daemon.ingest(trespasses("eve", 0..5));
    let listed = daemon.drain().remove(0);
    assert_eq!(listed["awaiting_resend"], 2);
    daemon.run("status").notes("set alerts aside");

    let daemon = daemon.stop().serve(WITH_SINKS);
    daemon.run("sink resend hook").exits(0).prints("2 alerts");
    wait_for_failures(&daemon, 1);
    let site = daemon.kill();
    hook.mend();
    let daemon = site.serve(WITH_SINKS);
    assert_eq!(
        columns(&daemon.drain(), "set_aside awaiting_resend"),
        ["2 0"]
    );
    assert_eq!(hook.taken(), [1, 3, 5, 2, 4]);
    let last = hook.receiver.requests().pop().unwrap().data();
    assert_eq!(last["uid"], listed["recently_set_aside"][1]["uid"]);
    assert_eq!(daemon.run("status").exits(0).err, "");
    assert_eq!(daemon.table("sink resend hook", "queued"), ["0"]);
}

#[test]
fn a_range_is_sent_again_through_the_sinks_filters() {
    let sinks = file_sink("file", "") + &file_sink("deaf", "kinds = ['verdict']");
    let daemon = Daemon::with_sinks(ROOMS, &sinks);
    daemon.ingest(trespasses("eve", 0..5));
    daemon.drain();
    for (flags, queued) in [("--from 2 --to 3", "2"), ("--from 5", "1"), ("--to 1", "1")] {
        for sink in ["file", "deaf"] {
            let line = format!("sink resend {sink} {flags}");
            assert_eq!(daemon.table(&line, "queued"), [queued]);
        }
        daemon.drain();
    }
    let sent = daemon.site.messages("file");
    assert_eq!(columns(&sent, "id").join(" "), "1 2 3 4 5 2 3 5 1");
    assert_eq!(sent[1], sent[5]);
    assert!(daemon.site.lines("deaf").is_empty());
    for (line, words) in [
        ("sink resend fiel", "`file`"),
        ("sink resend file --from 6", "the last one is 5"),
        ("sink resend file --from 3 --to 2", "ends before it begins"),
        ("sink resend file --from 0", "--from"),
    ] {
        daemon.run(line).refuses(words);
    }
}
