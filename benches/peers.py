"""Puts a task to outside solvers: two model checkers and two planners.

Each gets a grounded task, already cut down to the facts that bear on the goal. Only the solver's own process is timed,
not this translation, so the figures favour the peers.
"""

import importlib.util
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from formats import aiger, sas
from task import Task

PEERS = ("rIC3", "LAMA", "ABC", "SymK")  # those that are most often the fastest come first
PLANNERS = ("LAMA", "SymK")
UNSOLVABLE_EXITS = (11, 12)
LAMA = (
    "let(hlm, eval_modify_costs(landmark_sum(lm_reasonable_orders_hps(lm_rhw()), pref=false), cost_type=one),"
    "let(hff, ff(), lazy_greedy([hff, hlm], preferred=[hff, hlm], cost_type=one, reopen_closed=false)))"
)


class Answer(NamedTuple):
    verdict: str  # reachable, safe or unknown
    seconds: float


def program(name: str, install: str) -> str:
    found = shutil.which(name)
    if found is None:
        raise SystemExit(f"{name} is not on the PATH; install it with: {install}")
    return found


def planner(package: str) -> str:
    spec = importlib.util.find_spec(package.replace("-", "_"))
    if spec is None or not spec.submodule_search_locations:
        raise SystemExit(f"a planner is missing; install it with: pip install --no-deps {package}")
    return str(next(Path(spec.submodule_search_locations[0]).glob("*/builds/release/bin/downward")))


def command(peer: str) -> list[str]:
    """Exits, saying how to install the peer, if it is missing."""
    match peer:
        case "rIC3":
            install = "RUSTC_BOOTSTRAP=1 cargo install rIC3 --version 1.3.4 --locked"
            return [program("rIC3", install), "-e", "ic3", "task.aig"]
        case "ABC":
            return [program("berkeley-abc", "apt-get install berkeley-abc"), "-c", "read task.aig; pdr -F 1000000"]
        case "LAMA":
            return [planner("up-fast-downward"), "--search", LAMA]
        case _:
            return [planner("up-symk"), "--search", "sym_bd()"]


def ask(peer: str, task: Task, timeout: float) -> Answer:
    """The time is 0 if grounding has left nothing to solve."""
    if isinstance(task.goal, bool):
        return Answer("reachable" if task.goal else "safe", 0.0)
    with tempfile.TemporaryDirectory() as folder:
        words, given = command(peer), b""
        if peer in PLANNERS:
            given = sas(task)
        else:
            Path(folder, "task.aig").write_bytes(aiger(task))
        began = time.perf_counter()
        try:
            done = subprocess.run(words, input=given, cwd=folder, capture_output=True, timeout=timeout, check=False)
        except subprocess.TimeoutExpired:
            return Answer("unknown", timeout)
        took, said = time.perf_counter() - began, done.stdout.decode()
        if "was asserted" in said or "result: unsafe" in said or any(Path(folder).glob("sas_plan*")):
            return Answer("reachable", took)
        unsolvable = peer in PLANNERS and done.returncode in UNSOLVABLE_EXITS
        if "Property proved" in said or "result: safe" in said or unsolvable:
            return Answer("safe", took)
        raise SystemExit(f"{peer} gave no answer (exit {done.returncode}): {said[-400:]} {done.stderr[-400:]!r}")
