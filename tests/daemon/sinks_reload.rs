//! SIGHUP and the sinks, and the dates of their certificates.

use rcgen::{CertificateParams, KeyPair, date_time_ymd};

use crate::harness::{Daemon, Site, columns, wait_until};
use crate::receiver::{Receiver, Reply, WITH_SINKS, file_sink, trespasses};
use crate::samples::ROOMS;

const CHECK: &str = "config check --config reachd.toml --policy main.policy";

#[track_caller]
fn reconfigure(daemon: &Daemon, configuration: &str) {
    let reloads = || daemon.process.err().matches(" reloaded").count();
    let before = reloads();
    daemon.site.clone().configure(configuration);
    daemon.process.signal("HUP");
    wait_until("the reload", || reloads() > before);
}

fn ids(daemon: &Daemon, sink: &str) -> String {
    columns(&daemon.site.messages(sink), "id").join(" ")
}

#[test]
fn a_mended_sink_gets_its_backlog_without_waiting_out_its_pause() {
    let busy = Receiver::new(|_| Reply::With(503, "retry-after: 3600\r\n".into(), String::new()));
    let daemon = Daemon::with_sinks(ROOMS, &busy.sink("it", "webhook", ""));
    daemon.ingest(trespasses("eve", 0..3));
    busy.at_least(1);
    reconfigure(&daemon, &file_sink("it", ""));
    assert_eq!(columns(&daemon.drain(), "delivered failures"), ["3 1"]);
    assert_eq!(ids(&daemon, "it"), "1 2 3");
}

#[test]
fn sinks_come_and_go_and_one_that_returns_goes_on_where_it_was() {
    let daemon = Daemon::with_sinks(ROOMS, &file_sink("old", ""));
    daemon.ingest(trespasses("eve", 0..1));
    daemon.drain();
    let others = file_sink("new", "") + &file_sink("past", "start = 'beginning'");
    reconfigure(&daemon, &others);
    daemon.ingest(trespasses("eve", 1..2));
    assert_eq!(columns(&daemon.drain(), "sink"), ["new", "past"]);
    assert_eq!(ids(&daemon, "old"), "1");
    daemon.run("sink resend old").refuses("no sink");

    reconfigure(&daemon, &(others + &file_sink("old", "")));
    daemon.ingest(trespasses("eve", 2..3));
    daemon.drain();
    let sent = ["old", "new", "past"].map(|sink| ids(&daemon, sink));
    assert_eq!(sent, ["1 2 3", "2 3", "1 2 3"]);
    daemon.stop();
}

#[test]
fn reloads_in_the_midst_of_delivery_lose_and_repeat_nothing() {
    let hook = Receiver::willing();
    let sink = hook.sink("it", "webhook", "");
    let daemon = Daemon::with_sinks(ROOMS, &sink);
    for round in 0..5 {
        daemon.ingest(trespasses("eve", 100 * round..100 * (round + 1)));
        reconfigure(&daemon, "");
        reconfigure(&daemon, &sink);
    }
    daemon.drain();
    let ids: Vec<_> = hook
        .requests()
        .iter()
        .map(|request| request.data()["id"].clone())
        .collect();
    assert_eq!(ids, (1..=500).collect::<Vec<_>>());
}

#[test]
fn a_bad_configuration_leaves_every_sink_running_and_is_shown() {
    let daemon = Daemon::with_sinks(ROOMS, &file_sink("old", ""));
    let half_sound = file_sink("a", "") + "[sinks.b]\ntype = 'file'";
    for (user, (configuration, wanted)) in
        [("[sinks", "reachd.toml:2"), (&half_sound, "needs `path`")]
            .into_iter()
            .enumerate()
    {
        reconfigure(&daemon, configuration);
        daemon.run("status").exits(0).notes(wanted);
        assert_eq!(daemon.metric("reachd_sinks_in_force"), 0.0);
        daemon.ingest(trespasses("eve", user..user + 1));
        assert_eq!(columns(&daemon.drain(), "sink"), ["old"]);
    }
    assert_eq!(ids(&daemon, "old"), "1 2");
    reconfigure(&daemon, &file_sink("old", ""));
    assert_eq!(daemon.metric("reachd_sinks_in_force"), 1.0);
}

/// Saves `NAME.pem` and `NAME.key`.
fn certify(site: &Site, name: &str, last_year: i32) {
    let mut params = CertificateParams::default();
    params.not_after = date_time_ymd(last_year, 1, 1);
    let key = KeyPair::generate().unwrap();
    site.write(
        &format!("{name}.pem"),
        params.self_signed(&key).unwrap().pem(),
    );
    site.write(&format!("{name}.key"), key.serialize_pem());
}

#[test]
fn config_check_names_a_sinks_expired_certificate_and_a_key_that_is_not_its_own() {
    let site = Site::new(ROOMS);
    certify(&site, "old", 2020);
    certify(&site, "good", 4000);
    let address = Receiver::willing().url.replace("http://", "");
    for receiver in [
        format!("type = 'syslog'\naddress = '{address}'\ntls = true"),
        format!("type = 'alertmanager'\nurl = 'https://{address}'"),
    ] {
        let with = |keys: &str| {
            site.clone()
                .configure(&format!("[sinks.it]\n{receiver}\n{keys}"))
        };
        with("certificate = 'good.pem'\nkey = 'good.key'")
            .run(CHECK)
            .exits(0);
        with("certificate = 'good.pem'\nkey = 'old.key'")
            .run(CHECK)
            .refuses("the certificate's");
        with("certificate = 'good.pem'\nkey = 'good.pem'")
            .run(CHECK)
            .refuses("no unencrypted private key");
        with("ca = 'old.pem'")
            .run(CHECK)
            .exits(0)
            .notes("old.pem expired at 2020");
        let expired = with("certificate = 'old.pem'\nkey = 'old.key'");
        expired
            .run(CHECK)
            .refuses("old.pem expired at 2020")
            .notes("the sink `it`");
        // A daemon still starts, since it must go on watching.
        let daemon = expired.serve(WITH_SINKS);
        wait_until("a warning", || daemon.process.err().contains("expired"));
        daemon.stop();
    }
}
