"""What several of these tests share: processes that end with the test, certificates, and waiting."""

import json
import re
import signal
import socket
import subprocess
import time

from conftest import ROOT, run

POLICY = (ROOT / "config/rooms.policy").read_text() + (ROOT / "config/rooms-invariants.policy").read_text()
AWKWARD = 'a\r\n<13>1 - - - - - [x y="z"] | b=c \\ <!channel> é'


def wait_for(look):
    """Only a hang takes this long."""
    deadline = time.monotonic() + 120
    while not (found := look()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.1)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def listens(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def lines(path):
    """Those that are whole."""
    return [line.decode() for line in path.read_bytes().split(b"\n")[:-1]] if path.exists() else []


def certify(folder):
    """Writes ca.crt, and tls.crt and tls.key for 127.0.0.1."""
    new = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    run(*new, "-subj", "/CN=Authority", "-keyout", "ca.key", "-out", "ca.crt", cwd=folder)
    leaf = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    signer = ["-CA", "ca.crt", "-CAkey", "ca.key"]
    run(*new, *leaf, *signer, "-subj", "/CN=reachd", "-keyout", "tls.key", "-out", "tls.crt", cwd=folder)


class Site:
    def __init__(self, reachd, folder):
        self.reachd, self.folder, self.started = reachd, folder, []

    def spawn(self, name, *command):
        """Its output goes to NAME.out and NAME.err."""
        with open(self.folder / f"{name}.out", "w") as out, open(self.folder / f"{name}.err", "w") as err:
            self.started.append(subprocess.Popen(command, cwd=self.folder, stdout=out, stderr=err))
        return self.started[-1]

    def start(self, *arguments):
        self.daemon = self.spawn("reachd", self.reachd, *arguments)
        wait_for(lambda: lines(self.folder / "reachd.out") or self.daemon.poll() is not None)
        assert self.daemon.poll() is None, (self.folder / "reachd.err").read_text()
        self.address = re.fullmatch(r"listening on (127\.0\.0\.1:\d+)", lines(self.folder / "reachd.out")[0])[1]

    def serve(self, configuration, policy=POLICY):
        (self.folder / "main.policy").write_text(policy)
        (self.folder / "reachd.toml").write_text(f"policy = 'main.policy'\n{configuration}")
        self.start("serve", "--config", "reachd.toml", "--listen", "127.0.0.1:0", "--budget-ms", "60000")

    def reconfigure(self, configuration):
        """Returns once SIGHUP has put the sinks in force."""

        def reloads():
            return (self.folder / "reachd.err").read_text().count("the sinks are reloaded")

        before = reloads()
        (self.folder / "reachd.toml").write_text(f"policy = 'main.policy'\n{configuration}")
        self.daemon.send_signal(signal.SIGHUP)
        wait_for(lambda: reloads() > before)

    def ask(self, *arguments, **options):
        output = run(self.reachd, *arguments, "--json", "--server", f"http://{self.address}", **options)
        return [json.loads(line) for line in output.split("\n")[:-1]]

    def ingest(self, *events):
        self.ask("ingest", "-", input="".join(json.dumps(event) + "\n" for event in events))

    def drain(self):
        self.ask("status")
        wait_for(lambda: all(sink["backlog"] == 0 for sink in self.ask("sink", "list")))
        assert all(sink["set_aside"] == 0 for sink in self.ask("sink", "list"))

    def failing_sink(self):
        """The status of the only sink, once it has failed a few times or has nothing left to send."""
        self.ask("status")
        return wait_for(lambda: [x for x in self.ask("sink", "list") if x["failures"] > 2 or not x["backlog"]])[0]

    def close(self):
        for process in reversed(self.started):
            process.kill()
            process.wait()
