//! Choices that are made by name, on the command line or through the library.

use itertools::Itertools;

use crate::error::{Code, Result, error};

pub trait Named: Copy + PartialEq + Send + Sync + 'static {
    /// The first name of a choice is its own, and any later one an alias.
    const NAMES: &[(&str, Self)];

    fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, choice)| *choice == self).map_or("", |(name, _)| name)
    }

    fn all() -> impl Iterator<Item = Self> {
        Self::NAMES.iter().filter(|(name, choice)| choice.name() == *name).map(|(_, choice)| *choice)
    }

    fn named(written: &str) -> Result<Self> {
        let found = Self::NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(written));
        let unknown = || error!(Code::Choice, "`{written}` is none of {}", Self::all().map(Self::name).format(", "));
        found.map(|(_, choice)| *choice).ok_or_else(unknown)
    }
}

/// Gives each variant of an enum its names, and with them `FromStr` and `Display`.
macro_rules! named {
    ($kind:ident { $($name:literal => $choice:ident,)+ }) => {
        impl $crate::model::named::Named for $kind {
            const NAMES: &[(&str, Self)] = &[$(($name, Self::$choice)),+];
        }

        /// Takes the names that the command line does.
        impl std::str::FromStr for $kind {
            type Err = $crate::error::Error;

            fn from_str(name: &str) -> $crate::error::Result<Self> {
                $crate::model::named::Named::named(name)
            }
        }

        impl std::fmt::Display for $kind {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str($crate::model::named::Named::name(*self))
            }
        }
    };
}

pub(crate) use named;
