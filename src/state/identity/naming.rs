//! A decision on who is who, as the log has it, and what it does to the state.
//!
//! A record keeps its primary name for good, since stored alerts refer to it by that. So a rename moves the person:
//! all that they hold goes to the record of the new name, and the old one is dropped.

use std::sync::Arc;

use crate::state::aliases::Alias;
use crate::state::waiver::Cover;
use crate::state::{Effect, Flip, Holdings, Standing, User, UserId, World};

/// From here on, one person has these names.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Naming {
    /// Their primary name.
    pub user: String,
    /// The primary names of the records that are this person. Several merge. With none, they are a newcomer, whom the
    /// rest of the entry creates.
    pub was: Vec<String>,
    /// The further names that they gain.
    pub aka: Vec<String>,
    /// Those of their names that were another live user's.
    pub taken: Vec<String>,
}

impl Naming {
    /// Whether earlier events may have been put down to the wrong user.
    pub fn is_suspect(&self) -> bool {
        self.was.len() > 1 || !self.taken.is_empty()
    }

    /// Whether the person stays in the record that they had.
    pub fn keeps_record(&self) -> bool {
        self.was.first() == Some(&self.user)
    }
}

/// What a person takes along from the records that they leave.
struct Belongings {
    record: User,
    aliases: Vec<Arc<str>>,
    covers: Vec<Cover>,
    /// The places of the names in `trusted users` and `except` that stand for them.
    bindings: Vec<usize>,
}

impl World {
    /// Applies the namings as one, so that two people can swap names.
    pub(in crate::state) fn apply_namings(
        &mut self,
        namings: &[Naming],
        effects: &mut Vec<Effect>,
    ) {
        let mut in_transit = Vec::with_capacity(namings.len());
        for naming in namings {
            in_transit.push(self.collect_belongings(naming));
        }
        for naming in namings {
            for record in self.records_left(naming) {
                self.vacate(record, effects);
            }
        }
        let mut users = Vec::with_capacity(namings.len());
        for (naming, belongings) in namings.iter().zip(in_transit) {
            users.push(self.move_in(naming, belongings, effects));
        }
        // These come last, since a name that one person brings along may be claimed by another.
        for (naming, user) in namings.iter().zip(users) {
            for name in &naming.aka {
                self.give_name(name.as_str().into(), user);
            }
            let primary = &naming.user;
            if self.aliases.get(primary).is_some() || self.policy.user_by_alias(primary).is_some() {
                self.give_name(primary.as_str().into(), user);
            }
        }
    }

    fn records_left(&self, naming: &Naming) -> Vec<UserId> {
        let left = naming.was.iter().skip(usize::from(naming.keeps_record()));
        left.filter_map(|name| self.record_named(name)).collect()
    }

    fn collect_belongings(&self, naming: &Naming) -> Belongings {
        let mut belongings = Belongings {
            record: User {
                holdings: Holdings::default(),
                standing: Standing::Dropped,
            },
            aliases: Vec::new(),
            covers: Vec::new(),
            bindings: Vec::new(),
        };
        for record in self.records_left(naming) {
            let User { holdings, standing } = self.user(record);
            belongings.record.holdings.add_all(holdings);
            belongings.record.standing = belongings.record.standing.merged_with(*standing);
            belongings
                .aliases
                .extend(self.aliases_of(record).map(Arc::from));
            if self.seen_user(self.user_name(record)) == Some(record) {
                belongings.aliases.push(self.user_name(record).into());
            }
            // What was accepted for one record is not accepted for two together.
            if naming.was.len() == 1 {
                belongings.covers = self.waivers.covers_of(record).to_vec();
                belongings.bindings = self.bindings.places_of(record).to_vec();
            }
        }
        belongings
    }

    fn vacate(&mut self, record: UserId, effects: &mut Vec<Effect>) {
        self.aliases.take_all(record);
        if self.is_live(record) {
            self.set_covers(record, Vec::new());
            self.drop_user(record, effects);
            effects.push(Effect::Vacated(record));
        }
    }

    fn move_in(
        &mut self,
        naming: &Naming,
        belongings: Belongings,
        effects: &mut Vec<Effect>,
    ) -> UserId {
        let Belongings {
            record,
            aliases,
            covers,
            bindings,
        } = belongings;
        let user = match self.record_named(&naming.user) {
            Some(user) if self.is_live(user) => {
                for fact in record.holdings.facts() {
                    self.flip(Some(user), Flip { fact, to: true }, effects);
                }
                if naming.was.len() > 1 || !naming.keeps_record() {
                    self.unbind(user, effects);
                }
                let standing = &mut self.users[user.index()].standing;
                *standing = standing.merged_with(record.standing);
                user
            }
            _ => {
                let (index, _) = self.users.insert_full(naming.user.as_str().into(), record);
                let user = UserId::new(index);
                if self.is_live(user) {
                    self.set_covers(user, covers);
                    self.rebind(user, &bindings);
                    effects.push(Effect::Created(user));
                }
                user
            }
        };
        for name in aliases {
            self.give_name(name, user);
        }
        user
    }

    fn give_name(&mut self, name: Arc<str>, user: UserId) {
        let alias = Alias {
            user,
            overrules_policy: true,
        };
        self.aliases.insert(name, alias);
    }
}

impl Standing {
    fn merged_with(self, other: Self) -> Self {
        match (self, other) {
            (Self::Seeded, _) | (_, Self::Seeded) => Self::Seeded,
            (Self::Reported, _) | (_, Self::Reported) => Self::Reported,
            (Self::Dropped, Self::Dropped) => Self::Dropped,
        }
    }
}
