//! Runs a plan, one file per construct.
