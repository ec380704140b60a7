//! Values in the plain form that `_values.py` describes.

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyFloat, PyInt, PyString};
use xsparql::Value;
use xsparql::oxrdf::{BlankNode, GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term};

/// Python's own limit on recursion is no higher, and the stack of its thread may be small.
const DEEPEST: usize = 200;

#[pyclass(frozen, module = "xsparql._native")]
pub struct Node(xsparql::Node);

#[pymethods]
impl Node {
    #[new]
    fn parse(py: Python<'_>, markup: &str) -> PyResult<Self> {
        py.detach(|| xsparql::Node::parse(markup)).map(Self).map_err(|error| crate::exception(py, &error))
    }

    fn text(&self) -> &str {
        self.0.string_value()
    }

    fn markup(&self, py: Python<'_>) -> PyResult<String> {
        self.0.to_xml().map_err(|error| crate::exception(py, &error))
    }
}

pub struct Plain(pub Value);

impl From<Plain> for Value {
    fn from(plain: Plain) -> Self {
        plain.0
    }
}

fn invalid(what: &str, cause: impl std::fmt::Display) -> PyErr {
    PyValueError::new_err(format!("{what} is not valid here: {cause}"))
}

pub fn unwrapped(plain: Vec<Plain>) -> Vec<Value> {
    plain.into_iter().map(Value::from).collect()
}

impl FromPyObject<'_, '_> for Plain {
    type Error = PyErr;

    fn extract(plain: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(Self(if plain.is_instance_of::<PyString>() {
            Value::String(plain.extract()?)
        } else if plain.is_instance_of::<PyBool>() {
            Value::Boolean(plain.extract()?)
        } else if plain.is_instance_of::<PyInt>() {
            Value::Integer(plain.extract()?)
        } else if plain.is_instance_of::<PyFloat>() {
            Value::Double(plain.extract()?)
        } else if let Ok(node) = plain.cast::<Node>() {
            Value::Node(node.get().0.clone())
        } else {
            let (kind, content): (String, Bound<'_, PyAny>) = plain.extract()?;
            compound(&kind, &content)?
        }))
    }
}

fn compound(kind: &str, content: &Bound<'_, PyAny>) -> PyResult<Value> {
    let iri = |text: String| NamedNode::new(&text).map_err(|cause| invalid(&format!("<{text}>"), cause));
    Ok(match kind {
        "iri" => iri(content.extract()?)?.into(),
        "blank" => BlankNode::new(content.extract::<String>()?).map_err(|cause| invalid("this label", cause))?.into(),
        "literal" => match content.extract::<(String, String, Option<String>)>()? {
            (text, _, Some(tag)) => {
                Literal::new_language_tagged_literal(text, &tag).map_err(|cause| invalid(&tag, cause))?
            }
            (text, datatype, None) => Literal::new_typed_literal(text, iri(datatype)?),
        }
        .into(),
        "quad" => {
            let (subject, predicate, object, graph): (Plain, Plain, Plain, Option<Plain>) = content.extract()?;
            let graph = graph.map(|graph| term::<NamedOrBlankNode>(graph, "graph")).transpose()?;
            let subject: NamedOrBlankNode = term(subject, "subject")?;
            let (predicate, object): (NamedNode, Term) = (term(predicate, "predicate")?, term(object, "object")?);
            Quad::new(subject, predicate, object, graph.map_or(GraphName::DefaultGraph, Into::into)).into()
        }
        "map" => {
            let entries: Vec<(Plain, Vec<Plain>)> = content.extract()?;
            Value::Map(entries.into_iter().map(|(key, value)| (key.0, unwrapped(value))).collect())
        }
        _ => Value::Array(content.extract::<Vec<Vec<Plain>>>()?.into_iter().map(unwrapped).collect()),
    })
}

fn term<T: TryFrom<Term>>(plain: Plain, role: &str) -> PyResult<T> {
    let term = if let Value::Term(term) = plain.0 { T::try_from(term).ok() } else { None };
    term.ok_or_else(|| PyTypeError::new_err(format!("a quad cannot have this {role}")))
}

pub fn to_python(py: Python<'_>, values: Vec<Value>) -> PyResult<Vec<Py<PyAny>>> {
    sequence(py, values, 0)
}

fn sequence(py: Python<'_>, values: Vec<Value>, depth: usize) -> PyResult<Vec<Py<PyAny>>> {
    values.into_iter().map(|value| item(py, value, depth)).collect()
}

fn item(py: Python<'_>, value: Value, depth: usize) -> PyResult<Py<PyAny>> {
    if depth > DEEPEST {
        return Err(PyValueError::new_err(format!("maps and arrays are nested more than {DEEPEST} deep")));
    }
    match value {
        Value::String(text) => text.into_py_any(py),
        Value::Boolean(flag) => flag.into_py_any(py),
        Value::Integer(number) => number.into_py_any(py),
        Value::Double(number) => number.into_py_any(py),
        Value::Node(node) => Node(node).into_py_any(py),
        Value::Term(Term::NamedNode(iri)) => (pyo3::intern!(py, "iri"), iri.as_str()).into_py_any(py),
        Value::Term(Term::BlankNode(node)) => (pyo3::intern!(py, "blank"), node.as_str()).into_py_any(py),
        Value::Term(Term::Literal(literal)) => {
            (pyo3::intern!(py, "literal"), (literal.value(), literal.datatype().as_str(), literal.language()))
                .into_py_any(py)
        }
        Value::Quad(Quad { subject, predicate, object, graph_name }) => {
            let term = |term: Term| item(py, term.into(), depth);
            let graph = match graph_name {
                GraphName::NamedNode(name) => Some(term(name.into())?),
                GraphName::BlankNode(name) => Some(term(name.into())?),
                GraphName::DefaultGraph => None,
            };
            (pyo3::intern!(py, "quad"), (term(subject.into())?, term(predicate.into())?, term(object)?, graph))
                .into_py_any(py)
        }
        Value::Map(entries) => {
            let entry = |(key, value)| Ok((item(py, key, depth)?, sequence(py, value, depth + 1)?));
            ("map", entries.into_iter().map(entry).collect::<PyResult<Vec<_>>>()?).into_py_any(py)
        }
        Value::Array(members) => {
            let members = members.into_iter().map(|member| sequence(py, member, depth + 1));
            ("array", members.collect::<PyResult<Vec<_>>>()?).into_py_any(py)
        }
        other => Err(PyTypeError::new_err(format!("{other:?} has no counterpart in Python"))),
    }
}
