"""Families of hard policies, each with one user `u` and one invariant `goal`. A size and a seed fix the bytes."""

from collections.abc import Callable, Iterable
from random import Random

from model import Has
from syntax import parse


def braces(items: Iterable[str]) -> str:
    return "{" + ", ".join(items) + "}"


def choices(n: int, r: Random) -> str:
    """3-SAT as pairs of exclusive groups: no deletion, single rules, direct conjuncts, and NP-hard."""
    clauses = [[(v, r.random() < 0.5) for v in r.sample(range(n), 3)] for _ in range(int(n * 4.26))]
    needs = braces(f"k{c}" for c in range(len(clauses)))
    out = [f"attribute key = {needs}", "role Admin", "user u", f"invariant goal: never key has {needs}"]
    for v in range(n):
        for side, me, other in ((True, "yes", "no"), (False, "no", "yes")):
            keys = braces(f"k{c}" for c, clause in enumerate(clauses) if (v, side) in clause)
            out += [f"group {me}{v} with key = {keys}", f"rule Admin can assign {me}{v} if not directly in {other}{v}"]
    return "\n".join(out)


def rings(n: int, _r: Random) -> str:
    """The Chinese rings: the shortest plan has about 2^(n+1)/3 steps."""
    values = braces(f"r{i}" for i in range(n))
    out = [f"attribute ring = {values}", "role Admin", "user u", f"invariant goal: never ring has {values}"]
    for i in range(n):
        when = " and ".join([f"ring has r{i - 1}"] + [f"not ring has r{j}" for j in range(i - 1)]) if i else "true"
        out += [
            f"rule Admin can add ring r{i} to user if {when}",
            f"rule Admin can delete ring r{i} from user if {when}",
        ]
    return "\n".join(out)


def tokens(n: int, r: Random) -> str:
    """n workflows of 6 steps share one lock, so no two ever finish together, unless one rule forgets the lock."""
    steps = [f"w{w}s{s}" for w in range(n) for s in range(6)]
    out = [
        f"attribute step = {braces(steps)}",
        f"attribute lock = {braces(f'w{w}' for w in range(n))}",
        "role Admin",
        "user u",
    ]
    leak = r.randrange(n) if r.random() < 0.5 else None
    for w in range(n):
        free = " and ".join(f"not lock has w{x}" for x in range(n) if x != w)
        idle = " and ".join(f"not step has w{w}s{s}" for s in range(3, 6) if (w, s) != (leak, 4))
        out += [
            f"group holder{w} with lock = w{w}",
            f"rule Admin can assign holder{w} if step has w{w}s2 and {free}",
            f"rule Admin can remove holder{w} if {idle}",
        ]
        for s in range(6):
            when = [f"step has w{w}s{s - 1}"] * (s > 0) + [f"lock has w{w}"] * (s in (3, 4))
            when += [f"not step has w{r.randrange(n)}s0"] * (s == 2)
            out += [
                f"rule Admin can add step w{w}s{s} to user if {' and '.join(when) or 'true'}",
                f"rule Admin can delete step w{w}s{s} from user"
                + (f" if not step has w{w}s{s + 1}" if s < 5 and s != 3 else ""),
            ]
    pairs = " or ".join(f"step has {{w{w}s5, w{(w + 1) % n}s5}}" for w in range(n))
    return "\n".join(out + [f"invariant goal: never {pairs}"])


def tangle(n: int, r: Random, planted: bool = False) -> str:
    """n values and n/5 nested groups under random rules with negation, deletion and inheritance."""
    values, groups = [f"v{i}" for i in range(n)], [f"G{i}" for i in range(n // 5)]

    def when(before: int, size: int) -> str:
        needs = [f"tag has {v}" for v in r.sample(values[max(0, before - 12) : before], min(before, 2))]
        return " and ".join(needs + [f"not tag has {v}" for v in r.sample(values, size)])

    out = [f"attribute tag = {braces(values)}", "role Admin", "user u"]
    for i, g in enumerate(groups):
        junior = f" inherits {r.choice(groups[:i])}" if i and r.random() < 0.5 else ""
        out += [
            f"group {g}{junior} with tag = {r.choice(values[: 5 * i + 5])}",
            f"rule Admin can assign {g} if {when(5 * i, 1)}",
        ]
        out += [f"rule Admin can remove {g} if {when(0, 1)}"] * (r.random() < 0.7)
    for i, v in enumerate(values):
        out += [f"rule Admin can add tag {v} to user if {when(i, 2)}" for _ in range(r.choice([1, 2, 2]))]
        out += [f"rule Admin can delete tag {v} from user if {when(i if r.random() < 0.3 else 0, 1)}"] * (
            r.random() < 0.7
        )
        out += [f"rule Admin can add tag {v} to group if {when(i, 1)}"] * (r.random() < 0.15)
    wanted, unwanted = r.sample(values[-n // 3 :], 5), r.sample(values[: n // 2], 3)
    if planted:
        p = parse("\n".join(out))
        s = p.start("u")
        for _ in range(400 * n):
            rule = r.choice(p.rules)
            group = r.choice(groups) if rule.on_group else None
            if (not group or r.random() < 0.05) and p.holds(rule.when, s, group):
                s = s.after(rule.request("u", group))
        held = [v for v in values if p.holds(Has(False, ("tag", v)), s)]
        absent = [v for v in values[: max(1, len(held))] if v not in held]
        wanted, unwanted = held[-8:], r.sample(absent, min(4, len(absent)))
    return "\n".join(
        out + [f"invariant goal: never tag has {braces(wanted)}" + "".join(f" and not tag has {v}" for v in unwanted)]
    )


def walk(n: int, r: Random) -> str:
    """A tangle whose goal describes the end of a long random walk, so it is reachable."""
    return tangle(n, r, planted=True)


def nested(n: int, r: Random) -> str:
    """n values that only groups can gain and lose, in a hierarchy of n/3 groups that exclude each other."""
    values, groups = [f"v{i}" for i in range(n)], [f"G{i}" for i in range(n // 3)]
    out = [f"attribute tag = {braces(values)}", "role Admin", "user u"]
    for i, g in enumerate(groups):
        juniors = " inherits " + ", ".join(r.sample(groups[:i], min(i, r.choice([1, 1, 2])))) if i > 1 else ""
        rivals = "".join(f" and not directly in {x}" for x in r.sample(groups, len(groups) // 2) if x != g)
        out += [
            f"group {g}{juniors}",
            f"rule Admin can assign {g} if not tag has {r.choice(values)}{rivals}",
            f"rule Admin can remove {g} if tag has {r.choice(values)}",
        ]
    for i, v in enumerate(values):
        when = [f"tag has {x}" for x in r.sample(values[max(0, i - 8) : i], min(i, r.choice([0, 1, 1, 2])))]
        when += [
            f"not tag {r.choice(['', 'directly '])}has {x}" for x in r.sample(values, 2) if f"tag has {x}" not in when
        ]
        where = " " + ", ".join(r.sample(groups, len(groups) // 2)) if r.random() < 0.3 else ""
        out += [f"rule Admin can add tag {v} to group{where} if {' and '.join(when)}"]
        out += [f"rule Admin can delete tag {v} from group if not tag has {r.choice(values)}"] * (r.random() < 0.5)
    wanted = r.sample(values[n // 3 :], 5)
    unwanted = "".join(f" and not tag has {v}" for v in r.sample(values[: n // 3], 2))
    return "\n".join(out + [f"invariant goal: never tag has {braces(wanted)}{unwanted}"])


def wide(n: int, r: Random) -> str:
    """n values in branches of 100, under 5n rules. Nearly all of it has no bearing on the goal."""
    values = [f"v{i}" for i in range(n)]
    out = [f"attribute tag = {braces(values)}", "role Admin", "user u"]
    for i, v in enumerate(values):
        branch = values[i - i % 100 : i - i % 100 + 100]
        for _ in range(4):
            needs = [f"tag has {x}" for x in r.sample(branch[: i % 100], min(i % 100, 2))]
            out.append(
                f"rule Admin can add tag {v} to user if " + " and ".join(needs + [f"not tag has {r.choice(branch)}"])
            )
        out.append(f"rule Admin can delete tag {v} from user")
    return "\n".join(out + [f"invariant goal: never tag has {braces(r.sample(values, 3))}"])


FAMILIES: dict[str, Callable[[int, Random], str]] = {
    f.__name__: f for f in (choices, rings, tokens, tangle, walk, nested, wide)
}
