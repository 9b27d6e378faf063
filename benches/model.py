"""What a policy means, written for clarity and apart from reachd, so that it can judge reachd's plans.

It covers the part of the language that the generators write.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

Target = tuple[str, ...]  # (attribute, value), or (group,) for a membership
Request = dict[str, str]  # an event, or a step of a plan, as in JSON


class Has(NamedTuple):
    direct: bool
    value: Target


class In(NamedTuple):
    direct: bool
    group: str


class Not(NamedTuple):
    part: Condition


class Chain(NamedTuple):
    word: str  # "and" or "or"
    parts: tuple[Condition, ...]


Condition = Has | In | Not | Chain
TRUE = Chain("and", ())


class Rule(NamedTuple):
    role: str
    op: str  # add, delete, assign or remove
    on_group: bool
    target: Target
    only: tuple[str, ...]  # the groups that a group rule is limited to; empty for all
    when: Condition

    @property
    def grants(self) -> bool:
        return self.op in ("add", "assign")

    def request(self, user: str, group: str | None) -> Request:
        if self.op in ("assign", "remove"):
            return {"op": self.op, "role": self.role, "user": user, "group": self.target[0]}
        who = {"group": group} if group else {"user": user}
        return {"op": self.op, "role": self.role, **who, "attribute": self.target[0], "value": self.target[1]}


class State(NamedTuple):
    """One user's view: direct values, direct groups, and every group's direct values."""

    values: frozenset[Target]
    groups: frozenset[str]
    group_values: frozenset[tuple[str, Target]]

    def after(self, request: Request) -> State:
        grants = request["op"] in ("add", "assign")
        if request["op"] in ("assign", "remove"):
            group = {request["group"]}
            return self._replace(groups=self.groups | group if grants else self.groups - group)
        value = (request["attribute"], request["value"])
        if "group" in request:
            held = {(request["group"], value)}
            return self._replace(group_values=self.group_values | held if grants else self.group_values - held)
        return self._replace(values=self.values | {value} if grants else self.values - {value})


@dataclass
class Policy:
    powers: dict[str, frozenset[str]] = field(default_factory=dict)  # role -> itself and all that it inherits
    trusted: set[str] = field(default_factory=set)
    below: dict[str, frozenset[str]] = field(default_factory=dict)  # group -> itself and all that it inherits
    group_values: frozenset[tuple[str, Target]] = frozenset()
    users: dict[str, tuple[frozenset[Target], frozenset[str]]] = field(default_factory=dict)
    rules: list[Rule] = field(default_factory=list)
    invariants: dict[str, Condition] = field(default_factory=dict)

    def acting(self) -> set[str]:
        """The roles that an invariant counts on."""
        return {junior for role, powers in self.powers.items() if role not in self.trusted for junior in powers}

    def start(self, user: str) -> State:
        return State(*self.users[user], self.group_values)

    def holds(self, c: Condition, s: State, group: str | None = None) -> bool:
        """Whether the user, or the group if one is given, meets the condition."""
        if isinstance(c, Chain):
            return (all if c.word == "and" else any)(self.holds(part, s, group) for part in c.parts)
        if isinstance(c, Not):
            return not self.holds(c.part, s, group)
        if isinstance(c, In):
            return c.group in s.groups if c.direct else any(c.group in self.below[g] for g in s.groups)
        if group is not None:
            return any((g, c.value) in s.group_values for g in ([group] if c.direct else self.below[group]))
        if c.value in s.values:
            return True
        return not c.direct and any((g, c.value) in s.group_values for d in s.groups for g in self.below[d])

    def plan_fault(self, invariant: str, user: str, s: State, plan: list[Request]) -> str | None:
        """Why the plan does not lead from `s` to the forbidden state, or None if it does."""
        acting = self.acting()
        rules: dict[tuple[str, bool, Target], list[Rule]] = {}
        for rule in self.rules:
            rules.setdefault((rule.op, rule.on_group, rule.target), []).append(rule)
        for n, step in enumerate(plan, 1):
            membership = step["op"] in ("assign", "remove")
            if step.get("user", user) != user or not membership and ("user" in step) == ("group" in step):
                return f"step {n} must be about either this user or a group: {step}"
            if step.get("role") not in acting:
                return f"step {n} is by no role that counts: {step}"
            group = None if membership else step.get("group")
            target = (step["group"],) if membership else (step["attribute"], step["value"])
            allowed = any(
                r.role in self.powers[step["role"]] and (not r.only or group in r.only) and self.holds(r.when, s, group)
                for r in rules.get((step["op"], group is not None, target), [])
            )
            before, s = s, s.after(step)
            if s == before or not allowed:
                return f"step {n} is not authorized, or changes nothing: {step}"
        return None if self.holds(self.invariants[invariant], s) else "the plan ends outside the forbidden state"
