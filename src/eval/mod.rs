//! Runs a plan, one file per construct.

pub mod sparql;
pub mod sql;
