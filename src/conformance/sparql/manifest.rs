//! Reads the suite's manifests.

use std::path::PathBuf;

use oxrdf::vocab::rdf;
use oxrdf::{Graph, NamedNode, NamedOrBlankNodeRef, Term, TermRef};
use oxrdfio::{RdfFormat, RdfParser};

const MANIFEST: &str = "http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#";
const SERVICE: &str = "http://www.w3.org/ns/sparql-service-description#";
const QUERY: &str = "http://www.w3.org/2001/sw/DataAccess/tests/test-query#";

/// Files are given by URI.
pub struct Test {
    /// The suite, folder and name, such as `sparql11/bind/bind01`.
    pub name: String,
    pub query: String,
    pub expectation: Expectation,
}

pub enum Expectation {
    Accepted,
    Refused,
    Evaluated(Evaluation),
}

pub struct Evaluation {
    pub data: Vec<String>,
    pub graphs: Vec<String>,
    /// Each endpoint with its data.
    pub services: Vec<(String, String)>,
    pub result: String,
    /// Repeated solutions may be dropped.
    pub is_lax: bool,
    /// The entailment regimes under which the result holds.
    pub regimes: Vec<String>,
}

pub fn path_of(uri: &str) -> PathBuf {
    url::Url::parse(uri).unwrap().to_file_path().unwrap()
}

/// An RDF file, queried by the local names of one vocabulary at a time.
pub struct Document(pub Graph);

impl Document {
    pub fn read(uri: &str) -> Self {
        let format = RdfFormat::from_extension(uri.rsplit('.').next().unwrap()).unwrap();
        let content = std::fs::read(path_of(uri)).unwrap();
        let quads = RdfParser::from_format(format).with_base_iri(uri).unwrap().for_slice(&content);
        Self(quads.map(|quad| oxrdf::Triple::from(quad.unwrap())).collect())
    }

    pub fn all(&self, subject: &Term, namespace: &str, name: &str) -> Vec<Term> {
        let subject: NamedOrBlankNodeRef = match subject {
            Term::NamedNode(iri) => iri.into(),
            Term::BlankNode(node) => node.into(),
            Term::Literal(_) => return Vec::new(),
        };
        let predicate = NamedNode::new_unchecked(format!("{namespace}{name}"));
        self.0.objects_for_subject_predicate(subject, &predicate).map(TermRef::into_owned).collect()
    }

    pub fn one(&self, subject: &Term, namespace: &str, name: &str) -> Option<Term> {
        self.all(subject, namespace, name).pop()
    }

    pub fn instance(&self, namespace: &str, class: &str) -> Option<Term> {
        let class = NamedNode::new_unchecked(format!("{namespace}{class}"));
        self.0.subject_for_predicate_object(rdf::TYPE, &class).map(Term::from)
    }

    fn list(&self, head: Option<Term>) -> Vec<Term> {
        let cells = std::iter::successors(head, |cell| self.one(cell, rdf::REST.as_str(), ""));
        cells.filter_map(|cell| self.one(&cell, rdf::FIRST.as_str(), "")).collect()
    }
}

pub fn text_of(term: &Term) -> String {
    crate::model::term::string_value(term).into()
}

/// The tests of a manifest and of those that it includes.
pub fn tests(uri: &str) -> Vec<Test> {
    let document = Document::read(uri);
    let manifest = document.instance(MANIFEST, "Manifest").unwrap();
    let folder = uri.rsplitn(4, '/').skip(1).take(2).fold(String::new(), |below, part| format!("{part}/{below}"));
    let own = document
        .list(document.one(&manifest, MANIFEST, "entries"))
        .into_iter()
        .map(|entry| test(&document, &entry, &folder));
    let included = document.list(document.one(&manifest, MANIFEST, "include"));
    own.chain(included.iter().flat_map(|uri| tests(&text_of(uri)))).collect()
}

fn test(document: &Document, entry: &Term, folder: &str) -> Test {
    let action = document.one(entry, MANIFEST, "action").unwrap();
    let texts = |subject: &Term, name| document.all(subject, QUERY, name).iter().map(text_of).collect::<Vec<_>>();
    let kind = text_of(&document.one(entry, rdf::TYPE.as_str(), "").unwrap());
    let expectation = match kind.strip_prefix(MANIFEST).unwrap().trim_end_matches("11") {
        "PositiveSyntaxTest" => Expectation::Accepted,
        "NegativeSyntaxTest" => Expectation::Refused,
        "QueryEvaluationTest" | "CSVResultFormatTest" => Expectation::Evaluated(Evaluation {
            data: texts(&action, "data"),
            graphs: texts(&action, "graphData"),
            services: (document.all(&action, QUERY, "serviceData").iter())
                .map(|service| (texts(service, "endpoint").remove(0), texts(service, "data").remove(0)))
                .collect(),
            result: text_of(&document.one(entry, MANIFEST, "result").unwrap()),
            is_lax: document.one(entry, MANIFEST, "resultCardinality").is_some(),
            regimes: (document.all(&action, SERVICE, "entailmentRegime").into_iter())
                .flat_map(|named| if named.is_blank_node() { document.list(Some(named)) } else { vec![named] })
                .map(|regime| text_of(&regime))
                .collect(),
        }),
        other => panic!("{entry} is a {other}, which the runner does not know"),
    };
    let name = format!("{folder}{}", text_of(entry).rsplit(['#', '/']).next().unwrap());
    Test { name, query: texts(&action, "query").pop().unwrap_or_else(|| text_of(&action)), expectation }
}
