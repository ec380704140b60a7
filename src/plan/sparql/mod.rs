//! Compiled SPARQL: clauses and queries, each with its algebra and the program that evaluates it.

pub mod printer;
pub mod program;
pub mod shape;

use std::sync::Arc;

use spargebra::algebra::{GraphPattern, PropertyPathExpression};
use spargebra::term::{NamedNodePattern, TriplePattern};

use self::program::Program;
use crate::error::{Code, Error, Span, error};
use crate::functions::Effects;
use crate::model::Text;

/// A compiled SPARQL-for. Its dataset is the caller's business.
#[derive(Clone, Debug)]
pub struct ClausePlan {
    /// The variables in scope that it reads.
    pub outer: Vec<Text>,
    /// The variables that it binds, in the order of its rows.
    pub bound: Vec<Text>,
    pub endpoint: Option<String>,
    /// The first call that only an endpoint could evaluate.
    pub unknown_function: Option<Error>,
    /// What is valid, but can never succeed unless an endpoint evaluates it.
    pub warnings: Vec<Error>,
    /// The first expression that no endpoint could evaluate.
    pub extension: Option<Span>,
    /// Where each property path is written.
    pub paths: Vec<(PropertyPathExpression, Span)>,
    /// What an endpoint is sent.
    pub algebra: Arc<GraphPattern>,
    pub program: Arc<Program>,
}

impl ClausePlan {
    pub fn effects(&self) -> Effects {
        let of_dataset = match self.endpoint {
            Some(_) => Effects::READS_SERVERS | Effects::BATCHES_REQUESTS,
            None => Effects::READS_RESOURCES,
        };
        self.program.effects | of_dataset
    }

    /// Whether it draws values (`BNODE`, `RAND`, `UUID`), so that no evaluation can stand for another.
    pub fn is_non_deterministic(&self) -> bool {
        self.program.is_non_deterministic()
    }
}

/// A compiled SPARQL script.
#[derive(Clone, Debug)]
pub struct QueryPlan {
    pub form: QueryForm,
    /// The columns of its solutions.
    pub variables: Vec<Text>,
    /// The prefixes that the script declares, each with its namespace.
    pub prefixes: Vec<(String, String)>,
    pub dataset: Vec<DatasetClause<GraphSource>>,
    /// Where the script is.
    pub location: Option<String>,
    pub clause: ClausePlan,
    /// Its template or projection.
    pub span: Span,
    /// For each call in its template that makes an IRI, the columns of the argument and of the result.
    pub computed_iris: Vec<(usize, usize)>,
    /// If it was a DESCRIBE before it was rewritten, a CONSTRUCT of the triples whose subjects are blank.
    pub about_blank_nodes: Option<Box<QueryPlan>>,
}

/// `FROM` or `FROM NAMED`.
#[derive(Clone, Debug)]
pub struct DatasetClause<Source> {
    pub source: Source,
    pub is_named: bool,
    /// The relative IRI that was written, if a declared base has resolved it. It may be the path of a file.
    pub relative: Option<String>,
}

/// A key of `ORDER BY`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct OrderCondition<Key> {
    pub key: Key,
    pub descends: bool,
}

#[derive(Clone, Debug)]
pub enum GraphSource {
    Iri(String),
    /// A CONSTRUCT.
    Query(Box<QueryPlan>),
}

#[derive(Clone, Debug)]
pub enum QueryForm {
    Select,
    Ask,
    Construct(Vec<TriplePattern>),
    Describe(Vec<NamedNodePattern>),
}

pub fn not_for_endpoints(span: Span) -> Error {
    error!(Code::XPST0003, "an endpoint cannot be sent an aggregate over a set, or an ASK with FROM").at(span)
}
