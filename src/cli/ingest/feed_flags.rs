//! How `--format` and `--groups-by` of `reachd ingest` spell their values.

use clap::ValueEnum;
use clap::builder::PossibleValue;

use crate::import::feeds::{FeedFormat, GroupsBy};

impl ValueEnum for FeedFormat {
    fn value_variants<'a>() -> &'a [Self] {
        &Self::ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let (name, help) = match self {
            Self::Json => ("json", "reachd's own events"),
            Self::Keycloak => ("keycloak", "Keycloak admin events"),
            Self::Ldif => ("ldif", "LDIF change records, or slapd's audit log"),
            Self::Entra => ("entra", "Microsoft Entra directory audits"),
            Self::Okta => ("okta", "The Okta System Log"),
            Self::Windows => ("windows", "Windows security events, as XML or JSON"),
        };
        Some(PossibleValue::new(name).help(help))
    }
}

impl ValueEnum for GroupsBy {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Id, Self::Name]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(match self {
            Self::Id => "id",
            Self::Name => "name",
        }))
    }
}
