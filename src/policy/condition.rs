//! Conditions about a user or a group.

use smallvec::SmallVec;

use super::{AttributeId, GroupId, Policy, ValueId};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Condition {
    Constant(bool),
    Not(Box<Condition>),
    All(Box<[Condition]>),
    Any(Box<[Condition]>),
    /// `has`, or `is` if `exact`. The values are sorted.
    Values {
        attribute: AttributeId,
        direct: bool,
        exact: bool,
        values: SmallVec<[ValueId; 2]>,
    },
    In {
        group: GroupId,
        direct: bool,
    },
}

impl Condition {
    pub const TRUE: Self = Self::Constant(true);

    /// Calls `visit` on each `Values` and `In`, with whether it stands under an even number of `not`s.
    pub fn each_test<'a>(&'a self, positive: bool, visit: &mut impl FnMut(&'a Self, bool)) {
        match self {
            Self::Constant(_) => {}
            Self::Not(inner) => inner.each_test(!positive, visit),
            Self::All(parts) | Self::Any(parts) => parts
                .iter()
                .for_each(|part| part.each_test(positive, visit)),
            Self::Values { .. } | Self::In { .. } => visit(self, positive),
        }
    }

    pub fn any_test(&self, mut test: impl FnMut(&Self, bool) -> bool) -> bool {
        let mut found = false;
        self.each_test(true, &mut |leaf, positive| found |= test(leaf, positive));
        found
    }
}

/// What a condition can ask of one value or one group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Test {
    Has(ValueId),
    In(GroupId),
}

impl Policy {
    pub fn test(&self, test: Test, direct: bool) -> Condition {
        match test {
            Test::In(group) => Condition::In { group, direct },
            Test::Has(value) => {
                let attribute = self.vocabulary.attribute_of(value);
                Condition::Values {
                    attribute,
                    direct,
                    exact: false,
                    values: smallvec::smallvec![value],
                }
            }
        }
    }
}

/// Conditions that are built, and not read. They come out as short as is easy.
impl Condition {
    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(true, parts)
    }

    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(false, parts)
    }

    fn join(is_conjunction: bool, parts: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for part in parts {
            match part {
                Self::Constant(value) if value == is_conjunction => {}
                Self::Constant(_) => return part,
                Self::All(inner) if is_conjunction => flat.extend(inner),
                Self::Any(inner) if !is_conjunction => flat.extend(inner),
                other => flat.push(other),
            }
        }
        match flat.len() {
            0 | 1 => flat.pop().unwrap_or(Self::Constant(is_conjunction)),
            _ if is_conjunction => Self::All(flat.into()),
            _ => Self::Any(flat.into()),
        }
    }

    /// The condition itself, or its negation.
    pub fn signed(self, sign: bool) -> Self {
        match self {
            _ if sign => self,
            Self::Constant(value) => Self::Constant(!value),
            Self::Not(inner) => *inner,
            other => Self::Not(other.into()),
        }
    }

    /// Calls `visit` as `assuming` would.
    pub fn each_single(&self, policy: &Policy, mut visit: impl FnMut(Test, bool, bool)) {
        self.each_test(true, &mut |leaf, sign| match leaf {
            Self::In { group, direct } => visit(Test::In(*group), *direct, sign),
            Self::Values {
                attribute,
                direct,
                exact,
                values,
            } => {
                for value in if *exact {
                    policy.scope(*attribute)
                } else {
                    values
                } {
                    visit(
                        Test::Has(*value),
                        *direct,
                        values.binary_search(value).is_ok() == sign,
                    );
                }
            }
            _ => {}
        });
    }

    /// What is left once some tests are decided. `decide` gets each test, whether it is direct, and whether the
    /// condition wants it to be true.
    pub fn assuming(
        &self,
        policy: &Policy,
        decide: &mut impl FnMut(Test, bool, bool) -> Option<bool>,
    ) -> Self {
        self.assuming_under(true, policy, decide)
    }

    fn assuming_under(
        &self,
        sign: bool,
        policy: &Policy,
        decide: &mut impl FnMut(Test, bool, bool) -> Option<bool>,
    ) -> Self {
        match self {
            Self::Constant(_) => self.clone(),
            Self::Not(inner) => inner.assuming_under(!sign, policy, decide).signed(false),
            Self::All(parts) | Self::Any(parts) => {
                let parts: Vec<_> = parts
                    .iter()
                    .map(|part| part.assuming_under(sign, policy, decide))
                    .collect();
                Self::join(matches!(self, Self::All(_)), parts)
            }
            Self::In { group, direct } => {
                decide(Test::In(*group), *direct, sign).map_or_else(|| self.clone(), Self::Constant)
            }
            Self::Values {
                attribute,
                direct,
                exact,
                values,
            } => {
                let tested = if *exact {
                    policy.scope(*attribute)
                } else {
                    values
                };
                let tests = tested
                    .iter()
                    .map(|value| (Test::Has(*value), values.binary_search(value).is_ok()));
                let decided: Vec<_> = tests
                    .map(|(test, listed)| (test, listed, decide(test, *direct, listed == sign)))
                    .collect();
                if decided.iter().all(|(.., truth)| truth.is_none()) {
                    return self.clone();
                }
                Self::all(decided.into_iter().map(|(test, listed, truth)| {
                    truth
                        .map_or_else(|| policy.test(test, *direct), Self::Constant)
                        .signed(listed)
                }))
            }
        }
    }
}
