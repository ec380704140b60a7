//! Lexers and syntax trees, with a span on every node.

pub mod alignment;
mod slips;
pub mod sparql;
pub mod sql;
pub mod xquery;
