//! Who may ask, and what their scripts may read.

use std::io::ErrorKind;
use std::net::TcpListener;

use super::fixture::Server;
use crate::support::Folder;

const ASK: &str = "/sparql?query=ASK%7B%7D";

/// A port that nothing must connect to.
struct Bystander(TcpListener);

impl Bystander {
    fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    fn url(&self) -> String {
        format!("http://{}/x", self.0.local_addr().unwrap())
    }

    #[track_caller]
    fn assert_left_alone(&self) {
        assert_eq!(self.0.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
    }
}

#[test]
fn another_address_needs_a_token_or_public() {
    let folder = Folder::new();
    // The missing file ends it before it listens, whatever it makes of the address.
    let serve = |more: &[&str]| {
        let mut command =
            folder.command(&[&["serve", "--listen", "0.0.0.0:0", "--data", "missing.ttl"], more].concat());
        command.env_remove("XSPARQL_TOKEN").output().unwrap()
    };
    let refused = serve(&[]);
    assert!(refused.status.code() == Some(2) && String::from_utf8_lossy(&refused.stderr).contains("--public"));
    assert_eq!(serve(&["--token", ""]).status.code(), Some(2));
    assert_eq!(serve(&["--token", "x"]).status.code(), Some(1));
    assert_eq!(serve(&["--public"]).status.code(), Some(1));
}

#[test]
fn a_token_guards_all_but_the_page() {
    let server = Server::start(&["--token", "sesame"]);
    let ask = |credentials| server.send("GET", ASK, &[("authorization", credentials)], "");
    for wrong in ["", "Bearer", "Bearer sesam", "Bearer sesame2", "Basic sesame", "Digest sesame"] {
        ask(wrong).assert_fails(401, "XSPH0401", "token");
    }
    assert!(ask("bearer sesame").output().contains("true"));
    assert!(ask("Basic YW5uOnNlc2FtZQ==").output().contains("true"));
    for path in ["/run", "/sparql/", "/transform/a", "/playground/run", "/playground/check"] {
        assert_eq!(server.send("POST", path, &[], "").header("www-authenticate"), "Bearer");
    }
    assert_eq!(
        ["/sparql", "/playground/setup", "/"].map(|path| server.send("GET", path, &[], "").status),
        [401, 401, 200]
    );
}

#[test]
fn other_hosts_and_origins_are_refused() {
    let server = Server::start(&["--allow-host", "data.example", "--allow-origin", "https://app.example/"]);
    let ask = |headers: &[(&str, &str)]| server.send("GET", ASK, headers, "");
    for host in ["localhost", "LOCALHOST:1", "[::1]:80", "data.example:8080"] {
        assert_eq!(ask(&[("host", host), ("origin", &format!("http://{host}"))]).status, 200, "{host}");
    }
    for host in ["rebound.example", "localhost.rebound.example", "127.0.0.1.rebound.example", "192.0.2.1"] {
        ask(&[("host", host)]).assert_fails(403, "XSPH0403", "--allow-host");
    }
    assert!(server.exchange("GET / HTTP/1.0\r\n\r\n").starts_with("HTTP/1.0 400"));
    for origin in ["http://other.example", "null", "http://127.0.0.1:1", "http://app.example"] {
        let answer = ask(&[("origin", origin)]);
        answer.assert_fails(403, "XSPH0403", "--allow-origin");
        assert_eq!(answer.header("access-control-allow-origin"), "");
    }
    assert_eq!(ask(&[("sec-fetch-site", "cross-site"), ("sec-fetch-dest", "image")]).status, 403);
    let followed = ask(&[("sec-fetch-site", "cross-site"), ("sec-fetch-dest", "document")]);
    assert!(followed.status == 200 && followed.header("content-security-policy").starts_with("sandbox;"));

    let listed = [("origin", "https://app.example")];
    assert_eq!(ask(&listed).header("access-control-allow-origin"), "https://app.example");
    let preflight = server.send("OPTIONS", "/run", &listed, "");
    assert!(preflight.status == 204 && preflight.header("access-control-allow-headers").contains("content-type"));
}

#[test]
fn sent_scripts_read_no_files_network_or_environment() {
    let (folder, bystander) = (Folder::new(), Bystander::new());
    folder
        .write("a.xml", "<a>4711</a>")
        .write("a.ttl", "[] <urn:p> 4711 .")
        .write("a.json", "4711")
        .write("a.xq", "module namespace m = 'urn:m'; declare variable $m:v := 4711;");
    let server = Server::start_in(&folder, &[]);
    let absolute = folder.path("").display().to_string();
    for place in ["", "./", &absolute, &format!("file://{absolute}"), &format!("{}/", bystander.url())] {
        for script in [
            "doc('@a.xml')",
            "collection('@*.xml')",
            "unparsed-text('@a.json')",
            "json-doc('@a.json')",
            "xsparql:csv-doc('@a.json')",
            "for $o from <@a.ttl> where { ?s ?p $o } return $o",
            "SELECT * FROM <@a.ttl> { ?s ?p ?o }",
            "SELECT * { SERVICE <@a.ttl> { ?s ?p ?o } }",
            "for $o endpoint <@a.ttl> where { ?s ?p $o } return $o",
            "import module namespace m = 'urn:m' at '@a.xq'; $m:v",
        ] {
            let script = script.replace('@', place);
            let answer = server.run(&script);
            assert!(answer.status / 100 == 4 && answer.text.contains("\"message\""), "{script}: {answer:?}");
        }
        assert_eq!(server.run(&format!("doc-available('{place}a.xml')")).output(), "false");
        let context = format!(r#"{{ "@context": "{place}a.json", "urn:p": 1 }}"#);
        assert_eq!(server.upload("/run", &[("script", "", "ASK {}"), ("data", "d.jsonld", &context)]).status, 422);
    }
    let service = format!("SELECT * {{ SERVICE <{}> {{ ?s ?p ?o }} }}", bystander.url());
    server.query_as("", &service).assert_fails(422, "FODC0002", "no network");
    server.run("doc('-')").assert_fails(422, "FODC0002", "standard input");
    assert_eq!(server.run("count((environment-variable('SECRET'), available-environment-variables()))").output(), "0");
    assert_eq!(server.run("static-base-uri()").output(), "memory:/");
    bystander.assert_left_alone();
}

#[test]
fn a_published_scripts_input_reads_nothing() {
    let (folder, bystander) = (Folder::new(), Bystander::new());
    folder
        .write("rdf.xq", "count(for $o from <-> where { [] ?p $o } return $o)")
        .write("xml.xq", "string(/)")
        .write("context.json", r#"{ "@context": { "p": "urn:p" } }"#);
    let server =
        Server::start_in(&folder, &["--script=rdf=rdf.xq", "--script=xml=xml.xq", "--load-dtd", "--load-contexts"]);
    let post = |path, body: String| server.send("POST", path, &[], body);
    assert_eq!(post("/transform/rdf", r#"{ "@context": { "p": "urn:p" }, "p": 1 }"#.into()).output(), "1");
    for url in [bystander.url(), format!("file://{}", folder.path("context.json").display())] {
        post("/transform/rdf", format!(r#"{{ "@context": "{url}", "p": 1 }}"#)).assert_fails(
            422,
            "FODC0002",
            "is not read",
        );
        let entity = post("/transform/xml", format!("<!DOCTYPE a [<!ENTITY e SYSTEM '{url}'>]><a>&e;</a>"));
        assert!(entity.status == 422 && !entity.text.contains("urn:p"), "{entity:?}");
    }
    bystander.assert_left_alone();
}
