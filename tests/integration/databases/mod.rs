//! SQL-for, R2RML and the Direct Mapping, on SQLite and on the servers that `scripts/databases` starts.

mod clauses;
mod connections;
pub mod fixture;
mod mappings;
mod shards;
pub mod suites;
mod types;
