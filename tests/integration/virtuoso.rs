//! A real Virtuoso, which cuts its answers at 500 rows and respells what it is given.

use itertools::Itertools;

use crate::databases::fixture::skip;
use crate::support::Folder;

/// Gives the endpoint's URL for a new graph of 60 people with 30 scores each.
fn endpoint() -> Option<String> {
    let Ok(url) = std::env::var("XSPARQL_TEST_VIRTUOSO") else {
        skip("there is no Virtuoso; run `scripts/databases cargo test`");
        return None;
    };
    let graph = format!("urn:graph:{:x}", fastrand::u64(..));
    for person in 0..60 {
        let scores = (0..30).map(|score| person * 100 + score).join(", ");
        let update = format!(
            "INSERT INTO <{graph}> {{ <urn:p:{person}> <urn:number> {person} ; <urn:name> 'n{person}'@en ; <urn:score> {scores} ; <urn:home> [ <urn:town> 'x' ] }}"
        );
        ureq::post(&url).send_form([("query", update)]).unwrap();
    }
    Some(format!("{url}?default-graph-uri={graph}"))
}

#[test]
fn batches_are_split_to_fit() {
    let Some(url) = endpoint() else { return };
    let nested = format!(
        "let $scores := for $n in 0 to 59 for $s endpoint <{url}> where {{ ?p <urn:number> $n ; <urn:score> $s }}
            order by desc($s) return xs:integer($s)
        return (count($scores), count(distinct-values($scores)), $scores[1], $scores[last()])"
    );
    assert_eq!(Folder::new().evaluate(&nested, &[]).output().trim(), "1800 1800 29 5900");

    // The numbers come back without their leading zeros.
    let numbers = (0..60).map(|n| format!("'{n:03}'^^xsd:integer")).join(" ");
    let service = format!(
        "count(for $n $s where {{ values $n {{ {numbers} }} service <{url}> {{ ?p <urn:number> $n ; <urn:score> $s }} }} return 1)"
    );
    assert_eq!(Folder::new().evaluate(&service, &[]).output().trim(), "1800");
}

#[test]
fn a_single_answer_that_is_cut_is_an_error() {
    let Some(url) = endpoint() else { return };
    let folder = Folder::new();
    let clause = format!("for $s endpoint <{url}> where {{ ?p <urn:score> $s }}");
    for scores in [clause.clone(), format!("for $s where {{ service <{url}> {{ ?p <urn:score> $s }} }}")] {
        let script = format!("count({scores} return 1)");
        folder.evaluate(&script, &[]).assert_fails(1, &["500 of 1800", "--allow-partial"]);
        let partial = folder.evaluate(&script, &["--allow-partial"]);
        assert!(partial.stderr.contains("incomplete"), "{}", partial.stderr);
        assert_eq!((partial.status, partial.stdout.trim()), (Some(0), "500"));
    }
    assert_eq!(folder.evaluate(&format!("count({clause} limit 500 return 1)"), &[]).output().trim(), "500");
}

#[test]
fn a_service_joins_on_tagged_literals() {
    let Some(url) = endpoint() else { return };
    let names = (0..300).map(|n| format!("'n{n}'@en")).join(" ");
    let script = format!(
        "count(for $p where {{ values ?name {{ {names} }} service <{url}> {{ $p <urn:name> ?name }} }} return 1)"
    );
    assert_eq!(Folder::new().evaluate(&script, &[]).output().trim(), "60");
}

#[test]
fn blank_nodes_are_read() {
    let Some(url) = endpoint() else { return };
    let script = format!(
        "count(distinct-values(for $home endpoint <{url}> where {{ ?p <urn:home> $home filter(isBlank($home)) }} return string($home)))"
    );
    assert_eq!(Folder::new().evaluate(&script, &[]).output().trim(), "60");
}
