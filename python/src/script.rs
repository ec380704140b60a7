//! Compiling and running.

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use xsparql::Value;
use xsparql::oxrdf::Quad;

use crate::options::{Options, named};
use crate::running::{Message, Running, wait_for};
use crate::values::{to_python, unwrapped};

/// A part is handed over when it is this long, or when its first value has waited this long for the next.
const PART: (usize, Duration) = (4096, Duration::from_millis(50));

/// Triples, skipped triples, warnings and skipped records.
type Summary = (u64, u64, Vec<String>, u64);

fn summary(summary: &xsparql::Summary) -> Summary {
    (summary.triples(), summary.skipped(), summary.warnings().to_vec(), summary.skipped_records())
}

#[pyclass(frozen, module = "xsparql._native")]
pub struct Compiler {
    compiler: xsparql::Compiler,
    options: xsparql::Options,
    shard: Option<(usize, NonZero<usize>)>,
}

#[pymethods]
impl Compiler {
    /// A function is given by its namespace, local name and arity.
    #[new]
    fn new(
        options: &Options,
        functions: Vec<(String, String, usize, Py<PyAny>)>,
        alignment: Vec<String>,
        shard: Option<(usize, NonZero<usize>)>,
    ) -> Self {
        let compiler = alignment.into_iter().fold(xsparql::Compiler::new(), xsparql::Compiler::mappings);
        let compiler = functions.into_iter().fold(compiler, |compiler, (namespace, name, arity, callable)| {
            compiler.function(&namespace, &name, arity, move |arguments| {
                Ok(Python::try_attach(|py| call(callable.bind(py), arguments)).ok_or("Python is shutting down")??)
            })
        });
        Self { compiler, options: options.0.clone(), shard }
    }

    fn text(&self, py: Python<'_>, text: String, base: Option<String>) -> PyResult<Script> {
        self.compile(py, move |compiler| base.into_iter().fold(compiler, xsparql::Compiler::base).compile(&text))
    }

    fn file(&self, py: Python<'_>, path: PathBuf, base: Option<String>) -> PyResult<Script> {
        self.compile(py, move |compiler| base.into_iter().fold(compiler, xsparql::Compiler::base).compile_file(path))
    }

    fn r2rml(&self, py: Python<'_>, sources: Vec<String>, base: Option<String>) -> PyResult<Script> {
        self.compile(py, move |compiler| compiler.r2rml(sources, base.as_deref()))
    }

    fn direct(&self, py: Python<'_>, base: String, include: Vec<String>, exclude: Vec<String>) -> PyResult<Script> {
        self.compile(py, move |compiler| compiler.include_tables(include).exclude_tables(exclude).direct(&base))
    }
}

impl Compiler {
    fn compile(
        &self,
        py: Python<'_>,
        how: impl FnOnce(xsparql::Compiler) -> xsparql::Result<xsparql::Script> + Send + 'static,
    ) -> PyResult<Script> {
        let (compiler, shard) = (self.compiler.clone(), self.shard);
        let script = wait_for(py, &self.options, move |options| {
            let script = how(compiler.options(options.clone()))?;
            shard.into_iter().try_fold(script, |script, (index, count)| script.into_shard(index, count.get()))
        });
        Ok(Script(Arc::new(script?)))
    }
}

fn call(callable: &Bound<'_, PyAny>, arguments: Vec<Vec<Value>>) -> PyResult<Vec<Value>> {
    let arguments = arguments.into_iter().map(|argument| to_python(callable.py(), argument));
    Ok(unwrapped(callable.call1((arguments.collect::<PyResult<Vec<_>>>()?,))?.extract()?))
}

#[pyclass(frozen, module = "xsparql._native")]
pub struct Script(Arc<xsparql::Script>);

fn in_format(options: &Options, format: Option<&str>) -> PyResult<xsparql::Options> {
    Ok(named(format)?.into_iter().fold(options.0.clone(), xsparql::Options::format))
}

#[pymethods]
impl Script {
    fn bytes(&self, py: Python<'_>, options: &Options, format: Option<&str>) -> PyResult<(Vec<u8>, Summary)> {
        let script = Arc::clone(&self.0);
        wait_for(py, &in_format(options, format)?, move |options| {
            let mut output = Vec::new();
            script.run(options, &mut output).map(|done| (output, summary(&done)))
        })
    }

    fn write(&self, py: Python<'_>, options: &Options, path: PathBuf, format: Option<&str>) -> PyResult<Summary> {
        let script = Arc::clone(&self.0);
        wait_for(py, &in_format(options, format)?, move |options| Ok(summary(&script.run_to_file(options, path)?)))
    }

    fn values(&self, options: &Options) -> PyResult<Stream> {
        self.stream(options, Part::Values, |script, options, take| script.for_each_value(options, take))
    }

    fn quads(&self, options: &Options) -> PyResult<Stream> {
        self.stream(options, Part::Values, |script, options, take| {
            script.for_each_quad(options, |quad| take(quad.into()))
        })
    }

    /// Each part is four lists: the subjects, predicates, objects and graphs, as N-Quads spells them.
    fn columns(&self, options: &Options) -> PyResult<Stream> {
        self.stream(options, columns, |script, options, take| script.for_each_quad(options, take))
    }
}

enum Part {
    Values(Vec<Value>),
    Columns([Vec<Option<String>>; 4]),
}

fn columns(quads: Vec<Quad>) -> Part {
    let spellers: [fn(&Quad) -> Option<String>; 4] = [
        |quad| Some(quad.subject.to_string()),
        |quad| Some(quad.predicate.to_string()),
        |quad| Some(quad.object.to_string()),
        |quad| (!quad.graph_name.is_default_graph()).then(|| quad.graph_name.to_string()),
    ];
    Part::Columns(spellers.map(|spell| quads.iter().map(spell).collect()))
}

type Take<'t, T> = &'t mut dyn FnMut(T) -> xsparql::Result<()>;

impl Script {
    fn stream<T: 'static>(
        &self,
        options: &Options,
        pack: fn(Vec<T>) -> Part,
        run: fn(&xsparql::Script, &xsparql::Options, Take<'_, T>) -> xsparql::Result<xsparql::Summary>,
    ) -> PyResult<Stream> {
        let script = Arc::clone(&self.0);
        let running = Running::start(&options.0, move |options, give| {
            let (mut part, mut begun) = (Vec::new(), Instant::now());
            let outcome = run(&script, options, &mut |each| {
                part.push(each);
                if part.len() == PART.0 || begun.elapsed() > PART.1 {
                    give(pack(std::mem::take(&mut part)));
                    begun = Instant::now();
                }
                Ok(())
            });
            give(pack(part));
            outcome
        })?;
        Ok(Stream { running, summary: OnceLock::new() })
    }
}

/// The parts of a result. The run is never more than a few parts ahead.
#[pyclass(frozen, module = "xsparql._native")]
pub struct Stream {
    running: Running<Part, xsparql::Summary>,
    summary: OnceLock<Summary>,
}

#[pymethods]
impl Stream {
    /// Gives `None` at the end.
    fn next_part(&self, py: Python<'_>) -> PyResult<Option<Py<PyAny>>> {
        match self.running.next(py)? {
            Message::Part(Part::Values(values)) => to_python(py, values)?.into_py_any(py).map(Some),
            Message::Part(Part::Columns(columns)) => columns.into_py_any(py).map(Some),
            Message::End(outcome) => {
                let done = outcome.map_err(|error| crate::exception(py, &error))?;
                self.summary.get_or_init(|| summary(&done));
                Ok(None)
            }
        }
    }

    fn summary(&self) -> Summary {
        self.summary.get().cloned().unwrap_or_default()
    }
}
