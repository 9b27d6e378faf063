//! Small random policies that use every construct of the language, and events for them.
//!
//! Those that say who acts have fewer facts, since their states are those of all users together.

use fastrand::Rng;

use crate::state::{Change, Event, Holder, UserRef};

const ROLES_WITH_PEOPLE: usize = 4;

/// Makes the statements of policies that share their names, so that one can follow another as a reload.
pub struct Author {
    pub random: Rng,
    values: usize,
    groups: usize,
    negation: bool,
    deletion: bool,
    /// One rule for each fact, of direct conjuncts.
    single: bool,
    /// With helpers, trusted users, `for self` and impersonation.
    has_people: bool,
}

impl Author {
    pub fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let values = random.usize(2..=3);
        let groups = random.usize(0..=3);
        // Some policies fall into the classes of the paper's algorithms.
        let class = random.usize(..8);
        Self {
            values,
            groups,
            negation: class != 0,
            deletion: class > 3 || class == 0,
            single: class == 1 || class == 2,
            has_people: false,
            random,
        }
    }

    pub fn with_people(seed: u64) -> Self {
        let mut author = Self::new(seed);
        author.values = 1;
        author.groups = author.random.usize(2..=4);
        author.single = false;
        author.has_people = true;
        author
    }

    pub fn chance(&mut self, percent: usize) -> bool {
        self.random.usize(..100) < percent
    }

    fn value(&mut self) -> (&'static str, String) {
        (
            if self.random.bool() { "a" } else { "b" },
            format!("v{}", self.random.usize(..self.values)),
        )
    }

    fn group(&mut self) -> String {
        format!("G{}", self.random.usize(..self.groups.max(1)))
    }

    fn some(&mut self, prefix: &str, count: usize, percent: usize) -> String {
        (0..count)
            .filter(|_| self.chance(percent))
            .map(|n| format!("{prefix}{n}"))
            .collect::<Vec<_>>()
            .join(", ")
    }

    fn clause(&mut self, word: &str, prefix: &str, count: usize, percent: usize) -> String {
        let names = self.some(prefix, count, percent);
        if names.is_empty() {
            names
        } else {
            format!(" {word} {names}")
        }
    }

    fn test(&mut self, about_user: bool, negation: bool, plain: bool) -> String {
        let not = if negation && self.chance(40) {
            "not "
        } else {
            ""
        };
        let directly = if plain || self.chance(35) {
            "directly "
        } else {
            ""
        };
        let (attribute, value) = self.value();
        if !plain && self.chance(15) {
            let word = if self.random.bool() { "and" } else { "or" };
            format!(
                "{not}({} {word} {})",
                self.test(about_user, negation, plain),
                self.test(about_user, negation, plain)
            )
        } else if about_user
            && self.groups > 0
            && self.chance(if self.has_people { 70 } else { 25 })
        {
            format!("{not}{directly}in {}", self.group())
        } else if negation && !plain && self.chance(10) {
            format!(
                "{not}{attribute} {directly}is {{{}}}",
                self.some("v", self.values, 50)
            )
        } else {
            format!("{not}{attribute} {directly}has {value}")
        }
    }

    fn conjunction(
        &mut self,
        tests: usize,
        about_user: bool,
        negation: bool,
        plain: bool,
    ) -> String {
        let tests: Vec<_> = (0..tests)
            .map(|_| self.test(about_user, negation, plain))
            .collect();
        if tests.is_empty() {
            "true".into()
        } else {
            tests.join(" and ")
        }
    }

    fn with(&mut self) -> String {
        format!(
            " with a = {{{}}}, b = {{{}}}",
            self.some("v", self.values, 20),
            self.some("v", self.values, 15)
        )
    }

    pub fn role(&mut self, n: usize) -> String {
        let trusted = if n > 0 && self.chance(40) {
            " trusted"
        } else {
            ""
        };
        if self.has_people && n > 0 {
            let held = if self.chance(8) {
                "true".into()
            } else {
                self.test(true, false, false)
            };
            let unless = if self.negation && self.chance(25) {
                format!(" and {}", self.test(true, true, false))
            } else {
                String::new()
            };
            return format!(
                "role R{n}{trusted}{} held if {held}{unless}",
                self.clause("inherits", "R", n, 10)
            );
        }
        let held = self
            .chance(30)
            .then(|| format!(" held if {}", self.test(true, self.negation, self.single)));
        format!(
            "role R{n}{trusted}{}{}",
            self.clause("inherits", "R", n, 25),
            held.unwrap_or_default()
        )
    }

    pub fn group_statement(&mut self, n: usize) -> String {
        format!(
            "group G{n}{}{}",
            self.clause("inherits", "G", n, if self.has_people { 10 } else { 40 }),
            self.with()
        )
    }

    pub fn user(&mut self, name: &str) -> String {
        format!(
            "user {name}{}{}",
            self.clause("in", "G", self.groups, 30),
            self.with()
        )
    }

    /// Mostly of the roles that people hold.
    fn rule_of_people(&mut self) -> String {
        let undo = self.deletion && self.chance(25);
        let role = if self.chance(10) {
            0
        } else {
            self.random.usize(1..ROLES_WITH_PEOPLE)
        };
        let (verb, direction) = if undo {
            ("delete", "from")
        } else {
            ("add", "to")
        };
        let (attribute, value) = self.value();
        let for_self = if role > 0 && self.chance(25) {
            " for self"
        } else {
            ""
        };
        let kind = self.random.usize(..14);
        let action = match kind {
            0 => format!(
                "{verb} {attribute} {value} {direction} group {}",
                self.group()
            ),
            1 => "impersonate user".into(),
            2..5 => format!("{verb} {attribute} {value} {direction} user{for_self}"),
            _ => format!(
                "{} {}{for_self}",
                if undo { "remove" } else { "assign" },
                self.group()
            ),
        };
        let tests = [0, 0, 1, 1, 2][self.random.usize(..5)].max(usize::from(kind == 1));
        let when = self.conjunction(tests, kind != 0, self.negation, false);
        format!("rule R{role} can {action} if {when}")
    }

    pub fn trusted_users(&mut self) -> String {
        format!("trusted users u{}", self.random.usize(..6))
    }

    pub fn rule(&mut self) -> String {
        if self.has_people {
            return self.rule_of_people();
        }
        let undo = self.deletion && self.chance(35);
        let (attribute, value) = self.value();
        let kind = self.random.usize(..5);
        let (verb, direction) = if undo {
            ("delete", "from")
        } else {
            ("add", "to")
        };
        let on_group = kind == 1 && self.groups > 0;
        let action = match kind {
            0 if self.groups > 0 => format!(
                "{} {}",
                if undo { "remove" } else { "assign" },
                self.group()
            ),
            _ if on_group => {
                format!(
                    "{verb} {attribute} {value} {direction} group {}",
                    self.some("G", self.groups, 50)
                )
            }
            _ => format!("{verb} {attribute} {value} {direction} user"),
        };
        let role = self.random.usize(..3);
        let tests = [0, 1, 1, 1, 2, 2, 3][self.random.usize(..7)];
        format!(
            "rule R{role} can {action} if {}",
            self.conjunction(tests, !on_group, self.negation, self.single)
        )
    }

    pub fn invariant(&mut self, name: &str) -> String {
        if self.has_people {
            let never = format!(
                "{} and {}",
                self.test(true, false, false),
                self.test(true, true, false)
            );
            let users = if self.chance(10) { " for u0, u2" } else { "" };
            let except = self.clause("except", "u", 4, 8);
            let by = self.clause("by", "R", ROLES_WITH_PEOPLE, 5);
            let counts = [
                "",
                " helpers 0",
                " helpers 1",
                " helpers 1",
                " helpers 2",
                " helpers any",
            ];
            let helpers = counts[self.random.usize(..counts.len())];
            return format!("invariant {name}: never {never}{users}{except}{by}{helpers}");
        }
        let tests = self.random.usize(1..=3);
        let plain = self.single && self.chance(70);
        let mut never = self.conjunction(tests, true, true, plain)
            + &format!(" and {}", self.test(true, false, plain));
        if self.chance(15) {
            never += &format!(" or {}", self.conjunction(2, true, false, plain));
        }
        let users = if self.chance(15) { " for u0, u2" } else { "" };
        format!(
            "invariant {name}: never {never}{users}{}",
            self.clause("by", "R", 3, 20)
        )
    }

    /// One statement a line.
    pub fn policy(&mut self) -> Vec<String> {
        let values = self.some("v", self.values, 100);
        let mut lines = vec![
            format!("attribute a = {{{values}}}"),
            format!("attribute b = {{{values}}}"),
        ];
        let roles = if self.has_people {
            ROLES_WITH_PEOPLE
        } else {
            3
        };
        lines.extend((0..roles).map(|n| self.role(n)));
        lines.extend((0..self.groups).map(|n| self.group_statement(n)));
        lines.extend(["u0", "u1", "u2"].map(|name| self.user(name)));
        lines.extend(["i0", "i1", "i2"].map(|name| self.invariant(name)));
        if self.has_people {
            lines.extend((4..self.random.usize(4..=6)).map(|n| self.user(&format!("w{n}"))));
            if self.chance(60) {
                lines.push(self.trusted_users());
            }
            lines.extend((0..self.random.usize(3..10)).map(|_| self.rule()));
            return lines;
        }
        let mut actions = std::collections::HashSet::new();
        for _ in 0..self.random.usize(6..18) {
            let rule = self.rule();
            let (_, action) = rule.split_once(" can ").unwrap();
            let (action, _) = action.split_once(" if ").unwrap();
            let action = action.split(" to ").next().unwrap().to_owned();
            if actions.insert(action) || !self.single {
                lines.push(rule);
            }
        }
        lines
    }

    /// Now and then it names a new user, or a value or group that the policy lacks.
    pub fn change(&mut self) -> Change {
        let user = format!("u{}", self.random.usize(..5));
        let (attribute, value) = if self.chance(5) {
            ("a", "v9".into())
        } else {
            self.value()
        };
        let group = if self.chance(8) {
            "G9".into()
        } else {
            self.group()
        };
        let present = self.chance(55);
        let user = UserRef::named(user);
        let value_of = |holder| Change::Value {
            holder,
            attribute: attribute.into(),
            value,
            present,
        };
        match self.random.usize(..30) {
            0 => Change::Drop(user),
            1 => Change::Create(user),
            2..10 => Change::Membership {
                user,
                group,
                present,
            },
            10..18 => value_of(Holder::Group(group)),
            _ => value_of(Holder::User(user)),
        }
    }

    pub fn event(&mut self) -> Event {
        let count = if self.chance(15) {
            self.random.usize(2..5)
        } else {
            1
        };
        let request = count == 1 && self.chance(10);
        Event {
            changes: (0..count).map(|_| self.change()).collect(),
            request,
            ..Event::default()
        }
    }
}
