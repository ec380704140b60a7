//! The inputs and settings of a run.

use std::collections::BTreeMap;
use std::num::NonZero;
use std::path::PathBuf;
use std::str::FromStr;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::running::wait_for;
use crate::values::Plain;

type Switch = fn(xsparql::Options) -> xsparql::Options;

/// `_settings.Plan`.
#[derive(FromPyObject)]
struct Plan<'py> {
    variables: BTreeMap<String, Bound<'py, PyAny>>,
    sources: Vec<(String, pyo3::pybacked::PyBackedBytes)>,
    input: Option<String>,
    data: Vec<String>,
    graphs: Vec<(String, String)>,
    dataset: Option<PyRef<'py, Dataset>>,
    rules: Vec<String>,
    rdfs: bool,
    semantics: Option<String>,
    db: Option<String>,
    named_databases: Vec<(String, String)>,
    headers: Vec<(String, String, String)>,
    allow_partial: bool,
    maps: Vec<(String, PathBuf)>,
    on_invalid: Option<String>,
    on_bad_input: Option<String>,
    keep_duplicates: bool,
    load_dtd: bool,
    load_contexts: bool,
    sandbox: Option<PathBuf>,
    threads: Option<NonZero<usize>>,
    memory_limit: Option<u64>,
    blank_node_scope: Option<String>,
}

#[pyclass(frozen, module = "xsparql._native")]
pub struct Options(pub xsparql::Options);

pub fn named<T: FromStr<Err = xsparql::Error>>(name: Option<&str>) -> PyResult<Option<T>> {
    name.map(str::parse).transpose().map_err(|error: xsparql::Error| PyValueError::new_err(error.message().to_owned()))
}

#[pymethods]
impl Options {
    #[new]
    fn new(plan: Plan<'_>) -> PyResult<Self> {
        use xsparql::Options as O;
        let mut options = O::new();
        for (name, value) in plan.variables {
            options = match value.extract::<String>() {
                Ok(text) => options.variable(name, text),
                Err(_) => options.bind(name, value.extract::<Vec<Plain>>()?),
            };
        }
        options = plan.sources.into_iter().fold(options, |options, (name, content)| options.source(name, content));
        options = plan.graphs.into_iter().fold(options, |options, (iri, source)| options.graph(iri, source));
        options = plan.maps.into_iter().fold(options, |options, (prefix, place)| options.map(prefix, place));
        options = plan.input.into_iter().fold(options, O::input);
        options = plan.data.into_iter().fold(options, O::data);
        options = plan.dataset.map(|dataset| dataset.0.clone()).into_iter().fold(options, O::dataset);
        options = plan.rules.into_iter().fold(options, O::rules);
        options = plan.db.into_iter().fold(options, O::database);
        options =
            plan.named_databases.into_iter().fold(options, |options, (name, at)| options.named_database(name, at));
        options =
            plan.headers.into_iter().fold(options, |options, (url, name, value)| options.header(url, name, value));
        options = plan.sandbox.into_iter().fold(options, O::sandbox);
        options = plan.threads.into_iter().fold(options, O::threads);
        options = plan.memory_limit.into_iter().fold(options, O::memory_limit);
        options = plan.blank_node_scope.into_iter().fold(options, O::blank_node_scope);
        options = named(plan.semantics.as_deref())?.into_iter().fold(options, O::semantics);
        options = named(plan.on_invalid.as_deref())?.into_iter().fold(options, O::on_invalid);
        options = named(plan.on_bad_input.as_deref())?.into_iter().fold(options, O::on_bad_input);
        let switches: [(bool, Switch); _] = [
            (plan.rdfs, O::rdfs_entailment),
            (plan.keep_duplicates, O::keep_duplicates),
            (plan.allow_partial, O::allow_partial),
            (plan.load_dtd, O::load_dtd),
            (plan.load_contexts, O::load_contexts),
        ];
        Ok(Self(switches.into_iter().filter(|(is_on, _)| *is_on).fold(options, |options, (_, switch)| switch(options))))
    }
}

#[pyclass(frozen, module = "xsparql._native")]
pub struct Dataset(xsparql::Dataset);

#[pymethods]
impl Dataset {
    #[new]
    fn new(py: Python<'_>, options: &Options) -> PyResult<Self> {
        wait_for(py, &options.0, xsparql::Dataset::load).map(Self)
    }
}
