//! Joins with a SPARQL endpoint on loopback, which is another SPARQL engine.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use oxrdf::Dataset;
use oxrdfio::{RdfFormat, RdfParser};
use proptest::test_runner::{Config, RngSeed, TestRunner};
use sparesults::{QueryResultsFormat, QueryResultsSerializer};
use spareval::{QueryEvaluator, QueryResults};
use spargebra::SparqlParser;
use tiny_http::{Request, Response, Server};
use xsparql::{Format, Options};

use crate::any_text::{TEXT, with_variable};
use crate::support::{Folder, PREFIXES};

struct Endpoint {
    url: String,
    requests: Arc<AtomicUsize>,
}

fn graph() -> String {
    let person = |n: usize| {
        format!("ex:{n} foaf:name 'n{n}' ; ex:score {}, {} ; foaf:knows ex:{} .\n", n % 7, n % 11 + 10, n * 3 % 400)
    };
    PREFIXES.to_owned() + &(0..300).map(person).collect::<String>()
}

fn query_of(request: &mut Request) -> String {
    let body = std::io::read_to_string(request.as_reader()).unwrap();
    let form = request.url().split_once('?').map_or(body.as_str(), |(_, form)| form);
    url::form_urlencoded::parse(form.as_bytes())
        .find(|(name, _)| name == "query")
        .map_or(body.clone(), |(_, query)| query.into_owned())
}

/// Refuses queries longer than `longest_query`, and cuts answers at `most_solutions` without saying so.
fn start(longest_query: usize, most_solutions: usize) -> Endpoint {
    let server = Server::http("127.0.0.1:0").unwrap();
    let endpoint = Endpoint { url: format!("http://{}/sparql", server.server_addr()), requests: Arc::default() };
    let requests = Arc::clone(&endpoint.requests);
    let data: Dataset = RdfParser::from_format(RdfFormat::Turtle).for_slice(&graph()).map(Result::unwrap).collect();
    let serve = move || {
        for mut request in server.incoming_requests() {
            requests.fetch_add(1, Ordering::Relaxed);
            let query = query_of(&mut request);
            if query.len() > longest_query {
                request.respond(Response::empty(400)).unwrap();
                continue;
            }
            let (query, evaluator) = (SparqlParser::new().parse_query(&query).unwrap(), QueryEvaluator::new());
            let Ok(QueryResults::Solutions(solutions)) = evaluator.prepare(&query).execute(&data) else {
                panic!("no solutions")
            };
            let serializer = QueryResultsSerializer::from_format(QueryResultsFormat::Json);
            let mut writer =
                serializer.serialize_solutions_to_writer(Vec::new(), solutions.variables().to_vec()).unwrap();
            solutions.take(most_solutions).for_each(|solution| writer.serialize(&solution.unwrap()).unwrap());
            request.respond(Response::from_data(writer.finish().unwrap())).unwrap();
        }
    };
    std::thread::Builder::new().stack_size(64 << 20).spawn(serve).unwrap();
    endpoint
}

/// Checks that a script gives the same from the endpoint as from a file, and tells how many requests it took.
fn requests_for(script: &str, endpoint: &Endpoint) -> usize {
    let folder = Folder::new();
    folder.write("g.ttl", graph());
    let expected = folder.evaluate(&script.replace("SOURCE", "from <g.ttl>"), &[]).output();
    assert!(expected.len() > 500);
    assert_eq!(
        folder.evaluate(&script.replace("SOURCE", &format!("endpoint <{}>", endpoint.url)), &[]).output(),
        expected
    );
    endpoint.requests.swap(0, Ordering::Relaxed)
}

const NESTED: &str = "for $i in 0 to 349 let $p := xsparql:expand('ex:' || $i) return <p>{
    for $s SOURCE where { $p ex:score $s } order by desc($s + 1) limit 1 return $s,
    for (count(?o) as $n) SOURCE where { $p ex:score ?o } return $n
}</p>";

#[test]
fn nested_clauses_go_in_batches_with_their_own_limits_and_aggregates() {
    let endpoint = start(usize::MAX, usize::MAX);
    assert!(requests_for(NESTED, &endpoint) <= 10);
    let chained = "for $p SOURCE where { $p foaf:name ?name } order by ?name
        for $friend where { $p foaf:knows $friend }
        for $name where { optional { $friend foaf:name $name } }
        count $n
        construct { $p ex:friend [ foaf:name $name ] ; ex:rank $n }";
    assert!(requests_for(chained, &endpoint) <= 10);
}

#[test]
fn an_endpoint_that_refuses_batches_is_asked_row_by_row() {
    assert!(requests_for(NESTED, &start(1000, usize::MAX)) >= 700);
}

#[test]
fn a_batch_that_was_cut_short_is_not_used() {
    let script =
        "for $i in 0 to 10 for $p SOURCE where { $p ex:score ?s filter(?s < 10 && $i >= 0) } order by $p return $p";
    let uncut = requests_for(script, &start(usize::MAX, usize::MAX));
    for most_solutions in [1000, 777] {
        assert!(requests_for(script, &start(usize::MAX, most_solutions)) > uncut);
    }
}

#[test]
fn a_service_is_asked_again_for_what_was_cut() {
    let script = |url: &str| {
        let people = (0..300).map(|n| format!("ex:{n} ")).collect::<String>();
        format!("count(for $s where {{ values ?p {{ {people} }} service <{url}> {{ ?p ex:score $s }} }} return 1)")
    };
    for most_solutions in [usize::MAX, 333, 7] {
        assert_eq!(Folder::new().evaluate(&script(&start(usize::MAX, most_solutions).url), &[]).output().trim(), "600");
    }
}

#[test]
fn a_single_answer_of_a_round_size_is_counted() {
    let script = format!("for $s endpoint <{}> where {{ ?p ex:score $s }} return $s", start(usize::MAX, 500).url);
    Folder::new().evaluate(&script, &[]).assert_fails(1, &["500 of 600"]);
}

#[test]
fn an_alignment_applies_to_what_an_endpoint_is_asked() {
    let (endpoint, folder) = (start(usize::MAX, usize::MAX), Folder::new());
    let rules = "ex:level(x, band(s)) <- ex:score(x, s), s < 2 ; ex:score(x, s), s > 19 .";
    folder.write("g.ttl", graph()).write("m.rules", format!("{PREFIXES}{rules}"));
    let script = "for distinct $band SOURCE where { [] ex:level $band } order by $band
                  for (count(*) as $n) where { $x ex:level $band } return concat($band, '=', $n)";
    let run = |script: &str| folder.evaluate(script, &["--mappings=m.rules"]).output();
    for source in ["from <g.ttl>".to_owned(), format!("endpoint <{}>", endpoint.url)] {
        let counts = run(&script.replace("SOURCE", &source));
        assert_eq!(counts.trim(), "urn:skolem:band:0=43 urn:skolem:band:1=43 urn:skolem:band:20=27");
    }
    let service = format!("for (count(*) as $n) where {{ service <{}> {{ ?x ex:level ?b }} }} return $n", endpoint.url);
    assert_eq!(run(&service).trim(), "113");
}

#[test]
fn any_text_reaches_an_endpoint_as_it_is() {
    let script = format!(
        "for $v in ($text, $text || 'x', $text || 'y') for $echo endpoint <{}> where {{ BIND(STR($v) AS $echo) }} return $echo",
        start(usize::MAX, usize::MAX).url
    );
    let config = Config { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() };
    let check = |text: String| {
        let echoes = with_variable(&script, &text, Options::new(), Format::Text).unwrap();
        assert_eq!(echoes, format!("{text} {text}x {text}y"));
        Ok(())
    };
    TestRunner::new(config).run(&TEXT, check).unwrap();
}

#[test]
fn rdf_12_in_an_answer_is_named() {
    let json = |term: &str| format!(r#"{{"head": {{"vars": ["o"]}}, "results": {{"bindings": [{{"o": {term}}}]}}}}"#);
    let xml = |term: &str| {
        let head = r#"<sparql xmlns="http://www.w3.org/2005/sparql-results#" xmlns:its="http://www.w3.org/2005/11/its"><head><variable name="o"/></head>"#;
        format!(r#"{head}<results><result><binding name="o">{term}</binding></result></results></sparql>"#)
    };
    let iri = r#"{"type": "uri", "value": "urn:a"}"#;
    let answers = [
        json(&format!(r#"{{"type": "triple", "value": {{"subject": {iri}, "predicate": {iri}, "object": {iri}}}}}"#)),
        json(r#"{"type": "literal", "value": "x", "xml:lang": "ar", "its:dir": "rtl"}"#),
        xml(
            "<triple><subject><uri>urn:a</uri></subject><predicate><uri>urn:a</uri></predicate><object><uri>urn:a</uri></object></triple>",
        ),
        xml(r#"<literal xml:lang="ar" its:dir="rtl">x</literal>"#),
        "?o\n<<( <urn:a> <urn:a> <urn:a> )>>\n".to_owned(),
        "?o\n\"x\"@ar--rtl\n".to_owned(),
    ];
    for answer in answers {
        let server = Server::http("127.0.0.1:0").unwrap();
        let script = format!("for $o endpoint <http://{}/> where {{ ?s ?p $o }} return $o", server.server_addr());
        let response = answer.clone();
        std::thread::spawn(move || {
            server.incoming_requests().for_each(|request| request.respond(Response::from_string(&response)).unwrap());
        });
        let outcome = Folder::new().run(&["-e", &script]);
        assert!(outcome.stderr.contains("RDF 1.2"), "{answer}: {}", outcome.stderr);
        // Only a direction may be dropped.
        assert!(outcome.status == Some(1) || (answer.contains("rtl") && outcome.stdout.trim() == "x"), "{answer}");
    }
}
