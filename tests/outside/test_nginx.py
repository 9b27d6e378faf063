"""A webhook behind nginx with TLS, which answers 400 to every request of a sink that is set up wrongly."""

import json
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from conftest import run
from receivers import certify, free_port, listens, wait_for

ALERTS = 50
IDENTITY = "certificate = 'tls.crt'\nkey = 'tls.key'\n"


@pytest.fixture
def backend():
    """Gives its port, and the ids of the alerts that have reached it."""
    ids = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            ids.append(json.loads(self.rfile.read(int(self.headers["content-length"])))["data"]["id"])
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port, ids
        server.shutdown()


@pytest.fixture
def sink(site, tmp_path, backend):
    """Starts an nginx that demands a client certificate and a password, and gives the configuration that suits it."""
    port = free_port()
    certify(tmp_path)
    (tmp_path / "password").write_text("open sesame\n")
    (tmp_path / "users").write_text("reachd:" + run("openssl", "passwd", "-apr1", "open sesame"))
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    temporary = "".join(f"{kind}_temp_path {tmp_path}/{kind};" for kind in kinds)
    (tmp_path / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid {tmp_path}/nginx.pid;
        events {{}}
        http {{
            access_log off; {temporary}
            server {{
                listen 127.0.0.1:{port} ssl;
                ssl_certificate tls.crt; ssl_certificate_key tls.key;
                ssl_client_certificate ca.crt; ssl_verify_client on;
                auth_basic reachd; auth_basic_user_file users;
                client_max_body_size 4k;
                location / {{ proxy_pass http://127.0.0.1:{backend[0]}; }}
            }}
        }}
    """)
    nginx = site.spawn("nginx", "nginx", "-e", "stderr", "-p", tmp_path, "-c", tmp_path / "nginx.conf")
    wait_for(lambda: listens(port) or nginx.poll() is not None)
    assert nginx.poll() is None, (tmp_path / "nginx.err").read_text()
    login = "username = 'reachd'\npassword = { file = 'password' }\n"
    keys = f"type = 'webhook'\nurl = 'https://127.0.0.1:{port}'\nca = 'ca.crt'\n{login}{IDENTITY}"
    return f"heartbeat_seconds = 0\n[sinks.hook]\n{keys}"


def trespass(site, actors):
    site.ingest(*({"op": "assign", "user": f"u{n}", "group": "G2", "actor": actor} for n, actor in enumerate(actors)))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda sink: sink.replace(IDENTITY, "").replace("https:", "http:"), "400 The plain HTTP request"),
        (lambda sink: sink.replace(IDENTITY, ""), "400 No required SSL certificate"),
        (lambda sink: sink.replace("'reachd'", "'stranger'"), "HTTP 401"),
    ],
    ids=["plain-http", "no-certificate", "wrong-user"],
)
def test_a_wrong_setting_loses_no_alert_and_sighup_mends_it(site, sink, backend, spoil, words):
    site.serve(spoil(sink))
    trespass(site, ["eve"] * ALERTS)
    failing = site.failing_sink()
    assert (failing["backlog"], failing["set_aside"]) == (ALERTS, 0)
    assert words in failing["last_error"]
    site.reconfigure(sink)
    site.drain()
    assert backend[1] == list(range(1, ALERTS + 1))


def test_sighup_takes_up_a_renewed_certificate_under_the_same_path(site, tmp_path, sink, backend):
    (tmp_path / "mine").mkdir()
    certify(tmp_path / "mine")
    configuration = sink.replace("'tls.", "'mine/tls.")
    site.serve(configuration)
    trespass(site, ["eve"])
    assert site.failing_sink()["backlog"] == 1
    for name in ("tls.crt", "tls.key"):
        shutil.copy(tmp_path / name, tmp_path / "mine")
    site.reconfigure(configuration)
    site.drain()
    assert backend[1] == [1]


def test_only_the_alert_that_is_too_large_is_set_aside_and_it_can_be_sent_again(site, sink, backend):
    site.serve(sink)
    trespass(site, ["eve", "e" * 4000, "eve"])
    wait_for(lambda: [(x["backlog"], x["set_aside"]) for x in site.ask("sink", "list")] == [(0, 1)])
    assert backend[1] == [1, 3]
    site.reconfigure(sink + "max_bytes = 4000\n")
    assert site.ask("sink", "resend", "hook")[0]["queued"] == 1
    wait_for(lambda: backend[1] == [1, 3, 2])
