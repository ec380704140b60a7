//! SQL-for, R2RML and the Direct Mapping, on SQLite and on the servers that `scripts/databases` starts.

mod clauses;
mod connections;
pub mod fixture;
mod mappings;
pub mod suites;
mod types;
