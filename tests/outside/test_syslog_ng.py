"""The syslog sink against syslog-ng, which .ci/run unpacks into target/, as apt refuses it beside rsyslog."""

import json

import pytest
from conftest import ROOT
from receivers import AWKWARD, certify, free_port, lines, wait_for

UNPACKED = ROOT / "target/syslog-ng"
TLS = 'transport("tls") tls(key-file("tls.key") cert-file("tls.crt") ca-file("ca.crt") peer-verify(required-trusted))'
IDENTITY = "certificate = 'tls.crt'\nkey = 'tls.key'\n"


def start_syslog_ng(site, driver, options):
    """Gives its port. It writes each record's MSGID and text to `records`."""
    folder, port = site.folder, free_port()
    certify(folder)
    options = options.replace('file("', f'file("{folder}/')
    (folder / "syslog-ng.conf").write_text(f"""@version: 3.38
        log {{
            source {{ {driver}(ip("127.0.0.1") port({port}) {options} use-dns(no) flags(syslog-protocol)); }};
            destination {{ file("{folder}/records" template("${{MSGID}}\\t${{MESSAGE}}\\n")); }};
        }};
    """)
    libraries = UNPACKED / "usr/lib/syslog-ng"
    (modules,) = {path.parent for path in libraries.glob("**/libafsocket.so")}
    files = [f"--{name}={folder}/syslog-ng.{name}" for name in ("persist-file", "pidfile", "control")]
    flags = ["--foreground", "--stderr", "--no-caps", f"--module-path={modules}", f"--cfgfile={folder}/syslog-ng.conf"]
    program = ["env", f"LD_LIBRARY_PATH={libraries}", UNPACKED / "usr/sbin/syslog-ng"]
    process = site.spawn("syslog-ng", *program, *flags, *files)
    log = folder / "syslog-ng.err"
    wait_for(lambda: "starting up" in log.read_text() or process.poll() is not None)
    assert process.poll() is None, log.read_text()
    return port


def trespass(site, count):
    site.ingest(*({"op": "assign", "user": f"u{n}", "group": "G2", "actor": AWKWARD} for n in range(count)))


def assert_whole_records(site, count):
    site.drain()
    wait_for(lambda: len(lines(site.folder / "records")) >= count)
    kinds, messages = zip(*(line.split("\t") for line in lines(site.folder / "records")), strict=True)
    assert set(kinds) == {"unauthorized"}
    alerts = [json.loads(message) for message in messages]
    assert sorted(alert["id"] for alert in alerts) == list(range(1, count + 1))
    assert all(alert["event"]["actor"] == AWKWARD for alert in alerts)


@pytest.mark.parametrize(
    ("driver", "options", "keys"),
    [
        ("network", 'transport("tcp")', "framing = 'newline'"),
        ("network", 'transport("udp") so-rcvbuf(2097152)', "protocol = 'udp'"),
        ("syslog", 'transport("tcp")', ""),
        ("syslog", TLS, f"tls = true\nca = 'ca.crt'\n{IDENTITY}"),
    ],
    ids=["newline", "udp", "octet-counting", "tls"],
)
def test_each_alert_is_one_whole_record(site, driver, options, keys):
    port = start_syslog_ng(site, driver, options)
    site.serve(f"heartbeat_seconds = 0\n[sinks.siem]\ntype = 'syslog'\naddress = '127.0.0.1:{port}'\n{keys}")
    # UDP loses what overflows the receiver's buffer, so it gets no more than that holds on a busy machine.
    count = 50 if "udp" in keys else 200
    trespass(site, count)
    assert_whole_records(site, count)


def test_alerts_wait_for_a_client_certificate_that_sighup_brings(site):
    port = start_syslog_ng(site, "network", TLS)
    keys = "tls = true\nca = 'ca.crt'\nframing = 'newline'\n"
    configuration = f"heartbeat_seconds = 0\n[sinks.siem]\ntype = 'syslog'\naddress = '127.0.0.1:{port}'\n{keys}"
    site.serve(configuration)
    trespass(site, 200)
    assert site.failing_sink()["backlog"] == 200
    site.reconfigure(configuration + IDENTITY)
    assert_whole_records(site, 200)
