//! The drivers, each behind the Cargo feature of its name.

#[cfg(feature = "mysql")]
mod mysql;
#[cfg(feature = "postgres")]
mod postgres;
#[cfg(feature = "sqlite")]
mod sqlite;

use std::sync::Arc;

use super::Dialect;
use super::address::Address;
use super::connection::{Connection, Siblings};
use crate::error::{Code, Error, Result, error};
use crate::run::RunState;

/// Opens the first connection to a database.
#[allow(unused_variables, reason = "a build may have no driver")]
pub fn connect(address: &Address, run: &Arc<RunState>) -> Result<(Box<dyn Connection>, Siblings)> {
    match address.dialect {
        #[cfg(feature = "sqlite")]
        Dialect::Sqlite => sqlite::open(address, run).map_err(|error| error.in_opening(address)),
        #[cfg(feature = "postgres")]
        Dialect::Postgres => postgres::open(address, run).map_err(|error| error.in_opening(address)),
        #[cfg(feature = "mysql")]
        Dialect::MySql => mysql::open(address, run).map_err(|error| error.in_opening(address)),
        #[allow(unreachable_patterns, reason = "a build may have every driver")]
        _ => Err(missing_driver(address)),
    }
}

fn missing_driver(address: &Address) -> Error {
    let feature = match address.dialect {
        Dialect::Sqlite => "sqlite",
        Dialect::Postgres => "postgres",
        Dialect::MySql => "mysql",
    };
    error!(Code::Database, "cannot open {address}: xsparql was built without the Cargo feature `{feature}`")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_driver_is_named_by_its_feature() {
        let manifest: toml::Table = include_str!("../../../../Cargo.toml").parse().unwrap();
        for (address, feature) in
            [("shop.db", "sqlite"), ("postgresql://db/shop", "postgres"), ("mariadb://db/shop", "mysql")]
        {
            let error = missing_driver(&Address::parse(address).unwrap());
            assert!(error.message().ends_with(&format!("without the Cargo feature `{feature}`")), "{error}");
            assert!(manifest["features"].get(feature).is_some());
        }
    }
}
