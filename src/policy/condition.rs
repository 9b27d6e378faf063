//! Conditions about a user or a group.

use smallvec::SmallVec;

use super::{AttributeId, GroupId, Policy, ValueId};

/// A formula over what a user or a group holds. With `direct`, a test ignores what is inherited.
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
            Self::All(parts) | Self::Any(parts) => {
                for part in parts {
                    part.each_test(positive, visit);
                }
            }
            Self::Values { .. } | Self::In { .. } => visit(self, positive),
        }
    }

    /// Whether `test` accepts any of what `each_test` visits.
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
    /// The condition that makes this one test.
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
    /// The conjunction of the parts.
    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(true, parts)
    }

    /// The disjunction of the parts.
    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(false, parts)
    }

    /// Flattens parts of the same kind, and folds constants away.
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
        if flat.len() <= 1 {
            flat.pop().unwrap_or(Self::Constant(is_conjunction))
        } else if is_conjunction {
            Self::All(flat.into())
        } else {
            Self::Any(flat.into())
        }
    }

    /// The condition itself if `sign` is true, and otherwise its negation.
    pub fn signed(self, sign: bool) -> Self {
        if sign {
            return self;
        }
        match self {
            Self::Constant(value) => Self::Constant(!value),
            Self::Not(inner) => *inner,
            other => Self::Not(other.into()),
        }
    }

    /// Calls `visit` for each test of a single value or group.
    ///
    /// It gets the test, whether that is direct, and whether the condition wants it to be true.
    pub fn each_single(&self, policy: &Policy, mut visit: impl FnMut(Test, bool, bool)) {
        self.each_test(true, &mut |leaf, positive| match leaf {
            Self::In { group, direct } => visit(Test::In(*group), *direct, positive),
            Self::Values {
                attribute,
                direct,
                exact,
                values,
            } => {
                for value in tested_values(policy, *attribute, *exact, values) {
                    let is_listed = values.binary_search(value).is_ok();
                    visit(Test::Has(*value), *direct, is_listed == positive);
                }
            }
            _ => {}
        });
    }

    /// What is left once some tests are decided. `decide` is called as `each_single` calls `visit`.
    pub fn assuming(
        &self,
        policy: &Policy,
        decide: &mut impl FnMut(Test, bool, bool) -> Option<bool>,
    ) -> Self {
        self.assuming_under(true, policy, decide)
    }

    /// `positive` tells whether this part stands under an even number of `not`s.
    fn assuming_under(
        &self,
        positive: bool,
        policy: &Policy,
        decide: &mut impl FnMut(Test, bool, bool) -> Option<bool>,
    ) -> Self {
        match self {
            Self::Constant(_) => self.clone(),
            Self::Not(inner) => {
                let remainder = inner.assuming_under(!positive, policy, decide);
                remainder.signed(false)
            }
            Self::All(parts) | Self::Any(parts) => {
                // `decide` must see every part, and `join` would stop at a deciding constant.
                let mut remainders = Vec::with_capacity(parts.len());
                for part in parts {
                    remainders.push(part.assuming_under(positive, policy, decide));
                }
                Self::join(matches!(self, Self::All(_)), remainders)
            }
            Self::In { group, direct } => match decide(Test::In(*group), *direct, positive) {
                Some(truth) => Self::Constant(truth),
                None => self.clone(),
            },
            Self::Values {
                attribute,
                direct,
                exact,
                values,
            } => {
                let mut parts = Vec::new();
                let mut has_decided = false;
                for value in tested_values(policy, *attribute, *exact, values) {
                    let test = Test::Has(*value);
                    let is_listed = values.binary_search(value).is_ok();
                    let truth = decide(test, *direct, is_listed == positive);
                    has_decided |= truth.is_some();
                    let part = truth.map_or_else(|| policy.test(test, *direct), Self::Constant);
                    parts.push(part.signed(is_listed));
                }
                // As it was written, it is shorter than its parts.
                if has_decided {
                    Self::all(parts)
                } else {
                    self.clone()
                }
            }
        }
    }
}

/// `has` tests only the values that it lists. `is` also tests that the others are absent.
fn tested_values<'a>(
    policy: &'a Policy,
    attribute: AttributeId,
    exact: bool,
    listed: &'a [ValueId],
) -> &'a [ValueId] {
    if exact {
        policy.scope(attribute)
    } else {
        listed
    }
}
