//! Rewritten queries, run by Oxigraph and by ourselves.

mod generate;
mod meaning;
mod ontologies;

use itertools::Itertools;
use oxigraph::sparql::{QueryResults, SparqlEvaluator};
use oxigraph::store::Store;
use oxrdf::Term;
use oxrdfio::RdfFormat;

fn store(turtle: &str) -> Store {
    let store = Store::new().unwrap();
    store.load_from_slice(RdfFormat::TriG, turtle).unwrap();
    store
}

fn evaluate(evaluator: SparqlEvaluator, query: &str, store: &Store) -> QueryResults<'static> {
    let query = evaluator.parse_query(query).unwrap_or_else(|error| panic!("{error} in\n{query}"));
    query.on_store(store).execute().unwrap()
}

/// A sorted line for each solution, or for each distinct triple.
fn lines(results: QueryResults, show: impl Fn(Option<&Term>) -> String) -> Vec<String> {
    match results {
        QueryResults::Boolean(answer) => vec![answer.to_string()],
        QueryResults::Graph(triples) => {
            triples.map(|triple| format!("{} .", triple.unwrap())).sorted().dedup().collect()
        }
        QueryResults::Solutions(solutions) => solutions
            .map(|row| row.unwrap().values().iter().map(|term| show(term.as_ref())).join("\t"))
            .sorted()
            .collect(),
    }
}
