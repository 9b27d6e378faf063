//! The words that `serve` takes for its log settings. They are those of the configuration file.

use clap::ValueEnum;
use clap::builder::PossibleValue;

use crate::config::{LogFormat, LogLevel};

impl ValueEnum for LogFormat {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Text, Self::Json]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let word = match self {
            Self::Text => "text",
            Self::Json => "json",
        };
        Some(PossibleValue::new(word))
    }
}

impl ValueEnum for LogLevel {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Error, Self::Warn, Self::Info, Self::Debug]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let word = match self {
            Self::Error => "error",
            Self::Warn => "warn",
            Self::Info => "info",
            Self::Debug => "debug",
        };
        Some(PossibleValue::new(word))
    }
}
