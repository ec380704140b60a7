//! Generated queries, on which our grammar must agree with spargebra's and our evaluator with spareval.

use std::ops::ControlFlow;
use std::sync::Arc;

use itertools::Itertools;
use oxrdf::{Quad, Term};
use oxrdfio::{RdfFormat, RdfParser};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use spareval::{QueryEvaluator, QueryResults};
use spargebra::algebra::GraphPattern;

use super::results::Results;
use crate::compile::sparql::compile_query;
use crate::compile::sparql::tests::clause;
use crate::error::Result;
use crate::eval::sparql::{ClauseCursor, Environment};
use crate::model::Text;
use crate::plan::sparql::printer::QueryWriter;
use crate::plan::sparql::{ClausePlan, QueryPlan};
use crate::sources::rdf::{DatasetPart, DatasetSource, RdfSources};
use crate::sources::resolver::Resolver;
use crate::syntax::sparql::parse_query;

const PROLOGUE: &str = "PREFIX : <urn:x:>";
const VARIABLES: &[&str] = &["?a", "?b", "?c", "$d"];
const NODES: &[&str] = &[":s", ":t", ":u"];
const PREDICATES: &[&str] = &[":p", ":q"];
/// None has a language tag: spareval gives those no effective boolean value, where SPARQL 1.1 does.
const LITERALS: &[&str] = &["1", "2", "2.5", "'x'", "'y'"];

/// Tokens are separated by spaces, so that a query can be damaged token by token.
type Source = BoxedStrategy<String>;

fn one_of(words: &'static [&'static str]) -> Source {
    select(words).prop_map(String::from).boxed()
}

/// One of the forms, with each `%n` replaced by a new text from the nth source.
fn filled(forms: &'static [&'static str], sources: &[Source]) -> Source {
    let fill = |form: &&'static str| {
        let parts = form.split(' ').map(|word| match word.strip_prefix('%') {
            Some(number) => sources[number.parse::<usize>().unwrap()].clone(),
            None => Just(word.to_owned()).boxed(),
        });
        parts.collect_vec().prop_map(|parts| parts.join(" "))
    };
    prop::strategy::Union::new(forms.iter().map(fill)).boxed()
}

fn constant() -> Source {
    prop_oneof![one_of(NODES), one_of(LITERALS)].boxed()
}

/// spargebra takes no space after COALESCE or CONCAT, and spareval lets any term be ordered against itself.
fn expression() -> Source {
    let leaf = filled(&["%0", "%0", "%0", "%1", "BOUND ( %0 )"], &[one_of(VARIABLES), constant()]);
    const FORMS: &[&str] = &[
        "( %0 = %0 )",
        "( %0 != %0 )",
        "( %0 < 2 )",
        "( %0 || %0 && %0 )",
        "( ! %0 )",
        "( %0 - %0 * 2 )",
        "( %0 +1 )",
        "( %0 IN ( %0 , %0 ) )",
        "IF ( %0 , %0 , %0 )",
        "COALESCE( %0 , %0 )",
        "isIRI ( %0 )",
        "STRLEN ( STR ( %0 ) )",
        "sameTerm ( %0 , %0 )",
        "CONCAT( %0 , %0 )",
        "LANG ( %0 )",
    ];
    leaf.prop_recursive(2, 6, 2, |inner| filled(FORMS, &[inner])).boxed()
}

fn triples() -> Source {
    const PATHS: &[&str] =
        &["( %0 / %0 )", "( %0 | %0 )", "( ^ %0 )", "( %0 + )", "( %0 * )", "( %0 ? )", "( ! ( :p | ^ :q ) )"];
    let path = one_of(PREDICATES).prop_recursive(2, 4, 2, |inner| filled(PATHS, &[inner]));
    // Alternatives occur only under a repetition, since spareval drops the duplicates that they should give.
    let path = filled(&["%0 +", "%0 *", "%0 ?", "^ %1 / %1", "! :q", "! ^ :q"], &[path.boxed(), one_of(PREDICATES)]);
    let subject = prop_oneof![5 => one_of(VARIABLES), 1 => one_of(NODES)].boxed();
    let verb = prop_oneof![6 => one_of(PREDICATES), 1 => one_of(VARIABLES), 1 => path].boxed();
    let object = prop_oneof![5 => one_of(VARIABLES), 1 => constant()].boxed();
    filled(&["%0 %1 %2 .", "%0 %1 %2 .", "%0 %1 %2 ; %1 %2 .", "%0 %1 [ :p %2 ] , %2 ."], &[subject, verb, object])
}

fn pattern() -> Source {
    const FORMS: &[&str] = &[
        "%0 %0",
        "{ %0 } { %0 }",
        "{ %0 } UNION { %0 }",
        "%0 OPTIONAL { %0 }",
        "%0 OPTIONAL { %0 FILTER ( %1 ) }",
        "%0 MINUS { %0 }",
        "%0 FILTER ( %1 )",
        "%0 FILTER ( %2 = %3 )",
        "%0 FILTER ( STR ( %2 ) = STR ( %3 ) )",
        "?a :p ?b . ?c :q $d FILTER ( IF ( isIRI ( ?b ) , 1 , ?b ) = IF ( isIRI ( $d ) , 1 , $d ) )",
        "?a :p ?b . ?c :q $d BIND ( isIRI ( ?b ) AS ?k ) BIND ( isIRI ( $d ) AS ?l ) FILTER ( sameTerm ( ?k , ?l ) )",
        "{ ?a :p ?b BIND ( ?b > 1 AS ?k ) } { ?c :q $d BIND ( $d > 1 AS ?k ) }",
        "%0 FILTER EXISTS { %4 }",
        "%0 FILTER NOT EXISTS { %4 FILTER ( %1 ) }",
        "%0 BIND ( %1 AS %2 )",
        "GRAPH ?g { %4 }",
        "%0 GRAPH :s { %4 }",
        "%0 VALUES ( ?a ?b ) { ( %3 %3 ) ( UNDEF %3 ) }",
        "{ SELECT ?a ?b { %0 } }",
        "{ SELECT DISTINCT %2 { %0 } }",
        "{ SELECT ?a ( COUNT ( * ) AS ?n ) { %0 } GROUP BY ?a }",
    ];
    let parts = |inner| [inner, expression(), one_of(VARIABLES), constant(), triples()];
    triples().prop_recursive(3, 8, 2, move |inner| filled(FORMS, &parts(inner))).boxed()
}

/// What follows SELECT. It has no LIMIT, whose choice among ties is free.
fn selection() -> Source {
    const FORMS: &[&str] = &[
        "* { %0 }",
        "* WHERE { %0 } ORDER BY DESC ( ?a ) ?b",
        "DISTINCT ?a ?c { %0 }",
        "?b ( %1 AS ?n ) { %0 }",
        "?a ( COUNT ( DISTINCT ?b ) AS ?n ) ( SUM ( ?c ) AS ?m ) { %0 } GROUP BY ?a HAVING ( COUNT ( * ) > 1 )",
    ];
    filled(FORMS, &[pattern(), expression()])
}

/// Every constant is a node of every graph, since spareval lets no path start elsewhere.
fn data() -> impl Strategy<Value = Vec<Arc<Quad>>> {
    let statement =
        filled(&["%0 %1 %2 .", "%0 %1 %0 .", "%0 { %0 %1 %2 }"], &[one_of(NODES), one_of(PREDICATES), constant()]);
    prop::collection::vec(statement, 4..16).prop_map(|statements| {
        let constants = NODES.iter().chain(LITERALS).join(",");
        let nodes = NODES.iter().chain(&[""]).map(|graph| format!("{graph} {{ :s :r {constants} }}"));
        let text = format!("{PROLOGUE} {}", statements.into_iter().chain(nodes).join(" "));
        RdfParser::from_format(RdfFormat::TriG).for_slice(&text).map(|quad| Arc::new(quad.unwrap())).collect()
    })
}

fn compiled(text: &str) -> Result<QueryPlan> {
    compile_query(&parse_query(text, 0)?, None)
}

fn ours(plan: &ClausePlan, quads: &[Arc<Quad>], outer: &[Vec<Term>], cursor: &mut ClauseCursor) -> Results {
    let (resolver, sources) = (Resolver::default(), RdfSources::default());
    let environment = Environment::new(&resolver, &sources);
    let part = DatasetPart { named: false, source: DatasetSource::Quads(quads) };
    let dataset = environment.sources.dataset(environment.resolver, None, &[part]).unwrap();
    let mut results = Results::with_variables(&plan.bound);
    let push = &mut |solution: &mut [Option<Term>]| {
        results.push(solution);
        Ok(ControlFlow::Continue(()))
    };
    assert!(cursor.run(plan, environment, &dataset, outer, push).unwrap().is_continue());
    results
}

fn spareval(pattern: &GraphPattern, quads: &[Arc<Quad>]) -> Results {
    let dataset: oxrdf::Dataset = quads.iter().map(|quad| &**quad).collect();
    let query = spargebra::Query::Select { dataset: None, pattern: pattern.clone(), base_iri: None };
    let evaluator = QueryEvaluator::new().without_optimizations();
    let Ok(QueryResults::Solutions(solutions)) = evaluator.prepare(&query).execute(&dataset) else { panic!("{query}") };
    let mut results =
        Results::with_variables(&solutions.variables().iter().map(|name| name.as_str().into()).collect_vec());
    solutions.for_each(|solution| results.push(solution.unwrap().values()));
    results
}

#[track_caller]
fn assert_same(found: &Results, expected: &Results) {
    assert!(found.matches(expected, false), "found {}\nexpected {}", found.describe(), expected.describe());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn our_grammar_agrees_with_spargebra(
        selection in selection(),
        damage in prop::option::of((any::<Index>(), prop::option::of(any::<Index>()))),
        quads in data(),
    ) {
        let mut tokens = selection.split(' ').collect_vec();
        match damage.map(|(place, copied)| (place.index(tokens.len()), copied)) {
            Some((place, Some(copied))) => tokens.insert(place, tokens[copied.index(tokens.len())]),
            Some((place, None)) => drop(tokens.remove(place)),
            None => {}
        }
        let text = format!("{PROLOGUE} SELECT {}", tokens.join(" "));
        match (compiled(&text), spargebra::SparqlParser::new().parse_query(&text)) {
            (Ok(plan), Ok(_)) if plan.clause.unknown_function.is_some() => {}
            (Ok(plan), Ok(spargebra::Query::Select { pattern, .. })) => {
                assert_same(&spareval(&plan.clause.algebra, &quads), &spareval(&pattern, &quads));
            }
            // spargebra lets an aggregate stand anywhere in a SELECT.
            (Err(error), Ok(_)) if error.message().starts_with("an aggregate") => {}
            (ours, theirs) => prop_assert!(ours.is_err() && theirs.is_err(), "{text}\n{:?}\n{:?}", ours.err(), theirs.err()),
        }
    }

    #[test]
    fn our_evaluator_agrees_with_spareval(selection in selection(), quads in data()) {
        if let Ok(QueryPlan { clause, .. }) = compiled(&format!("{PROLOGUE} SELECT {selection}")) {
            assert_same(&ours(&clause, &quads, &[], &mut ClauseCursor::default()), &spareval(&clause.algebra, &quads));
        }
    }

    /// The text that an endpoint would be sent has the values in the variable's place.
    #[test]
    fn an_outer_variable_is_the_same_as_its_values_written_out(
        selection in selection(),
        quads in data(),
        picks in prop::collection::vec(any::<Index>(), 0..3),
    ) {
        let Ok(plan) = clause(&selection, &["b"]) else { return Ok(()) };
        let values = picks.iter().map(|pick| pick.get(&quads).object.clone()).collect_vec();
        let outer = vec![values; plan.outer.len()];
        let writer = QueryWriter::new(plan.outer.iter().map(Text::as_str).zip(outer.iter().map(Vec::as_slice))).unwrap();
        let mut written = compiled(&writer.clause(&plan.algebra, &[])).unwrap().clause;
        written.bound.clone_from(&plan.bound);
        let cursor = &mut ClauseCursor::default();
        assert_same(&ours(&plan, &quads, &outer, cursor), &ours(&written, &quads, &[], cursor));
    }
}
