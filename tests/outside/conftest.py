"""Tests that need more than Rust: all that .ci/run installs, and root for a loop device and chroot. None skips."""

import json
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def run(*command, cwd=ROOT, **options):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=1800, check=False, **options)
    assert done.returncode == 0, f"{command}:\n{done.stdout}{done.stderr}"
    return done.stdout


@pytest.fixture(scope="session")
def reachd():
    messages = map(json.loads, run("cargo", "build", "--locked", "--message-format=json").splitlines())
    return next(message["executable"] for message in messages if message.get("executable"))


@pytest.fixture
def serve(reachd):
    """Starts a daemon on a data folder, and gives its process and its address."""
    started = []

    def start(data, *policies):
        files = [f"--policy={ROOT / 'config' / name}" for name in policies]
        command = [reachd, "serve", *files, "--data", data, "--listen", "127.0.0.1:0", "--budget-ms", "60000"]
        daemon = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        started.append(daemon)
        line = daemon.stdout.readline()
        assert line.startswith("listening on "), "the daemon did not start"
        return daemon, line.split()[-1]

    yield start
    for daemon in started:
        daemon.kill()
        daemon.communicate()


@pytest.fixture
def site(reachd, tmp_path):
    from receivers import Site  # It imports this module.

    site = Site(reachd, tmp_path)
    yield site
    site.close()
