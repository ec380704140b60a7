//! A rewritten query gives over the data what the original gives over the materialised rules.

use itertools::Itertools;
use oxigraph::sparql::{QueryResults, SparqlEvaluator};
use oxigraph::store::Store;
use oxrdf::{GraphName, GraphNameRef, Term, Triple};

use super::generate::{FUNCTIONS, Generator, PREFIXES, Rule};
use super::{evaluate, lines, store};
use crate::support::Folder;

const QUERIES_PER_SEED: usize = 5;

/// Oxigraph as it reads the algebra, without its optimiser.
fn plain() -> SparqlEvaluator {
    SparqlEvaluator::new().without_optimizations()
}

/// The rules apply to each graph apart.
fn materialise(rules: &[Rule], data: &Store) -> Store {
    let derived = Store::new().unwrap();
    for (graph, quads) in data.iter().map(Result::unwrap).into_group_map_by(|quad| quad.graph_name.clone()) {
        let all = Store::new().unwrap();
        all.extend(quads.into_iter().map(|quad| Triple::from(quad).in_graph(GraphName::DefaultGraph))).unwrap();
        for query in rules.iter().flat_map(|rule| &rule.queries) {
            let QueryResults::Graph(triples) = evaluate(plain(), &format!("{PREFIXES}{query}"), &all) else { panic!() };
            for triple in triples.map(Result::unwrap).collect_vec() {
                all.insert(triple.as_ref().in_graph(GraphNameRef::DefaultGraph)).unwrap();
                derived.insert(triple.as_ref().in_graph(&graph)).unwrap();
            }
        }
    }
    derived
}

fn shown(term: Option<&Term>) -> String {
    term.map(Term::to_string).unwrap_or_default()
}

/// `XSPARQL_SEEDS` asks for more.
#[test]
fn random_queries_keep_their_meaning() {
    let seeds = std::env::var("XSPARQL_SEEDS").map_or(60, |count| count.parse().unwrap());
    // Oxigraph recurses over long unions.
    stacker::grow(256 << 20, || check(seeds));
}

fn check(seeds: usize) {
    let (folder, mut answered) = (Folder::new(), 0);
    for seed in 0..seeds {
        let mut generator = Generator::new(seed as u64);
        let (turtle, rules) = (format!("{PREFIXES}{}", generator.data()), generator.rules());
        let alignment = format!("{PREFIXES}{FUNCTIONS}{}", rules.iter().map(|rule| &rule.text).join("\n"));
        let data = store(&turtle);
        let derived = materialise(&rules, &data);
        let triples: String = derived.iter().map(|quad| format!("{} .\n", quad.unwrap())).collect();
        folder.write("m.rules", &alignment).write("data.trig", &turtle).write("derived.nq", triples);
        for _ in 0..QUERIES_PER_SEED {
            let query = format!("{PREFIXES}{}", generator.query());
            let text = folder.run(&["rewrite", "-q", "-e", &query, "--mappings=m.rules"]).output();
            let case = format!("seed {seed}\n{turtle}\n{alignment}\n{query}\n{text}");
            let expected = lines(evaluate(plain(), &query, &derived), shown);
            assert_eq!(lines(evaluate(SparqlEvaluator::new(), &text, &data), shown), expected, "{case}");
            answered += usize::from(expected.len() > 1);

            let locally = ours(&folder, &query, &["--data=data.trig", "--mappings=m.rules"]);
            assert_eq!(locally, ours(&folder, &query, &["--data=derived.nq"]), "{case}");
        }
    }
    assert!(answered * 4 > seeds * QUERIES_PER_SEED, "only {answered} queries had several solutions");
}

/// The data has one blank node, so its label tells nothing.
fn ours(folder: &Folder, query: &str, arguments: &[&str]) -> Vec<String> {
    let format = if query.contains("CONSTRUCT") { "--format=ntriples" } else { "--format=tsv" };
    let output = folder.run(&[&["-q", "-e", query, format], arguments].concat()).output();
    let unlabelled = |word: &'_ str| if word.starts_with("_:") { "_:".to_owned() } else { word.to_owned() };
    output.lines().map(|line| line.split([' ', '\t']).map(unlabelled).join(" ")).sorted().collect()
}
