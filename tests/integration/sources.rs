//! Sources under odd names, in odd encodings, and with references that must not be followed.

use std::io::ErrorKind;
use std::net::TcpListener;

use crate::support::{Folder, encoded, gzip};

const OBJECTS: &str = "declare variable $file external; for $o from $file where { $s $p $o } return $o";

const SYNTAXES: [&str; 5] = [
    "@prefix x: <urn:x:> .\r\nx:s x:p 'Zoë' .\r\n",
    "<urn:x:s> <urn:x:p> 'Zoë' .",
    "# a comment\r\n<urn:x:s> <urn:x:p> \"Zoë\" .\r\n",
    r#" {"@id": "urn:x:s", "urn:x:p": "Zoë"}"#,
    r#"<?xml version="1.0"?><r:Description xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:x="urn:x:" x:p="Zoë"/>"#,
];

#[test]
fn rdf_is_read_whatever_its_name_and_encoding() {
    let folder = Folder::new();
    for text in SYNTAXES {
        let plain = ["g", "g.ttl", "g.nt", "g.nq", "g.rdf", "g.json"].map(|name| (name, text.as_bytes().to_vec()));
        let others = ["utf-8-sig", "utf-16", "utf-16-be"].map(|encoding| ("é #1 100%.txt", encoded(text, encoding)));
        for (name, content) in plain.into_iter().chain(others).chain([("g.ttl.gz", gzip(text.as_bytes()))]) {
            let outcome = folder.write(name, content).evaluate(OBJECTS, &[&format!("file={name}")]);
            assert_eq!(outcome.output(), "Zoë", "{name}: {text}");
        }
        let script = "for $o where { $s $p $o } return $o";
        assert_eq!(folder.run_with_input(&["-e", script, "--data", "-"], text).output(), "Zoë");
        folder.write("g", encoded(text, "cp1252")).evaluate(OBJECTS, &["file=g"]).assert_fails(1, &["g:", "encoding"]);
    }
}

#[test]
fn every_kind_of_file_may_have_an_odd_path() {
    let (folder, path) = (Folder::new(), |name| format!("my é #1/100%41 {name}"));
    let script = "import module namespace m = 'urn:m' at 'module.xq'; declare variable $table external; declare variable $json external;
        $m:one, string(/a), xsparql:csv-doc($table)?n, json-doc($json), xsparql:json-lines($json),
        (for $o from <g.ttl> where { $s $p $o } return $o), for n from t return $n";
    folder.write(&path("main.xq"), script).write(&path("in.xml"), "<!DOCTYPE a SYSTEM 'a.dtd'><a>&e;</a>");
    folder.write(&path("in.csv"), "n\n3").write(&path("in.json"), "4").write("my é #1/a.dtd", "<!ENTITY e '2'>");
    folder.write("my é #1/module.xq", "module namespace m = 'urn:m'; declare variable $m:one := 1;");
    folder.write("my é #1/g.ttl", "<s> <p> 5 .");
    let database = rusqlite::Connection::open(folder.path(&path("in.db"))).unwrap();
    database.execute_batch("CREATE TABLE t AS SELECT 6 AS n").unwrap();
    let options = [
        ("", "main.xq"),
        ("table=", "in.csv"),
        ("json=", "in.json"),
        ("--input=", "in.xml"),
        ("--db=", "in.db"),
        ("--output=", "out"),
    ];
    let mut arguments = options.map(|(option, name)| format!("{option}{}", path(name))).to_vec();
    arguments.push("--load-dtd".into());
    folder.run(&arguments).output();
    assert_eq!(folder.read(&path("out")), "1 2 3 4 4 5 6");
}

#[test]
fn what_is_not_rdf_is_named() {
    let folder = Folder::new();
    for (content, message) in [
        (&b"<!DOCTYPE html>\n<p>Not found"[..], "a web page"),
        (b"PK\x03\x04rest", "a zip archive"),
        (b"<urn:s> <urn:p> .", "(read as Turtle)"),
        // Only the name of a file lets its rules run.
        (b"<urn:s> <urn:p> 1 . CONSTRUCT { ?s ?p 2 } WHERE { ?s ?p 1 }", "(read as Turtle)"),
    ] {
        folder.write("g", content).evaluate(OBJECTS, &["file=g"]).assert_fails(1, &[message]);
    }
    let plain_json = folder.write("g", r#"{"name": "Zoë"}"#).evaluate(OBJECTS, &["file=g"]);
    plain_json.assert_fails(0, &["gives no triple"]);
}

#[test]
fn scripts_rules_and_mappings_come_in_any_unicode_encoding() {
    let folder = Folder::new();
    rusqlite::Connection::open(folder.path("in.db")).unwrap().execute_batch("CREATE TABLE t AS SELECT 1 AS n").unwrap();
    let mapping = "@prefix rr: <http://www.w3.org/ns/r2rml#> .\r\n[] rr:logicalTable [ rr:tableName 't' ] ;\r\n\
                   rr:subject <urn:s> ; rr:predicateObjectMap [ rr:predicate <urn:p> ; rr:object 'Zoë' ] .";
    for (name, text, arguments) in [
        ("main.xq", "# a comment\r\n'Zoë'", &["main.xq"][..]),
        ("map.ttl", mapping, &["r2rml", "map.ttl", "--db", "in.db"]),
        ("g.xttl", "\r\nCONSTRUCT { <urn:s> <urn:p> 'Zoë' } WHERE { }", &["-e", OBJECTS, "file=g.xttl"]),
        ("m.rules", "prefix x: <urn:>\r\nx:A(x) <- x:p(x, \"Zoë\") .", &["rewrite", "q.rq", "--mappings", "m.rules"]),
    ] {
        folder.write("q.rq", "SELECT * { ?s a <urn:A> }");
        for encoding in ["utf-8-sig", "utf-16", "utf-16-be"] {
            assert!(folder.write(name, encoded(text, encoding)).run(arguments).output().contains("Zoë"), "{name}");
        }
        folder
            .write(name, encoded(text, "cp1252"))
            .run(arguments)
            .assert_fails(1, &[name, "encoding", "save the file as UTF-8"]);
    }
}

#[test]
fn data_makes_no_request() {
    let (folder, server) = (Folder::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let url = format!("http://{}/more", server.local_addr().unwrap());
    folder.write("g", format!(r#"{{"@context": "{url}", "p": "Zoë"}}"#));
    folder.write("in.xml", format!("<!DOCTYPE a SYSTEM '{url}'><a>x</a>"));
    folder.evaluate(OBJECTS, &["file=g"]).assert_fails(1, &[&url, "--load-contexts", "--map"]);
    assert_eq!(folder.evaluate("string(doc('in.xml'))", &[]).output(), "x");
    folder.evaluate("doc('in.xml')", &["--load-dtd"]).assert_fails(1, &["no local file", "--map"]);

    let map = format!("--map={url}=copy");
    assert_eq!(
        folder.write("copy", r#"{"@context": {"p": "urn:p"}}"#).evaluate(OBJECTS, &["file=g", &map]).output(),
        "Zoë"
    );
    folder.write("copy", "<!ATTLIST a b CDATA 'c'>");
    assert_eq!(folder.evaluate("string(doc('in.xml')/a/@b)", &["--load-dtd", &map]).output(), "c");
    server.set_nonblocking(true).unwrap();
    assert_eq!(server.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn contexts_are_read_on_request_but_no_file_for_a_document_from_the_web() {
    let folder = Folder::new();
    folder.write("g", r#"{"@context": "context", "p": "Zoë"}"#).write("context", r#"{"@context": {"p": "urn:p"}}"#);
    folder.evaluate(OBJECTS, &["file=g"]).assert_fails(1, &["--load-contexts"]);
    assert_eq!(folder.evaluate(OBJECTS, &["file=g", "--load-contexts"]).output(), "Zoë");

    folder.write("prying", format!(r#"{{"@context": "file://{}", "p": 1}}"#, folder.path("context").display()));
    let server = tiny_http::Server::http("127.0.0.1:0").unwrap();
    let from_the_web =
        |name| folder.evaluate(OBJECTS, &[&format!("file=http://{}/{name}", server.server_addr()), "--load-contexts"]);
    let (served, prying) = std::thread::scope(|threads| {
        threads.spawn(|| {
            for request in server.incoming_requests() {
                let content = folder.read(&request.url()[1..]);
                request.respond(tiny_http::Response::from_string(content)).unwrap();
            }
        });
        let outcomes = (from_the_web("g"), from_the_web("prying"));
        server.unblock();
        outcomes
    });
    assert_eq!(served.output(), "Zoë");
    prying.assert_fails(1, &["only a local document may name a local file"]);
}
