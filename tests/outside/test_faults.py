"""Faults that need the kernel's help to cause or to see."""

import json
import subprocess
import time
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from conftest import run

POLICY = ("rooms.policy", "rooms-invariants.policy")


def test_a_failed_sync_sends_no_receipt_and_a_restart_recovers(reachd, serve, tmp_path):
    daemon, address = serve(tmp_path / "data", *POLICY)

    def create(user, server):
        event = json.dumps({"id": user, "op": "create", "user": user})
        command = [reachd, "ingest", "-", "--json", "--server", server]
        return subprocess.run(command, input=event, capture_output=True, text=True, timeout=60, check=False)

    assert json.loads(create("carol", address).stdout)["outcome"] == "recorded"
    inject = ["strace", "-f", "-o", "/dev/null", "-e", "trace=fdatasync", "-e", "inject=fdatasync:error=EIO"]
    with subprocess.Popen([*inject, "-p", str(daemon.pid)], stderr=subprocess.PIPE, text=True) as tracer:
        try:
            assert "attached" in tracer.stderr.readline()
            failed = create("dave", address)
        finally:
            tracer.terminate()
    assert (failed.returncode, failed.stdout) == (2, "")
    assert "Input/output error" in failed.stderr

    # The disk works again, but the pages of the failed sync may be gone: not even `duplicate` may be claimed.
    assert create("dave", address).stdout == ""
    for probe in ("livez", "readyz"):
        with pytest.raises(urllib.error.HTTPError, match="503"):
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{address}/{probe}", timeout=60)

    daemon.kill()
    daemon.wait()
    _, address = serve(tmp_path / "data", *POLICY)
    assert json.loads(create("carol", address).stdout)["outcome"] == "duplicate"
    assert json.loads(create("dave", address).stdout)["outcome"] in ("recorded", "duplicate")


def test_a_disk_that_hangs_makes_the_daemon_unready_until_it_answers_again(reachd, serve, tmp_path):
    daemon, address = serve(tmp_path / "data", *POLICY)

    def status_of(probe):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            return opener.open(f"http://{address}/{probe}", timeout=60).status
        except urllib.error.HTTPError as error:
            return error.code

    def wait_for_readyz(wanted):
        deadline = time.monotonic() + 120
        while status_of("readyz") != wanted:
            assert time.monotonic() < deadline, f"/readyz never said {wanted}"
            time.sleep(0.2)

    wait_for_readyz(200)
    events = tmp_path / "events.jsonl"
    events.write_text('{"op":"create","user":"carol"}')
    hang = ["strace", "-f", "-o", "/dev/null", "-e", "trace=fdatasync", "-e", "inject=fdatasync:delay_enter=200s"]
    with subprocess.Popen([*hang, "-p", str(daemon.pid)], stderr=subprocess.PIPE, text=True) as tracer:
        try:
            assert "attached" in tracer.stderr.readline()
            feed = subprocess.Popen([reachd, "ingest", events, "--server", address], stdout=subprocess.DEVNULL)
            wait_for_readyz(503)
            assert status_of("livez") == 200
        finally:
            tracer.terminate()
    assert feed.wait(timeout=120) == 0
    wait_for_readyz(200)


def test_watchers_that_never_read_do_not_hold_their_backlog_in_memory(reachd, serve, tmp_path):
    watchers, alerts, alert_bytes = 8, 15_000, 4000
    events = tmp_path / "events.jsonl"
    request = {"op": "remove", "request": True, "user": "alice", "group": "G1", "actor": "x" * alert_bytes}
    events.write_text('{"op":"assign","user":"alice","group":"G1"}\n' + (json.dumps(request) + "\n") * alerts)

    def peak_bytes(name, stalled):
        daemon, address = serve(tmp_path / name, *POLICY)
        follow = [reachd, "alerts", "--follow", "--json", "--server", address]
        unread = [subprocess.Popen(follow, stdout=subprocess.PIPE) for _ in range(stalled)]
        try:
            run(reachd, "ingest", events, "--server", address)
            assert f"{alerts + 1:,} alerts" in run(reachd, "status", "--server", address)
            assert all(watcher.poll() is None for watcher in unread)
            return 1024 * int(Path(f"/proc/{daemon.pid}/status").read_text().split("VmHWM:")[1].split()[0])
        finally:
            for watcher in unread:
                watcher.kill()
                watcher.communicate()

    # Each watcher is owed this much, so holding it for all of them would take eight times more than is allowed.
    assert peak_bytes("watched", watchers) - peak_bytes("alone", 0) < alerts * alert_bytes
