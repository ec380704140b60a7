//! What the W3C suites do not cover: outer variables, spelling, endpoints.

use std::sync::Mutex;

use itertools::Itertools;
use oxrdf::{BlankNode, Literal, NamedNode, Quad};
use oxrdfio::{RdfFormat, RdfParser};

use super::*;
use crate::compile::sparql::compile_query;
use crate::compile::sparql::tests::clause;
use crate::model::term::string_value;
use crate::output::solutions::{SolutionFormat, SolutionWriter};
use crate::sources::http::test_server::{TestServer, reply, sparql_query};
use crate::sources::rdf::RdfSources;
use crate::sources::rdf::{DatasetPart, DatasetSource};
use crate::sources::resolver::Resolver;
use crate::syntax::sparql::parse_query;

const PEOPLE: &str = r#"
    :ann :name "Ann" ; :knows :ben, _:cy ; :score 9, 10 ; :code "01"^^xsd:int ; :born "2001-02-03"^^xsd:date .
    :ben :name "Ben" ; :knows _:cy ; :score 1.0, 2e0 .
    _:cy :name "Cy"@en .
    :g { :ann :likes :tea } :h { :ben :likes :tea }"#;

struct Fixture {
    resolver: Resolver,
    sources: RdfSources,
    dataset: Dataset,
}

impl Fixture {
    fn new(trig: &str) -> Self {
        let text = format!("PREFIX : <urn:x:> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> {trig}");
        let quads: Vec<Arc<Quad>> =
            RdfParser::from_format(RdfFormat::TriG).for_slice(&text).map(|quad| quad.unwrap().into()).collect();
        let (resolver, sources) = (Resolver::default(), RdfSources::default());
        let dataset =
            sources.dataset(&resolver, None, &[DatasetPart { named: false, source: DatasetSource::Quads(&quads) }]);
        Self { dataset: dataset.unwrap(), resolver, sources }
    }

    fn environment(&self) -> Environment<'_> {
        Environment::new(&self.resolver, &self.sources)
    }

    /// The solutions of a clause, in which `$v` is an outer variable, as one line.
    fn run(&self, plan: &ClausePlan, cursor: &mut ClauseCursor, v: &[Term]) -> Result<String> {
        let mut rows = Vec::new();
        let _finished =
            cursor.run(plan, self.environment(), &self.dataset, &vec![v; plan.outer.len()], &mut |row| {
                rows.push(
                    row.iter().map(|term| term.as_ref().map_or("-", string_value).replace("urn:x:", ":")).join(" "),
                );
                Ok(ControlFlow::Continue(()))
            })?;
        Ok(rows.join(", "))
    }

    fn once(&self, text: &str, v: &[Term]) -> Result<String> {
        self.run(&clause(text, &["v"])?, &mut ClauseCursor::default(), v)
    }
}

fn iri(local: &str) -> Term {
    NamedNode::new_unchecked(format!("urn:x:{local}")).into()
}

fn literal(value: impl Into<Literal>) -> Term {
    value.into().into()
}

#[test]
fn an_outer_variable_is_a_constant_throughout() {
    let (ann, ben, cy) = (|| iri("ann"), || iri("ben"), || Term::from(BlankNode::new_unchecked("cy")));
    let people = Fixture::new(PEOPLE);
    for (text, v, expected) in [
        ("$n where { $v :name $n }", vec![cy()], "Cy"),
        ("$n where { $v :name $n }", vec![], ""),
        ("$n where { $v :name $n }", vec![ben(), ann(), ben()], "Ben, Ann"),
        ("$n where { $v :name $n }", vec![literal("<urn:x:ann>")], ""),
        ("$s where { $v :score $s } order by desc($s) limit 1", vec![ann(), ben()], "10"),
        ("(count(*) as $n) where { $v :knows [] }", vec![ann(), ben()], "3"),
        ("(count(*) as $n) where { $v :knows [] }", vec![], "0"),
        ("$v (count(*) as $n) where { $v :knows [] } group by $v", vec![ann(), ben()], "2, 1"),
        ("(bound($v) as $b) (coalesce($v, 0) as $c) where { }", vec![], "false 0"),
        ("$n where { :ann :name $n optional { $v :name [] } }", vec![], "Ann"),
        ("$n where { { select (count(*) as $n) { [] :knows $v } } }", vec![cy()], "2"),
        ("$p where { $p :name [] { filter($v = :ann) } minus { $p :knows $v } }", vec![ann()], ":ann, :ben, cy"),
        ("$n where { $v :name $n minus { $v :score [] } }", vec![ann()], "Ann"),
        ("$p where { $p :name [] filter not exists { $p :knows+ $v } }", vec![cy()], "cy"),
        ("$p where { graph $v { $p :likes [] } }", vec![iri("h")], ":ben"),
        ("$g where { graph $g { $v :likes [] } }", vec![ben()], ":h"),
        ("$p where { $v :knows* $p }", vec![iri("nobody")], ":nobody"),
        ("$p where { $v :knows* $p }", vec![], ""),
        ("$x where { values ($v $x) { (:ann 1) (:ben 2) (undef 3) } }", vec![ben()], "2, 3"),
    ] {
        assert_eq!(people.once(text, &v).unwrap(), expected, "{text}");
    }
}

#[test]
fn a_cursor_gives_each_outer_row_its_own_answer() {
    let people = Fixture::new(PEOPLE);
    let plan = clause("$s $all where { { select $s { $v :score $s } order by $s limit 1 } { select (count(*) as $all) { [] :score [] } } }", &["v"]).unwrap();
    let mut cursor = ClauseCursor::default();
    let answers = ["ann", "ben", "nobody", "ann"].map(|name| people.run(&plan, &mut cursor, &[iri(name)]).unwrap());
    assert_eq!(answers, ["9 4", "1.0 4", "", "9 4"]);
    assert_eq!(Fixture::new(":ann :score 5 .").run(&plan, &mut cursor, &[iri("ann")]).unwrap(), "5 1");
}

#[test]
fn constants_outlive_the_computed_terms_that_are_dropped() {
    let (people, mut cursor) = (Fixture::new(PEOPLE), ClauseCursor::default());
    let plan = clause(
        "$x $y where { :new :knows? $x { select (max(?s) + 7 as $y) { [] :score ?s } } filter(bound($v)) }",
        &["v"],
    )
    .unwrap();
    for round in 0..4 {
        let many = (0..40_000).map(|number| literal(round * 40_000 + number)).collect_vec();
        let first = &mut |row: &mut [Option<Term>]| {
            assert_eq!(row, [Some(iri("new")), Some(literal(17))]);
            Ok(ControlFlow::Break(()))
        };
        assert!(
            cursor
                .run(
                    &plan,
                    people.environment(),
                    &people.dataset,
                    &[&many[..if round == 0 { 1 } else { many.len() }]],
                    first
                )
                .unwrap()
                .is_break()
        );
    }
}

#[test]
fn an_equality_filter_finds_every_spelling_of_a_value() {
    let people = Fixture::new(PEOPLE);
    for (condition, v, expected) in [
        ("$o = $v", literal(1), "01, 1.0"),
        ("$v = $o", literal(2.0_f32), "2e0"),
        ("$o = xsd:date($v)", literal("2001-02-03"), "2001-02-03"),
        ("sameTerm($o, $v)", literal(1), ""),
        ("$o = $v", literal("Cy"), ""),
        ("str($o) = $v && isLiteral($o)", literal("Cy"), "Cy"),
    ] {
        let text = format!("$o where {{ [] $p $o filter({condition}) }}");
        assert!(format!("{:?}", clause(&text, &["v"]).unwrap().program).contains("Candidates"), "{text} scans");
        assert_eq!(people.once(&text, &[v]).unwrap(), expected, "{text}");
    }
}

#[test]
fn an_equality_between_unconnected_patterns_is_a_probe() {
    let people = Fixture::new(PEOPLE);
    for (pattern, expected) in [
        ("$a :code $x . $b :score $y filter($x = $y)", ":ann :ben"),
        ("$a :code $x . $b :score $y filter(sameTerm($x, $y))", ""),
        ("$a :score $x . $b :score $y filter($x + 1 = $y)", ":ann :ann, :ben :ben"),
        ("$a :knows $x . $y :name $n ; :knows $b optional { $a :none $z } filter(sameTerm($y, $x))", ":ann cy"),
        ("{ $a :name $x } union { $a :code $x } $b :name $y filter(str($y) = str($x) && isBlank($a))", "cy cy"),
    ] {
        let text = format!("$a $b where {{ {pattern} }} order by $a");
        assert!(format!("{:?}", clause(&text, &[]).unwrap().program).contains("Candidates"), "{text} scans");
        assert_eq!(people.once(&text, &[]).unwrap(), expected, "{text}");
    }
}

#[test]
fn literals_keep_their_spelling_and_compute_exactly() {
    let people = Fixture::new(PEOPLE);
    for (expression, expected) in [
        ("str($c)", "01"),
        ("strafter(str(datatype(if(true, $c, 0))), '#')", "int"),
        ("coalesce(1 / 0, $c)", "01"),
        ("sameTerm($c, 1) || sameTerm($c, xsd:int(1))", "false"),
        ("concat(str(min($c)), str(max($c)), str(sample($c)), group_concat($c))", "01010101"),
        ("$c + 9223372036854775807", "9223372036854775808"),
        ("0 / 1.5", "0"),
        ("year(xs:date('2001-02-03'))", "2001"),
        ("fn:upper-case(replace('abab', '(a)(b)', '$2\\\\$'))", "B$B$"),
    ] {
        assert_eq!(
            people.once(&format!("({expression} as $x) where {{ [] :code $c }} group by $c"), &[]).unwrap(),
            expected
        );
    }
}

#[test]
fn describe_follows_blank_nodes() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("g.ttl");
    std::fs::write(&file, "PREFIX : <urn:x:> :a :p _:x, :b . _:x :p _:x . :b :p 1 .").unwrap();
    let sources = &RdfSources::new(vec![file.display().to_string()], Vec::new(), 1);
    let plan = compile_query(&parse_query("DESCRIBE <urn:x:a>", 0).unwrap(), None).unwrap();
    let mut subjects = Vec::new();
    let resolver = &Resolver::default();
    let run = QueryRun::new(&plan, Environment::new(resolver, sources)).unwrap();
    run.triples(&mut |triple| {
        subjects.push(triple.subject.is_blank_node());
        Ok(())
    })
    .unwrap();
    assert_eq!(subjects, [false, false, true]);
}

/// An endpoint over some data, and the queries that it has been sent.
fn endpoint(trig: &str) -> (TestServer, Arc<Mutex<Vec<String>>>) {
    let (fixture, log) = (Fixture::new(trig), Arc::new(Mutex::new(Vec::new())));
    let queries = Arc::clone(&log);
    let server = TestServer::start(move |request, _| {
        let text = sparql_query(request);
        spargebra::SparqlParser::new().parse_query(&text).unwrap();
        let plan = compile_query(&parse_query(&text, 0).unwrap(), None).unwrap();
        log.lock().unwrap().push(text);
        let mut writer = SolutionWriter::new(SolutionFormat::Xml, Vec::new(), &plan.variables).unwrap();
        let write = &mut |row: &mut [Option<Term>]| writer.write(row).map(ControlFlow::Continue);
        let none: &[&[Term]] = &[];
        let _finished =
            ClauseCursor::default().run(&plan.clause, fixture.environment(), &fixture.dataset, none, write).unwrap();
        reply(200, ("Content-Type", "application/xml"), writer.finish().unwrap())
    });
    (server, queries)
}

#[test]
fn a_clause_goes_to_its_endpoint_with_values_as_terms() {
    let odd = r#"" . } \u0022 #"#;
    let (server, queries) = endpoint(&format!("{PEOPLE} :odd :name {} .", literal(odd)));
    let mut fixture = Fixture::new("");
    let from = DatasetPart { named: true, source: DatasetSource::iri("urn:x:g") };
    fixture.dataset = Dataset::remote(&fixture.resolver, &format!("{}sparql?query=", server.url), &[from]).unwrap();
    let (plan, mut cursor) = (clause("$a.b-c where { $a.b-c :name $v }", &["v"]).unwrap(), ClauseCursor::default());
    let mut run = |v: &[Term]| fixture.run(&plan, &mut cursor, v);

    assert_eq!([run(&[literal(odd)]).unwrap(), run(&[literal(odd)]).unwrap()], [":odd", ":odd"]);
    assert_eq!(run(&[literal("Ann"), literal("Ben")]).unwrap(), ":ann, :ben");
    assert!(run(&[BlankNode::new_unchecked("b").into()]).unwrap_err().message().contains("`$v` holds a blank node"));
    assert!(run(&[iri("a> ?p ?o")]).unwrap_err().message().contains("invalid IRI"));
    let queries = queries.lock().unwrap();
    assert_eq!(queries.len(), 2);
    assert!(queries[0].contains("FROM NAMED <urn:x:g>") && !queries[0].contains(r"\u0022"), "{}", queries[0]);
}

#[test]
fn a_service_is_asked_about_many_rows_at_once() {
    let (server, queries) = endpoint(&(0..1000).step_by(2).map(|n| format!(":s{n} :remote {n} .")).join(" "));
    let local = Fixture::new(&(0..450).map(|n| format!(":s{n} :local {n} .")).join(" "));
    let service = format!("service <{}> {{ $s :remote $r }}", server.url);
    for (pattern, expected) in [(service.clone(), "225 225"), (format!("optional {{ {service} }}"), "450 225")] {
        let text = format!("(count(*) as $n) (count($r) as $m) where {{ $s :local [] {pattern} }}");
        assert_eq!(local.once(&text, &[]).unwrap(), expected);
        assert_eq!(std::mem::take(&mut *queries.lock().unwrap()).len(), 3);
    }
    assert_eq!(
        local.once(&format!("$r where {{ service <{}> {{ $v :remote $r }} }}", server.url), &[iri("s4")]).unwrap(),
        "4"
    );
}

#[test]
fn a_failing_service_is_an_error_unless_it_is_silent() {
    let server = TestServer::start(|_, _| reply(200, ("Content-Type", "text/html"), "<html>Welcome</html>"));
    let text = |silent| format!("$n where {{ $p :name $n service {silent} <{}> {{ $p :age [] }} }}", server.url);
    let people = Fixture::new(PEOPLE);
    assert!(people.once(&text(""), &[]).unwrap_err().message().ends_with("it sent a web page"));
    assert_eq!(people.once(&text("silent"), &[]).unwrap(), "Ann, Ben, Cy");
}
