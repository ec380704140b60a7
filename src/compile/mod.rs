//! From syntax tree to plan: names become slots, and static errors are found.

pub mod sparql;
pub mod sql;
