//! Runners for the W3C suites.

mod qt3;
mod sparql;
