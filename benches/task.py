"""One user's question as boolean facts and single-effect actions, cut down to what bears on the goal."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from model import Chain, Condition, In, Not, Policy, Rule, State, Target

Fact = tuple[str | None, Target]  # the group that holds the target, or None for the user


class Var(NamedTuple):
    fact: Fact
    value: bool


class Gate(NamedTuple):
    word: str  # "and" or "or"
    parts: tuple[Var | Gate, ...]


Formula = bool | Var | Gate  # in negation normal form


def join(word: str, parts: Iterable[Formula]) -> Formula:
    neutral = word == "and"
    flat: list[Var | Gate] = []
    for part in parts:
        if not isinstance(part, bool):
            flat += part.parts if isinstance(part, Gate) and part.word == word else [part]
        elif part != neutral:
            return part
    flat = list(dict.fromkeys(flat))
    return neutral if not flat else flat[0] if len(flat) == 1 else Gate(word, tuple(flat))


def facts_in(f: Formula) -> list[Fact]:
    if isinstance(f, Gate):
        return [fact for part in f.parts for fact in facts_in(part)]
    return [f.fact] if isinstance(f, Var) else []


class Task:
    goal: Formula
    facts: dict[Fact, int]
    actions: list[tuple[Fact, bool, Formula]]  # the fact, its new value, and the guard

    def __init__(self, p: Policy, never: Condition, s: State) -> None:
        self.policy, acting = p, p.acting()
        self.true: set[Fact] = {(None, v) for v in s.values} | {(None, (g,)) for g in s.groups}
        self.true.update(s.group_values)
        self.writers: dict[Fact, list[Rule]] = {}
        for rule in (rule for rule in p.rules if rule.role in acting):
            holders: Iterable[str | None] = (rule.only or p.below) if rule.on_group else [None]
            for holder in holders:
                self.writers.setdefault((holder, rule.target), []).append(rule)
        self.cut(never)
        # Keep only the facts that can change even if no change ever undoes another.
        flips: set[Fact] = set()
        while more := {
            fact
            for fact, value, guard in self.actions
            if fact not in flips and value != (fact in self.true) and self.possible(guard, flips)
        }:
            flips |= more
        self.writers = {fact: self.writers[fact] for fact in flips}
        self.cut(never)

    def possible(self, f: Formula, flips: set[Fact]) -> bool:
        if isinstance(f, Gate):
            return (all if f.word == "and" else any)(self.possible(part, flips) for part in f.parts)
        return f if isinstance(f, bool) else f.fact in flips or (f.fact in self.true) == f.value

    def cut(self, never: Condition) -> None:
        """Grounds the goal and, working backwards, the actions that bear on it."""
        self.member, self.has = cache(self.ground_member), cache(self.ground_has)
        self.goal, self.actions = self.ground(never, None, True), []
        queue = list(dict.fromkeys(facts_in(self.goal)))
        self.facts = {fact: n for n, fact in enumerate(queue)}
        for fact in queue:
            for rule in self.writers[fact]:
                guard = self.ground(rule.when, fact[0], True)
                if guard is not False:
                    self.actions.append((fact, rule.grants, guard))
                for needed in facts_in(guard):
                    if needed not in self.facts:
                        self.facts[needed] = len(queue)
                        queue.append(needed)

    def var(self, fact: Fact, value: bool) -> Formula:
        now = fact in self.true
        return Var(fact, value) if any(rule.grants != now for rule in self.writers.get(fact, ())) else now == value

    def ground_member(self, group: str, sign: bool) -> Formula:
        seniors = (g for g, below in self.policy.below.items() if group in below)
        return join("or" if sign else "and", (self.var((None, (g,)), sign) for g in seniors))

    def ground_has(self, direct: bool, value: Target, group: str | None, sign: bool) -> Formula:
        some, both = ("or", "and") if sign else ("and", "or")
        if group:
            holders = [group] if direct else sorted(self.policy.below[group])
            return join(some, (self.var((g, value), sign) for g in holders))
        held = [] if direct else [(g, self.var((g, value), sign)) for g in self.policy.below]
        inherited = [join(both, [self.member(g, sign), x]) for g, x in held if x is not (not sign)]
        return join(some, [self.var((None, value), sign), *inherited])

    def ground(self, c: Condition, group: str | None, sign: bool) -> Formula:
        if isinstance(c, Chain):
            return join("and" if (c.word == "and") == sign else "or", (self.ground(x, group, sign) for x in c.parts))
        if isinstance(c, Not):
            return self.ground(c.part, group, not sign)
        if isinstance(c, In):
            return self.var((None, (c.group,)), sign) if c.direct else self.member(c.group, sign)
        return self.has(c.direct, c.value, group, sign)
