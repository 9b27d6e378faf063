"""A power cut, which no kill can stand in for: the page cache outlives a process.

The data folder is on a loop-mounted ext4 image. A copy of the image, taken while it is mounted, has only what reached
the device. This does not model torn writes or a drive's own cache.
"""

import json
import random
import subprocess
import time
from contextlib import contextmanager

import pytest
from conftest import run

POLICY = ("rooms.policy", "rooms-invariants.policy")


@contextmanager
def mounted(image):
    folder = image.with_suffix("")
    folder.mkdir()
    # A long commit interval, so that ext4 saves nothing unasked. Unmounting frees the loop device.
    run("mount", "-o", "loop,commit=300", image, folder)
    try:
        yield folder
    finally:
        run("umount", "--lazy", folder)
        image.unlink()


def rows(text):
    """Without a last line that was cut short."""
    return [json.loads(line) for line in text.split("\n")[:-1]]


def write_events(path, chance):
    with path.open("w") as file:
        for number in range(60_000):
            event = {"id": f"e{number}", "op": chance.choice(["assign", "remove"]), "group": "G1"}
            print(json.dumps({**event, "user": f"u{chance.randrange(500)}"}), file=file)


@pytest.mark.parametrize("seed", range(6))
def test_a_power_cut_loses_nothing_that_was_acknowledged(reachd, serve, tmp_path, seed):
    chance = random.Random(seed)
    events, receipts, alerts = (tmp_path / name for name in ("events", "receipts", "alerts"))
    write_events(events, chance)
    image, after_the_cut = tmp_path / "disk.img", tmp_path / "cut.img"
    run("mkfs.ext4", "-q", image, "256M")

    with mounted(image) as disk, receipts.open("w") as receipts_file, alerts.open("w") as alerts_file:
        daemon, address = serve(disk / "data", *POLICY)
        remote = ["--json", "--server", f"http://{address}"]
        clients = [
            subprocess.Popen([reachd, "alerts", "--follow", *remote], stdout=alerts_file),
            subprocess.Popen([reachd, "ingest", events, *remote], stdout=receipts_file),
        ]
        deadline = time.monotonic() + 120
        while not (receipts.stat().st_size and alerts.stat().st_size):
            assert time.monotonic() < deadline, "no receipt or no alert came"
            time.sleep(0.01)
        time.sleep(seed * chance.uniform(0, 0.3))
        daemon.kill()
        daemon.wait()
        run("cp", "--sparse=always", image, after_the_cut)
        for client in clients:
            client.wait(timeout=120)

    with mounted(after_the_cut) as disk:
        daemon, address = serve(disk / "data", *POLICY)
        remote = ["--json", "--server", f"http://{address}"]
        logged = {(row["event"]["id"], row["seq"]) for row in rows(run(reachd, "log", *remote)) if "event" in row}
        assert not {(row["id"], row["seq"]) for row in rows(receipts.read_text())} - logged
        seen = rows(alerts.read_text())
        assert rows(run(reachd, "alerts", *remote))[: len(seen)] == seen
        assert rows(run(reachd, "verify", *remote))[0]["intact"]
        daemon.kill()
        daemon.wait()
