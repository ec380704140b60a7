//! `/run` and `/transform`.

use std::fs;

use serde_json::json;

use super::fixture::{Server, sample};
use crate::support::{Folder, PREFIXES, project};

const SCRIPT: [(&str, &str); 1] = [("content-type", "application/xsparql")];

#[test]
fn a_script_reads_the_dataset_and_its_variables() {
    let server = Server::start(&["--data", &sample("library/authors.ttl")]);
    let script = "declare variable $place external;
        for $name where { [] foaf:name $name ; <http://example.org/library#birthplace> $place } return <a>{$name}</a>";
    let answer = server.send("POST", "/run?place=Prague", &SCRIPT, format!("{PREFIXES}{script}"));
    assert_eq!((answer.media_type(), answer.output()), ("application/xml", "<a>Franz Kafka</a>"));
}

#[test]
fn the_media_type_follows_the_result() {
    let server = Server::start(&[]);
    let triples = "construct { ex:a ex:p 1 }";
    let in_a_graph = "construct { graph ex:g { ex:a ex:p 1 } }";
    let unforeseen = "let $e := <e>1</e> return construct { ex:a ex:p {$e} }";
    for (script, accept, media_type, part) in [
        (triples, "*/*", "application/trig", "ex:a ex:p 1 ."),
        (triples, "text/turtle", "text/turtle", "ex:a ex:p 1 ."),
        (in_a_graph, "text/turtle, application/n-quads;q=0.5", "application/n-quads", "/g> ."),
        (triples, "application/xml", "application/rdf+xml", "<rdf:RDF"),
        (unforeseen, "*/*", "application/trig", "ex:a ex:p \"1\" ."),
        (unforeseen, "application/n-triples, */*;q=0.1", "application/n-triples", "<http://example.org/a> "),
        ("for $n in () construct { ex:a ex:p $n }", "application/ld+json", "application/ld+json", "[]"),
        ("count(construct { ex:a ex:p 1 })", "*/*", "application/xml", "1"),
        ("<a>b</a>", "text/turtle, */*;q=0.1", "application/xml", "<a>b</a>"),
        ("map { 'a': 1 }", "application/json", "application/json", "{\"a\":1}"),
        ("declare option output:method 'text'; '<'", "*/*", "text/plain", "<"),
        ("declare option output:method 'text'; declare option output:media-type 'text/csv'; 1", "", "text/csv", "1"),
        ("ASK {}", "text/csv", "text/csv", "true"),
    ] {
        let answer = server.run_as(accept, script);
        assert!(answer.media_type() == media_type && answer.output().contains(part), "{script}, {accept}: {answer:?}");
    }
    server.run_as("text/turtle", "<a/>").assert_fails(422, "XSPR0002", "cannot hold");
    server.run_as("image/png", "<a/>").assert_fails(406, "XSPH0406", "application/xml");
}

#[test]
fn errors_have_code_message_and_place() {
    let server = Server::start(&[]);
    let problem =
        server.send("POST", "/run", &SCRIPT, "let $name := 1\nreturn $nmae").assert_fails(400, "XPST0008", "");
    let expected = json!({
        "status": 400,
        "code": "XPST0008",
        "message": "the variable `$nmae` is not declared",
        "help": "did you mean `$name`?",
        "place": { "file": "script", "line": 2, "column": 8, "endLine": 2, "endColumn": 13 },
    });
    assert_eq!(problem, expected);
    assert_eq!(server.run("\n\n1 idiv 0").assert_fails(422, "FOAR0001", "zero")["place"]["line"], 3);
    server.send("POST", "/run", &SCRIPT, b"'\xFF'").assert_fails(400, "FODC0002", "UTF-8");
    server.send("POST", "/run", &[("content-type", "text/plain")], "1").assert_fails(
        415,
        "XSPH0415",
        "application/xsparql",
    );
    assert!(server.run("error((), string-join((1 to 20000) ! 'long'))").text.len() < 5000);
}

#[test]
fn parts_are_the_scripts_files() {
    let server = Server::start(&[]);
    let [script, catalog] =
        ["lift.xsparql", "library/catalog.xml"].map(|name| fs::read_to_string(sample(name)).unwrap());
    let expected = fs::read_to_string(project().join("tests/samples/lift.out")).unwrap();
    for (field, file) in [("file", "library/catalog.xml"), ("library/catalog.xml", "other.xml")] {
        assert_eq!(server.upload("/run", &[("script", "", &script), (field, file, &catalog)]).output(), expected);
    }
    let parts = [
        ("script", "s.xq", "for $o where { [] <urn:q> $o } return /a/@n + $o"),
        ("input", "a.xml", "<a n='40'/>"),
        ("data", "d.ttl", "[] <urn:p> 2 ."),
        ("rules", "r.rq", "CONSTRUCT { ?s <urn:q> ?o } { ?s <urn:p> ?o }"),
    ];
    assert_eq!(server.upload("/run", &parts).output(), "42");
    for listing in ["c", "c/*.xml"] {
        let script = format!("collection('{listing}') ! string()");
        let files = [("c/2.xml", "", "<a>2</a>"), ("c/1.xml", "", "<a>1</a>"), ("c/d/3.xml", "", "<a>3</a>")];
        assert_eq!(server.upload("/run", &[&[("script", "", &*script)], &files[..]].concat()).output(), "1 2");
    }
    // None of it stays behind.
    assert_eq!(server.select("SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"), ["0"]);
    server.run("doc('a.xml')").assert_fails(422, "FODC0002", "a.xml");

    server.upload("/run", &parts[1..]).assert_fails(400, "XSPH0400", "`script`");
    server.upload("/run", &[parts[0], parts[1], parts[1]]).assert_fails(400, "XSPH0400", "`a.xml`");
    server
        .upload("/run", &[parts[0], ("input", "a.xml", "<a>\n</b>"), parts[2], parts[3]])
        .assert_fails(422, "FODC0002", "a.xml:2");
    let multipart = [("content-type", "multipart/form-data; boundary=cut")];
    server.send("POST", "/run", &multipart, "--cut\r\nbroken").assert_fails(400, "XSPH0400", "multipart");
}

#[test]
fn skipped_triples_are_reported() {
    let server = Server::start(&[]);
    let script =
        |count| format!("{PREFIXES} for $n in ('é\r\nx: y', 1 to {count}) construct {{ ex:a ex:p {{$n}}^^xsd:int }}");
    let answer = server.send("POST", "/run", &SCRIPT, script(1));
    assert!(answer.output().contains("\"1\"^^xsd:int"));
    assert_eq!((answer.header("xsparql-skipped"), answer.header("x")), ("1", ""));
    assert!(answer.header("xsparql-warning").contains("skipped 1 triple: \"%C3%A9"), "{answer:?}");
    server.send("POST", "/run?on-invalid=error", &SCRIPT, script(1)).assert_fails(422, "XSPR0001", "xsd:int");

    let (long, head) = (script(9000), "POST /run HTTP/1.1\r\nHost: localhost\r\nTE: trailers\r\nConnection: close");
    let streamed = server.exchange(&format!(
        "{head}\r\nContent-Type: application/xsparql\r\nContent-Length: {}\r\n\r\n{long}",
        long.len()
    ));
    assert!(streamed.contains("\r\n0\r\nxsparql-skipped: 1\r\n"), "{}", &streamed[streamed.len() - 300..]);
}

#[test]
fn a_failure_part_way_does_not_look_complete() {
    let server = Server::start(&["--max-body", "300kB"]);
    let lines = |count: usize, last| format!("for $n in 1 to {count} return <line n='{{$n}}'/>, {last}");
    let whole = server.run(&lines(10_000, "<end/>"));
    assert_eq!((whole.header("transfer-encoding"), whole.output().matches("<line").count()), ("chunked", 10_000));
    assert!(whole.text.ends_with("<end/>"));
    let broken = server.run(&lines(10_000, "error()"));
    assert!(broken.status == 200 && !broken.is_complete);
    assert!(
        broken.text.lines().last().is_some_and(|line| line.starts_with("<<INCOMPLETE>>") && line.contains("FOER0000"))
    );

    let old = |script: String| {
        let head = "POST /run HTTP/1.0\r\nHost: localhost\r\nContent-Type: application/xsparql";
        server.exchange(&format!("{head}\r\nContent-Length: {}\r\n\r\n{script}", script.len()))
    };
    assert!(old(lines(10_000, "<end/>")).contains(&format!("content-length: {}\r\n", whole.text.len())));
    assert!(old(lines(10_000, "error()")).starts_with("HTTP/1.0 422"));
    assert!(old(lines(30_000, "<end/>")).starts_with("HTTP/1.0 505"));
}

#[test]
fn a_published_script_transforms_the_body() {
    let folder = Folder::new();
    folder
        .write("scripts/lift.xq", format!("{PREFIXES} construct {{ ex:{{/a/@id}} ex:unit {{doc('unit.xml')/u}} }}"))
        .write("scripts/unit.xml", "<u>kg</u>")
        .write("scripts/sum.xq", "sum(for $o where { [] <urn:p> $o } return $o)")
        .write("scripts/rows.xq", "count(xsparql:csv-doc('-'))")
        .write("scripts/json.xq", "json-doc('-')?a")
        .write("data.nt", "<urn:s> <urn:p> \"40\"^^<http://www.w3.org/2001/XMLSchema#integer> .");
    let scripts = ["--script=lift=scripts/lift.xq", "--script=sum=scripts/sum.xq", "--script=rows=scripts/rows.xq"];
    let server =
        Server::start_in(&folder, &[&scripts[..], &["--script=json=scripts/json.xq", "--data=data.nt"]].concat());
    let post = |path, media_type, body| server.send("POST", path, &[("content-type", media_type)], body);
    assert!(post("/transform/lift", "application/xml", "<a id='x'/>").output().ends_with("ex:x ex:unit \"kg\" .\n"));
    assert_eq!(post("/transform/sum", "text/turtle", "[] <urn:p> 2 .").output(), "42");
    assert_eq!(post("/transform/sum", "text/turtle", "").output(), "40");
    assert_eq!(post("/transform/rows", "text/csv", "a,b\n1,2\n3,4\n").output(), "2");
    assert_eq!(post("/transform/json", "application/json", r#"{ "a": 7 }"#).output(), "7");
    let encoded = |charset: &str| {
        server.send(
            "POST",
            "/transform/lift",
            &[("content-type", &format!("text/xml; charset={charset}"))],
            b"<a id='\xB1'/>",
        )
    };
    assert!(encoded("iso-8859-2").output().contains("ą"));
    encoded("klingon").assert_fails(415, "XSPH0415", "klingon");
    post("/transform/lift", "application/xml", "<a>").assert_fails(422, "FODC0002", "-:1");
    post("/transform/lift?file=x", "application/xml", "<a/>").assert_fails(400, "XSPH0400", "`file`");
    post("/transform/other", "application/xml", "<a/>").assert_fails(404, "XSPH0404", "lift, sum, rows");
}

#[test]
fn a_faulty_site_does_not_start() {
    let folder = Folder::new();
    folder.write("bad.xq", "1 +");
    let serve = |arguments: &[&str]| folder.run(&[&["serve", "--listen", "127.0.0.1:0"], arguments].concat());
    serve(&["--script", "a=bad.xq"]).assert_fails(1, &["XPST0003", "bad.xq"]);
    serve(&["--script", "a/b=bad.xq"]).assert_fails(2, &["NAME=FILE"]);
    serve(&["--data", "missing.ttl"]).assert_fails(1, &["missing.ttl"]);
    serve(&["--allow-sql"]).assert_fails(2, &["--db"]);
    let first = Server::start(&[]);
    folder.run(&["serve", "--listen", &first.address]).assert_fails(1, &["cannot listen on", &first.address]);
}
