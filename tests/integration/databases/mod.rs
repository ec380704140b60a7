//! SQL-for, R2RML and the Direct Mapping, on SQLite and on the servers that `scripts/databases` starts.

mod addresses;
mod clauses;
mod connections;
pub mod fixture;
mod index;
mod mappings;
mod shards;
mod snapshots;
pub mod suites;
mod types;
