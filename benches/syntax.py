"""Reads the policies that the generators write: bare names, juniors first, and no `aka`, `held`, `is`, `for`, `by`."""

import re
from collections.abc import Callable

from model import TRUE, Chain, Condition, Has, In, Not, Policy, Rule, Target

TOKEN = re.compile(r"[\w.-]+|\S")
STATEMENTS = ("attribute", "role", "group", "user", "rule", "invariant")


class Parser:
    def __init__(self, text: str) -> None:
        self.tokens: list[str] = [*TOKEN.findall(text), ""]
        self.at = 0
        self.policy = Policy()

    def take(self, word: str) -> bool:
        found = self.tokens[self.at] == word
        self.at += found
        return found

    def expect(self, *words: str) -> str:
        if self.tokens[self.at] not in words:
            raise SyntaxError(f"expected one of {words} at {self.tokens[self.at : self.at + 6]}")
        return self.name()

    def name(self) -> str:
        self.at += 1
        return self.tokens[self.at - 1]

    def names(self) -> list[str]:
        found = [self.name()]
        while self.take(","):
            found.append(self.name())
        return found

    def braced(self) -> list[str]:
        if not self.take("{"):
            return [self.name()]
        found = [] if self.tokens[self.at] == "}" else self.names()
        self.expect("}")
        return found

    def values(self) -> frozenset[Target]:
        found: list[Target] = []
        while self.take("with") or self.take(","):
            attribute = self.name()
            self.expect("=")
            found += [(attribute, value) for value in self.braced()]
        return frozenset(found)

    def inherited(self, name: str, known: dict[str, frozenset[str]]) -> frozenset[str]:
        juniors = self.names() if self.take("inherits") else []
        return frozenset({name}).union(*(known[junior] for junior in juniors))

    def chain(self, word: str, part: Callable[[], Condition]) -> Condition:
        parts = [part()]
        while self.take(word):
            parts.append(part())
        return parts[0] if len(parts) == 1 else Chain(word, tuple(parts))

    def condition(self) -> Condition:
        return self.chain("or", lambda: self.chain("and", self.literal))

    def literal(self) -> Condition:
        if self.take("not"):
            return Not(self.literal())
        if self.take("true"):
            return TRUE
        if self.tokens[self.at] in ("in", "directly"):
            direct = self.take("directly")
            self.expect("in")
            return In(direct, self.name())
        attribute, direct = self.name(), self.take("directly")
        self.expect("has")
        parts = tuple(Has(direct, (attribute, value)) for value in self.braced())
        return parts[0] if len(parts) == 1 else Chain("and", parts)

    def rule(self, role: str) -> list[Rule]:
        self.expect("can")
        op, on_group = self.expect("add", "delete", "assign", "remove"), False
        only: list[str] = []
        targets: list[Target]
        if op in ("assign", "remove"):
            targets = [(group,) for group in self.braced()]
        else:
            attribute = self.name()
            targets = [(attribute, value) for value in self.braced()]
            self.expect("to", "from")
            on_group = self.expect("user", "group") == "group"
            if on_group and self.tokens[self.at] not in ("if", "", *STATEMENTS):
                only = self.names()
        when = self.condition() if self.take("if") else TRUE
        return [Rule(role, op, on_group, target, tuple(only), when) for target in targets]

    def statement(self) -> None:
        p, kind, name = self.policy, self.expect(*STATEMENTS), self.name()
        match kind:
            case "attribute":
                self.expect("=")
                self.braced()
            case "role":
                if self.take("trusted"):
                    p.trusted.add(name)
                p.powers[name] = self.inherited(name, p.powers)
            case "group":
                p.below[name] = self.inherited(name, p.below)
                p.group_values |= {(name, value) for value in self.values()}
            case "user":
                groups = frozenset(self.names() if self.take("in") else [])
                p.users[name] = (self.values(), groups)
            case "rule":
                p.rules += self.rule(name)
            case "invariant":
                self.expect(":")
                self.expect("never")
                p.invariants[name] = self.condition()
                if self.take("severity"):
                    self.name()


def parse(text: str) -> Policy:
    parser = Parser(text)
    while parser.tokens[parser.at]:
        parser.statement()
    return parser.policy
