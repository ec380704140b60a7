//! The queries of `tests/rewriting/queries.toml`, with their answers and the branches that are pruned.

use std::collections::BTreeMap;
use std::fs;

use itertools::Itertools;
use oxigraph::sparql::SparqlEvaluator;
use oxrdf::Term;
use serde::Deserialize;

use super::{evaluate, lines, store};
use crate::support::{Folder, project};

const PREFIXES: &str = "prefix s: <http://example.org/sales#> prefix e: <http://example.org/education#> ";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    query: String,
    rows: Vec<String>,
    #[serde(default)]
    pruned: Vec<String>,
    #[serde(default)]
    never: Vec<String>,
}

fn word(term: Option<&Term>) -> String {
    match term {
        Some(Term::Literal(literal)) => literal.value().into(),
        Some(Term::NamedNode(iri)) => iri.as_str().rsplit(['/', '#']).next().unwrap().into(),
        other => panic!("unexpected {other:?}"),
    }
}

fn check(pair: &str, rules: &str, data: &str) {
    let read = |path: &str| fs::read_to_string(project().join(path)).unwrap();
    let cases: BTreeMap<String, Vec<Case>> = toml::from_str(&read("tests/rewriting/queries.toml")).unwrap();
    let (folder, store) = (Folder::new(), store(&read(data)));
    folder.write("m.rules", read(rules));
    for Case { query, rows, pruned, never } in &cases[pair] {
        let arguments = ["rewrite", "--explain", "--mappings=m.rules", "-e", &format!("{PREFIXES}{query}")];
        let text = folder.run(&arguments).output();
        let found = lines(evaluate(SparqlEvaluator::new(), &text, &store), word);
        assert_eq!(&found.iter().map(|row| row.replace('\t', " ")).collect_vec(), rows, "{query}\n{text}");
        let (comments, rewritten): (Vec<_>, Vec<_>) = text.lines().partition(|line| line.starts_with('#'));
        let reported = comments.iter().filter_map(|line| Some(line.split_once(" pruned ")?.1));
        assert_eq!(&reported.collect_vec(), pruned, "{query}\n{text}");
        assert!(!never.iter().any(|words| rewritten.concat().contains(words)), "{query}\n{text}");
    }
}

#[test]
fn sales_over_amazon() {
    check("sales", "samples/sales/sales-from-amazon.rules", "samples/sales/amazon.ttl");
}

#[test]
fn education_over_campus() {
    check("campus", "tests/rewriting/campus.rules", "tests/rewriting/campus.ttl");
}

#[test]
fn unions_are_joined_and_not_multiplied() {
    let alternatives = |n: usize| (0..5).map(|k| format!("ex:q{n}_{k}(x, y), ex:C{k}(x)")).join(" ; ");
    let rules: String = (0..1000).map(|n| format!("ex:p{n}(x, y) <- {} .\n", alternatives(n))).collect();
    let patterns: String = (0..12).map(|n| format!("?v{n} ex:p{n} ?v{} . ", n + 1)).collect();
    let folder = Folder::new();
    folder.write("m.rules", format!("{}{rules}", crate::support::PREFIXES));
    folder.write("q.rq", format!("{}SELECT * {{ {patterns} }}", crate::support::PREFIXES));
    let text = folder.run(&["rewrite", "q.rq", "--mappings", "m.rules"]).output();
    assert_eq!(text.matches("ex:q").count(), 12 * 5);
}

#[test]
fn rules_that_build_on_each_other_stay_small_or_are_refused() {
    let rewrite = |body: &str| {
        let rule = |n: usize| format!("ex:p{}(x, y) <- {} .\n", n + 1, body.replace('P', &format!("ex:p{n}")));
        let folder = Folder::new();
        folder.write("m.rules", format!("{}{}", crate::support::PREFIXES, (0..40).map(rule).collect::<String>()));
        folder.run(&["rewrite", "-e", "SELECT * { ?x <http://example.org/p40> ?y }", "--mappings", "m.rules"])
    };
    assert_eq!(rewrite("P(x, y), P(x, z) ; P(x, y)").output().matches("ex:p0").count(), 1);
    rewrite("P(x, z), P(z, y)").assert_fails(1, &["XSPL0001", "m.rules:11:1"]);
}
