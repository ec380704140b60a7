//! The drivers, each behind the Cargo feature of its name.

#[cfg(any(feature = "postgres", feature = "mysql"))]
mod blocking;
#[cfg(feature = "mysql")]
mod mysql;
#[cfg(feature = "postgres")]
mod postgres;
#[cfg(feature = "sqlite")]
mod sqlite;

use super::address::Address;
use super::connection::{Connection, Siblings};
use crate::error::{Code, Error, Result, error};

/// Opens the first connection to a database.
pub fn connect(address: &Address) -> Result<(Box<dyn Connection>, Siblings)> {
    match address {
        #[cfg(feature = "sqlite")]
        Address::Sqlite(path) => sqlite::open(path).map_err(|error| error.in_opening(address)),
        #[cfg(feature = "postgres")]
        Address::Postgres(url) => postgres::open(url).map_err(|error| error.in_opening(address)),
        #[cfg(feature = "mysql")]
        Address::MySql(url) => mysql::open(url).map_err(|error| error.in_opening(address)),
        #[allow(unreachable_patterns, reason = "a build may have every driver")]
        _ => Err(missing_driver(address)),
    }
}

fn missing_driver(address: &Address) -> Error {
    let feature = match address {
        Address::Sqlite(_) => "sqlite",
        Address::Postgres(_) => "postgres",
        Address::MySql(_) => "mysql",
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
