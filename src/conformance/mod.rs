//! Runners for the W3C suites.

mod json_path;
mod qt3;
mod sparql;

use std::path::{Path, PathBuf};

/// Where a public suite lies. A relative `XSPARQL_SUITES` starts at the checkout.
fn suite_folder(name: &str) -> PathBuf {
    let suites = std::env::var_os("XSPARQL_SUITES").unwrap_or("../shared/suites".into());
    Path::new(env!("CARGO_MANIFEST_DIR")).join(suites).join(name)
}
