//! `xsparql._native`: the library in plain Python values. The package around it makes them pleasant.

mod options;
mod running;
mod script;
mod values;

use std::error::Error as _;
use std::ffi::OsString;
use std::process::ExitCode;

use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

pyo3::import_exception!(xsparql._errors, Error);

/// An exception from a custom function becomes the cause.
fn exception(py: Python<'_>, error: &xsparql::Error) -> PyErr {
    let place = error.place().map(|(file, line, column)| (file.to_owned(), line, column));
    let raised =
        Error::new_err((error.code().to_owned(), error.message().to_owned(), place, error.help().map(str::to_owned)));
    let cause = error.source().and_then(|cause| cause.downcast_ref::<PyErr>());
    raised.set_cause(py, cause.map(|cause| cause.clone_ref(py)));
    raised
}

/// Runs the command line, and tells whether it went well.
#[pyfunction]
fn main(py: Python<'_>, arguments: Vec<OsString>) -> bool {
    py.detach(|| xsparql::cli::main(arguments) == ExitCode::SUCCESS)
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::main;
    #[pymodule_export]
    use super::options::{Dataset, Options};
    #[pymodule_export]
    use super::script::{Compiler, Script, Stream};
    #[pymodule_export]
    use super::values::Node;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
