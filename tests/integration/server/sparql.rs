//! `/sparql`, and the dataset behind it.

use oxrdfio::RdfFormat;

use super::fixture::{Server, encoded, sample};
use crate::support::{Folder, PREFIXES, dataset};

const NONE: [&str; 0] = [];

fn folder_with(files: &[(&str, &str)]) -> Folder {
    let folder = Folder::new();
    for (name, text) in files {
        folder.write(name, format!("{PREFIXES}{text}"));
    }
    folder
}

#[test]
fn the_accept_header_chooses_the_format() {
    let server = Server::start(&[]);
    for (accept, media_type, part) in [
        ("", "application/sparql-results+json", r#""value":"é""#),
        ("text/html, application/xml;q=0.9, */*;q=0.8", "application/xml", "<literal>é</literal>"),
        ("text/*", "text/csv", "x\r\né\r\n"),
        ("text/*, text/csv;q=0", "text/tab-separated-values", "?x\n\"é\"\n"),
        ("text/csv;q=0.2, APPLICATION/SPARQL-RESULTS+XML;q=0.3", "application/sparql-results+xml", "<sparql"),
        ("*/*, text/csv", "text/csv", "é"),
    ] {
        let answer = server.query_as(accept, "SELECT ('é' AS ?x) {}");
        assert!(answer.media_type() == media_type && answer.output().contains(part), "{accept}: {answer:?}");
    }
    let query = "CONSTRUCT { ex:a ex:p 'é' } {}";
    assert_eq!(server.query_as("*/*", query).header("content-type"), "text/turtle; charset=utf-8");
    let expected = dataset("<http://example.org/a> <http://example.org/p> \"é\" .", RdfFormat::NTriples);
    for accept in ["text/turtle", "application/n-triples", "application/rdf+xml", "application/ld+json"] {
        let answer = server.query_as(accept, query);
        assert_eq!(answer.media_type(), accept);
        assert_eq!(dataset(answer.output(), RdfFormat::from_media_type(accept).unwrap()), expected);
    }
    server.query_as("text/turtle", "ASK {}").assert_fails(406, "XSPH0406", "application/sparql-results+json");
}

#[test]
fn only_sparql_is_taken() {
    let server = Server::start(&[]);
    let get = |query: &str| server.send("GET", &format!("/sparql?{}", encoded(&[("query", query)])), &[], "");
    get("1 + 1").assert_fails(400, "XPST0003", "SELECT");
    let problem = get("SELECT *\n{ ?s ex:p ?o }").assert_fails(400, "XPST0081", "ex");
    assert_eq!((&problem["place"]["line"], &problem["place"]["column"]), (&2.into(), &6.into()));
    server.send("GET", "/sparql?query=ASK%7B%FF%7D", &[], "").assert_fails(400, "XSPH0400", "UTF-8");
    server.send("GET", "/sparql?query=ASK%7B%7D&default-graph-uri=a%20b", &[], "").assert_fails(400, "XSPH0400", "IRI");
    server.send("GET", "/run", &[], "").assert_fails(405, "XSPH0405", "GET");
    server.send("GET", "/other", &[], "").assert_fails(404, "XSPH0404", "/sparql");
}

#[test]
fn from_chooses_among_the_graphs_of_the_dataset() {
    let folder = folder_with(&[("a.trig", "ex:s ex:p 0 . ex:g1 { ex:s ex:p 1 }"), ("b.ttl", "ex:s ex:p 2 .")]);
    let server = Server::start_in(&folder, &["--data", "a.trig", "--graph", "http://example.org/g2=b.ttl"]);
    assert_eq!(server.select("SELECT ?o { ?s ?p ?o }"), ["0"]);
    assert_eq!(server.select("SELECT ?o { GRAPH ?g { ?s ?p ?o } } ORDER BY ?o"), ["1", "2"]);
    assert_eq!(server.select("SELECT ?o FROM ex:g1 FROM ex:g2 { ?s ?p ?o } ORDER BY ?o"), ["1", "2"]);
    let named = "SELECT ?g ?o FROM NAMED ex:g2 { { GRAPH ?g { ?s ?p ?o } } UNION { ?s ?p ?o } }";
    assert_eq!(server.select(named), ["http://example.org/g2,2"]);
    assert_eq!(server.select("SELECT ?o FROM <b.ttl> { ?s ?p ?o }"), NONE);
    let extended = "SELECT (SUM{ ?o : ?s ex:p ?o } AS ?sum) FROM ex:g1 FROM { CONSTRUCT { ex:s ex:p 40 } {} } {}";
    assert_eq!(server.select(extended), ["41"]);
    assert_eq!(server.select("SELECT ?o { { ?s ?p ?o } UNION { GRAPH ex:g1 { ?s ?p ?o } } } ORDER BY ?o"), ["0", "1"]);
}

#[test]
fn rules_and_entailment_give_what_they_give_on_the_command_line() {
    let folder = folder_with(&[
        ("schema.ttl", "ex:Cat <http://www.w3.org/2000/01/rdf-schema#subClassOf> ex:Pet ."),
        ("cats.ttl", "ex:tom a ex:Cat ."),
        ("rules.xttl", "CONSTRUCT { ?x a ex:Loved ; ex:bowl [] } WHERE { ?x a ex:Pet }"),
    ]);
    let graphs = ["--graph=http://example.org/schema=schema.ttl", "--graph=http://example.org/cats=cats.ttl"];
    for rules in [&["--entailment=rdfs"][..], &["--entailment=rdfs", "--rules=rules.xttl"]] {
        let options = [&["--data=schema.ttl", "--data=cats.ttl"], &graphs[..], rules].concat();
        let server = Server::start_in(&folder, &options);
        for (from, classes) in
            [("", rules.len() + 1), ("FROM ex:cats", 1), ("FROM ex:cats FROM ex:schema", rules.len() + 1)]
        {
            let query = format!("SELECT ?class {from} {{ ex:tom a ?class }} ORDER BY ?class");
            let expected = folder.evaluate(&query, &[&options[..], &["--format=csv"]].concat()).output();
            assert_eq!(server.query_as("text/csv", &query).output(), expected, "{query}");
            assert_eq!(expected.lines().count(), classes + 1, "{query}");
        }
    }
}

#[test]
fn rules_keep_the_files_that_they_read_to_themselves() {
    let folder = folder_with(&[
        ("rules.xttl", "CONSTRUCT { ?x ex:p ?n } FROM <private.ttl> WHERE { ?x ex:public ?n }"),
        ("private.ttl", "ex:a ex:public 1 ; ex:secret 2 ."),
        ("g.ttl", "ex:a ex:p 3 ."),
    ]);
    let server = Server::start_in(&folder, &["--rules=rules.xttl", "--graph=http://example.org/g=g.ttl"]);
    assert_eq!(server.select("SELECT ?o { ?s ?p ?o }"), ["1"]);
    assert_eq!(server.select("SELECT ?o FROM ex:g { ?s ?p ?o } ORDER BY ?o"), ["1", "3"]);
    let (name, rule) =
        (format!("file://{}", folder.path("rules.xttl").display()), "CONSTRUCT FROM <private.ttl> WHERE { ?s ?p ?o }");
    let script = format!("SELECT * FROM <{name}> {{ ?s ?p ?o }}");
    server.upload("/run", &[("script", "", &script), ("file", &name, rule)]).assert_fails(
        422,
        "FODC0002",
        "private.ttl",
    );
    // A request's own file is not mistaken for the server's.
    let own =
        [("script", "", "count(for $o where { [] <urn:p> $o } return $o)"), ("rules", "rules.xttl", "[] <urn:p> 4 .")];
    assert_eq!(server.upload("/run", &own).output(), "1");
}

#[test]
fn several_stable_models_are_kept() {
    let rules = "CONSTRUCT { ex:a ex:drinks ex:tea } { FILTER NOT EXISTS { ex:a ex:drinks ex:milk } }
                 CONSTRUCT { ex:a ex:drinks ex:milk } { FILTER NOT EXISTS { ex:a ex:drinks ex:tea } }";
    let server = Server::start_in(&folder_with(&[("g.xttl", rules)]), &["--data", "g.xttl"]);
    assert_eq!(server.select("SELECT ?who { ?who ex:drinks [] }"), ["http://example.org/a"]);
    assert_eq!(server.select("SELECT ?what { [] ex:drinks ?what }"), NONE);
}

#[test]
fn an_alignment_rewrites_every_query() {
    let (data, rules) = (sample("sales/amazon.ttl"), sample("sales/sales-from-amazon.rules"));
    let server = Server::start(&["--data", &data, "--mappings", &rules]);
    let pattern = "{ [] <http://example.org/sales#pubName> ?name } order by ?name";
    assert_eq!(server.select(&format!("SELECT ?name {pattern}")), ["North Press", "Sand & Sons"]);
    assert_eq!(server.run(&format!("count(for $name where {pattern} return $name)")).output(), "2");
}

#[test]
fn the_service_describes_itself() {
    let authors = sample("library/authors.ttl");
    let server = Server::start(&["--graph", &format!("urn:authors={authors}")]);
    let description = server.send("GET", "/sparql", &[("accept", "application/rdf+xml")], "");
    assert_eq!(description.media_type(), "application/rdf+xml");
    let query = "prefix sd: <http://www.w3.org/ns/sparql-service-description#>
        SELECT ?url ?name ?size { [] a sd:Service ; sd:endpoint ?url ; sd:supportedLanguage sd:SPARQL11Query ;
          sd:defaultDataset/sd:namedGraph [ sd:name ?name ; sd:graph/<http://rdfs.org/ns/void#triples> ?size ] }";
    let found = Folder::new().run_with_input(&["-e", query, "--data", "-", "--format", "csv"], description.output());
    assert_eq!(found.output(), format!("url,name,size\r\n{},urn:authors,12\r\n", server.url("/sparql")));
}

#[test]
fn older_clients_are_understood() {
    let server = Server::start(&[]);
    let form = [("content-type", "application/x-www-form-urlencoded; charset=ISO-8859-1"), ("accept", "text/csv")];
    for letter in ["%E9", "%C3%A9"] {
        assert_eq!(
            server.send("POST", "/sparql", &form, format!("query=SELECT+('{letter}'+AS+?x){{}}")).output(),
            "x\r\né\r\n"
        );
    }
    for (accept, query) in
        [("text/xml", "ASK {}"), ("application/x-turtle", "DESCRIBE ex:a"), ("text/n3", "DESCRIBE ex:a")]
    {
        assert_eq!(server.query_as(accept, query).media_type(), accept);
    }
}
