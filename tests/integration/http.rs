//! What is sent to HTTP servers, and what is made of their answers.

use std::io::{BufRead, BufReader, Cursor, Write};
use std::net::TcpListener;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};

use tiny_http::{Header, Request, Response, Server};

use crate::certificates::Authority;
use crate::support::{Folder, Outcome};

type Reply = Response<Cursor<Vec<u8>>>;

/// Gives the server's URL, without a final slash.
fn serve(answer: impl Fn(&mut Request) -> Reply + Send + 'static) -> String {
    let server = Server::http("127.0.0.1:0").unwrap();
    let url = format!("http://{}", server.server_addr());
    std::thread::spawn(move || {
        for mut request in server.incoming_requests() {
            let reply = answer(&mut request);
            request.respond(reply).unwrap();
        }
    });
    url
}

fn reply(status: u16, (name, value): (&str, &str), body: &str) -> Reply {
    Response::from_string(body).with_status_code(status).with_header(Header::from_bytes(name, value).unwrap())
}

fn authorization(request: &Request) -> String {
    let found = request.headers().iter().find(|header| header.field.equiv("Authorization"));
    found.map_or("none".to_owned(), |header| header.value.to_string())
}

fn run(script: &str, arguments: &[&str], environment: &[(&str, &str)]) -> Outcome {
    let folder = Folder::new();
    folder.command(&["-e", script]).args(arguments).envs(environment.iter().copied()).output().unwrap().into()
}

#[test]
fn headers_and_credentials_go_only_where_they_are_meant_to() {
    let other = serve(|request| Response::from_string(authorization(request)));
    let own = serve(move |request| match request.url() {
        "/api/away" => reply(302, ("Location", &format!("{other}/api/")), ""),
        "/api/moved" => reply(302, ("Location", "/api/a"), ""),
        "/api/refused" => Response::from_string(format!("{} is wrong", authorization(request))).with_status_code(401),
        _ => Response::from_string(authorization(request)),
    });
    let script = |url: &str| format!("('/api/a', '/api/moved', '/api/away', '/b') ! unparsed-text('{url}' || .)");
    let header = ["--header", &format!("{own}/api/=Authorization: Bearer ${{TOKEN}}")];
    let token = [("TOKEN", "sesame42")];
    assert_eq!(run(&script(&own), &header, &token).output().trim(), "Bearer sesame42 Bearer sesame42 none none");
    run(&script(&own), &header, &[]).assert_fails(2, &["TOKEN is not set"]);

    let refused = run(&format!("unparsed-text('{own}/api/refused')"), &header, &token);
    refused.assert_fails(1, &["401"]);
    assert!(!refused.stderr.contains("sesame42"), "{}", refused.stderr);

    // It is `ann@home:p/ss`.
    let basic = "Basic YW5uQGhvbWU6cC9zcw==";
    let outcome = run(&script(&own.replace("://", "://ann%40home:p%2Fss@")), &[], &[]);
    assert_eq!(outcome.output().trim(), format!("{basic} {basic} none {basic}"));
}

const ROW: &str = r#"{"s": {"type": "literal", "value": "x"}}"#;
const XML_ROW: &str = r#"<result><binding name="s"><bnode>nodeID://b1</bnode></binding></result>"#;

fn results(rows: &str) -> String {
    format!(r#"{{"head": {{"vars": ["s"]}}, "results": {{"bindings": [{rows}]}}}}"#)
}

#[test]
fn a_redirected_post_keeps_its_query() {
    let url = serve(|request| match request.url()[1..].parse() {
        Ok(status) => reply(status, ("Location", "/sparql"), ""),
        Err(_) => {
            let has_query = std::io::read_to_string(request.as_reader()).unwrap().contains("SELECT");
            Response::from_string(results(if has_query { ROW } else { "" }))
        }
    });
    for status in [301, 302, 303, 307, 308] {
        let script = format!("for $s endpoint <{url}/{status}> where {{ $s ?p '{}' }} return $s", "y".repeat(3000));
        assert_eq!(run(&script, &[], &[]).output().trim(), "x", "{status}");
    }
}

#[test]
fn an_answer_that_is_not_whole_is_an_error() {
    let url = serve(|request| {
        let xml = format!(
            r#"<sparql xmlns="http://www.w3.org/2005/sparql-results#"><head><variable name="s"/></head><results>{XML_ROW}"#
        );
        match request.url().split('?').next().unwrap() {
            "/limit" => reply(200, ("X-SPARQL-MaxRows", "1"), &results(ROW)),
            "/state" => reply(200, ("X-SQL-State", "S1TAT"), &results(ROW)),
            "/partial" => Response::from_string(results(ROW)).with_status_code(206),
            "/json" => Response::from_string(results(&format!("{ROW}, {{")).trim_end_matches([']', '}'])),
            "/xml" => Response::from_string(xml),
            _ => reply(200, ("X-SPARQL-MaxRows", "2"), &format!("{xml}</results></sparql>")),
        }
    });
    let script = |path: &str| format!("count(for $s endpoint <{url}/{path}> where {{ $s ?p ?o }} return 1)");
    assert_eq!(run(&script("whole"), &[], &[]).output().trim(), "1");
    for path in ["limit", "state", "partial", "json", "xml"] {
        run(&script(path), &[], &[]).assert_fails(1, &["incomplete", "--allow-partial"]);
        let partial = run(&script(path), &["--allow-partial"], &[]);
        assert_eq!(
            (partial.status, partial.stdout.trim(), partial.stderr.contains("incomplete")),
            (Some(0), "1", true)
        );
    }
}

#[test]
fn a_pause_that_is_too_long_is_not_cut_short() {
    let has_refused = AtomicBool::new(false);
    let url = serve(move |request| match request.url() {
        "/day" => reply(503, ("Retry-After", "86400"), ""),
        _ if has_refused.swap(true, Ordering::Relaxed) => Response::from_string("at last"),
        _ => reply(429, ("Retry-After", "Sun, 06 Nov 1994 08:49:37 GMT"), ""),
    });
    assert_eq!(run(&format!("unparsed-text('{url}/past')"), &[], &[]).output().trim(), "at last");
    run(&format!("unparsed-text('{url}/day')"), &[], &[]).assert_fails(1, &["86400 seconds"]);
}

#[test]
fn a_proxy_is_asked_for_a_tunnel() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let proxy = format!("http://{}", listener.local_addr().unwrap());
    // It stands in for the host too, whose name is therefore never looked up.
    std::thread::spawn(move || {
        let (mut socket, _) = listener.accept().unwrap();
        let mut lines = BufReader::new(socket.try_clone().unwrap()).lines().map(Result::unwrap);
        let mut head = || lines.by_ref().take_while(|line| !line.is_empty()).collect::<Vec<_>>().remove(0);
        let tunnel = head();
        write!(socket, "HTTP/1.1 200 OK\r\n\r\n").unwrap();
        let text = format!("{tunnel}, {}", head());
        write!(socket, "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{text}", text.len()).unwrap();
    });
    let outcome =
        run("unparsed-text('http://data.invalid/a')", &[], &[("http_proxy", &proxy), ("no_proxy", "a.invalid")]);
    assert_eq!(outcome.output().trim(), "CONNECT data.invalid:80 HTTP/1.1, GET /a HTTP/1.1");
}

#[test]
fn a_certificate_is_trusted_through_the_environment_or_explained() {
    let authority = Authority::new();
    let trusted = [("SSL_CERT_FILE", authority.root.to_str().unwrap())];
    for (extensions, environment, expected) in [
        ("subjectAltName=DNS:localhost", &trusted[..], Ok("hello")),
        ("subjectAltName=DNS:localhost", &[], Err("SSL_CERT_FILE")),
        ("basicConstraints=CA:FALSE", &trusted, Err("subjectAltName")),
    ] {
        let (certificate, key) = authority.issue(extensions);
        let folder = Folder::new();
        let mut server = folder.write("a", "HTTP/1.0 200 OK\r\nContent-Length: 5\r\n\r\nhello").command_for("openssl");
        server.args(["s_server", "-HTTP", "-accept", "127.0.0.1:0", "-cert"]).arg(certificate).arg("-key").arg(key);
        let mut server = server.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut lines = BufReader::new(server.stdout.take().unwrap()).lines();
        let port = lines.find_map(|line| Some(line.ok()?.strip_prefix("ACCEPT 127.0.0.1:")?.to_owned())).unwrap();
        let outcome = run(&format!("unparsed-text('https://localhost:{port}/a')"), &[], environment);
        server.kill().and_then(|()| server.wait()).unwrap();
        match expected {
            Ok(text) => assert_eq!(outcome.output().trim(), text),
            Err(advice) => outcome.assert_fails(1, &[advice]),
        }
    }
}

#[test]
fn a_check_in_a_sandbox_fetches_no_module() {
    let url = serve(|_| Response::from_string("module namespace m = 'urn:m'; declare variable $m:x := 1;"));
    let folder = Folder::new();
    folder.write("main.xq", format!("import module namespace m = 'urn:m' at '{url}/m.xq'; $m:x"));
    assert_eq!(folder.run(&["check", "main.xq"]).status, Some(0));
    folder.run(&["check", "main.xq", "--sandbox", "."]).assert_fails(1, &["sandbox"]);
}
