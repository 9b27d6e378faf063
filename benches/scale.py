"""Measures a daemon for a company of --users people under --events events, and checks its answers.

first analysis  From starting `serve` on an empty folder until `status`, which waits for analysis, has answered.
ingest          From starting `ingest` on the file of events until `status` has answered: sent, on disk and analysed.
peak memory     The daemon's peak resident memory, after those two.
restart         After a kill -9, from starting `serve` until `status` has answered, the same as before.
event to alert  From writing two events that violate an invariant to `ingest -` until `alerts --follow` prints the
                alert, 1,000 times in turn on an otherwise idle daemon.
whatif          The whole command, from its start to its exit, for one event at a time on the final state: 500 more
                events of the same kind as the others, and 100 on groups that ignore the rules. For comparison,
                `status --no-wait`, which costs only the process and the connection.
pages           One GET each, for the invariant with the most users who are not safe; then `fix` for it, and `report`.
disk            The blocks of the data folder at the end.
from scratch    The least that a monitor without memory would do for an event: decide every invariant for one user. For
                each sampled user, the final `state` without the other users is given to `check`. The cost is its time
                less that of `check` on the same file for a trivial invariant (start-up and loading), each the best of
                three. This favours solving from scratch, since an event on a group would bear on many users.
sled alone      `cargo bench --bench sled_alone`, on the same disk: TMPDIR chooses it.

For the sampled users, the model in model.py replays every plan and checks which invariants are violated, and ABC
confirms two `safe` verdicts of each.
"""

import argparse
import json
import queue
import statistics
import subprocess
import tempfile
import threading
import time
import urllib.request
from pathlib import Path
from random import Random

import company
import peers
from model import Policy, State
from product import CHECK_EXITS, Daemon, Row, require, require_plan, run, serve
from syntax import parse
from task import Task

VERDICTS = ("safe", "reachable", "violated", "unknown")
PROBES = 1000


def report(figure: str, value: str) -> None:
    print(f"| {figure} | {value} |", flush=True)


def generate(given: argparse.Namespace, folder: Path) -> tuple[Policy, Path, Path]:
    """The policy, its file and the file of events, which is made only if the folder lacks it."""
    folder.mkdir(parents=True, exist_ok=True)
    file = folder / f"company-{given.users}-{given.seed}.policy"
    feed = folder / f"company-{given.users}-{given.seed}-{given.events}.jsonl"
    r = Random(given.seed)
    text = company.org(given.users, r)
    file.write_text(text)
    p = parse(text)
    if not feed.exists():
        unfinished = feed.with_suffix(".part")
        with unfinished.open("w") as out:
            out.writelines(json.dumps(e, separators=(",", ":")) + "\n" for e in company.events(p, given.events, r))
        unfinished.rename(feed)
    return p, file, feed


def final_states(p: Policy, feed: Path, users: list[str]) -> dict[str, State]:
    world, wanted = company.World(p), {None, *users}
    with feed.open() as lines:
        for event in map(json.loads, lines):
            if event.get("user") in wanted:
                world.apply(event)
    return {user: world.view(user) for user in users}


def work_done(daemon: Daemon) -> tuple[int, int]:
    """How many events were analysed, and how many of them needed a solver."""
    row = daemon.ask("status", "--no-wait")[0]
    require({"events_analysed", "events_solved"} <= row.keys(), f"`status --no-wait` does not count events: {row}")
    return row["events_analysed"], row["events_solved"]


def audit(daemon: Daemon, p: Policy, states: dict[str, State]) -> str:
    replayed = confirmed = 0
    for user, s in states.items():
        rows = daemon.ask("verdicts", "--user", user)
        require(len(rows) == len(p.invariants), f"{user} has {len(rows)} verdicts")
        for row in rows:
            violated = p.holds(p.invariants[row["invariant"]], s)
            require((row["verdict"] == "violated") == violated, f"wrong verdict: {row}")
            require_plan(p, s, row)
            replayed += row["verdict"] == "reachable"
        # The answer is least obvious in the user's own departments.
        near = {group.removeprefix("dept") for group in s.groups if group.startswith("dept")}
        safe = [row["invariant"] for row in rows if row["verdict"] == "safe"]
        for invariant in [name for name in safe if not near or name.split("-")[-1] in near][:2]:
            answer = peers.ask("ABC", Task(p, p.invariants[invariant], s), 20)
            require(answer.verdict != "reachable", f"{invariant} for {user} is reachable, not safe")
            confirmed += answer.verdict == "safe"
    return f"{replayed} plans replayed, {confirmed} `safe` confirmed"


def alert_seconds(daemon: Daemon) -> list[float]:
    heard: queue.Queue[Row] = queue.Queue()
    took, pipe = [], subprocess.PIPE
    with (
        subprocess.Popen(daemon.command("alerts", "--follow", "--json"), stdout=pipe) as watch,
        subprocess.Popen(daemon.command("ingest", "-", "--json"), stdin=pipe, stdout=subprocess.DEVNULL) as feed,
    ):

        def listen() -> None:
            for line in watch.stdout or ():
                if b'"probe-' in line:
                    heard.put(json.loads(line))

        listener = threading.Thread(target=listen)
        listener.start()
        try:
            assert feed.stdin
            for n in range(PROBES + 1):
                began = time.perf_counter()
                for duty in ("submit-0", "approve-0"):
                    change = {"op": "add", "user": f"probe{n}", "attribute": "duty", "value": duty}
                    feed.stdin.write(json.dumps({"id": f"probe-{n}-{duty}", **change}).encode() + b"\n")
                feed.stdin.flush()
                while heard.get(timeout=120).get("to") != "violated":
                    pass
                took.append(time.perf_counter() - began)
        except queue.Empty:
            require(False, "no alert for a violation within two minutes")
        finally:
            watch.kill()
            listener.join()
    return took[1:]  # the first also waits for the older alerts to pass


def spread(seconds: list[float]) -> str:
    cuts = statistics.quantiles(seconds, n=100)
    return f"{cuts[49] * 1000:.1f} ms; {cuts[98] * 1000:.1f} ms"


def report_whatif(daemon: Daemon, p: Policy, r: Random, file: Path) -> None:
    def seconds(event: Row) -> float:
        file.write_text(json.dumps({key: value for key, value in event.items() if key != "id"}))
        return run(*daemon.command("whatif", "--events", file), exits=(0, 1)).seconds

    rooms = [f"{r.randrange(50)}.{r.randrange(20):02}" for _ in range(100)]
    on_groups = [{"op": "add", "group": r.choice(list(p.below)), "attribute": "room", "value": x} for x in rooms]
    report("whatif: median, 99th percentile", spread([seconds(event) for event in company.events(p, 500, r)]))
    report("whatif, on a group against the rules", spread([seconds(event) for event in on_groups]))
    report("status --no-wait", spread([run(*daemon.command("status", "--no-wait")).seconds for _ in range(100)]))


def report_pages(daemon: Daemon, status: list[Row], user: str) -> None:
    worst = min(status, key=lambda row: row["safe"])["invariant"]
    for page in ("", f"invariant?name={worst}", f"user?name={user}", "search?q=u12", "timeline"):
        began = time.perf_counter()
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{daemon.server}/{page}") as reply:
            size = len(reply.read())
        report(f"page /{page}", f"{(time.perf_counter() - began) * 1000:.0f} ms; {size / 1024:.0f} KiB")
    report(f"fix --invariant {worst}", f"{run(*daemon.command('fix', '--diff', '--invariant', worst)).seconds:.1f} s")
    for form in ("html", "csv"):
        done = run(*daemon.command("report", "--format", form))
        report(f"report --format {form}", f"{done.seconds:.1f} s; {len(done.stdout) / 2**20:.0f} MiB")


def scratch_seconds(binary: str, state: str, users: list[str], file: Path) -> float:
    """The mean time to decide every invariant for one user, without start-up and loading."""

    def best(*words: str) -> float:
        return min(run(binary, "check", file, "--json", *words, exits=CHECK_EXITS).seconds for _ in range(3))

    lines = state.splitlines()
    shared = [line for line in lines if not line.startswith("user ")] + ["invariant trivial: never false"]
    statements = {line.split(maxsplit=2)[1]: line for line in lines if line.startswith("user ")}
    costs = []
    for user in users:
        file.write_text("\n".join([*shared, statements[user]]))
        costs.append(best() - best("--invariant", "trivial"))
    require(sum(costs) > 0, "solving from scratch was lost in the noise; give more --samples")
    return statistics.fmean(costs)


def sled_rate() -> int:
    manifest = Path(__file__).resolve().parents[1] / "Cargo.toml"
    return int(run("cargo", "bench", "--bench", "sled_alone", "--manifest-path", manifest).stdout.split()[0])


def measure(given: argparse.Namespace, folder: Path) -> None:
    (p, file, feed), data = generate(given, given.keep or folder), folder / "data"
    users = Random(given.seed).sample(list(p.users), min(given.samples, given.users))
    report("figure", "value")
    report("---", "---:")
    sizes = {"users": len(p.users), "groups": len(p.below), "invariants": len(p.invariants), "events": given.events}
    report(", ".join(sizes), "; ".join(f"{n:,}" for n in sizes.values()))

    began = time.perf_counter()
    with serve(given.binary, file, data) as daemon:
        daemon.ask("status")
        report("first analysis", f"{time.perf_counter() - began:.2f} s")
        require(work_done(daemon) == (0, 0), "events were counted before any was sent")
        began = time.perf_counter()
        run(*daemon.command("ingest", feed))
        status = daemon.ask("status")
        rate = given.events / (time.perf_counter() - began)
        report("events a second, on disk and analysed", f"{rate:,.0f}")
        counted = [sum(row[verdict] for verdict in VERDICTS) for row in status]
        require(counted == [len(p.users)] * len(p.invariants), "the status does not count every user")
        analysed, solved = work_done(daemon)
        require(analysed == given.events, f"{analysed} events were analysed, of {given.events}")
        report("events that needed a solver", f"{solved:,} ({solved / analysed:.3%})")
        report("peak memory", f"{daemon.peak_mib():.0f} MiB")
        report(", ".join(VERDICTS), "; ".join(f"{sum(row[verdict] for row in status):,}" for verdict in VERDICTS))

    began = time.perf_counter()
    with serve(given.binary, file, data) as daemon:
        require(daemon.ask("status") == status, "the status changed in the restart")
        report("restart", f"{time.perf_counter() - began:.2f} s")
        report(f"checked for {len(users)} users", audit(daemon, p, final_states(p, feed, users)))
        state = run(*daemon.command("state")).stdout
        report("event to alert: median, 99th percentile", spread(alert_seconds(daemon)))
        report_whatif(daemon, p, Random(given.seed + 1), folder / "proposal.jsonl")
        report_pages(daemon, status, users[0])
    report("disk", f"{sum(path.stat().st_blocks for path in data.rglob('*')) / 2048:.0f} MiB")

    scratch = 1 / scratch_seconds(given.binary, state, users, folder / "one-user.policy")
    report("events a second, solving from scratch", f"{scratch:,.1f} (reachd is {rate / scratch:,.0f} times as fast)")
    if not given.no_sled:
        sled = sled_rate()
        report("events a second, sled alone", f"{sled:,} (reachd has {rate / sled:.0%} of it)")


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    options.add_argument("binary", help="a release build of reachd")
    options.add_argument("--users", type=int, default=100_000)
    options.add_argument("--events", type=int, default=1_000_000)
    options.add_argument("--seed", type=int, default=1)
    options.add_argument("--samples", type=int, default=20, help="users to check, and to solve from scratch")
    options.add_argument("--keep", type=Path, metavar="DIR", help="keep the generated files here, and use them again")
    options.add_argument("--no-sled", action="store_true", help="skip sled alone, which needs cargo and a build")
    given = options.parse_args()
    if min(given.users, given.events, given.samples) < 1:
        options.error("--users, --events and --samples must be at least 1")
    peers.command("ABC")  # so that its lack is told at once
    with tempfile.TemporaryDirectory() as folder:
        measure(given, Path(folder))


if __name__ == "__main__":
    main()
