//! The endpoint's SPARQL 1.1 Service Description.

use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use oxrdf::vocab::{rdf, xsd};
use oxrdf::{BlankNode, Literal, NamedNode, NamedOrBlankNode, Term, TermRef, Triple};

use crate::api::Dataset;
use crate::api::facade::hosting::serialize_graph;
use crate::server::guard;
use crate::server::media::{self, Accept};
use crate::server::problem::{Outcome, Problem};

const SD: &str = "http://www.w3.org/ns/sparql-service-description#";
const VOID: &str = "http://rdfs.org/ns/void#";
const FORMATS: &str = "http://www.w3.org/ns/formats/";

const RESULT_FORMATS: [&str; 10] = [
    "SPARQL_Results_JSON",
    "SPARQL_Results_XML",
    "SPARQL_Results_CSV",
    "SPARQL_Results_TSV",
    "Turtle",
    "TriG",
    "N-Triples",
    "N-Quads",
    "RDF_XML",
    "JSON-LD",
];

pub fn describe(dataset: &Dataset, headers: &HeaderMap) -> Outcome<Response> {
    let (media_type, format) = Accept::new(&media::accept_header(headers)).best(&media::triples())?;
    // A proxy that ends TLS says so.
    let scheme =
        if headers.get("x-forwarded-proto").is_some_and(|scheme| scheme == "https") { "https" } else { "http" };
    let endpoint = NamedNode::new(format!("{scheme}://{}/sparql", guard::host(headers)?))
        .map_err(|cause| Problem::bad_request(format!("the Host header is malformed: {cause}")))?;
    let prefixes = [("sd", SD), ("void", VOID), ("formats", FORMATS)].map(|(prefix, iri)| (prefix.into(), iri.into()));
    let text = serialize_graph(&triples(dataset, endpoint), prefixes.into(), format)
        .map_err(|error| Problem::of(StatusCode::INTERNAL_SERVER_ERROR, &error))?;
    Ok(([(header::CONTENT_TYPE, media::with_charset(media_type, "utf-8"))], text).into_response())
}

fn triples(dataset: &Dataset, endpoint: NamedNode) -> Vec<Triple> {
    let iri = |namespace: &str, name: &str| NamedNode::new_unchecked(format!("{namespace}{name}"));
    let sd = |name: &str| iri(SD, name);
    let node = |label: &str| NamedOrBlankNode::from(BlankNode::new_unchecked(label));
    let mut triples = Vec::new();
    let mut state = |subject: &NamedOrBlankNode, predicate: NamedNode, object: Term| {
        triples.push(Triple::new(subject.clone(), predicate, object));
    };

    let (service, graphs) = (node("service"), node("dataset"));
    state(&service, rdf::TYPE.into(), sd("Service").into());
    state(&service, sd("endpoint"), endpoint.into());
    state(&service, sd("supportedLanguage"), sd("SPARQL11Query").into());
    RESULT_FORMATS.iter().for_each(|format| state(&service, sd("resultFormat"), iri(FORMATS, format).into()));
    state(&service, sd("defaultDataset"), graphs.clone().into());
    state(&graphs, rdf::TYPE.into(), sd("Dataset").into());
    for (number, (name, size)) in dataset.graph_sizes().enumerate() {
        let (named, graph) = (node(&format!("named{number}")), node(&format!("graph{number}")));
        match name {
            None => state(&graphs, sd("defaultGraph"), graph.clone().into()),
            Some(TermRef::NamedNode(name)) if NamedNode::new(name.as_str()).is_ok() => {
                state(&graphs, sd("namedGraph"), named.clone().into());
                state(&named, sd("name"), name.into_owned().into());
                state(&named, sd("graph"), graph.clone().into());
            }
            Some(_) => continue,
        }
        state(&graph, rdf::TYPE.into(), sd("Graph").into());
        state(&graph, iri(VOID, "triples"), Literal::new_typed_literal(size.to_string(), xsd::INTEGER).into());
    }
    triples
}
