"""Times reachd on the questions of questions.tsv beside four outside solvers, and then on one very large policy.

Each time is the wall time of one process, run once: for reachd, all of `check`, from reading the policy to printing
the plan; for a peer, solving a task that was grounded and cut beforehand. Every answer must be the known one, and
every plan of reachd's is replayed. The ratio is the fastest peer's time over reachd's; a question that no peer
answers has none, and is left out of the mean.
"""

import argparse
import csv
import statistics
import tempfile
from pathlib import Path
from random import Random
from typing import NamedTuple

import peers
from families import FAMILIES, wide
from peers import Answer
from product import CHECK_EXITS, require, require_plan, run, run_metered
from syntax import parse
from task import Task


class Race(NamedTuple):
    question: str
    expected: str
    method: str
    ours: Answer
    theirs: dict[str, Answer]

    def ratio(self) -> float | None:
        best = fastest(self.theirs)
        return best / self.ours.seconds if best else None


def fastest(answers: dict[str, Answer]) -> float | None:
    return min((answer.seconds for answer in answers.values() if answer.verdict != "unknown"), default=None)


def race(given: argparse.Namespace, question: dict[str, str], rivals: tuple[str, ...], folder: Path) -> Race:
    name = "{family}-{size}-{seed}".format_map(question)
    text = FAMILIES[question["family"]](int(question["size"]), Random(int(question["seed"])))
    file, p = folder / f"{name}.policy", parse(text)
    file.write_text(text)
    words = ["check", file, "--json", "--timeout", given.timeout]
    done = run(given.binary, *words, exits=CHECK_EXITS, timeout=2 * given.timeout + 5)
    [row] = done.rows()
    require_plan(p, p.start("u"), row)
    ours = Answer(row["verdict"].replace("violated", "reachable"), done.seconds)
    theirs: dict[str, Answer] = {}
    if rivals:
        task = Task(p, p.invariants["goal"], p.start("u"))
        for peer in rivals:
            best = fastest(theirs) if given.stop_peers_early else None
            theirs[peer] = peers.ask(peer, task, best or given.timeout)
    for who, answer in {"reachd": ours, **theirs}.items():
        require(answer.verdict in (question["answer"], "unknown"), f"{who} says that {name} is {answer.verdict}")
    return Race(name, question["answer"], row.get("method", "-"), ours, theirs)


def print_row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def print_race(r: Race) -> None:
    times = [f"{'> ' * (a.verdict == 'unknown')}{a.seconds:.3f}" for a in (r.ours, *r.theirs.values())]
    ratio = [f"{r.ratio():.1f}" if r.ratio() else "-"] if r.theirs else []
    print_row(r.question, r.expected, r.method, *times, *ratio)


def print_summary(races: list[Race], rivals: tuple[str, ...], stopped_early: bool) -> None:
    solved = {"reachd": sum(r.ours.verdict != "unknown" for r in races)}
    # A peer that was stopped early might have answered in the full time, so its own count would mislead.
    for peer in rivals[:1] if stopped_early else rivals:
        solved[peer] = sum(r.theirs[peer].verdict != "unknown" for r in races)
    if rivals:
        solved["the peers together"] = sum(fastest(r.theirs) is not None for r in races)
    print(f"\nSolved, of {len(races)}:", ", ".join(f"{who} {n}" for who, n in solved.items()))
    if ratios := {r.question: ratio for r in races if (ratio := r.ratio())}:
        mean = statistics.geometric_mean(ratios.values())
        print(f"\nGeometric mean of the ratio, over {len(ratios)} questions: {mean:.1f}")
        lost = [f"{question} ({ratio:.2f})" for question, ratio in ratios.items() if ratio < 1]
        print("\nA peer is faster on:", ", ".join(lost) or "none")


def time_wide(given: argparse.Namespace, folder: Path) -> None:
    file, text = folder / "wide.policy", wide(given.wide, Random(1))
    file.write_text(text)
    done, mib = run_metered(given.binary, "check", file, "--json", "--timeout", given.timeout, exits=CHECK_EXITS)
    [row], p = done.rows(), parse(text)
    require_plan(p, p.start("u"), row)
    print(f"\nwide-{given.wide}-1, {len(p.rules):,} rules: {row['verdict']} in {done.seconds:.3f} s and {mib:.0f} MiB")


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    options.add_argument("binary", help="a release build of reachd")
    options.add_argument("--alone", action="store_true", help="without the peers")
    options.add_argument("--timeout", type=float, default=10, help="seconds for each solver and question")
    options.add_argument("--only", choices=FAMILIES, help="one family")
    options.add_argument("--stop-peers-early", action="store_true", help="stop each peer at the best peer time so far")
    options.add_argument("--wide", type=int, default=40_000, metavar="SIZE", help="values in the very large policy")
    given = options.parse_args()
    with Path(__file__).with_name("questions.tsv").open() as file:
        questions = [row for row in csv.DictReader(file, delimiter="\t") if given.only in (None, row["family"])]
    rivals = () if given.alone or not questions else peers.PEERS
    for peer in rivals:
        peers.command(peer)  # so that a missing one is told at once
    with tempfile.TemporaryDirectory() as folder:
        if questions:
            heads = ["question", "answer", "method", *(f"{who} (s)" for who in ("reachd", *rivals))]
            heads += ["ratio"] if rivals else []
            print_row(*heads)
            print_row(*["---"] * 3, *["---:"] * (len(heads) - 3))
            races = []
            for question in questions:
                races.append(race(given, question, rivals, Path(folder)))
                print_race(races[-1])
            print_summary(races, rivals, given.stop_peers_early)
        if given.only in (None, "wide"):
            time_wide(given, Path(folder))


if __name__ == "__main__":
    main()
