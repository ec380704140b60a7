//! Runners for the W3C suites.

mod sparql;
