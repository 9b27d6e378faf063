"""A task in the peers' input formats."""

from functools import cache, reduce

from task import Formula, Gate, Task, Var

Pairs = list[tuple[int, int]]  # variables with their values


def consistent(pairs: Pairs) -> bool:
    return len(dict(pairs)) == len(pairs)


def listed(pairs: Pairs) -> list[object]:
    return [len(pairs), *(f"{variable} {value}" for variable, value in sorted(pairs))]


def sas(task: Task) -> bytes:
    """Fast Downward's input, with disjunctions as derived variables."""
    derived: dict[Gate, int] = {}
    axioms: list[tuple[Pairs, int]] = []

    def conjuncts(f: Formula) -> Pairs:
        if isinstance(f, bool):
            assert f, "a task has no false guards, and a false goal needs no peer"
            return []
        if isinstance(f, Var):
            return [(task.facts[f.fact], int(f.value))]
        if f.word == "and":
            return list(dict.fromkeys(pair for part in f.parts for pair in conjuncts(part)))
        if f not in derived:
            derived[f] = len(task.facts) + len(derived)
            axioms.extend([(body, derived[f]) for part in f.parts if consistent(body := conjuncts(part))])
        return [(derived[f], 1)]

    goal = conjuncts(task.goal)
    if isinstance(task.goal, Gate) and not consistent(goal):
        goal = conjuncts(Gate("or", (task.goal,)))
    operators: list[list[object]] = []
    for fact, value, guard in task.actions:
        v = task.facts[fact]
        before = list(dict.fromkeys([*conjuncts(guard), (v, int(not value))]))
        if consistent(before):
            kept, effect = listed([pair for pair in before if pair[0] != v]), f"0 {v} {int(not value)} {int(value)}"
            operators.append(["begin_operator", f"a{len(operators)}", *kept, 1, effect, 1, "end_operator"])
    variables = len(task.facts) + len(derived)
    out: list[object] = ["begin_version", 3, "end_version", "begin_metric", 0, "end_metric", variables]
    for v in range(variables):
        layer = -1 if v < len(task.facts) else 0
        out += ["begin_variable", f"var{v}", layer, 2, f"NegatedAtom f{v}()", f"Atom f{v}()", "end_variable"]
    out += [0, "begin_state", *(int(fact in task.true) for fact in task.facts), *(0 for _ in derived), "end_state"]
    out += ["begin_goal", *listed(goal), "end_goal", len(operators), *(x for op in operators for x in op), len(axioms)]
    for body, head in axioms:
        out += ["begin_rule", *listed(body), f"{head} 0 1", "end_rule"]
    return "".join(f"{line}\n" for line in out).encode()


def aiger(task: Task) -> bytes:
    """A circuit whose inputs pick the fact to flip, and whose output is the goal."""
    inputs = max(1, (len(task.facts) - 1).bit_length())
    first_gate = inputs + len(task.facts) + 1
    gates: dict[tuple[int, int], int] = {}

    def both(a: int, b: int) -> int:
        a, b = max(a, b), min(a, b)
        if b == 0 or a == b ^ 1:
            return 0
        return a if b in (1, a) else gates.setdefault((a, b), 2 * (first_gate + len(gates)))

    def either(a: int, b: int) -> int:
        return both(a ^ 1, b ^ 1) ^ 1

    @cache
    def wire(f: Formula) -> int:
        if isinstance(f, bool):
            return int(f)
        if isinstance(f, Var):  # a latch starts at 0, so it holds "differs from the start"
            return 2 * (inputs + 1 + task.facts[f.fact]) + ((f.fact in task.true) == f.value)
        return reduce(both if f.word == "and" else either, map(wire, f.parts), int(f.word == "and"))

    flips = dict.fromkeys(task.facts, 0)
    for fact, value, guard in task.actions:
        flips[fact] = either(flips[fact], both(wire(guard), wire(Var(fact, not value))))
    lines = []
    for fact, n in task.facts.items():
        picked = reduce(both, (2 * (bit + 1) + (n >> bit & 1) for bit in range(inputs)), 1)
        flip, latch = both(picked, flips[fact]), 2 * (inputs + 1 + n)
        lines.append(either(both(latch, flip ^ 1), both(latch ^ 1, flip)))
    lines.append(wire(task.goal))
    out = bytearray(f"aig {first_gate - 1 + len(gates)} {inputs} {len(task.facts)} 1 {len(gates)}\n".encode())
    out += "".join(f"{line}\n" for line in lines).encode()
    for (a, b), gate in gates.items():
        for delta in (gate - a, a - b):
            while delta > 127:
                out.append(delta & 127 | 128)
                delta >>= 7
            out.append(delta)
    return bytes(out)
