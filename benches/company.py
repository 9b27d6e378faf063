"""A company's policy, and a stream of events for it. The sizes and a seed fix the bytes."""

from collections.abc import Iterator
from random import Random

from families import braces
from model import Chain, Condition, Has, In, Policy, Request, Rule, State, Target

OPPOSITE = {"add": "delete", "delete": "add", "assign": "remove", "remove": "assign"}
ROGUE_SHARE = 0.01


def org(users: int, r: Random) -> str:
    """A company: 1,051 groups, 1,812 values, 100 invariants. HR is trusted, so no invariant counts on it."""
    depts, teams = range(50), range(10)
    rooms = {d: [f"{d}.{n:02}" for n in range(20)] for d in depts}
    scopes = {
        "status": ["employee", "contractor"],
        "dept": [f"d{d}" for d in depts],
        "room": [x for d in depts for x in rooms[d]],
        "project": [f"p{d}-{t}" for d in depts for t in teams],
        "training": [f"t{d}-{n}" for d in depts for n in range(3)],
        "clearance": [f"c{n}" for n in range(10)],
        "duty": [f"{verb}-{d}" for d in depts for verb in ("submit", "approve")],
    }
    out = [f"attribute {a} = {braces(vs)}" for a, vs in scopes.items()]
    out += ["role HR trusted", "role Helpdesk", "role Facilities", "role Security inherits Helpdesk"]
    out += [f"role Admin{d} inherits Helpdesk" for d in depts]
    out += ["group staff with clearance = c0"]
    out += [
        "rule HR can add status {employee, contractor} to user",
        "rule HR can delete status {employee, contractor} from user",
    ]
    for n in range(1, 10):
        vetted = " and status has employee and not status has contractor" if n > 4 else ""
        out += [
            f"rule Security can add clearance c{n} to user if clearance has c{n - 1}{vetted}",
            f"rule Security can delete clearance c{n} from user" + (f" if not clearance has c{n + 1}" if n < 9 else ""),
        ]
    for d in depts:
        admin, near = f"rule Admin{d} can", (d + 1) % len(depts)
        out += [
            f"group dept{d} inherits staff with dept = d{d}, room = {rooms[d][0]}",
            f"rule HR can assign dept{d}",
            f"rule HR can remove dept{d}",
            f"rule Helpdesk can add training t{d}-0 to user if in dept{d} or in dept{near}",
        ]
        out += [f"rule Helpdesk can add training t{d}-{n} to user if training has t{d}-{n - 1}" for n in (1, 2)]
        out += [f"rule Helpdesk can delete training {braces(f't{d}-{n}' for n in range(3))} from user"]
        slip = r.choice([None] * 6 + ["direct", "group", "lead"])  # the mistake in this department, if any
        for t in teams:
            team, lead = f"team{d}-{t}", f"lead{d}-{t}"
            approves = f", duty = approve-{d}" if t < 2 else ""
            guard = f" and not duty has submit-{d}" if t < 2 and (slip, t) != ("lead", 1) else ""
            ready = f"training has t{d}-2 and status has employee{guard}"
            out += [
                f"group {team} inherits dept{d} with project = p{d}-{t}, room = {rooms[d][1 + t]}",
                f"group {lead} inherits {team} with room = {rooms[d][11]}{approves}",
                f"{admin} assign {team} if dept has d{d} and not project has p{d}-{(t + 5) % 10}",
                f"{admin} assign {lead} if directly in {team} and {ready}",
                f"{admin} remove {team} if not directly in {lead}",
                f"{admin} remove {lead}",
            ]
        for room in rooms[d][12:19]:
            add = f"rule Facilities can add room {room} to"
            out += [
                f"{add} user if dept has d{d} and training has t{d}-{r.randrange(3)}",
                f"{add} group if dept has d{d} and room has {r.choice(rooms[d][1:12])}",
                f"rule Facilities can delete room {room} from user",
                f"rule Facilities can delete room {room} from group",
            ]
        vault, directly = rooms[d][19], "directly " if slip == "direct" else ""
        level, senior = r.randint(4, 7), f"training has t{d}-2 and clearance has c3"
        out += [
            f"rule Facilities can add room {vault} to user if clearance has c{level} and room has {rooms[d][12]}",
            f"rule Facilities can delete room {vault} from user",
            f"{admin} add duty submit-{d} to user if training has t{d}-1 and not duty {directly}has approve-{d}",
            f"{admin} add duty approve-{d} to user if {senior} and not duty has submit-{d}",
            f"{admin} delete duty {{submit-{d}, approve-{d}}} from user",
        ]
        if slip == "group":
            out += [f"{admin} add duty submit-{d} to group if project has p{d}-7 and not duty has approve-{d}"]
        out += [
            f"invariant duties-{d}: never duty has {{submit-{d}, approve-{d}}} severity high",
            f"invariant vault-{d}: never status has contractor and room has {vault} severity critical",
        ]
    for u in range(users):
        d = r.choice(depts)
        status = "contractor" if r.random() < 0.15 else "employee"
        training = braces(f"t{d}-{n}" for n in range(r.randrange(4)))
        clearance = braces(f"c{n}" for n in range(1, r.randint(1, 4)))
        values = f"status = {status}, training = {training}, clearance = {clearance}"
        out.append(f"user u{u} in dept{d}, team{d}-{r.choice(teams)} with {values}")
    return "\n".join(out)


class World:
    """Every user's state while events are applied."""

    def __init__(self, p: Policy) -> None:
        self.group_values, self.users = p.group_values, dict(p.users)

    def view(self, user: str | None) -> State:
        values, groups = self.users[user] if user else (frozenset(), frozenset())
        return State(values, groups, self.group_values)

    def apply(self, event: Request) -> None:
        after = self.view(event.get("user")).after(event)
        self.group_values = after.group_values
        if "user" in event:
            self.users[event["user"]] = (after.values, after.groups)


def mentions(c: Condition) -> list[Target]:
    """The values and groups that a condition asks for, negated ones aside."""
    if isinstance(c, Chain):
        return [target for part in c.parts for target in mentions(part)]
    return [c.value] if isinstance(c, Has) else [(c.group,)] if isinstance(c, In) else []


def events(p: Policy, count: int, r: Random) -> Iterator[Request]:
    """Authorized requests, among them a small share of requests that were checked against no rule."""
    world, users, groups = World(p), list(p.users), list(p.below)
    near: dict[Target | None, list[Rule]] = {}  # what a user holds -> the rules likely to apply
    for rule in (rule for rule in p.rules if not rule.on_group):
        for held in mentions(rule.when) if rule.grants else [rule.target]:
            near.setdefault(held, []).append(rule)
    brings: dict[str, list[Target]] = {g: [(g,)] for g in groups}
    for holder, value in sorted(p.group_values):
        brings[holder].append(value)
    for n in range(count):
        user, unchecked = r.choice(users), r.random() < ROGUE_SHARE
        s = world.view(user)
        holdings = [*sorted(s.values), *(x for g in sorted(s.groups) for x in brings[g]), None]
        for _ in range(200):
            rule = r.choice(r.random() < 0.9 and near.get(r.choice(holdings)) or p.rules)
            group = r.choice(rule.only or groups) if rule.on_group else None
            event = rule.request(user, group)
            if unchecked:
                event |= {"role": r.choice(list(p.powers)), "op": r.choice([rule.op, OPPOSITE[rule.op]])}
                break
            if group:
                present = (group, rule.target) in s.group_values
            else:
                present = rule.target in s.values or rule.target[0] in s.groups
            if present != rule.grants and p.holds(rule.when, s, group):
                break
        world.apply(event)
        yield {"id": f"e{n}", **event}
