//! XSPARQL: XQuery with SPARQL and SQL clauses.
#![allow(dead_code, unused_imports, unused_macros)]

mod compile;
#[cfg(test)]
mod conformance;
mod error;
mod eval;
mod functions;
mod model;
mod output;
mod serialize;
mod sources;
mod syntax;

pub use error::{Error, Result};
