//! The W3C's tests of the SPARQL 1.1 Protocol, without those that need an update to succeed.

use oxrdf::vocab::{rdf, rdfs};
use oxrdf::{Graph, NamedNode, NamedOrBlankNodeRef, TermRef, Triple};
use oxrdfio::{RdfFormat, RdfParser};
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput as Parsed};

use super::fixture::{Answer, Server};
use crate::databases::suites::suite;

const MF: &str = "http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#";
const HT: &str = "http://www.w3.org/2011/http#";
const CNT: &str = "http://www.w3.org/2011/content#";
const UT: &str = "http://www.w3.org/2009/sparql/tests/test-update#";
const MANIFEST: &str = "urn:suite/manifest";

#[derive(Clone, Copy)]
struct Node<'g>(&'g Graph, TermRef<'g>);

impl<'g> Node<'g> {
    fn all(self, namespace: &str, name: &str) -> Vec<Self> {
        let subject: NamedOrBlankNodeRef = match self.1 {
            TermRef::NamedNode(iri) => iri.into(),
            TermRef::BlankNode(node) => node.into(),
            TermRef::Literal(_) => return Vec::new(),
        };
        let predicate = NamedNode::new_unchecked(format!("{namespace}{name}"));
        self.0.objects_for_subject_predicate(subject, &predicate).map(|object| Self(self.0, object)).collect()
    }

    fn get(self, namespace: &str, name: &str) -> Option<Self> {
        self.all(namespace, name).pop()
    }

    fn list(self, namespace: &str, name: &str) -> Vec<Self> {
        let cells = std::iter::successors(self.get(namespace, name), |cell| cell.get(rdf::REST.as_str(), ""));
        cells.filter_map(|cell| cell.get(rdf::FIRST.as_str(), "")).collect()
    }

    fn value(self) -> &'g str {
        match self.1 {
            TermRef::NamedNode(iri) => iri.as_str(),
            TermRef::Literal(literal) => literal.value(),
            TermRef::BlankNode(node) => node.as_str(),
        }
    }

    fn text(self, namespace: &str, name: &str) -> &'g str {
        self.get(namespace, name).unwrap().value()
    }
}

fn send(server: &Server, request: Node) -> Answer {
    let headers = request.list(HT, "headers");
    let headers: Vec<_> =
        headers.iter().map(|field| (field.text(HT, "fieldName"), field.text(HT, "fieldValue"))).collect();
    let body = request.get(HT, "body").map(|body| match body.text(CNT, "characterEncoding") {
        "UTF-16" => body.text(CNT, "chars").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => body.text(CNT, "chars").as_bytes().to_vec(),
    });
    server.send(request.text(HT, "methodName"), request.text(HT, "absolutePath"), &headers, body.unwrap_or_default())
}

/// The manifest's word for the kind of an answer, and its boolean.
fn kind(answer: &Answer) -> (&'static str, Option<bool>) {
    let Some(format) = QueryResultsFormat::from_media_type(answer.media_type()) else {
        let parser = RdfParser::from_format(RdfFormat::from_media_type(answer.media_type()).unwrap());
        parser.for_slice(&answer.text).for_each(|quad| drop(quad.unwrap()));
        return ("RDF", None);
    };
    match QueryResultsParser::from_format(format).for_slice(&answer.text).unwrap() {
        Parsed::Boolean(holds) => ("boolean", Some(holds)),
        Parsed::Solutions(solutions) => {
            solutions.for_each(|solution| drop(solution.unwrap()));
            ("tabular", None)
        }
    }
}

#[test]
fn the_protocol_suite_passes() {
    let Some(folder) = suite("sparql/sparql11/protocol") else { return };
    let text = std::fs::read_to_string(folder.join("manifest.ttl")).unwrap();
    let parser = RdfParser::from_format(RdfFormat::Turtle).with_base_iri(MANIFEST).unwrap();
    let graph: Graph = parser.for_slice(&text).map(|quad| Triple::from(quad.unwrap())).collect();
    let mut tests = Node(&graph, oxrdf::NamedNodeRef::new_unchecked(MANIFEST).into()).list(MF, "entries");
    tests.retain(|test| !test.value().contains("#update_"));
    assert_eq!(tests.len(), 27);
    for test in tests {
        let graphs = test.all(UT, "graphData").into_iter().map(|data| {
            let file = folder.join(data.text(UT, "graph").rsplit('/').next().unwrap());
            format!("--graph={}={}", data.text(rdfs::LABEL.as_str(), ""), file.display())
        });
        let graphs: Vec<_> = graphs.collect();
        let server = Server::start(&graphs.iter().map(String::as_str).collect::<Vec<_>>());
        let requests = test.get(MF, "action").unwrap().list(HT, "requests");
        assert!(!requests.is_empty(), "{}", test.value());
        for request in requests {
            let (answer, expected) = (send(&server, request), request.get(HT, "resp").unwrap());
            let (class, context) =
                (format!("StatusCode{}xx", answer.status / 100), format!("{}: {answer:?}", test.value()));
            assert!(
                expected.all(MF, "expectedStatus").iter().any(|status| status.value().ends_with(&class)),
                "{context}"
            );
            if let Some(format) = expected.get(MF, "expectedFormat") {
                assert_eq!(kind(&answer).0, format.value(), "{context}");
            }
            if let Some(boolean) = expected.get(MF, "expectedBoolean") {
                assert_eq!(kind(&answer).1, Some(boolean.value() == "true"), "{context}");
            }
        }
    }
}
